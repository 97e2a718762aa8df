"""A network as random signals that have spread over it. A node's candidates are its own edges.

The largest component comes first, and sets what is measured once for all nodes, so that no other can change it.
"""

from __future__ import annotations

from collections.abc import Callable
from copy import copy
from dataclasses import dataclass
from functools import partial

import numpy as np

from .. import _tuning as tuning
from .._arrays.base import Array, Backend, Graph
from .._arrays.labels import counted, inverse_permutation, sizes_of
from .._backend.workers import Workers, is_sharded
from .._partition.modularity import Weighted, weighted
from . import dense_network, dimension, signals, weights
from .nodes import Candidates, Linked

_CACHED_NODES = 1 << 17  # with fewer, a second numbering costs more than the cache misses that it spares
_STRETCH = 1024  # nodes that are sorted by degree; any whole stretches are still a sample
_LONG_ROW = 64  # entries, beside which its end costs little
_SIGNS = 16  # of a node's first coordinates, which tell most communities apart


@dataclass(kw_only=True)
class Network(Linked):
    edges: Graph
    largest: int  # the nodes of the largest component
    drift: int = 2  # its nodes move on all their edges, which slowly dissolve what the sparse graph's chance made

    def drop_candidates(self) -> None:
        self.candidates, self.Z = [], self.Z[: tuning.SAMPLE].copy()  # these are in hash order, and so a sample

    def undirected(self, backend: Backend, sparse: Graph, masks: Array) -> tuple[Graph, Array]:
        return backend.mirrored(sparse, masks)

    def shared_out(self, workers: Workers, sparse: Graph) -> Graph:
        """It stays with the network's own edges."""
        return sparse

    def judged_on(self, backend: Backend, sparse: Graph, components: Array | None) -> Weighted:
        """The network's own edges."""
        common = weighted(backend, self.edges, components)
        self.edges = common.graph  # the same but for their scale, which spares a copy
        return common

    def closer(self, backend: Backend, seed: int) -> Callable[[], Linked] | None:
        """A dense network can be seen as a matrix, and a small one's signals can be aligned too.

        Either makes the cuts of noise stable in a few dimensions. Faded weights also do if a signal has few nodes.
        """

        def aligned() -> Network:
            found = copy(self)
            found.Z = signals.aligned(backend, self.edges, self.largest, seed)
            found.candidates = [Candidates(self.edges, given=True, fading=True)]
            return found

        signal_count, dimensions = self.Z.shape[1], self.dimensions[int(self.components[0])]
        dense = len(self.edges.data) > self.n * max(tuning.NEIGHBOURS, tuning.NETWORK_DENSITY * self.n)
        if dense and dimensions > 4 and not is_sharded(self.edges):
            return partial(dense_network.nodes, backend, self.edges, self.order, self.components, seed)
        small = tuning.FEW * signal_count <= self.largest <= tuning.SAMPLE
        return aligned if small and 2 * dimensions >= signal_count else None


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


def nodes(backend: Backend, graph: Graph, seed: int) -> Network:
    xp = backend.xp
    roots = backend.components(graph)
    sizes = sizes_of(backend, roots, graph.n)[roots]
    n, largest = int((sizes > 1).sum()), int(sizes.max())
    order = _canonical_order(backend, graph, sizes, largest)
    if large := largest > tuning.SAMPLE:
        order[:largest] = _by_degree(backend, graph, order[:largest])
    graph = backend.renumbered(graph, order, inverse_permutation(xp, order))
    graph = weights.tempered(backend, graph._replace(indptr=graph.indptr[: n + 1]), largest)
    graph = weights.with_light_leaves(backend, graph)
    # All repeats share the faded weights, which would make a small network's noise stable. And its linear embedding,
    # in which the slowest modes weigh most, chooses better among its levels.
    Z = (signals.aligned if large else signals.smoothed)(backend, graph, largest, seed)
    if largest > _CACHED_NODES and not is_sharded(graph):
        near = _by_direction(backend, Z, largest)
        order[:n], Z = order[near], backend.taken(Z, near)
        graph = backend.renumbered(graph, near, inverse_permutation(xp, near))
    found = Network(
        order=order,
        Z=Z,
        candidates=[Candidates(graph, given=True, fading=large)],
        components=counted(roots[order[:n]], len(roots), xp)[0],
        copies=xp.ones(n, np.int64),
        edges=graph,
        largest=largest,
    )
    found.dimensions, neighbourhoods = dimension.of_network(backend, graph, found.components, found.Z.shape[1])
    # Nearest neighbours are alike even in noise. Other edges were not chosen so, and half the evidence will do.
    found.chance = np.clip(4 / found.dimensions, 1 / 2, 1)
    found.reach = neighbourhoods * (2 * found.chance - 1) ** 2
    return found
