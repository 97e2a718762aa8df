"""The graphical lasso (Eq. 4) by block coordinate descent on its dual.

    minimise  tr(S Theta) - log det Theta + rho |Theta|_1          (the diagonal is penalised)
    maximise  log det W + n   over  |W - S| <= rho

The non-negative form adds Theta_ij <= 0 off the diagonal, which drops the dual's upper bound there. This module
solves one block of S for a batch of penalties; `screening` cuts S into such blocks.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache
from typing import Any, NamedTuple

import numpy as np

from .._backend.base import Array, Backend, Lasso

_CPU_CHUNKS = 12  # about as few sweeps as one column at a time takes, and enough work in a chunk for threads
_FIRST_TOLERANCE = 1e-3  # of a column's lasso: in the first sweep W is too far off to deserve more
_INNER_FLOOR = 1e-4  # ... and it never needs to be smaller than this times the last change
_FIRST_DUE = 30  # times the tolerance: about the change at which the gap first meets it
_BLENDS = (0.0, 0.25, 0.5, 1.0)  # from the thresholded start, which is best, toward one that is safe
_SLOW = 0.45  # a sweep that leaves more of the squared change than this is worth extrapolating
_PATIENCE = 8  # sweeps without progress after which columns solved together are taken to fight each other
_SINGLE_FLOOR = 1e-7  # the least relative gap that float32 sweeps reach reliably


class Unsolvable(ValueError):
    """No positive definite matrix was found within rho of S."""


class Solution(NamedTuple):
    precision: Array
    covariance: Array
    coefficients: Array
    objective: float
    gap: float
    sweeps: int
    converged: bool


class Settings(NamedTuple):
    signed: bool
    tolerance: float  # of the gap, relative to the objective (held between `floor` * n and n)
    max_sweeps: int
    floor: float = 0.01


def _safe_start(backend: Backend, S: Array, rho: float, signed: bool) -> Array:
    """The off-diagonal of a W within the bounds, which is positive definite if S is semidefinite."""
    xp, at = backend.xp, backend.xp.arange(len(S))
    variance = S[at, at]
    if not signed and float(variance.max()) - float(variance.min()) < 1e-3 * rho < 1e-3 * float(variance.min()):
        # The non-negative optimum has no negative entry, and sweeps are slow to remove those of a start. This kernel
        # has none, and touches the bound S - rho where S is greatest.
        peak = float(variance.max())
        return backend.rowwise(lambda S: (peak - rho) * xp.exp(xp.maximum((S - peak) / (peak - rho), -30)), S)
    shrunk = S.copy()
    shrunk[at, at] = 0
    shrunk *= 1 - rho / max(float(shrunk.max()), -float(shrunk.min()) * signed, rho)
    return shrunk


def _start(backend: Backend, S: Array, rho: float, signed: bool, warm: Array | None) -> Array:
    """A positive definite W within the bounds: `warm`, the thresholded S, or a blend of that with a safe start."""
    xp, at = backend.xp, backend.xp.arange(len(S))
    diagonal = S[at, at] + rho
    soft = backend.rowwise(lambda S: S - (xp.clip(S, -rho, rho) if signed else xp.minimum(S, rho)), S)
    soft[at, at] = diagonal

    @cache
    def safe() -> Array:
        W = _safe_start(backend, S, rho, signed)
        W[at, at] = diagonal
        return W

    def blended(t: float) -> Array:
        return soft if t == 0 else safe() if t == 1 else backend.rowwise(lambda a, b: a + t * (b - a), soft, safe())

    # Idle threads test the next blends meanwhile. The first that is positive definite is taken, however many there are.
    warmth = -np.inf if warm is None else backend.log_dets([warm])[0]
    blends, step = _BLENDS[:1] if signed and np.isfinite(warmth) else _BLENDS, backend.side_by_side(S.size)
    for first in range(0, len(blends), step):
        starts = [blended(t) for t in blends[first : first + step]]
        for W, score in zip(starts, backend.log_dets(starts), strict=True):
            if np.isfinite(score):
                return W if score > warmth else warm
    return warm if np.isfinite(warmth) else _projected_start(backend, S, rho, signed, safe())


def _projected_start(backend: Backend, S: Array, rho: float, signed: bool, W: Array, rounds: int = 60) -> Array:
    """For an indefinite S: reflect negative eigenvalues and return to the bounds, in turn."""
    xp, at = backend.xp, backend.xp.arange(len(S))
    if not signed:  # there is no upper bound, so a constant will do if the diagonal is above it
        flat = xp.full_like(S, max(float((S - xp.diag(S[at, at])).max()) - rho, 0))
        flat[at, at] = S[at, at] + rho
        if np.isfinite(backend.log_dets([flat])[0]):
            return flat
    for _ in range(rounds):
        values, vectors = xp.linalg.eigh(W)
        W = (vectors * xp.maximum(xp.abs(values), rho / 20)) @ vectors.T
        W = _bounded(xp, (W + W.T) / 2, S, rho, signed)
        W[at, at] = S[at, at] + rho
        if np.isfinite(backend.log_dets([W])[0]):
            return W
    raise Unsolvable


def _bounded(xp: Any, W: Array, S: Array, rho: float, signed: bool) -> Array:
    xp.maximum(W, S - rho, out=W)
    return xp.minimum(W, S + rho, out=W) if signed else W


def _extrapolate(backend: Backend, state: Lasso, r: int, before: Array, rho: float, ratio: float) -> None:
    """Carry W on along its last step, to where a geometric series would end, if the dual objective gains by it."""
    rate = min(ratio, 0.9) ** 0.5
    for reach in (float(rate / (1 - rate)), 1.0):

        def carried(W: Array, old: Array, S: Array, reach: float = reach) -> Array:
            return _bounded(backend.xp, W + reach * (W - old), S, rho, state.signed)

        trial = backend.rowwise(carried, state.W[r], before, state.S)
        now, then = backend.log_dets([state.W[r], trial])
        if then > now:
            state.W[r] = trial
            return


def _goal(settings: Settings, objective: float, n: int) -> float:
    return settings.tolerance * min(max(abs(objective), settings.floor * n), n)


def _certify(backend: Backend, S: Array, state: Lasso, r: int, rho: float, settings: Settings, sweeps: int) -> Solution:
    """W is first moved onto its bounds where Theta is not 0, which makes the gap second order in its error."""
    pair, linear = backend.precision(S, state.W[r], state.B[r], 1 / state.report[r, 1], rho, state.signed)
    (primal, dual), covariance = backend.log_dets([pair[0], pair[1]]), pair[1]
    if np.isfinite(primal) and not np.isfinite(dual):
        covariance = _bounded(backend.xp, state.W[r].astype(S.dtype), S, rho, state.signed)
        dual = backend.log_dets([covariance])[0]
    objective = float(linear.sum()) - primal
    gap = max(objective - dual - len(S), 0.0)
    return Solution(
        pair[0], covariance, state.B[r], objective, gap, sweeps, bool(gap <= _goal(settings, objective, len(S)))
    )


@dataclass
class _Course:
    """How one penalty's sweeps are going. Changes are the mean squared relative change of a column of W."""

    due: float  # the change at which the gap is next worth its two factorisations
    inner: float = _FIRST_TOLERANCE  # 0 once it has ended
    last: float = np.inf
    least: float = np.inf
    dual: float = -np.inf
    waited: int = 0  # sweeps since the change last fell
    checked: int = 0  # the sweep of the last gap
    slow: bool = False

    def stalled(self, backend: Backend, W: Array, change: float, progress: float) -> bool:
        """A change that does not fall is still progress while the dual objective rises."""
        self.waited, self.least = 0 if change < 0.98 * self.least else self.waited + 1, min(self.least, change)
        if self.waited < _PATIENCE:
            return False
        before, self.dual, self.waited = self.dual, backend.log_dets([W])[0], 0
        return not self.dual > before + progress


def _descend(
    backend: Backend, S: Array, state: Lasso, rhos: Sequence[float], settings: Settings, chunks: int
) -> list[Solution | None]:
    """Sweep until each penalty's gap is small. None marks one that diverged or stalled."""
    n, tiny = len(S), 100 * float(np.finfo(state.W.dtype).eps) ** 2
    done: list[Solution | None] = [None] * len(rhos)
    courses = [_Course(due=_FIRST_DUE * settings.tolerance) for _ in rhos]
    for sweep in range(1, settings.max_sweeps + 1):
        live = {r: course for r, course in enumerate(courses) if course.inner}
        if not live:
            break
        before = {r: state.W[r].copy() for r, course in live.items() if course.slow}
        backend.sweep(state, rhos, np.array([course.inner for course in courses]), chunks, sweep * 1009)
        summary = backend.xp.stack([state.report[:, 0].mean(axis=1), state.report[:, 1].min(axis=1)])
        changes, pivots = backend.download(summary).tolist()
        for r, course in live.items():
            change, inner, course.inner = changes[r], course.inner, 0
            if not np.isfinite(change) or (pivots[r] <= 0 and (sweep > 2 or chunks == n)):
                continue
            stalled = course.stalled(backend, state.W[r], change, _goal(settings, 0, n) / 100)
            final = sweep == settings.max_sweeps or (stalled and chunks == n)
            if pivots[r] > 0 and (change <= course.due or sweep > 1.3 * course.checked + 8 or stalled or final):
                found = _certify(backend, S, state, r, rhos[r], settings, sweep)
                if found.converged or final:
                    done[r] = found
                    continue
                course.due = change * min(max(_goal(settings, found.objective, n) / found.gap, 0.05), 0.7)
                course.checked = sweep
            if stalled:
                continue
            ratio = change / max(course.last, tiny)
            if r in before:
                _extrapolate(backend, state, r, before[r], rhos[r], ratio)
            course.slow, course.last = ratio > _SLOW and r not in before, change
            course.inner = max(min(0.3 * inner, 1e-2 * change), _INNER_FLOOR * change, tiny)
    return done


def _attempts(backend: Backend, S: Array, settings: Settings) -> list[tuple[Any, int]]:
    """(dtype, chunks) from the quickest to the one that is certain to converge: one column at a time, in float64."""
    n = len(S)
    first = min(1 if backend.wide else _CPU_CHUNKS, n)
    quick = np.float32 if settings.tolerance >= _SINGLE_FLOOR else np.float64
    ladder = [(quick, first), (quick, min(8 * first, n)), (np.float64, min(32 * first, n)), (np.float64, n)]
    return list(dict.fromkeys(ladder))


def solve_block(
    backend: Backend, S: Array, rhos: Sequence[float], settings: Settings, warm: tuple[Array, Array] | None = None
) -> list[Solution]:
    """Solve for all penalties at once. `warm` is a feasible W and coefficients for a single penalty."""
    xp, n = backend.xp, len(S)
    results: dict[int, Solution] = {}
    attempts = _attempts(backend, S, settings)
    for dtype, chunks in attempts:
        left = [r for r in range(len(rhos)) if r not in results]
        if not left:
            break
        work, shape = S.astype(dtype, copy=False), (len(left), n, n)
        state = Lasso(
            work, xp.empty(shape, dtype), xp.zeros(shape, dtype), xp.empty(shape, dtype),
            xp.ones((len(left), 2, n), dtype), settings.signed,
        )  # fmt: skip
        try:
            for slot, r in enumerate(left):
                hint = None if warm is None else warm[0].astype(dtype, copy=False)
                state.W[slot] = _start(backend, work, rhos[r], settings.signed, hint)
        except Unsolvable:
            if dtype is np.float64:
                raise
            continue
        if warm is not None:
            state.B[0] = warm[1]
        found = _descend(backend, S, state, [rhos[r] for r in left], settings, chunks)
        results.update({r: solution for r, solution in zip(left, found, strict=True) if solution is not None})
    if len(results) < len(rhos):
        raise Unsolvable
    return [results[r] for r in range(len(rhos))]
