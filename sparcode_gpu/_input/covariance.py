"""A graphical lasso problem, checked and put in the units of the correlation matrix."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from .._backend.base import Array, Backend
from .._backend.blocks import unequal_pairs
from .._backend.workers import Workers
from . import survey, symmetry


class Rescaled(NamedTuple):
    """In float64. `weights` and `units` are (n, n), or (1, n) if all their entries are equal."""

    S: Array  # exactly symmetric
    rhos: list[float]  # the greatest is 1, so that neither they nor the weights leave the range of float32
    weights: Array
    units: Array  # what S and the weights were divided by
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


def rescaled(backend: Backend, S: Array, rhos: list[float], weights: Array, penalize_diagonal: bool) -> Rescaled:
    """The same problem with variances near 1. Powers of two divide exactly, so nothing is rounded."""
    xp, n, at = backend.xp, len(S), backend.xp.arange(len(S))
    if not n:
        raise ValueError("S is empty. It needs at least one row and column.")
    peak, weights = survey.finite_peak(Workers(backend), S), _checked_weights(backend, weights, n, penalize_diagonal)
    variances = backend.download(S[at, at]) + min(rhos) * backend.download(weights[at % len(weights), at])
    if variances.min() <= 0:
        raise ValueError(
            f"S is not solvable at rho={min(rhos):g}: variable {variances.argmin()} has no positive variance. "
            "S must be a covariance matrix. Drop a constant variable, or penalise the diagonal."
        )
    exponents = np.log2(variances)
    if np.ptp(exponents) <= 1:
        units, log_volume = xp.full((1, n), 2.0 ** round(exponents.mean())), n * round(exponents.mean()) * np.log(2)
    else:
        scales = backend.upload(2.0 ** np.round(exponents / 2))
        units, log_volume = scales[:, None] * scales, 2 * np.round(exponents / 2).sum() * np.log(2)
    count, row, column = unequal_pairs(backend, S, symmetry.tolerance(S.dtype, peak))
    if count:
        raise ValueError(
            f"S is not symmetric: {count:,} pair(s) differ, the first at row {row}, column {column}. "
            "Pass (S + S.T) / 2."
        )
    scaled = backend.rowwise(
        lambda units, S, mirror: (S + mirror.astype(np.float64)) / (2 * units), xp.broadcast_to(units, S.shape), S, S.T
    )
    return Rescaled(
        xp.ascontiguousarray(scaled),
        [rho / max(rhos) for rho in rhos],
        weights * (max(rhos) / units),
        units,
        float(log_volume),
    )
