"""The loops over partitions on the CPU: twins of kernels/moves.cu, and the multilevel moves on a quotient graph."""

from __future__ import annotations

import numpy as np
from numba import uint64

from ..base import Array, Graph
from .jit import loop

_MAX_LEVELS = 24  # of merging and moving at one resolution; it ends sooner, when nothing moves


def scratch_for(n: int, groups: int) -> tuple[Array, ...]:
    """The last four arguments of `move`."""
    return np.empty(groups), np.zeros(groups, np.float32), np.empty(groups + 1, np.int32), np.empty(n, np.bool_)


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
            start, stop = uint64(indptr[i]), uint64(indptr[i + uint64(1)])
            if count == 1:
                total = 0.0
                for e in range(start, stop):
                    total += data[e] * (labels[uint64(indices[e]), 0] == labels[i, 0])
                out[uint64(part), 0] += total * (labels[i, 0] >= 0)
                continue
            for e in range(start, stop):
                j, weight = uint64(indices[e]), np.float64(data[e])
                for c in range(count):
                    out[uint64(part), c] += weight if (labels[j, c] == labels[i, c]) & (labels[i, c] >= 0) else 0.0


@loop("i8[] i4[] f4[] f8[] i4[]! f8 i8 f8[]! f4[]! i4[]! b1[]!")
def move(
    indptr: Array, indices: Array, data: Array, degree: Array, labels: Array, price: float, rounds: int, volume: Array,
    tally: Array, seen: Array, active: Array,
) -> int:  # fmt: skip
    """Move nodes one at a time, and return the number of moves. A node is visited again only if a neighbour has moved.

    `tally` starts and ends as zeros.
    """
    n, moves = uint64(len(labels)), 0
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
            start, stop, own, count = uint64(indptr[i]), uint64(indptr[i + uint64(1)]), uint64(labels[i]), uint64(0)
            home = np.float32(0)
            for e in range(start, stop):
                j = uint64(indices[e])
                other = uint64(labels[j])
                if other == own:
                    home += data[e] if j != i else np.float32(0)
                elif data[e] > 0:
                    seen[count] = other
                    count += uint64(tally[other] == 0)
                    tally[other] += data[e]
            cost = price * degree[i]
            best, choice = home - cost * (volume[own] - degree[i]), own
            for t in range(count):
                other = uint64(seen[t])
                gain = tally[other] - cost * volume[other]
                tally[other] = 0
                if gain > best:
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
        i, begin, degree = chain[n + group], size, 0.0
        while i >= 0:  # each node is in one chain, once
            for e in range(uint64(indptr[i]), uint64(indptr[i + 1])):
                other = uint64(labels[uint64(indices[e])])
                new_indices[size] = other
                size += uint64((tally[other] == 0) & (data[e] > 0))
                tally[other] += data[e]
            i = chain[i]
        for e in range(begin, size):
            other = uint64(new_indices[e])
            new_data[e], tally[other] = tally[other], 0
            degree += new_data[e]
        new_indptr[group + 1], new_degree[group] = size, degree


@loop("i8[] i4[] f4[] f8[] i4[]! f8 i8 i8[]! i4[]! i8[]! i4[]! f4[]! f8[]! i4[]! f8[]! f4[]! i4[]! b1[]!")
def multilevel(
    indptr: Array, indices: Array, data: Array, degree: Array, labels: Array, price: float, rounds: int, size: Array,
    merged: Array, top_indptr: Array, top_indices: Array, top_data: Array, top_degree: Array, chain: Array,
    volume: Array, tally: Array, seen: Array, active: Array,
) -> None:  # fmt: skip
    """Move whole communities on their quotient graph, and then single nodes, until no community moves.

    The `top` arrays hold the quotient of `labels`, which has size[0] nodes, before and after.
    """
    n = len(labels)
    for _ in range(_MAX_LEVELS):
        groups = size[0]
        for group in range(groups):
            merged[group] = group
        scratch = volume[:groups], tally, seen, active
        if not move(top_indptr, top_indices, top_data, top_degree, merged[:groups], price, rounds, *scratch):
            break
        for i in range(n):
            labels[i] = merged[labels[i]]
        move(indptr, indices, data, degree, labels, price, rounds, *scratch)
        for group in range(groups):
            merged[group] = -1
        size[0] = 0
        for i in range(n):
            if merged[labels[i]] < 0:
                merged[labels[i]] = size[0]
                size[0] += 1
            labels[i] = merged[labels[i]]
        quotient(indptr, indices, data, labels, size[0], top_indptr, top_indices, top_data, top_degree, chain, tally)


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
            begin = end
        for b in range(uint64(a)):
            out[b, a] = out[a, b]
