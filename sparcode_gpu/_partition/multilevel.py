"""Multilevel modularity moves: nodes move, their communities become the nodes of a smaller graph, and those move.

The levels stay on the device, or on all threads, until the graph is small. The host then takes over one node at a time.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from .. import _backend
from .. import _tuning as tuning
from .._arrays import graphs
from .._arrays.base import Array, Backend
from .._arrays.labels import counted
from .modularity import Weighted

HOST_ENTRIES = 1 << 15  # the host settles such a graph in a few milliseconds
_MAX_LEVELS = 32  # at one resolution; each at least halves most graphs
_SETTLED = 0.75  # a level that leaves more than this share of its nodes is the last


def moved(
    backend: Backend, level: Weighted, labels: Array, groups: int, resolution: float, rounds: int
) -> tuple[Array, int]:
    """A partition into so many `groups` after its nodes have moved, without gaps, and its new number of groups."""
    return counted(backend.move(*level, labels[None], groups, np.array([resolution]), rounds)[0], groups, backend.xp)


def _on_host(backend: Backend, level: Weighted, resolutions: Any, refine: bool) -> Array:
    graph = (graphs.sorted_on_host if backend.wide else graphs.on_host)(backend, level.graph)
    return backend.upload(
        _backend.host().descend(graph, backend.download(level.mass), resolutions, tuning.ROUNDS, refine)
    )


def descend(
    backend: Backend, level: Weighted, resolutions: Any, refine: bool, copies: int = 1, kept: Array = None
) -> list[Array]:
    """Gapless labels at each of the falling `resolutions`, each starting from the one before.

    To `refine`, the host lets the nodes of the first small graph move again after their communities have merged. A
    graph that holds several `copies` side by side is small once they are. A mask may give the entries that are `kept`.
    """
    level = level if kept is None else level._replace(graph=backend.filtered(level.graph, kept))
    xp, rows = backend.xp, list[Array]()
    labels = xp.arange(level.graph.n, dtype=np.int32)
    for resolution in resolutions:
        for _ in range(_MAX_LEVELS):
            n = level.graph.n
            if len(level.graph.data) <= copies * HOST_ENTRIES:
                return [*rows, *xp.take(_on_host(backend, level, resolutions[len(rows) :], refine), labels, axis=1)]
            merged, groups = moved(backend, level, xp.arange(n, dtype=np.int32), n, resolution, tuning.ROUNDS // 2)
            if groups < n:
                labels, level = merged[labels], level.quotient(backend, merged, groups)
            if groups > _SETTLED * n:
                break
        rows.append(labels)
    return rows
