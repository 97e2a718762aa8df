"""A map of the sparse graph, made without the labels, so that it can contradict them.

igraph's force-directed layout places the nodes. A large graph is shown by a sample. That has few edges of its own, so
it is linked anew: random signals are smoothed over the whole graph, and each node is tied to those most like it.
"""

from __future__ import annotations

import random
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from .. import _backend
from .._backend import graphs, randomness
from .._backend.workers import Workers
from .._errors import optional
from .._similarity import neighbours, network

NODES = 4000  # at most
_LINKS = 8  # of a node, its heaviest
_ROUNDS = 300


class Layout(NamedTuple):
    nodes: Any  # those that are shown, rising
    points: Any  # (nodes, 2), within about [-1, 1]
    edges: Any  # (edges, 2) places in `nodes`, the heaviest first; none for a sample


def _heaviest(matrix: Any) -> Any:
    """Each row's heaviest entries as shares of their sum, added over both directions. Ties are settled by a hash."""
    entries = matrix.tocoo()
    order = np.lexsort((randomness.bits(np, entries.nnz, 0, 30), -entries.data, entries.row))
    kept = order[np.arange(entries.nnz) - matrix.indptr[entries.row[order]] < _LINKS]
    rows, weights = entries.row[kept], entries.data[kept].astype(float)
    links = sp.csr_array((weights / np.bincount(rows, weights)[rows], (rows, entries.col[kept])), shape=matrix.shape)
    return links + links.T


def _among_sample(matrix: Any, nodes: Any) -> Any:
    """Links among some nodes that all have edges."""
    host = _backend.host()
    with host.active():
        workers = Workers(host)
        graph = graphs.from_scipy(matrix)._replace(data=host.relative(matrix.data, matrix.data.max()))
        Z = network.embedding(workers, graph, graph.n, 0)[nodes]
        lists = np.ascontiguousarray(neighbours.nearest(workers, Z, 0)[:, :_LINKS])
    return graphs.to_scipy(host, graphs.from_lists(host, lists, 1.0))


def _forces(links: Any) -> Any:
    """The layout of a graph in which every node has an edge."""
    igraph, n = optional("igraph", "plot"), links.shape[0]
    upper = sp.triu(links).tocoo()
    graph = igraph.Graph(n, np.c_[upper.row, upper.col].tolist())
    state = random.getstate()  # igraph draws from Python's generator
    random.seed(0)
    try:
        found = graph.layout_umap(weights=np.minimum(upper.data * _LINKS / 2, 1).tolist(), epochs=_ROUNDS, min_dist=0.3)
    finally:
        random.setstate(state)
    points = np.array(found.coords)
    points -= (points.min(axis=0) + points.max(axis=0)) / 2
    return points / (np.hypot(*points.T).max() or 1)


def of_graph(matrix: Any) -> Layout:
    """Nodes with no edges lie on a ring around the rest."""
    n = matrix.shape[0]
    nodes = randomness.sample(n, NODES, 0, 31)
    linked = np.diff(matrix.indptr)[nodes] > 0
    points, edges = np.zeros((len(nodes), 2)), np.zeros((0, 2), int)
    if linked.sum() > 1:
        own = nodes[linked]
        links = _heaviest(matrix[own][:, own] if n <= NODES else _among_sample(matrix, own))
        points[linked] = _forces(links)
        if n <= NODES:
            upper = sp.triu(matrix).tocoo()
            edges = np.c_[upper.row, upper.col][np.argsort(-upper.data, kind="stable")]
    angles = np.linspace(0, 2 * np.pi, (~linked).sum(), endpoint=False)
    points[~linked] = 1.08 * np.c_[np.cos(angles), np.sin(angles)]
    return Layout(nodes, points, edges)
