"""A map of the sparse graph, made without the labels, so that it can contradict them.

Random signals are smoothed over the graph, and their two leading axes are the start. From there igraph places the
nodes: by UMAP, or by forces if they are few. A large graph is shown by a sample. That has few edges of its
own, so each of its nodes is linked to those whose signals are most like its own.
"""

from __future__ import annotations

import random
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from .. import _backend
from .._arrays import graphs, randomness
from .._backend.workers import Workers
from .._embedding import neighbours, signals
from .._errors import optional

NODES = 3000  # at most
_LINKS = 10  # of a node, its heaviest
_FEW = 150  # nodes, which UMAP would pile on top of each other
_ROUNDS = 100


class Layout(NamedTuple):
    nodes: Any  # those that are shown, rising
    points: Any  # (nodes, 2), within about [-1, 1]
    edges: Any  # (edges, 2) places in `nodes`, the heaviest first; none for a sample


def _heaviest(matrix: Any) -> Any:
    """Each row's heaviest entries as shares of their sum, added over both directions. Ties are settled by a hash."""
    entries = matrix.tocoo()
    order = np.lexsort((randomness.bits(_backend.host(), entries.nnz, 0, 30), -entries.data, entries.row))
    kept = order[np.arange(entries.nnz) - matrix.indptr[entries.row[order]] < _LINKS]
    rows, weights = entries.row[kept], entries.data[kept].astype(float)
    links = sp.csr_array((weights / np.bincount(rows, weights)[rows], (rows, entries.col[kept])), shape=matrix.shape)
    return links + links.T


def _start(Z: Any) -> Any:
    Z = Z - Z.mean(axis=0)
    points = Z @ np.linalg.eigh(Z.T @ Z)[1][:, -2:]
    return points / (np.abs(points).max() or 1) + randomness.uniform(_backend.host(), points.shape, 0, 32) / 50


def _links_and_start(matrix: Any, nodes: Any) -> tuple[Any, Any]:
    """For some nodes that all have edges."""
    host = _backend.host()
    with host.active():
        graph = graphs.of_result(host, matrix)
        Z = signals.spread(host, graph, graph.n, 0.0, 0)[nodes]
        if graph.n <= NODES:
            return _heaviest(matrix[nodes][:, nodes]), _start(Z)
        lists = np.ascontiguousarray(neighbours.nearest(Workers(host), Z, 0)[:, : 3 * _LINKS // 2])
    links = graphs.to_scipy(host, graphs.from_lists(host, lists, 1 / lists.shape[1]))
    return links + links.T, _start(Z)


def _placed(links: Any, start: Any) -> Any:
    """The layout of a graph in which every node has an edge."""
    n, upper = len(start), sp.triu(links).tocoo()
    graph = optional("igraph", "plot").Graph(n, np.c_[upper.row, upper.col].tolist())
    weights = np.clip(upper.data / np.median(upper.data), 0.01, 1).tolist()
    state = random.getstate()  # igraph draws from Python's generator
    random.seed(0)
    try:
        if n > _FEW:
            found = graph.layout_umap(weights=weights, epochs=_ROUNDS, min_dist=0.3, seed=(10 * start).tolist())
        else:
            found = graph.layout_fruchterman_reingold(weights, seed=(start * n**0.5 / 2).tolist())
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
        points[linked] = _placed(*_links_and_start(matrix, nodes[linked]))
        if n <= NODES:
            upper = sp.triu(matrix).tocoo()
            edges = np.c_[upper.row, upper.col][np.argsort(-upper.data, kind="stable")]
    angles = np.linspace(0, 2 * np.pi, (~linked).sum(), endpoint=False)
    points[~linked] = 1.08 * np.c_[np.cos(angles), np.sin(angles)]
    return Layout(nodes, points, edges)
