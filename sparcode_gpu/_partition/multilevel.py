"""Multilevel modularity moves: nodes move, their communities become the nodes of a smaller graph, and those move.

The levels stay on the device, or on all threads, until the graph is small. The host then takes over one node at a time.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from .. import _backend
from .. import _tuning as tuning
from .._arrays import graphs, randomness
from .._arrays.base import Array, Backend
from .._arrays.labels import count, counted, inverse_permutation, parents
from .modularity import Weighted, modularity

HOST_ENTRIES = 1 << 15  # the host settles such a graph in a few milliseconds
_MAX_LEVELS = 32  # at one resolution; each at least halves most graphs
_SETTLED = 0.75  # a level that leaves more than this share of its nodes is the last
_STALLED = 0.95  # the same in a cycle, whose isolated nodes and whole components count too
DOUBLINGS = 40  # of the finest resolution, after which every node is alone
_MAX_CYCLES, _STARTS = 5, 6
_CLEAR = 0.9  # a modularity that leaves a second cycle under a thousandth to gain
_GAIN = 0.005  # of modularity in a cycle, under which the next one gains a thousandth or so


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


def _settled(backend: Backend, level: Weighted, resolution: float, starts: int, seed: int) -> Array:
    """The best of the host's descents of a small graph, with its nodes in so many random orders."""
    host, found = _backend.host(), []
    level = level.on_host(backend)
    for start in range(starts):
        order = randomness.permutation(level.graph.n, seed, 50 + start).astype(np.int32)
        place = inverse_permutation(np, order)
        graph, mass = host.renumbered(level.graph, order, place), level.mass.reshape(-1, len(order))[:, order].ravel()
        found.append(host.descend(graph, mass, [resolution], tuning.ROUNDS, True)[0][place])
    best = modularity(host, level, np.stack(found), resolution).round(9).argmax() if starts > 1 else 0
    return backend.upload(found[best])


def _cycle(backend: Backend, level: Weighted, labels: Array | None, resolution: float, starts: int, seed: int) -> Array:
    """Down the levels and back, with moves at each on the way back. Given `labels` are kept on the way down: groups
    form within their communities, and then move between them as wholes, as in Leiden."""
    xp, n = backend.xp, level.graph.n
    if labels is None and len(level.graph.data) <= HOST_ENTRIES:
        return _settled(backend, level, resolution, starts, seed)
    inner = level if labels is None else level._replace(graph=graphs.within(backend, level.graph, labels))
    parts, size = moved(backend, inner, xp.arange(n, dtype=np.int32), n, resolution, 2 if labels is None else 1)
    del inner
    if labels is None and size > _STALLED * n:
        return descend(backend, level, [resolution], refine=True)[0]
    if labels is not None and (size > _SETTLED * n or size <= count(labels)):
        parts, size, labels = labels, count(labels), None
    between = level.quotient(backend, parts, size)
    if labels is not None:
        labels = moved(backend, between, parents(parts, labels, xp, size), count(labels), resolution, tuning.ROUNDS)[0]
    found = _cycle(backend, between, labels, resolution, starts, seed)
    return moved(backend, level, backend.renamed(found, parts), count(found), resolution, tuning.ROUNDS)[0]


def optimised(backend: Backend, level: Weighted, resolution: float, seed: int) -> Array:
    """Gapless labels of as great a modularity as a few cycles find. They end once one gains next to nothing."""
    starts = int(
        np.clip(
            max(len(level.graph.data) // (16 * HOST_ENTRIES), HOST_ENTRIES // (len(level.graph.data) + 1)), 1, _STARTS
        )
    )
    labels = _cycle(backend, level, None, resolution, starts, seed)
    best = modularity(backend, level, labels[None], resolution)[0]
    for cycle in range(1, _MAX_CYCLES if best < _CLEAR else 1):
        found = _cycle(backend, level, labels, resolution, 1, seed + cycle)
        gain = modularity(backend, level, found[None], resolution)[0] - best
        labels, best = found if gain > 0 else labels, best + max(gain, 0)
        if gain < _GAIN:
            break
    return labels
