"""Small operations on CSR graphs."""

from __future__ import annotations

from typing import Any

import numpy as np
import scipy.sparse as sp

from .base import Array, Backend, Graph


def from_dense(backend: Backend, matrix: Array) -> Graph:
    xp, (height, width) = backend.xp, matrix.shape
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


def from_neighbours(backend: Backend, neighbours: Array, weights: Array) -> Graph:
    """The mean of a directed graph, given as (n, k) lists, and its transpose. Only positive weights count."""
    xp = backend.xp
    rows, slots = xp.nonzero(weights > 0)
    columns, halves, rows = neighbours[rows, slots], weights[rows, slots] / 2, rows.astype(np.int32)
    del slots
    pair = xp.concatenate([rows, columns]), xp.concatenate([columns, rows])
    return backend.assemble(*pair, xp.concatenate([halves, halves]), len(neighbours))


def filtered(backend: Backend, graph: Graph, keep: Array) -> Graph:
    """The entries where `keep` holds."""
    kept = backend.xp.flatnonzero(keep)
    return Graph(backend.xp.searchsorted(kept, graph.indptr), graph.indices[kept], graph.data[kept])


def renamed(backend: Backend, graph: Graph, names: Array, n: int) -> Graph:
    """Node i becomes names[i], which may be -1 if it is isolated. Nodes that share a name merge, and edges add up."""
    return backend.assemble(names[backend.rows(graph)], names[graph.indices], graph.data, n)


def induced(backend: Backend, graph: Graph, nodes: Array) -> Graph:
    """The graph among `nodes`, in their order."""
    xp = backend.xp
    names = xp.full(graph.n, -1, np.int32)
    names[nodes] = xp.arange(len(nodes), dtype=np.int32)
    rows, columns, weights = names[backend.rows(graph)], names[graph.indices], graph.data
    if len(nodes) < graph.n:
        kept = xp.flatnonzero((rows >= 0) & (columns >= 0))
        rows, columns, weights = rows[kept], columns[kept], weights[kept]
    return backend.assemble(rows, columns, weights, len(nodes))


def row_sums(backend: Backend, graph: Graph) -> Array:
    ones = backend.xp.ones((graph.n, 1), graph.data.dtype)
    return backend.spmm(graph, ones, ones, 1.0, 0.0, 0.0)[:, 0]


def inverse_permutation(xp: Any, order: Array) -> Array:
    place = xp.empty(len(order), np.int32)
    place[order] = xp.arange(len(order), dtype=np.int32)
    return place
