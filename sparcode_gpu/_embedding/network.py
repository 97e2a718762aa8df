"""A network as random signals that have spread over it. A node's candidates are its own edges.

The largest component comes first, and sets what is measured once for all nodes, so that no other can change it.
"""

from __future__ import annotations

import numpy as np

from .. import _tuning as tuning
from .._arrays import graphs
from .._arrays.base import Array, Backend, Graph
from .._arrays.labels import counted, inverse_permutation, sizes_of
from .._backend.workers import is_sharded
from .._partition.modularity import Null
from . import dimension, signals, weights
from .records import Candidates, Embedding, Nodes

_CACHED_NODES = 1 << 17  # with fewer, a second numbering costs more than the cache misses that it spares
_STRETCH = 1024  # nodes that are sorted by degree; any whole stretches are still a sample
_LONG_ROW = 64  # entries, beside which its end costs little
_SIGNS = 16  # of a node's first coordinates, which tell most communities apart


def _canonical_order(backend: Backend, graph: Graph, sizes: Array, largest: int) -> Array:
    """By the falling size of the node's component, a hash of its surroundings three steps out, and weighted degree."""
    xp = backend.xp
    colour = backend.scrambled(xp.diff(graph.indptr).astype(np.uint32))
    for _ in range(3):
        around = backend.checksums(graph, colour.astype(np.uint64), False)
        colour = backend.scrambled(around.astype(np.uint32) + colour * np.uint32(3))
    strength = backend.degrees(graph).astype(np.float32).view(np.uint32)
    order = backend.argsort(colour.astype(np.uint64) << np.uint64(32) | strength)
    if largest < graph.n:
        order = order[backend.argsort((graph.n - sizes[order]).astype(np.int32))]
    return order


def _by_degree(backend: Backend, graph: Graph, nodes: Array) -> Array:
    """Each stretch of the nodes by degree. A CPU then foresees where a row ends, and a warp's rows end together."""
    xp = backend.xp
    degree = xp.minimum(xp.diff(graph.indptr)[nodes], _LONG_ROW - 1)
    return nodes[backend.argsort((xp.arange(len(nodes)) // _STRETCH * _LONG_ROW + degree).astype(np.int32))]


def _by_direction(backend: Backend, Z: Array, largest: int) -> Array:
    """An order in which most neighbours lie near each other in memory. The first nodes stay, as the sample."""
    xp, first = backend.xp, tuning.SAMPLE
    signs = Z[first:largest, :_SIGNS] > 0
    codes = signs.astype(np.float32) @ backend.upload(2.0 ** np.arange(signs.shape[1])[::-1], np.float32)
    order = xp.arange(len(Z), dtype=np.int32)
    order[first:largest] = backend.argsort(codes.astype(np.uint16)) + np.int32(first)
    return order


def embed(backend: Backend, graph: Graph, null: Null, whole: bool, seed: int) -> Embedding:
    """A `whole` network keeps all its edges."""
    xp, signed = backend.xp, graph
    graph = null.ties(backend, graph)
    graph = graph if whole or not null.is_plain else weights.without_weak_links(backend, graph)
    roots = backend.components(graph)
    sizes = sizes_of(backend, roots, graph.n)[roots]
    n, largest = int((sizes > 1).sum()), int(sizes.max())
    order = _canonical_order(backend, graph, sizes, largest)
    if largest > tuning.SAMPLE:
        order[:largest] = _by_degree(backend, graph, order[:largest])
    graph = weights.in_order(backend, graph, order, n, largest)
    # In a small network the linear filter, in which the slowest modes weigh most, chooses better among the levels.
    large = float(np.interp(np.log(largest), np.log(tuning.LARGE_NETWORK), [0, 1]))
    Z = signals.spread(backend, graph, largest, large, seed)
    if largest > _CACHED_NODES and not is_sharded(graph):
        near = _by_direction(backend, Z, largest)
        order[:n], Z = order[near], backend.taken(Z, near)
        graph = backend.renumbered(graph, near, inverse_permutation(xp, near))
    components = counted(roots[order[:n]], len(roots), xp)[0]
    dimensions, groups = dimension.of_network(backend, graph, components, Z.shape[1])
    nodes = Nodes(order, Z, xp.ones(n, np.int64), components, dimensions)
    found = Embedding(nodes, Z, [Candidates(graph, True, large)], finest=groups / 3, null=null.of(order[:n]))
    if not null.signed:
        return found
    signed = graphs.within(backend, signed, roots)
    return found._replace(signed=weights.in_order(backend, signed, order, n, largest, True))
