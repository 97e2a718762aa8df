"""The host's loops over small graphs, whose nodes are groups. They run on the CPU whatever the device."""

from __future__ import annotations

import numpy as np
from numba import uint64

from ..._arrays.base import Array
from .jit import loop
from .moves import aggregate, members_by_group, move_in_order

_MAX_STEPS = 48  # of merging or moving at one resolution; it ends far sooner, when next to nothing moves
_FEW_MOVES = 32  # communities for each move, from which another pass would hardly ever find any


@loop("f4[] i8 b1 i8[,]! i4[,]! f4[,]! i8[,]! i4[,]! i8[,]! i4[]! f4[]! u4[]! i4[,]!")
def descend(
    resolutions: Array, rounds: int, refine: bool, indptr: Array, indices: Array, data: Array, mass: Array, ints: Array,
    longs: Array, names: Array, tally: Array, touched: Array, out: Array,
) -> None:  # fmt: skip
    """Row 0 of `indptr` to `mass` is the graph. Rows 1 and 2 take turns to hold the quotient by its communities."""
    n = groups = out.shape[1]
    labels, merged, scratch, top = ints[0], ints[1], ints[2], 0
    half = n if mass.shape[1] > n else 0  # where the second masses start
    for i in range(n):
        labels[i] = i
    for step in range(len(resolutions)):
        refining, merges = False, 0  # since the graph's own nodes last moved
        for _ in range(_MAX_STEPS):
            level, own = (0, labels) if refining else (top, merged[:groups])
            for group in range(groups):
                merged[group], scratch[group] = group, -1
            graph = indptr[level], indices[level], data[level]
            moves = move_in_order(
                *graph, mass[level], own, half, resolutions[step], rounds, longs[0], longs[1], names, tally, touched
            )
            merges = 0 if refining else merges + moves
            if not (moves or refining or (refine and merges)):
                break
            groups, below = 0, 1 + top % 2
            for i in range(len(own)):  # close the gaps
                if scratch[own[i]] < 0:
                    scratch[own[i]], mass[below, groups], mass[below, half + groups] = groups, 0, 0
                    groups += 1
                own[i] = scratch[own[i]]
                mass[below, own[i]] += mass[level, i]
                mass[below, half + own[i]] += mass[level, half + i] if half else 0
            for i in range(0 if refining else n):
                labels[i] = merged[labels[i]]
            if refine and _FEW_MOVES * merges > groups > len(own) // 2:  # merging slows down
                refining = True
                continue
            bounds, room, top = longs[0, : groups + 1], longs[1, : groups + 1], below
            members_by_group(graph[0], own, bounds, room, scratch)
            quotient = indptr[top, 1:], indices[top], data[top]
            aggregate(0, groups, *graph, own, bounds, room, scratch, *quotient, names, tally, touched)
            for group in range(groups):
                indptr[top, group + 1] += indptr[top, group]
            refining = False
            if _FEW_MOVES * moves <= groups:
                break
        for i in range(n):
            out[step, i] = labels[i]


@loop("f4[,] i4[,] i4[]! f4[,]! f8[]!")
def silhouettes(distances: Array, labels: Array, firsts: Array, scratch: Array, out: Array) -> None:
    """The mean for each row of `labels`, in which -1 is no community. One is named by its first node."""
    n = len(distances)
    sums, sizes, far = scratch[:n], scratch[n], scratch[n + 1]
    for row in range(len(labels)):
        own, total, defined = labels[row], 0.0, 0
        for i in range(n):
            first, sizes[i], far[i] = 0, 0, np.inf
            while own[uint64(first)] != own[i]:
                first += 1
            firsts[i] = first
            sizes[first] += own[i] >= 0
            for j in range(uint64(n)):
                sums[first, j] = distances[i, j] + (sums[first, j] if first < i else np.float32(0))
        for first in range(n):
            for j in range(uint64(n if sizes[first] else 0)):
                mean = sums[first, j] / sizes[first]
                far[j] = far[j] if (firsts[j] == first) | (far[j] < mean) else mean
        for i in range(n):
            if sizes[firsts[i]] > 1:
                near = sums[firsts[i], i] / (sizes[firsts[i]] - 1)
                total += (far[i] - near) / max(near, far[i], 1e-30)  # NaN if there is no other community
                defined += 1
        out[row] = total / defined
