"""A start for the graphical lasso: a positive definite W within the bounds."""

from __future__ import annotations

import numpy as np

from .._arrays.base import Array, Backend
from .bounds import Bounds, Unsolvable

_PROJECTIONS, _LEAST_EIGENVALUE = 60, 0.01  # variances are near 1


def _safe(backend: Backend, bounds: Bounds) -> Array:
    """A W that is positive definite if S is semidefinite, and the diagonal or all pairs are penalised."""
    xp, S = backend.xp, bounds.S
    at = xp.arange(len(S))
    if not bounds.signed and len(bounds.weights) == 1:
        low = float(S[at, at].min())
        peak = float(S[at, at].max())
        rho = bounds.rho * float(bounds.weights[0, 0])
        if peak - low < 1e-3 * rho < 1e-3 * low:
            # The non-negative optimum has no negative entry, and sweeps are slow to remove those of a start. This
            # kernel has none, and touches the bound S - rho where S is greatest.
            kernel = backend.rowwise(lambda S: (peak - rho) * xp.exp(xp.maximum((S - peak) / (peak - rho), -30)), S)
            return bounds.with_diagonal(xp, kernel)

    def least_room(rows: slice) -> Array:
        """The least share by which an entry of these rows may shrink toward 0."""
        size = xp.abs(S[rows]) if bounds.signed else xp.maximum(S[rows], 0)
        size[at[: len(size)], at[rows]] = 0
        if len(bounds.weights) == 1:
            size = size.max(axis=0)
        penalty = bounds.rho * (bounds.weights[rows] if len(bounds.weights) > 1 else bounds.weights[0])
        return xp.where(size > penalty, penalty / xp.maximum(size, np.finfo(S.dtype).tiny ** 0.5), 1).min()

    step = max(backend.block_bytes // (8 * S.itemsize * len(S)), 1)
    share = min(backend.each(least_room, [slice(top, top + step) for top in range(0, len(S), step)], S.size))
    return bounds.with_diagonal(xp, S * (1 - share))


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
    """Of the thresholded S and another start, the one with the greater dual objective.

    The other is `warm`, or else S shrunk toward its diagonal. The thresholded S is near the optimum if the graph is
    very sparse, but is often indefinite.
    """
    xp = backend.xp
    thresholded = bounds.with_diagonal(xp, bounds.clip(backend, xp.zeros_like(bounds.S)))
    if warm is not None:
        scores = backend.log_dets([warm, thresholded])
        if np.isfinite(scores[0]) and (bounds.signed or np.isfinite(scores[1])):
            return (warm, thresholded)[scores.argmax()]
    starts = [_safe(backend, bounds), thresholded if warm is None else warm]
    scores = backend.log_dets(starts)
    return starts[scores.argmax()] if np.isfinite(scores.max()) else _projected(backend, bounds, starts[0])
