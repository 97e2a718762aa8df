"""The graphical lasso (Eq. 4) by block coordinate descent on its dual.

    minimise  tr(S Theta) - log det Theta + rho sum(weights |Theta|)
    maximise  log det W + n   over  |W - S| <= rho weights

The non-negative form adds Theta_ij <= 0 off the diagonal, which drops the dual's upper bound there. This module
solves one block of S for a batch of penalties; `screening` cuts S into such blocks.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._backend.base import Array, Backend, Lasso
from . import active_set
from .bounds import Bounds, Settings, Solution, Unsolvable, certify
from .start import start

_CPU_CHUNKS = 12  # about as few sweeps as one column at a time takes, and enough work in a chunk for threads
_FIRST_TOLERANCE = 1e-3  # of a column's lasso: in the first sweep W is too far off to deserve more
_INNER_FLOOR = 1e-4  # ... and it never needs to be smaller than this times the last change
_FIRST_DUE = 30  # times the tolerance: about the change at which the gap first meets it
_SLOW = 0.45  # a sweep that leaves more of the squared change than this is worth extrapolating
_PATIENCE = 8  # sweeps without progress after which columns solved together are taken to fight each other
_SINGLE_FLOOR = 1e-7  # the least relative gap that float32 sweeps reach reliably
_LEAST_PIVOT = 2e-3  # a variable's unexplained share of its variance, under which coordinate descent crawls


def _extrapolate(backend: Backend, bounds: Bounds, W: Array, before: Array, ratio: float) -> None:
    """Carry W on along its last step, to where a geometric series would end, if the dual objective gains by it."""
    rate, now = min(ratio, 0.9) ** 0.5, None
    for reach in (float(rate / (1 - rate)), 1.0):
        trial = bounds.clip(backend, backend.rowwise(lambda W, old, reach=reach: W + reach * (W - old), W, before))
        now, then = backend.log_dets([W, trial]) if now is None else (now, backend.log_dets([trial])[0])
        if then > now:
            W[:] = trial
            return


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
    backend: Backend, problems: Sequence[Bounds], state: Lasso, settings: Settings, chunks: int
) -> list[Solution | None]:
    """Sweep until each penalty's gap is small. None marks one that diverged, stalled, or is too ill-conditioned."""
    n, tiny, at = len(state.S), 100 * float(np.finfo(state.W.dtype).eps) ** 2, backend.xp.arange(len(state.S))
    done: list[Solution | None] = [None] * len(problems)
    courses, rhos = (
        [_Course(due=_FIRST_DUE * settings.tolerance) for _ in problems],
        [bounds.rho for bounds in problems],
    )
    variances = state.W[:, at, at]
    for sweep in range(1, settings.max_sweeps + 1):
        live = {r: course for r, course in enumerate(courses) if course.inner}
        if not live:
            break
        before = {r: state.W[r].copy() for r, course in live.items() if course.slow}
        backend.sweep(state, rhos, np.array([course.inner for course in courses]), chunks, sweep * 1009)
        summary = backend.xp.stack([state.report[:, 0].mean(axis=1), (state.report[:, 1] / variances).min(axis=1)])
        changes, pivots = backend.download(summary).tolist()
        for r, course in live.items():
            change, inner, course.inner = changes[r], course.inner, 0
            if not np.isfinite(change) or (pivots[r] < _LEAST_PIVOT and sweep > 2):
                continue
            stalled = course.stalled(backend, state.W[r], change, settings.goal(0, n) / 100)
            final = sweep == settings.max_sweeps
            if pivots[r] > 0 and (change <= course.due or sweep > 1.3 * course.checked + 8 or stalled or final):
                found = certify(backend, problems[r], state, r, settings, sweep)
                if found.converged or (final and sweep < _PATIENCE):
                    done[r] = found
                    continue
                course.due = change * min(max(settings.goal(found.objective, n) / found.gap, 0.05), 0.7)
                course.checked = sweep
            if stalled:
                continue
            ratio = change / max(course.last, tiny)
            if r in before:
                _extrapolate(
                    backend, Bounds(state.S, state.weights, rhos[r], state.signed), state.W[r], before[r], ratio
                )
            course.slow, course.last = ratio > _SLOW and r not in before, change
            course.inner = max(min(0.3 * inner, 1e-2 * change), _INNER_FLOOR * change, tiny)
    return done


def _attempts(backend: Backend, n: int, settings: Settings) -> list[tuple[Any, int]]:
    """(dtype, chunks), from the quickest to the most careful. Columns that are solved together may fight each other."""
    first = min(1 if backend.wide else _CPU_CHUNKS, n)
    quick = np.float32 if settings.tolerance >= _SINGLE_FLOOR else np.float64
    return list(dict.fromkeys([(quick, first), (quick, min(8 * first, n)), (np.float64, min(32 * first, n))]))


def _started(backend: Backend, problems: Sequence[Bounds], dtype: Any, warm: tuple[Array, Array] | None) -> Lasso:
    xp, work, shape = backend.xp, problems[0].astype(dtype), (len(problems), *problems[0].S.shape)
    W, B, report = xp.empty(shape, dtype), xp.zeros(shape, dtype), xp.ones((len(problems), 2, shape[1]), dtype)
    for slot, bounds in enumerate(problems):
        W[slot] = start(
            backend, work._replace(rho=bounds.rho), None if warm is None else warm[0].astype(dtype, copy=False)
        )
    if warm is not None:
        B[0] = warm[1]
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
    for dtype, chunks in _attempts(backend, len(problems[0].S), settings):
        if not (left := [r for r, found in enumerate(results) if found is None]):
            break
        try:
            state = _started(backend, [problems[r] for r in left], dtype, warm)
        except Unsolvable:
            if dtype is np.float64:
                raise
            continue
        for r, found in zip(left, _descend(backend, [problems[r] for r in left], state, settings, chunks), strict=True):
            results[r] = found
        del state
    return [found or _last_resort(backend, bounds, settings) for found, bounds in zip(results, problems, strict=True)]
