"""What a table, a matrix or a network hands to the later stages, which need not know which it was."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from .._arrays.base import Array, Backend, Graph
from .._arrays.labels import count, counted, inverse_permutation
from .._backend.workers import Workers
from .._partition.clouds import Sample
from .._partition.modularity import Weighted, weighted


class Candidates(NamedTuple):
    """A directed graph from each node to those that the lasso may keep as its neighbours."""

    lists: Graph
    given: bool  # whether they are edges of the input, or else the nearest in the embedding
    fading: bool = False  # whether a given edge's weight falls with its length in the embedding
    points: Array = None  # the embedding in which the lasso measures, if that is not `Nodes.Z`


class Piled(NamedTuple):
    """An input that consists of small, tight piles, and two other ways to see it."""

    piles: int
    merged: Callable[[], Nodes]  # with one node for each
    apart: Callable[[], Nodes]  # with no candidates between them


@dataclass(kw_only=True)
class Nodes(ABC):
    """The nodes that take part, numbered by their place in `order`. Arrays are on the device.

    That order depends on the values alone, and every random choice is keyed by it, so shuffling the input does not
    change the communities. It ends with the input's other nodes: those with no values or edges, and repeated rows.
    """

    order: Array
    Z: Array  # (n, width) float32, in which near nodes are alike; a network keeps only its first rows after the lasso
    candidates: list[Candidates]
    components: Array  # gapless labels that no community may span
    copies: Array  # int64: how many nodes of the input each stands for
    originals: Array = None  # for each node of the input, the first that equals it; None if none are merged
    metric: str | None = None
    standardized: bool | None = None
    sample: Sample | None = None  # a network has none
    has_distances: bool = True  # whether Z says how far apart unlinked communities are
    drift: int = 1  # how long nodes move among coarse communities, in ROUNDS
    unsure: float = 1 / 2  # communities of at most this stability get a `closer` look, as noise does
    unmerged: Callable[[], Nodes] | None = None  # gives the same input with its copies apart, if they may be
    piled: Piled | None = None

    @property
    def n(self) -> int:
        return len(self.components)

    def __post_init__(self) -> None:
        """These are on the host, for each component."""
        self.dimensions: Any = np.full(count(self.components), self.Z.shape[1])
        self.chance: Any = np.ones(len(self.dimensions))  # how much structure noise of this kind shows
        self.reach: Any = np.zeros(len(self.dimensions))  # nodes of a neighbourhood, if no coordinates can show a cloud

    def drop_candidates(self) -> None:
        """Free what only the lasso needed. A large input's memory goes to such arrays."""
        self.candidates = []

    def places(self, backend: Backend) -> Array:
        """For each node of the input, the node that stands for it, or n if none does."""
        places = backend.xp.minimum(inverse_permutation(backend.xp, self.order), np.int32(self.n))
        return places if self.originals is None else places[self.originals]

    def graph_in_input_order(self, backend: Backend, graph: Graph) -> Graph:
        """A graph among these nodes, as one among all nodes of the input."""
        xp = backend.xp
        indptr = xp.concatenate([graph.indptr, xp.full(len(self.order) - graph.n, len(graph.data), np.int64)])
        return backend.renumbered(graph._replace(indptr=indptr), inverse_permutation(xp, self.order), self.order)

    def undirected(self, backend: Backend, sparse: Graph, masks: Array) -> tuple[Graph, Array]:
        """The sum of both directions of the lasso's graph."""
        return backend.symmetrised_with_masks(sparse, masks)

    def shared_out(self, workers: Workers, sparse: Graph) -> Graph:
        """The sparse graph, where its partitions are found."""
        return workers.shared_out(sparse)

    def judged_on(self, backend: Backend, sparse: Graph, components: Array | None) -> Weighted:
        """The graph on which partitions are refined and scored."""
        return weighted(backend, sparse, components)

    def pieces(self, backend: Backend, graph: Graph, labels: Array) -> Array:
        """Gapless `labels`, split further if this kind of input promises connected communities."""
        return labels

    def closer(self, backend: Backend, seed: int) -> Callable[[], Nodes] | None:
        """What gives the same nodes in an embedding that shows weaker groups, if there is one.

        If the distinct nodes show nothing, the piles of copies may be all the structure that there is.
        """
        return self.unmerged

    def are_alike(self) -> bool:
        """Whether all nodes lie at one point, so that only chance chose their neighbours."""
        return False

    def exemplars(self, backend: Backend, labels: Array) -> dict[str, Any] | None:
        """What a result keeps to place new nodes among the gapless `labels`, if this kind of input allows that."""
        return None

    @abstractmethod
    def outlying(self, backend: Backend, sparse: Graph, labels: Array, groups: int) -> Array:
        """The mask of the nodes that belong to nothing, given the communities and their number."""


@dataclass(kw_only=True)
class Linked(Nodes):
    """Those of a network. Every candidate is one of its edges, and so its communities are connected."""

    has_distances: bool = False

    def pieces(self, backend: Backend, graph: Graph, labels: Array) -> Array:
        return counted(backend.components(graph, labels[None])[0], graph.n, backend.xp)[0]

    def outlying(self, backend: Backend, sparse: Graph, labels: Array, groups: int) -> Array:
        """Only isolated nodes are, and they take no part."""
        return backend.xp.zeros(self.n, bool)
