"""Outliers: nodes that fit far worse than their surroundings, and that a valley in the density sets apart.

A node's surroundings are where a short walk over nearest neighbours ends. A coherent group keeps its walks, however
wide or weak it is, and so is measured against itself. Walks from nodes that belong to nothing drain into the
communities, however many such nodes there are.

In most real data the fit only trails off, with no valley, and then no node is an outlier. Weak members are what
`Result.confidence` is for. Only histograms reach the host.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from .. import _tuning as tuning
from .._arrays import graphs
from .._arrays.base import Array, Backend, Graph

# These three set only how finely the density is computed.
_BINS = 4  # to a bandwidth
_REACH = 2000  # bandwidths, beyond which values share the last bin
_BELOW = 4  # spreads under an excess of 0, beyond which values share the first

_ROUND_OFF = 0.01  # of log distances: rows on a lattice have no more spread than this
_KERNEL = np.exp(-0.5 * (np.arange(-4 * _BINS, 4 * _BINS + 1) / _BINS) ** 2)


def surroundings(backend: Backend, walk: Graph, values: Array) -> Array:
    """The mean of the float32 `values` over the ends of each node's walks. The rows of `walk` sum to 1."""
    values = values[:, None]
    for _ in range(tuning.steps(walk.n)):
        values = graphs.times(backend, walk, values)
    return values[:, 0]


def _density(backend: Backend, values: Array, bandwidth: float) -> tuple[Array, Any, Any]:
    """Each value's bin, counted from 0, and on the host the bins' counts and Gaussian kernel density.

    The density is in nodes: one that is alone has a density of 1.
    """
    xp = backend.xp
    bins = xp.rint(xp.clip(values / bandwidth, 0, _REACH) * _BINS).astype(np.int32)
    counts = backend.download(xp.bincount(bins, minlength=3))
    return bins, counts, np.convolve(counts, _KERNEL)[4 * _BINS : -4 * _BINS]


def _valleys(density: Any, n: int, bandwidth: float, errors: int) -> tuple[Any, Any]:
    """The bins of the local minima, and whether each is deep beside the highest density on either side.

    A valley is first raised by so many standard `errors` and by 1 / (n x bandwidth), since a few nodes leave
    gaps by chance.
    """
    valleys = np.flatnonzero((density[1:-1] < density[:-2]) & (density[1:-1] <= density[2:])) + 1
    modes = np.minimum(np.maximum.accumulate(density), np.maximum.accumulate(density[::-1])[::-1])
    raised = density[valleys] + errors * np.sqrt(density[valleys]) + 1 / (n * bandwidth)
    return valleys, raised < tuning.VALLEY * modes[valleys]


def at_zero(backend: Backend, typicality: Array) -> Array:
    """The mask of the nodes that form a mode at a typicality of 0, where that of a member is near 1."""
    bins, counts, density = _density(backend, typicality, tuning.BANDWIDTH)
    valleys, deep = _valleys(density, len(bins), tuning.BANDWIDTH, 0)
    if not len(valleys):
        return bins < 0
    # A tail that only trails off has valleys too, some deep by chance. But they are far out, and its mode is wide.
    first = int(valleys[0])
    near, narrow = first * tuning.BANDWIDTH / _BINS < 1 / 3, 2 * counts[: 2 * _BINS].sum() > counts[:first].sum()
    # Members spread widely, so beside a great mode at 0 their own can be too flat to make the valley deep.
    apart = near or narrow if deep[0] else near and density[first:].sum() > density.sum() / 4
    found = apart and density[first] < tuning.VALLEY ** (2 if deep[0] else 4) * density[0]
    return bins < (first if found else 0)


def beyond_valley(backend: Backend, excess: Array) -> Array:
    """The mask of the nodes beyond the first deep valley in their `excess` over their surroundings.

    The unit is the spread below the median. The bandwidth is that of Scott's rule.
    """
    xp, n = backend.xp, len(excess)
    middle, bandwidth = float(xp.partition(excess, n // 2)[n // 2]), n ** (-1 / 5)
    below = xp.minimum(excess - np.float32(middle), 0)
    spread = (2 * float((below * below).mean(dtype=np.float64))) ** 0.5 + _ROUND_OFF
    bins, _, density = _density(backend, excess / np.float32(spread) + _BELOW, bandwidth)
    valleys, deep = _valleys(density, n, bandwidth, 1)  # a long tail has many valleys, one of them deep by chance
    valleys = valleys[deep & (valleys * bandwidth / _BINS > _BELOW)]
    return bins > (int(valleys[0]) if len(valleys) else len(density))


def keep_to_communities(block: Any, labels: Any) -> bool:
    """Whether the entries among some nodes are greater within communities, by two spreads and two standard errors.

    Unrelated series reach about one, because each joins the module that it resembles by chance. Each row is taken at
    its own scale. `block` is on the host, and is overwritten.
    """
    if len(block) < tuning.GROUP:
        return False
    np.fill_diagonal(block, 0)
    scales = np.sqrt(np.maximum(np.abs(block).mean(axis=1), 1e-300))
    pairs = np.triu_indices(len(block), 1)
    entries, same = (block / scales / scales[:, None])[pairs], (labels[:, None] == labels)[pairs]
    if not (fewer := min(same.sum(), (~same).sum())):
        return False
    return bool(entries[same].mean() - entries[~same].mean() > entries[~same].std() * (2 + 2 / np.sqrt(fewer)))
