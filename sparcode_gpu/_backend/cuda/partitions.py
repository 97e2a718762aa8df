"""The GPU backend's work on partitions: the launches of kernels/moves.cu and kernels/tallies.cu."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from ..._arrays.base import BATCH, TURNS, UNITS, Array, Graph, Moves, Partitions
from .launch import LAUNCH_WORK, Launcher, f32, i32, i64
from .source import MOMENT_UNITS, TABLE_DEGREE, WARP_DEGREE

_LOAD = 1.5  # slots of a global hash table for each key that there can be
_SLOT_BYTES = 16
_MOVER_BYTES = 12  # for each node of a partition that moves, beside its label


class PartitionKernels(Launcher):
    def _table(self, slots: int) -> tuple[Array, Array]:
        """The keys and sums of an empty hash table."""
        return self.xp.full(slots, ~np.uint64(0), np.uint64), self.xp.zeros(slots, np.uint64)

    def quotient(self, graph: Graph, labels: Array, groups: int) -> Graph:
        xp = self.xp
        widths = xp.minimum(self.group_sums(labels[None], xp.diff(graph.indptr), groups)[0], groups)
        room = xp.concatenate([xp.zeros(1, i64), xp.cumsum((widths * _LOAD).astype(i64) + 1)])
        keys, sums = self._table(int(room[-1]))
        self._over_items("tallies", "aggregate", graph.n, *graph, labels, i64(graph.n), room, keys, sums)
        filled = xp.flatnonzero(sums)
        indices = keys.view(i32)[2 * filled]  # the low half of a key is its column
        del keys
        return Graph(xp.searchsorted(filled, room), indices, sums[filled].astype(f32) * f32(1 / UNITS))

    def group_sums(self, labels: Array, values: Array, groups: int) -> Array:
        out = self.xp.zeros((len(labels), groups), i64)
        self._summing("group_sums", labels.size, labels, values, i64(labels.size), i64(len(values)), i64(groups), out)
        return out

    def moments(self, labels: Array, groups: int, weights: Array, X: Array, Y: Array) -> Array:
        out = self.xp.zeros((groups, BATCH), i64)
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
        counts = np.diff(offsets)
        used = self.xp.arange(int(counts.max())) < self.upload(counts)[:, None]
        out[1] = self.group_sums(labels, mass, used.shape[1])[used]
        return out

    def crosstab(self, left: Partitions, right: Partitions, pairs: Any) -> Array:
        xp, n, (a, b) = self.xp, left.labels.shape[1], pairs.T
        cells = np.minimum(np.diff(left.offsets)[a] * np.diff(right.offsets)[b], n)
        rows = np.c_[a, left.offsets[a], b, right.offsets[b]].astype(i64)
        step = max(min(self.block_bytes // (_SLOT_BYTES * int(cells.max())), LAUNCH_WORK // n), 1)
        parts = []
        for first in range(0, len(rows), step):
            batch, slots = rows[first : first + step], int(cells[first : first + step].sum() * _LOAD) + 1
            keys, sums = self._table(slots)
            sizes = i64(len(batch) * n), i64(n), i64(slots)
            self._summing("crosstab", len(batch) * n, left.labels, right.labels, self.upload(batch), *sizes, keys, sums)
            filled, halves = xp.flatnonzero(sums), keys.view(i32)
            parts.append(xp.stack([halves[2 * filled + 1], halves[2 * filled], sums[filled].astype(i32)]))
        return xp.concatenate(parts, axis=1)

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

    def turns(self, graph: Graph, state: Moves) -> Callable[[int], None]:
        xp, (partitions, groups) = self.xp, state.volumes.shape
        degree = xp.diff(graph.indptr)
        hubs = degree > (WARP_DEGREE if groups <= TABLE_DEGREE else TABLE_DEGREE)
        offsets = xp.concatenate([xp.zeros(1, i64), xp.cumsum(4 * xp.minimum(degree, groups) * hubs)])
        tables = xp.empty(partitions * int(offsets[-1]) + 1, i32)
        items = partitions * math.ceil(graph.n / TURNS)
        sizes = i64(items), i64(graph.n), i64(groups)

        def turn(step: int) -> None:
            self._over_items("moves", "choose", items, *graph, *state, *sizes, i32(step), offsets, tables)
            self._over_items("moves", "commit", items, *graph, *state[:5], *sizes, i32(step))

        return turn
