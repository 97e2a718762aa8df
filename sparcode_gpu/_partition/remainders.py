"""Communities that are only what the others leave over. This is the host's work.

Beside a few large groups, a low resolution puts all the small ones together. Every repeat does, so the union is stable
and wins votes, and its Fiedler vector has too many values to be polarised. But its parts have little in common, and so
its centre is near that of all the other nodes. A giant with most of the nodes sets that centre, and then every other
community may be a remainder. In a few dimensions any shape may lie in the middle, and none is one.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from .._arrays import graphs
from .._arrays.base import Array, Backend
from .._arrays.labels import compact
from .hierarchy import Groups, Level

_GIANT = 1 / 2  # of the nodes


def _central(backend: Backend, groups: Groups, leaves: Array, tops: Any, shares: Any) -> Any:
    """Whether each community's squared distance from the centre of the rest is under half the mean of the others'.

    For a giant, the rest is only a few large groups, whose centre is still far out. So two thirds will do.
    """
    centres = backend.download(graphs.means(backend, groups.nodes.Z, backend.upload(tops)[leaves])).astype(np.float64)
    squares = ((centres - shares @ centres) ** 2).sum(axis=1) / (1 - shares) ** 2
    return np.where(shares > _GIANT, 3 / 2, 2) * squares < (shares @ squares - shares * squares) / (1 - shares)


def split(backend: Backend, groups: Groups, leaves: Array, tops: Any, finer: list[Level]) -> Any:
    """The groups' `tops`, with each remainder split at the `finer` level of most evidence, if that is over a half.

    If a giant has such parts too, the answer is a broad level, and only the central communities are split. A central
    giant needs only a third: its many small parts leak weight, and left whole it is most of the answer.
    """
    asked = groups.nodes.dimensions[groups.components] > 4
    if not finer or not tops.any() or not asked.any():
        return tops
    shares = np.bincount(tops, groups.sizes) / groups.sizes.sum()
    giant, central = shares[tops] > _GIANT, _central(backend, groups, leaves, tops, shares)[tops]
    asked &= central | giant.any()
    names, best = tops, np.where(asked, np.where(central & giant, 1 / 3, 1 / 2), np.inf)
    for place, level in enumerate(finer if asked.any() else [], 1):
        evidence = groups.evidence(level.names, tops, (0, len(groups.ensemble.resolutions)))
        names, best = np.where(evidence > best, level.names + place * len(tops), names), np.maximum(evidence, best)
    return compact(np.where(central, names, tops) if (names != tops)[giant].any() else names)
