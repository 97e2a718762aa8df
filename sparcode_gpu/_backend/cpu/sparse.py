"""The loops over sparse graphs on the CPU: twins of kernels/sparse.cu."""

from __future__ import annotations

from numba import uint64

from ..base import Array
from .jit import loop, mix


@loop("i8 i8 i8[] i4[] f4[] f4[,] f4[,] f4[] f4[,]!")
def spmm(
    first: int, last: int, indptr: Array, indices: Array, data: Array, X: Array, Y: Array, scales: Array, out: Array
) -> None:
    """Rows of out = a * graph @ X + b * X + c * Y. Four rows of X are in flight, to hide the wait for memory."""
    a, b, c = scales[0], scales[1], scales[2]
    width = uint64(X.shape[1])
    for i in range(uint64(first), uint64(last)):
        if b or c:
            for t in range(width):
                out[i, t] = b * X[i, t] + c * Y[i, t]
        else:
            for t in range(width):
                out[i, t] = 0
        start, stop = indptr[i], indptr[i + uint64(1)]
        for e in range(start, stop - 3, 4):
            p, q, r, s = uint64(indices[e]), uint64(indices[e + 1]), uint64(indices[e + 2]), uint64(indices[e + 3])
            wp, wq, wr, ws = a * data[e], a * data[e + 1], a * data[e + 2], a * data[e + 3]
            for t in range(width):
                out[i, t] += wp * X[p, t] + wq * X[q, t] + wr * X[r, t] + ws * X[s, t]
        for e in range(stop - (stop - start) % 4, stop):
            p, wp = uint64(indices[e]), a * data[e]
            for t in range(width):
                out[i, t] += wp * X[p, t]


@loop("i8[] i4[] i4[] i4[]! i4[]!")
def components(indptr: Array, indices: Array, labels: Array, queue: Array, root: Array) -> None:
    """Breadth-first search within each community. `root` starts at -1."""
    n, tail = len(root), 0
    for start in range(n):
        if root[start] >= 0:
            continue
        root[start], queue[tail] = start, start
        head, tail, own = tail, tail + 1, labels[start]
        while head < tail < n:  # each node enters the queue once
            i = queue[head]
            head += 1
            for e in range(uint64(indptr[i]), uint64(indptr[i + 1])):
                j = uint64(indices[e])
                if (root[j] < 0) & (labels[j] == own):
                    root[j], queue[tail] = start, j
                    tail += 1


@loop("i8 i8 i8[] i4[] u4[] b1 u8[] u8[]!")
def checksums(
    first: int, last: int, indptr: Array, indices: Array, bits: Array, weighted: bool, values: Array, out: Array
) -> None:
    for i in range(first, last):
        total = uint64(0)
        for e in range(uint64(indptr[i]), uint64(indptr[i + 1])):
            total += values[uint64(indices[e])] * (uint64(bits[e]) if weighted else uint64(1))
        out[i] = total


@loop("i8 i8 i8[] i4[] f4[] i4[] i4[] i8[]! i4[]! f4[]!")
def renumbered(
    first: int, last: int, indptr: Array, indices: Array, data: Array, order: Array, place: Array, free: Array,
    new_indices: Array, new_data: Array,
) -> None:  # fmt: skip
    """Fill the new rows first..last. Columns are visited in their new order, so the rows come out sorted."""
    for column in range(len(order)):
        i = order[column]
        for e in range(uint64(indptr[i]), uint64(indptr[i + 1])):
            row = place[uint64(indices[e])]
            if first <= row < last:
                at = uint64(free[uint64(row)])
                new_indices[at], new_data[at] = column, data[e]
                free[uint64(row)] += 1


@loop("i8 i8 i8[] i4[] f4[] f4[] i8 f4[,]!")
def perturbed(
    first: int, last: int, indptr: Array, indices: Array, data: Array, factors: Array, key: int, out: Array
) -> None:
    for i in range(first, last):
        for e in range(uint64(indptr[i]), uint64(indptr[i + 1])):
            j = indices[e]
            draw = mix(key + (i if i < j else j)) + (j if i < j else i)  # the same from both ends
            out[0, e] = data[e]
            for repeat in range(uint64(1), uint64(len(out))):
                draw = mix(draw)
                out[repeat, e] = data[e] * factors[uint64(draw & 255)]
