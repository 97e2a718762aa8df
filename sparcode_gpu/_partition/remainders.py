"""Communities that are only what the others leave over. This is the host's work.

Beside a few large groups, a low resolution puts all the small ones together. Every repeat does, so the union is stable
and wins votes. But its parts have little in common: they lie farther from its centre than that lies from the input's.
In a few dimensions, so do those of any long shape, which is left whole.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from .._arrays import graphs
from .._arrays.base import Array, Backend
from .._arrays.labels import compact, count, parents
from .hierarchy import Groups, Level


def _lengths(sums: Any, sizes: Any, names: Any, tops: Any) -> Any:
    """For each of the `tops`, the sum over its nodes of the squared length of their centre by `names`."""
    totals = np.zeros((count(names), sums.shape[1]))
    np.add.at(totals, names, sums)
    return np.bincount(parents(names, tops), (totals * totals).sum(axis=1) / np.bincount(names, sizes))


def split(backend: Backend, groups: Groups, leaves: Array, tops: Any, finer: list[Level]) -> Any:
    """The `tops` of the groups, with each remainder split at the `finer` level that has most evidence, if over a half."""
    steps = 0, len(groups.ensemble.resolutions)
    roomy = groups.nodes.dimensions[groups.components] > 4
    evidence = [groups.evidence(level.names, tops, steps) * roomy for level in finer]
    names, best = tops, np.full(len(tops), 1 / 2)
    if not any((own > best).any() for own in evidence):
        return tops
    centres = backend.download(graphs.means(backend, groups.nodes.Z, leaves)).astype(np.float64)
    sums = (centres - groups.sizes @ centres / groups.sizes.sum()) * groups.sizes[:, None]
    common = _lengths(sums, groups.sizes, tops, tops)
    for place, (level, own) in enumerate(zip(finer, evidence, strict=True), 1):
        better = (own > best) & (_lengths(sums, groups.sizes, level.names, tops) > 2 * common)[tops]
        names, best = np.where(better, level.names + place * len(tops), names), np.where(better, own, best)
    return compact(names)
