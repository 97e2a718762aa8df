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


def _on_quotients(backend: Backend, copies: Graph, groups: Any, resolutions: Any, refine: bool) -> list[Any]:
    """For each copy of the graph, the host's (resolutions, groups) partitions of the quotient by its `groups`."""
    host, there = _backend.host(), backend.upload(groups)

    def quotient(repeat: int) -> Graph:
        copy, count = copies._replace(data=copies.data[repeat]), int(groups[repeat].max()) + 1
        return graphs.on_host(backend, backend.quotient(copy, there[repeat], count))

    quotients = backend.each(quotient, range(len(groups)), 4 * copies.data.size)
    work = 20 * sum(len(small.data) for small in quotients)
    return host.each(lambda small: host.descend(small, resolutions, tuning.ROUNDS, refine), quotients, work)


def _moved(backend: Backend, copies: Graph, degree: Array, labels: Array, groups: int, resolutions: Any) -> Array:
    """`labels` after single nodes have moved: in each partition on its own copy of the graph, or in all on the one."""
    price = resolutions / np.maximum(backend.download(degree).sum(axis=1), 1e-300)
    return backend.move(copies, degree, labels, groups, price, tuning.ROUNDS)


def _small_groups(backend: Backend, copies: Graph, resolution: float) -> Any:
    """(repeats, n) host labels at the highest resolution: single nodes move, their groups merge, and they move."""
    degree = backend.xp.stack([backend.degrees(copies._replace(data=data)) for data in copies.data])

    def moved(labels: Any) -> Any:
        found = _moved(backend, copies, degree, backend.upload(labels), int(labels.max()) + 1, resolution)
        return np.stack([*map(compact, backend.download(found))])

    groups = moved(np.tile(np.arange(copies.n, dtype=np.int32), (len(degree), 1)))
    merged = _on_quotients(backend, copies, groups, [resolution], refine=False)
    return moved(np.stack([rows[0][own] for rows, own in zip(merged, groups, strict=True)]))


def descend(backend: Backend, graph: Graph, target: Graph, resolutions: Any, seed: int) -> Ensemble:
    """Partition `graph`, and then let single nodes move on `target`."""
    xp, repeats = backend.xp, tuning.REPEATS if len(graph.data) <= tuning.LARGE else 2
    copies = graph._replace(
        data=backend.perturbed(graph, backend.upload(_EXPONENTIAL), repeats, randomness.key(seed, 3))
    )
    groups = _small_groups(backend, copies, resolutions[0])
    merged, there = _on_quotients(backend, copies, groups, resolutions, refine=True), backend.upload(groups)
    del copies
    new = np.stack([np.r_[True, (rows[1:] != rows[:-1]).any(axis=1)] for rows in merged])
    starts = xp.concatenate(
        [xp.take(backend.upload(rows[kept]), own, axis=1) for rows, kept, own in zip(merged, new, there, strict=True)]
    )
    common, degree = target._replace(data=target.data[None]), backend.degrees(target)[None]
    labels = _moved(
        backend, common, degree, starts, int(groups.max()) + 1, np.broadcast_to(resolutions, new.shape)[new]
    )
    return Ensemble(labels, np.cumsum(new).reshape(new.shape) - 1, resolutions, groups, merged)
