"""The choice of rho (Eq. 7): a coarse grid, a fine one around its best point, and a cubic spline through that."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from .._backend.base import Array, Backend
from .fiedler import fiedler_vectors, polarization, start_block

GRID = np.linspace(0.1, 0.99, 5)
_LINK = 0.1  # of the mean degree, spread over all pairs: without it any vector that is flat on components would do
_TOLERANCE = 1e-3  # medians of the entries need no more


def search(score: Callable[[Any], Any]) -> tuple[float, Any]:
    """The best point, and the (points, 2) curve of all points tried with their scores."""
    from scipy.interpolate import CubicSpline

    coarse = score(GRID)
    best = int(coarse.argmax())
    fine = np.linspace(GRID[max(best - 1, 0)], GRID[min(best + 1, len(GRID) - 1)], 5)
    new = fine[~np.isclose(fine[:, None], GRID).any(axis=1)]
    curve = np.c_[np.r_[GRID, new], np.r_[coarse, score(new)]]
    curve = curve[curve[:, 0].argsort()]
    dense = np.linspace(fine[0], fine[-1], 201)
    return float(dense[CubicSpline(fine, np.interp(fine, *curve.T))(dense).argmax()]), curve


def robust_polarization(backend: Backend, stack: Array, seed: int) -> Any:
    """Polarisation of the non-isolated nodes, made free of the weights' scale and weighed by their share."""
    xp, n = backend.xp, stack.shape[1]
    present = stack.sum(axis=2) > 0
    count, volume = xp.maximum(present.sum(axis=1), 1).astype(np.float32), stack.sum(axis=(1, 2))
    linked = stack + (_LINK * volume / count**2)[:, None, None] * (present[:, :, None] & present[:, None, :])
    vectors = fiedler_vectors(backend, linked, start_block(xp, n, seed, np.float32), _TOLERANCE)
    return backend.download(polarization(xp, vectors, present) * xp.sqrt(volume) * (count / n) ** 4).astype(float)
