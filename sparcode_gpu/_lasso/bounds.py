"""One graphical lasso problem, as the box that its dual variable W lies in, and what a solver makes of it."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from .._arrays.base import Array, Backend, Lasso


class Unsolvable(ValueError):
    """No positive definite matrix was found within the bounds. Its argument is rho."""


class Settings(NamedTuple):
    signed: bool
    tolerance: float  # of the gap, relative to the objective (held between `floor` * n and n)
    max_sweeps: int
    floor: float = 0.01
    stepwise: bool = (
        False  # whether a path is solved one penalty at a time even on a GPU, to stop early or spare memory
    )

    def goal(self, objective: float, n: int) -> float:
        return self.tolerance * min(max(abs(objective), self.floor * n), n)


class Solution(NamedTuple):
    precision: Array
    covariance: Array
    coefficients: Array
    objective: float
    gap: float
    sweeps: int
    converged: bool


class Bounds(NamedTuple):
    """S - rho * weights <= W <= S + rho * weights. The upper bound holds only if `signed`, and on the diagonal."""

    S: Array
    weights: Array  # (n, n), or (1, n) if all are equal
    rho: float
    signed: bool

    def astype(self, dtype: Any) -> Bounds:
        return self._replace(S=self.S.astype(dtype, copy=False), weights=self.weights.astype(dtype, copy=False))

    def clip(self, backend: Backend, W: Array) -> Array:
        def clipped(W: Array, S: Array, weights: Array) -> Array:
            penalty = self.rho * weights
            W = backend.xp.maximum(W, S - penalty)
            return backend.xp.minimum(W, S + penalty, out=W) if self.signed else W

        return backend.rowwise(clipped, W, self.S, self.weights)

    def with_diagonal(self, xp: Any, W: Array) -> Array:
        """W, with its diagonal set in place to the upper bound, where the optimum has it."""
        at = xp.arange(len(W))
        W[at, at] = self.S[at, at] + self.rho * self.weights[at % len(self.weights), at]
        return W


def certify(backend: Backend, bounds: Bounds, state: Lasso, slot: int, settings: Settings, sweeps: int) -> Solution:
    """Theta and the duality gap.

    W is first moved onto its bounds where Theta is not 0, which makes the gap second order in its error.
    """
    n = len(bounds.S)
    (precision, covariance), linear = backend.precision(bounds.S, bounds.weights, state, slot, bounds.rho)
    primal, dual = backend.log_dets([precision, covariance])
    if np.isfinite(primal) and not np.isfinite(dual):
        covariance = bounds.with_diagonal(backend.xp, bounds.clip(backend, state.W[slot].astype(bounds.S.dtype)))
        (dual,) = backend.log_dets([covariance])
    objective = float(linear.sum()) - primal
    gap = max(objective - dual - n, 0.0)
    converged = bool(gap <= settings.goal(objective, n))
    return Solution(precision, covariance, state.B[slot], objective, gap, sweeps, converged)
