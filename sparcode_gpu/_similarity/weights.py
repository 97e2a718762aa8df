"""The weights that a network's edges count with. Its first `largest` nodes are its largest component."""

from __future__ import annotations

import numpy as np

from .. import _tuning as tuning
from .._arrays.base import Array, Backend, Graph
from .._arrays.labels import sizes_of
from .._backend.workers import is_sharded


def _logarithms(backend: Backend, graph: Graph, unit: float) -> tuple[Array]:
    return (backend.rowwise(lambda weights: backend.xp.log1p(weights / np.float32(unit)), graph.data[:, None])[:, 0],)


def tempered(backend: Backend, graph: Graph, largest: int) -> Graph:
    """Weights of log(1 + w / mean), so that a few heavy edges do not each become a community."""
    if not is_sharded(graph) and float(graph.data.min()) == 1:  # which is the peak
        return graph._replace(data=graph.data * np.float32(np.log(2)))
    mean = float(backend.degrees(graph)[:largest].sum() / graph.indptr[largest])
    return graph._replace(data=backend.entrywise(graph, _logarithms, [np.float32], max(mean, 1e-30))[0])


def _by_column(backend: Backend, graph: Graph, factors: Array) -> tuple[Array]:
    return (graph.data * backend.taken(factors, graph.indices),)


def with_light_leaves(backend: Backend, graph: Graph) -> Graph:
    """Nodes with one edge follow their hub in every partition, so each hub with many would be a stable community.

    Together they therefore count as two edges. A hub with under FEW others is more of a star, and keeps more.
    """
    xp, degree = backend.xp, backend.xp.diff(graph.indptr)
    leaves = xp.flatnonzero(degree == 1)
    if not len(leaves):
        return graph
    hubs = backend.columns_at(graph, graph.indptr[leaves])
    siblings = sizes_of(backend, hubs, graph.n)[hubs]
    shares = 2 * xp.maximum(tuning.FEW / xp.maximum(degree[hubs] - siblings, 1e-9), 1) / siblings
    if float(shares.min()) >= 1:
        return graph
    factors = xp.ones(graph.n, np.float32)
    factors[leaves] = xp.minimum(shares, 1)
    (data,) = backend.entrywise(graph, _by_column, [np.float32], factors)
    return backend.scaled_rows(graph._replace(data=data), factors)
