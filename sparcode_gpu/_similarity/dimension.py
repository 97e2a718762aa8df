"""The number of dimensions that a network or a matrix lies in. In a few, arbitrary cuts are stable."""

from __future__ import annotations

from typing import Any

import numpy as np

from .._arrays import randomness
from .._arrays.base import Array, Backend, Graph
from .._arrays.labels import count, inverse_permutation
from .._input.survey import Rows

_SAMPLED = 256  # nodes of each component, or about so many
_PAIRS = 4  # of each one's neighbours
_TIED = 1e-3  # of the gap to a row's last listed entry: a smaller one is taken for a tie


def _linked(backend: Backend, graph: Graph, rows: Array, columns: Array) -> Array:
    """By a search in each of the sorted rows, which a round cuts into eight."""
    xp, low, last = backend.xp, graph.indptr[rows], graph.indptr[rows + 1] - 1
    for power in reversed(range(0, int((last - low).max()).bit_length(), 3)):
        cuts = xp.minimum(low[:, None] + backend.upload(np.arange(1, 8) << power), last[:, None])
        before = backend.columns_at(graph, cuts.ravel()).reshape(cuts.shape) <= columns[:, None]
        low = xp.where(before, cuts, low[:, None]).max(axis=1)
    return backend.columns_at(graph, low) == columns


def of_network(backend: Backend, graph: Graph, components: Array, most: int) -> Any:
    """On the host, from 1 to `most` for each component.

    Among nearest neighbours in a few dimensions all degrees are alike, and most of a node's neighbours are linked to
    each other. The product of (least degree / mean degree) and that share is about 1/2 in the plane, 1/3 in space, and
    near 0 in a social network. The odds against it are on the low side, which suits edges of equal weight.
    """
    xp, groups = backend.xp, count(components)
    degree, sizes = xp.diff(graph.indptr), xp.bincount(components)
    least = xp.full(groups, graph.n, np.int32)
    xp.minimum.at(least, components, degree.astype(np.int32))
    evenness = least * sizes / backend.group_sums(components[None], degree, groups)[0]

    chosen = xp.flatnonzero(xp.arange(graph.n) % (sizes // _SAMPLED + 1)[components] == 0)
    nodes = chosen[xp.arange(_PAIRS * len(chosen)) // _PAIRS]
    one, step = (randomness.bits(backend, len(nodes), 0, stream).astype(np.int64) for stream in (12, 13))
    other = one + 1 + step % xp.maximum(degree[nodes] - 1, 1)
    ends = (backend.columns_at(graph, graph.indptr[nodes] + place % degree[nodes]) for place in (one, other))
    closed = backend.group_sums(components[nodes][None], _linked(backend, graph, *ends).astype(np.int64), groups)[0]
    share = closed / xp.maximum(xp.bincount(components[nodes], minlength=groups), 1)
    return np.maximum(1 / np.maximum(backend.download(evenness * share), 1 / most) - 1, 1)


def of_matrix(rows: Rows, nodes: Any, components: Any, most: int) -> tuple[Any, Any]:
    """The same from each row's greatest entries, and their transitivity: from 0 at chance to 1 if all triangles close.
    All is on the host. `components` are those of the rows `nodes`.

    Near its peak a kernel falls with the squared distance, so in d dimensions a row's j-th entry lies j**(2 / d) below
    the greatest of all. Bounded noise does that too, but closes few triangles: the odds against those are about d / 3.
    """
    sizes, peaks = np.bincount(components), np.full(count(components), -np.inf)
    np.maximum.at(peaks, components, rows.greatest[nodes, 0])
    ranks = inverse_permutation(np, np.argsort(components, kind="stable")) - (sizes.cumsum() - sizes)[components]
    chosen = ranks % (sizes // _SAMPLED + 1)[components] == 0
    nodes, components = nodes[chosen], components[chosen]

    def means(values: Any) -> Any:
        sums = np.bincount(components, values.reshape(len(nodes), -1).mean(axis=1))
        return np.maximum(sums / np.bincount(components), 1e-9)

    gaps = peaks[components, None] - rows.greatest[nodes] + np.finfo(float).tiny
    by_gaps = 2 / means(-np.log(np.maximum(gaps / gaps[:, -1:], _TIED)))
    own = rows.columns[nodes]
    onward = rows.columns[own[:, :: max(own.shape[1] // _PAIRS, 1)]].reshape(len(nodes), -1)
    closed, chance = means((own[:, :, None] == onward[:, None]).any(axis=1)), own.shape[1] / sizes
    transitivity = np.maximum(closed - chance, 0) / np.maximum(1 - chance, 1e-9)
    return np.clip(np.maximum(by_gaps, 3 * (1 / closed - 1)), 1, most), transitivity
