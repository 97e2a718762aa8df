"""Graph objects and lists of edges as sparse matrices."""

from __future__ import annotations

from collections.abc import Hashable, Mapping, Sequence
from numbers import Real
from typing import Any

import numpy as np
import scipy.sparse as sp

from .._errors import warn
from .limits import check_size


def from_edges(sources: Any, targets: Any, weights: Any, n: int, directed: bool) -> Any:
    """A CSR matrix in which repeated weighted edges add up. Without weights, a repeated edge is still one edge."""
    check_size(n)
    try:
        values = np.ones(len(sources), np.float32) if weights is None else np.asarray(weights, float)
    except (TypeError, ValueError) as error:
        raise ValueError(f"Edge weights must be numbers: {error}") from None
    matrix = sp.csr_array((values, (np.asarray(sources, np.int32), np.asarray(targets, np.int32))), shape=(n, n))
    matrix = matrix if directed else (matrix + matrix.T).tocsr()
    if weights is None:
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
        matches = sorted(
            (name for name in attributes if str(name).lower() == str(wanted).lower()), key=lambda name: name != wanted
        )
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


def of_networkx(graph: Any, weight: str | None) -> tuple[Any, tuple[Hashable, ...]]:
    place, edges = {node: i for i, node in enumerate(graph)}, list(graph.edges(data=True))
    names = dict.fromkeys(name for _, _, data in edges for name in data)
    attributes = {name: [data.get(name) for _, _, data in edges] for name in names}
    weights = weights_among(attributes, weight if edges else None)
    ends = [place[u] for u, _, _ in edges], [place[v] for _, v, _ in edges]
    return from_edges(
        *ends, np.ones(len(edges)) if weights is None else weights, len(place), graph.is_directed()
    ), tuple(place)


def igraph_attributes(graph: Any) -> dict[str, list[Any]]:
    return {name: graph.es[name] for name in graph.es.attributes()}


def of_igraph(graph: Any, weight: str | None) -> tuple[Any, tuple[Hashable, ...] | None]:
    edges = np.array(graph.get_edgelist(), np.int64).reshape(-1, 2)
    weights = weights_among(igraph_attributes(graph), weight if len(edges) else None)
    weights = np.ones(len(edges)) if weights is None else weights
    matrix = from_edges(edges[:, 0], edges[:, 1], weights, graph.vcount(), graph.is_directed())
    return matrix, tuple(graph.vs["name"]) if graph.is_named() else None
