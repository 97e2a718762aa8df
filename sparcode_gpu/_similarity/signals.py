"""A network's embedding: random signals that spread over its edges until the nodes of a community share theirs.

With more communities than columns, eigenvectors would describe a few of them. Signals keep a random projection of all.
The graph's first `largest` nodes are its largest component, which sets what is measured once for all nodes.
"""

from __future__ import annotations

import math
from functools import partial

import numpy as np

from .. import _tuning as tuning
from .._arrays import graphs, randomness
from .._arrays.base import Array, Backend, Graph
from .._arrays.blocks import row_products
from .._backend.workers import is_sharded
from .._spectral import eigen
from .affinity import unit_rows


def _random(backend: Backend, n: int, seed: int) -> Array:
    """(n, WIDTH / 2) values of +-1. Each node's are the bits of one draw or more."""
    xp, width = backend.xp, tuning.WIDTH // 2
    draws = randomness.bits(backend, n * math.ceil(width / 32), seed, 1)
    signs = xp.unpackbits(draws.view(np.uint8)).view(np.int8)
    signs += signs
    signs -= np.int8(1)
    return backend.filled((n, width), signs.reshape(n, -1)[:, :width])


def _shares(degree: Array, largest: int) -> Array:
    """Each node's share of the largest component's volume."""
    shares = (degree / degree[:largest].sum()).astype(np.float32)
    shares[largest:] = 0
    return shares


def smoothed(backend: Backend, graph: Graph, largest: int, seed: int) -> Array:
    """Unit rows of p(D^-1 A) X, less their mean. p damps all eigenvalues that a random graph would have."""
    xp, degree, steps = backend.xp, backend.degrees(graph), tuning.steps(largest)
    inverse = (1 / xp.maximum(degree, 1e-30)).astype(np.float32)
    walk = backend.scaled_rows(graph, inverse)
    # A random graph's spectrum ends at twice the root of the chance that a walk is back after two steps. In a very
    # sparse graph that reaches 1, and the filter must leave room for the communities.
    returns = graphs.times(backend, graph._replace(data=walk.data * graph.data), inverse[:, None])
    cut = min(2 * float(returns[:largest].mean(dtype=np.float64)) ** 0.5, steps / (steps + 1))
    X = eigen.chebyshev(partial(backend.spmm, walk), _random(backend, graph.n, seed), -1.0, cut, 1.0, steps)
    mean = _shares(degree, largest) @ X
    return backend.rowwise(lambda rows, centre: unit_rows(xp, rows - centre), X, mean[None])


def _echoes(backend: Backend, graph: Graph) -> Array:
    """How much of a node's signal its neighbours hand back, if all signals are unrelated and have length 1."""
    xp, squares = backend.xp, graph._replace(data=graph.data * graph.data)
    gains = (1 / xp.sqrt(xp.maximum(backend.degrees(squares), 1e-30))).astype(np.float32)
    return xp.maximum(graphs.times(backend, squares, gains[:, None])[:, 0], np.float32(1e-15))


def _mean_length(backend: Backend, graph: Graph, X: Array, rows: int) -> float:
    """Of the first rows of graph @ X."""
    if not is_sharded(graph):
        graph = graphs.rows_between(graph, 0, rows, 0, int(graph.indptr[rows]))
    product = graphs.times(backend, graph, X)[:rows]
    return float(backend.xp.sqrt(row_products(backend.xp, product, product)).mean())


def aligned(backend: Backend, graph: Graph, largest: int, seed: int) -> Array:
    """Unit rows that have turned towards their neighbours', step by step:

        x <- the direction of  A (x - mean x) / echo + x - the x before

    A large sparse graph has many corners that hold a walk for longer than its communities do, and a linear filter
    would show only those. Here no row outgrows the others. The last term takes back what the neighbours only echo, so
    the signals travel on. Weak communities still emerge late, and get half as many steps again.

    In a random graph the first term stays shorter than 2, which is where its spectrum ends. If it still is, the
    communities may be weaker still, and get twice those steps more. Clear ones would only blur.
    """
    degree, echoes = backend.degrees(graph), _echoes(backend, graph)
    pull, totals = backend.scaled_rows(graph, 1 / echoes), (degree / echoes).astype(np.float32)
    steps, shares = 3 * tuning.steps(largest) // 2, _shares(degree, largest)
    X = backend.turned(pull, _random(backend, graph.n, seed), totals, shares, steps)
    if _mean_length(backend, pull, X, min(largest, tuning.SAMPLE)) < 2:
        return backend.turned(pull, X, totals, shares, 2 * steps)
    return X
