"""What a method is asked for, and what it hands back."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from .._backend.base import Array, Backend, Graph


class Request(NamedTuple):
    solver: str
    n_communities: int | None
    rho: float | None
    outliers: bool
    seed: int


class Outcome(NamedTuple):
    labels: Array  # (candidates, n) in input order, best first: any numbers below 2n, and -1 for outliers
    scores: Any  # on the host, as are the next two
    separation: Any
    curve: Any  # (points, 2): rho and polarisation
    rho: float
    graph: Graph  # n x n, in input order
    network: Graph | None = None  # the input's edges, if strength of membership is to be read from them


def trivial(backend: Backend, labels: Array, rho: float | None) -> Outcome:
    """One partition, found with no sparse graph."""
    xp = backend.xp
    empty = Graph(xp.zeros(len(labels) + 1, np.int64), xp.zeros(0, np.int32), xp.zeros(0, np.float32))
    return Outcome(
        labels[None], np.zeros(1), np.full(1, np.nan), np.empty((0, 2)), np.nan if rho is None else rho, empty
    )
