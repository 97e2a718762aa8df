"""A start for the graphical lasso: a positive definite W within the bounds."""

from __future__ import annotations

from functools import cache

import numpy as np

from .._backend.base import Array, Backend
from .bounds import Bounds, Unsolvable

_BLENDS = (0.0, 0.25, 0.5, 1.0)  # from the thresholded start, which is best, toward one that is safe
_PROJECTIONS, _LEAST_EIGENVALUE = 60, 0.01  # variances are near 1


def _safe(backend: Backend, bounds: Bounds) -> Array:
    """A W that is positive definite if S is semidefinite, and the diagonal or all pairs are penalised."""
    xp, S, at = backend.xp, bounds.S, backend.xp.arange(len(bounds.S))
    if not bounds.signed and len(bounds.weights) == 1:
        low, peak, rho = float(S[at, at].min()), float(S[at, at].max()), bounds.rho * float(bounds.weights[0, 0])
        if peak - low < 1e-3 * rho < 1e-3 * low:
            # The non-negative optimum has no negative entry, and sweeps are slow to remove those of a start. This
            # kernel has none, and touches the bound S - rho where S is greatest.
            kernel = backend.rowwise(lambda S: (peak - rho) * xp.exp(xp.maximum((S - peak) / (peak - rho), -30)), S)
            return bounds.with_diagonal(xp, kernel)

    def room(S: Array, weights: Array) -> Array:
        """The share by which each entry may shrink toward 0."""
        size, penalty = xp.abs(S) if bounds.signed else S, bounds.rho * weights
        return xp.where(size > penalty, penalty / xp.maximum(size, np.finfo(S.dtype).tiny ** 0.5), 1)

    shares = backend.rowwise(room, S, bounds.weights)
    shares[at, at] = 1
    return bounds.with_diagonal(xp, S * (1 - shares.min()))


def _projected(backend: Backend, bounds: Bounds, W: Array) -> Array:
    """For an indefinite S, or unpenalised pairs: reflect negative eigenvalues and return to the bounds, in turn."""
    xp, at = backend.xp, backend.xp.arange(len(W))
    if not bounds.signed:  # there is no upper bound, so a constant will do if the diagonal is above it
        flat = bounds.S - bounds.rho * bounds.weights
        flat[at, at] = 0
        flat[:] = flat.max()
        if np.isfinite(backend.log_dets([bounds.with_diagonal(xp, flat)])[0]):
            return flat
    for _ in range(_PROJECTIONS if W.dtype == np.float64 else 0):
        values, vectors = xp.linalg.eigh(W)
        W = (vectors * xp.maximum(xp.abs(values), _LEAST_EIGENVALUE)) @ vectors.T
        W = bounds.with_diagonal(xp, bounds.clip(backend, (W + W.T) / 2))
        if np.isfinite(backend.log_dets([W])[0]):
            return W
    raise Unsolvable(bounds.rho)


def start(backend: Backend, bounds: Bounds, warm: Array | None) -> Array:
    """`warm`, the thresholded S, or a blend of that with a safe start."""
    xp = backend.xp
    soft = bounds.with_diagonal(xp, bounds.clip(backend, xp.zeros_like(bounds.S)))
    safe = cache(lambda: _safe(backend, bounds))

    def blended(t: float) -> Array:
        return soft if t == 0 else safe() if t == 1 else backend.rowwise(lambda a, b: a + t * (b - a), soft, safe())

    if warm is not None:
        warmth, score = backend.log_dets([warm, soft])
        if np.isfinite(warmth) and (bounds.signed or np.isfinite(score)):
            return soft if score > warmth else warm
    # Idle threads test the next blends meanwhile. The first that is positive definite is taken, however many there are.
    step = backend.side_by_side(soft.size)
    for first in range(0, len(_BLENDS), step):
        starts = [blended(t) for t in _BLENDS[first : first + step]]
        for W, score in zip(starts, backend.log_dets(starts), strict=True):
            if np.isfinite(score):
                return W
    return warm if warm is not None and np.isfinite(warmth) else _projected(backend, bounds, safe())
