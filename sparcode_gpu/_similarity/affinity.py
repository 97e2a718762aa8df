"""Affinities between nodes: the paper's Eqs. 1 and 2."""

from __future__ import annotations

from typing import Any

import numpy as np

from .._arrays.base import Array
from .._arrays.blocks import row_products


def unit_rows(xp: Any, X: Array) -> Array:
    """Rows scaled to length 1. Zero rows stay."""
    length = xp.sqrt(row_products(xp, X, X))[:, None]
    return X / xp.where(length > 0, length, 1)


def _tamed(xp: Any, X: Array) -> Array:
    """Rows scaled to a peak of 1, so that their squares neither overflow nor vanish."""
    peak = xp.abs(X).max(axis=1, keepdims=True)
    return X / xp.where(peak > 0, peak, 1)


def centred_rows(xp: Any, X: Array) -> Array:
    """Rows of mean 0 and length 1, whose products are Pearson correlations. A constant row becomes 0."""
    X = _tamed(xp, X)
    X = X - X.mean(axis=1, keepdims=True)
    return unit_rows(xp, X * (xp.abs(X).max(axis=1, keepdims=True) > 8 * np.finfo(X.dtype).eps))


def directions(xp: Any, X: Array) -> Array:
    """`unit_rows`, for values of any magnitude."""
    return unit_rows(xp, _tamed(xp, X))


def cosine(xp: Any, X: Array) -> Array:
    U = directions(xp, X)
    return U @ U.T


def pearson(xp: Any, X: Array) -> Array:
    U = centred_rows(xp, X)
    return U @ U.T
