"""Helpers for reading a matrix in row blocks."""

from __future__ import annotations

from typing import Any

import numpy as np

from .base import Array, Backend

_TILE = 256


def floats(block: Array) -> Array:
    """A copy that may be written to."""
    return block.astype(np.float32 if block.dtype == np.float32 else np.float64, order="C")


def off_diagonal(xp: Any, block: Array, first: int) -> Array:
    """A copy of rows `first`.. of a square matrix, with a zero diagonal."""
    R = floats(block)
    R[xp.arange(len(R)), xp.arange(first, first + len(R))] = 0
    return R


def row_products(xp: Any, A: Array, B: Array) -> Array:
    """The product of each row of A with that of B. NumPy's einsum needs no temporary; CuPy's makes a gemm of each."""
    return np.einsum("ij,ij->i", A, B) if xp is np else (A * B).sum(axis=1)


def closeness(xp: Any, rows: Array, others: Array, origin: Array) -> Array:
    """For each row, numbers that fall with the distance to each of `others`, in one product.

    Both are first moved to a nearby `origin`, or float32 would lose the differences within a tight, distant cluster.
    """
    left, right = (xp.empty((len(part), rows.shape[1] + 1), np.float32) for part in (rows, others))
    offsets = others - origin
    left[:, :-1], left[:, -1] = rows - origin, -0.5
    right[:, :-1] = offsets
    right[:, -1] = row_products(xp, offsets, offsets)
    return left @ right.T


def first_of(counts: Array, columns: Array) -> tuple[int, int, int]:
    """From each row's count of faults and the column of its first: their total, and the first one's position."""
    row = int((counts > 0).argmax())
    return int(counts.sum()), row, int(columns[row])


def unequal_pairs(backend: Backend, matrix: Array, limit: float) -> tuple[int, int, int]:
    """How many pairs of a dense matrix differ by more than `limit`, and the first. Tiles keep both sides in cache."""
    xp, n = backend.xp, len(matrix)
    side = int((backend.block_bytes / 8) ** 0.5) if backend.wide else _TILE

    def band(top: int) -> tuple[Array, Array]:
        height = min(side, n - top)
        counts = xp.zeros(height, np.int64)
        columns = xp.full(height, n)
        for left in range(top, n, side):
            upper = floats(backend.upload(matrix[top : top + side, left : left + side]))
            upper -= backend.upload(matrix[left : left + side, top : top + side]).T
            bad = xp.abs(upper, out=upper) > limit
            if backend.wide or bad.any():
                bad = xp.triu(bad) if left == top else bad
                counts += bad.sum(axis=1)
                columns = xp.minimum(columns, xp.where(bad.any(axis=1), bad.argmax(axis=1) + left, n))
        return counts, columns

    counts, columns = zip(*backend.each(band, range(0, n, side)), strict=True)
    return first_of(xp.concatenate(list(counts)), xp.concatenate(list(columns)))
