"""Graph objects and lists of edges as sparse matrices."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from numbers import Real
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from .._errors import flag
from .headers import weight_column
from .limits import check_size


class Edges(NamedTuple):
    sources: Any
    targets: Any
    weights: Any  # None if there are none
    n: int
    directed: bool

    def counted(self) -> Edges:
        """With weights of 1 if it has none, so that a multigraph's parallel edges add up."""
        return self._replace(weights=np.ones(len(self.sources))) if self.weights is None else self

    def matrix(self) -> Any:
        """A CSR matrix in which repeated weighted edges add up. Without weights, a repeated edge is still one edge."""
        check_size(self.n)
        try:
            values = np.ones(len(self.sources), np.float32) if self.weights is None else np.asarray(self.weights, float)
        except (TypeError, ValueError) as error:
            raise ValueError(f"Edge weights must be numbers: {error}") from None
        ends = np.asarray(self.sources, np.int32), np.asarray(self.targets, np.int32)
        matrix = sp.csr_array((values, ends), shape=(self.n, self.n))
        if not self.directed:
            matrix = (matrix + matrix.T).tocsr()
        if self.weights is None:
            matrix.data[:] = 1
        return matrix


def is_absent(value: Any) -> bool:
    return value is None or value == "" or value != value


def weights_among(attributes: Mapping[str, Sequence[Any]], weight: str | None, others: Sequence[str] = ()) -> Any:
    """The edge attribute that `weight` names, in any case, with 1 where an edge lacks it. None if there is none.

    With the default name, each of `others` is tried next.
    """
    numeric = {
        name: all(is_absent(value) or isinstance(value, Real) for value in values)
        for name, values in attributes.items()
    }
    if (chosen := weight_column(numeric, weight, others)) is None:
        return None
    spellings = sorted(
        (name for name in attributes if str(name).lower() == str(chosen).lower()), key=lambda name: name != chosen
    )
    columns = zip(*(attributes[name] for name in spellings), strict=True)
    return [next((value for value in values if not is_absent(value)), 1) for values in columns]


def of_networkx(graph: Any, weight: str | None, others: Sequence[str] = ()) -> Edges:
    """`weight` and `others` are as for `weights_among`. NetworkX keeps a file's defaults apart from the edges."""
    place = {node: i for i, node in enumerate(graph)}
    edges = list(graph.edges(data=True))
    defaults = graph.graph.get("edge_default", {})
    names = dict.fromkeys([*defaults, *(name for _, _, data in edges for name in data if name != "networkx_key")])
    attributes = {name: [data.get(name, defaults.get(name)) for _, _, data in edges] for name in names}
    return Edges(
        sources=[place[source] for source, _, _ in edges],
        targets=[place[target] for _, target, _ in edges],
        weights=weights_among(attributes, weight if edges else None, others),
        n=len(place),
        directed=graph.is_directed(),
    )


def of_igraph(graph: Any, weight: str | None, others: Sequence[str] = ()) -> Edges:
    sources, targets = np.array(graph.get_edgelist(), np.int64).reshape(-1, 2).T
    attributes = {name: graph.es[name] for name in graph.es.attributes()}
    weights = weights_among(attributes, weight if len(sources) else None, others)
    return Edges(sources, targets, weights, graph.vcount(), graph.is_directed())


def from_side_to_side(matrix: Any) -> Any:
    """The edges of a bipartite graph, each from its first side. Those that already go one way stay as they are."""
    from scipy.sparse.csgraph import connected_components

    if not (np.diff(matrix.indptr) > 0)[matrix.indices].any():
        return matrix
    n, both = matrix.shape[0], matrix.maximum(matrix.T)
    pieces = connected_components(sp.block_array([[None, both], [both, None]]), directed=False)[1]
    if (pieces[:n] == pieces[n:]).any():
        raise ValueError(f"The graph is not bipartite: it has a cycle of odd length. Pass {flag('kind', 'adjacency')}.")
    return sp.csr_array(sp.diags_array(1.0 * (pieces[:n] < pieces[n:])) @ both)
