"""A graphical lasso problem, checked and put in the units of the correlation matrix."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from .._arrays.base import Array, Backend
from .._arrays.blocks import unequal_pairs
from .._backend.workers import Workers
from . import survey, symmetry


class Rescaled(NamedTuple):
    """In float64. `weights` and `units` are (n, n), or (1, n) if all their entries are equal."""

    S: Array  # exactly symmetric
    rhos: list[float]  # the greatest is 1, so that neither they nor the weights leave the range of float32
    weights: Array
    units: Array | None  # what S and the weights were divided by, unless that is 1
    log_volume: float  # what that took from the objective


def _checked_weights(backend: Backend, weights: Array, n: int, penalize_diagonal: bool) -> Array:
    xp, at = backend.xp, backend.xp.arange(n)
    if weights is None and penalize_diagonal:
        return xp.ones((1, n))
    if weights is not None and weights.shape != (n, n):
        raise ValueError(f"weights must be {n} x {n}, as S is, not of shape {weights.shape}.")
    found = xp.ones((n, n)) if weights is None else weights.astype(np.float64, order="C")
    if not penalize_diagonal:
        found[at, at] = 0
    if weights is None:
        return found
    if not bool((found >= 0).all()):
        raise ValueError("weights must not be negative or NaN. 0 leaves a pair unpenalised, and infinity forbids it.")
    if not bool(xp.isfinite(found[at, at]).all()):
        raise ValueError("weights must be finite on the diagonal. Set it to 1, or pass penalize_diagonal=False.")
    larger = xp.maximum(found, found.T)
    if not bool((xp.minimum(found, found.T) >= (1 - 1e-6) * larger).all()):
        raise ValueError("weights must be symmetric. Pass numpy.maximum(weights, weights.T).")
    return larger


def _symmetric(backend: Backend, S: Array, peak: float) -> Array:
    """S in float64, with the round-off between its two triangles averaged out."""
    if not unequal_pairs(backend, S, 0)[0]:
        return backend.xp.ascontiguousarray(S, np.float64)
    count, row, column = unequal_pairs(backend, S, symmetry.tolerance(S.dtype, peak))
    if count:
        raise ValueError(
            f"S is not symmetric: {count:,} pair(s) differ, the first at row {row}, column {column}. "
            "Pass (S + S.T) / 2."
        )
    S = S.astype(np.float64, copy=False)
    return backend.xp.ascontiguousarray(backend.rowwise(lambda S, mirror: S / 2 + mirror / 2, S, S.T))


def _units(backend: Backend, variances: Any) -> tuple[Array, float]:
    """Powers of two that bring the variances near 1, and the sum of their logarithms on the diagonal."""
    exponents = np.log2(variances)
    if np.ptp(exponents) <= 1:
        common = round(exponents.mean())
        return backend.xp.full((1, len(variances)), 2.0**common), len(variances) * common * np.log(2)
    halves = np.round(exponents / 2)
    scales = backend.upload(2.0**halves)
    return scales[:, None] * scales, 2 * halves.sum() * np.log(2)


def convert(backend: Backend, operation: Any, matrix: Array, units: Array | None) -> Array:
    """`matrix` multiplied or divided by the units."""
    return matrix if units is None else backend.rowwise(operation, matrix, units)


def rescaled(backend: Backend, S: Array, rhos: list[float], weights: Array, penalize_diagonal: bool) -> Rescaled:
    """The same problem with variances near 1. Powers of two divide exactly, so nothing is rounded."""
    n, at = len(S), backend.xp.arange(len(S))
    if not n:
        raise ValueError("S is empty. It needs at least one row and column.")
    peak = survey.finite_peak(Workers(backend), S)
    weights = _checked_weights(backend, weights, n, penalize_diagonal)
    variances = backend.download(S[at, at]) + min(rhos) * backend.download(weights[at % len(weights), at])
    if variances.min() <= 0:
        raise ValueError(
            f"S is not solvable at rho={min(rhos):g}: variable {variances.argmin()} has no positive variance. "
            "S must be a covariance matrix. Drop a constant variable, or penalise the diagonal."
        )
    units, log_volume = _units(backend, variances)
    weights = weights * (max(rhos) / units)
    if len(units) == 1 and not log_volume:
        units = None
    S = convert(backend, backend.xp.divide, _symmetric(backend, S, peak), units)
    return Rescaled(S, [rho / max(rhos) for rho in rhos], weights, units, float(log_volume))
