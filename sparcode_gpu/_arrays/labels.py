"""Renumbering partitions, on either device."""

from __future__ import annotations

from typing import Any

import numpy as np

from .base import Array, Backend


def _names(labels: Array, bound: int, xp: Any) -> Array:
    """The gapless name of each label under `bound`, their number, and then room for the name of -1."""
    used = xp.zeros(bound + 2, np.int32)
    used[1:][labels] = 1
    return xp.cumsum(used, dtype=np.int32)


def compact(labels: Array, xp: Any = np) -> Array:
    """Labels renumbered without gaps, in their order. -1 stays."""
    names = _names(labels, count(labels), xp)
    names[-1] = -1
    return names.take(labels)


def counted(labels: Array, bound: int, xp: Any) -> tuple[Array, int]:
    """`compact` for labels in range(bound), and their number."""
    names = _names(labels, bound, xp)
    return names.take(labels), int(names[bound])


def count(labels: Array) -> int:
    """The number of communities of gapless labels."""
    return int(labels.max()) + 1 if labels.size else 0


def intersected(left: Array, right: Array, xp: Any = np) -> Array:
    """The gapless labels that put two nodes together if both partitions do. They rise with `left`."""
    width = count(right)
    keys = left.astype(np.int64) * width + right
    if (bound := count(left) * width) <= 4 * len(keys):
        return counted(keys, bound, xp)[0]
    return xp.unique(keys, return_inverse=True)[1].astype(np.int32)


def parents(children: Array, labels: Array, xp: Any = np, groups: int | None = None) -> Array:
    """For each community of the gapless `children`, the value that its nodes share in `labels`.

    Giving the number of `groups` spares a wait for the device.
    """
    out = xp.zeros(count(children) if groups is None else groups, labels.dtype)
    out[children] = labels
    return out


def sizes_of(backend: Backend, labels: Array, groups: int) -> Array:
    """The nodes in each of so many `groups`. CuPy's `bincount` would wait twice for the card."""
    return backend.group_sums(labels[None], backend.xp.ones(len(labels), np.int64), groups)[0]


def by_falling_size(labels: Any, sizes: Any = None, firsts: Any = None) -> Any:
    """Host labels renumbered so that 0 is the largest community. Equal sizes go by their first nodes, and -1 stays.

    If the labels are those of groups of nodes, `sizes` and `firsts` give each group's size and first node.
    """
    shifted = labels.astype(np.intp) + 1
    totals = np.bincount(shifted, sizes, minlength=1)
    first = np.full(len(totals), np.iinfo(np.int64).max)
    np.minimum.at(first, shifted, np.arange(len(labels)) if firsts is None else firsts)
    used = np.flatnonzero(totals[1:]) + 1
    names = np.full(len(totals), -1, np.int32)
    names[used[np.argsort(first[used] - (totals[used].astype(np.int64) << 32))]] = np.arange(len(used))
    return names.take(shifted)


def inverse_permutation(xp: Any, order: Array) -> Array:
    place = xp.empty(len(order), np.int32)
    place[order] = xp.arange(len(order), dtype=np.int32)
    return place
