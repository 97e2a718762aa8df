"""Renumbering stacks of partitions."""

from __future__ import annotations

from typing import Any

import numpy as np

from .base import Array, Backend


def compact(xp: Any, labels: Array, groups: int) -> Array:
    """(candidates, n) labels renumbered without gaps. -1 stays."""
    rows = xp.arange(len(labels))[:, None]
    used = xp.zeros((len(labels), groups + 1), np.int32)
    used[rows, labels + 1] = 1
    used[:, 0] = 0
    return (xp.cumsum(used, axis=1) - 1).astype(np.int32)[rows, labels + 1]


def sizes(backend: Backend, labels: Array, groups: int) -> Array:
    return backend.group_sums(labels, backend.xp.ones(labels.shape[1], np.int64), groups)


def by_falling_size(backend: Backend, labels: Array) -> Array:
    """Compact labels, renumbered so that 0 is the largest community. Equal sizes go by their first nodes."""
    xp, (count, n) = backend.xp, labels.shape
    groups, rows = max(int(labels.max()) + 1, 1), xp.arange(count)[:, None]
    first = xp.full((count, groups + 1), n, np.int32)
    xp.minimum.at(first, (rows, labels + 1), xp.arange(n, dtype=np.int32))
    names = xp.full((count, groups + 1), -1, np.int32)
    order = xp.argsort(first[:, 1:] - sizes(backend, labels, groups) * (n + 1), axis=1)
    names[rows, order + 1] = xp.arange(groups, dtype=np.int32)
    return names[rows, labels + 1]
