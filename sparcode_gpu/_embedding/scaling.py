"""How a table's rows are compared: whether its columns are standardised, and how much the rows' lengths count.

Both are judged on the host, from a sample of the rows.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from .. import _backend
from .. import _tuning as tuning
from .._arrays import randomness
from .._arrays.base import Array, Backend
from .._arrays.blocks import row_products
from .._similarity.affinity import unit_rows
from . import dimension, valleys

FLAT = 1e-7  # a column's spread, relative to its mean, that is only float32's round-off
_RANGE_ROWS = 256  # that a column's usual range is read from
_CHANGE_OF_UNITS = 64  # a ratio of spreads that principal components do not reach


def usual_range(X: Any) -> Any:
    """(2, columns) limits, beyond which a cell is wild, such as a slip of the decimal point or a code for a gap.

    They lie WILD ranges beyond all but a 32nd of the values at either end. A column that is mostly one value takes the
    greatest range: its few other values are all that it says.
    """
    ranked = np.sort(np.ascontiguousarray(X[:: -(-len(X) // _RANGE_ROWS)].T), axis=1).astype(np.float64)
    rank = -(-ranked.shape[1] // 32) if ranked.shape[1] > tuning.GROUP else 0
    low, high = ranked[:, rank], ranked[:, -1 - rank]
    with np.errstate(over="ignore"):
        margin = tuning.WILD * np.where(high > low, high - low, (high - low).max() or np.inf)
        return np.clip([low - margin, high + margin], np.finfo(X.dtype).min, np.finfo(X.dtype).max)


def divisors(xp: Any, X: Array, power: float) -> Array:
    """That power of each row's length, or 1 for a row of zeros."""
    squares = row_products(xp, X, X)
    return xp.where(squares > 0, squares, 1) ** X.dtype.type(power / 2)


def shortened(xp: Any, X: Array, power: float) -> Array:
    return X / divisors(xp, X, power)[:, None] if power else X


def signs(backend: Backend, columns: int) -> Array:
    return (randomness.bits(backend, columns, 0, 14) >> np.uint32(31)).astype(np.float32) * 2 - 1


def sketch(backend: Backend, X: Array, width: int) -> Array:
    """At most `width` columns with the distances of X. Further columns are added to those, with random signs."""
    if X.shape[1] <= width:
        return X
    X = X * signs(backend, X.shape[1])
    whole = X.shape[1] // width * width
    out = X[:, :whole].reshape(len(X), -1, width).sum(axis=1)
    out[:, : X.shape[1] - whole] += X[:, whole:]
    return out


def _has_levels(X: Any) -> bool:
    """Whether a deep valley parts the rows by their lengths alone, with a good share on either side."""
    logs = np.log(row_products(np, X, X) + 1e-300)
    spread, bandwidth = float(logs.std()) or 1.0, len(X) ** (-1 / 5) / 3
    for sign in 1, -1:
        low = np.quantile(sign * logs, 1 / 8)
        if (valleys.beyond(_backend.host(), (sign * logs - low).astype(np.float32), bandwidth, spread)).mean() > 1 / 8:
            return True
    return False


def length_power(X: Any, mean: Any) -> float:
    """From 0 to 1, for centred rows and their `mean`.

    In many dimensions a row's length is mostly a nuisance, such as a text's length or a cell's depth. In a few,
    directions would lose one of them.
    """
    few, many = tuning.BY_DIRECTION
    if X.shape[1] <= few or _has_levels(X + mean):
        return 0.0
    dimensions = dimension.of_table(sketch(_backend.host(), X.astype(np.float32), tuning.WIDTH))
    return float(np.clip((dimensions - few) / (many - few), 0, 1))


def _falling(spread: Any) -> bool:
    """Whether the spreads fall along the columns: Spearman's correlation is under -1/2, and by three standard errors.

    Those of principal components still do among some of the rows, where they are correlated. A fall to a 64th is a
    change of units.
    """
    ranks, places = np.argsort(np.argsort(spread, kind="stable")), np.arange(len(spread))
    alike = spread.max() < _CHANGE_OF_UNITS * np.quantile(spread, 1 / 4)
    return bool(alike and np.corrcoef(ranks, places)[0, 1] < -max(1 / 2, 3 / np.sqrt(len(spread) - 1)))


def needs_standardising(X: Any, spread: Any) -> bool:
    """Whether a few columns dwarf the rest, unless they look like principal components.

    They dwarf the rest if the effective number of columns, by variance, is under the effective rank of the
    correlation matrix. Both are participation ratios, (sum x)**2 / sum x**2. Uncorrelated columns have full rank, so
    among them it takes a number under the root of that, and a first column that is not the greatest.
    """
    varying = np.isfinite(spread)
    variance = spread[varying] ** 2
    rows, columns = len(X), len(variance)
    if columns < 2 or _falling(spread[varying]):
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
