"""The loops over partitions on the CPU: twins of kernels/moves.cu, and the quotient graph."""

from __future__ import annotations

import numpy as np
from numba import uint64

from ..base import Array, Graph
from .jit import loop
from .lanes import AHEAD, prefetch

_CACHED_GROUPS = 1 << 15  # the tallies and volumes of more communities than this do not stay in a core's cache


def scratch_for(n: int, groups: int) -> tuple[Array, ...]:
    """The last four arguments of `move`."""
    return np.empty(groups), np.zeros(groups, np.float32), np.empty(n + 1, np.uint32), np.empty(n, np.bool_)


def room_for(groups: int, entries: int) -> Graph:
    """Arrays that hold any quotient of a graph with that many entries."""
    size = min(entries, groups * groups) + 1
    return Graph(np.empty(groups + 1, np.int64), np.empty(size, np.int32), np.empty(size, np.float32))


@loop("i8 i8 i4[,] i8[] i8[,]!")
def group_sums(first: int, last: int, labels: Array, values: Array, out: Array) -> None:
    for c in range(uint64(first), uint64(last)):
        for i in range(uint64(len(values))):
            if labels[c, i] >= 0:
                out[c, uint64(labels[c, i])] += values[i]


@loop("i8 i8 i8[] i4[] f4[] i4[,] i8 f8[,]!")
def inside(
    first: int, last: int, indptr: Array, indices: Array, data: Array, labels: Array, span: int, out: Array
) -> None:
    """A node's labels lie side by side, so an edge is tested against all partitions in a few vector instructions."""
    n, count = len(labels), uint64(labels.shape[1])
    for part in range(first, last):
        for i in range(uint64(part * span), uint64(n if (part + 1) * span > n else (part + 1) * span)):
            start = uint64(indptr[i])
            stop = uint64(indptr[i + uint64(1)])
            if count == 1:
                total = 0.0
                for e in range(start, stop):
                    total += data[e] * (labels[uint64(indices[e]), 0] == labels[i, 0])
                out[uint64(part), 0] += total * (labels[i, 0] >= 0)
                continue
            for e in range(start, stop):
                if e + uint64(AHEAD) < uint64(len(indices)):
                    soon = indices[e + uint64(AHEAD)] * labels.shape[1]
                    prefetch(labels, soon)
                    prefetch(labels, soon + labels.shape[1] - 1)
                j, weight = uint64(indices[e]), np.float64(data[e])
                for c in range(count):
                    out[uint64(part), c] += weight if (labels[j, c] == labels[i, c]) & (labels[i, c] >= 0) else 0.0


@loop("i8[] i4[] f4[] f8[] i4[]! f8 i8 f8[]! f4[]! u4[]! b1[]!")
def move(
    indptr: Array, indices: Array, data: Array, degree: Array, labels: Array, price: float, rounds: int, volume: Array,
    tally: Array, touched: Array, active: Array,
) -> int:  # fmt: skip
    """Move nodes one at a time, and return the number of moves. A node is visited again only if a neighbour has moved.

    `tally` holds a node's weight to each community that `touched` lists. It starts and ends as zeros.
    """
    n, moves, zero = uint64(len(labels)), 0, np.float32(0)
    uncached = len(volume) > _CACHED_GROUPS
    early = uint64(len(indices) - AHEAD if len(indices) > AHEAD else 0)
    for c in range(uint64(len(volume))):
        volume[c] = 0
    for i in range(n):
        volume[uint64(labels[i])] += degree[i]
        active[i] = True
    for _ in range(rounds):
        before = moves
        for i in range(n):
            if not active[i]:
                continue
            active[i] = False
            start = uint64(indptr[i])
            stop = uint64(indptr[i + uint64(1)])
            own = uint64(labels[i])
            home, away = zero, zero
            for e in range(start, stop):
                j = uint64(indices[e])
                prefetch(labels, indices[e + uint64(AHEAD) if e < early else e])
                if uncached:
                    prefetch(tally, labels[j])
                    prefetch(volume, labels[j])
                same = uint64(labels[j]) == own
                home += data[e] if same & (j != i) else zero
                away += zero if same else data[e]
            cost = price * degree[i]
            best = home - cost * (volume[own] - degree[i])
            choice = own
            if away == zero or away <= best:  # no other community can gain more than its weight
                continue
            count = uint64(0)
            for e in range(start, stop):
                other = uint64(labels[uint64(indices[e])])
                touched[count] = other
                count += uint64(tally[other] == zero)
                tally[other] += data[e]
            for t in range(count):
                other = uint64(touched[t])
                gain = tally[other] - cost * volume[other]
                tally[other] = 0
                if (gain > best) & (other != own):
                    best, choice = gain, other
            if choice != own:
                labels[i] = choice
                volume[own] -= degree[i]
                volume[choice] += degree[i]
                moves += 1
                for e in range(start, stop):
                    j = uint64(indices[e])
                    active[j] |= uint64(labels[j]) != choice
        if moves == before:
            break
    return moves


@loop("i8[] i4[] f4[] i4[] i8 i8[]! i4[]! f4[]! f8[]! i4[]! f4[]!")
def quotient(
    indptr: Array, indices: Array, data: Array, labels: Array, groups: int, new_indptr: Array, new_indices: Array,
    new_data: Array, new_degree: Array, chain: Array, tally: Array,
) -> None:  # fmt: skip
    """`chain` links each group's members: its first n entries are their successors, and the rest the groups' heads."""
    n, size = len(labels), uint64(0)
    for group in range(groups):
        chain[n + group] = -1
    for i in range(n - 1, -1, -1):
        chain[i], chain[n + labels[i]] = chain[n + labels[i]], i
    new_indptr[0] = 0
    for group in range(groups):
        begin, i = size, chain[n + group]
        while i >= 0:  # each node is in one chain, once
            start, stop = uint64(indptr[i]), uint64(indptr[i + 1])
            i = chain[i]
            if i >= 0:
                prefetch(indices, indptr[i])
                prefetch(data, indptr[i])
                prefetch(indices, indptr[i + 1] - 1)
                prefetch(data, indptr[i + 1] - 1)
                prefetch(indptr, chain[i])
                prefetch(chain, chain[i])
            for e in range(start, stop if groups > _CACHED_GROUPS else start):
                prefetch(tally, labels[uint64(indices[e])])
            for e in range(start, stop):
                other = uint64(labels[uint64(indices[e])])
                new_indices[size] = other
                size += uint64((tally[other] == 0) & (data[e] > 0))
                tally[other] += data[e]
        degree = 0.0
        for t in range(begin, size):
            other = uint64(new_indices[t])
            new_data[t] = tally[other]
            degree += tally[other]
            tally[other] = 0
        new_indptr[group + 1] = size
        new_degree[group] = degree


@loop("i4[]! i4[]!")
def close_gaps(labels: Array, names: Array) -> int:
    """Renumber labels below len(names) in order of appearance, and return their number."""
    count = 0
    for group in range(len(names)):
        names[group] = -1
    for i in range(len(labels)):
        if names[labels[i]] < 0:
            names[labels[i]] = count
            count += 1
        labels[i] = names[labels[i]]
    return count


@loop("i8 i8 i4[,] i4[,] i4[]! f8[,]!")
def pairs_together(start: int, step: int, labels: Array, order: Array, tally: Array, out: Array) -> None:
    """Every `step`-th row of `out`, and its mirror image. Row a of `order` sorts row a of `labels`."""
    n = uint64(labels.shape[1])
    for a in range(start, len(labels), step):
        begin = uint64(0)
        for end in range(uint64(1), n + uint64(1)):
            if end < n and labels[a, order[a, end]] == labels[a, order[a, begin]]:
                continue
            for b in range(uint64(a + 1 if end - begin > 1 else 0)):
                pairs = 0
                for t in range(begin, end):
                    other = uint64(labels[b, uint64(order[a, t])])
                    pairs += tally[other]
                    tally[other] += 1
                for t in range(begin, end):
                    tally[uint64(labels[b, uint64(order[a, t])])] = 0
                out[a, b] += pairs
            begin = uint64(end)
        for b in range(uint64(a)):
            out[b, a] = out[a, b]
