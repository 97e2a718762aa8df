"""Whether a gap or a mere cut lies between each community and its nearest.

That is the polarisation of the Fiedler vector of the two together. A community may be in several such pairs, so the
pairs are dealt out among the graphs of one batch.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from .. import _backend
from .._arrays import graphs
from .._arrays.base import BATCH, Graph
from .batch import Batch, polarization

_MAX_ROUNDS = 50  # a cut through a long, thin cloud looks like a gap until the walk has crossed it
_SETTLED = 0.01  # the relative change in a round at which a polarisation is taken as final


def _nearest(graph: Graph, labels: Any, groups: int) -> Any:
    """The community that each is most linked to, as a share of both volumes, or itself if there is none."""
    host = _backend.host()
    between = host.quotient(graph, labels, groups)
    volume, rows = host.degrees(between), host.rows(between)
    links = np.flatnonzero(rows != between.indices)
    rows, columns = rows[links], between.indices[links]
    order = np.argsort(between.data[links] * (1 / volume[rows] + 1 / volume[columns]), kind="stable")
    nearest = np.arange(groups)
    nearest[rows[order]] = columns[order]  # the last write stays
    return nearest


def _dealt_out(nearest: Any) -> tuple[Any, Any, Any]:
    """Each community's union and side (0 if it has none) in each graph, and the graph of its own pair.

    A community that is the nearest of more than BATCH others meets several of them in one graph.
    """
    groups = len(nearest)
    unions, sides = np.tile(np.arange(groups, dtype=np.int32)[:, None], BATCH), np.zeros((groups, BATCH), np.float32)
    slots = np.full(groups, -1)
    for own in np.argsort(-np.bincount(nearest, minlength=groups), kind="stable"):
        other = nearest[own]
        if other == own or slots[own] >= 0:
            continue
        busy = 2 * (sides[own] != 0) + (sides[other] != 0)
        slot = slots[own] = np.roll(np.arange(BATCH), own)[np.roll(busy, own).argmin()]
        sides[other, slot] = sides[other, slot] or 1
        unions[own, slot], sides[own, slot] = unions[other, slot], -sides[other, slot]
        if nearest[other] == own:
            slots[other] = slot
    return unions, sides, slots


def separation(matrix: Any, labels: Any) -> Any:
    """For a result's SciPy graph and host labels. It is infinite with no edge to another, and NaN with no other."""
    groups = int(labels.max(initial=-1)) + 1
    if groups < 2:
        return np.full(groups, np.nan)
    host, labels = _backend.host(), np.maximum(labels, 0).astype(np.int32)  # outliers have no edges
    with host.active():
        graph = graphs.of_result(host, matrix)
        nearest = _nearest(graph, labels, groups)
        unions, sides, slots = _dealt_out(nearest)
        masks = sum(host.same(graph, unions[labels, k]) << k for k in range(BATCH))

        def pooled(sums: Any) -> Any:
            cells = (unions[:, None] * 4 + np.arange(4)[:, None]) * BATCH + np.arange(BATCH)
            return np.bincount(cells.ravel(), sums.ravel())[cells]

        batch, X, own = Batch(host, graph, masks, labels, groups, pooled), sides[labels], np.arange(groups)
        found = np.full(groups, np.inf)
        for _ in range(_MAX_ROUNDS):
            X = batch.improved(batch.improved(X, 0.005))  # a narrow margin crosses a long cloud sooner
            mean, spread = batch.side(batch.degree, X)
            before, found = found, polarization(*((mean[c, slots], spread[c, slots]) for c in (own, nearest)))
            if (np.abs(found - before) <= _SETTLED * found).all():
                break
    return np.where(nearest == own, np.inf, found)
