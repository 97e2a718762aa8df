"""Launching kernels/*.cu.

CuPy checks no kernel argument, so callers give every scalar its C type, and every array is made contiguous here.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import cache, cached_property
from typing import Any

import numpy as np

from ..._arrays.base import LANES, Backend
from . import settings, source
from .source import WARPS

_BLOCK = (LANES * WARPS,)
_MOST_BLOCKS = 1 << 20  # kernels loop over any further items


# Windows ends a launch after two seconds. Work that could take longer goes in launches of so many edge visits or
# distances, which take a card some tens of milliseconds.
LAUNCH_WORK = 1 << 29

i32, i64, u64, f32, f64 = np.int32, np.int64, np.uint64, np.float32, np.float64


@cache
def _module(cupy: Any, index: int, file: str, options: tuple[str, ...]) -> Callable[[str], Any]:
    """Its kernels by name. CuPy keeps compiled code on disk, so only the very first use compiles."""
    return cache(cupy.RawModule(code=source.source(file), options=options).get_function)


class Launcher(Backend):
    index: int

    def _kernel(self, file: str, types: tuple[Any, ...], name: str) -> Any:
        return _module(self.xp, self.index, file, source.options(types))(name)

    @cached_property
    def _kernels(self) -> Callable[..., Any]:
        """`_kernel` by (file, name, *dtypes). A small input's time is mostly that of its launches."""
        return cache(lambda file, name, *types: self._kernel(file, tuple(np.dtype(own).type for own in types), name))

    def _flat(self, arguments: tuple[Any, ...]) -> list[Any]:
        """Arrays that a kernel writes to are contiguous already, so they are passed as they are."""
        array, copied = self.xp.ndarray, self.xp.ascontiguousarray
        return [copied(part) if isinstance(part, array) and not part.flags.c_contiguous else part for part in arguments]

    def _launch(self, file: str, types: Sequence[Any], name: str, blocks: int, *arguments: Any) -> None:
        if blocks:  # CuPy would launch a grid of 0 as 1
            self._kernels(file, name, *types)((blocks,), _BLOCK, tuple(self._flat(arguments)))

    def _repeatedly(self, file: str, name: str, items: int, *arguments: Any) -> Callable[[Any], None]:
        """`_over_items` as a function of the kernel's last argument."""
        kernel, flat = self._kernels(file, name, f32), self._flat(arguments)
        grid = (self._blocks(items // LANES + 1),)
        return lambda last: kernel(grid, _BLOCK, (*flat, last))

    @staticmethod
    def _blocks(warps: int) -> int:
        return min(-(-warps // WARPS), _MOST_BLOCKS)

    def _over_warps(self, file: str, name: str, items: int, *arguments: Any, real: Any = f32) -> None:
        """Launch a kernel that gives each item a warp."""
        self._launch(file, (real,), name, self._blocks(items), *arguments)

    def _over_items(self, file: str, name: str, items: int, *arguments: Any, real: Any = f32) -> None:
        """Launch a kernel that gives each item a thread, at least to begin with."""
        self._launch(file, (real,), name, self._blocks(-(-items // LANES)), *arguments)

    def _summing(self, name: str, items: int, *arguments: Any) -> None:
        self._launch("tallies", (f32,), name, self._blocks(-(-items // (LANES * settings.SUMMED_ITEMS))), *arguments)
