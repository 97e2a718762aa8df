"""The loops over dense rows on the CPU: twins of kernels/dense.cu.

Each reads a row as the two runs on either side of the diagonal, or mends the diagonal afterwards, so that the inner
loops have no branch and are vectorised.
"""

from __future__ import annotations

import numpy as np
from numba import uint64

from ..._arrays.base import Array
from .jit import loop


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


@loop("real[,] i8 i8 i4[,]! f8[,]! real[]! real[]!", "f4 f8")
def largest(block: Array, first: int, sign: int, columns: Array, values: Array, peaks: Array, folded: Array) -> None:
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
        size, last = 0, uint64(count - 1)
        for strand in range(strands):
            if peaks[uint64(strand)] < bar or not peaks[uint64(strand)] > values[i, last]:
                continue
            for j in range(strand, width, strands):
                value = factor * block[i, uint64(j)]
                if value >= bar and value > values[i, last] and j != first + i:
                    at = uint64(size)
                    while at and values[i, at - uint64(1)] < value:  # an insertion sort, of at most `count` steps
                        columns[i, at] = columns[i, at - uint64(1)]
                        values[i, at] = values[i, at - uint64(1)]
                        at -= uint64(1)
                    columns[i, at], values[i, at] = j, value
                    size += size < count - 1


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
