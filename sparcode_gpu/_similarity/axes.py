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
from . import modes, scaling
from .affinity import unit_rows

_FIT_ENTRIES = 1 << 25  # of the rows that a dense table's axes are fitted on
_FIT_ROWS = 1 << 15  # more would hardly turn the axes
_JUDGED_ROWS = 1024  # on which the scaling is decided
_GRAM_COLUMNS = 256  # up to here, the exact eigenvectors cost less than iteration


class Transform(NamedTuple):
    """From rows to coordinates: divide by `unit`, apply the `metric`, subtract `centre`, and project on `axes`."""

    unit: Array  # for each column
    metric: str
    standardized: bool
    mean: Array  # of each column as it was given, for the gaps in new rows
    centre: Array = 0.0
    axes: Array = None
    weights: Array = None  # of the axes, when neighbours are sought

    @property
    def by_direction(self) -> bool:
        """Whether rows are scaled to length 1 again after the projection, which takes away what they have in common."""
        return self.metric != "euclidean" and len(self.unit) >= tuning.COSINE_COLUMNS

    def points(self, xp: Any, coordinates: Array) -> Array:
        points = coordinates if self.weights is None else coordinates * self.weights
        return unit_rows(xp, points) if self.by_direction else points


def _centred(xp: Any, block: Array, transform: Transform) -> Array:
    X = block / transform.unit
    if transform.metric == "correlation":
        X -= X.mean(axis=1, keepdims=True)
    if transform.metric != "euclidean":
        X /= xp.maximum(xp.sqrt(row_products(xp, X, X)), 1e-150)[:, None]
    X -= transform.centre
    return xp.clip(X, -1e15, 1e15, out=X).astype(np.float32)  # squares of wild values must stay finite


def project(backend: Backend, block: Array, first: int, transform: Transform) -> tuple[Array]:
    X = _centred(backend.xp, block, transform)
    return (X if transform.axes is None else X @ transform.axes,)


class _SparseCentred:
    """What `_centred` makes of a sparse table, held as S - offsets 1' - 1 centre', where S is as sparse as it."""

    def __init__(self, backend: Backend, table: SparseRows, transform: Transform) -> None:
        xp, graph, columns = backend.xp, graphs.on_device(backend, table.graph), table.shape[1]
        graph = graph._replace(data=xp.clip(graph.data / transform.unit[graph.indices], -1e15, 1e15).astype(np.float32))
        offsets, scale = xp.zeros(graph.n), xp.ones(graph.n)
        if transform.metric == "correlation":
            offsets = backend.degrees(graph) / columns
        if transform.metric != "euclidean":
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


def _transposed(backend: Backend, graph: Graph, columns: int) -> Graph:
    mirror = backend.assemble(graph.indices, backend.rows(graph), graph.data, max(graph.n, columns))
    return mirror._replace(indptr=mirror.indptr[: columns + 1])


def stays_sparse(table: Any) -> bool:
    return isinstance(table, SparseRows) and table.shape[1] > _GRAM_COLUMNS


def _moments(backend: Backend, mean: Array, deviation: Array) -> tuple[Any, Any]:
    """On the host: the columns' means and standard deviations, which are infinite for a flat one."""
    mean, deviation = backend.download(backend.xp.stack([mean, deviation]))
    return mean, np.where(deviation > scaling.FLAT * np.abs(mean), deviation, np.inf)


def _scaling(backend: Backend, peak: float, mean: Array, spread: Any, metric: str, standardize: bool) -> Transform:
    """`mean` and `spread` are in units of `peak`."""
    if metric == "auto":
        metric = "cosine" if len(spread) >= tuning.COSINE_COLUMNS else "euclidean"
    unit = backend.upload(spread * peak if standardize else np.full(len(spread), peak))
    return Transform(unit, metric, standardize, mean * peak)


def _kept(rows: int, columns: int) -> int:
    """The number of axes: half of those that there are, within bounds."""
    return min(max(min(rows, columns) // 2, tuning.WIDTH // 2), tuning.WIDTH)


def _knee(variances: Any, shape: tuple[int, ...], gaps: bool) -> float:
    """The variance beyond which one counts by its root: twice the last, so that a weak signal keeps its lead.

    If the spectrum falls by half to what noise alone would give, the rest holds nothing that the great axes could
    drown. If there are `gaps` along them, they then keep their whole lead, or the gaps would close.
    """
    reach = 2 * variances[-1] * (1 + np.sqrt(min(shape) / max(shape))) ** 2  # twice the edge of Marchenko and Pastur
    signals = int((variances > reach).sum())
    cliff = gaps and signals and variances[signals - 1] > 2 * variances[signals]
    return variances[signals - 1] if cliff else 2 * variances[-1]


def _leading(backend: Backend, gram: Array, shape: tuple[int, ...], gaps: bool) -> tuple[Array, Array]:
    """The leading eigenvectors, and weights that turn the variance v of the j-th into sqrt(v) x (1 - j / kept).

    The root keeps a few great axes from drowning the rest, in which many small classes differ. The taper keeps the
    many axes of noise from drowning all. A taper by variance would leave so little of a flat spectrum that one cloud
    falls in two along a small group's axis.
    """
    kept = _kept(*shape)
    variances, rotation = (part[..., ::-1][..., :kept] for part in np.linalg.eigh(backend.download(gram)))
    variances = np.maximum(variances / max(variances[0], 1e-37), scaling.FLAT)
    weights = np.sqrt((1 - np.arange(kept) / kept) / np.sqrt(np.maximum(variances, _knee(variances, shape, gaps))))
    return backend.upload(np.ascontiguousarray(rotation)), backend.upload(weights, np.float32)


def _iterated(
    backend: Backend,
    times: Callable[[Array], Array],
    transposed: Callable[[Array], Array],
    shape: tuple[int, int],
    seed: int,
    gaps: bool = False,
) -> tuple[Array, Array]:
    """`_leading` for centred rows, by subspace iteration."""
    basis = randomness.uniform(backend, (shape[1], tuning.WIDTH), seed, 1)
    for _ in range(tuning.PRODUCTS + 1):
        basis = eigen.orthonormal(backend, transposed(times(basis)))
    image = times(basis)
    rotation, weights = _leading(backend, image.T @ image, shape, gaps)
    return basis @ rotation, weights


def most_rows(columns: int) -> int:
    """How many rows of a dense table are held at a time."""
    return min(_FIT_ROWS, max(_FIT_ENTRIES // columns, tuning.WIDTH))


def _fit_dense(
    workers: Workers, table: Any, rows: Array, metric: str, standardize: bool | None, seed: int
) -> Transform:
    backend, xp, columns = workers.backend, workers.backend.xp, table.shape[1]
    size = most_rows(columns)
    block = backend.real(
        workers.take(table, backend.download(rows[backend.upload(randomness.sample(len(rows), size, seed, 0))]))
    )
    peak = max(float(block.max()), -float(block.min())) or 1.0
    X = backend.rowwise(xp.divide, block.astype(np.float64, copy=False), backend.upload(np.full((1, columns), peak)))
    mean = X.mean(axis=0)
    few = backend.download(X[backend.upload(randomness.sample(len(X), _JUDGED_ROWS, 0, 2))])
    X -= mean
    few, spread = scaling.tamed(few, *_moments(backend, mean, xp.sqrt(row_products(xp, X.T, X.T) / len(X))))
    del X
    standardize = scaling.needs_standardising(few, spread) if standardize is None else standardize
    few, choosing = few / spread if standardize else few, metric == "auto" and columns >= tuning.COSINE_COLUMNS
    projected = columns > tuning.WIDTH // 2
    outline = modes.Outline(few) if choosing or projected else None
    gaps = outline is not None and outline.labels is not None
    if choosing and outline and (outline.has_gaps_of_length() or outline.is_shape() or scaling.in_line(few)):
        metric = "euclidean"
    transform = _scaling(backend, peak, mean, spread, metric, standardize)

    def centred() -> Array:
        return Workers(backend).map_rows(project, block, 2 * columns, transform)[0]

    transform = transform._replace(centre=centred().mean(axis=0, dtype=np.float64))
    if not projected:
        return transform
    X = centred()
    if columns <= _GRAM_COLUMNS:
        axes, weights = _leading(backend, backend.matmul(X.T, X), X.shape, gaps)
    else:
        products = (lambda basis: backend.matmul(X, basis)), (lambda image: backend.matmul(X.T, image))
        axes, weights = _iterated(backend, *products, X.shape, seed, gaps)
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
    _, spread = _moments(backend, mean, xp.sqrt(xp.maximum(squares * (1 - 2 * scaling.FLAT) - mean**2, 0)))
    del mirror
    # Counts of common words always dwarf those of rare ones, and scaling would make the rare ones' noise dominate.
    transform = _scaling(backend, peak, mean, spread, metric, bool(standardize))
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


def coordinates(workers: Workers, table: Any, transform: Transform) -> Array:
    """The float32 principal components of all rows."""
    if not stays_sparse(table):
        return workers.map_rows(project, table, 2 * table.shape[1], transform)[0]
    centre = transform.centre.astype(np.float32) @ transform.axes
    return _SparseCentred(workers.backend, table, transform).times(transform.axes) - centre
