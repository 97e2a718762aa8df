"""Partitions at every resolution, repeated on randomly reweighted copies of the sparse graph.

One descent serves all resolutions. Nodes first form small groups at the highest. The quotient graph of those groups is
small, so it goes to the host, where multilevel modularity moves carry it down from each resolution to the next. Last,
single nodes move in all partitions together, on the graph as it is.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from .. import _backend
from .. import _tuning as tuning
from .._backend import graphs, randomness
from .._backend.base import Array, Backend, Graph
from .._backend.labels import compact

_EXPONENTIAL = -np.log((np.arange(256) + 0.5) / 256).astype(np.float32)  # its quantiles


class Ensemble(NamedTuple):
    """Partitions by repeat and resolution. One that did not change from a resolution to the next is held once."""

    labels: Array  # (partitions, n)
    slots: Any  # on the host, as is the rest: (repeats, resolutions) rows of `labels`
    resolutions: Any  # falling
    groups: Any  # (repeats, n) each node's small group
    merged: list[Any]  # for each repeat, (resolutions, groups) each small group's community

    def as_reweighted(self, resolution: int) -> Any:
        """(repeats, n) host labels at one resolution, before single nodes moved on the common graph."""
        return np.stack([merged[resolution][own] for merged, own in zip(self.merged, self.groups, strict=True)])


def grid(resolution: float | None) -> Any:
    """The falling resolutions. They end at `resolution` if one is given."""
    steps = np.geomspace(tuning.FINEST, tuning.COARSEST, tuning.RESOLUTIONS)
    return steps if resolution is None else np.r_[steps[steps > resolution], resolution]


def _small_groups(backend: Backend, copies: Graph, resolution: float) -> Any:
    xp, n = backend.xp, copies.n
    degree = xp.stack([graphs.degrees(backend, copies._replace(data=data)) for data in copies.data])
    singles = backend.upload(np.tile(np.arange(n, dtype=np.int32), (len(degree), 1)))
    price = resolution / np.maximum(backend.download(degree).sum(axis=1), 1e-300)
    return np.stack([*map(compact, backend.download(backend.move(copies, degree, singles, n, price, tuning.ROUNDS)))])


def descend(backend: Backend, graph: Graph, target: Graph, resolutions: Any, seed: int) -> Ensemble:
    """Partition `graph`, and then let single nodes move on `target`."""
    xp, host = backend.xp, _backend.host()
    weights = backend.perturbed(graph, backend.upload(_EXPONENTIAL), tuning.REPEATS, randomness.key(seed, 3))
    groups = _small_groups(backend, graph._replace(data=weights), resolutions[0])
    there = backend.upload(groups)

    def quotient(repeat: int) -> Graph:
        copy, count = graph._replace(data=weights[repeat]), int(groups[repeat].max()) + 1
        return graphs.on_host(backend, backend.quotient(copy, there[repeat], count))

    quotients = backend.each(quotient, range(len(groups)))
    merged = host.each(lambda small: host.descend(small, resolutions, tuning.ROUNDS), quotients)
    new = np.stack([np.r_[True, (rows[1:] != rows[:-1]).any(axis=1)] for rows in merged])
    starts = xp.concatenate(
        [xp.take(backend.upload(rows[kept]), own, axis=1) for rows, kept, own in zip(merged, new, there, strict=True)]
    )
    degree, count = graphs.degrees(backend, target), max(int(rows.max()) for rows in merged) + 1
    price = np.broadcast_to(resolutions, new.shape)[new] / (backend.download(degree).sum() or 1)
    labels = backend.move(target._replace(data=target.data[None]), degree[None], starts, count, price, tuning.ROUNDS)
    return Ensemble(labels, np.cumsum(new).reshape(new.shape) - 1, resolutions, groups, merged)
