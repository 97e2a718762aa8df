"""A table's distinct rows as their leading principal components, and each one's nearest others."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from .. import _tuning as tuning
from .._arrays import graphs
from .._arrays.base import Array, Backend, Graph
from .._arrays.blocks import row_products
from .._arrays.labels import compact, inverse_permutation
from .._backend.workers import Workers
from .._input.survey import Fingerprints
from .._partition import outliers
from .._partition.clouds import Sample
from . import axes, exemplars, neighbours
from .affinity import unit_rows
from .nodes import Candidates, Nodes

_CANCELLATION = 1e-5  # a squared distance, relative to the row's squared length, that is only float32's round-off


@dataclass(kw_only=True)
class Table(Nodes):
    transform: axes.Transform
    coordinates: Array  # the principal components, which `transform.points` turns into Z
    remoteness: Array  # the logarithm of each row's distance to its nearest, less that of its surroundings

    def exemplars(self, backend: Backend, labels: Array) -> dict[str, Any] | None:
        kept = exemplars.chosen(backend, labels)
        return exemplars.Exemplars(self.transform, self.coordinates[kept], self.order[kept]).stored(backend)

    def outlying(self, backend: Backend, sparse: Graph, labels: Array, groups: int) -> Array:
        """A group with fewer rows than a row has neighbours leaks its walks.

        It is spared if it lies in one place: if its mean, beyond chance, is farther out than its rows' spread. In many
        dimensions that spread is mostly noise, so it counts as at most GAP times the spread in the mean's direction.
        """
        xp, flagged = backend.xp, outliers.beyond_valley(backend, self.remoteness)
        # In a few dimensions, even spacing makes a valley of any difference. Outliers are FEW times as sparse, or more.
        flagged &= self.remoteness > 2 * np.log(tuning.FEW) / self.Z.shape[1]
        rows = xp.flatnonzero(flagged)
        if len(rows):
            parts, Z = compact(labels[rows], xp), self.Z[rows]
            means, sizes = graphs.means(backend, Z, parts), xp.bincount(parts)
            offsets = Z - means[parts]
            squares = row_products(xp, offsets, offsets), row_products(xp, offsets, unit_rows(xp, means)[parts]) ** 2
            spread, along = graphs.means(backend, xp.stack(squares, axis=1), parts).T
            out = row_products(xp, means, means)
            flagged[rows] = (out - 2 * (out + spread) / sizes <= xp.minimum(spread, tuning.GAP**2 * along))[parts]
        return flagged


def _by_rank(backend: Backend, lists: Array) -> Graph:
    """Weights of 1 / rank, which sum to 1. With equal ones, the ends of a curve would stand out."""
    weights = 1 / np.arange(1, lists.shape[1] + 1)
    return graphs.from_lists(backend, lists, backend.upload(weights / weights.sum(), np.float32))


def _remoteness(backend: Backend, X: Array, lists: Array) -> Array:
    """A row's own distance is to so few others that all lie in its group, if that has GROUP rows."""
    xp, closest, walk = backend.xp, _by_rank(backend, lists[:, : tuning.GROUP - 1]), _by_rank(backend, lists)
    # The mean of |x - y|**2 over the neighbours y is |x|**2 + mean |y|**2 - 2 x . mean y.
    squares = row_products(xp, X, X)
    mean_squares = graphs.times(backend, closest, squares[:, None])[:, 0]
    distances = squares + mean_squares - 2 * row_products(xp, X, graphs.times(backend, closest, X))
    own = xp.log(xp.maximum(distances, _CANCELLATION * squares) + np.float32(1e-37))
    # Scattered rows are mostly each other's nearest, so their walks take twice as long to drain.
    return own - outliers.surroundings(backend, walk, outliers.surroundings(backend, walk, own))


def _distinct(backend: Backend, fingerprints: Fingerprints) -> tuple[Array, Array, int]:
    """The order of the rows, the first row that equals each, and the number of distinct ones that have values."""
    xp, (keys, hashes) = backend.xp, fingerprints
    by_hash = backend.argsort(hashes)
    ranked = hashes[by_hash]
    starts = xp.concatenate([xp.ones(1, bool), ranked[1:] != ranked[:-1]])
    originals = xp.empty(len(keys), np.int32)
    originals[by_hash] = by_hash[starts][xp.cumsum(starts) - 1]
    keys = xp.where(starts & ~xp.isnan(keys[by_hash]), keys[by_hash], np.inf)
    return by_hash[backend.argsort(keys)], originals, int(xp.isfinite(keys).sum())


def _by_piles(backend: Backend, nearest: Graph, copies: Array) -> Graph:
    """Among discrete values, only piles show where rows are dense. So an edge weighs by the roots of its ends' sizes.

    A pile counts for at most all its neighbours together, or a great one would leave them no say.
    """
    xp = backend.xp
    piles = xp.maximum(copies / tuning.FEW, 1).astype(np.float32)
    roots = xp.sqrt(xp.minimum(piles, graphs.times(backend, nearest, piles[:, None])[:, 0]))
    return backend.scaled_rows(nearest._replace(data=nearest.data * roots[nearest.indices]), roots)


def _sample(workers: Workers, table: Any, order: Array, transform: axes.Transform, X: Array) -> Sample | None:
    """Rows keep their lengths here: by direction alone, a long cloud around the origin is two bunches."""
    if axes.stays_sparse(table):  # which no Gaussian cloud does
        return None
    backend, size = workers.backend, min(len(X), tuning.SAMPLE // 2, axes.most_rows(table.shape[1]))
    nodes = backend.xp.arange(size) * len(X) // size
    if transform.metric == "euclidean":
        coordinates = X[nodes]
    else:
        rows = backend.real(workers.take(table, backend.download(order[nodes])))
        linear = transform._replace(metric="euclidean", centre=transform.mean / transform.unit)
        coordinates = axes.coordinates(Workers(backend), rows, linear)
    return Sample(nodes, backend.download(coordinates).astype(np.float64))


def nodes(
    workers: Workers, table: Any, fingerprints: Fingerprints, metric: str, standardize: bool | None, seed: int
) -> Table:
    backend, xp = workers.backend, workers.backend.xp
    order, originals, n = _distinct(backend, fingerprints)
    copies = xp.bincount(inverse_permutation(xp, order)[originals], minlength=n)[:n].astype(np.int64)
    transform = axes.fit(workers, table, order[:n], metric, standardize, seed)
    X = axes.coordinates(workers, table, transform)[order[:n]]
    Z = transform.points(xp, X)
    lists = neighbours.nearest(workers, Z, seed) if n > 1 else xp.zeros((1, 1), np.int32)

    # A few distinct rows show no shape. If each is there many times, the piles are all the structure that there is.
    piles = n <= max(tuning.FEW, table.shape[1] + 1) and 2 * int((copies >= min(tuning.FEW, n)).sum()) > n
    components = xp.arange(n, dtype=np.int32) * np.int32(piles)
    nearest = graphs.within(backend, neighbours.graph(backend, lists), components)
    if n + tuning.FEW <= len(order):
        nearest = _by_piles(backend, nearest, copies)
    return Table(
        order=order,
        Z=Z,
        candidates=[Candidates(nearest, given=False)],
        components=components,
        copies=copies,
        metric=transform.metric,
        standardized=transform.standardized,
        originals=originals,
        sample=_sample(workers, table, order, transform, X),
        transform=transform,
        coordinates=X,
        remoteness=_remoteness(backend, X, lists),
    )
