"""The number of dimensions that an input lies in. In a few, arbitrary cuts are stable."""

from __future__ import annotations

from typing import Any

import numpy as np

from .. import _tuning as tuning
from .._arrays import graphs, randomness
from .._arrays.base import Array, Backend, Graph
from .._arrays.labels import count, inverse_permutation, sizes_of
from .._input.survey import Rows

_SAMPLED = 256  # nodes of each component, or about so many
_PAIRS = 4  # of each one's neighbours
_MANY_EDGES = 20  # of a node, as in a graph of 15 nearest neighbours
_NEGLIGIBLE = 1 / 16  # of a squared distance
_TIED = 1e-3  # of the gap to a row's last listed entry: a smaller one is taken for a tie


def _transitivity(closed: Any, chance: Any) -> Any:
    """From 0 if triangles close by `chance` alone, to 1 if all do."""
    return np.maximum(closed - chance, 0) / np.maximum(1 - chance, 1e-9)


def _closed(backend: Backend, graph: Graph, first: Array, degree: Array) -> Array:
    """For some rows, by their `first` entries: the share of some pairs of each one's neighbours that are linked."""
    xp, first, degree = backend.xp, first[:, None], degree[:, None]
    one, step = (
        randomness.bits(backend, _PAIRS * len(first), 0, stream).astype(np.int64).reshape(-1, _PAIRS)
        for stream in (12, 13)
    )
    other = one + 1 + step % xp.maximum(degree - 1, 1)
    ends = (backend.columns_at(graph, (first + place % degree).ravel()) for place in (one, other))
    return graphs.linked(backend, graph, *ends).reshape(-1, _PAIRS).mean(axis=1)


def of_network(backend: Backend, graph: Graph, components: Array, most: int) -> tuple[Any, float]:
    """On the host, for each component: from 1 to `most`. And about how many tight groups the first could hold.

    Among nearest neighbours in a few dimensions degrees are even, and most of a node's neighbours are linked to each
    other. Evenness times transitivity is about 1/2 in the plane, 1/3 in space, and near 0 in a social network. Hubs
    leave the least degree near the mean, and the pruning of a graph of shared neighbours leaves the spread small. So
    evenness is the greater of least / mean degree, and (mean / root mean square)**8 of the weighted degrees.
    The first is at least 1/2 among nearest neighbours, and fades quickly under that.

    The odds against that product are on the low side. This suits many edges of equal weight, whose random factors
    cancel. Fewer, or uneven ones, make cuts less stable, as more dimensions would.
    """
    xp, sizes = backend.xp, sizes_of(backend, components, count(components))
    chosen = xp.flatnonzero(xp.arange(graph.n) % (sizes // _SAMPLED + 1)[components] == 0)
    first = graph.indptr[chosen]
    degree = graph.indptr[chosen + 1] - first
    weight = backend.degrees(graph)[chosen]
    squares = backend.degrees(graph._replace(data=graph.data * graph.data))[chosen]
    sample = xp.stack([components[chosen], degree, weight, squares, _closed(backend, graph, first, degree)])
    (homes, degree, weight, squares, closed), sizes = backend.download(sample), backend.download(sizes)
    homes, least = homes.astype(np.intp), np.full(len(sizes), np.inf)
    np.minimum.at(least, homes, degree)
    degree, mean, square, edges, closed = (
        np.maximum(np.bincount(homes, values) / np.bincount(homes), 1e-30)
        for values in (degree, weight, weight * weight, weight * weight / (squares + 1e-30), closed)
    )
    evenness = np.maximum(
        least / degree * np.minimum(2 * least / degree, 1) ** 2, np.minimum(mean * mean / square, 1) ** 4
    )
    transitivity = _transitivity(closed, degree / sizes)
    flatness = evenness * transitivity
    odds = np.maximum(1 / np.maximum(flatness, 1e-9) - 1, 1)
    return np.minimum(odds * np.sqrt(np.maximum(_MANY_EDGES / edges, 1)), most), float(
        (sizes * transitivity**2 / degree)[0]
    )


def of_table(X: Any) -> int:
    """For some rows on the host: the principal axes, without the minor ones that together make up a negligible part of
    the squared distance to a row's last candidate. A shape in the plane then has 2, however many columns hold it."""
    X = X[:: -(-len(X) // (4 * _SAMPLED))].astype(np.float64)
    X, rank, least = X - X.mean(axis=0), tuning.neighbours(len(X)), min(X.shape[1], 2)
    squares, some = (X * X).sum(axis=1), slice(None, None, len(X) // tuning.NEIGHBOURS + 1)
    radii = np.partition(squares[some, None] + squares - 2 * X[some] @ X.T, rank, axis=1)[:, rank]
    minor = np.linalg.eigvalsh(X.T @ X).cumsum() / len(X)
    return max(int((minor > _NEGLIGIBLE * max(np.median(radii), 0)).sum()), least)


def of_matrix(rows: Rows, nodes: Any, components: Any, most: int) -> tuple[Any, Any]:
    """The same from each row's greatest entries, and their transitivity. `components` are those of the rows `nodes`.
    All is on the host.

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
    closed = means((own[:, :, None] == onward[:, None]).any(axis=1))
    return np.clip(np.maximum(by_gaps, 3 * (1 / closed - 1)), 1, most), _transitivity(closed, own.shape[1] / sizes)
