"""What the embedding of a table, a matrix or a network hands to the later stages."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from .._backend import graphs
from .._backend.base import Array, Backend, Graph
from .._backend.labels import inverse_permutation


class Model(NamedTuple):
    """Nodes are numbered by their place in `order`, which depends on the values alone.

    Every random choice is keyed by that place, so shuffling the input does not change the communities. Nodes that have
    no values or no edges come last in `order`, and have no row in the other fields.
    """

    order: Any  # on the host
    Z: Array  # (nodes, width) float32, in which near nodes are alike
    nearest: Graph | None = None  # directed: each node's nearest in Z, with weights that sum to 1
    links: Graph | None = None  # edges that the input gives: a network's own, or a matrix's greatest entries
    components: Any = None  # on the host: a label for each connected component of the input
    contrast: Callable[[Any], Any] | None = None  # of a matrix: from host labels, how well each node fits its own
    lengths: Any = None  # of a matrix, on the host: those of the rows of Z, before they were scaled to 1
    remoteness: Any = None  # of a table, on the host: each row's mean squared distance to its nearest
    metric: str | None = None
    standardized: bool | None = None

    @property
    def network(self) -> Graph | None:
        """The input's edges, if it is a network."""
        return self.links if self.nearest is None else None

    def in_input_order(self, values: Any, absent: float) -> Any:
        """Host `values`, whose last axis is the model's nodes, for all nodes of the input."""
        padded = np.full((*values.shape[:-1], len(self.order)), absent, values.dtype)
        padded[..., : values.shape[-1]] = values
        return padded.take(inverse_permutation(np, self.order), axis=-1)

    def graph_in_input_order(self, backend: Backend, graph: Graph) -> Graph:
        """A graph among the model's nodes, as a host graph among all nodes of the input."""
        indptr = np.pad(backend.download(graph.indptr), (0, len(self.order) - graph.n), "edge")
        padded = graph._replace(indptr=backend.upload(indptr))
        place = backend.upload(inverse_permutation(np, self.order))
        return graphs.on_host(backend, backend.renumbered(padded, place, backend.upload(self.order)))
