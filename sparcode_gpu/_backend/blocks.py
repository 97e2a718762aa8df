"""Helpers for reading a matrix in row blocks."""

from __future__ import annotations

from typing import Any

import numpy as np

from .base import Array


def floats(block: Array) -> Array:
    """A copy that may be written to."""
    return block.astype(np.float32 if block.dtype == np.float32 else np.float64, order="C")


def off_diagonal(xp: Any, block: Array, first: int) -> Array:
    """A copy of rows `first`.. of a square matrix, with a zero diagonal."""
    R = floats(block)
    R[xp.arange(len(R)), xp.arange(first, first + len(R))] = 0
    return R


def first_of(counts: Array, columns: Array) -> tuple[int, int, int]:
    """From each row's count of faults and the column of its first: their total, and the first one's position."""
    row = int((counts > 0).argmax())
    return int(counts.sum()), row, int(columns[row])
