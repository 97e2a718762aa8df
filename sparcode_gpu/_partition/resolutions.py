"""Partitions at every resolution, repeated on randomly reweighted copies of the sparse graph.

One descent serves all resolutions. Nodes first form small groups at the highest. The quotient graph of those groups is
small, so it goes to the host, where multilevel modularity moves carry it down from each resolution to the next. Last,
single nodes move in all partitions together, on the graph as it is.
"""

from __future__ import annotations

from itertools import chain
from typing import Any, NamedTuple

import numpy as np

from .. import _backend
from .. import _tuning as tuning
from .._backend import graphs, randomness
from .._backend.base import Array, Backend, Graph
from .._backend.labels import compact

_EXPONENTIAL = -np.log((np.arange(256) + 0.5) / 256).astype(np.float32)  # its quantiles


class Descent(NamedTuple):
    """On the host: one repeat's partitions, before single nodes move on the common graph."""

    groups: Any  # (n) each node's small group
    merged: Any  # (resolutions, groups) each small group's community

    def changed(self) -> Any:
        """The mask of the resolutions whose partition differs from the one before."""
        return np.r_[True, (self.merged[1:] != self.merged[:-1]).any(axis=1)]


class Ensemble(NamedTuple):
    """Partitions by repeat and resolution. One that did not change from a resolution to the next is held once."""

    labels: Array  # (partitions, n)
    slots: Any  # on the host: (repeats, resolutions) rows of `labels`
    resolutions: Any  # on the host, falling
    descents: list[Descent]

    def as_reweighted(self, resolution: int) -> Any:
        """(repeats, n) host labels at one resolution, before single nodes moved on the common graph."""
        return np.stack([descent.merged[resolution][descent.groups] for descent in self.descents])


def grid(resolution: float | None) -> Any:
    """The falling resolutions. They end at `resolution` if one is given."""
    steps = np.geomspace(tuning.FINEST, tuning.COARSEST, tuning.RESOLUTIONS)
    return steps if resolution is None else np.r_[steps[steps > resolution], resolution]


def _on_quotients(backend: Backend, copies: Graph, groups: Any, resolutions: Any, refine: bool) -> list[Any]:
    """For each copy of the graph, the host's (resolutions, groups) partitions of the quotient by its `groups`."""
    host = _backend.host()
    quotients = []
    for weights, own, on_device in zip(copies.data, groups, backend.upload(groups), strict=True):
        quotient = backend.quotient(copies._replace(data=weights), on_device, int(own.max()) + 1)
        quotients.append(graphs.on_host(backend, quotient))
    work = 20 * sum(len(quotient.data) for quotient in quotients)
    return host.each(lambda quotient: host.descend(quotient, resolutions, tuning.ROUNDS, refine), quotients, work)


def _moved(backend: Backend, copies: Graph, degree: Array, labels: Array, groups: int, resolutions: Any) -> Array:
    """`labels` after single nodes have moved: in each partition on its own copy of the graph, or in all on the one."""
    price = resolutions / np.maximum(backend.download(degree).sum(axis=1), 1e-300)
    return backend.move(copies, degree, labels, groups, price, tuning.ROUNDS)


def _small_groups(backend: Backend, copies: Graph, resolution: float) -> Any:
    """(copies, n) host labels at the highest resolution: single nodes move, their groups merge, and they move."""
    degree = backend.xp.stack([backend.degrees(copies._replace(data=weights)) for weights in copies.data])

    def moved(labels: Any) -> Any:
        found = _moved(backend, copies, degree, backend.upload(labels), int(labels.max()) + 1, resolution)
        return np.stack([compact(row) for row in backend.download(found)])

    singletons = np.tile(np.arange(copies.n, dtype=np.int32), (len(degree), 1))
    groups = moved(singletons)
    merged = _on_quotients(backend, copies, groups, [resolution], refine=False)
    return moved(np.stack([rows[0][own] for rows, own in zip(merged, groups, strict=True)]))


def _descents(backend: Backend, graph: Graph, resolutions: Any, seed: int) -> list[Descent]:
    """One descent on the graph as it is, and the others on copies whose weights are multiplied by exponential draws.

    A GPU takes all copies in the same launches. On the CPU each has its own thread.
    """
    repeats = tuning.REPEATS if len(graph.data) <= tuning.LARGE else 2
    weights = backend.perturbed(graph, backend.upload(_EXPONENTIAL), repeats, randomness.key(seed, 3))

    def together(batch: Array) -> list[Descent]:
        copies = graph._replace(data=batch)
        groups = _small_groups(backend, copies, resolutions[0])
        return list(map(Descent, groups, _on_quotients(backend, copies, groups, resolutions, refine=True)))

    batches = [weights] if backend.wide else np.split(weights, repeats)
    return list(chain.from_iterable(backend.each(together, batches, 40 * weights.size)))


def descend(backend: Backend, graph: Graph, target: Graph, resolutions: Any, seed: int) -> Ensemble:
    """Partition `graph`, and then let single nodes move on `target`."""
    descents = _descents(backend, graph, resolutions, seed)
    changed = np.stack([descent.changed() for descent in descents])

    def of_nodes(repeat: int) -> Array:
        groups, merged = descents[repeat]
        return backend.xp.take(backend.upload(merged[changed[repeat]]), backend.upload(groups), axis=1)

    starts = backend.xp.concatenate(backend.each(of_nodes, range(len(descents)), changed.sum() * graph.n))
    communities = max(descent.merged.shape[1] for descent in descents)
    own_resolutions = np.broadcast_to(resolutions, changed.shape)[changed]
    common = target._replace(data=target.data[None])
    labels = _moved(backend, common, backend.degrees(target)[None], starts, communities, own_resolutions)
    slots = np.cumsum(changed).reshape(changed.shape) - 1
    return Ensemble(labels, slots, resolutions, descents)
