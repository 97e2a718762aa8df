"""The host's loops over tables, which count the nodes that groups share with the communities of several partitions.

A table has a row for each such community. These run on the CPU whatever the device.
"""

from __future__ import annotations

from typing import Any

import numpy as np
from numba import uint64

from ..._arrays.base import Array
from .jit import helper, loop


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


@helper
def _new_pairs(tally: Array, name: Any, row: int, count: float) -> Any:
    """The ordered pairs that so many more nodes add to those of their name in this row.

    A tally has its row in the high half, so it needs no clearing: most rows are too short to repay a loop of their own.
    """
    start, more = np.int64(row) << 32, np.int64(count)
    before = max(tally[name], start)
    tally[name] = before + more
    return more * (2 * (before - start) + more - 1)


@loop("i8[] i4[] f4[] i4[] i8[] i4[] i8[]! i8[,]! i8[,]!")
def pairs_together(
    bounds: Array, indices: Array, counts: Array, rows: Array, pairs: Array, names: Array, tally: Array, within: Array,
    total: Array,
) -> None:  # fmt: skip
    """From `Entries`. All else starts as zeros."""
    for p in range(len(bounds) - 1):
        same, every = within[p], total[p]
        for e in range(uint64(bounds[p]), uint64(bounds[p + 1])):
            name = uint64(names[uint64(indices[e])])
            same[name] += _new_pairs(tally, name, rows[e], counts[e])
            every[name] += pairs[e]


@loop("i4[] i4[] f4[] i8[]! i4[]! f4[]!")
def bucket(rows: Array, columns: Array, values: Array, indptr: Array, indices: Array, data: Array) -> None:
    """A stable counting sort of entries by their rows. `indptr` starts as zeros."""
    for e in range(uint64(len(rows))):
        indptr[uint64(rows[e])] += 1
    for row in range(1, len(indptr)):
        indptr[row] += indptr[row - 1]
    for left in range(len(rows), 0, -1):
        row, last = uint64(rows[uint64(left - 1)]), uint64(left - 1)
        indptr[row] -= 1
        indices[uint64(indptr[row])], data[uint64(indptr[row])] = columns[last], values[last]


@loop("i8[] i4[] f4[] f8[] f8[] i4[] f8 i8[,]! i4[,]! f4[,]! i8[]! i4[]! f4[]!")
def co_association(
    indptr: Array, indices: Array, counts: Array, votes: Array, sizes: Array, parents: Array, least: float,
    bounds: Array, ints: Array, reals: Array, new_indptr: Array, new_indices: Array, new_data: Array,
) -> None:  # fmt: skip
    """table' diag(votes) table. The scratch in `bounds` and `reals` starts as zeros."""
    ends, starts, tally, kept, run = bounds[0], bounds[1], reals[2], 0, -1
    columns, runs, run_at, shared, weights, weight_at = ints[0], ints[1], ints[2], reals[0], reals[1], reals[3]
    for row in range(len(indptr) - 1):  # cut the rows into runs of one parent
        parent = -1
        for e in range(indptr[row], indptr[row + 1] if votes[row] > 0 else 0):
            if counts[e] > least * sizes[indices[e]]:
                run, parent = run + (parents[indices[e]] != parent), parents[indices[e]]
                columns[kept], runs[kept], shared[kept], weights[kept] = (
                    indices[e],
                    run,
                    counts[e],
                    votes[row] * counts[e],
                )
                kept += 1
                ends[run + 1] = kept
    bucket(columns[:kept], runs, weights, starts[: len(parents) + 1], run_at, weight_at)

    size = new_indptr[0] = 0
    for group in range(len(parents)):
        end, floor = size, least * sizes[group]
        for at in range(uint64(starts[group]), uint64(starts[group + 1])):
            for t in range(uint64(ends[run_at[at]]), uint64(ends[run_at[at] + 1])):
                other = new_indices[uint64(end)] = uint64(columns[t])
                end += tally[other] == 0
                tally[other] += weight_at[at] * shared[t]
        joins = False
        for t in range(uint64(size), uint64(end)):
            other = uint64(new_indices[t])
            new_indices[uint64(size)], new_data[uint64(size)] = other, tally[other]
            size += tally[other] > floor * sizes[other]
            joins |= (2 * tally[other] > sizes[group] * sizes[other]) & (other != uint64(group))
            tally[other] = 0
        size = new_indptr[group + 1] = size if joins else new_indptr[group]


@helper
def _assortativity(
    indptr: Array, indices: Array, data: Array, parts: Array, wholes: Array, volumes: Array, totals: Array,
    expected: Array, out: Array,
) -> None:  # fmt: skip
    for group in range(uint64(len(parts))):
        part, whole, inside, volume = parts[group], wholes[group], np.float32(0), np.float32(0)
        for e in range(uint64(indptr[group]), uint64(indptr[group + uint64(1)])):
            inside += data[e] * np.float32(parts[uint64(indices[e])] == part)
            volume += data[e] * np.float32(wholes[uint64(indices[e])] == whole)
        expected[whole] += volume * (2 * volumes[part] + volume)  # which sums to the squares of the parts' volumes
        volumes[part] += volume
        totals[whole] += volume
        out[whole] += inside
    for whole in range(len(out)):
        total = max(totals[whole], 1e-150)
        chance = expected[whole] / total**2
        out[whole] = (out[whole] / total - chance) / max(1 - chance, 1e-9)


@loop("i8[] i4[] f4[] i4[] i8[] i4[] f4[] f8[] i4[] i4[] i8[,]! f8[,]! f8[,]! f8[,]!")
def splits(
    bounds: Array, indices: Array, counts: Array, rows: Array, starts: Array, others: Array, weights: Array,
    sizes: Array, parts: Array, wholes: Array, tallies: Array, scratch: Array, figures: Array, best: Array,
) -> None:  # fmt: skip
    """From `Entries` and a graph. `best` starts as -1, and all else as zeros."""
    _assortativity(starts, others, weights, parts, wholes, scratch[0], scratch[1], scratch[2], figures[2])
    nodes, own, part_sizes = figures[0], scratch[3], scratch[4]
    for group in range(len(parts)):
        part, whole, size = parts[group], wholes[group], sizes[group]
        own[whole] += size * (2 * part_sizes[part] + size - 1)
        figures[1, whole] += part_sizes[part] == 0
        part_sizes[part] += size
        nodes[whole] += size

    in_part, in_whole, both, theirs = tallies[0], tallies[1], tallies[2], tallies[3]
    for p in range(len(bounds) - 1):
        for e in range(uint64(bounds[p]), uint64(bounds[p + 1])):
            a, b = uint64(parts[uint64(indices[e])]), uint64(wholes[uint64(indices[e])])
            both[b] += _new_pairs(in_part, a, rows[e], counts[e])
            theirs[b] += _new_pairs(in_whole, b, rows[e], counts[e])
        index = best[p % len(best)]
        for b in range(uint64(len(index))):
            expected = own[b] * theirs[b] / max(nodes[b] * (nodes[b] - 1), 1)
            room = (own[b] + theirs[b]) / 2 - expected
            index[b] = max(index[b], (both[b] - expected) / room if room > 1e-9 else 1)
            both[b] = theirs[b] = 0
