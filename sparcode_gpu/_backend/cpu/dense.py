"""The loops over dense rows on the CPU: twins of kernels/dense.cu.

Each reads a row as the two runs on either side of the diagonal, or mends the diagonal afterwards, so that the inner
loops have no branch and are vectorised.
"""

from __future__ import annotations

from typing import Any

import numpy as np
from numba import uint64

from ..._arrays.base import Array
from .jit import helper, loop
from .lanes import prefetch


@helper
def _keep_best(size: Any, count: Any, found: Array, places: Array, columns: Array, values: Array, at: Any) -> Any:
    """Sort the first `size` that were `found` into the lists `at` an offset, and go on with the best `count`.

    Counting takes no branch.
    """
    for t in range(size):
        rank = np.int32(0)
        for u in range(uint64(np.int64(size) + 15 & ~15)):
            ahead = (found[u] > found[t]) | (found[u] == found[t]) & (np.int32(u) < np.int32(t))
            rank = np.int32(rank + (ahead & (np.int32(u) < np.int32(size))))
        places[uint64(len(found)) + uint64(rank)] = t
    size = min(size, count)
    for t in range(size):
        own = uint64(places[uint64(len(found)) + t])
        columns[at + t], values[at + t] = places[own], found[own]
    for t in range(size):
        places[t], found[t] = columns[at + t], values[at + t]
    return size


@loop("real[,] i8 i8 f8[] i8 i8 f8[,]! i4[,]! f8[,]! real[]! real[]! real[]! i4[]! i4[]!", "f4 f8")
def scan(
    block: Array, height: int, first: int, probe: Array, top: int, most: int, sums: Array, columns: Array,
    values: Array, peaks: Array, folded: Array, found: Array, places: Array, listed: Array,
) -> None:  # fmt: skip
    """All of `Backend.scan` for one row after another, which the cache then holds. There are no sums without a `probe`.

    The block's first `height` rows fill the lists from row `top` on: the `most` greatest entries, and then the least.

    Selection has two passes. The first takes the peak of every len(peaks)-th entry, in as many interleaved strands.
    The peaks are folded into about 2 * count, of which the (count + 1)-th highest is a bar that all winners reach, even
    if one peak is the diagonal. Few others do, so the second pass reads only the strands that reach it.
    """
    width, strands = block.shape[1], len(peaks)
    for i in range(height):
        total, probed, filled, missing = 0.0, 0.0, 0, 0
        for side in range(2 if len(probe) else 0):
            start, stop = (first + i + 1, width) if side else (0, first + i)
            for j in range(uint64(start), uint64(stop)):
                entry = np.float64(block[i, j])
                missing += entry != entry
                entry = entry if entry == entry else np.float64(0)
                filled += entry != 0
                total += entry
                probed += entry * probe[j]
            sums[i, 0], sums[i, 1], sums[i, 2], sums[i, 3] = total, probed, filled, missing

        own_columns, own_values = columns[top + i], values[top + i]
        for side in range(1 + (columns.shape[1] > most)):
            at, count = uint64(side * most), uint64(columns.shape[1] - most if side else most)
            factor, kept = block.dtype.type(1 - 2 * side), 32 if count <= 16 else len(folded)
            for t in range(uint64(strands)):
                peaks[t] = -np.inf
            for start in range(0, width, strands):
                for t in range(uint64(strands if start + strands <= width else width - start)):
                    value = factor * block[i, uint64(start) + t]
                    peaks[t] = value if value > peaks[t] else peaks[t]
            for t in range(uint64(kept)):
                folded[t] = -np.inf
            for start in range(0, strands, kept):
                for t in range(uint64(kept)):
                    folded[t] = peaks[uint64(start) + t] if peaks[uint64(start) + t] > folded[t] else folded[t]
            bar = block.dtype.type(-np.inf)
            for t in range(uint64(kept)):
                peak, reached = folded[t], np.int32(0)
                for u in range(uint64(kept)):
                    reached = np.int32(reached + (folded[u] >= peak))
                bar = peak if (reached > np.int64(count)) & (peak > bar) else bar
            for t in range(at, at + count):
                own_columns[t], own_values[t] = -1, -np.inf
            size, reaching, floor = uint64(0), uint64(0), block.dtype.type(-np.inf)
            for t in range(uint64(strands)):
                listed[reaching] = t
                reaching += uint64(peaks[t] >= bar)
            for t in range(reaching):
                for column in range(listed[t], width if peaks[uint64(listed[t])] > floor else 0, strands):
                    value = factor * block[i, uint64(column)]
                    found[size], places[size] = value, column
                    size += uint64((value >= bar) & (value > floor) & (column != first + i))
                if size > count + count or t + uint64(1) == reaching:  # the first happens with many ties
                    size = _keep_best(size, count, found, places, own_columns, own_values, at)
                    floor = block.dtype.type(own_values[at + count - uint64(1)])


@helper
def clip(value: Any, low: Any, high: Any) -> Any:
    value = low if value < low else value
    return high if value > high else value


@loop("i8 i8 f4[,] i4[,] f4[,]!")
def distances(first: int, last: int, X: Array, lists: Array, out: Array) -> None:
    for i in range(first, last):
        for t in range(uint64(lists.shape[1])):
            own, other, total = X[i], X[uint64(lists[i, t])], np.float32(0)
            prefetch(X, np.int64(lists[min(i + 1, last - 1), t]) * X.shape[1])
            for j in range(uint64(X.shape[1])):
                total += (own[j] - other[j]) * (own[j] - other[j])
            out[i, t] = total


@loop("f4[,]! f4[] f4[]")
def to_directions(X: Array, factors: Array, centre: Array) -> None:
    for i in range(uint64(len(X))):
        square = np.float32(0)
        for j in range(uint64(X.shape[1])):
            X[i, j] -= factors[i] * centre[j]
            square += X[i, j] * X[i, j]
        scale = np.float32(1) / max(np.sqrt(square), np.float32(1e-30))
        for j in range(uint64(X.shape[1])):
            X[i, j] *= scale
