"""The paper's two synthetic scenarios (its Appendices A and B), at any size."""

from __future__ import annotations

from typing import Any

import numpy as np

from ._input import arguments

__all__ = ["scenario1", "scenario2"]

# Rows of (group, group, least weight, width of the uniform noise above it). Pairs that are not listed have no edges.
_SCENARIO_1 = (
    (0, 0, 0.8, 0.19), (1, 1, 0.7, 0.1), (2, 2, 0.9, 0.09), (3, 3, 0.85, 0.14), (4, 4, 0.79, 0.15), (5, 5, 0.85, 0.14),
    (6, 6, 0.95, 0.04), (0, 1, 0.005, 0.0045), (0, 2, 0.35, 0.1), (0, 5, 0.25, 0.05), (1, 3, 0.35, 0.1),
    (1, 4, 0.19, 0.15),
)  # fmt: skip
_SCENARIO_2 = (
    (0, 0, 0.7, 0.29), (1, 1, 0.8, 0.19), (2, 2, 0.7, 0.24), (0, 1, 0.01, 0.29), (1, 2, 0.27, 0.1),
    (0, 3, 0.005, 0.025), (1, 3, 0.005, 0.025), (2, 3, 0.005, 0.025), (3, 3, 0.005, 0.025),
)  # fmt: skip
_BAND = 256  # rows drawn at a time, so that a large matrix needs no second copy


def _draw(sizes: tuple[int, ...], blocks: Any, n: int, seed: int, dtype: Any) -> tuple[Any, Any]:
    n = arguments.whole("n", n, 0)
    rng = np.random.default_rng(seed)
    ends = np.rint(np.cumsum(sizes) / sum(sizes) * n)
    groups = rng.permutation(np.searchsorted(ends, np.arange(n), side="right"))
    least, width = np.zeros((2, len(sizes), len(sizes)))
    for a, b, *weights in blocks:
        least[[a, b], [b, a]], width[[a, b], [b, a]] = weights
    W = np.empty((n, n), dtype)
    for top in range(0, n, _BAND):
        rows, columns = groups[top : top + _BAND], groups[top:]
        band = np.triu(least[:, columns][rows] + width[:, columns][rows] * rng.random((len(rows), len(columns))), 1)
        band[:, : len(rows)] += band[:, : len(rows)].T.copy()
        W[top : top + _BAND, top:], W[top:, top : top + _BAND] = band, band.T
    return W, groups


def scenario1(n: int = 300, *, seed: int = 0, dtype: Any = np.float64) -> tuple[Any, Any]:
    """Seven communities, some of them correlated. Returns the (n, n) affinity matrix and the true labels."""
    return _draw((45, 40, 55, 42, 37, 46, 35), _SCENARIO_1, n, seed, dtype)


def scenario2(n: int = 300, *, seed: int = 0, dtype: Any = np.float64) -> tuple[Any, Any]:
    """Three communities and 14% outliers. Returns the (n, n) affinity matrix and the true labels, -1 for outliers."""
    W, groups = _draw((66, 102, 90, 42), _SCENARIO_2, n, seed, dtype)
    return W, np.where(groups == 3, -1, groups)
