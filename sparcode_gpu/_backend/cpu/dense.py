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


@loop("real[,] i8 f8[] f8[,]!", "f4 f8")
def row_sums(block: Array, first: int, probe: Array, out: Array) -> None:
    for i in range(len(block)):
        total, probed, filled, missing = 0.0, 0.0, 0, 0
        for side in range(2):
            start, stop = (first + i + 1, block.shape[1]) if side else (0, first + i)
            for j in range(uint64(start), uint64(stop)):
                value = np.float64(block[i, j])
                missing += value != value
                value = value if value == value else np.float64(0)
                filled += value != 0
                total += value
                probed += value * probe[j]
        out[i, 0], out[i, 1], out[i, 2], out[i, 3] = total, probed, filled, missing


@helper
def _keep_best(size: Any, found: Array, places: Array, columns: Array, values: Array) -> Any:
    """Sort the first `size` that were `found` into the lists, and go on with those. Counting takes no branch."""
    for t in range(size):
        rank = np.int32(0)
        for u in range(uint64(np.int64(size) + 15 & ~15)):
            ahead = (found[u] > found[t]) | (found[u] == found[t]) & (np.int32(u) < np.int32(t))
            rank = np.int32(rank + (ahead & (np.int32(u) < np.int32(size))))
        places[uint64(len(found)) + uint64(rank)] = t
    size = min(size, uint64(len(columns)))
    for t in range(size):
        own = uint64(places[uint64(len(found)) + t])
        columns[t], values[t] = places[own], found[own]
    for t in range(size):
        places[t], found[t] = columns[t], values[t]
    return size


@loop("real[,] i8 i8 i4[,]! f8[,]! real[]! real[]! real[]! i4[]! i4[]!", "f4 f8")
def largest(
    block: Array, first: int, sign: int, columns: Array, values: Array, peaks: Array, folded: Array, found: Array,
    places: Array, listed: Array,
) -> None:  # fmt: skip
    """Selection in two passes. The first takes the peak of every len(peaks)-th entry, in as many interleaved strands.

    The peaks are folded into about 2 * count, of which the (count + 1)-th highest is a bar that all winners reach, even
    if one peak is the diagonal. Few others do, so the second pass reads only the strands that reach it.
    """
    width = block.shape[1]
    count = columns.shape[1]
    strands = len(peaks)
    factor = block.dtype.type(sign)
    for i in range(len(block)):
        for t in range(uint64(strands)):
            peaks[t] = -np.inf
        for start in range(0, width, strands):
            for t in range(uint64(strands if start + strands <= width else width - start)):
                value = factor * block[i, uint64(start) + t]
                peaks[t] = value if value > peaks[t] else peaks[t]
        for t in range(uint64(len(folded))):
            folded[t] = -np.inf
        for start in range(0, strands, len(folded)):
            for t in range(uint64(len(folded))):
                folded[t] = peaks[uint64(start) + t] if peaks[uint64(start) + t] > folded[t] else folded[t]
        bar = block.dtype.type(-np.inf)
        for t in range(uint64(len(folded))):
            peak, reached = folded[t], np.int32(0)
            for u in range(uint64(len(folded))):
                reached = np.int32(reached + (folded[u] >= peak))
            bar = peak if (reached > count) & (peak > bar) else bar
        for t in range(uint64(count)):
            columns[i, t], values[i, t] = -1, -np.inf
        size, reaching, floor = uint64(0), uint64(0), block.dtype.type(-np.inf)
        for t in range(uint64(strands)):
            listed[reaching] = t
            reaching += uint64(peaks[t] >= bar)
        for t in range(reaching):
            for j in range(listed[t], width if peaks[uint64(listed[t])] > floor else 0, strands):
                value = factor * block[i, uint64(j)]
                found[size], places[size] = value, j
                size += uint64((value >= bar) & (value > floor) & (j != first + i))
            if size > 2 * count or t + 1 == reaching:  # the first happens with many ties
                size = _keep_best(size, found, places, columns[i], values[i])
                floor = block.dtype.type(values[i, count - 1])


@loop("real[,] i8 f8[,] f8 f8 f4[,]!", "f4 f8")
def clipped(block: Array, first: int, limits: Array, centre: float, factor: float, out: Array) -> None:
    for i in range(len(block)):
        low = block.dtype.type(limits[i, 0])
        high = block.dtype.type(limits[i, 1])
        fill = block.dtype.type(limits[i, 2])
        for j in range(uint64(block.shape[1])):
            value = block[i, j]
            value = low if value < low else value
            value = high if value > high else value
            out[i, j] = (value - centre) * factor
        out[i, first + i] = (fill - centre) * factor


@loop("f4[,] i8 i4[] f4[,]!")
def own_sums(block: Array, first: int, labels: Array, out: Array) -> None:
    zero = np.float32(0)
    for i in range(len(block)):
        own, inside, total = labels[first + i], zero, zero
        for j in range(uint64(block.shape[1])):
            value = block[i, j]
            inside += value if labels[j] == own else zero
            total += value
        itself = block[i, first + i]
        out[i, 0], out[i, 1] = inside - itself, total - itself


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


@loop("f4[,] i4[] f4[,]!")
def lifted(Z: Array, rows: Array, out: Array) -> None:
    """Some rows of Z less the first of them, each followed by its squared length. See `blocks.closeness`."""
    width, origin = uint64(Z.shape[1]), Z[rows[0]]
    for t in range(uint64(len(rows))):
        own, to, square = Z[uint64(rows[t])], out[t], np.float32(0)
        for u in range(width):
            offset = to[u] = own[u] - origin[u]
            square += offset * offset
        to[width] = square
