"""The host's loops over small graphs, whose nodes are groups. They run on the CPU whatever the device."""

from __future__ import annotations

import numpy as np
from numba import uint64

from ..._arrays.base import Array
from .jit import loop
from .moves import aggregate, members_by_group, move_in_order

_MAX_STEPS = 48  # of merging or moving at one resolution; it ends far sooner, when nothing moves


@loop("f4[] i8 b1 i8[,]! i4[,]! f4[,]! i8[,]! i4[,]! i8[,]! i4[]! f4[]! u4[]! i4[,]!")
def descend(
    resolutions: Array, rounds: int, refine: bool, indptr: Array, indices: Array, data: Array, mass: Array, ints: Array,
    longs: Array, names: Array, tally: Array, touched: Array, out: Array,
) -> None:  # fmt: skip
    """Row 0 of `indptr` to `mass` is the graph. Rows 1 and 2 take turns to hold the quotient by its communities."""
    n = groups = out.shape[1]
    labels, merged, scratch, top = ints[0], ints[1], ints[2], 0
    for i in range(n):
        labels[i] = i
    for step in range(len(resolutions)):
        level, merged_since_moves = top, False
        for _ in range(_MAX_STEPS):
            refining = level != top
            own = labels if refining else merged[:groups]
            for group in range(groups):
                merged[group], scratch[group] = group, -1
            graph = indptr[level], indices[level], data[level]
            if not move_in_order(
                *graph, mass[level], own, resolutions[step], rounds, longs[0], longs[1], names, tally, touched
            ):
                if refining or not (refine and merged_since_moves):
                    break
                level = 0
                continue
            groups, top, merged_since_moves = 0, 1 + top % 2, not refining
            for i in range(len(own)):  # close the gaps
                if scratch[own[i]] < 0:
                    scratch[own[i]], mass[top, groups] = groups, 0
                    groups += 1
                own[i] = scratch[own[i]]
                mass[top, own[i]] += mass[level, i]
            for i in range(0 if refining else n):
                labels[i] = merged[labels[i]]
            bounds, room = longs[0, : groups + 1], longs[1, : groups + 1]
            members_by_group(graph[0], own, bounds, room, scratch)
            aggregate(
                0,
                groups,
                *graph,
                own,
                bounds,
                room,
                scratch,
                indptr[top, 1:],
                indices[top],
                data[top],
                names,
                tally,
                touched,
            )
            for group in range(groups):
                indptr[top, group + 1] += indptr[top, group]
            level = top
        for i in range(n):
            out[step, i] = labels[i]


@loop("i8[] i4[] f4[] i4[] f4[]! i8[]! i4[]! f4[]!")
def collapse(
    indptr: Array, indices: Array, counts: Array, names: Array, tally: Array, new_indptr: Array, new_indices: Array,
    new_counts: Array,
) -> None:  # fmt: skip
    """Sum a table's columns by name. `tally` starts and ends as zeros."""
    size = new_indptr[0] = 0
    for row in range(len(indptr) - 1):
        for e in range(uint64(indptr[row]), uint64(indptr[row + 1])):
            name = new_indices[uint64(size)] = names[uint64(indices[e])]
            size += (tally[uint64(name)] == 0) & (counts[e] > 0)
            tally[uint64(name)] += counts[e]
        for t in range(uint64(new_indptr[row]), uint64(size)):
            new_counts[t] = tally[uint64(new_indices[t])]
            tally[uint64(new_indices[t])] = 0
        new_indptr[row + 1] = size


@loop("i8[] i4[] f4[] i8[] f8[,]! f8[,]!")
def pairs_together(indptr: Array, indices: Array, counts: Array, offsets: Array, within: Array, total: Array) -> None:
    for p in range(len(offsets) - 1):
        for row in range(offsets[p], offsets[p + 1]):
            size = 0.0
            for e in range(uint64(indptr[row]), uint64(indptr[row + 1])):
                size += counts[e]
            for e in range(uint64(indptr[row]), uint64(indptr[row + 1])):
                within[p, uint64(indices[e])] += counts[e] * (counts[e] - 1.0)
                total[p, uint64(indices[e])] += counts[e] * (size - 1)


@loop("i8[] i4[] f4[] f8[] i4[] i4[] i4[] f4[]! i8[]! i4[]! f4[]!")
def co_association(
    indptr: Array, indices: Array, counts: Array, votes: Array, rows: Array, by_column: Array, parents: Array,
    tally: Array, new_indptr: Array, new_indices: Array, new_data: Array,
) -> None:  # fmt: skip
    """table' diag(votes) table, between columns with the same parent. `by_column` sorts the entries by theirs."""
    size = new_indptr[0] = at = 0
    for group in range(len(parents)):
        while at < len(by_column) and indices[by_column[at]] == group:
            row = rows[by_column[at]]
            weight = np.float32(votes[row] * counts[by_column[at]])
            at += 1
            for e in range(uint64(indptr[row]), uint64(indptr[row + 1] if weight > 0 else 0)):
                other = uint64(indices[e])
                if parents[other] == parents[group]:
                    new_indices[uint64(size)] = other
                    size += tally[other] == 0
                    tally[other] += weight * counts[e]
        for t in range(uint64(new_indptr[group]), uint64(size)):
            new_data[t] = tally[uint64(new_indices[t])]
            tally[uint64(new_indices[t])] = 0
        new_indptr[group + 1] = size
