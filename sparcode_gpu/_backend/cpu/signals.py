"""The loops of `Backend.turned` on the CPU, for rows of LANES signals.

Between steps the rows are bytes, of which four times as many stay in the cache. Sums are taken over bands of rows that
do not depend on the number of threads.
"""

from __future__ import annotations

from typing import Any

import numpy as np
from numba import uint64

from ..._arrays.base import LANES, Array
from .jit import helper, loop
from .lanes import (
    AHEAD,
    add_scaled,
    affine,
    filled,
    load,
    load_bytes,
    prefetch,
    prefetch_once,
    squared,
    store,
    store_bytes,
    summed,
)

BAND = 512
_STEPS = np.float32(127)  # of a signed byte
_AHEAD = 4 * AHEAD  # an entry takes so little time
_STREAM = 6 * _AHEAD  # entries: farther than the processor fetches by itself


@helper
def _direction(row: Any) -> Any:
    return affine(row, np.float32(1) / max(np.sqrt(summed(squared(row))), np.float32(1e-30)), 0)


@loop("i8 i8 f4[,] f4[] i1[,]! i1[,]! f4[,]!")
def start(first: int, last: int, X: Array, weights: Array, now: Array, older: Array, sums: Array) -> None:
    for band in range(first, last):
        mean = filled(0)
        for i in range(band * BAND, min((band + 1) * BAND, len(X))):
            row = _direction(load(X, i * LANES))
            store_bytes(now, i * LANES, affine(row, _STEPS, 0))
            store_bytes(older, i * LANES, filled(0))
            mean = add_scaled(mean, weights[i], row)
        store(sums, band * LANES, mean)


@loop("i8 i8 i8[] i4[] f4[] i1[,] i1[,]! f4[] f4[] f4[] f4[,]! f4[,]!")
def turn(
    first: int, last: int, indptr: Array, indices: Array, data: Array, now: Array, older: Array, totals: Array,
    centre: Array, weights: Array, sums: Array, out: Array,
) -> None:  # fmt: skip
    """The new rows replace the `older`. `out` gets them unrounded, unless it is empty."""
    early = uint64(max(len(indices) - _AHEAD, 0))
    for band in range(first, last):
        mean = filled(0)
        for i in range(band * BAND, min((band + 1) * BAND, len(now))):
            # What is read once must not push the rows of `now` out of the shared cache.
            for soon in (indptr[i] + _STREAM, indptr[i] + _STREAM + 16):
                prefetch_once(indices, soon)
                prefetch_once(data, soon)
            prefetch_once(older, i * LANES + 2 * _STREAM)
            row = add_scaled(load_bytes(now, i * LANES), -1, load_bytes(older, i * LANES))
            row = add_scaled(row, -_STEPS * totals[i], load(centre, 0))
            for e in range(uint64(indptr[i]), uint64(indptr[i + 1])):
                prefetch(now, indices[e + uint64(_AHEAD) if e < early else e] * LANES)
                row = add_scaled(row, data[e], load_bytes(now, indices[e] * LANES))
            row = _direction(row)
            store_bytes(older, i * LANES, affine(row, _STEPS, 0))
            mean = add_scaled(mean, weights[i], row)
            if len(out):
                store(out, i * LANES, row)
        store(sums, band * LANES, mean)
