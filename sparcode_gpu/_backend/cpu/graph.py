"""The loops over sparse graphs on the CPU: twins of kernels/graph.cu and kernels/moves.cu, and a search."""

from __future__ import annotations

from numba import uint64

from ..base import Array
from .jit import loop, mix


@loop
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


@loop
def components(indptr: Array, indices: Array, queue: Array, root: Array) -> None:
    """Breadth-first search. `root` starts at -1."""
    n, tail = len(root), 0
    for start in range(n):
        if root[start] >= 0:
            continue
        root[start], queue[tail] = start, start
        head, tail = tail, tail + 1
        while head < tail < n:  # each node enters the queue once
            i = queue[head]
            head += 1
            for e in range(indptr[i], indptr[i + 1]):
                if root[indices[e]] < 0:
                    root[indices[e]], queue[tail] = start, indices[e]
                    tail += 1


@loop
def group_sums(first: int, last: int, labels: Array, values: Array, out: Array) -> None:
    for c in range(uint64(first), uint64(last)):
        for i in range(uint64(len(values))):
            if labels[c, i] >= 0:
                out[c, uint64(labels[c, i])] += values[i]


@loop
def inside(first: int, last: int, indptr: Array, indices: Array, data: Array, labels: Array, out: Array) -> None:
    """Items run over candidates x nodes."""
    n = labels.shape[1]
    for c in range(first // n, (last + n - 1) // n):
        label = labels[c]
        for i in range(uint64(max(first - c * n, 0)), uint64(min(last - c * n, n))):
            own, total = label[i], 0
            for e in range(uint64(indptr[i]), uint64(indptr[i + uint64(1)])):
                total += data[e] * (label[uint64(indices[e])] == own)
            out[c, i] = total if own >= 0 else 0


@loop
def best_moves(
    first: int, last: int, indptr: Array, indices: Array, data: Array, degree: Array, labels: Array, volumes: Array,
    price: Array, key: int, out: Array, tally: Array, seen: Array,
) -> None:  # fmt: skip
    """Items run over candidates x nodes. `out` starts as `labels`, and `tally` (one slot a community) as zeros."""
    n, salt = labels.shape[1], mix(key >> 1)
    for c in range(first // n, (last + n - 1) // n):
        label, volume = labels[c], volumes[c]
        for i in range(max(first - c * n, 0), min(last - c * n, n)):
            own = label[i]
            if own < 0 or (mix(salt + i) ^ key) & 1:
                continue
            count, home = 0, 0
            for e in range(uint64(indptr[i]), uint64(indptr[i + 1])):
                other = label[uint64(indices[e])]
                if other == own:
                    home += data[e]
                elif other >= 0:
                    seen[uint64(count)] = other
                    count += tally[uint64(other)] == 0
                    tally[uint64(other)] += data[e]
            cost = price[c] * degree[i]
            best, choice = home - cost * (volume[own] - degree[i]), -1
            for t in range(uint64(count)):
                other = seen[t]
                gain = tally[uint64(other)] - cost * volume[uint64(other)]
                tally[uint64(other)] = 0
                if gain > best or (gain == best and other < choice):
                    best, choice = gain, other
            if choice >= 0:
                out[c, i] = choice
