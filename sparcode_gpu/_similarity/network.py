"""A network as random signals that have been smoothed over it. A node's candidates are its own edges."""

from __future__ import annotations

import math
from functools import partial
from typing import Any

import numpy as np

from .. import _tuning as tuning
from .._backend import graphs, randomness
from .._backend.base import Array, Backend, Graph
from .._backend.labels import inverse_permutation
from .._backend.workers import Workers
from .._spectral import eigen
from .affinity import unit_rows
from .model import Model

_BUNDLES = 4  # of columns, as tasks for a cluster


def _canonical_order(backend: Backend, graph: Graph, edges: Any) -> Any:
    """By a hash of each node's surroundings three steps out, and then by weighted degree. Isolated nodes come last."""
    colour = randomness.scramble(edges.astype(np.uint32))
    for _ in range(3):
        around = backend.download(backend.checksums(graph, backend.upload(colour.astype(np.uint64)), False))
        colour = randomness.scramble(around.astype(np.uint32) + colour * np.uint32(3))
    strength = backend.download(backend.degrees(graph)).astype(np.float32).view(np.uint32)
    key = colour.astype(np.uint64) << np.uint64(31) | strength | (edges == 0).astype(np.uint64) << np.uint64(63)
    return np.argsort(key, kind="stable").astype(np.int32)


def _tempered(backend: Backend, graph: Graph, seed: int) -> Graph:
    """Weights of log(1 + w / median), so that a few heavy edges do not each become a community."""
    places = np.linspace(0, len(graph.data) - 1, min(len(graph.data), tuning.SAMPLE)).astype(int)
    median = np.median(backend.download(graph.data[backend.upload(places)]))
    unit = np.float32(max(median, 1e-30))
    tempered = backend.rowwise(lambda weights: backend.xp.log1p(weights / unit), graph.data[:, None])
    return graph._replace(data=tempered[:, 0])


def _smoothed(backend: Backend, X: Array, walk: Graph, cut: float, steps: int) -> tuple[Array]:
    return (eigen.chebyshev(partial(backend.spmm, walk), X, -1.0, cut, 1.0, steps),)


def _bulk_edge(backend: Backend, graph: Graph, walk: Graph, inverse_degree: Array) -> float:
    """Where a random graph's spectrum would end: twice the root of the chance that a walk is back after two steps."""
    returns = graphs.times(backend, graph._replace(data=walk.data * graph.data), inverse_degree[:, None])
    return 2 * float(backend.download(returns).mean(dtype=float)) ** 0.5


def _signals(backend: Backend, n: int, seed: int) -> Array:
    """(n, WIDTH / 2) random values of -1/2 or 1/2. Each node's are the bits of one draw or more."""
    width = tuning.WIDTH // 2
    draws = randomness.bits(n * math.ceil(width / 32), seed, 1)
    bits = np.unpackbits(draws.view(np.uint8).reshape(n, -1), axis=1, count=width)
    return backend.upload(bits) - np.float32(0.5)


def _embedding(workers: Workers, graph: Graph, seed: int) -> Array:
    """Unit rows of p(D^-1 A) X for random X, less their mean. p damps all eigenvalues that a random graph would have.

    With more communities than columns, eigenvectors would describe a few of them. Smoothed signals keep a random
    projection of all.
    """
    backend, xp = workers.backend, workers.backend.xp
    degree = backend.degrees(graph)
    inverse_degree = (1 / degree).astype(np.float32)
    walk = graph._replace(data=graph.data * inverse_degree[backend.rows(graph)])
    steps = max(round(tuning.SMOOTHING * np.log(graph.n)), 1)
    # In a very sparse graph the bulk reaches 1, and the filter must leave room for the communities.
    cut = min(_bulk_edge(backend, graph, walk, inverse_degree), steps / (steps + 1))

    # Columns are smoothed apart, so a cluster can share them out.
    bundles = xp.array_split(_signals(backend, graph.n, seed), _BUNDLES if workers.remote else 1, axis=1)
    parts = workers.map(_smoothed, [xp.ascontiguousarray(bundle) for bundle in bundles], walk, cut, steps)
    X = parts[0][0] if len(parts) == 1 else xp.concatenate([part for (part,) in parts], axis=1)
    X -= (degree / degree.sum()).astype(np.float32) @ X
    return unit_rows(xp, X)


def model(workers: Workers, graph: Graph, seed: int) -> Model:
    backend = workers.backend
    edges = np.diff(backend.download(graph.indptr))
    order = _canonical_order(backend, graph, edges)
    graph = backend.renumbered(graph, backend.upload(order), backend.upload(inverse_permutation(np, order)))
    graph = _tempered(backend, graph._replace(indptr=graph.indptr[: np.count_nonzero(edges) + 1]), seed)
    return Model(order, _embedding(workers, graph, seed), links=graph)
