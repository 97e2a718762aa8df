"""The CUDA sources, and the options that they are compiled with."""

from __future__ import annotations

from pathlib import Path
from typing import Any

import numpy as np

from ..._arrays import base
from . import settings

WARPS = 4  # in a block: small blocks suit items of uneven length
WARP_DEGREE = 1024  # entries up to which a warp takes a row. A block takes the rest.
TABLE_DEGREE = 128  # communities that a warp's hash table has room for
MOST_RANKED = 4096  # distances that a block sorts in shared memory
MOMENT_UNITS = 1 << 26  # in 1, for the integer sums of `moments`

_REALS = (np.float32, np.float64)
# Every (file, types) that is ever compiled. The second type is precision.cu's EXACT.
INSTANCES: tuple[tuple[str, tuple[Any, ...]], ...] = (
    *((name, (real,)) for name in ("lasso", "dense") for real in _REALS),
    *(("precision", (real, exact)) for real in _REALS for exact in _REALS),
    *((name, (np.float32,)) for name in ("sparse", "local", "neighbours", "moves", "tallies", "batch", "signals")),
)


def source(name: str) -> str:
    package = Path(__file__).parents[2]
    folder = package / "kernels" if (package / "kernels").is_dir() else package.parent / "kernels"  # wheel or checkout
    return "\n".join((folder / file).read_text(encoding="ascii") for file in ("common.cuh", "teams.cuh", f"{name}.cu"))


def options(types: tuple[Any, ...]) -> tuple[str, ...]:
    names = ["float" if dtype == np.float32 else "double" for dtype in types]
    macros: dict[str, Any] = dict(zip(("REAL", "EXACT"), names, strict=False))
    own = "WARPS", "WARP_DEGREE", "TABLE_DEGREE", "MOST_RANKED", "MOMENT_UNITS"
    macros |= {key: globals()[key] for key in own}
    macros |= {key: getattr(settings, key) for key in ("THREAD_DEGREE", "SIGNAL_DEGREE", "LANE_CANDIDATES")}
    shared = "FIRST_ENTRANTS", "MAX_PASSES", "MAX_ROUNDS", "LANES", "TURNS", "BATCH", "TINY"
    macros |= {key: getattr(base, key) for key in shared}
    return ("--std=c++17", *(f"-D{key}={value}" for key, value in macros.items()))
