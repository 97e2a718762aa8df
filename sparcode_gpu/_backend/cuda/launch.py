"""Launching kernels/*.cu.

CuPy checks no kernel argument, so callers give every scalar its C type, and every array is made contiguous here.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import cache
from typing import Any

import numpy as np

from ..._arrays.base import LANES, Backend
from . import source
from .source import WARPS

_MOST_BLOCKS = 1 << 20  # kernels loop over any further items
_SUMMED_ITEMS = 16  # for each thread of a kernel that sums in shared memory first, so that few sums reach global memory

# Windows ends a launch after two seconds. Work that could take longer goes in launches of so many edge visits or
# distances, which take a card some tens of milliseconds.
LAUNCH_WORK = 1 << 29

i32, i64, f32, f64 = np.int32, np.int64, np.float32, np.float64


@cache
def _compiled(cupy: Any, index: int, file: str, types: tuple[Any, ...], name: str) -> Any:
    """CuPy keeps compiled code on disk, so only the very first use compiles."""
    return cupy.RawModule(code=source.source(file), options=source.options(types)).get_function(name)


class Launcher(Backend):
    index: int

    def _kernel(self, file: str, types: tuple[Any, ...], name: str) -> Any:
        return _compiled(self.xp, self.index, file, types, name)

    def _launch(self, file: str, types: Sequence[Any], name: str, blocks: int, *arguments: Any) -> None:
        """Arrays that a kernel writes to are contiguous already, so they are passed as they are."""
        if blocks:  # CuPy would launch a grid of 0 as 1
            kernel = self._kernel(file, tuple(np.dtype(dtype).type for dtype in types), name)
            flat = tuple(part if part.flags.c_contiguous else self.xp.ascontiguousarray(part) for part in arguments)
            kernel((blocks,), (LANES * WARPS,), flat)

    @staticmethod
    def _blocks(warps: int) -> int:
        return min(math.ceil(warps / WARPS), _MOST_BLOCKS)

    def _over_warps(self, file: str, name: str, items: int, *arguments: Any, real: Any = f32) -> None:
        """Launch a kernel that gives each item a warp."""
        self._launch(file, [real], name, self._blocks(items), *arguments)

    def _over_items(self, file: str, name: str, items: int, *arguments: Any, real: Any = f32) -> None:
        """Launch a kernel that gives each item a thread, at least to begin with."""
        self._over_warps(file, name, math.ceil(items / LANES), *arguments, real=real)

    def _summing(self, name: str, items: int, *arguments: Any) -> None:
        self._over_items("tallies", name, math.ceil(items / _SUMMED_ITEMS), *arguments)
