"""Modularity moves and aggregation on the CPU: twins of kernels/moves.cu.

Both add up weights by label in a hash table: `names` holds a slot's label plus 1, and `tally` its sum. Both start and
end as zeros. The table is sparsely filled and stays in the cache however many labels there are. `touched` lists the
slots in use.
"""

from __future__ import annotations

from typing import Any

import numpy as np
from numba import uint64

from ..._arrays.base import TURNS, UNITS, Array
from .jit import fetch_add, helper, loop, mix
from .lanes import CACHED_NODES, prefetch
from .sparse import fetch_row

_LEAST_SLOTS = 4096
_COPIES = 4  # of a group's sum, which take turns, so that an addition need not wait for the last
_STEPS = 1 << 24
_LOW_HALF = (1 << 32) - 1
_TRACE = np.float32(1e-37)  # marks a slot as in use
_QUEUE = 256  # nodes that are listed at a time, so that their rows can be fetched ahead


def table_for(labels: int) -> tuple[Array, ...]:
    """`names`, `tally` and `touched`, for up to that many labels at a time."""
    slots = max(_LEAST_SLOTS, 1 << (2 * int(labels)).bit_length())
    return np.zeros(slots, np.int32), np.zeros(slots, np.float32), np.empty(slots + 2 * _QUEUE, np.uint32)


@helper
def _add(names: Array, tally: Array, touched: Array, count: Any, mask: Any, label: int, weight: float) -> Any:
    """Returns the new number of slots in use. The one branch is seldom taken, and so is foreseen."""
    name = label + 1
    slot = uint64(name) & mask
    while np.int64(names[slot]) * (names[slot] - name):  # another label has it; half of the slots are free
        slot = (slot + uint64(1)) & mask
    touched[count] = slot
    count += uint64(names[slot] == 0)
    names[slot] = name
    tally[slot] += weight
    return count


@helper
def _add_directly(tally: Array, touched: Array, count: Any, label: int, weight: float) -> Any:
    """The same where each label has a slot of its own, which is in use once its sum is not 0."""
    touched[count], before = label, tally[uint64(label)]
    tally[uint64(label)] = before + weight
    return count + uint64((before == 0) & (weight > 0))


@helper
def _whose_turn(quad: int, step: int) -> int:
    return TURNS * quad + (step + mix(quad + mix(step // TURNS))) % TURNS


@helper
def _best(
    start: Any, stop: Any, i: Any, indices: Array, data: Array, labels: Array, volumes: Array, mass: int,
    counter: int, half: int, resolution: float, names: Array, tally: Array, touched: Array,
) -> tuple[Any, Any]:  # fmt: skip
    """The community of greatest gain for node i, whose entries are start..stop, and its lead. Staying wins a tie.

    With a second term, the node has a `counter` mass, and those volumes start at `half`. Otherwise both are 0.
    """
    own, count, direct = np.int64(labels[i]), uint64(1), len(volumes) <= len(tally) and not half
    if direct:
        touched[0], tally[uint64(own)] = own, _TRACE
        for e in range(start, stop):
            j = uint64(indices[e])
            count = _add_directly(tally, touched, count, labels[j], data[e] if j != i else np.float32(0))
    else:
        mask = uint64((_LEAST_SLOTS if stop - start < _LEAST_SLOTS // 2 else len(tally)) - 1)
        _add(names, tally, touched, uint64(0), mask, own, np.float32(0))
        for e in range(start, stop):
            j = uint64(indices[e])
            prefetch(volumes, labels[j])
            count = _add(names, tally, touched, count, mask, labels[j], data[e] if j != i else np.float32(0))

    # A gain goes in the high half of an integer, in which the node's degree is _STEPS, and its label in the low half.
    size = mass + abs(counter)
    scale, price = np.float32(_STEPS * UNITS / (size + 1)), np.float32(resolution * (_STEPS / UNITS))
    reward = np.float32(0)
    if half:
        price, reward = price * np.float32(mass / (size + 1)), price * np.float32(counter / (size + 1))
    least, most = np.float32(-100 * _STEPS), np.float32(100 * _STEPS)
    home = uint64(touched[0])
    gain = tally[home] * scale - price * np.float32(volumes[uint64(own)] - mass)
    gain += reward * np.float32(volumes[uint64(half + own)] - counter)
    best: Any = np.int64(min(max(gain, least), most)) << 32 | _LOW_HALF
    names[home], tally[home] = 0, 0
    second: Any = 0
    for t in range(uint64(1), count if direct else uint64(1)):
        slot = uint64(touched[t])
        gain = max(tally[slot] * scale - price * np.float32(volumes[slot]), least)
        key, tally[slot] = np.int64(gain) << 32 | _LOW_HALF - 1 - np.int64(slot), 0
        second, best = max(second, min(key, best)), max(best, key)
    for t in range(uint64(1), uint64(1) if direct else count):
        slot = uint64(touched[t])
        name, weight = names[slot], tally[slot]
        names[slot], tally[slot] = 0, 0
        gain = weight * scale - price * np.float32(volumes[uint64(name - 1)])
        gain = min(max(gain + reward * np.float32(volumes[uint64(half + name - 1)]), least), most)
        key = np.int64(gain if weight > 0 else least) << 32 | _LOW_HALF - name
        second, best = max(second, min(key, best)), max(best, key)
    name = _LOW_HALF - (best & _LOW_HALF)
    return name - 1 if name else own, max((best >> 32) - (second >> 32), 0) * (size // _STEPS)


@helper
def _loss(weight: float, theirs: int, old: int, new: int) -> Any:
    """The most that a neighbour's lead can shrink when a node moves from `old` to `new`."""
    return (np.int64(abs(weight) * np.float32(UNITS)) + 1) * ((theirs != new) + (theirs == old) if weight >= 0 else 2)


@loop("i8 i8 i8 i8[] i4[] f4[] i4[,]! i4[,]! i8[,]! i8[,]! i8[] f4[] i4[]! f4[]! u4[]! u4[]!")
def choose(
    first: int, last: int, step: int, indptr: Array, indices: Array, data: Array, all_labels: Array, wanted: Array,
    leads: Array, volumes: Array, mass: Array, resolutions: Array, names: Array, tally: Array, touched: Array,
    movers: Array,
) -> int:  # fmt: skip
    """Fill in `wanted` for the quads of nodes first..last. Lists the places of those that move, and counts them."""
    n, count = all_labels.shape[1], 0
    half = volumes.shape[1] // 2 if len(mass) > n else 0
    queue, turn = touched[len(touched) - _QUEUE :], touched[len(touched) - 2 * _QUEUE :]
    for top in range(first, last, _QUEUE):
        quads = min(_QUEUE, last - top)
        for t in range(uint64(quads)):
            turn[t] = _whose_turn(top + np.int64(t), step)
        quads -= turn[quads - 1] >= n
        for p in range(len(all_labels)):
            labels, own_volumes, size = all_labels[p], volumes[p], uint64(0)
            for t in range(uint64(quads)):
                queue[size] = turn[t]
                size += uint64(leads[p, turn[t]] < 0)
            for t in range(size):
                if t + uint64(4) < size:
                    fetch_row(queue[t + uint64(4)], indptr, indices, data)
                    next_ = queue[t + uint64(1)]
                    for e in range(uint64(indptr[next_]), uint64(indptr[next_ + uint64(1)] if n > CACHED_NODES else 0)):
                        prefetch(labels, indices[e])
                i = uint64(queue[t])
                start, stop = uint64(indptr[i]), uint64(indptr[i + uint64(1)])
                masses = mass[i], mass[uint64(n) + i] if half else 0, half
                choice, leads[p, i] = _best(
                    start, stop, i, indices, data, labels, own_volumes, *masses, resolutions[p], names, tally, touched
                )
                wanted[p, i] = choice
                movers[uint64(count)] = p * n + np.int64(i)
                count += choice != labels[i]
    return count


@loop("u4[] b1 b1 i8[] i4[] f4[] i4[,]! i4[,] i8[,]! i8[,]! i8[]")
def commit(
    movers: Array, alone: bool, tells: bool, indptr: Array, indices: Array, data: Array, labels: Array, wanted: Array,
    leads: Array, volumes: Array, mass: Array,
) -> None:  # fmt: skip
    """Carry out the choices of some movers. Unless this thread is `alone`, others are doing so for the rest.

    Their neighbours' leads shrink if it `tells` them.
    """
    n, groups = np.uint32(labels.shape[1]), volumes.shape[1]
    for t in range(len(movers)):
        p, i = uint64(movers[t] // n), uint64(movers[t] % n)
        if tells and t + 3 < len(movers):
            soon, next_ = movers[t + 3] % n, movers[t + 1] % n
            prefetch(indices, indptr[soon])
            prefetch(data, indptr[soon])
            for e in range(uint64(indptr[next_]), uint64(indptr[next_ + uint64(1)] if n > CACHED_NODES else 0)):
                prefetch(leads, movers[t + 1] - next_ + np.uint32(indices[e]))
                prefetch(wanted, movers[t + 1] - next_ + np.uint32(indices[e]))
        old, new = labels[p, i], wanted[p, i]
        fetch_add(volumes, np.int64(p) * groups + old, -mass[i])
        fetch_add(volumes, np.int64(p) * groups + new, mass[i])
        if len(mass) > n:
            fetch_add(volumes, np.int64(p) * groups + groups // 2 + old, -mass[n + i])
            fetch_add(volumes, np.int64(p) * groups + groups // 2 + new, mass[n + i])
        labels[p, i] = new
        for e in range(uint64(indptr[i]), uint64(indptr[i + uint64(1)] if tells else 0)):
            j = uint64(indices[e])
            if alone:
                leads[p, j] -= _loss(data[e], wanted[p, j], old, new)
            elif leads[p, j] >= 0:  # once it is negative, its value no longer matters
                fetch_add(leads, p * n + j, -_loss(data[e], wanted[p, j], old, new))


@loop("i8 i8[] i4[] f4[] i4[]! i4[]! i8[]! i8[]! i8[] f4 i4[]! f4[]! u4[]! u4[]! u4[]!")
def play_alone(
    steps: int, indptr: Array, indices: Array, data: Array, labels: Array, wanted: Array, leads: Array, volumes: Array,
    mass: Array, resolution: float, names: Array, tally: Array, touched: Array, waiting: Array, due: Array,
) -> None:  # fmt: skip
    """`choose` and `commit` for so many turns of one partition, with the same result.

    The nodes without a lead are soon few, and are kept in a list. Both lists have a place more than there are nodes.
    """
    size, n = uint64(0), uint64(len(labels))
    half = len(volumes) // 2 if len(mass) > len(labels) else 0
    for i in range(n):
        waiting[size] = i
        size += uint64(leads[i] < 0)
    for step in range(steps):
        listed, size, count, movers = size, uint64(0), uint64(0), uint64(0)
        for t in range(listed):
            node = waiting[size] = due[count] = waiting[t]
            now = _whose_turn(np.int64(node) // TURNS, step) == node
            size, count = size + uint64(not now), count + uint64(now)
        for t in range(count):
            if t + uint64(4) < count:
                fetch_row(due[t + uint64(4)], indptr, indices, data)
            i = due[movers] = uint64(due[t])
            start, stop = uint64(indptr[i]), uint64(indptr[i + uint64(1)])
            masses = mass[i], mass[n + i] if half else 0, half
            wanted[i], leads[i] = _best(
                start, stop, i, indices, data, labels, volumes, *masses, resolution, names, tally, touched
            )
            movers += uint64(wanted[i] != labels[i])
        for t in range(movers):
            i = uint64(due[t])
            old, labels[i] = labels[i], wanted[i]
            volumes[uint64(old)] -= mass[i]
            volumes[uint64(wanted[i])] += mass[i]
            if half:
                volumes[uint64(half + old)] -= mass[n + i]
                volumes[uint64(half + wanted[i])] += mass[n + i]
            for e in range(uint64(indptr[i]), uint64(indptr[i + uint64(1)])):
                j = waiting[size] = uint64(indices[e])
                before = leads[j]
                leads[j] -= _loss(data[e], wanted[j], old, wanted[i])
                size += uint64((before >= 0) & (leads[j] < 0))


@loop("i8[] i4[] f4[] i8[] i4[]! i8 f4 i8 i8[]! i8[]! i4[]! f4[]! u4[]!")
def move_in_order(
    indptr: Array, indices: Array, data: Array, mass: Array, labels: Array, half: int, resolution: float, rounds: int,
    volumes: Array, leads: Array, names: Array, tally: Array, touched: Array,
) -> int:  # fmt: skip
    """Move the nodes of a small graph one at a time, and return the number of moves.

    Second masses and volumes start at `half`, unless that is 0.
    """
    n, moves = uint64(len(labels)), 0
    for i in range(n):
        volumes[i], volumes[uint64(half) + i], leads[i] = 0, 0, -1
    for i in range(n):
        volumes[uint64(labels[i])] += mass[i]
        volumes[uint64(half + labels[i])] += mass[uint64(half) + i] if half else 0
    for _ in range(rounds):
        for i in range(n):
            if leads[i] >= 0:
                continue
            start, stop, old = uint64(indptr[i]), uint64(indptr[i + uint64(1)]), labels[i]
            counter = mass[uint64(half) + i] if half else 0
            new, leads[i] = _best(
                start,
                stop,
                i,
                indices,
                data,
                labels,
                volumes,
                mass[i],
                counter,
                half,
                resolution,
                names,
                tally,
                touched,
            )
            if new != old:
                volumes[uint64(old)] -= mass[i]
                volumes[uint64(new)] += mass[i]
                volumes[uint64(half + old)] -= counter
                volumes[uint64(half + new)] += counter
                labels[i] = new
                moves += 1
                for e in range(start, stop):
                    leads[uint64(indices[e])] -= _loss(data[e], labels[uint64(indices[e])], old, new)
    return moves


@loop("i8 i8 i8[] i4[] f4[] i4[] f4[,,]!")
def between(first: int, last: int, indptr: Array, indices: Array, data: Array, labels: Array, sums: Array) -> None:
    """Add the entries of rows first..last to (groups, groups, 2) `sums`, whose two copies take turns."""
    for i in range(first, last):
        row = sums[uint64(labels[i])]
        if len(labels) > CACHED_NODES and i + 2 < last:
            for e in range(uint64(indptr[i + 2]), uint64(indptr[i + 3])):
                prefetch(labels, indices[e])
        for e in range(uint64(indptr[i]), uint64(indptr[i + 1])):
            row[uint64(labels[uint64(indices[e])]), e & uint64(1)] += data[e]


@loop("i8[] i4[] i8[]! i8[]! i4[]!")
def members_by_group(indptr: Array, labels: Array, bounds: Array, room: Array, members: Array) -> int:
    """Sort the nodes by label. `bounds` and `room` have a place for each group and one more.

    Group g ends up as members[bounds[g]:bounds[g + 1]], and its row of the quotient fits in room[g]..room[g + 1].
    Returns the greatest room.
    """
    groups, widest = len(bounds) - 1, 0
    for group in range(groups + 1):
        bounds[group] = room[group] = 0
    for i in range(len(labels)):
        bounds[uint64(labels[i])] += 1
        room[uint64(labels[i] + 1)] += indptr[i + 1] - indptr[i]
    for group in range(groups):
        width = min(room[group + 1], groups) + 1
        widest = max(widest, width)
        room[group + 1] = room[group] + width
        bounds[group + 1] += bounds[group]
    for i in range(len(labels) - 1, -1, -1):
        bounds[uint64(labels[i])] -= 1
        members[uint64(bounds[uint64(labels[i])])] = i
    return widest


@loop("i8 i8 i8[] i4[] f4[] i4[] i8[] i8[] i4[] i8[]! i4[]! f4[]! i4[]! f4[]! u4[]!")
def aggregate(
    first: int, last: int, indptr: Array, indices: Array, data: Array, labels: Array, bounds: Array, room: Array,
    members: Array, lengths: Array, new_indices: Array, new_data: Array, names: Array, tally: Array, touched: Array,
) -> int:  # fmt: skip
    """Write rows first..last of the quotient, without gaps, from room[first] on. Returns where they end."""
    n, groups, size = len(labels), len(bounds) - 1, uint64(room[first])
    copies = uint64(_COPIES if _COPIES * groups <= _LEAST_SLOTS else 1)
    for group in range(first, last):
        width, count, begin = room[group + 1] - room[group], uint64(0), size
        mask = uint64((_LEAST_SLOTS if width < _LEAST_SLOTS // 2 else len(tally)) - 1)
        for t in range(bounds[group], bounds[group + 1]):
            if t + 8 < n:
                prefetch(indptr, members[t + 8])
                fetch_row(members[t + 4], indptr, indices, data)
                if n > CACHED_NODES:
                    for ahead in range(indptr[members[t + 1]], indptr[members[t + 1] + 1]):
                        prefetch(labels, indices[ahead])
            start, stop = uint64(indptr[members[t]]), uint64(indptr[members[t] + 1])
            if width > groups:  # as many entries as groups repay a slot for each, with no hashing
                for e in range(start, stop):
                    tally[uint64(labels[uint64(indices[e])]) * copies + (e & copies - uint64(1))] += data[e]
            else:
                for e in range(start, stop):
                    count = _add(names, tally, touched, count, mask, labels[uint64(indices[e])], data[e])
        for other in range(uint64(groups if width > groups else 0)):
            total, slot = tally[other * copies], other * copies
            if copies > 1:
                total += tally[slot + uint64(1)] + tally[slot + uint64(2)] + tally[slot + uint64(3)]
            new_indices[size], new_data[size] = other, total
            size += uint64(total != 0)
        for used in range(uint64(groups if width > groups else 0) * copies):
            tally[used] = 0
        for k in range(count):
            slot = uint64(touched[k])
            new_indices[size], new_data[size] = names[slot] - 1, tally[slot]
            size += uint64(tally[slot] != 0)
            names[slot], tally[slot] = 0, 0
        lengths[group] = size - begin
    return size
