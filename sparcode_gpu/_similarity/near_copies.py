"""Rows of a table that are all but equal, such as repeated measurements or reworded texts. They count as one.

Near-copies would fill each other's lists, and each pile of them would be a community. A dense region is as tight, but
no gap surrounds it. Small classes have such gaps, but do not lie among single rows.
"""

from __future__ import annotations

import numpy as np

from .. import _tuning as tuning
from .._arrays import graphs, randomness
from .._arrays.base import Array, Backend
from .islands import squared_distances

_SAMPLED = 256  # rows


def _tolerance(backend: Backend, Z: Array, lists: Array, dimensions: float) -> float:
    """The squared distance within which rows are copies, or 0 if there are too few to matter.

    A list has a gap where that grows FEW times. It takes a sixteenth of the rows with one, beyond twice what chance
    gives. Pairs do no harm, and are not counted.
    """
    rows = backend.upload(randomness.sample(len(Z), _SAMPLED, 0, 14))
    distances = backend.download(squared_distances(backend, Z, rows, lists[rows])).astype(np.float64)
    inside, outside = distances[:, 1:-1], distances[:, 2:]
    gaps = outside > tuning.FEW * inside
    if gaps.any(axis=1).mean() < 1 / (2 * tuning.FEW) + 2 / tuning.FEW**dimensions:
        return 0.0
    inside, outside = np.median(inside[gaps]), np.median(outside[gaps])
    return float(min(np.sqrt(inside * outside), outside / tuning.FEW))


def originals(backend: Backend, Z: Array, lists: Array, dimensions: float, fewest: int) -> Array:
    """For each row, the first of its pile, or None if they stay apart.

    More rows than the `fewest` must be left, and a third of those single. Their nearest must be piles about as often
    as by chance: tight groups that lie elsewhere are nearest to none, or in many dimensions to all.
    """
    xp, n = backend.xp, len(Z)
    if n <= 2 * fewest or not (tolerance := _tolerance(backend, Z, lists, dimensions)):
        return None
    links = graphs.from_lists(backend, lists, squared_distances(backend, Z, xp.arange(n), lists) < tolerance)
    firsts = backend.components(backend.symmetrised(links))
    single = xp.bincount(firsts)[firsts] == 1
    masks = firsts == xp.arange(n), single, single & ~single[lists[:, 0]]
    left, singles, beside_piles = backend.download(xp.stack(masks).sum(axis=1)).tolist()
    expected = singles * (1 - singles / left)
    return firsts if 3 * singles > left > fewest and expected / tuning.FEW < beside_piles < 2 * expected else None
