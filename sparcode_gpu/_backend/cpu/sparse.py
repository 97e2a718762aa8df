"""The loops over sparse graphs on the CPU: twins of kernels/sparse.cu."""

from __future__ import annotations

import numpy as np
from numba import uint32, uint64

from ..._arrays.base import LANES, Array
from .jit import helper, loop, mix
from .lanes import AHEAD, CACHED_NODES, add_scaled, count_below, filled, load, prefetch, store

_FIRST_LINKS = 2
_ROWS_AHEAD = 4
COUNTED = 512  # up to here, a row is sorted sooner by comparing all pairs of its columns


@loop("i8 i8 i8[] i4[] f4[] f4[,] f4[,] f4 f4 f4 f4[,]!")
def spmm(
    first: int, last: int, indptr: Array, indices: Array, data: Array, X: Array, Y: Array, a: float, b: float, c: float,
    out: Array,
) -> None:  # fmt: skip
    """Rows of out = a * graph @ X + b * X + c * Y, in slabs of LANES columns, then of 4, and then of 1."""
    width, end = X.shape[1], uint64(len(indices))
    for i in range(first, last):
        start, stop = uint64(indptr[i]), uint64(indptr[i + 1])
        for left in range(0, width - LANES + 1, LANES):
            total = filled(0)
            for e in range(start, stop):
                if e + uint64(AHEAD) < end:
                    soon = indices[e + uint64(AHEAD)] * width + left
                    prefetch(X, soon)
                    prefetch(X, soon + LANES // 2)
                total = add_scaled(total, a * data[e], load(X, indices[e] * width + left))
            if b or c:
                total = add_scaled(add_scaled(total, b, load(X, i * width + left)), c, load(Y, i * width + left))
            store(out, i * width + left, total)
        for t in range(uint64(width - width % LANES), uint64(width - width % 4), uint64(4)):
            u, v, w = t + uint64(1), t + uint64(2), t + uint64(3)
            at_t = at_u = at_v = at_w = np.float32(0)
            for e in range(start, stop):
                if e + uint64(AHEAD) < end:
                    prefetch(X, indices[e + uint64(AHEAD)] * width + np.int64(t))
                j, weight = uint64(indices[e]), a * data[e]
                at_t, at_u = at_t + weight * X[j, t], at_u + weight * X[j, u]
                at_v, at_w = at_v + weight * X[j, v], at_w + weight * X[j, w]
            out[i, t], out[i, u], out[i, v], out[i, w] = at_t, at_u, at_v, at_w
            for column in range(t, t + uint64(4 if b or c else 0)):
                out[i, column] += b * X[i, column] + c * Y[i, column]
        for t in range(uint64(width - width % 4), uint64(width)):
            value = np.float32(0)
            for e in range(start, stop):
                value += data[e] * X[uint64(indices[e]), t]
            out[i, t] = a * value + b * X[i, t] + c * Y[i, t] if b or c else a * value


@helper
def fetch_row(i: int, indptr: Array, indices: Array, data: Array) -> None:
    """Ask for the first and the last entry of a row."""
    for entry in (indptr[uint64(i)], indptr[uint64(i) + uint64(1)] - 1):
        prefetch(indices, entry)
        prefetch(data, entry)


@helper
def _root(parent: Array, i: int) -> int:
    while parent[uint64(i)] != i:  # a parent is less than its child
        parent[uint64(i)] = parent[uint64(parent[uint64(i)])]
        i = parent[uint64(i)]
    return i


@loop("i8[] i4[] i4[] i4[]! i4[]!")
def components(indptr: Array, indices: Array, labels: Array, main: Array, parent: Array) -> None:
    """Union-find within each community. `parent` starts as range(n), and ends as the roots.

    A first pass follows only _FIRST_LINKS edges of each node, which joins most of a community. The second reads the
    edges of the nodes outside that `main` piece alone. `main` has a place for each label, and for -1.
    """
    n = len(parent)
    for whole in range(2):
        for i in range(n):
            own = labels[i]
            if i + _ROWS_AHEAD < n and not whole:
                for e in range(indptr[i + _ROWS_AHEAD], min(indptr[i + _ROWS_AHEAD] + _ROWS_AHEAD, len(indices))):
                    prefetch(labels, indices[e])
                    prefetch(parent, indices[e])
            if whole and _root(parent, i) == _root(parent, main[own]):
                continue
            links = 0
            for e in range(uint64(indptr[i]), uint64(indptr[i + 1])):
                if labels[uint64(indices[e])] == own:
                    a, b = _root(parent, i), _root(parent, indices[e])
                    parent[uint64(a if a > b else b)] = b if a > b else a
                    links += 1
                    if links == _FIRST_LINKS and not whole:
                        main[own] = i
                        break
        for i in range(uint64(n)):
            parent[i] = parent[uint64(parent[i])]


@loop("i8 i8 i8[] i4[] f4[] i4[]!")
def count_columns(first: int, last: int, indptr: Array, indices: Array, data: Array, counts: Array) -> None:
    """Add the entries of rows first..last that are not zero to the `counts` of their columns."""
    for e in range(uint64(indptr[first]), uint64(indptr[last])):
        counts[uint64(indices[e])] += data[e] != 0


@loop("i8 i8 i8[] i4[] f4[] u1[] i8[]! i4[]! f4[]! u1[]!")
def mirror(
    first: int, last: int, indptr: Array, indices: Array, data: Array, masks: Array, cursor: Array, new_indices: Array,
    new_data: Array, new_masks: Array,
) -> None:  # fmt: skip
    """Write the entries of rows first..last that are not zero to the rows of their columns, from `cursor` on."""
    far, near, end = uint64(2 * AHEAD), uint64(AHEAD), uint64(len(indices))
    for i in range(first, last):
        for e in range(uint64(indptr[i]), uint64(indptr[i + 1])):
            if e + far < end:
                prefetch(cursor, indices[e + far])
                place = cursor[uint64(indices[e + near])]
                prefetch(new_indices, place)
                prefetch(new_data, place)
                prefetch(new_masks, place)
            if data[e] != 0:
                at = uint64(cursor[uint64(indices[e])])
                new_indices[at], new_data[at], new_masks[at] = i, data[e], masks[e]
                cursor[uint64(indices[e])] += 1


@loop("i8 i8 i8[] i4[] f4[] u1[] i8[] i8[]! i4[]! f4[]! u1[]! i4[]!")
def merge_mirror(
    first: int, last: int, indptr: Array, indices: Array, data: Array, masks: Array, room: Array, lengths: Array,
    new_indices: Array, new_data: Array, new_masks: Array, slots: Array,
) -> int:  # fmt: skip
    """Add rows first..last to their mirror images, each of which fills the end of its `room`, and close the gaps.

    `slots` is a hash table of places in the row so far, which starts as -1. Returns where the rows end.
    """
    size = room[first]
    for i in range(first, last):
        begin, width = size, room[i + 1] - room[i]
        mask = 1023 if width < 256 else len(slots) - 1
        for t in range(width):
            e, own = indptr[i] + t, t < indptr[i + 1] - indptr[i]
            j = indices[e] if own else new_indices[room[i] + t]
            weight = data[e] if own else new_data[room[i] + t]
            bits = masks[e] if own else new_masks[room[i] + t]
            if not own and t + 1 < width and new_indices[room[i] + t + 1] == j:
                # Repeats are summed first, as they are in the other direction, which then rounds alike.
                new_data[room[i] + t + 1] += weight
                new_masks[room[i] + t + 1] |= bits
                continue
            if weight == 0:
                continue
            slot = uint64(j & mask)
            at = room[first] + slots[slot]
            while at >= begin and new_indices[uint64(at)] != j:  # half of the slots are free
                slot = uint64((slot + uint64(1)) & uint64(mask))
                at = room[first] + slots[slot]
            if at < begin:
                slots[slot] = size - room[first]
                new_indices[uint64(size)], new_data[uint64(size)], new_masks[uint64(size)] = j, weight, bits
                size += 1
            else:
                new_data[uint64(at)] += weight
                new_masks[uint64(at)] |= bits
        lengths[i] = size - begin
    return size


@loop("i8 i8 i8[] i4[] f4[] u1[] i8[]! i8[]! i4[]! f4[]! u1[]!")
def add_mirror(
    first: int, last: int, indptr: Array, indices: Array, data: Array, masks: Array, cursor: Array, lengths: Array,
    new_indices: Array, new_data: Array, new_masks: Array,
) -> int:  # fmt: skip
    """Write rows first..last from indptr[first] on, without zeros, and return where they end.

    As the rows go by, each other row's entries that mirror theirs come up in order, and `cursor` points to the next.
    """
    for j in range(uint64(len(cursor))):
        low, width = indptr[j], indptr[j + uint64(1)] - indptr[j] if first else 0
        while width > 0:  # a binary search
            half, before = width >> 1, indices[uint64(low + (width >> 1))] < first
            low, width = low + before * (half + 1), half - (before & ~width & 1)
        cursor[j] = low
    size, near, end = uint64(indptr[first]), uint64(AHEAD), uint64(len(indices))
    for i in range(first, last):
        begin = size
        for e in range(uint64(indptr[i]), uint64(indptr[i + 1])):
            if e + near + near < end:
                prefetch(cursor, indices[e + near + near])
                prefetch(data, cursor[uint64(indices[e + near])])
                prefetch(masks, cursor[uint64(indices[e + near])])
            j = indices[e]
            at = uint64(cursor[uint64(j)])
            cursor[uint64(j)] += 1
            weight = data[e] + data[at]
            new_indices[size], new_data[size] = j, weight
            new_masks[size] = masks[e] * (data[e] != 0) | masks[at] * (data[at] != 0)
            size += uint64(weight != 0)
        lengths[i] = size - begin
    return size


@loop("i8 i8 i8[] i4[] f4[] u1[] i8[] i4[] i8[] i8[]! i4[]! f4[]! u1[]!")
def among(
    first: int, last: int, indptr: Array, indices: Array, data: Array, masks: Array, nodes: Array, place: Array,
    room: Array, lengths: Array, new_indices: Array, new_data: Array, new_masks: Array,
) -> int:  # fmt: skip
    """Write the entries of nodes[first:last] that have a mask from room[first] on, and return where they end."""
    size = uint64(room[first])
    for t in range(first, last):
        begin = size
        for e in range(uint64(indptr[nodes[t]]), uint64(indptr[nodes[t] + 1])):
            j = indices[e] if len(nodes) == len(place) else place[uint64(indices[e])]
            new_indices[size], new_data[size], new_masks[size] = j, data[e], masks[e]
            size += uint64(masks[e] != 0)
        lengths[t] = size - begin
    return size


@loop("i8 i8 i8[] f4[] f4[] f4[]!")
def scaled_rows(first: int, last: int, indptr: Array, data: Array, factors: Array, out: Array) -> None:
    for i in range(first, last):
        for e in range(uint64(indptr[i]), uint64(indptr[i + 1])):
            out[e] = data[e] * factors[i]


@loop("i8 i8 i8[] i4[] i4[] u1[]!")
def same(first: int, last: int, indptr: Array, indices: Array, labels: Array, out: Array) -> None:
    for i in range(first, last):
        for e in range(uint64(indptr[i]), uint64(indptr[i + 1])):
            out[e] = labels[uint64(indices[e])] == labels[i]


@loop("i8 i8 i8[] i4[] u4[] b1 u8[] u8[]!")
def checksums(
    first: int, last: int, indptr: Array, indices: Array, bits: Array, weighted: bool, values: Array, out: Array
) -> None:
    for i in range(first, last):
        total = uint64(0)
        for e in range(uint64(indptr[i]), uint64(indptr[i + 1])):
            if e + uint64(2 * AHEAD) < uint64(len(indices)):
                prefetch(values, indices[e + uint64(2 * AHEAD)])
            total += values[uint64(indices[e])] * (uint64(bits[e]) if weighted else uint64(1))
        out[i] = total


@loop("i8 i8 i8[] i4[] f4[] i4[] i4[] i8[] i4[]! f4[]! i4[]! i4[]!")
def renumbered(
    first: int, last: int, indptr: Array, indices: Array, data: Array, order: Array, place: Array, new_indptr: Array,
    new_indices: Array, new_data: Array, columns: Array, ranks: Array,
) -> None:  # fmt: skip
    """Fill the new rows first..last. Those of over COUNTED entries are left unsorted."""
    for row in range(first, last):
        if row + 2 * _ROWS_AHEAD < last:
            prefetch(indptr, order[row + 2 * _ROWS_AHEAD])
            fetch_row(order[row + _ROWS_AHEAD], indptr, indices, data)
            next_ = order[row + 1]
            for e in range(uint64(indptr[next_]), uint64(indptr[next_ + 1] if len(place) > CACHED_NODES else 0)):
                prefetch(place, indices[e])
        old, new = uint64(indptr[order[row]]), uint64(new_indptr[row])
        size = new_indptr[row + 1] - new_indptr[row]
        if size > COUNTED:
            for t in range(uint64(size)):
                new_indices[new + t], new_data[new + t] = place[uint64(indices[old + t])], data[old + t]
            continue
        for t in range(uint64(size)):
            columns[t] = place[uint64(indices[old + t])]
        for left in range(0, size, LANES):
            counts, keys = filled(0), load(columns, left)
            for u in range(size):
                counts = count_below(columns, u, counts, keys)
            store(ranks, left, counts)
        for t in range(uint64(size)):
            new_indices[new + uint64(ranks[t])], new_data[new + uint64(ranks[t])] = columns[t], data[old + t]


@loop("i8 i8 i8[] i4[] f4[] f4[] i8 f4[]!")
def perturbed(
    first: int, last: int, indptr: Array, indices: Array, data: Array, factors: Array, key: int, out: Array
) -> None:
    for i in range(first, last):
        for e in range(uint64(indptr[i]), uint64(indptr[i + 1])):
            j = indices[e]
            draw = mix(mix(key + (i if i < j else j)) + (j if i < j else i))  # the same from both ends
            out[e] = data[e] * factors[uint64(draw & 255)]


@loop("i8 i8 u4[] u4[]!")
def scrambled(first: int, last: int, values: Array, out: Array) -> None:
    for i in range(uint64(first), uint64(last)):
        value = uint32(uint32(values[i] ^ values[i] >> uint32(16)) * uint32(0x45D9F3B5))
        value = uint32(uint32(value ^ value >> uint32(15)) * uint32(0x2C1B3C6D))
        out[i] = value ^ value >> uint32(16)


@loop("i8 i8 i8[] f4[] f8[]!")
def degrees(first: int, last: int, indptr: Array, data: Array, out: Array) -> None:
    for i in range(first, last):
        total = 0.0
        for e in range(uint64(indptr[i]), uint64(indptr[i + 1])):
            total += data[e]
        out[i] = total
