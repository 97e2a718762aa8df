"""Modularity of many partitions at once, and the node moves that raise it.

    Q = inside - expected
    inside   = share of the weight that lies within communities
    expected = sum over communities of (share of the volume)**2

An outlier counts as a community of its own. Weights are held as integers, whose sums are exact in any order, so no
decision depends on the order in which a GPU adds.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from .._backend.base import Array, Backend, Graph

UNITS = 2**24  # the greatest weight: all that float32 holds, and 2**39 such edges still sum within int64
_SETTLED = 2e-3  # share of nodes still moving at which moves stop; a few can swap back and forth for ever


class Network(NamedTuple):
    graph: Graph  # int32 weights
    degree: Array  # int64
    total: float


class Fit(NamedTuple):
    """Host arrays, one entry a partition."""

    inside: Any
    expected: Any
    entropy: Any  # of the volume shares

    @property
    def modularity(self) -> Any:
        return self.inside - self.expected

    @property
    def divergence(self) -> Any:
        """KL(inside || expected): the nats that an edge gains from the partition. 0 if modularity is not positive."""
        q, p = np.clip(self.inside, 1e-9, 1 - 1e-9), np.clip(self.expected, 1e-9, 1 - 1e-9)
        return (q * np.log(q / p) + (1 - q) * np.log((1 - q) / (1 - p))) * (q > p)


def network(backend: Backend, graph: Graph) -> Network:
    xp = backend.xp
    scaled = graph.data / graph.data.max() * UNITS if len(graph.data) else graph.data
    graph = Graph(graph.indptr, graph.indices, xp.maximum(xp.rint(scaled), 1).astype(np.int32))
    degree = backend.inside(graph, xp.zeros((1, graph.n), np.int32))[0]
    return Network(graph, degree, max(float(degree.sum()), 1.0))


def measure(backend: Backend, net: Network, labels: Array, groups: int) -> Fit:
    """For (partitions, n) labels below `groups`, in one pass."""
    xp = backend.xp
    share, alone = backend.group_sums(labels, net.degree, groups) / net.total, (net.degree / net.total) ** 2
    inside = backend.inside(net.graph, labels).sum(axis=1) / net.total
    expected = (share * share).sum(axis=1) + ((labels < 0) * alone).sum(axis=1)
    entropy = -(share * xp.log(xp.maximum(share, 1e-300))).sum(axis=1)
    return Fit(*backend.download(xp.stack([inside, expected, entropy])))


def planted_resolution(fit: Fit) -> Any:
    """The resolution at which modularity is the likelihood of a two-level block model with this fit."""
    inside, expected = np.clip(fit.inside, 1e-3, 1 - 1e-3), np.clip(fit.expected, 1e-9, 1 - 1e-3)
    within, between = inside / expected, (1 - inside) / (1 - expected)
    within = np.maximum(within, 1.001 * between)
    return (within - between) / np.log(within / between)


def move(backend: Backend, net: Network, labels: Array, groups: int, resolution: Any, rounds: int, key: int) -> Array:
    """Let nodes join neighbouring communities, half of them at a time, in all partitions at once."""
    price = backend.upload(np.asarray(resolution, float) / net.total)
    for round_ in range(rounds):
        before = labels
        for half in (0, 1):
            volumes = backend.group_sums(labels, net.degree, groups)
            labels = backend.best_moves(net.graph, net.degree, labels, volumes, price, 2 * (key + round_) + half)
        if int((labels != before).sum(axis=1).max()) <= _SETTLED * net.graph.n:
            break
    return labels
