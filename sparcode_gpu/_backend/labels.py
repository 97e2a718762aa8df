"""Renumbering partitions."""

from __future__ import annotations

from typing import Any

import numpy as np

from .base import Array


def compact(labels: Any) -> Any:
    """Host labels renumbered without gaps, in their order. -1 stays."""
    used = np.zeros(int(labels.max(initial=0)) + 2, np.int32)
    used.put(labels, 1)
    used[-1] = 0
    names = np.cumsum(used, dtype=np.int32) - 1
    names[-1] = -1
    return names.take(labels)


def by_falling_size(labels: Any) -> Any:
    """Host labels renumbered so that 0 is the largest community. Equal sizes go by their first nodes, and -1 stays."""
    shifted = labels.astype(np.intp) + 1
    sizes = np.bincount(shifted, minlength=1)
    n = len(labels)
    first = np.full(len(sizes), n)
    first.put(shifted[::-1], np.arange(n)[::-1])  # the last write stays
    used = np.flatnonzero(sizes[1:]) + 1
    names = np.full(len(sizes), -1, np.int32)
    names[used[np.lexsort((first[used], -sizes[used]))]] = np.arange(len(used))
    return names.take(shifted)


def inverse_permutation(xp: Any, order: Array) -> Array:
    place = xp.empty(len(order), np.int32)
    place[order] = xp.arange(len(order), dtype=np.int32)
    return place
