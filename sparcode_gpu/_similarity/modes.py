"""Groups that plain gaps part along a few columns or axes. They are sought on the host, in a sample of the rows."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from .. import _tuning as tuning
from .._arrays.labels import compact, count
from .affinity import unit_rows

_PARTED = 2.5  # a polarisation: slices of one cloud have under 2, and Gaussians five spreads apart have this
_ROWS = 512  # of a wide table, which Ward's linkage takes in a few milliseconds


def centres(X: Any, labels: Any) -> Any:
    return np.eye(count(labels))[:, labels] @ X / np.bincount(labels)[:, None]


def _are_parted(X: Any, labels: Any) -> bool:
    """Whether every two groups are, along the line between their centres. Rows labelled -1 are left out.

    Chance often sets a few rows apart, so a group of under GROUP rows counts by the root of its share of that.
    """
    X, labels = X[labels >= 0], labels[labels >= 0]
    means, credit = centres(X, labels), np.sqrt(np.minimum(np.bincount(labels) / tuning.GROUP, 1))
    lines = means[:, None] - means
    spreads = np.sqrt(centres(np.einsum("ic,igc->ig", X - means[labels], lines[labels]) ** 2, labels)) / credit[:, None]
    apart = (lines * lines).sum(axis=2) > _PARTED * (spreads + spreads.T)
    return bool((apart | np.eye(len(means), dtype=bool)).all())


def parted(X: Any) -> Any:
    """The finest such groups in Ward's linkage, or None.

    A few rows may be left over, and get -1. So do those of a small group beside a far larger one: a long tail has such.
    """
    least = tuning.FEW // 2
    most = len(X) // least
    if most < 2 or not X.size:
        return None
    from scipy.cluster.hierarchy import fcluster, ward  # slow to import

    merges = ward(X)
    heights = merges[::-1, 2][:most]
    for number in 2 + np.flatnonzero(heights[:-1] > tuning.STEP * heights[1:])[::-1]:
        labels = fcluster(merges, number, "maxclust") - 1
        sizes = np.bincount(labels)
        labels = compact(np.where(sizes[labels] < np.clip(sizes.max() / least, least, tuning.GROUP), -1, labels))
        if count(labels) > 1 and tuning.FEW * (labels < 0).sum() < len(X) and _are_parted(X, labels):
            return labels
    return None


def _leading_axes(X: Any) -> Any:
    """Up to FEW principal axes of centred rows: those with twice the variance of the last of twice as many."""
    basis = X[:: max(len(X) // (2 * tuning.FEW), 1)][: 2 * tuning.FEW].T
    for _ in range(tuning.PRODUCTS // 2):
        basis = np.linalg.qr(X.T @ (X @ basis))[0]
    image = (X @ basis).astype(np.float64)
    variances, rotation = np.linalg.eigh(image.T @ image)
    return basis @ rotation[:, variances > 2 * variances[0]][:, -tuning.FEW :].astype(np.float32)


class Gaps(NamedTuple):
    """Some rows of a table, its leading axes, and the groups that are parted along them."""

    rows: Any
    axes: Any
    labels: Any

    def closed_by_direction(self) -> bool:
        if count(self.labels) == 2:  # which may be only a long tail of lengths, and the rest
            return False
        directions = unit_rows(np, self.rows) @ self.axes
        return not _are_parted(unit_rows(np, directions - directions.mean(axis=0)), self.labels)


def of_table(X: Any) -> Gaps | None:
    X = X[:: -(-len(X) // _ROWS)]
    offsets = (X - X.mean(axis=0)).astype(np.float32)
    axes = _leading_axes(offsets)
    labels = parted(offsets @ axes)
    return None if labels is None else Gaps(X, axes, labels)
