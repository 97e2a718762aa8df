"""What a method is asked for, and what it hands back."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from .._backend.base import Graph


class Request(NamedTuple):
    solver: str
    n_communities: int | None
    rho: float | None
    outliers: bool
    seed: int
    resolution: float | None = None
    metric: str = "auto"
    standardize: bool | None = None


class Outcome(NamedTuple):
    """On the host, and with the nodes in input order."""

    labels: Any  # (candidates, n), best first; -1 for outliers
    figures: dict[str, Any]  # by field of `Candidate`, a number for each candidate
    graph: Graph  # n x n
    rho: float
    curve: Any  # (points, 2): rho and polarisation
    levels: tuple[int, ...] = (0,)  # places among the candidates
    confidence: Any = None
    metric: str | None = None
    standardized: bool | None = None


def trivial(labels: Any, rho: float | None) -> Outcome:
    """One partition, found with no sparse graph."""
    empty = Graph(np.zeros(len(labels) + 1, np.int64), np.zeros(0, np.int32), np.zeros(0, np.float32))
    rho = np.nan if rho is None else rho
    return Outcome(labels[None], {"score": np.zeros(1)}, empty, rho, np.empty((0, 2)), confidence=1.0 * (labels >= 0))
