"""Groups that plain gaps part along a few columns or axes. They are sought on the host, in a sample of the rows."""

from __future__ import annotations

from typing import Any

import numpy as np

from .. import _tuning as tuning
from .._arrays.blocks import closeness
from .._arrays.labels import compact, count
from . import dimension
from .affinity import unit_rows

# Polarisations: slices of one cloud have at most the root of 3, and Gaussians five spreads apart have 2.5.
_SLICED, _PARTED = 1.8, 2.5
_ROWS = 512  # of a wide table, which Ward's linkage takes in a few milliseconds


def centres(X: Any, labels: Any) -> Any:
    return np.eye(count(labels))[:, labels] @ X / np.bincount(labels)[:, None]


def _are_parted(X: Any, labels: Any) -> bool:
    """Whether every two groups are, along the line between their centres. Rows labelled -1 are left out.

    Each must beat a slice by about two standard errors. Chance often sets a few rows apart, so a group of under GROUP
    rows also counts by the root of its share of that.
    """
    X, labels = X[labels >= 0], labels[labels >= 0]
    means, sizes = centres(X, labels), np.bincount(labels)
    bars = np.minimum(_SLICED + 2 / np.sqrt(sizes), _PARTED) * np.sqrt(np.maximum(tuning.GROUP / sizes, 1))
    lines = means[:, None] - means
    spreads = np.sqrt(centres(np.einsum("ic,igc->ig", X - means[labels], lines[labels]) ** 2, labels)) * bars[:, None]
    apart = (lines * lines).sum(axis=2) > spreads + spreads.T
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
        means = centres(X, fcluster(merges, number, "maxclust") - 1)
        labels = compact(closeness(np, X, means, X[0]).argmax(axis=1))  # the linkage's borders are ragged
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


class Outline:
    """Some rows of a wide table on its leading axes, and the `labels` of the groups that are parted there, if any."""

    def __init__(self, X: Any) -> None:
        self.rows = X[:: -(-len(X) // _ROWS)]
        offsets = (self.rows - self.rows.mean(axis=0)).astype(np.float32)
        self.axes = _leading_axes(offsets)
        self.points = offsets @ self.axes
        self.rest = float((offsets * offsets).sum() - (self.points * self.points).sum()) / len(offsets)
        self.labels = parted(self.points)

    def _directions(self) -> Any:
        directions = unit_rows(np, self.rows) @ self.axes
        return unit_rows(np, directions - directions.mean(axis=0))

    def has_gaps_of_length(self) -> bool:
        """Whether directions would blur the groups. Two may be only a long tail of lengths, and the rest."""
        return self.labels is not None and count(self.labels) > 2 and not _are_parted(self._directions(), self.labels)

    def is_shape(self) -> bool:
        """Whether the rows lie in up to three dimensions, of which directions would lose one, and not on a few rays."""
        if not self.axes.size or dimension.of_table(self.points, self.rest) > 3:
            return False
        directions = self._directions()
        if (labels := parted(directions)) is None:
            return True
        directions, labels = directions[labels >= 0], labels[labels >= 0]
        return bool(
            np.median(np.linalg.norm(directions - centres(directions, labels)[labels], axis=1)) > 1 / tuning.FEW
        )
