"""The levels above communities that the sparse graph hardly links. This is the host's work.

Nearest neighbours cannot say which of several far groups lie nearer to each other, but the embedding can. So the
groups' centres are joined by average linkage.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from .. import _tuning as tuning
from .._arrays.labels import compact
from .hierarchy import Level


class Upper(NamedTuple):
    cuts: list[Level]  # from coarse to fine
    gap: Level | None = None  # the one of them that stands out, if any does
    pieces: int = 0  # how many communities they are unions of


def above(names: Any, centres: Any, wanted: list[int]) -> Upper:
    """Unions of the communities `names`: up to FEW, the numbers `wanted`, and as many as there are at the widest gap.

    At a gap, the next two to join are STEP times as far apart as the last two, or more.
    """
    from scipy.cluster.hierarchy import linkage  # slow to import, and seldom needed

    pieces, merges = len(centres), linkage(centres, "average")
    ratios = merges[1:, 2] / np.maximum(merges[:-1, 2], 1e-30)
    at_gap = pieces - 1 - int(ratios.argmax()) if ratios.max() >= tuning.STEP else None
    cuts, owners = {}, np.arange(pieces)
    for step, (left, right) in enumerate(merges[:-1, :2]):
        owners[(owners == left) | (owners == right)] = pieces + step
        if (left_over := pieces - 1 - step) <= tuning.FEW or left_over in (*wanted, at_gap):
            cuts[left_over] = Level(np.r_[compact(owners), -1].astype(np.int32)[names], 0.0)
    return Upper([*cuts.values()][::-1], cuts.get(at_gap or 0), pieces)
