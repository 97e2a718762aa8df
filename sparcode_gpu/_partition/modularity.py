"""Modularity of many partitions at once.

    Q = (share of the weight that lies within communities) - resolution x sum over communities of (share of volume)**2

An outlier counts as a community of its own.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from .._backend.base import Array, Backend, Graph

_UNITS = 2.0**60  # of the total volume: volumes are summed as integers, which add alike in any order
_PARTIAL_SUMS = 1024  # of the weight within communities, which threads or warps share out


def modularity(backend: Backend, graph: Graph, labels: Array, resolution: float = 1.0) -> Any:
    """On the host, Q of each of the (partitions, n) `labels`, on a graph with float32 weights."""
    degree = backend.download(backend.degrees(graph))
    total = degree.sum()
    if not total:
        return np.zeros(len(labels))
    by_node = backend.rowwise(backend.xp.ascontiguousarray, labels.T)
    inside = backend.download(backend.inside(graph, by_node, max(graph.n // _PARTIAL_SUMS, 8))).sum(axis=0)

    units = backend.upload((degree / total * _UNITS).astype(np.int64))
    volumes = backend.download(backend.group_sums(labels, units, max(int(labels.max()) + 1, 1))) / _UNITS
    expected = np.einsum("ij,ij->i", volumes, volumes)
    if int(labels.min()) < 0:
        expected += [(degree[row < 0] ** 2).sum() / total**2 for row in backend.download(labels)]
    return inside / total - resolution * expected


def strength(backend: Backend, graph: Graph, labels: Any) -> Any:
    """On the host, and for host `labels`: the share of each node's weight that stays within its community."""
    inside = backend.download(backend.inside(graph, backend.upload(labels[:, None]), 1))[:, 0]
    degree = backend.download(backend.degrees(graph))
    return np.minimum(inside / np.maximum(degree, np.finfo(float).tiny), 1)
