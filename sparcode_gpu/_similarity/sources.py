"""Input made ready for the robust method, with its nodes in an order that depends on the values alone.

Every random choice is keyed by a node's place in that order, so shuffling the input does not change the communities.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from .._backend import graphs, randomness
from .._backend.base import Array, Backend, Graph
from .._backend.workers import Workers
from .._input.survey import Survey
from .affinity import WIDE_TABLE, View, prepared, squared_distances
from .covariance import Source

_FLAT = 1e-7  # a column's spread, relative to its mean, that is only float32's round-off
_STRAY = 0.01  # a component this small beside the largest would only distract the choice of K
_SMALLEST_STRAY = 3  # a stray pair is two outliers; a larger stray component is a community
_HASH_ROUNDS = 3


def _stable_order(xp: Any, *keys: Array) -> Array:
    """By the last key first."""
    order = xp.argsort(keys[0], kind="stable")
    for key in keys[1:]:
        order = order[xp.argsort(key[order], kind="stable")]
    return order


def of_matrix(xp: Any, matrix: Any, facts: Survey) -> Source:
    nodes = xp.arange(matrix.shape[0])
    return Source(matrix, View(nodes, facts.peak), nodes, _stable_order(xp, facts.strength))


def _moments(backend: Backend, block: Array, first: int, peak: float) -> tuple[Array, Array, Array]:
    X = block.astype(np.float64) / peak
    return backend.xp.full((1, 1), float(len(X))), X.mean(axis=0)[None], X.var(axis=0)[None]


def _fingerprint(backend: Backend, block: Array, first: int, view: View) -> tuple[Array]:
    weights = backend.xp.cos(backend.xp.arange(block.shape[1], dtype=np.float64) ** 2)
    return ((prepared(backend.xp, block, view) * weights).sum(axis=1),)


def of_table(workers: Workers, table: Any, facts: Survey, references: int, seed: int) -> tuple[Source, Array]:
    """The source with at most that many reference nodes, and their raw rows."""
    xp, n = workers.backend.xp, table.shape[0]
    view = View(xp.full(n, -1), None)
    if table.shape[1] <= WIDE_TABLE:
        counts, means, variances = workers.map_rows(_moments, table, 0, facts.peak)
        mean = (counts * means).sum(axis=0) / n
        spread = xp.sqrt((counts * (variances + (means - mean) ** 2)).sum(axis=0) / n)
        view = view._replace(
            centre=mean * facts.peak, unit=xp.where(spread > _FLAT * xp.abs(mean), spread * facts.peak, np.inf)
        )
    order = _stable_order(xp, *workers.map_rows(_fingerprint, table, 0, view))
    nodes = order[randomness.sample(xp, n, references, seed, 0)]
    view.own[nodes] = xp.arange(len(nodes))
    rows = workers.take(table, nodes)
    view = view._replace(references=prepared(xp, rows, view))
    if view.centre is not None:
        view = view._replace(bandwidth=squared_distances(xp, view.references, view.references)[1])
    return Source(table, view, nodes, order), rows


def of_network(backend: Backend, graph: Graph) -> tuple[Graph, Array, Array]:
    """The network among its main nodes, those nodes, and for the others a label (above n) or -1."""
    xp, n = backend.xp, graph.n
    root = backend.components(graph)
    size = backend.group_sums(root[None], xp.ones(n, np.int64), n)[0][root]
    main = (size > 1) & (size >= _STRAY * size.max())
    strays = xp.where(~main & (size >= _SMALLEST_STRAY), root + np.int32(n), np.int32(-1))
    colour = randomness.scramble(xp.diff(graph.indptr).astype(np.uint32))
    running = xp.zeros(len(graph.indices) + 1, np.uint32)
    for _ in range(_HASH_ROUNDS):  # each node's colour takes in its neighbours'; whole numbers add alike in any order
        running[1:] = xp.cumsum(colour[graph.indices], dtype=np.uint32)
        colour = randomness.scramble(xp.diff(running[graph.indptr]) + colour * np.uint32(3))
    strength = graphs.row_sums(backend, graph)
    order = _stable_order(xp, strength, colour)
    order = order[main[order]]
    return graphs.induced(backend, graph, order), order, strays
