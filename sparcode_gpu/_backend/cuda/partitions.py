"""The GPU backend's work on partitions: the launches of kernels/moves.cu and kernels/tallies.cu."""

from __future__ import annotations

import math
from collections.abc import Callable
from itertools import count
from typing import Any

import numpy as np

from ..._arrays.base import BATCH, TURNS, Array, Graph, Moves, Partitions
from . import settings
from .launch import LAUNCH_WORK, Launcher, f32, i32, i64, u64
from .source import MOMENT_UNITS, TABLE_DEGREE, WARP_DEGREE

_SLOT_BYTES = 16
_MOVER_BYTES = 20  # for each node of a partition that moves, beside its label


class PartitionKernels(Launcher):
    def quotient(self, graph: Graph, labels: Array, groups: int) -> Graph:
        xp, n = self.xp, i64(graph.n)
        room, starts, lengths = xp.zeros((3, groups + 1), i64)
        table = xp.zeros((min(len(graph.data), groups * groups) * 3 // 2, 2), u64)
        self._summing("group_entries", graph.n, graph.indptr, labels, n, room)
        self._over_items("tallies", "place_rows", groups, i64(groups), room, starts)
        self._over_items("tallies", "aggregate", graph.n, *graph, labels, n, room, starts, table, lengths)
        indptr = xp.cumsum(lengths)
        out = xp.empty(size := int(indptr[-1]), i32), xp.empty(size, f32)
        self._over_items("tallies", "read_quotient", len(table), table, i64(len(table)), indptr, lengths, *out)
        return Graph(indptr, *out)

    def group_sums(self, labels: Array, values: Array, groups: int) -> Array:
        out = self.xp.zeros((len(labels), groups), i64)
        self._summing("group_sums", labels.size, labels, values, i64(labels.size), i64(len(values)), i64(groups), out)
        return out

    def moments(self, labels: Array, groups: int, weights: Array, X: Array, Y: Array) -> Array:
        out = self.xp.zeros((groups, 4, BATCH), i64)
        self._summing("moments", X.size, labels, weights, X, Y, i64(X.size), out)
        return out / MOMENT_UNITS

    def inside(self, graph: Graph, labels: Array) -> Array:
        out = self.xp.empty(graph.n)
        self._over_items("tallies", "inside", graph.n, *graph, labels, i64(graph.n), out)
        return out

    def community_weights(self, graph: Graph, mass: Array, partitions: Partitions) -> Array:
        (labels, offsets), out = partitions, self.xp.zeros((2, int(partitions.offsets[-1])), i64)
        starts, step = self.upload(offsets), max(LAUNCH_WORK * 8 // max(len(graph.data), 1), 1)
        for first in range(0, len(labels), step):
            part = labels[first : first + step]
            arguments = *graph, part.T, starts[first:], i64(graph.n), i32(len(part)), out[0]
            self._summing("community_weights", len(graph.data), *arguments)
        self._summing("volumes", labels.size, labels, starts, mass, i64(labels.size), i64(graph.n), out[1])
        return out

    def crosstab(self, left: Partitions, right: Partitions, pairs: Any) -> Array:
        xp, n, (a, b) = self.xp, left.labels.shape[1], pairs.T
        cells = np.minimum(np.diff(left.offsets)[a] * np.diff(right.offsets)[b], n)
        rows = np.c_[a, left.offsets[a], b, right.offsets[b]].astype(i64)
        step = max(min(self.block_bytes // (_SLOT_BYTES * int(cells.max())), LAUNCH_WORK // n), 1)
        parts = []
        for first in range(0, len(rows), step):
            batch, slots = rows[first : first + step], int(cells[first : first + step].sum()) * 3 // 2
            table = xp.zeros(2 * slots + 1, u64)
            sizes, filled = (i64(len(batch) * n), i64(n), i64(slots)), table[-1:]
            self._summing(
                "crosstab", len(batch) * n, left.labels, right.labels, self.upload(batch), *sizes, table, filled
            )
            parts.append(out := xp.empty((3, int(filled[0])), i32))
            self._over_items("tallies", "read_crosstab", slots, table, i64(slots), filled, i64(out.shape[1]), out)
        return parts[0] if len(parts) == 1 else xp.concatenate(parts, axis=1)

    def poll(
        self, voters: Partitions, table: Graph, favourites: Array, claims: Array, labels: Array
    ) -> tuple[Array, Array]:
        n, out = len(labels), (self.xp.empty_like(labels), self.xp.empty(len(labels), f32))
        electorate = voters.labels, self.upload(voters.offsets), i32(len(voters.labels))
        self._over_items("tallies", "poll_voters", n, *electorate, *table, favourites, claims, labels, i64(n), *out)
        return out

    def partitions_at_once(self, graph: Graph, partitions: int, groups: int) -> int:
        each = _MOVER_BYTES * graph.n + 8 * groups + 1
        return max(1, min(partitions, self.block_bytes // each, TURNS * LAUNCH_WORK // (16 * len(graph.data) + 1)))

    def turns(self, graph: Graph, state: Moves, first: int = 0) -> Callable[[], None]:
        xp, partitions, groups = self.xp, len(state.labels), state.groups
        n, items = i64(graph.n), partitions * math.ceil(graph.n / TURNS)
        offsets, most = xp.zeros(graph.n + 1, i64), WARP_DEGREE if groups <= TABLE_DEGREE else TABLE_DEGREE
        self._over_items("moves", "place_hubs", graph.n, graph.indptr, n, i64(groups), i64(most), offsets)
        tables, sizes = xp.empty(partitions * int(offsets[-1]) + 1, i32), (i64(items), n, i64(groups), i32(state.terms))
        lists, lengths = xp.empty((2 * TURNS, items), np.uint32), xp.zeros(2 * TURNS, np.uint32)
        agenda = lists, lengths, i32(-(-first // TURNS) * TURNS + settings.SCANNED_ROUNDS * TURNS)
        choose = self._repeatedly("moves", "choose", items, *graph, *state, *sizes, offsets, tables, *agenda)
        commit = self._repeatedly("moves", "commit", items, *graph, *state[:5], *sizes, *agenda)
        steps = count(first)

        def turn() -> None:
            step = next(steps)
            choose(i32(step))
            commit(i32(step))

        return turn
