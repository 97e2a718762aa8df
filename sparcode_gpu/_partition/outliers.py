"""Outliers of a matrix or a table, from each node's typicality: its fit to its community, near 1 for a member.

A node is an outlier if it lies in a second mode near 0, or far below a narrow spread of members. In most real data
typicality only trails off toward 0, and then none is: weak members are what `Result.confidence` is for.
All of this is on the host.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from .. import _tuning as tuning

_GRID = np.linspace(-0.5, 1, 151)


def _valley(typicality: Any) -> float:
    """The least density between a low mode and the members, if it is deep enough by a standard error."""
    counts, grid = np.histogram(np.maximum(typicality, _GRID[0]), _GRID)[0], _GRID[1:] / tuning.OUTLYING
    density = np.exp(-0.5 * (8 * (grid[:, None] - grid)) ** 2) @ counts + 1
    mode = np.maximum.accumulate(np.where(grid <= 1 / 2, density, 1))
    depth = np.where((grid >= 1 / 4) & (grid <= 1), (density + np.sqrt(mode)) / mode, 1)
    return _GRID[1 + depth.argmin()] if depth.min() < tuning.VALLEY else -np.inf


def find(typicality: Any) -> Any:
    """The mask of the outliers. The members' spread is read above the median, which outliers do not touch."""
    middle, high = np.quantile(typicality, [0.6, 0.9])
    fence = min(middle - tuning.FENCE * (high - middle), 5 / 6 * tuning.OUTLYING)
    return typicality < max(_valley(typicality), fence)


def marked(labels: Any, flagged: Any) -> Any:
    """(partitions, n) `labels` with -1 for the flagged nodes, and for a node that is left alone in its community.

    Outliers can form a community of the first partition. Where three in four are flagged, so are the rest.
    """
    flagged = flagged | (np.bincount(labels[0], flagged) >= 0.75 * np.bincount(labels[0]))[labels[0]]
    kept = np.where(flagged, np.int32(-1), labels)
    for row in kept:
        row[np.bincount(row + 1)[row + 1] == 1] = -1
    return kept


def placed(Z: Any, labels: Any, components: Any) -> Any:
    """`labels` in which each -1 has joined the community with the nearest mean, within its component."""
    members, loose = np.flatnonzero(labels >= 0), np.flatnonzero(labels < 0)
    if not len(members) or not len(loose):
        return labels
    names, first, own, sizes = np.unique(labels[members], return_index=True, return_inverse=True, return_counts=True)
    means, labels = (
        np.stack([np.bincount(own, column) for column in Z[members].T], axis=1) / sizes[:, None],
        labels.copy(),
    )
    for part in np.array_split(loose, -(-len(loose) * len(names) // 1_000_000)):
        distances = (means * means).sum(axis=1) / 2 - Z[part] @ means.T
        if components is not None:
            distances[components[part, None] != components[members[first]]] = np.inf
        labels[part] = np.where(np.isfinite(distances.min(axis=1)), names[distances.argmin(axis=1)], -1)
    return labels
