"""Graph objects and lists of edges as sparse matrices."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from numbers import Real
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from .._errors import warn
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

    With the default name, each of `others` is tried next, and a notice is given if the only numbers are left unused.
    """
    if weight is None:
        return None
    for wanted in (weight, *others) if weight == "weight" else (weight,):
        matches = [name for name in attributes if str(name).lower() == str(wanted).lower()]
        matches.sort(key=lambda name: name != wanted)  # the exact spelling first
        if matches:
            columns = zip(*(attributes[name] for name in matches), strict=True)
            return [next((value for value in values if not is_absent(value)), 1) for values in columns]
    if weight != "weight":
        raise ValueError(
            f"The edges have no attribute {weight!r}, only {list(attributes)}. Name one of those, or none."
        )
    numeric = [
        name for name, values in attributes.items()
        if str(name).lower() not in ("id", "key")
        and all(is_absent(value) or isinstance(value, Real) for value in values)
    ]  # fmt: skip
    if len(numeric) == 1:
        warn(f'The edges\' only numeric attribute was left unused. If it is their weight, pass weight="{numeric[0]}".')
    return None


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
