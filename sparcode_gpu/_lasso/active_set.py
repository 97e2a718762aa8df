"""The graphical lasso's last resort: one column at a time, each solved exactly by an active-set method.

Coordinate descent slows down in proportion to W's condition number, and this does not. Every column raises the dual
objective, so it converges. It is sequential, and so it runs on the host, in float64.
"""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy.linalg.lapack import dposv

from .. import _backend
from .._arrays.base import Lasso
from .bounds import Bounds, Settings, Solution, Unsolvable, certify
from .start import start

_SLACK = 1e-14  # of an optimality condition, relative to the column's variance: round-off


def _column(W: Any, s: Any, penalty: Any, b: Any, j: int, signed: bool) -> Any:
    """Minimise b'Wb / 2 - s'b + penalty'|b| with b[j] = 0, in place from `b`. Returns W b.

    With the signs of the active coefficients fixed, the minimum solves a linear system. A step toward it stops where a
    coefficient reaches 0, which then leaves. At the minimum, those that break their optimality condition enter.
    """
    signs, free = np.sign(b), (penalty == 0) & signed
    for _ in range(10 * len(b)):
        active = np.flatnonzero(signs)
        if len(active):
            _, best, failed = dposv(W[np.ix_(active, active)], s[active] - penalty[active] * signs[active])
            if failed:
                break
            now = b[active]
            crossing = (best * signs[active] < 0) & ~free[active]
            if crossing.any():
                reach = now[crossing] / (now[crossing] - best[crossing])
                b[active] = now + reach.min() * (best - now)
                leaving = active[crossing][reach == reach.min()]
                b[leaving] = signs[leaving] = 0
                continue
            b[active] = best
        pull = s - W @ b
        excess = (np.abs(pull) if signed else pull) - penalty
        entering = (excess > _SLACK * W[j, j] * (1 + np.abs(b).sum())) & (signs == 0)
        entering[j] = False
        if not entering.any():
            break
        signs[entering] = np.sign(pull[entering])
    return W @ b


def solve(bounds: Bounds, settings: Settings) -> Solution:
    """For float64 `bounds` on the host."""
    host, S, n = _backend.host(), bounds.S, len(bounds.S)
    W = np.ascontiguousarray(start(host, bounds, None))
    B = np.zeros((n, n))
    report = np.ones((2, n))
    state = Lasso(S, W[None], B[None], None, report[None], bounds.weights, bounds.signed)
    for sweep in range(1, settings.max_sweeps + 1):
        for j in range(n):
            column = _column(W, S[j], bounds.rho * bounds.weights[j % len(bounds.weights)], B[j], j, bounds.signed)
            report[1, j] = W[j, j] - column @ B[j]
            column[j] = W[j, j]
            if not report[1, j] > 0:
                raise Unsolvable(bounds.rho)
            W[j], W[:, j] = column, column
        if (found := certify(host, bounds, state, 0, settings, sweep)).converged:
            break
    return found
