"""Small operations on CSR graphs."""

from __future__ import annotations

from typing import Any

import numpy as np
import scipy.sparse as sp

from .base import Array, Backend, Graph


def from_dense(backend: Backend, matrix: Array) -> Graph:
    xp = backend.xp
    height, width = matrix.shape
    flat = matrix.ravel()
    at = xp.flatnonzero(flat if flat.dtype == bool else flat != 0)
    return Graph(xp.searchsorted(at, xp.arange(height + 1) * width), (at % max(width, 1)).astype(np.int32), flat[at])


def to_dense(backend: Backend, graph: Graph, width: int | None = None) -> Array:
    matrix = backend.xp.zeros((graph.n, graph.n if width is None else width), graph.data.dtype)
    matrix[backend.rows(graph), graph.indices] = graph.data
    return matrix


def to_scipy(backend: Backend, graph: Graph) -> Any:
    indptr, indices, data = map(backend.download, graph)
    return sp.csr_array((data, indices, indptr), shape=(graph.n, graph.n))


def from_lists(backend: Backend, neighbours: Array, weights: Array) -> Graph:
    """The directed graph in which node i has an edge to each of neighbours[i]."""
    n, count = neighbours.shape
    xp = backend.xp
    return Graph(backend.upload(np.arange(n + 1) * count), neighbours.ravel(), xp.asarray(weights, np.float32).ravel())


def times(backend: Backend, graph: Graph, X: Array) -> Array:
    """graph @ X"""
    return backend.spmm(graph, X, X, 1.0, 0.0, 0.0)


def on_host(backend: Backend, graph: Graph) -> Graph:
    return Graph(*map(backend.download, graph))


def on_device(backend: Backend, graph: Graph) -> Graph:
    return Graph(*map(backend.upload, graph))


def rows_between(graph: Graph, first: int, last: int, start: int, stop: int) -> Graph:
    """Rows first..last, whose entries are start..stop."""
    return Graph(graph.indptr[first : last + 1] - start, graph.indices[start:stop], graph.data[start:stop])


def filtered(backend: Backend, graph: Graph, keep: Array) -> Graph:
    """The entries where `keep` holds."""
    kept = backend.xp.flatnonzero(keep)
    return Graph(backend.xp.searchsorted(kept, graph.indptr), graph.indices[kept], graph.data[kept])


def without(backend: Backend, graph: Graph, nodes: Array) -> Graph:
    """The graph with no edges at the nodes of a mask."""
    return filtered(backend, graph, ~(nodes[backend.rows(graph)] | nodes[graph.indices]))


def side_by_side(backend: Backend, left: Graph, right: Graph) -> Graph:
    """The directed graph in which each row has its entries of `left` and then those of `right`."""
    xp, size = backend.xp, len(left.data) + len(right.data)
    first = xp.arange(len(left.data)) + right.indptr[backend.rows(left)]
    second = xp.arange(len(right.data)) + left.indptr[1:][backend.rows(right)]
    indices = xp.empty(size, np.int32)
    data = xp.empty(size, np.float32)
    indices[first] = left.indices
    data[first] = left.data
    indices[second] = right.indices
    data[second] = right.data
    return Graph(left.indptr + right.indptr, indices, data)
