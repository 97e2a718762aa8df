"""Modularity moves at work: forming small groups, and improving partitions node by node or group by group."""

from __future__ import annotations

import numpy as np

from .._backend import graphs
from .._backend.base import Array, Backend, Graph
from .._backend.labels import compact
from . import modularity
from .modularity import Network

_GROUP_NODES, _MAX_RESOLUTION = 30, 8  # small groups must be small enough to be pure, and large enough to be few
_GROUP_ROUNDS, _MOVE_ROUNDS = 20, 8  # upper bounds: moves from a good start settle in two or three rounds


def small_groups(backend: Backend, net: Network, least: int, key: int) -> tuple[Array, int]:
    """Small pure groups of the connected nodes; single nodes if there would be fewer than `least`."""
    xp, n = backend.xp, net.graph.n
    singles = xp.where(net.degree > 0, xp.arange(n, dtype=np.int32), np.int32(-1))[None]
    resolution = np.clip(n / _GROUP_NODES, 2, _MAX_RESOLUTION)
    leaves = compact(xp, modularity.move(backend, net, singles, n, [resolution], _GROUP_ROUNDS, key), n)[0]
    if int(leaves.max()) + 1 < least:
        leaves = compact(xp, singles, n)[0]
    return leaves, int(leaves.max()) + 1


def quotient(backend: Backend, graph: Graph, leaves: Array, count: int) -> Graph:
    """The weights between groups, in float64, which holds their sums exactly."""
    return graphs.renamed(backend, graph._replace(data=graph.data.astype(np.float64)), leaves, count)


def refine(backend: Backend, net: Network, labels: Array, groups: int, key: int) -> Array:
    resolution = modularity.planted_resolution(modularity.measure(backend, net, labels, groups))
    return modularity.move(backend, net, labels, groups, resolution, _MOVE_ROUNDS, key)


def regroup(backend: Backend, net: Network, labels: Array, groups: int, key: int) -> Array:
    """Move small tight groups whole, which no move of a single node can, in one partition (1, n)."""
    xp, graph, rows = backend.xp, net.graph, backend.rows(net.graph)
    within = net._replace(graph=graphs.filtered(backend, graph, labels[0][rows] == labels[0][graph.indices]))
    leaves, count = small_groups(backend, within, 0, key)
    coarse = modularity.network(backend, quotient(backend, graph, leaves, count))
    start = xp.zeros((1, count + 1), np.int32)  # the last slot serves the isolated nodes
    start[0, leaves] = labels[0]
    start = start[:, :count].copy()
    resolution = modularity.planted_resolution(modularity.measure(backend, coarse, start, groups))
    coarse = coarse._replace(
        graph=graphs.filtered(backend, coarse.graph, backend.rows(coarse.graph) != coarse.graph.indices)
    )
    moved = modularity.move(backend, coarse, start, groups, resolution, _MOVE_ROUNDS, key)
    if bool((moved == start).all()):
        return labels
    return refine(backend, net, xp.where(leaves >= 0, moved[0][leaves], labels[0])[None], groups, key)
