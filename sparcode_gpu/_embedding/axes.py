"""From a table's rows to their leading principal components. A large sparse table is never made dense."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from .. import _tuning as tuning
from .._arrays import graphs, randomness
from .._arrays.base import Array, Backend, Graph
from .._arrays.blocks import row_products
from .._backend.workers import SparseRows, Workers
from .._spectral import eigen
from . import scaling

_FIT_ENTRIES = 1 << 25  # of the rows that a dense table's axes are fitted on
_FIT_ROWS = 1 << 15  # more would hardly turn the axes
_JUDGED_ROWS = 1024  # on which the scaling is decided
_GRAM_COLUMNS = 256  # up to here, the exact eigenvectors cost less than iteration
_GREATEST = 1e12  # of a scaled value: the squares of wild ones must stay finite in float32


class Transform(NamedTuple):
    """From rows to coordinates: divide by `unit`, apply the `metric`, subtract `centre`, and project on `axes`."""

    unit: Array  # for each column
    metric: str
    standardized: bool
    mean: Array  # of each column as it was given, for the gaps in new rows
    row_power: float  # rows are divided by this power of their length: 0 is Euclidean, and 1 is the cosine
    point_power: float  # the same after the projection, which takes away what all rows have in common
    centre: Array = 0.0
    axes: Array = None
    weights: Array = None  # of the axes, when neighbours are sought

    def points(self, xp: Any, coordinates: Array) -> Array:
        points = coordinates if self.weights is None else coordinates * self.weights
        return scaling.shortened(xp, points, self.point_power)

    def linear(self, coordinates: Array, divisors: Array) -> Array:
        """The coordinates that the rows would have if they had kept their lengths."""
        if not self.row_power:
            return coordinates
        centre = self.centre if self.axes is None else self.centre @ self.axes
        return (coordinates + centre.astype(np.float32)) * divisors[:, None]


def _centred(xp: Any, block: Array, transform: Transform) -> tuple[Array, Array]:
    """The rows, and what each was divided by."""
    X = block / transform.unit
    if transform.metric == "correlation":
        X -= X.mean(axis=1, keepdims=True)
    xp.clip(X, -_GREATEST, _GREATEST, out=X)
    divisors = scaling.divisors(xp, X, transform.row_power) if transform.row_power else xp.ones(len(X))
    if transform.row_power:
        X /= divisors[:, None]
    X -= transform.centre
    return X.astype(np.float32), divisors.astype(np.float32)


def project(backend: Backend, block: Array, first: int, transform: Transform) -> tuple[Array, Array, Array]:
    """The rows' coordinates, their `scaling.sketch`, and what each was divided by."""
    X, divisors = _centred(backend.xp, block, transform)
    return X if transform.axes is None else X @ transform.axes, scaling.sketch(backend, X, tuning.SKETCH), divisors


class _SparseCentred:
    """What `_centred` makes of a sparse table, held as S - offsets 1' - 1 centre', where S is as sparse as it."""

    def __init__(self, backend: Backend, table: SparseRows, transform: Transform) -> None:
        xp, graph, columns = backend.xp, graphs.on_device(backend, table.graph), table.shape[1]
        values = xp.clip(graph.data / transform.unit[graph.indices], -_GREATEST, _GREATEST)
        graph = graph._replace(data=values.astype(np.float32))
        offsets, scale = xp.zeros(graph.n), xp.ones(graph.n)
        if transform.metric == "correlation":
            offsets = backend.degrees(graph) / columns
        if transform.row_power:
            squares = backend.degrees(graph._replace(data=graph.data**2)) - columns * offsets**2
            scale = (squares > 0) / xp.sqrt(xp.where(squares > 0, squares, 1))
        self.backend, self.columns = backend, columns
        self.S = backend.scaled_rows(graph, scale.astype(np.float32))
        self.offsets = (offsets * scale).astype(np.float32)

    def times(self, basis: Array) -> Array:
        """The product with `basis`, but for the centre's part."""
        return graphs.times(self.backend, self.S, basis) - self.offsets[:, None] * basis.sum(axis=0)

    def transposed(self) -> Callable[[Array], Array]:
        """Likewise for the transpose."""
        mirror = _transposed(self.backend, self.S, self.columns)
        return lambda image: graphs.times(self.backend, mirror, image) - self.offsets @ image

    def sketch(self, centre: Array) -> Array:
        backend, S, width = self.backend, self.S, tuning.SKETCH
        entries = backend.rows(S), S.indices % np.int32(width), S.data * scaling.signs(backend, self.columns)[S.indices]
        sums = graphs.to_dense(backend, backend.assemble(*entries, max(S.n, width)), width)[: S.n]
        ones, centre = scaling.sketch(backend, backend.xp.stack([backend.xp.ones_like(centre), centre]), width)
        return sums - self.offsets[:, None] * ones - centre


def _transposed(backend: Backend, graph: Graph, columns: int) -> Graph:
    mirror = backend.assemble(graph.indices, backend.rows(graph), graph.data, max(graph.n, columns))
    return mirror._replace(indptr=mirror.indptr[: columns + 1])


def stays_sparse(table: Any) -> bool:
    return isinstance(table, SparseRows) and table.shape[1] > _GRAM_COLUMNS


def _moments(backend: Backend, mean: Array, deviation: Array) -> tuple[Any, Any]:
    """On the host: the columns' means and standard deviations, which are infinite for a flat one."""
    mean, deviation = backend.download(backend.xp.stack([mean, deviation]))
    return mean, np.where(deviation > scaling.FLAT * np.abs(mean), deviation, np.inf)


def _scaling(
    backend: Backend, peak: float, mean: Any, spread: Any, metric: str, standardize: bool, power: float
) -> Transform:
    """`mean` and `spread` are in units of `peak`. `power` is that of the metric "auto"."""
    unit = backend.upload(spread * peak if standardize else np.where(np.isfinite(spread), peak, np.inf))
    if metric == "auto":
        name = {0.0: "euclidean", 1.0: "cosine"}.get(power, metric)
        return Transform(unit, name, standardize, backend.upload(mean * peak), power, power)
    unit = unit if standardize else backend.upload(np.full(len(spread), peak))  # a constant is part of a direction
    by_direction = float(metric != "euclidean")
    return Transform(unit, metric, standardize, backend.upload(mean * peak), by_direction, by_direction * power)


def _leading(backend: Backend, gram: Array, shape: tuple[int, ...]) -> tuple[Array, Array]:
    """The leading eigenvectors, and weights that turn the variance v of the j-th into sqrt(v) x (1 - j / kept).

    The root keeps a few great axes from drowning the rest, in which many small classes differ. It sets in at twice the
    last variance, so that a weak signal keeps its lead. The taper keeps the many axes of noise from drowning all.
    """
    kept = min(max(min(shape) // 2, tuning.WIDTH // 2), tuning.WIDTH)
    variances, rotation = (part[..., ::-1][..., :kept] for part in np.linalg.eigh(backend.download(gram)))
    variances = np.maximum(variances / max(variances[0], 1e-37), scaling.FLAT)
    weights = np.sqrt((1 - np.arange(kept) / kept) / np.sqrt(np.maximum(variances, 2 * variances[-1])))
    return backend.upload(np.ascontiguousarray(rotation)), backend.upload(weights, np.float32)


def _iterated(
    backend: Backend, times: Callable[[Array], Array], transposed: Callable[[Array], Array], shape: tuple[int, int],
    seed: int,
) -> tuple[Array, Array]:  # fmt: skip
    """`_leading` for centred rows, by subspace iteration."""
    basis = randomness.uniform(backend, (shape[1], tuning.WIDTH), seed, 1)
    for _ in range(tuning.PRODUCTS + 1):
        basis = eigen.orthonormal(backend, transposed(times(basis)))
    image = times(basis)
    rotation, weights = _leading(backend, image.T @ image, shape)
    return basis @ rotation, weights


def _fit_dense(
    workers: Workers, table: Any, rows: Array, metric: str, standardize: bool | None, seed: int
) -> Transform:
    backend, xp, columns = workers.backend, workers.backend.xp, table.shape[1]
    size = min(_FIT_ROWS, max(_FIT_ENTRIES // columns, tuning.WIDTH))
    chosen = rows[backend.upload(randomness.sample(len(rows), size, seed, 0))]
    block = backend.real(workers.take(table, backend.download(chosen)))
    judged = backend.upload(randomness.sample(len(block), _JUDGED_ROWS, 0, 2))
    limits = backend.upload(scaling.usual_range(backend.download(block[judged])), block.dtype)
    block = backend.rowwise(xp.clip, block, limits[:1], limits[1:])
    peak = max(float(block.max()), -float(block.min())) or 1.0
    X = backend.rowwise(xp.divide, block.astype(np.float64, copy=False), backend.upload(np.full((1, columns), peak)))
    mean = X.mean(axis=0)
    X -= mean
    mean, spread = _moments(backend, mean, xp.sqrt(row_products(xp, X.T, X.T) / len(X)))
    few = backend.download(X[judged])
    del X
    standardize = scaling.needs_standardising(few, spread) if standardize is None else standardize
    power = scaling.length_power(*((few / spread, mean / spread) if standardize else (few, mean * np.isfinite(spread))))
    transform = _scaling(backend, peak, mean, spread, metric, standardize, power)

    def centred(backend: Backend, block: Array, first: int) -> tuple[Array, ...]:
        return _centred(xp, block, transform)[:1]

    # Values far from 0 lose their mean before they are rounded to float32.
    transform = transform._replace(centre=0.0 if transform.row_power else transform.mean / transform.unit)
    (X,) = Workers(backend).map_rows(centred, block, 2 * columns)
    offset = X.mean(axis=0, dtype=np.float64)
    transform = transform._replace(centre=transform.centre + offset)
    shape = len(X), int(np.isfinite(spread).sum())
    if shape[1] <= tuning.WIDTH // 2 and columns <= tuning.WIDTH // 2:
        return transform
    X -= offset.astype(np.float32)
    if shape[1] <= tuning.WIDTH // 2:  # all columns that vary are kept as they are
        varying = np.isfinite(spread) if shape[1] else np.arange(columns) == 0
        return transform._replace(axes=backend.upload(np.arange(columns)[:, None] == np.flatnonzero(varying), "f4"))
    if columns <= _GRAM_COLUMNS:
        axes, weights = _leading(backend, backend.matmul(X.T, X), shape)
    else:
        products = (lambda basis: backend.matmul(X, basis)), (lambda image: backend.matmul(X.T, image))
        axes, weights = _iterated(backend, *products, X.shape, seed)
    return transform._replace(axes=axes, weights=weights)


def _fit_sparse(
    workers: Workers, table: SparseRows, rows: Array, metric: str, standardize: bool | None, seed: int
) -> Transform:
    """From all the rows, by sparse products."""
    backend, xp, columns = workers.backend, workers.backend.xp, table.shape[1]
    graph = graphs.of_rows(backend, graphs.on_device(backend, table.graph), rows)
    peak = float(xp.abs(graph.data).max()) if len(graph.data) else 1.0
    mirror = _transposed(backend, graph._replace(data=backend.relative(graph.data, peak)), columns)
    mean = backend.degrees(mirror) / graph.n
    squares = backend.degrees(mirror._replace(data=mirror.data**2)) / graph.n
    mean, spread = _moments(backend, mean, xp.sqrt(xp.maximum(squares * (1 - 2 * scaling.FLAT) - mean**2, 0)))
    del mirror
    # Counts of common words always dwarf those of rare ones, and scaling would make the rare ones' noise dominate.
    transform = _scaling(backend, peak, mean, spread, "cosine" if metric == "auto" else metric, bool(standardize), 1.0)
    X = _SparseCentred(backend, SparseRows(graph, columns), transform)
    transposed = X.transposed()

    def times(basis: Array) -> Array:
        image = X.times(basis)
        return image - image.mean(axis=0, dtype=np.float64).astype(np.float32)

    centre = transposed(xp.full((graph.n, 1), 1 / graph.n, np.float32))[:, 0].astype(np.float64)
    axes, weights = _iterated(backend, times, transposed, (graph.n, columns), seed)
    return transform._replace(centre=centre, axes=axes, weights=weights)


def fit(workers: Workers, table: Any, rows: Array, metric: str, standardize: bool | None, seed: int) -> Transform:
    """The transform for the given `rows` of a table."""
    return (_fit_sparse if stays_sparse(table) else _fit_dense)(workers, table, rows, metric, standardize, seed)


def coordinates(workers: Workers, table: Any, transform: Transform) -> tuple[Array, ...]:
    """What `project` gives, for all rows."""
    if not stays_sparse(table):
        return workers.map_rows(project, table, 2 * table.shape[1], transform)
    X, centre = _SparseCentred(workers.backend, table, transform), transform.centre.astype(np.float32)
    return (
        X.times(transform.axes) - centre @ transform.axes,
        X.sketch(centre),
        workers.backend.xp.ones(table.shape[0], np.float32),
    )
