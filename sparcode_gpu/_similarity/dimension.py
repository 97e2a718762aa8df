"""Whether a network is that of nearest neighbours in a few dimensions, where arbitrary cuts are stable.

In such a network all degrees are alike, and most of a node's neighbours are linked to each other. The product of
(least degree / mean degree) and that share is about 1/2 in the plane, 1/3 in space, and near 0 in a social network. So
the odds against it serve as the number of dimensions. They are on the low side, which suits edges of equal weight.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from .._arrays import randomness
from .._arrays.base import Array, Backend, Graph
from .._arrays.labels import count

_SAMPLED = 256  # nodes of each component, or about so many
_PAIRS = 4  # of each one's neighbours


def _linked(backend: Backend, graph: Graph, rows: Array, columns: Array) -> Array:
    """By a binary search in each of the sorted rows."""
    low, size = graph.indptr[rows], graph.indptr[rows + 1] - graph.indptr[rows]
    for _ in range(int(size.max()).bit_length()):
        half = size // 2
        low, size = low + half * (backend.columns_at(graph, low + half) <= columns), size - half
    return backend.columns_at(graph, low) == columns


def of_components(backend: Backend, graph: Graph, components: Array, most: int) -> Any:
    """On the host, from 1 to `most` for each."""
    xp, groups = backend.xp, count(components)
    degree, sizes = xp.diff(graph.indptr), xp.bincount(components)
    least = xp.full(groups, graph.n, np.int32)
    xp.minimum.at(least, components, degree.astype(np.int32))
    evenness = least * sizes / backend.group_sums(components[None], degree, groups)[0]

    chosen = xp.flatnonzero(xp.arange(graph.n) % (sizes // _SAMPLED + 1)[components] == 0)
    nodes = chosen[xp.arange(_PAIRS * len(chosen)) // _PAIRS]
    one, step = (randomness.bits(xp, len(nodes), 0, stream).astype(np.int64) for stream in (12, 13))
    other = one + 1 + step % xp.maximum(degree[nodes] - 1, 1)
    ends = (backend.columns_at(graph, graph.indptr[nodes] + place % degree[nodes]) for place in (one, other))
    closed = backend.group_sums(components[nodes][None], _linked(backend, graph, *ends).astype(np.int64), groups)[0]
    share = closed / xp.maximum(xp.bincount(components[nodes], minlength=groups), 1)
    return np.maximum(1 / np.maximum(backend.download(evenness * share), 1 / most) - 1, 1)
