"""A partition as the tree takes it: connected if the input is a network, and with no community that is too small."""

from __future__ import annotations

import numpy as np

from .. import _backend
from .._arrays import graphs
from .._arrays.base import Array, Backend, Graph
from .._arrays.labels import count, counted, parents
from .._graph.sparse_graph import SparseGraph
from .._partition import merging
from .consensus import NEGLIGIBLE


def connected(backend: Backend, graph: Graph, labels: Array) -> Array:
    """Gapless labels for the connected pieces of each community."""
    return counted(backend.components(graph, labels[None])[0], graph.n, backend.xp)[0]


def between(backend: Backend, graph: Graph, labels: Array) -> Graph:
    """On the host, the weights between the communities of gapless `labels`."""
    return graphs.sorted_on_host(backend, backend.quotient(graph, labels, count(labels)))


def tidied(
    backend: Backend, sparse: SparseGraph, labels: Array, wholes: Array, least: int
) -> tuple[Array, Graph | None]:
    """Gapless `labels` within `wholes`, and the weights `between` them if those had to be worked out.

    In a network each community falls into its connected pieces. A crumb that so breaks off, and any community of under
    `least` nodes, joins the one that it has most weight to.
    """
    xp, host, graph = backend.xp, _backend.host(), sparse.judged.graph
    pieces = connected(backend, graph, labels) if sparse.nodes.is_network else labels
    groups = count(pieces)
    origins, homes = backend.download(xp.stack([parents(pieces, own, xp, groups) for own in (labels, wholes)]))
    sizes = backend.download(sparse.nodes.sizes(backend, pieces, groups))
    room = sizes / np.maximum(NEGLIGIBLE * np.bincount(origins, sizes)[origins], least)
    if room.min() >= 1:
        return pieces, None
    links = between(backend, graph, pieces)
    names = merging.absorbed(links, np.arange(groups, dtype=np.int32), room, 1 - 1e-9, homes)
    return backend.renamed(backend.upload(names), pieces), graphs.with_sorted_rows(
        host.quotient(links, names, count(names))
    )
