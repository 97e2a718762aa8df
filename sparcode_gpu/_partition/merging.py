"""A partition with a given number of communities, by greedy merges of a finer one. This runs on the host."""

from __future__ import annotations

from typing import Any

import numpy as np

from .. import _backend
from .._backend.base import Graph
from .._backend.labels import by_falling_size, compact


def _best_merges(graph: Graph, resolution: float, most: int) -> Any:
    """New names for the nodes of a quotient graph, after up to `most` disjoint merges of greatest modularity gain."""
    host = _backend.host()
    volume, rows = host.degrees(graph), host.rows(graph)
    upper = rows < graph.indices
    # Of the pairs with no edge between them, those of the least volume lose the least.
    small = np.argsort(volume, kind="stable").astype(np.int32)
    a, b = np.r_[rows[upper], small[:-1]], np.r_[graph.indices[upper], small[1:]]
    gain = np.r_[graph.data[upper], np.zeros(graph.n - 1)] - resolution * volume[a] * volume[b] / (volume.sum() or 1)
    names = np.arange(graph.n, dtype=np.int32)
    taken = np.zeros(graph.n, bool)
    for pair in np.argsort(-gain, kind="stable")[:most]:
        if not (taken[a[pair]] or taken[b[pair]]):
            names[b[pair]], taken[a[pair]], taken[b[pair]] = a[pair], True, True
    return compact(names)


def merged(graph: Graph, labels: Any, count: int, resolution: float) -> Any:
    """Gapless `labels` with at least `count` communities, merged down to that. Outliers have no edges, and stay."""
    host, members = _backend.host(), labels >= 0
    names = np.arange(int(labels.max()) + 1, dtype=np.int32)
    graph = host.quotient(graph, np.maximum(labels, 0).astype(np.int32), len(names))
    for _ in range(len(names) - count):  # each round merges at least one pair, and mostly a fixed share of them
        if graph.n == count:
            break
        step = _best_merges(graph, resolution, max((graph.n - count) // 2, 1))
        names = step[names]
        graph = host.quotient(graph, step, int(step.max()) + 1)
    return np.where(members, names[labels], -1).astype(np.int32)


def coarsened(matrix: Any, labels: Any, count: int, resolution: float) -> Any:
    """`merged` for a result's SciPy graph and labels, and numbered as those are."""
    host = _backend.host()
    weights = host.relative(matrix.data, matrix.data.max(initial=1e-30))
    graph = Graph(matrix.indptr.astype(np.int64), matrix.indices.astype(np.int32), weights)
    with host.active():
        return by_falling_size(merged(graph, labels, count, resolution if resolution > 0 else 1.0))
