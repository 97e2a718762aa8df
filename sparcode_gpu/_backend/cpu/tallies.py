"""Sums and counts by community on the CPU: twins of kernels/tallies.cu."""

from __future__ import annotations

from typing import Any

import numpy as np
from numba import uint64

from ..._arrays.base import LANES, UNITS, Array
from .jit import helper, loop
from .lanes import AHEAD, add_where_equal, filled, filled_half, load_like, prefetch, store


@loop("i8 i8 i4[] i4[] i4[]!")
def renamed(first: int, last: int, names: Array, labels: Array, out: Array) -> None:
    for i in range(uint64(first), uint64(last)):
        out[i] = names[uint64(labels[i])]


@loop("i8 i8 i4[,] i8[] i8[,]!")
def group_sums(first: int, last: int, labels: Array, values: Array, out: Array) -> None:
    for p in range(uint64(first), uint64(last)):
        for i in range(uint64(len(values))):
            if labels[p, i] >= 0:
                out[p, uint64(labels[p, i])] += values[i]


@loop("i8 i8 i8[] i4[] f4[] i4[] f8[]!")
def inside(first: int, last: int, indptr: Array, indices: Array, data: Array, labels: Array, out: Array) -> None:
    for i in range(first, last):
        total = 0.0
        for e in range(uint64(indptr[i]), uint64(indptr[i + 1])):
            total += data[e] * (labels[uint64(indices[e])] == labels[i])
        out[i] = total * (labels[i] >= 0)


@helper
def _added(total: Any, i: int, indptr: Array, indices: Array, data: Array, by_node: Array, loops: bool) -> Any:
    width, early = by_node.shape[1], uint64(max(len(indices) - 2 * AHEAD, 0))
    own, last = load_like(by_node, i * width, total), LANES - 1 if width > LANES // 2 else LANES // 2 - 1
    for e in range(uint64(indptr[i]), uint64(indptr[i + 1])):
        soon = indices[e + uint64(2 * AHEAD) if e < early else e] * width
        prefetch(by_node, soon)
        prefetch(by_node, soon + last)
        theirs = load_like(by_node, indices[e] * width, total)
        total = add_where_equal(total, data[e] if loops or indices[e] != i else 0, own, theirs)
    return total


@helper
def _own_weights(i: int, indptr: Array, indices: Array, data: Array, by_node: Array, loops: bool, sums: Array) -> None:
    """Node i's weight to its own community, in up to LANES partitions, whose labels lie side by side in `by_node`.

    An edge is tested against all of them in a few vector instructions. Lanes beyond the last hold nothing of use.
    """
    if by_node.shape[1] > LANES // 2:
        store(sums, 0, _added(filled(0), i, indptr, indices, data, by_node, loops))
    else:  # which reads fewer cache lines
        store(sums, 0, _added(filled_half(0), i, indptr, indices, data, by_node, loops))


@loop("i8 i8 i8[] i4[] f4[] i8[] i4[,] i8[] f4[]! i8[,]!")
def community_weights(
    first: int, last: int, indptr: Array, indices: Array, data: Array, mass: Array, by_node: Array, offsets: Array,
    sums: Array, out: Array,
) -> None:  # fmt: skip
    for i in range(first, last):
        _own_weights(i, indptr, indices, data, by_node, True, sums)
        for p in range(uint64(by_node.shape[1])):
            community = uint64(offsets[p] + by_node[i, p])
            out[community, 0] += np.int64(sums[p] * np.float32(UNITS))
            out[community, 1] += mass[i]


@loop("i8 i8 i8[] i4[] f4[] i8[] i4[,] f4[,] f4[]! i8[,]!")
def first_leads(
    first: int, last: int, indptr: Array, indices: Array, data: Array, mass: Array, by_node: Array, costs: Array,
    sums: Array, out: Array,
) -> None:  # fmt: skip
    """No other community can gain more than a node's weight outside its own. `costs` are resolutions times volumes."""
    for i in range(first, last):
        _own_weights(i, indptr, indices, data, by_node, False, sums)
        degree = np.float32(mass[i])
        for p in range(uint64(by_node.shape[1])):
            lead = np.float32(2 * UNITS) * sums[p] - degree * (np.float32(1) + costs[p, uint64(by_node[i, p])])
            out[p, i] = np.int64(lead)


@loop("i4[] i4[] i8 i8 i8 b1 i4[]! i4[,]!")
def crosstab(
    left: Array, right: Array, left_offset: int, right_offset: int, width: int, hashed: bool, slots: Array, out: Array
) -> int:
    """Fill columns of `out`, and return their number. `slots` starts as zeros, and holds each cell's column plus 1."""
    cells, mask = 0, len(slots) - 1
    for i in range(uint64(len(left))):
        a, b = left[i] + left_offset, right[i] + right_offset
        slot = (a * 0x2C1B3C6D + b * 0x297A2D39) >> 12 & mask if hashed else left[i] * width + right[i]
        at = slots[uint64(slot)]
        while hashed and at and (out[0, at - 1] != a or out[1, at - 1] != b):  # half of the slots are free
            slot = (slot + 1) & mask
            at = slots[uint64(slot)]
        if not at:
            out[0, cells], out[1, cells], out[2, cells] = a, b, 0
            cells += 1
            slots[uint64(slot)] = at = cells
        out[2, uint64(at - 1)] += 1
    return cells


@helper
def _slot(keys: Array, row: Any, label: int) -> Any:
    """Of a table's entry, or else a free one. The low half of a key is the label plus 1, so no key is 0."""
    key, mask = np.int64(row) << 32 | label + 1, uint64(len(keys) - 1)
    slot = (uint64(key) * uint64(0x9E3779B97F4A7C15) >> uint64(32)) & mask
    while min(keys[slot], keys[slot] ^ key):  # another entry has it; most slots are free
        slot = (slot + uint64(1)) & mask
    return slot, key


@loop("i8[] i4[] f4[] i4[] i8[]! f4[]! f4[,]!")
def lookups(
    indptr: Array, indices: Array, data: Array, favourites: Array, keys: Array, values: Array, favours: Array
) -> None:
    """A row of `favours` gets the table's entry for the favourite, and the greatest of the others. Those go in a hash
    table. All start as zeros."""
    for row in range(len(indptr) - 1):
        for e in range(indptr[row], indptr[row + 1]):
            other = np.int64(indices[e] != favourites[row])
            favours[row, other] = max(favours[row, other], data[e])
            if other:
                slot, key = _slot(keys, row, indices[e])
                keys[slot], values[slot] = key, data[e]


@helper
def _support(
    rows: Array, label: int, favourites: Array, keys: Array, values: Array, favours: Array, others: Array
) -> tuple[Any, Any, Any]:
    """A label's support in some rows, a bound on any other label's, and how many of the rows favour `others`."""
    total, bound, count = np.float32(0), np.float32(0), uint64(0)
    for p in range(uint64(len(rows))):
        row = others[count] = uint64(rows[p])
        total += favours[row, 0] * np.float32(favourites[row] == label)
        bound += favours[row, 1]
        count += uint64(favourites[row] != label)
    for t in range(count):
        total += values[_slot(keys, others[t], label)[0]]
        bound += max(favours[uint64(others[t]), 0] - favours[uint64(others[t]), 1], np.float32(0))
    return total, bound, count


@loop("i8 i8 i4[,] i8[] i4[] i8[] f4[] f4[,] f4[] i4[] i4[]! f4[]! i8[,]! f4[]!")
def poll(
    first: int, last: int, voters: Array, offsets: Array, favourites: Array, keys: Array, values: Array, favours: Array,
    claims: Array, labels: Array, choices: Array, supports: Array, scratch: Array, tally: Array,
) -> None:  # fmt: skip
    """`scratch` has two rows with a place for each voter. `tally` has one for each label, and starts as zeros."""
    rows, others = scratch[0], scratch[1]
    for i in range(first, last):
        for p in range(uint64(len(voters))):
            rows[p] = offsets[p] + voters[p, i]
        choices[i] = challenger = labels[i]
        supports[i], bound, count = _support(rows, challenger, favourites, keys, values, favours, others)
        if bound < np.float32(0.999) * supports[i]:  # which leaves room for rounding
            continue
        greatest = np.float32(0)
        for t in range(count):
            other = favourites[uint64(others[t])]
            total = tally[uint64(other)] = tally[uint64(other)] + claims[uint64(others[t])]
            challenger, greatest = other if total > greatest else challenger, max(total, greatest)
        for t in range(count):
            tally[uint64(favourites[uint64(others[t])])] = 0
        if greatest and _support(rows, challenger, favourites, keys, values, favours, others)[0] > supports[i]:
            choices[i] = challenger
