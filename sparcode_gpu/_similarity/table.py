"""A table's rows as their leading principal components, and each row's nearest others."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from .. import _tuning as tuning
from .._backend import graphs, randomness
from .._backend.base import Array, Backend, Graph
from .._backend.workers import Workers
from .._spectral import eigen
from . import neighbours
from .affinity import row_products, unit_rows
from .model import Model

_FIT_ENTRIES = 1 << 25  # of the sample that the axes are fitted on, so that a very wide table has fewer rows in it
_FLAT = 1e-7  # a column's spread, relative to its mean, that is only float32's round-off
_CANCELLATION = 1e-5  # likewise a squared distance, relative to the row's squared length


class Transform(NamedTuple):
    """From rows to coordinates: divide by `unit`, apply the `metric`, subtract `centre`, and project on `axes`."""

    unit: Array  # for each column
    metric: str
    centre: Array = 0.0
    axes: Array = None


def _coordinates(xp: Any, block: Array, transform: Transform) -> Array:
    X = block / transform.unit
    if transform.metric == "correlation":
        X -= X.mean(axis=1, keepdims=True)
    if transform.metric != "euclidean":
        X /= xp.maximum(xp.sqrt(row_products(xp, X, X)), 1e-150)[:, None]
    X -= transform.centre
    X = xp.clip(X, -1e15, 1e15, out=X).astype(np.float32)  # squares of wild values must stay finite
    return X if transform.axes is None else X @ transform.axes


def _project(backend: Backend, block: Array, first: int, transform: Transform) -> tuple[Array]:
    return (_coordinates(backend.xp, block, transform),)


def _needs_standardising(X: Any, spread: Any) -> bool:
    """Whether a few columns dwarf the rest, unless they look like principal components.

    They dwarf the rest if the effective number of columns, by variance, is under the effective rank of the
    correlation matrix. Both are participation ratios, (sum x)**2 / sum x**2. Uncorrelated columns have full rank, so
    among them it takes a number under the root of that, and a first column that is not the greatest.
    """
    varying = np.isfinite(spread)
    variance = spread[varying] ** 2
    rows, columns = len(X), len(variance)
    if columns < 2:
        return False
    effective_columns = variance.sum() ** 2 / (variance**2).sum()
    if effective_columns >= rows:  # the rank cannot be greater
        return False
    U = unit_rows(np, ((X - X.mean(axis=0)) / spread).T[varying].astype(np.float32))
    gram = U @ U.T if columns < rows else U.T @ U
    squared_correlations = float((gram * gram).sum()) / columns  # of a column with all, itself included
    by_chance = 1 + (columns - 1) / (rows - 1)
    if squared_correlations - by_chance > tuning.CORRELATED:
        return bool(effective_columns < columns / squared_correlations)
    return bool(effective_columns < np.sqrt(columns) and variance[0] < variance.max())


def _principal_axes(backend: Backend, X: Array, seed: int) -> Array:
    """The leading WIDTH / 2 axes of centred rows, by subspace iteration on a block twice as wide."""
    basis = backend.upload(randomness.uniform(np, (X.shape[1], tuning.WIDTH), seed, 1))
    for _ in range(tuning.PRODUCTS + 1):
        basis = eigen.orthonormal(backend, backend.matmul(X.T, backend.matmul(X, basis)))
    image = backend.matmul(X, basis)
    rotation = np.linalg.eigh(backend.download(image.T @ image))[1][:, ::-1]
    return basis @ backend.upload(np.ascontiguousarray(rotation[:, : tuning.WIDTH // 2]))


def _fit(backend: Backend, rows: Array, metric: str, standardize: bool | None, seed: int) -> tuple[Transform, bool]:
    """The transform for a sample of the rows, and whether it standardises."""
    xp, columns = backend.xp, rows.shape[1]
    peak = max(float(rows.max()), -float(rows.min())) or 1.0
    X = rows / backend.upload(np.full(columns, peak))
    mean = backend.download(X.mean(axis=0))
    spread = backend.download(X.std(axis=0))
    spread = np.where(spread > _FLAT * np.abs(mean), spread, np.inf)
    if standardize is None:
        few = backend.upload(randomness.sample(len(X), tuning.RANKED, seed, 2))
        standardize = _needs_standardising(backend.download(X[few]), spread)
    if metric == "auto":
        metric = "cosine" if columns >= tuning.COSINE_COLUMNS else "euclidean"
    transform = Transform(backend.upload(spread * peak if standardize else np.full(columns, peak)), metric)
    transform = transform._replace(centre=_coordinates(xp, rows, transform).mean(axis=0, dtype=np.float64))
    if columns > tuning.WIDTH // 2:
        transform = transform._replace(axes=_principal_axes(backend, _coordinates(xp, rows, transform), seed))
    return transform, bool(standardize)


def _remoteness(backend: Backend, X: Array, nearest: Graph) -> Any:
    """On the host: each row's mean squared distance to its nearest, weighted by 1 / rank.

    With equal weights, the ends of a curve would stand out.
    """
    xp = backend.xp
    by_rank = 1 / np.arange(1, len(nearest.data) // len(X) + 1)
    weighted = nearest._replace(data=backend.upload(np.tile(by_rank / by_rank.sum(), len(X)), np.float32))
    # The mean of |x - y|**2 over the neighbours y is |x|**2 + mean |y|**2 - 2 x . mean y.
    squares = row_products(xp, X, X)[:, None]
    mean_squares = backend.download(graphs.times(backend, weighted, squares)[:, 0])
    products = backend.download(row_products(xp, X, graphs.times(backend, weighted, X)))
    squares = backend.download(squares[:, 0])
    return np.maximum(squares + mean_squares - 2 * products, _CANCELLATION * squares)


class Embedding(NamedTuple):
    X: Array  # the principal components
    Z: Array  # the same, or their directions
    metric: str
    standardized: bool


def embedding(workers: Workers, table: Any, nodes: Any, metric: str, standardize: bool | None, seed: int) -> Embedding:
    """Of the rows `nodes`, in their order.

    Under the cosine and correlation metrics, rows are scaled to length 1 before they are centred. In a wide table they
    are scaled again after the projection, which has taken away what they have in common.
    """
    backend, columns = workers.backend, table.shape[1]
    size = min(tuning.SAMPLE, max(_FIT_ENTRIES // columns, tuning.WIDTH))
    rows = backend.real(workers.take(table, nodes[randomness.sample(len(nodes), size, seed, 0)]))
    transform, standardized = _fit(backend, rows, metric, standardize, seed)
    del rows
    X = workers.map_rows(_project, table, 2 * columns, transform)[0][backend.upload(nodes)]
    by_direction = transform.metric != "euclidean" and columns >= tuning.COSINE_COLUMNS
    return Embedding(X, unit_rows(backend.xp, X) if by_direction else X, transform.metric, standardized)


def model(workers: Workers, table: Any, fingerprints: Any, metric: str, standardize: bool | None, seed: int) -> Model:
    order = np.argsort(fingerprints, kind="stable").astype(np.int32)
    found = embedding(workers, table, order[: np.isfinite(fingerprints).sum()], metric, standardize, seed)
    nearest = neighbours.graph(workers, found.Z, seed)
    remoteness = _remoteness(workers.backend, found.X, nearest)
    return Model(order, found.Z, nearest, remoteness=remoteness, metric=found.metric, standardized=found.standardized)
