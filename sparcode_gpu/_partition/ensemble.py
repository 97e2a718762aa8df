"""Partitions at every resolution, repeated on randomly reweighted copies of the sparse graph.

One descent serves all resolutions. Nodes first form small groups at the highest, and the graph between those groups is
carried down from each resolution to the next. Last, single nodes move in all partitions, on one common graph.
"""

from __future__ import annotations

from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from .. import _tuning as tuning
from .._arrays import graphs, randomness
from .._arrays.base import Array, Backend, Graph, Partitions
from .._arrays.labels import count
from .._backend.workers import is_sharded
from . import multilevel
from .modularity import Weighted, numbered, weighted

_MAX_STEPS = 18  # by then little but components is left apart
_UNION_BYTES = 32  # for each entry of a graph whose nodes move
_EXPONENTIAL = -np.log((np.arange(256) + 0.5) / 256).astype(np.float32)  # its quantiles


class Ensemble(NamedTuple):
    """Row step * repeats + r is repeat r at `resolutions[step]`. A resolution that changed no repeat is left out."""

    partitions: Partitions
    resolutions: Any  # on the host, falling
    repeats: int
    spans: Any  # on the host: how many resolutions each step stands for

    def by_step(self, values: Any) -> Any:
        """An array whose last axis is the rows, with the axes (..., steps, repeats)."""
        return values.reshape(*values.shape[:-1], -1, self.repeats)


def grid(resolution: float | None) -> Any:
    """The falling resolutions. They end at `resolution` if one is given."""
    steps = tuning.FINEST / tuning.STEP ** np.arange(_MAX_STEPS)
    return steps if resolution is None else np.r_[steps[steps > resolution], resolution]


def _descent(backend: Backend, level: Weighted, resolutions: Any, copies: int = 1) -> tuple[Array, Array]:
    """Each node's small group, and the (resolutions, groups) communities of those."""
    (groups,) = multilevel.descend(backend, level, resolutions[:1], False, copies)
    groups = multilevel.moved(backend, level, groups, resolutions[0], tuning.ROUNDS)
    between = level.quotient(backend, groups, count(groups))
    return groups, backend.xp.stack(multilevel.descend(backend, between, resolutions, True, copies))


def _as_one(backend: Backend, levels: list[Weighted], resolutions: Any) -> list[tuple[Array, Array]]:
    """The descents of several copies of a graph, from one of their disjoint union. Each keeps a range of the labels."""
    xp, union = backend.xp, graphs.disjoint_union(backend, [level.graph for level in levels])
    mass = xp.concatenate([level.mass for level in levels])
    groups, merged = _descent(backend, Weighted(union, mass), resolutions, len(levels))
    groups = groups.reshape(len(levels), -1)
    bounds = [*backend.download(groups.min(axis=1)).tolist(), merged.shape[1]]
    parts = [merged[:, first:last] for first, last in pairwise(bounds)]
    return [(groups[k] - bounds[k], part - part.min(axis=1, keepdims=True)) for k, part in enumerate(parts)]


def _descents(
    backend: Backend, graph: Graph, components: Array, resolutions: Any, seed: int
) -> list[tuple[Array, Array]]:
    """One descent on the graph as it is, and the others on copies whose weights are multiplied by exponential draws."""
    factors, key = backend.upload(_EXPONENTIAL), randomness.key(seed, 3)

    def copy(number: int) -> Weighted:
        data = backend.perturbed(graph, factors, key + (number << 24)) if number else graph.data
        return weighted(backend, graph._replace(data=data), components)

    repeats = range(min(max(2 * (tuning.LARGE // max(len(graph.data), 1)), 2), tuning.REPEATS))
    entries = len(repeats) * len(graph.data)
    if backend.wide and not is_sharded(graph) and entries <= backend.block_bytes // _UNION_BYTES:  # to spare launches
        return _as_one(backend, [*map(copy, repeats)], resolutions)
    return backend.each_or_within(lambda number: _descent(backend, copy(number), resolutions), repeats, 20 * entries)


def descend(
    backend: Backend, graph: Graph, common: Weighted, components: Array | None, resolutions: Any, seed: int
) -> Ensemble:
    """Partition `graph`, and then let single nodes move on `common`."""
    if len(graph.data) > tuning.LARGE:
        resolutions = np.r_[resolutions[:-1:2], resolutions[-1]]
    xp, descents = backend.xp, _descents(backend, graph, components, resolutions, seed)
    changed = backend.download(xp.stack([(merged[1:] != merged[:-1]).any(axis=1) for _, merged in descents]))
    steps = np.flatnonzero(np.r_[True, changed.any(axis=0)])
    rows = [(groups, merged[step]) for step in steps.tolist() for groups, merged in descents]
    labels = xp.empty((len(rows), graph.n), np.int32)
    backend.each(lambda row: xp.take(rows[row][1], rows[row][0], out=labels[row]), range(len(rows)), labels.size)

    counts = backend.download(xp.stack([merged.max(axis=1) + 1 for _, merged in descents])).T[steps].ravel()
    own = np.repeat(resolutions[steps], len(descents))
    labels = backend.move(*common, labels, int(counts.max()), own, tuning.ROUNDS)
    return Ensemble(
        numbered(labels, counts), resolutions[steps], len(descents), np.diff(steps, append=len(resolutions))
    )
