"""Whether a table's columns are standardised, and whether its rows are compared by direction.

Both are judged on the host, from a sample of the rows.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from .. import _tuning as tuning
from .affinity import unit_rows

_ROUNDS = 4  # of power iteration: an axis that matters here dwarfs the others


def needs_standardising(X: Any, spread: Any) -> bool:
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


def lengths_matter(X: Any) -> bool:
    """Whether two groups of rows lie one behind the other, so that their directions would not tell them apart.

    Along the leading axis through the origin, a gap is wider than the GROUP rows on either side span together, and
    than the noise across it. The groups beside it must differ along that axis, and hardly along any other.
    """
    axis, side = X[np.abs(X).sum(axis=1).argmax()], tuning.GROUP
    for _ in range(_ROUNDS):
        axis = unit_rows(np, (X @ axis @ X)[None])[0]
    along = X @ axis
    order = np.argsort(along)
    along = along[order]
    noise = np.maximum(X.var(axis=0).sum() - along.var(), 0) / X.shape[1]
    steps, spans = np.diff(along)[side - 1 : 1 - side], along[2 * side - 1 :] - along[: 1 - 2 * side]
    gaps = side + np.flatnonzero((2 * steps > spans) & (steps**2 > noise))
    groups = np.split(order, gaps)
    means = np.array([X[rows].mean(axis=0) for rows in groups])
    places, errors = means @ axis, np.array([noise * X.shape[1] / len(rows) for rows in groups])
    apart = np.diff(places) ** 2
    across = (np.diff(means, axis=0) ** 2).sum(axis=1) - apart - errors[1:] - errors[:-1]
    return bool(((tuning.FEW * across < apart) & (places[1:] * places[:-1] > 0)).any())
