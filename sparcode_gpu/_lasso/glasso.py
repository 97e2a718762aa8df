"""The graphical lasso (Eq. 4) by block coordinate descent on its dual.

    minimise  tr(S Theta) - log det Theta + rho sum(weights |Theta|)
    maximise  log det W + n   over  |W - S| <= rho weights

The non-negative form adds Theta_ij <= 0 off the diagonal, which drops the dual's upper bound there. This module
solves one block of S for a batch of penalties; `screening` cuts S into such blocks.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from .._arrays.base import Array, Backend, Lasso, Sweep
from . import active_set
from .bounds import Bounds, Settings, Solution, Unsolvable, certify
from .start import start

_RELAXATION = 1.3  # over-relaxation saves a quarter of the sweeps
_RELAXED_PIVOT = 0.1  # ... but with a smaller pivot than this, W is too near to singular to overshoot
_LEAST_PIVOT = 2e-3  # a pivot is a variable's unexplained share of its variance; under this, coordinate descent crawls
_FIRST_TOLERANCE = 1e-3  # of a column's lasso: in the first sweep W is too far off to deserve more
_INNER_SHARE, _INNER_FLOOR = 1e-2, 1e-4  # later it lies between these shares of the last change
_FIRST_DUE = 1.5  # times the tolerance: the gap about meets it once the next change is forecast to be so small
_SLOW = 0.55  # a sweep that leaves more of the squared change than this is worth extrapolating
_PATIENCE = 8  # sweeps without progress after which columns solved together are taken to fight each other
_SINGLE_FLOOR = 1e-7  # the least relative gap that float32 sweeps reach reliably


class Attempt(NamedTuple):
    dtype: Any
    chunks: int
    relaxation: float = 1.0


def attempts_for(backend: Backend, n: int, settings: Settings) -> list[Attempt]:
    """From the quickest to the most careful. Columns that are solved together may fight each other."""
    quick = np.float32 if settings.tolerance >= _SINGLE_FLOOR else np.float64
    first = Attempt(quick, min(backend.lasso_chunks, n), _RELAXATION)
    attempts = first, Attempt(quick, min(8 * first.chunks, n)), Attempt(np.float64, min(32 * first.chunks, n))
    return list(dict.fromkeys(attempts))


def _extrapolate(backend: Backend, bounds: Bounds, W: Array, before: Array, ratio: float) -> None:
    """Carry W on along its last step, to where a geometric series would end, if the dual objective gains by it."""

    def trial(reach: float) -> Array:
        return bounds.clip(backend, backend.rowwise(lambda new, old: new + reach * (new - old), W, before))

    rate = min(ratio, 0.9) ** 0.5
    far = trial(rate / (1 - rate))
    now, there = backend.log_dets([W, far])
    if there > now:
        W[:] = far
    elif backend.log_dets([near := trial(1.0)])[0] > now:
        W[:] = near


class Progress:
    """How the sweeps of one penalty are going. A change is the mean squared relative change of a column of W."""

    def __init__(self, backend: Backend, bounds: Bounds, state: Lasso, slot: int, settings: Settings) -> None:
        self.backend = backend
        self.bounds = bounds
        self.state = state
        self.slot = slot
        self.settings = settings
        self.solution: Solution | None = None
        self.tolerance = _FIRST_TOLERANCE  # of the next sweep's lassos; 0 once the sweeps have ended
        self.may_relax = False
        self.before: Array | None = None  # W before the next sweep, if that is to be extrapolated
        self.due = _FIRST_DUE * settings.tolerance  # the forecast change at which the gap is worth its factorisations
        self.checked = 0  # the sweep of the last gap
        self.last_change = self.least_change = np.inf
        self.waited = 0  # sweeps since the change last fell
        self.dual = -np.inf

    def _dual(self) -> float:
        return float(self.backend.log_dets([self.state.W[self.slot]])[0])

    def _certified(self, sweep: int) -> Solution:
        return certify(self.backend, self.bounds, self.state, self.slot, self.settings, sweep)

    def _has_stalled(self, change: float) -> bool:
        """A change that does not fall is still progress while the dual objective rises."""
        self.waited = 0 if change < 0.98 * self.least_change else self.waited + 1
        self.least_change = min(self.least_change, change)
        if self.waited < _PATIENCE:
            return False
        enough = self.dual + self.settings.goal(0, self.state.W.shape[1]) / 100
        self.dual = self._dual()
        self.waited = 0
        return not self.dual > enough

    def _is_solved(self, sweep: int, forecast: float) -> bool:
        """Compute the gap. If it is too wide, predict the change at which it will not be."""
        found = self._certified(sweep)
        # With so few sweeps allowed, a more careful attempt would do no better.
        if found.converged or sweep == self.settings.max_sweeps < _PATIENCE:
            self.solution = found
            return True
        goal = self.settings.goal(found.objective, self.state.W.shape[1])
        self.due = forecast * np.clip(goal / found.gap, 0.05, 0.7)
        self.checked = sweep
        return False

    def _accelerate(self, ratio: float) -> None:
        """After a slow sweep, extrapolate the next one."""
        W = self.state.W[self.slot]
        if self.before is not None:
            bounds = self.bounds._replace(S=self.state.S, weights=self.state.weights)
            _extrapolate(self.backend, bounds, W, self.before, ratio)
            self.before = None
        elif ratio > _SLOW:
            self.before = W.copy()

    def update(self, sweep: int, change: float, pivot: float) -> None:
        """Take stock after a sweep. The sweeps end with no solution if they diverge, stall or are ill-conditioned."""
        tolerance, self.tolerance = self.tolerance, 0
        if not np.isfinite(change) or (pivot < _LEAST_PIVOT and sweep > 2):
            return
        stalled = self._has_stalled(change)
        round_off = 100 * float(np.finfo(self.state.W.dtype).eps) ** 2
        ratio = change / max(self.last_change, round_off)
        forecast = change * min(ratio, 1) if sweep > 1 else change
        overdue = sweep > 1.3 * self.checked + _PATIENCE or sweep == self.settings.max_sweeps
        solved = pivot > 0 and (forecast <= self.due or overdue or stalled) and self._is_solved(sweep, forecast)
        if solved or stalled:
            return
        self._accelerate(ratio)
        self.last_change = change
        self.may_relax = pivot > _RELAXED_PIVOT
        self.tolerance = max(np.clip(0.3 * tolerance, _INNER_FLOOR * change, _INNER_SHARE * change), round_off)


def descend(penalties: Sequence[Progress], attempt: Attempt, swept: Callable[[Sweep], None]) -> list[Solution | None]:
    """Sweep until each penalty's gap is small. None marks one that needs a more careful attempt."""
    backend, state, settings = penalties[0].backend, penalties[0].state, penalties[0].settings
    at = backend.xp.arange(state.W.shape[1])
    variances, rhos = state.W[:, at, at], [progress.bounds.rho for progress in penalties]
    for sweep in range(1, settings.max_sweeps + 1):
        tolerances = [progress.tolerance for progress in penalties]
        if not any(tolerances):
            break
        relaxations = [attempt.relaxation if progress.may_relax else 1.0 for progress in penalties]
        swept(Sweep(rhos, tolerances, relaxations, attempt.chunks, key=sweep * 1009))
        summary = backend.xp.stack([state.report[:, 0].mean(axis=1), (state.report[:, 1] / variances).min(axis=1)])
        for progress, change, pivot in zip(penalties, *backend.download(summary).tolist(), strict=True):
            if progress.tolerance:
                progress.update(sweep, change, pivot)
    return [progress.solution for progress in penalties]


def _started(backend: Backend, problems: Sequence[Bounds], dtype: Any, warm: tuple[Array, Array] | None) -> Lasso:
    xp = backend.xp
    work = problems[0].astype(dtype)
    shape = len(problems), *work.S.shape
    W, B = xp.empty(shape, dtype), xp.zeros(shape, dtype)
    warm_W = None
    if warm is not None:
        warm_W = warm[0].astype(dtype, copy=False)
        B[0] = warm[1]
    for slot, bounds in enumerate(problems):
        W[slot] = start(backend, work._replace(rho=bounds.rho), warm_W)
    report = xp.ones((len(problems), 2, len(work.S)), dtype)
    return Lasso(work.S, W, B, xp.empty(shape, dtype), report, work.weights, work.signed)


def _last_resort(backend: Backend, bounds: Bounds, settings: Settings) -> Solution:
    S, weights = (backend.download(part).astype(np.float64) for part in bounds[:2])
    found = active_set.solve(bounds._replace(S=S, weights=weights), settings)
    return found._replace(**{name: backend.upload(getattr(found, name), bounds.S.dtype) for name in found._fields[:3]})


def solve_block(
    backend: Backend, problems: Sequence[Bounds], settings: Settings, warm: tuple[Array, Array] | None = None
) -> list[Solution]:
    """Solve problems that differ only in rho, all at once. `warm` is a feasible W and coefficients for a single one."""
    results: list[Solution | None] = [None] * len(problems)
    for attempt in attempts_for(backend, len(problems[0].S), settings):
        left = [r for r, found in enumerate(results) if found is None]
        if not left:
            break
        unsolved = [problems[r] for r in left]
        try:
            state = _started(backend, unsolved, attempt.dtype, warm)
        except Unsolvable:
            if attempt.dtype is np.float64:
                raise
            continue
        penalties = [Progress(backend, bounds, state, slot, settings) for slot, bounds in enumerate(unsolved)]
        for r, found in zip(left, descend(penalties, attempt, partial(backend.sweep, state)), strict=True):
            results[r] = found
        del state, penalties  # before the next attempt allocates its own
    return [found or _last_resort(backend, bounds, settings) for found, bounds in zip(results, problems, strict=True)]
