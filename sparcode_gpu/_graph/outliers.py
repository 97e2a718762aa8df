"""Outliers: nodes that lie far from their neighbours beside their surroundings, and that a valley sets apart.

A node's surroundings are where a short walk over nearest neighbours ends. A coherent group keeps its walks, however
wide it is, and so is measured against itself. Walks from nodes that belong to nothing drain into the communities.

In most real data the distances only trail off, with no valley, and then no node is an outlier. Weak members are what
`Result.confidence` is for.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from .. import _tuning as tuning
from .._arrays import graphs
from .._arrays.base import Array, Backend, Graph
from .._embedding import valleys
from .._embedding.records import Embedding

_ROUND_OFF = 0.01  # of log distances: rows on a lattice have no more spread than this


def _by_rank(count: int) -> Any:
    """Weights of 1 / rank, which sum to 1. With equal ones, the ends of a curve would stand out."""
    weights = 1 / np.arange(1, count + 1)
    return (weights / weights.sum()).astype(np.float32)


def surroundings(backend: Backend, walk: Graph, values: Array, steps: int, judged: Array = None) -> Array:
    """The mean of the `values` over the ends of each node's walks. One that is not `judged` has the others' median."""
    if judged is not None and not bool(judged.all()):
        some = values[judged]
        values = backend.xp.where(judged, values, backend.xp.partition(some, len(some) // 2)[len(some) // 2])
    values = values.astype(np.float32)[:, None]
    for _ in range(steps):
        values = graphs.times(backend, walk, values)
    return values[:, 0]


def of_table(backend: Backend, embedding: Embedding, judged: Array) -> Array:
    """The outliers among the `judged`, by the logarithm of their squared distance to their nearest, less that of their
    surroundings."""
    xp, lists = backend.xp, embedding.closest
    weights = backend.upload(_by_rank(lists.nodes.shape[1]))
    own = xp.log(lists.distances @ weights + np.float32(1e-37))
    # Scattered rows are mostly each other's nearest, so their walks take twice as long to drain.
    walk = graphs.from_lists(backend, lists.nodes, weights)
    excess = own - surroundings(backend, walk, own, 2 * tuning.steps(len(own)), judged)
    some = excess[judged]
    below = xp.minimum(some - xp.partition(some, len(some) // 2)[len(some) // 2], 0)
    spread = (2 * float((below * below).mean(dtype=np.float64))) ** 0.5 + _ROUND_OFF
    flagged = xp.zeros(len(own), bool)
    flagged[judged] = valleys.beyond(backend, some, len(some) ** (-1 / 5), spread)  # Scott's rule
    # In a few dimensions, even spacing makes a valley of any difference.
    return flagged & (excess > 2 * np.log(tuning.SPARSER) / embedding.nodes.dimensions[0])


def of_matrix(backend: Backend, embedding: Embedding, judged: Array) -> Array:
    """The outliers among the `judged`, by their typicality = |contrast| x length.

    Contrast is a node's mean entry where short walks over its nearest end, less that to all. The length is that of its
    coordinates, times their direction's offset from the mean. Both are taken relative to the surroundings, and the
    length counts as at most 1. Their product gathers the outliers into a mode at 0.

    A weak community falls into that mode too. But its rows' greatest entries lead to each other, and those of
    outliers fall at random. So a node is spared if most of its greatest entries' greatest are among its own.
    """
    xp, terms, lists = backend.xp, embedding.fit, embedding.closest.nodes
    walk = graphs.from_lists(backend, lists, 1 / lists.shape[1])
    around = xp.stack([surroundings(backend, walk, own, tuning.steps(len(lists)), judged) for own in terms])
    contrast, length = xp.where(around > 0, terms / xp.maximum(around, 1e-20), 1)
    typicality, flagged = xp.abs(contrast) * xp.minimum(length, 1), xp.zeros(len(lists), bool)
    flagged[judged] = valleys.beyond(backend, np.float32(tuning.ATYPICAL) - typicality[judged], tuning.BANDWIDTH)
    some, few = xp.flatnonzero(flagged), slice(tuning.LEAST_NEIGHBOURS // 2)
    onward = lists[lists[some, few], few].reshape(len(some), -1, 1) if len(some) else lists[:0, :, None]
    flagged[some] = (onward == lists[some, None]).any(axis=2).mean(axis=1) <= 3 / 5
    return flagged
