"""How densely a table's rows lie, of which lists of nearest neighbours by themselves show nothing."""

from __future__ import annotations

from typing import Any

import numpy as np

from .. import _tuning as tuning
from .._arrays import graphs
from .._arrays.base import Array, Backend, Graph
from .._arrays.blocks import row_products
from .._backend.workers import Workers
from .._partition import outliers
from .islands import squared_distances

_CANCELLATION = 1e-5  # a squared distance, relative to the row's squared length, that is only float32's round-off


def _excess(backend: Backend, X: Array, nearest: Graph, walk: Graph) -> Array:
    """The logarithm of each row's mean squared distance to its `nearest`, less that of its surroundings."""
    # The mean of |x - y|**2 over the neighbours y is |x|**2 + mean |y|**2 - 2 x . mean y.
    xp, squares = backend.xp, row_products(backend.xp, X, X)
    mean_squares = graphs.times(backend, nearest, squares[:, None])[:, 0]
    distances = squares + mean_squares - 2 * row_products(xp, X, graphs.times(backend, nearest, X))
    own = xp.log(xp.maximum(distances, _CANCELLATION * squares) + np.float32(1e-37))
    # Scattered rows are mostly each other's nearest, so their walks take twice as long to drain.
    return own - outliers.surroundings(backend, walk, outliers.surroundings(backend, walk, own))


def _by_rank(backend: Backend, lists: Array) -> Graph:
    """Weights of 1 / rank, which sum to 1. With equal ones, the ends of a curve would stand out."""
    weights = 1 / np.arange(1, lists.shape[1] + 1)
    return graphs.from_lists(backend, lists, backend.upload(weights / weights.sum(), np.float32))


def remoteness(backend: Backend, X: Array, lists: Array) -> Array:
    """A row's own distance is to so few others that all lie in its group, if that has GROUP rows."""
    return _excess(backend, X, _by_rank(backend, lists[:, : tuning.GROUP - 1]), _by_rank(backend, lists))


def by_piles(backend: Backend, nearest: Graph, copies: Array) -> Graph:
    """Among discrete values, only piles show where rows are dense. So an edge weighs by the roots of its ends' sizes.

    A pile counts for at most all its neighbours together, or a great one would leave them no say.
    """
    xp = backend.xp
    piles = xp.maximum(copies / tuning.FEW, 1).astype(np.float32)
    roots = xp.sqrt(xp.minimum(piles, graphs.times(backend, nearest, piles[:, None])[:, 0]))
    return backend.scaled_rows(nearest._replace(data=nearest.data * roots[nearest.indices]), roots)


def has_discrete_piles(workers: Workers, table: Any, order: Array, copies: Array) -> bool:
    """Whether there are several piles, and a few columns, none of which has over FEW values in a sample of the rows.

    In many columns, rows are seldom equal by chance. Their piles are copies, and show no density.
    """
    backend, n = workers.backend, len(copies)
    if table.shape[1] > tuning.WIDTH or int((copies >= tuning.FEW).sum()) < 2:
        return False
    rows = backend.download(workers.take(table, backend.download(order[: n : n // tuning.WIDTH + 1])))
    return bool(((np.diff(np.sort(rows, axis=0), axis=0) != 0).sum(axis=0) < tuning.FEW).all())


def by_peaks(backend: Backend, nearest: Graph, X: Array, lists: Array, copies: Array) -> Graph:
    """With a few values in a few columns, every list spans several groups. Only the piles show where those lie.

    So each row climbs to the largest pile one step away, until it is at a top. That is a peak if it is far larger than
    all around it. Rows that reach different peaks lose their edges.
    """
    xp, at = backend.xp, backend.xp.arange(len(X), dtype=np.int32)
    distances = squared_distances(backend, X, at, lists)
    rivals = lists[at, (copies[lists] * (distances < 1.5 * distances[:, :1])).argmax(axis=1)]
    peaks, basins = copies >= 2 * (copies[rivals] + 1), xp.where(copies[rivals] > copies, rivals, at)
    for _ in range(3):  # each doubles the length of the climb
        basins = basins[basins]
    own, other = basins[backend.rows(nearest)], basins[nearest.indices]
    return backend.filtered(nearest, (own == other) | ~peaks[own] | ~peaks[other])


def by_valleys(backend: Backend, nearest: Graph, X: Array, walk: Graph) -> Graph:
    """In a few columns, lists run through a valley as through any place. So a row's edges fade with its depth.

    The density falls with the distance to the power of the columns. A dip that is no valley is left as it is, and
    the fading is bounded, or small far groups would lose their weight. `walk` has the lists with equal weights.
    """
    depths = _excess(backend, X, walk, walk) + np.float32(2 * np.log(tuning.VALLEY) / X.shape[1])
    return backend.scaled_rows(nearest, backend.xp.exp(-2 * backend.xp.clip(depths, 0, 1)))
