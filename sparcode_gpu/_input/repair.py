"""Matrices as people keep them, made whole: distances, missing values, and a single triangle.

Each function returns a new matrix. The formulas are NumPy's, which CuPy's and Dask's arrays take as well.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from .._arrays import randomness
from .._backend.workers import Workers
from .._errors import flag, warn


def _floats(matrix: Any) -> Any:
    return matrix if matrix.dtype in (np.float32, np.float64) else matrix.astype(np.float64)


def _on_host(array: Any) -> Any:
    array = array.compute() if hasattr(array, "compute") else array
    return array.get() if hasattr(array, "get") else np.asarray(array)


def _gaussian(distances: Any, typical: Any) -> Any:
    typical = typical[np.isfinite(typical) & (typical > 0)]
    scale = float(np.median(typical)) if len(typical) else 1.0
    if (lowest := float(np.nanmin(distances))) < -1e-6 * scale:
        raise ValueError(
            f"Distances cannot be negative, and one is {lowest:g}. For similarities, use {flag('kind', 'affinity')}."
        )
    with np.errstate(over="ignore"):
        return np.exp(-((distances / scale) ** 2))


def similarities(workers: Workers, distances: Any) -> Any:
    """exp(-(D / median(D))**2). Of a sparse matrix only the stored entries count: the other pairs are far apart."""
    if hasattr(distances, "indptr"):
        matrix = _floats(distances).copy()
        matrix.data = _gaussian(matrix.data, _on_host(matrix.data)) if matrix.nnz else matrix.data
        return matrix
    rows = randomness.sample(len(distances), 256, 0, 0)
    distances = _floats(distances)
    if (triangle := one_triangle(distances)) is not None:
        distances = triangle
    return _gaussian(distances, workers.backend.download(workers.take(distances, rows)))


def one_triangle(matrix: Any) -> Any:
    """The symmetric matrix, if one side of the diagonal is all zeros and the other is not, and otherwise None."""
    if len(matrix) > 1 and bool(matrix[0, 1:].any()) and bool(matrix[1:, 0].any()):
        return None
    upper, lower = np.triu(matrix, 1), np.tril(matrix, -1)
    if bool(upper.any()) == bool(lower.any()):
        return None
    warn("Only one triangle of the matrix is filled. It was mirrored.")
    return upper + upper.T if bool(upper.any()) else lower + lower.T


def _note_blank(blank: Any) -> None:
    if blank.any():
        warn(f"{blank.sum():,} node(s) have no values at all, the first at row {blank.argmax()}. They are outliers.")


def complete_matrix(matrix: Any, kind: str) -> Any:
    """A square matrix without its NaNs. A node that has no values gets a row of zeros, and so becomes an outlier."""
    n = len(matrix)
    at = np.arange(n, like=matrix)
    diagonal = at[:, None] == at
    before = int((np.isnan(matrix) & ~diagonal).sum())
    matrix = np.where(diagonal, np.nan, np.where(np.isnan(matrix), matrix.T, matrix))
    known = ~np.isnan(matrix)
    counts = known.sum(axis=1)
    blank = _on_host(counts) == 0
    present = n - int(blank.sum())
    entries = int(counts.sum())
    if mirrored := before - (n * (n - 1) - entries):
        warn(f"{mirrored:,} missing value(s) were taken from the other side of the diagonal.")
    _note_blank(blank)
    gaps = (present * (present - 1) - entries) // 2
    values = np.where(known, matrix, 0)
    if not gaps:
        return values
    # People leave a network's cells blank where there is no edge. Then most are blank, or all the others are equal.
    unlinked = kind == "auto" and (gaps > entries / 2 or float(np.nanmin(matrix)) == float(np.nanmax(matrix)))
    if kind == "adjacency" or unlinked:
        warn(f"{gaps:,} pair(s) have no value, and were read as having no edge.")
        return values
    warn(f"{gaps:,} pair(s) have no value. Each was given the mean of its two nodes' other values.")
    means = (values.sum(axis=1) / np.maximum(counts, 1)).astype(values.dtype)
    return np.where(known | (counts[:, None] == 0) | (counts == 0), values, (means[:, None] + means) / 2)


def complete_table(table: Any) -> tuple[Any, Any]:
    """A table with its columns' means in place of NaNs, and on the host the mask of rows that had no values."""
    known = ~np.isnan(table)
    counts = _on_host(known.sum(axis=1))
    _note_blank(counts == 0)
    if gaps := int((table.shape[1] - counts[counts > 0]).sum()):
        warn(f"{gaps:,} missing value(s) were each given the mean of their column.")
    means = np.where(known, table, 0).sum(axis=0, dtype=np.float64) / np.maximum(known.sum(axis=0), 1)
    return np.where(known, table, means.astype(table.dtype)), counts == 0
