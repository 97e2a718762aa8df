"""What a method hands back."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from . import _backend
from ._arrays.base import Array, Backend, Graph


class Outcome(NamedTuple):
    """The nodes are in input order. They come in groups that no candidate divides."""

    backend: Backend  # whose device holds `groups`, `graph`, `confidence` and `originals`
    groups: Array  # (n)
    names: Any  # on the host: (candidates, groups) communities, the best candidate first; -1 for outliers
    figures: dict[str, Any]  # by field of `Candidate`, a number for each candidate
    graph: Graph  # n x n
    rho: float
    curve: Any  # (points, 2): rho and polarisation
    levels: tuple[int, ...] = (0,)  # places among the candidates
    confidence: Array = None
    originals: Array = None  # for each node, the one that holds its edges
    metric: str | None = None
    standardized: bool | None = None
    stabilities: Any = None  # on the host, like `names`: that of each group's community
    exemplars: dict[str, Any] | None = None
    has_structure: bool = True
    votes: Any = None  # as `memberships` takes them, or a function that gives them


def of_labels(labels: Any, scores: Any, graph: Graph, rho: float, curve: Any) -> Outcome:
    """For (candidates, n) labels and a graph on the host."""
    return Outcome(
        _backend.host(),
        np.arange(graph.n, dtype=np.int32),
        labels,
        {"score": scores},
        graph,
        rho,
        curve,
        has_structure=labels[0].max(initial=0) > 0,
    )


def trivial(labels: Any, rho: float | None) -> Outcome:
    """One partition, found with no sparse graph."""
    empty = Graph(np.zeros(len(labels) + 1, np.int64), np.zeros(0, np.int32), np.zeros(0, np.float32))
    outcome = of_labels(labels[None], np.zeros(1), empty, np.nan if rho is None else rho, np.empty((0, 2)))
    return outcome._replace(confidence=1.0 * (labels >= 0), has_structure=False)
