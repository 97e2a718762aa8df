"""The choice of rho (Eq. 7): a coarse grid, a fine one around its best point, and a cubic spline through that."""

from __future__ import annotations

from collections.abc import Callable
from functools import cache
from typing import Any

import numpy as np

GRID = np.linspace(0.1, 0.99, 5)


@cache
def _spline_weights() -> Any:
    """The map from five evenly spaced values to their cubic spline at 201 points."""
    from scipy.interpolate import CubicSpline

    return CubicSpline(np.arange(5), np.eye(5))(np.linspace(0, 4, 201))


def search(score: Callable[[Any], Any]) -> tuple[float, Any]:
    """The best point, and the (points, 2) curve of all points tried with their scores."""
    coarse = score(GRID)
    best = int(coarse.argmax())
    fine = np.linspace(GRID[max(best - 1, 0)], GRID[min(best + 1, len(GRID) - 1)], 5)
    new = fine[~np.isclose(fine[:, None], GRID).any(axis=1)]
    curve = np.c_[np.r_[GRID, new], np.r_[coarse, score(new)]]
    curve = curve[curve[:, 0].argsort()]
    dense = np.linspace(fine[0], fine[-1], 201)
    return float(dense[(_spline_weights() @ np.interp(fine, *curve.T)).argmax()]), curve
