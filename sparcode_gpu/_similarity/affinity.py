"""Affinities between nodes: the paper's Eqs. 1 and 2, and those of the robust method."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from .._backend import graphs, randomness
from .._backend.base import Array, Backend, Graph
from .._backend.blocks import off_diagonal

WIDE_TABLE = 200  # with more columns than this, distances concentrate and rows are compared by correlation
_WINSOR = 3.0  # standard deviations: one wild entry, or a column that is nearly always 0, must not decide a distance
_BANDWIDTH_QUANTILE = 0.2  # a narrower kernel sees the lumps within a cluster; the lasso does the sharpening
_ONE_HOP_DEGREE, _MOST_HOPS = 11, 11  # under this median degree, members of a community seldom share a neighbour
_CLIQUISH, _PROBES = 0.6, 32  # with this transitivity they do share them, however low the degrees
_NEGLIGIBLE = 1e-15  # products of smaller weights would be subnormal, which is many times slower


def unit_rows(xp: Any, X: Array) -> Array:
    """Rows scaled to length 1. Zero rows stay."""
    length = xp.sqrt((X * X).sum(axis=-1, keepdims=True))
    return X / xp.where(length > 0, length, 1)


def _tamed(xp: Any, X: Array) -> Array:
    """Rows scaled to a peak of 1, so that their squares neither overflow nor vanish."""
    peak = xp.abs(X).max(axis=1, keepdims=True)
    return X / xp.where(peak > 0, peak, 1)


def centred_rows(xp: Any, X: Array) -> Array:
    """Rows of mean 0 and length 1, whose products are Pearson correlations. A constant row becomes 0."""
    X = _tamed(xp, X)
    X = X - X.mean(axis=1, keepdims=True)
    return unit_rows(xp, X * (xp.abs(X).max(axis=1, keepdims=True) > 8 * np.finfo(X.dtype).eps))


def directions(xp: Any, X: Array) -> Array:
    """`unit_rows`, for values of any magnitude."""
    return unit_rows(xp, _tamed(xp, X))


def cosine(xp: Any, X: Array) -> Array:
    U = directions(xp, X)
    return U @ U.T


def pearson(xp: Any, X: Array) -> Array:
    U = centred_rows(xp, X)
    return U @ U.T


def normalised_network(backend: Backend, graph: Graph) -> Graph:
    """D^-1/2 (A + loops) D^-1/2, with the mean degree added to D so that dangling trees do not take the spectrum."""
    xp, rows, nodes = backend.xp, backend.rows(graph), backend.xp.arange(graph.n, dtype=np.int32)
    loops = xp.zeros(graph.n, graph.data.dtype)
    xp.maximum.at(loops, rows, graph.data)
    degree = graphs.row_sums(backend, graph) + loops
    scale = 1 / xp.sqrt(degree + degree.mean())
    # Each loop goes to the end of its row: products do not need sorted columns, and a sort would cost more.
    indptr = graph.indptr + xp.arange(graph.n + 1)
    indices, data = xp.empty(len(rows) + graph.n, np.int32), xp.empty(len(rows) + graph.n, graph.data.dtype)
    edge, last = xp.arange(len(rows)) + rows, indptr[1:] - 1
    indices[edge], data[edge] = graph.indices, graph.data * scale[rows] * scale[graph.indices]
    indices[last], data[last] = nodes, loops * scale * scale
    return Graph(indptr, indices, data)


def _transitivity(backend: Backend, graph: Graph) -> float:
    """The share of two-step paths that an edge closes, with the trace of A**3 estimated from random signs."""
    xp, degree = backend.xp, backend.xp.diff(graph.indptr)
    links, X = (
        graph._replace(data=xp.ones(len(graph.data), np.float32)),
        randomness.uniform(xp, (graph.n, _PROBES), 0, 0),
    )
    Y = backend.spmm(links, xp.sign(X), X, 1.0, 0.0, 0.0)
    closed = (Y * backend.spmm(links, Y, Y, 1.0, 0.0, 0.0)).sum(dtype=np.float64) / _PROBES
    return float(closed / xp.maximum((degree * (degree - 1)).sum(), 1))


def hops(backend: Backend, graph: Graph) -> float:
    """How far a node's neighbourhood reaches: the lower the degrees, the longer a walk takes to fill a community."""
    median = int(backend.xp.sort(backend.xp.diff(graph.indptr))[graph.n // 2])
    if median >= _ONE_HOP_DEGREE or _transitivity(backend, graph) > _CLIQUISH:
        return 1.0
    return min((_ONE_HOP_DEGREE / median) ** 2, _MOST_HOPS)


def neighbourhood_cosine(backend: Backend, graph: Graph) -> Array:
    xp, N = backend.xp, graphs.to_dense(backend, normalised_network(backend, graph))
    for _ in range(int(np.log2(hops(backend, graph)) + 0.5)):
        N = backend.matmul(N, N)
        N /= N.max()
        N *= N > _NEGLIGIBLE
    U = unit_rows(xp, N)
    U *= U > _NEGLIGIBLE
    return backend.matmul(U, U.T)


class View(NamedTuple):
    """How a block of input rows becomes its affinities to the reference nodes: all nodes, or a sample of a table's."""

    own: Array  # each node's place among the references, or -1
    unit: Array  # what the input is divided by: a number for a matrix, one for each column of a narrow table
    centre: Array = None  # of a narrow table's columns
    references: Array = None  # a table's prepared reference rows
    bandwidth: Array = None  # of those rows, in a narrow table
    wild: bool = True  # whether rows may hold wild entries, to be clipped


def prepared(xp: Any, block: Array, view: View) -> Array:
    """Standardised and winsorised rows of a table."""
    X = block.astype(np.float64)
    if view.centre is not None:
        return xp.clip((X - view.centre) / view.unit, -_WINSOR, _WINSOR).astype(np.float32)
    limit = _WINSOR / X.shape[1] ** 0.5
    return centred_rows(xp, xp.clip(centred_rows(xp, X), -limit, limit)).astype(np.float32)


def squared_distances(xp: Any, X: Array, references: Array) -> tuple[Array, Array]:
    """Squared distances to the references, and each row's bandwidth."""
    D = X @ (-2 * references).T
    D += (X * X).sum(axis=1)[:, None]
    D += (references * references).sum(axis=1)
    xp.maximum(D, 0, out=D)
    rank = max(int(_BANDWIDTH_QUANTILE * len(references)), min(2, len(references) - 1))
    # The floor holds where a fifth of the table is one repeated row.
    return D, xp.maximum(xp.partition(D, rank, axis=1)[:, rank], 1e-2 * D.mean(axis=1) + 1e-6)


def affinity_rows(xp: Any, block: Array, first: int, view: View) -> Array:
    """A new float32 array of the block's affinities. The entries of nodes with themselves mean nothing."""
    if view.references is None:
        R = off_diagonal(xp, block, first)
        R /= R.dtype.type(view.unit)
        return R.astype(np.float32, copy=False)
    X = prepared(xp, block, view)
    if view.centre is None:
        return X @ view.references.T
    D, bandwidth = squared_distances(xp, X, view.references)
    D *= -1 / xp.sqrt(view.bandwidth)
    D /= xp.sqrt(bandwidth)[:, None]
    return xp.exp(xp.maximum(D, -30, out=D), out=D)  # smaller values would be subnormal in products, which is slow
