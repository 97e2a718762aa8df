"""Modularity of many partitions at once.

    Q = sum over communities of (share of the weight that lies within it) - resolution x (its share of the volume)**2

An outlier counts as a community of its own.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from .._arrays.base import UNITS, Array, Backend, Graph, Partitions
from .._arrays.labels import count


class Weighted(NamedTuple):
    """A graph in which the weights of each component sum to 1, and its degrees in UNITS."""

    graph: Graph
    mass: Array

    def quotient(self, backend: Backend, labels: Array, groups: int) -> Weighted:
        return Weighted(
            backend.quotient(self.graph, labels, groups), backend.group_sums(labels[None], self.mass, groups)[0]
        )


def weighted(backend: Backend, graph: Graph, components: Array | None = None) -> Weighted:
    """With gapless `components`, each has its own volume, so that its modularity does not depend on the others."""
    xp, degree = backend.xp, backend.degrees(graph)
    scale = 1 / (float(degree.sum()) or 1)
    if components is not None and (groups := count(components)) > 1:
        shares = (degree * (scale * UNITS)).astype(np.int64) + 1
        own = xp.minimum(scale * (UNITS / backend.group_sums(components[None], shares, groups)[0]), 1e37)[components]
        factors = own.astype(np.float32)
    else:
        own = min(scale, 1e37)
        factors = xp.full(graph.n, own, np.float32)
    return Weighted(backend.scaled_rows(graph, factors), (degree * (own * UNITS)).astype(np.int64))


def numbered(labels: Array, counts: Any) -> Partitions:
    """Partitions whose rows have labels below the host's `counts`."""
    return Partitions(labels, np.r_[0, np.cumsum(counts, dtype=np.int64)])


def by_community(backend: Backend, of: Weighted, partitions: Partitions, resolution: float = 1.0) -> Array:
    """Each community's term of Q."""
    inside, volume = backend.community_weights(*of, partitions) / UNITS
    return inside - resolution * volume * volume


def modularity(backend: Backend, of: Weighted, labels: Array, resolution: float = 1.0) -> Any:
    """On the host, Q of each of the (partitions, n) `labels`."""
    xp, graph, width = backend.xp, of.graph, max(count(labels), 1)
    if not graph.n:
        return np.zeros(len(labels))
    if int(labels.min()) < 0:
        labels = xp.where(labels < 0, xp.arange(width, width + graph.n, dtype=np.int32), labels)
        width += graph.n
    terms = by_community(backend, of, numbered(labels, [width] * len(labels)), resolution)
    return backend.download(terms.reshape(len(labels), width).sum(axis=1))


def strength(backend: Backend, graph: Graph, labels: Array, degree: Array | None = None) -> Array:
    """The share of each node's weight that stays within its community. The graph's `degree` may be known."""
    xp, degree = backend.xp, backend.degrees(graph) if degree is None else degree
    return xp.minimum(backend.inside(graph, labels) / xp.maximum(degree, np.finfo(float).tiny), 1)


def of_strength(backend: Backend, shares: Array, degree: Array, labels: Array) -> float:
    """Q of one partition from its `strength`, with no pass over the edges. The graph has no loops."""
    volume = degree / (float(degree.sum()) or 1)
    volumes = backend.group_sums(labels[None], (volume * UNITS).astype(np.int64), max(count(labels), 1)) / UNITS
    return float((volume * (shares - volume * (labels < 0))).sum() - (volumes * volumes).sum())
