"""What the partitions of many inputs have in common. Each input has one vote. All of this is on the host.

`places` gives, for each input, where its nodes are among those of all.
"""

from __future__ import annotations

from collections.abc import Sequence
from functools import reduce
from typing import Any

import numpy as np

from .. import _backend
from .._arrays.labels import by_falling_size, count, intersected
from .._hierarchy import consensus as majority
from .._partition.modularity import numbered
from . import ids
from .following import agreement

_STARTS = 3  # inputs whose common groups are the start, since groups can join but not split


def consensus(labels: Sequence[Any], places: Sequence[Any], n: int) -> tuple[Any, dict[str, Any]]:
    """Labels by falling size, and the fields of their `Outcome`. A node that most inputs flag is an outlier, and so
    is one that keeps no company."""
    host, rows = _backend.host(), np.zeros((len(labels), n), np.int32)  # 0 is no community, and has no vote
    present = np.zeros(n)
    for row, own, at in zip(rows, labels, places, strict=True):
        row[at], present[at] = own + 1, present[at] + 1
    voters = numbered(rows, rows.max(axis=1, initial=0) + 1)
    weights = np.full(voters.offsets[-1], 1 / len(rows))
    weights[voters.offsets[:-1]] = 0
    members = 2 * (rows > 0).sum(axis=0) >= np.maximum(present, 1)
    if not members.any():
        return np.full(n, -1, np.int32), {"figures": {"score": [np.nan]}, "confidence": np.zeros(n)}
    start = reduce(intersected, rows[np.linspace(0, len(rows) - 1, _STARTS).astype(int)], members.astype(np.int32))
    found = majority.agreed(host, voters, weights, start, count(start))
    members &= np.bincount(found, members)[found] > 1
    found = by_falling_size(np.where(members, found, -1))
    confidence = majority.confidence(host, voters, weights, intersected(found + 1, found * 0))
    stability = [np.mean([agreement(found[at], own) for own, at in zip(labels, places, strict=True)])]
    return found, {
        "figures": {"score": stability, "stability": stability},
        "confidence": np.minimum(confidence * members * len(rows) / np.maximum(present, 1), 1),
        "votes": {"labels": rows + voters.offsets[:-1, None].astype(np.int32), "weights": weights},
    }


def shared_ids(agreed: Any, labels: Sequence[Any], places: Sequence[Any]) -> tuple[list[Any], int]:
    """For each input the ids of its communities, and the first id that none has.

    A community takes the id of its match in the consensus, or else of one like it in the input before, or a new one.
    """
    found, next_id, sizes = [], count(agreed), np.bincount(agreed + 1)[1:]
    before = np.full(len(agreed), -1)  # the ids outside the consensus
    for own, at in zip(labels, places, strict=True):
        numbers = ids.forebears(agreed[at], sizes, own)
        if (left := numbers < 0).any():
            rest = np.where(np.r_[left, False][own], own, -1)
            earlier = ids.forebears(before[at], np.bincount(before + 1)[1:], rest)
            numbers[: len(earlier)] = np.maximum(numbers[: len(earlier)], earlier)
            born = np.flatnonzero(numbers < 0)
            numbers[born], next_id = next_id + np.arange(len(born)), next_id + len(born)
        before[:], before[at] = -1, np.r_[np.where(left, numbers, -1), -1][own]
        found.append(numbers)
    return found, next_id
