"""The graphical lasso (Eq. 4) by block coordinate descent on its dual.

    minimise  tr(S Theta) - log det Theta + rho |Theta|_1          (the diagonal is penalised)
    maximise  log det W + n   over  |W - S| <= rho

The non-negative form adds Theta_ij <= 0 off the diagonal, which drops the dual's upper bound there. This module
solves one block of S for a batch of penalties; `screening` cuts S into such blocks.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from .._backend.base import Array, Backend, Lasso

_CPU_CHUNKS = 12  # about as few sweeps as one column at a time takes, and enough work in a chunk for threads
_FIRST_TOLERANCE = 1e-3  # of a column's lasso: in the first sweep W is too far off to deserve more
_BLENDS = (0.0, 0.25, 0.5, 1.0)  # from the thresholded start, which is best, to the shrunk one, which is safe
_SLOW = 0.45  # a sweep that leaves more of the squared change than this is worth extrapolating
_PATIENCE = 12  # sweeps without progress after which columns solved together are taken to fight each other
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


def _start(backend: Backend, S: Array, rho: float, signed: bool, warm: Array | None) -> Array:
    """A positive definite W within the bounds: the better of the thresholded S and `warm`, or else a blend."""
    xp, at = backend.xp, backend.xp.arange(len(S))
    diagonal = S[at, at] + rho
    soft = S - (xp.clip(S, -rho, rho) if signed else xp.minimum(S, rho))
    soft[at, at] = diagonal
    starts = [soft] if warm is None else [soft, warm]
    scores = backend.log_dets(starts)
    if np.isfinite(scores.max()):
        return starts[int(scores.argmax())]
    shrunk = S.copy()
    shrunk[at, at] = 0
    shrunk *= 1 - rho / xp.maximum((xp.abs(shrunk) if signed else shrunk).max(), rho)
    shrunk[at, at] = diagonal
    for blend in _BLENDS[1:]:
        W = soft + blend * (shrunk - soft)
        if np.isfinite(backend.log_dets([W])[0]):
            return W
    return _projected_start(backend, S, rho, signed, shrunk)


def _projected_start(backend: Backend, S: Array, rho: float, signed: bool, W: Array, rounds: int = 60) -> Array:
    """For an indefinite S: reflect negative eigenvalues and return to the bounds, in turn."""
    xp, at = backend.xp, backend.xp.arange(len(S))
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
    step = state.W[r] - before
    for reach in (rate / (1 - rate), 1.0):
        trial = _bounded(backend.xp, state.W[r] + reach * step, state.S, rho, state.signed)
        now, then = backend.log_dets([state.W[r], trial])
        if then > now:
            state.W[r] = trial
            return


def _certify(backend: Backend, S: Array, state: Lasso, r: int, rho: float, settings: Settings, sweeps: int) -> Solution:
    n = len(S)
    pair, linear = backend.precision(S, state.W[r], state.B[r], 1 / state.report[r, 1], rho, state.signed)
    primal, dual = backend.log_dets([pair[0], pair[1]])
    objective = float(linear.sum()) - primal
    gap = objective - dual - n
    converged = gap <= settings.tolerance * min(max(abs(objective), settings.floor * n), n)
    return Solution(pair[0], pair[1], state.B[r], objective, max(gap, 0.0), sweeps, bool(converged))


def _descend(
    backend: Backend, S: Array, state: Lasso, rhos: Sequence[float], settings: Settings, chunks: int
) -> list[Solution | None]:
    """Sweep until each penalty's gap is small. None marks one that diverged or stalled."""
    n, count = len(S), len(rhos)
    done: list[Solution | None] = [None] * count
    tiny = 100 * float(np.finfo(state.W.dtype).eps) ** 2
    inner = np.full(count, _FIRST_TOLERANCE)
    last, least, waited = np.full(count, np.inf), np.full(count, np.inf), np.zeros(count, int)
    due = np.full(count, 30 * settings.tolerance)  # the change at which the gap is next worth its two factorisations
    slow = np.zeros(count, bool)
    for sweep in range(1, settings.max_sweeps + 1):
        before = {r: state.W[r].copy() for r in np.flatnonzero(slow & (inner > 0)).tolist()}
        backend.sweep(state, rhos, inner, chunks, sweep * 1009)
        summary = backend.xp.stack([state.report[:, 0].mean(axis=1), state.report[:, 1].min(axis=1)])
        change, pivot = backend.download(summary).astype(float)
        for r in np.flatnonzero(inner).tolist():
            waited[r] = 0 if change[r] < 0.98 * least[r] else waited[r] + 1
            stalled = waited[r] >= _PATIENCE
            if not np.isfinite(change[r]) or (pivot[r] <= 0 and (sweep > 2 or chunks == n)):
                inner[r] = 0
                continue
            if pivot[r] > 0 and (change[r] <= due[r] or stalled or sweep == settings.max_sweeps):
                found = _certify(backend, S, state, r, rhos[r], settings, sweep)
                if found.converged or sweep == settings.max_sweeps or (stalled and chunks == n):
                    done[r], inner[r] = found, 0
                    continue
                goal = settings.tolerance * min(max(abs(found.objective), settings.floor * n), n)
                due[r] = change[r] * min(max(goal / found.gap, 0.02), 0.7)
            ratio = change[r] / max(last[r], tiny)
            if r in before and not stalled:
                _extrapolate(backend, state, r, before[r], rhos[r], ratio)
            slow[r] = ratio > _SLOW and r not in before
            last[r], least[r] = change[r], min(least[r], change[r])
            inner[r] = 0 if stalled else max(min(0.3 * inner[r], 1e-2 * change[r]), tiny)
        if not inner.any():
            break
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
