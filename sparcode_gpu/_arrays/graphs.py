"""Small operations on CSR graphs."""

from __future__ import annotations

from typing import Any

import numpy as np
import scipy.sparse as sp

from .base import Array, Backend, Graph
from .labels import count, sizes_of

_PIECE = 256  # rows that `means` sums at a time
_TRANSPOSED = 1 << 17  # entries, whose rows the host sorts by transposing before a GPU has launched its sort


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
    indptr = indptr.astype(np.int32) if len(data) < 2**31 else indptr  # or SciPy would widen the indices
    return sp.csr_array((data, indices, indptr), shape=(graph.n, graph.n))


def from_scipy(matrix: Any) -> Graph:
    """A host graph from a CSR matrix."""
    parts = zip((matrix.indptr, matrix.indices, matrix.data), (np.int64, np.int32, np.float32), strict=True)
    return Graph(*(part.astype(dtype, copy=False) for part, dtype in parts))


def of_result(host: Backend, matrix: Any) -> Graph:
    """A result's SciPy graph as the loops take it: in float32, with a greatest weight of 1."""
    return from_scipy(matrix)._replace(data=host.relative(matrix.data, matrix.data.max(initial=1e-30)))


def with_sorted_rows(graph: Graph) -> Graph:
    """A host graph, whose arrays are sorted in place."""
    rows = sp.csr_array((graph.n, graph.n), dtype=np.float32)  # its constructor would copy them
    rows.indptr = graph.indptr.astype(np.int32 if len(graph.data) < 2**31 else np.int64)
    rows.indices, rows.data = graph.indices, graph.data
    rows.sort_indices()
    return graph


def from_lists(backend: Backend, neighbours: Array, weights: Array) -> Graph:
    """The directed graph in which node i has an edge to each of neighbours[i]. `weights` are broadcast."""
    xp, (n, count) = backend.xp, neighbours.shape
    return Graph(xp.arange(n + 1) * count, neighbours.ravel(), backend.filled((n, count), weights).ravel())


def means(backend: Backend, X: Array, labels: Array) -> Array:
    """The mean row of X for each of the gapless `labels`. A large group is summed in pieces, which share out evenly."""
    sizes = sizes_of(backend, labels, count(labels))
    order, bounds = backend.argsort(labels), np.r_[0, backend.download(sizes).cumsum()]
    cuts = np.union1d(bounds, np.arange(0, len(labels), _PIECE))
    pieces = Graph(backend.upload(cuts), order, (1 / sizes).astype(np.float32)[labels[order]])
    wholes = Graph(
        cuts.searchsorted(bounds), np.arange(len(cuts) - 1, dtype=np.int32), np.ones(len(cuts) - 1, np.float32)
    )
    return times(backend, on_device(backend, wholes), times(backend, pieces, X))


def times(backend: Backend, graph: Graph, X: Array) -> Array:
    """graph @ X"""
    return backend.spmm(graph, X, X, 1.0, 0.0, 0.0)


def on_host(backend: Backend, graph: Graph) -> Graph:
    return Graph(*map(backend.download, graph))


def sorted_on_host(backend: Backend, graph: Graph) -> Graph:
    """For a symmetric graph. A GPU leaves a quotient's rows in any order, which would settle the host's ties
    differently on each run."""
    if backend.wide and len(graph.data) > _TRANSPOSED:
        return on_host(backend, backend.assemble(backend.rows(graph), graph.indices, graph.data, graph.n))
    if backend.wide:
        return from_scipy(to_scipy(backend, graph).T.tocsr())
    return with_sorted_rows(on_host(backend, graph))


def on_device(backend: Backend, graph: Graph) -> Graph:
    return Graph(*map(backend.upload, graph))


def rows_between(graph: Graph, first: int, last: int, start: int, stop: int) -> Graph:
    """Rows first..last, whose entries are start..stop."""
    return Graph(graph.indptr[first : last + 1] - start, graph.indices[start:stop], graph.data[start:stop])


def within(backend: Backend, graph: Graph, labels: Array) -> Graph:
    """The entries whose ends have the same label."""
    return backend.filtered(graph, backend.same(graph, labels)) if bool((labels != labels[:1]).any()) else graph


def of_rows(backend: Backend, graph: Graph, rows: Array) -> Graph:
    """Some rows, in their order."""
    indptr, entries = backend.entries_of(graph, rows)
    return Graph(indptr, graph.indices[entries], graph.data[entries])


def linked(backend: Backend, graph: Graph, rows: Array, columns: Array) -> Array:
    """Whether these entries are stored, by a search in each of the sorted rows, which a round cuts into eight."""
    xp, low, last = backend.xp, graph.indptr[rows], graph.indptr[rows + 1] - 1
    for power in reversed(range(0, int((last - low).max()).bit_length(), 3)):
        cuts = xp.minimum(low[:, None] + backend.upload(np.arange(1, 8) << power), last[:, None])
        before = backend.columns_at(graph, cuts.ravel()).reshape(cuts.shape) <= columns[:, None]
        low = xp.where(before, cuts, low[:, None]).max(axis=1)
    return backend.columns_at(graph, low) == columns


def _clear_of(backend: Backend, graph: Graph, nodes: Array) -> tuple[Array]:
    return (~(backend.taken(nodes, backend.rows(graph)) | backend.taken(nodes, graph.indices)),)


def without(backend: Backend, graph: Graph, nodes: Array) -> Graph:
    """The graph with no edges at the nodes of a mask."""
    return backend.filtered(graph, backend.entrywise(graph, _clear_of, [bool], nodes)[0])


def side_by_side(backend: Backend, left: Graph, right: Graph) -> tuple[Array, Array]:
    """The `indptr` of the graph whose rows have their entries of `left` and then those of `right`, and where each of
    its entries stands among all of `left` and then all of `right`."""
    xp, size = backend.xp, len(left.data)
    sources = xp.empty(size + len(right.data), np.int64)
    first, second = xp.arange(size), xp.arange(len(right.data))
    sources[first + right.indptr[backend.rows(left)]] = first
    sources[second + left.indptr[1:][backend.rows(right)]] = second + size
    return left.indptr + right.indptr, sources


def _is_positive(backend: Backend, graph: Graph) -> tuple[Array]:
    return (graph.data > 0,)


def positive(backend: Backend, graph: Any) -> Graph:
    return backend.filtered(graph, backend.entrywise(graph, _is_positive, [bool])[0])
