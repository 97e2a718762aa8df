"""The CPU backend's work on partitions, and the host's work on small graphs whatever the device."""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import reduce
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from ..._arrays import graphs
from ..._arrays.base import LANES, TURNS, UNITS, Array, Backend, Graph, Moves, Partitions
from . import moves, small, tables, tallies, threads
from .lanes import CACHED_NODES
from .rows import aligned

_CACHED_LABELS = 1 << 18  # of all partitions that move together
_MANY_PARTITIONS, _MOST_LEADS = 6, 1 << 24
_MANY_MOVERS = 8  # one in so many
_FEW_GROUPS, _ENTRIES_A_PAIR, _BAND_ENTRIES = 512, 16, 1 << 16  # for a quotient by a dense matrix
_TILE = 4096  # nodes that are transposed at a time


class Entries(NamedTuple):
    """A table as a flat list."""

    bounds: Array  # of each partition's entries
    groups: Array
    counts: Array
    rows: Array
    pairs: Array  # ordered pairs within its row, whose first node is the entry's


def visits(graph: Graph) -> int:
    """The work of a pass that gathers for each entry. A row's end is mispredicted, and costs as several entries do."""
    return 2 * len(graph.indices) + 16 * graph.n


def packed(rows: Callable[[int, int], int], room: Array, work: float, arrays: list[Array]) -> list[Array]:
    """Fill `arrays` by rows of unknown length, and cut them to size in place.

    `rows(first, last)` writes those from room[first] on, and returns where they end.
    """
    ends: dict[int, int] = {}
    threads.spread(lambda first, last: ends.update({first: rows(first, last)}), 0, len(room) - 1, work)

    def close_gaps(array: Array) -> Array:
        size = 0
        for first, end in sorted(ends.items()):
            if size < room[first]:
                array[size : size + end - room[first]] = array[room[first] : end]
            size += end - room[first]
        array.resize(size, refcheck=False)  # no view of it is left
        return array

    return threads.each(close_gaps, arrays, room[-1] * (len(ends) > 1))


def _widest(graph: Graph, state: Moves) -> int:
    """The most communities that a node can have to choose from."""
    return int(min(np.diff(graph.indptr).max(), state.groups)) + 1


def _by_node(labels: Array) -> Array:
    """The transpose, with room behind it for a whole vector to be read from any row."""
    out = np.empty(labels.size + LANES, np.int32)[: labels.size].reshape(labels.shape[::-1])

    def rows(first: int, last: int) -> None:
        for top in range(first, last, _TILE):
            out[top : min(top + _TILE, last)] = labels[:, top : min(top + _TILE, last)].T

    threads.spread(rows, 0, len(out), 3 * out.size)
    return out


class PartitionLoops(Backend):
    def _dense_quotient(self, graph: Graph, labels: Array, groups: int) -> Graph:
        """For a few groups, the rows are read in their order, in bands that do not depend on the number of threads."""
        bands = min(len(graph.data) // max(_BAND_ENTRIES, _ENTRIES_A_PAIR * groups * groups // 2) // 2 * 2, 32) or 1
        bounds = np.r_[0, graph.indptr.searchsorted(np.arange(1, bands) * len(graph.data) // bands), graph.n]

        def band(rows: tuple[int, int]) -> Array:
            sums = np.zeros((groups, groups, 2), np.float32)
            moves.between(*rows, *graph, labels, sums)
            return sums[:, :, 0] + sums[:, :, 1]

        return graphs.from_dense(self, reduce(np.add, threads.each(band, [*pairwise(bounds.tolist())], visits(graph))))

    def quotient(self, graph: Graph, labels: Array, groups: int) -> Graph:
        if max(_ENTRIES_A_PAIR * groups * groups, _BAND_ENTRIES) <= len(graph.data) and groups <= _FEW_GROUPS:
            return self._dense_quotient(graph, labels, groups)
        bounds, room, indptr = np.zeros((3, groups + 1), np.int64)
        members = np.empty(graph.n, np.int32)
        widest = moves.members_by_group(graph.indptr, labels, bounds, room, members)
        out = [np.empty(room[-1], np.int32), np.empty(room[-1], np.float32)]

        def rows(first: int, last: int) -> int:
            table = moves.table_for(widest)
            return moves.aggregate(first, last, *graph, labels, bounds, room, members, indptr[1:], *out, *table)

        indices, data = packed(rows, room, 6 * len(graph.data), out)
        return Graph(indptr.cumsum(), indices, data)

    def group_sums(self, labels: Array, values: Array, groups: int) -> Array:
        out = np.zeros((len(labels), groups), np.int64)
        threads.spread(tallies.group_sums, 0, len(labels), 3 * labels.size, np.ascontiguousarray(labels), values, out)
        return out

    def inside(self, graph: Graph, labels: Array) -> Array:
        out = np.empty(graph.n)
        threads.spread(tallies.inside, 0, graph.n, visits(graph), *graph, labels, out)
        return out

    def community_weights(self, graph: Graph, mass: Array, partitions: Partitions) -> Array:
        parts = []

        def rows(first: int, last: int, by_node: Array, offsets: Any) -> None:
            out = np.zeros((partitions.offsets[-1], 2), np.int64)
            tallies.community_weights(first, last, *graph, mass, by_node, offsets, aligned(1, LANES)[0], out)
            parts.append(out)

        for top in range(0, len(partitions.labels), LANES):
            by_node = _by_node(partitions.labels[top : top + LANES])
            threads.spread(rows, 0, graph.n, 4 * visits(graph), by_node, partitions.offsets[top:])
        return reduce(np.add, parts).T

    def first_leads(self, graph: Graph, mass: Array, labels: Array, groups: int, resolutions: Any) -> Array | None:
        """With many partitions, one pass for all of them spares most nodes their first choice."""
        if len(labels) < _MANY_PARTITIONS or labels.size > _MOST_LEADS or len(mass) > graph.n:
            return None
        out = np.empty(labels.shape, np.int64)
        costs = (self.group_sums(labels, mass, groups) / UNITS * resolutions[:, None]).astype(np.float32)

        def rows(first: int, last: int, by_node: Array, top: int) -> None:
            tallies.first_leads(first, last, *graph, mass, by_node, costs[top:], aligned(1, LANES)[0], out[top:])

        for top in range(0, len(labels), LANES):
            threads.spread(rows, 0, graph.n, 4 * visits(graph), _by_node(labels[top : top + LANES]), top)
        return out

    def crosstab(self, left: Partitions, right: Partitions, pairs: Any) -> Array:
        n = left.labels.shape[1]
        heights, widths = np.diff(left.offsets).tolist(), np.diff(right.offsets).tolist()

        def table(pair: list[int]) -> Array:
            a, b = pair
            cells = heights[a] * widths[b]
            hashed = cells > 8 * n
            slots = np.zeros(1 << (2 * n).bit_length() if hashed else cells, np.int32)
            out = np.empty((3, min(cells, n)), np.int32)
            sides = left.labels[a], right.labels[b], left.offsets[a], right.offsets[b]
            return out[:, : tallies.crosstab(*sides, widths[b], hashed, slots, out)]

        return np.concatenate(threads.each(table, pairs.tolist(), 4 * len(pairs) * (n - 5000)), axis=1)

    def poll(
        self, voters: Partitions, table: Graph, favourites: Array, claims: Array, labels: Array
    ) -> tuple[Array, Array]:
        out = np.empty_like(labels), np.empty(len(labels), np.float32)
        width = max(labels.max(initial=0), favourites.max(initial=0)) + 1
        size = 1 << (2 * len(table.data)).bit_length()
        lookups = favourites, np.zeros(size, np.int64), np.zeros(size, np.float32), np.zeros((table.n, 2), np.float32)
        tallies.lookups(*table, *lookups)

        def nodes(first: int, last: int) -> None:
            scratch = aligned(2, len(voters.labels), np.int64), np.zeros(width, np.float32)
            tallies.poll(first, last, *voters, *lookups, claims, labels, *out, *scratch)

        threads.spread(nodes, 0, len(labels), 10 * voters.labels.size)
        return out

    def partitions_at_once(self, graph: Graph, partitions: int, groups: int) -> int:
        if groups == graph.n:  # see `turns`, whose result must not depend on the number of threads
            return 1
        return max(1, min(math.ceil(partitions / threads.count()), _CACHED_LABELS // graph.n))

    def play(self, graph: Graph, state: Moves, rounds: int) -> None:
        """Where no other thread would help, one call plays all turns. While single nodes join, all have to choose."""
        groups, helped = state.groups, len(state.labels) == 1 and threads.worth_sharing(visits(graph))
        if helped or groups == graph.n or graph.n > CACHED_NODES:
            return super().play(graph, state, rounds)
        scratch = *moves.table_for(_widest(graph, state)), *np.empty((2, graph.n + 1), np.uint32)
        for *own, resolution in zip(*state[:4], state.resolutions, strict=True):
            moves.play_alone(rounds * TURNS, *graph, *own, state.mass, resolution, *scratch)

    def turns(self, graph: Graph, state: Moves, first: int = 0) -> Callable[[], None]:
        quads, work = math.ceil(graph.n / TURNS), len(state.labels) * visits(graph)
        widest = _widest(graph, state)
        spare: list[tuple[Array, ...]] = []
        movers: list[Array] = []
        step = first - 1
        quiet = 0  # turns since the last move: after a whole round of them, every node has a lead

        def choose(first: int, last: int, step: int) -> None:
            try:
                table = spare.pop()
            except IndexError:
                table = moves.table_for(widest)
            places = np.empty(len(state.labels) * (last - first) + 1, np.uint32)
            movers.append(places[: moves.choose(first, last, step, *graph, *state, *table, places)])
            spare.append(table)

        def turn() -> None:
            nonlocal quiet, step
            quiet, step = quiet + 1, step + 1
            if quiet > TURNS + step % TURNS:
                return
            movers.clear()
            threads.spread(choose, 0, quads, work, step)
            count = sum(map(len, movers))
            quiet *= not count
            # While many single nodes join, next to no lead lasts, and it is cheaper to drop all than to keep them.
            tells = state.groups != graph.n or _MANY_MOVERS * count < quads
            moved = count * (16 + 4 * tells * len(graph.data) / graph.n)
            alone = len(movers) == 1 or not threads.worth_sharing(moved)
            threads.each(lambda own: moves.commit(own, alone, tells, *graph, *state[:5]), movers, moved * (not alone))
            if not tells:
                state.leads[:] = -1

        return turn

    def renamed(self, names: Array, labels: Array, out: Array = None) -> Array:
        out, names = np.empty(len(labels), np.int32) if out is None else out, np.ascontiguousarray(names)
        threads.spread(tallies.renamed, 0, len(out), len(out) / 2, names, labels, out)
        return out

    # The rest is work on graphs of groups, which are small.

    def descend(self, graph: Graph, mass: Array, resolutions: Any, rounds: int, refine: bool) -> Array:
        """(resolutions, n) gapless labels from multilevel moves, each row starting from the one before.

        Communities merge while that gains. To `refine`, the graph's own nodes then move, and the two take turns.
        """
        n, entries = graph.n, len(graph.data)
        levels = [np.zeros((3, n + 1), np.int64), *(np.empty((3, entries + 1), part.dtype) for part in graph[1:])]
        levels.append(np.empty((3, len(mass)), np.int64))
        for level, given in zip(levels, (*graph, mass), strict=True):
            level[0, : len(given)] = given
        scratch = np.empty((3, n), np.int32), np.empty((2, len(mass) + 1), np.int64), *moves.table_for(n)
        out = np.empty((len(resolutions), n), np.int32)
        small.descend(np.asarray(resolutions, np.float32), rounds, refine, *levels, *scratch, out)
        return out

    # A table is a graph from the communities of several partitions to groups, which counts the nodes that they share.

    def collapsed(self, table: Graph, names: Array) -> Graph:
        """The table of the groups that have the same name."""
        room = table.indptr[-1] - table.indptr[0] + 1
        out = Graph(np.empty_like(table.indptr), np.empty(room, np.int32), np.empty(room, np.float32))
        tables.collapse(*table, names, np.zeros(names.max() + 1, np.float32), *out)
        return Graph(out.indptr, out.indices[: out.indptr[-1]], out.data[: out.indptr[-1]])

    def listed(self, table: Graph, offsets: Any) -> Entries:
        """A partition is the rows between two `offsets`."""
        rows = self.rows(table)
        pairs = table.data * (np.bincount(rows, table.data) - 1).take(rows)
        return Entries(table.indptr[offsets], *table[1:], rows, pairs.astype(np.int64))

    def pairs_together(self, entries: Entries, names: Array) -> Array:
        """(2, partitions, names): ordered pairs of nodes that a partition puts together, by the first one's name.

        The first array counts the pairs whose groups have the same name, and the second counts all.
        """
        out = np.zeros((2, len(entries.bounds) - 1, width := names.max() + 1), np.int64)
        tables.pairs_together(*entries, names, np.zeros(width, np.int64), *out)
        return out

    def splits(
        self, entries: Entries, repeats: int, graph: Graph, sizes: Array, parts: Array, wholes: Array
    ) -> tuple[Array, Array]:
        """For each of the groups' `wholes`: its nodes, its number of `parts`, and their assortativity in `graph`.

        And (repeats, wholes): their greatest adjusted Rand index with a repeat's partitions, which take turns.
        """
        figures, best = np.zeros((3, width := wholes.max() + 1)), np.full((repeats, width), -1.0)
        scratch = np.zeros((4, len(parts)), np.int64), np.zeros((5, len(parts)))
        tables.splits(*entries[:4], *graph, sizes, parts, wholes, *scratch, figures, best)
        return figures, best

    def bucketed(self, rows: Array, columns: Array, values: Array, n: int) -> Graph:
        """The n rows of these distinct entries, each in their given order."""
        out = Graph(np.zeros(n + 1, np.int64), np.empty(len(rows), np.int32), np.empty(len(rows), np.float32))
        tables.bucket(rows, columns, values, *out)
        return out

    def transposed(self, graph: Graph, width: int) -> Graph:
        """Its rows are sorted."""
        return self.bucketed(graph.indices, self.rows(graph), graph.data, width)

    def co_association(
        self, table: Graph, votes: Array, sizes: Array, parents: Array, least: float, pairs: int
    ) -> Graph:
        """Between groups with the same parent, which lie together in each row of the table: the share of all pairs of
        nodes that are theirs and in one community, weighted by its votes.

        Counts under a share of `least` of a group are left out, and so are sums under that share of two groups' pairs.
        A group that no majority puts with another has an empty row. The rows hold at most so many `pairs`.
        """
        groups, room, width = len(parents), pairs + 1, max(len(table.data), len(parents)) + 1
        out = Graph(np.empty(groups + 1, np.int64), np.empty(room, np.int32), np.empty(room, np.float32))
        scratch = np.zeros((2, width), np.int64), np.empty((3, width), np.int32), np.zeros((4, width), np.float32)
        tables.co_association(*table, votes, sizes, parents, least, *scratch, *out)
        data = out.data[: out.indptr[-1]]
        data *= np.float32(sizes.sum() ** -2)
        return Graph(out.indptr, out.indices[: len(data)], data)

    def silhouettes(self, distances: Array, labels: Array) -> Array:
        """The mean for each row of `labels`, without the nodes of -1. NaN if undefined."""
        n, out = len(distances), np.empty(len(labels))
        scratch = np.empty(n, np.int32), np.empty((n + 2, n), np.float32)
        small.silhouettes(distances, np.ascontiguousarray(labels, np.int32), *scratch, out)
        return out
