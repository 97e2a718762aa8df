"""A table's distinct rows as their leading principal components, and each one's nearest others."""

from __future__ import annotations

from collections.abc import Callable
from copy import copy
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from .. import _tuning as tuning
from .._arrays import graphs
from .._arrays.base import Array, Backend, Graph
from .._arrays.blocks import row_products
from .._arrays.labels import compact, inverse_permutation, sizes_of
from .._backend.workers import Workers
from .._partition import outliers
from .._partition.clouds import Sample, sampled
from . import axes, density, dimension, exemplars, islands, neighbours
from .affinity import unit_rows
from .nodes import Candidates, Nodes


@dataclass(kw_only=True)
class Table(Nodes):
    transform: axes.Transform
    coordinates: Array  # the principal components, which `transform.points` turns into Z
    remoteness: Array  # the logarithm of each row's distance to its nearest, less that of its surroundings
    nearest: Graph | None  # the candidates, kept for a second look at a small table in the plane or in space

    def closer(self, backend: Backend, seed: int) -> Callable[[], Nodes] | None:
        """On a thin curve of few rows a list reaches across to the next curve, where a short one does not."""
        if self.unmerged or (nearest := self.nearest) is None:
            return self.unmerged

        def shortened() -> Table:
            found, ranks = copy(self), backend.xp.arange(len(nearest.data)) - nearest.indptr[backend.rows(nearest)]
            found.candidates = [Candidates(backend.filtered(nearest, ranks < tuning.GROUP), given=False)]
            return found

        return shortened

    def exemplars(self, backend: Backend, labels: Array) -> dict[str, Any] | None:
        kept = exemplars.chosen(backend, labels)
        return exemplars.Exemplars(self.transform, self.coordinates[kept], self.order[kept]).stored(backend)

    def outlying(self, backend: Backend, sparse: Graph, labels: Array, groups: int) -> Array:
        """A group with fewer rows than a row has neighbours leaks its walks.

        It is spared if it lies in one place: if its mean, beyond chance, is farther out than its rows' spread. In many
        dimensions that spread is mostly noise, so it counts as at most GAP times the spread in the mean's direction.
        Large parts that the partition tells apart have a structure of their own, and need only the root of that.
        Under GROUP rows, which may have been picked for being near each other, must be farther out in proportion.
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
            large = sizes > tuning.GAP * tuning.NEIGHBOURS
            factor = xp.where(large & (large.sum() > 1), tuning.GAP, tuning.GAP**2)
            bar = xp.minimum(spread, factor * along) * xp.maximum(tuning.GROUP / sizes, 1)
            flagged[rows] = (out - 2 * (out + spread) / sizes <= bar)[parts]
        return flagged


def _sample(workers: Workers, table: Any, order: Array, transform: axes.Transform, X: Array) -> Sample | None:
    """Rows keep their lengths here: by direction alone, a long cloud around the origin is two bunches."""
    if axes.stays_sparse(table):  # which no Gaussian cloud does
        return None
    backend = workers.backend
    nodes = sampled(backend.xp, len(X), axes.most_rows(table.shape[1]))
    if transform.metric == "euclidean":
        coordinates = X[nodes]
    else:
        rows = backend.real(workers.take(table, backend.download(order[nodes])))
        linear = transform._replace(metric="euclidean", centre=transform.mean / transform.unit)
        coordinates = axes.coordinates(Workers(backend), rows, linear)
    return Sample(nodes, backend.download(coordinates).astype(np.float64))


def embedded(
    workers: Workers, table: Any, metric: str, standardize: bool | None, seed: int, order: Array, originals: Array,
    n: int, exact: bool = True,
) -> tuple[Table, Array]:  # fmt: skip
    """The first n rows of the `order`, and their lists of neighbours.

    A few distinct rows show no shape. If each has many `exact` copies, the piles are all the structure that there is.
    """
    backend, xp = workers.backend, workers.backend.xp
    transform = axes.fit(workers, table, order[:n], metric, standardize, seed)
    X, lists = backend.taken(axes.coordinates(workers, table, transform), order[:n]), xp.zeros((1, 1), np.int32)
    points = partial(backend.rowwise, partial(transform.points, xp))
    if n > 1:
        near, lists = neighbours.renumbered(workers, points(X), seed)
        order[:n], X = order[near], backend.taken(X, near)
    Z = points(X)
    copies = sizes_of(backend, inverse_permutation(xp, order)[originals], len(order))[:n]

    piles = n <= max(tuning.FEW, table.shape[1] + 1) and 2 * int((copies >= min(tuning.FEW, n)).sum()) > n
    components = xp.arange(n, dtype=np.int32) * np.int32(piles and exact)
    walk = islands.nearest(backend, Z, lists)
    nearest = graphs.within(backend, walk, components)
    peaked = False
    if n + tuning.FEW <= len(order):
        if density.has_discrete_piles(workers, table, order, copies):
            entries, nearest = len(nearest.data), density.by_peaks(backend, nearest, Z, lists, copies)
            peaked = len(nearest.data) < entries
        nearest = density.by_piles(backend, nearest, copies)
    if X.shape[1] < tuning.FEW:
        nearest = density.by_valleys(backend, nearest, Z, walk)
    sample = _sample(workers, table, order, transform, X)
    dimensions = X.shape[1] if sample is None else dimension.of_table(sample.rows)
    may_be_curves = dimensions in (2, 3) and n <= tuning.SAMPLE // tuning.FEW and lists.shape[1] > tuning.GROUP
    found = Table(
        order=order,
        Z=Z,
        candidates=[Candidates(nearest, given=False)],
        components=components,
        copies=copies,
        metric=transform.metric,
        standardized=transform.standardized,
        originals=originals,
        sample=None if peaked else sample,  # the distinct rows alone can be one cloud
        transform=transform,
        nearest=nearest if may_be_curves else None,
        coordinates=X,
        remoteness=density.remoteness(backend, X, lists),
    )
    found.dimensions[:] = dimensions
    return found, lists
