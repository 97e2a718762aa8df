"""Communities that are only what the others leave over. This is the host's work.

Beside a few large groups, a low resolution puts all the small ones together. Every repeat does, so the union is stable
and wins votes. But its parts have little in common, and so its centre is near that of all the other nodes. In a few
dimensions any shape may lie in the middle, and none is a remainder.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from .._arrays import graphs
from .._arrays.base import Array, Backend
from .._arrays.labels import compact
from .hierarchy import Groups, Level


def _central(backend: Backend, groups: Groups, leaves: Array, tops: Any) -> Any:
    """Whether each community's squared distance from the centre of the rest is under half the mean of the others'."""
    centres = backend.download(graphs.means(backend, groups.nodes.Z, backend.upload(tops)[leaves])).astype(np.float64)
    shares = np.bincount(tops, groups.sizes) / groups.sizes.sum()
    squares = ((centres - shares @ centres) ** 2).sum(axis=1) / (1 - shares) ** 2
    return 2 * squares < (shares @ squares - shares * squares) / (1 - shares)


def split(backend: Backend, groups: Groups, leaves: Array, tops: Any, finer: list[Level]) -> Any:
    """The groups' `tops`, with each remainder split at the `finer` level of most evidence, if that is over a half."""
    asked = groups.nodes.dimensions[groups.components] > 4
    if not finer or tops.max() < 2 or not asked.any():
        return tops
    asked &= _central(backend, groups, leaves, tops)[tops]
    names, best = tops, np.where(asked, 1 / 2, np.inf)
    for place, level in enumerate(finer if asked.any() else [], 1):
        evidence = groups.evidence(level.names, tops, (0, len(groups.ensemble.resolutions)))
        names, best = np.where(evidence > best, level.names + place * len(tops), names), np.maximum(evidence, best)
    return compact(names)
