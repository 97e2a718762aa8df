"""Outliers of a matrix or a table: nodes that fit badly, and that a valley in the density sets apart from the rest.

In most real data the fit only trails off, with no valley, and then no node is an outlier. Weak members are what
`Result.confidence` is for. All of this is on the host.
"""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy.ndimage import gaussian_filter1d

from .. import _tuning as tuning

# These two set only how finely the density is computed.
_BINS = 4  # to a bandwidth
_REACH = 2000  # bandwidths, beyond which values share the last bin

_ROUND_OFF = 0.01  # of log distances: rows on a lattice, or copies of each other, have no more spread than this
_DISTANCES_AT_ONCE = 1_000_000


def _density(values: Any, bandwidth: float) -> tuple[Any, Any]:
    """Each value's bin, counted from 0, and the Gaussian kernel density in the bins.

    The density is in nodes: one that is alone has a density of 1.
    """
    bins = np.rint(np.clip(values / bandwidth, 0, _REACH) * _BINS).astype(int)
    counts = np.bincount(bins, minlength=3) * _BINS * np.sqrt(2 * np.pi)
    return bins, gaussian_filter1d(counts, _BINS, mode="constant")


def _is_deep(valley: Any, low_mode: Any, high_mode: Any, n: int, bandwidth: float) -> Any:
    """The valley is first raised by 1 / (n x bandwidth), since a few nodes leave gaps by chance."""
    return valley + 1 / (n * bandwidth) < tuning.VALLEY * np.minimum(low_mode, high_mode)


def _valleys(density: Any) -> Any:
    """The bins of the local minima."""
    return np.flatnonzero((density[1:-1] < density[:-2]) & (density[1:-1] <= density[2:])) + 1


def _minority(flagged: Any) -> Any:
    return flagged & (2 * flagged.sum() < len(flagged))


def _relative(values: Any) -> Any:
    """Values over their median, or ones if that is not positive."""
    middle = np.median(values)
    return values / middle if middle > 0 else np.ones(len(values))


def of_matrix(contrast: Any, length: Any, strength: Any) -> Any:
    """The mask of the nodes that form a mode at a typicality of 0, where that of a member is near 1.

        typicality = |contrast| x length x strength**2

    `contrast` is a node's mean affinity to its community less that to the rest, `length` is that of its row in the
    leading eigenvectors, and `strength` is the share of its edges' weight that stays in its community. Each is taken
    relative to its median, and the last two count as at most 1. An outlier is low in all three, so their product
    gathers the outliers into a narrow mode.
    """
    typicality = np.abs(_relative(contrast)) * np.minimum(_relative(length), 1)
    typicality *= np.minimum(_relative(strength), 1) ** 2
    bins, density = _density(typicality, tuning.BANDWIDTH)
    for valley in _valleys(density)[:1]:
        if _is_deep(density[valley], density[0], density[valley:].max(), len(bins), tuning.BANDWIDTH):
            return _minority(bins < valley)
    return np.zeros(len(bins), bool)


def of_table(squared_distances: Any) -> Any:
    """The mask of the rows that lie far from their neighbours, beyond the first deep valley above the median.

    Log distances are put in units of their spread below the median, which outliers do not touch. The bandwidth is
    that of Scott's rule.
    """
    excess = np.log(squared_distances + np.finfo(np.float32).tiny)
    excess -= np.median(excess)
    excess /= np.sqrt(np.mean(excess[excess <= 0] ** 2)) + _ROUND_OFF
    bandwidth = len(excess) ** (-1 / 5)
    bins, density = _density(excess, bandwidth)
    valleys = _valleys(density)
    beyond = np.maximum.accumulate(density[::-1])[::-1]
    deep = valleys[_is_deep(density[valleys], beyond[valleys], density[0], len(bins), bandwidth)]
    return bins > (deep[0] if len(deep) else np.inf)


def marked(labels: Any, flagged: Any) -> Any:
    """(partitions, n) `labels` with -1 for the flagged nodes, and for a node that is left alone in its community.

    Outliers can form a community of the first partition. Where most of one are flagged, so are the rest.
    """
    mostly_flagged = np.bincount(labels[0], flagged) > np.bincount(labels[0]) / 2
    kept = np.where(flagged | mostly_flagged[labels[0]], np.int32(-1), labels)
    for row in kept:
        sizes = np.bincount(row + 1)
        row[sizes[row + 1] == 1] = -1
    return kept


def placed(Z: Any, labels: Any, components: Any) -> Any:
    """`labels` in which each -1 has joined the community with the nearest mean in Z, within its component."""
    members = np.flatnonzero(labels >= 0)
    loose = np.flatnonzero(labels < 0)
    if not len(members) or not len(loose):
        return labels
    names, first, own, sizes = np.unique(labels[members], return_index=True, return_inverse=True, return_counts=True)
    means = np.stack([np.bincount(own, column) for column in Z[members].T], axis=1) / sizes[:, None]
    labels = labels.copy()
    for part in np.array_split(loose, len(loose) * len(names) // _DISTANCES_AT_ONCE + 1):
        distances = (means * means).sum(axis=1) / 2 - Z[part] @ means.T
        if components is not None:
            distances[components[part, None] != components[members[first]]] = np.inf
        labels[part] = np.where(np.isfinite(distances.min(axis=1)), names[distances.argmin(axis=1)], -1)
    return labels
