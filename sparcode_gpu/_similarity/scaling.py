"""Whether a table's columns are standardised, and whether its rows are compared by direction.

Both are judged on the host, from a sample of the rows.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from .. import _tuning as tuning
from .._arrays.blocks import row_products
from . import modes
from .affinity import unit_rows

_ROUNDS = 4  # of power iteration: an axis that matters here dwarfs the others
FLAT = 1e-7  # a column's spread, relative to its mean, that is only float32's round-off


def tamed(X: Any, mean: Any, spread: Any) -> tuple[Any, Any]:
    """Some rows and the columns' spreads without wild cells, such as a slip of the decimal point or a code for a gap.

    Cells are wild if they are over GAP spreads from the mean, and the others vary GAP times less than all do. A column
    that is mostly one value has none: its few other values are all that it says. The same goes for a table in
    which over an eighth of the rows would have one, as with the shares of topics.
    """
    offsets = ((X - mean) / spread).astype(np.float32)
    usual = np.abs(offsets) <= tuning.GAP
    offsets *= usual
    counts = np.maximum(usual.sum(axis=0), 1)
    variances = row_products(np, offsets.T, offsets.T) / counts - (offsets.sum(axis=0) / counts) ** 2
    own = np.flatnonzero((variances < tuning.GAP**-2) & np.isfinite(spread) & usual.any(axis=0))
    low, high = np.sort(X[:, own], axis=0)[[len(X) // 4, -1 - len(X) // 4]]
    own = own[high - low > FLAT * np.abs(high)]
    if not 0 < tuning.FEW * (~usual[:, own]).any(axis=1).sum() <= len(X):
        return X, spread
    cells, X, spread = np.where(usual[:, own], X[:, own], np.nan), X.copy(), spread.copy()
    X[:, own] = X[:, own].clip(np.nanmin(cells, axis=0), np.nanmax(cells, axis=0))
    spread[own] = np.nanstd(cells, axis=0)
    return X, spread


def _falling(spread: Any) -> bool:
    """Whether the spreads fall along the columns: Spearman's correlation is under -1/2, and by three standard errors.

    Those of principal components still do among some of the rows, where they are correlated. A fall to a 64th is a
    change of units.
    """
    ranks, places = np.argsort(np.argsort(spread, kind="stable")), np.arange(len(spread))
    alike = spread.max() < tuning.FEW**2 * np.quantile(spread, 1 / 4)
    return bool(alike and np.corrcoef(ranks, places)[0, 1] < -max(1 / 2, 3 / np.sqrt(len(spread) - 1)))


def _dwarfed(X: Any, spread: Any) -> bool:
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


def needs_standardising(X: Any, spread: Any) -> bool:
    """Whether a few columns dwarf the rest, and not only because groups lie far apart along them.

    Such groups are sought in the greatest columns, and the columns must dwarf the rest within them too. One that is
    constant within them holds codes or counts, whose steps are in its own units.
    """
    if not _dwarfed(X, spread):
        return False
    variance = np.where(np.isfinite(spread), spread, 0) ** 2
    labels = modes.parted(X[:, np.argsort(-variance)[: min((variance > variance.mean()).sum(), tuning.FEW)]])
    if labels is None:
        return True
    X, labels = X[labels >= 0], labels[labels >= 0]
    X = X - modes.centres(X, labels)[labels]
    within = X.std(axis=0)
    return _dwarfed(X, np.where(within > FLAT * spread, within, spread))


def in_line(X: Any) -> bool:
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
