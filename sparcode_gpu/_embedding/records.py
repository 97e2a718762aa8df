"""What the embedding hands on. Arrays are on the device, unless they are said to be on the host."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from .._arrays.base import Array, Backend, Graph
from .._arrays.labels import inverse_permutation
from .._partition.modularity import PLAIN, Null


class Nodes(NamedTuple):
    """The nodes that take part, numbered by their place in `order`.

    That order depends on the values alone, and every random choice is keyed by it, so shuffling the input does not
    change the communities. It ends with the input's other nodes: those with no values or edges, copies, and outliers.
    """

    order: Array
    points: Array  # (n, width) float32; after the lasso, a network keeps only a sample
    multiplicity: Array  # int64: how many nodes of the input each stands for
    components: Array  # gapless labels that no edge and no community spans
    dimensions: Any  # on the host, for each component
    originals: Array = None  # for each node of the input, the one that stands for it; None if that is always itself
    coordinates: Array = None  # a linear image of the input, of which `points` may be the directions; None in a network
    radii: Array = None  # the logarithm of the mean squared distance to its closest; None in a network
    closed: Array = None  # the mask of the nodes of closed groups, if there are any
    domains: Array = None  # the components before closed groups were set apart, if any were
    spectral: bool = False  # whether the coordinates are only a matrix's eigenvectors, with no points behind them

    @property
    def n(self) -> int:
        return len(self.components)

    @property
    def is_network(self) -> bool:
        return self.coordinates is None

    @property
    def chance(self) -> Any:
        """For each component, how much structure noise of this kind shows. Nearest neighbours are alike even in noise.
        The edges of a network in many dimensions were not chosen so, and show half as much."""
        return np.clip(4 / self.dimensions, 1 / 2 if self.is_network else 1, 1)

    def sizes(self, backend: Backend, labels: Array, groups: int) -> Array:
        """The nodes of the input in each of so many `groups` of these nodes."""
        return backend.group_sums(labels[None], self.multiplicity, groups)[0]

    def places(self, backend: Backend) -> Array:
        """For each node of the input, the node that stands for it, or n if none does."""
        places = backend.xp.minimum(inverse_permutation(backend.xp, self.order), np.int32(self.n))
        return places if self.originals is None else places[self.originals]

    def for_the_input(self, backend: Backend, labels: Array) -> Array:
        """Labels of these nodes, as those of all nodes of the input. The others get -1."""
        return backend.xp.concatenate([labels, backend.xp.full(1, -1, np.int32)])[self.places(backend)]

    def in_input_order(self, backend: Backend, graph: Graph) -> Graph:
        """A graph among these nodes, as one among all nodes of the input."""
        xp = backend.xp
        indptr = xp.concatenate([graph.indptr, xp.full(len(self.order) - graph.n, len(graph.data), np.int64)])
        return backend.renumbered(graph._replace(indptr=indptr), inverse_permutation(xp, self.order), self.order)


class Lists(NamedTuple):
    """Some neighbours of each node. Both arrays are (n, count)."""

    nodes: Array
    distances: Array  # float32: squared, and measured in the input, not in the embedding


class Candidates(NamedTuple):
    """A directed graph from each node to those that the lasso may keep as its neighbours."""

    graph: Graph
    given: bool  # whether they are entries of the input, or else the nearest in the embedding
    fading: float = 0.0  # the share of a given edge's weight that falls with its length


class Embedding(NamedTuple):
    nodes: Nodes
    search_points: Array  # in which neighbours are sought and regressed on
    given: list[Candidates]  # a network's edges, or a matrix's greatest entries
    nearest: Array = None  # (n, count) in the embedding, the nearest first
    closest: Any = None  # Lists with true distances: a table's nearest, or a row's greatest entries
    fit: Array = None  # (2, n) in a matrix: each node's contrast and length, as `outliers.of_matrix` takes them
    signed: Any = None  # a signed network's edges, of which `given` has the positive ones
    null: Null = PLAIN
    projection: Any = None  # of a table, for its result to place new rows
    finest: float = 0.0  # about the resolution at which its smallest communities would stand apart
