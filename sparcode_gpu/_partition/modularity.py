"""Modularity of many partitions at once.

    Q = sum over communities of (share of the weight that lies within it) - resolution x (its share of the volume)**2

A signed, directed or bipartite network has a second volume, whose square counts against that of the first:

    signed:    the positive weight and the negative, each over the root of its share of all (Gomez, Jensen and Arenas)
    directed:  out + in and out - in, since out x in = ((out + in)**2 - (out - in)**2) / 4 (Leicht and Newman)
    bipartite: the same, with all edges from the rows to the columns (Barber)

An outlier counts as a community of its own.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from .._arrays import graphs
from .._arrays.base import UNITS, Array, Backend, Graph, Partitions
from .._arrays.labels import count


class Null(NamedTuple):
    """What a network's null model keeps beside the degrees. It has signs or a balance, and not both."""

    signed: bool = False
    balance: Array = None  # float32, for each node: (out - in) / (out + in)

    @property
    def is_plain(self) -> bool:
        return not self.signed and self.balance is None

    def ties(self, backend: Backend, network: Graph) -> Graph:
        """The edges that hold nodes together: the positive ones."""
        return graphs.positive(backend, network) if self.signed else network

    def of(self, nodes: Array) -> Null:
        return self if self.balance is None else self._replace(balance=self.balance[nodes])


PLAIN = Null()


class Weighted(NamedTuple):
    """A graph in which the magnitudes of each component's weights sum to 1, and its masses in UNITS, as in `Moves`."""

    graph: Graph
    mass: Array

    def quotient(self, backend: Backend, labels: Array, groups: int) -> Weighted:
        return Weighted(
            backend.quotient(self.graph, labels, groups), backend.volumes(labels[None], self.mass, groups)[0]
        )

    def on_host(self, backend: Backend) -> Weighted:
        return Weighted(graphs.sorted_on_host(backend, self.graph), backend.download(self.mass))


def _positive(backend: Backend, graph: Graph, sign: int) -> tuple[Array]:
    return (backend.xp.maximum(np.float32(sign) * graph.data, np.float32(0)),)


def _totals(backend: Backend, degree: Array, components: Array | None) -> Any:
    """The sum of `degree` over each node's component, or over all."""
    total = float(degree.sum()) or 1.0
    if components is None or (groups := count(components)) < 2:
        return total
    shares = (degree * (UNITS / total)).astype(np.int64) + 1
    return (backend.group_sums(components[None], shares, groups)[0] * (total / UNITS))[components]


def weighted(backend: Backend, graph: Graph, components: Array | None = None, null: Null = PLAIN) -> Weighted:
    """With gapless `components`, each has its own volume, so that its modularity does not depend on the others."""
    xp = backend.xp
    sides = (
        [graph._replace(data=backend.entrywise(graph, _positive, [np.float32], sign)[0]) for sign in (1, -1)]
        if null.signed
        else [graph]
    )
    degrees = [backend.degrees(side) for side in sides]
    totals = [_totals(backend, degree, components) for degree in degrees]
    total = _totals(backend, degrees[0] + degrees[1], components) if null.signed else totals[0]
    masses = [degree * (UNITS / (own * total) ** 0.5) for degree, own in zip(degrees, totals, strict=True)]
    if null.balance is not None:
        masses.append(masses[0] * null.balance)
    factors = xp.minimum(xp.ones(graph.n) / total, 1e37).astype(np.float32)
    return Weighted(backend.scaled_rows(graph, factors), xp.concatenate(masses).astype(np.int64))


def numbered(labels: Array, counts: Any) -> Partitions:
    """Partitions whose rows have labels below the host's `counts`."""
    return Partitions(labels, np.r_[0, np.cumsum(counts, dtype=np.int64)])


def by_community(backend: Backend, of: Weighted, partitions: Partitions, resolution: float = 1.0) -> Array:
    """Each community's term of Q."""
    (inside, volume), *second = (
        backend.community_weights(of.graph, own, partitions) / UNITS for own in of.mass.reshape(-1, of.graph.n)
    )
    return inside - resolution * (volume * volume - (second[0][1] ** 2 if second else 0))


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
