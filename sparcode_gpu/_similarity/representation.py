"""The sparse representation of Eq. 3: each row as the combination of the others with the least l1 norm.

    minimise |a|_1  subject to  x_i = sum_j a_j x_j,  a_i = 0

These are linear programs. The simplex method solves a batch of them in step, exactly, with array operations.
"""

from __future__ import annotations

import numpy as np

from .._arrays import randomness
from .._arrays.base import Array, Backend
from .._errors import ConvergenceWarning, warn

_SLACK_COST = 1e5  # of the start's artificial columns; they stay only in a row that the others cannot make up
_NUDGE = 1e-10  # moves a row off the span of a few others, such as its duplicate, where the simplex method could cycle
_OPTIMAL = 1e-7
_PIVOTS_PER_DIMENSION = 40


def _batch(backend: Backend, U: Array, first: int, last: int) -> tuple[Array, bool]:
    xp = backend.xp
    n, rank = U.shape
    count = last - first
    at = xp.arange(count)
    target = U[first:last] + _NUDGE * randomness.uniform(backend, (1, rank), 0, 0, np.float64)
    # Columns carry their coefficients' signs, so that all `amount`s are non-negative.
    sign = xp.where(target < 0, -1.0, 1.0)
    amount = xp.abs(target)
    inverse = sign[:, :, None] * xp.eye(rank)
    basis = xp.full((count, rank), n)
    for pivot in range(_PIVOTS_PER_DIMENSION * rank + 50):
        prices = (xp.where(basis == n, _SLACK_COST, 1.0)[:, None, :] @ inverse)[:, 0] @ U.T
        prices[at, at + first] = 0
        entering = xp.abs(prices).argmax(axis=1)
        price = prices[at, entering]
        side = xp.where(price < 0, -1.0, 1.0)
        direction = (inverse @ (U[entering] * side[:, None])[:, :, None])[:, :, 0]
        # A basic coefficient that falls to 0 leaves; if it is better used with the other sign, it enters again.
        steps = xp.where(direction > 1e-9, amount / xp.maximum(direction, 1e-9), np.inf)
        leaving = steps.argmin(axis=1)
        going = (xp.abs(price) > 1 + _OPTIMAL) & xp.isfinite(steps[at, leaving])
        if pivot % 8 == 0 and not bool(going.any()):
            break
        scale = xp.where(going, direction[at, leaving], 1.0)
        direction[at, leaving] -= 1
        direction *= (going / scale)[:, None]
        amount = xp.maximum(amount - direction * amount[at, leaving][:, None], 0)
        inverse -= direction[:, :, None] * inverse[at, leaving][:, None, :]
        basis[at, leaving] = xp.where(going, entering, basis[at, leaving])
        sign[at, leaving] = xp.where(going, side, sign[at, leaving])
    coefficients = xp.zeros((count, n + 1))
    coefficients[at[:, None], basis] = sign * amount * (amount > 1e3 * _NUDGE)
    return coefficients[:, :n], not bool(going.any())


def coefficients(backend: Backend, X: Array) -> Array:
    """Row i holds the a of row i of X, whose rows have unit length."""
    xp, n = backend.xp, len(X)
    left, values, _ = xp.linalg.svd(X, full_matrices=False)
    rank = int((values > 1e-9 * values[0]).sum())
    if rank == n:
        raise ValueError(
            'metric="sparse" writes each row as a combination of the others, and these rows are independent. '
            'It needs more rows than columns; use "cosine" or "pearson".'
        )
    if not rank:
        return xp.zeros((n, n))
    U = left[:, :rank] * values[:rank]
    step = max(8, backend.block_bytes // (8 * (n + rank * rank)))
    parts = backend.each(lambda first: _batch(backend, U, first, min(first + step, n)), range(0, n, step))
    if not all(settled for _, settled in parts):
        warn("Some sparse representations stopped short of their minimum.", ConvergenceWarning)
    return xp.concatenate([part for part, _ in parts])
