"""The CUDA sources, and the options that they are compiled with."""

from __future__ import annotations

from pathlib import Path
from typing import Any

import numpy as np

from .. import base

WARPS = 4  # in a block: small blocks suit items of uneven length
SHARED_SLOTS = 256  # of a warp's hash table in best_moves

_REALS = (np.float32, np.float64)
# Every (file, types) that is ever compiled. The second type is precision.cu's EXACT.
INSTANCES: tuple[tuple[str, tuple[Any, ...]], ...] = (
    *((name, (real,)) for name in ("lasso", "dense") for real in _REALS),
    *(("precision", (real, exact)) for real in _REALS for exact in _REALS),
    *((name, (np.float32,)) for name in ("sparse", "local", "moves")),
)


def source(name: str) -> str:
    package = Path(__file__).parents[2]
    folder = package / "kernels" if (package / "kernels").is_dir() else package.parent / "kernels"  # wheel or checkout
    return "\n".join((folder / file).read_text(encoding="ascii") for file in ("common.cuh", f"{name}.cu"))


def options(types: tuple[Any, ...]) -> tuple[str, ...]:
    names = ["float" if dtype == np.float32 else "double" for dtype in types]
    macros = {"WARPS": WARPS, "SHARED_SLOTS": SHARED_SLOTS, **dict(zip(("REAL", "EXACT"), names, strict=False))}
    macros |= {key: getattr(base, key) for key in ("FIRST_ENTRANTS", "MAX_PASSES", "MAX_ROUNDS", "LANES")}
    return ("--std=c++17", *(f"-D{key}={value}" for key, value in macros.items()))
