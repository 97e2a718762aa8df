"""Leading eigenvectors of a batch of symmetric operators, by Chebyshev-filtered subspace iteration.

A block method has no trouble with repeated eigenvalues. Only block x block matrices and residual norms reach the
host. The spectrum must lie in [-1, 1], as that of a normalised adjacency matrix does.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from .._arrays.base import Array, Backend

# (X, Y, a, b, c) -> a * A @ X + b * X + c * Y
Operator = Callable[[Array, Array, float, float, float], Array]

_WIDE_MARGIN = 0.03
_MAX_DEGREE = 300  # resolves eigenvalues 1e-5 apart in a round, as a path of a thousand nodes has them


class Eigen(NamedTuple):
    values: Any  # on the host: (batch, block), falling
    vectors: Array  # (batch, n, block); a column beyond the operator's rank is zero, with the value -1
    residuals: Any  # on the host: (batch), the greatest |A v - value v| among the wanted vectors


def chebyshev(apply: Operator, X: Array, low: float, cut: float, top: float, degree: int) -> Array:
    """p(A) X, for the polynomial that is 1 at `top` and least on [low, cut]."""
    centre, radius = (cut + low) / 2, (cut - low) / 2
    first = sigma = radius / (top - centre)
    older = X
    X = apply(X, X, sigma / radius, -centre * sigma / radius, 0.0)
    for _ in range(degree - 1):
        following = 1 / (2 / first - sigma)
        scale = 2 * following / radius
        older, X = X, apply(X, older, scale, -centre * scale, -sigma * following)
        sigma = following
    return X


def orthonormal(backend: Backend, X: Array) -> Array:
    """An orthonormal basis of the columns of a tall X, strongest first. Columns beyond its rank are zero."""
    X64 = X.astype(np.float64)
    spread, axes = np.linalg.eigh(backend.download(X64.T @ X64))
    kept = spread > 1e-11 * spread[-1]
    mix = (axes * (kept / np.sqrt(np.where(kept, spread, 1))))[:, ::-1]
    return (X64 @ backend.upload(np.ascontiguousarray(mix))).astype(X.dtype)


def rayleigh_ritz(backend: Backend, X: Array, AX: Array, wanted: int) -> Eigen:
    """The best eigenpairs within the span of each (n, block) X of a stack."""
    xp, across = backend.xp, X.transpose(0, 2, 1)
    gram, projected = backend.download(xp.stack([across @ X, across @ AX])).astype(float)
    length = np.sqrt(np.maximum(np.einsum("bii->bi", gram), np.finfo(X.dtype).tiny))
    spread, axes = np.linalg.eigh(gram / length[:, :, None] / length[:, None, :])
    kept = spread > 100 * np.finfo(X.dtype).eps * spread[:, -1:]
    whiten = axes * (kept / np.sqrt(np.where(kept, spread, 1)))[:, None, :] / length[:, :, None]
    small = whiten.transpose(0, 2, 1) @ projected @ whiten - 2 * np.eye(X.shape[2]) * ~kept[:, None, :]
    values, rotation = np.linalg.eigh((small + small.transpose(0, 2, 1)) / 2)
    values = np.maximum(values[:, ::-1], -1)
    mix = whiten @ rotation[:, :, ::-1]
    both = backend.upload(np.stack([mix, mix * values[:, None, :]]), X.dtype)
    error = AX @ both[0][:, :, :wanted] - X @ both[1][:, :, :wanted]
    return Eigen(values, X @ both[0], backend.download(xp.sqrt((error * error).sum(axis=1).max(axis=1))))


def leading(backend: Backend, A: Array, X: Array, wanted: int, tolerance: float, rounds: int = 80) -> Eigen:
    """For dense (batch, n, n) A, iterate from X until the first `wanted` residuals are within `tolerance`."""
    xp, at = backend.xp, backend.xp.arange(A.shape[1])
    # The filter may favour the top of the block over its bottom by e**reach before round-off loses the bottom.
    reach = -0.3 * np.log(np.finfo(X.dtype).eps)
    found = rayleigh_ritz(backend, X, backend.matmul(A, X), wanted)
    for attempt in range(rounds):
        open_ = found.residuals > tolerance
        if not open_.any():
            break
        degree = min(int(8 * 1.5**attempt), _MAX_DEGREE)
        top = np.minimum(found.values[:, 0] + found.residuals, 1) if attempt else np.ones(len(X))
        # If the whole block sits on one repeated eigenvalue, a cut at its bottom would damp nothing. How far below
        # the next eigenvalue lies is unknown, so every third round leaves a wide margin.
        margin = _WIDE_MARGIN if attempt % 3 == 2 else 4 / degree**2
        cut = np.maximum(np.minimum(found.values[:, -1], found.values[:, wanted - 1] - margin), -0.999)
        top = np.maximum(top, cut + 1e-6)
        growth = np.arccosh(1 + 2 * (top - cut) / (cut + 1))
        degree = int(np.clip(reach / growth[open_].min(), 1, degree))
        # The batch shares one degree, so its steeper operators get a higher cut. `stretch` maps [-1, cut] to [-1, 1].
        stretch = (np.cosh(np.minimum(growth, reach / degree)) + 1) / (top + 1)
        scale = backend.upload(2 * stretch[:, None], X.dtype)
        doubled = A * scale[:, :, None]  # made once a round, so that a step is two launches
        doubled[:, at, at] += scale - 2
        older = found.vectors
        X = backend.matmul(doubled, found.vectors) / 2
        for _ in range(degree - 1):
            older, X = X, backend.matmul(doubled, X) - older
        X /= xp.maximum(xp.abs(X).max(axis=1, keepdims=True), np.finfo(X.dtype).tiny)
        found = rayleigh_ritz(backend, X, backend.matmul(A, X), wanted)
    return found
