"""Spectral partitions of a dense graph for K = 2, 3, ... at once, from one eigenbasis."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from .._backend import randomness
from .._backend.base import Array, Backend
from .._errors import ConvergenceWarning, warn
from .._similarity.affinity import unit_rows
from .._spectral import eigen

_SPARE = 8  # vectors beyond the wanted ones, which speed the iteration
_TOLERANCE = 2e-3
_LLOYD_ROUNDS = 6  # the pivoted start is close, and moves on the sparse graph follow


def basis(backend: Backend, W: Array, count: int, seed: int) -> Array:
    """The leading eigenvectors of the regularised, degree-normalised graph."""
    xp, degree = backend.xp, W.sum(axis=1)
    scale = xp.sqrt(2 / (degree + degree.mean()))
    N = W * scale[:, None] * scale
    N /= (2 * degree / (degree + degree.mean())).max()  # a bound on its eigenvalues
    start = randomness.uniform(xp, (1, len(W), min(count + _SPARE, len(W))), seed, 3)
    found = eigen.leading(backend, N[None], start, count, _TOLERANCE)
    if found.residuals[0] > _TOLERANCE:
        warn(f"The eigenbasis stopped at a residual of {found.residuals[0]:.2g}.", ConvergenceWarning)
    return found.vectors[0]


def partitions(backend: Backend, vectors: Array, counts: Sequence[int]) -> Array:
    """(len(counts), n) labels: pivoted QR picks K nodes that span the first K vectors, then spherical k-means."""
    xp, most = backend.xp, max(counts)
    used = backend.upload(np.arange(most) < np.array(counts)[:, None], np.float32)
    U, batch = vectors[None, :, :most] * used[:, None, :], xp.arange(len(counts))
    left, axes = (U * U).sum(axis=2), xp.zeros((len(counts), most, most), np.float32)
    centres = xp.zeros_like(axes)
    for t in range(most):
        pivot = U[batch, left.argmax(axis=1)] * used[:, t : t + 1]
        centres[:, t] = pivot
        axis = unit_rows(xp, pivot - ((axes @ pivot[:, :, None]) * axes).sum(axis=1))
        axes[:, t] = axis
        left -= (U @ axis[:, :, None])[:, :, 0] ** 2
    u, _, vt = np.linalg.svd(backend.download(centres).astype(float))
    centres = backend.upload(u @ vt, np.float32)  # the rotation nearest to the pivots
    U, unused = unit_rows(xp, U), (used[:, None, :] - 1) * 9
    labels = (xp.abs(U @ centres.transpose(0, 2, 1)) + unused).argmax(axis=2)
    for _ in range(_LLOYD_ROUNDS):
        centres = unit_rows(xp, (labels[:, None, :] == xp.arange(most)[:, None]).astype(np.float32) @ U)
        labels = (U @ centres.transpose(0, 2, 1) + unused).argmax(axis=2)
    return labels.astype(np.int32)
