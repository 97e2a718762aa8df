"""The guess of what a square matrix holds."""

from __future__ import annotations

from typing import Any

import numpy as np

from .. import _tuning as tuning
from .._arrays.base import Array, Backend
from .._arrays.blocks import off_diagonal
from .._backend.workers import Workers
from .._errors import flag
from .survey import Facts

_COUNTED = 0.1  # of the weights, which equal the least if they are counts
_SAME = 1 + 1e-6  # weights within this ratio differ only by round-off


def _least(backend: Backend, block: Array, first: int) -> tuple[Array, Array]:
    R = off_diagonal(backend.xp, block, first)
    least = backend.xp.where(R > 0, R, np.inf).min(axis=1)
    return least, ((R > 0) & (least[:, None] * _SAME >= R)).sum(axis=1)


def looks_like_network(workers: Workers, matrix: Any, facts: Facts) -> bool:
    """Few links, one weight, or counts, of which more than a few equal the least. Scale and container do not matter."""
    if facts.low < 0 or facts.density < tuning.NETWORK_DENSITY:
        return facts.low >= 0
    if facts.mostly_full:
        return abs(facts.total / facts.peak / facts.entries - 1) < 1e-6
    least, count = workers.read_rows(_least, matrix)
    return int((count * (least <= least.min() * _SAME)).sum()) >= _COUNTED * facts.entries


def refuse_distances(workers: Workers, matrix: Any, facts: Facts) -> None:
    """Centred similarities have their large eigenvalues above 0, and centred distances below."""
    if facts.low < 0 or not facts.nearly_full or facts.n < 8:
        return
    # The first rows lie in one chunk of a matrix on disk.
    nodes = np.arange(min(facts.n, 128))
    C = workers.backend.download(workers.take(matrix, nodes)[:, : len(nodes)]).astype(float)
    if C.diagonal().any():
        return
    C /= facts.peak
    np.fill_diagonal(C, C.sum(axis=1) / (len(C) - 1))
    C = C - C.mean(axis=0) - C.mean(axis=1, keepdims=True) + C.mean()
    power = float((C * C).sum())
    skew = float((C @ C * C).sum())
    if power > 1e-9 and skew < -max(0.1, 4 / len(C)) * power**1.5:
        raise ValueError(
            "The matrix looks like distances: nodes with like rows have small entries. "
            f"Pass {flag('kind', 'distance')}, or if they are similarities after all, {flag('kind', 'affinity')}."
        )
