"""Fiedler vectors (Eq. 5) and their polarisation (Eq. 6), for a stack of dense graphs at once."""

from __future__ import annotations

from typing import Any

import numpy as np

from .._arrays.base import Array, Backend
from .._arrays.randomness import uniform
from .._errors import ConvergenceWarning, warn
from . import eigen

_BLOCK = 8  # vectors iterated together: the wider the block, the wider the gap that sets the pace


def _deflated(xp: Any, stack: Array, start: Array) -> tuple[Array, Array, Array]:
    """D^-1/2 W D^-1/2 with the trivial vector and isolated nodes at eigenvalue -1; `start` free of both; D^-1/2."""
    at = xp.arange(stack.shape[1])
    degree = stack.sum(axis=2)
    scale = (degree > 0) / xp.sqrt(xp.where(degree > 0, degree, 1))
    trivial = xp.sqrt(degree / xp.maximum(degree.sum(axis=1, keepdims=True), np.finfo(stack.dtype).tiny))
    N = stack * scale[:, :, None] * scale[:, None, :] - 2 * trivial[:, :, None] * trivial[:, None, :]
    N[:, at, at] -= (degree == 0).astype(N.dtype)
    X = start * (degree > 0)[:, :, None]
    X -= trivial[:, :, None] * (trivial[:, None, :] @ X)
    return N, X, scale


def _unit(xp: Any, v: Array) -> Array:
    return v / xp.maximum(xp.sqrt((v * v).sum(axis=1, keepdims=True)), np.finfo(v.dtype).tiny)


def fiedler_vectors(backend: Backend, stack: Array, start: Array, tolerance: float) -> Array:
    """For each graph, the y that minimises y'Ly with y'Dy = 1 and y'D1 = 0. Isolated nodes get 0.

    `start` is (batch or 1, n, block). Where the eigenvalue is repeated, y is the projection of its first column on
    the eigenspace, which also fixes the sign: the seed decides, not round-off.
    """
    N, X, scale = _deflated(backend.xp, stack, start)
    found = eigen.leading(backend, N, X, 1, tolerance)
    if found.residuals.max() > tolerance:
        warn(f"A Fiedler vector stopped at a residual of {found.residuals.max():.2g}.", ConvergenceWarning)
    tied = backend.upload(found.values > found.values[:, :1] - tolerance, N.dtype)[:, :, None]
    v = (found.vectors @ (tied * (found.vectors.transpose(0, 2, 1) @ X[:, :, :1])))[:, :, 0]
    return _unit(backend.xp, v) * scale


def start_block(backend: Backend, n: int, seed: int, dtype: Any) -> Array:
    return uniform(backend, (1, n, _BLOCK), seed, 2, dtype)


def _median(xp: Any, values: Array, chosen: Array) -> Array:
    ranked = xp.sort(xp.where(chosen, values, np.inf), axis=1)
    count = chosen.sum(axis=1)
    rows = xp.arange(len(values))
    middle = (ranked[rows, xp.maximum(count - 1, 0) // 2] + ranked[rows, count // 2 % values.shape[1]]) / 2
    return xp.where(count > 0, middle, 0)


def polarization(xp: Any, vectors: Array, present: Array) -> Array:
    """The median of the positive entries less the median of the others, over the `present` nodes."""
    return _median(xp, vectors, present & (vectors > 0)) - _median(xp, vectors, present & (vectors <= 0))
