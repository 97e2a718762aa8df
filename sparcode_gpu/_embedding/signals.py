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
from .._similarity.affinity import unit_rows
from .._spectral import eigen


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


def smoothed(backend: Backend, graph: Graph, largest: int, steps: int, seed: int) -> Array:
    """Unit rows of p(D^-1 A) X, less their mean. p damps all eigenvalues that a random graph would have."""
    xp, degree = backend.xp, backend.degrees(graph)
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


def aligned(backend: Backend, graph: Graph, largest: int, steps: int, X: Array) -> Array:
    """Unit rows that have turned towards their neighbours', step by step:

        x <- the direction of  A (x - mean x) / echo + x - the x before

    A large sparse graph has many corners that hold a walk for longer than its communities do, and a linear filter
    would show only those. Here no row outgrows the others. The last term takes back what the neighbours only echo, so
    the signals travel on. Weak communities still emerge late, and get half as many steps again.
    """
    degree, echoes = backend.degrees(graph), _echoes(backend, graph)
    pull, totals = backend.scaled_rows(graph, 1 / echoes), (degree / echoes).astype(np.float32)
    return backend.turned(pull, X, totals, _shares(degree, largest), steps)


def spread(backend: Backend, graph: Graph, largest: int, share: float, seed: int) -> Array:
    """Signals that are `smoothed`, and then `aligned` for the last `share` of the way."""
    steps = tuning.steps(largest)
    linear, turning = round((1 - share) * steps), round(share * (3 * steps // 2))
    X = smoothed(backend, graph, largest, linear, seed) if linear else _random(backend, graph.n, seed)
    return aligned(backend, graph, largest, turning, X) if turning else X
