"""How far partitions agree with each other: as wholes, and node by node. All of this is on the host."""

from __future__ import annotations

from typing import Any

import numpy as np

from .. import _backend


def agreement(labels: Any) -> Any:
    """The adjusted Rand index of every two rows of `labels`. Two partitions with nothing to differ in score 1."""
    together = _backend.host().pairs_together(labels)
    n = labels.shape[1]
    own = together.diagonal()
    expected = np.outer(own, own) / max(n * (n - 1) / 2, 1)
    room = (own[:, None] + own) / 2 - expected
    return np.where(room > 1e-9, (together - expected) / np.maximum(room, 1e-9), 1.0)


def across_repeats(agreements: Any, slots: Any) -> Any:
    """(repeats, resolutions): each partition's mean agreement with the other repeats at its resolution."""
    return (agreements[slots[:, None], slots].sum(axis=1) - 1) / max(len(slots) - 1, 1)


def confidence(labels: Any, repeats: Any) -> Any:
    """For each node, the mean overlap (Dice's) of its community with the one that it has in each repeat. 0 for -1."""
    own = labels.astype(np.int64) + 1
    sizes = np.bincount(own)[own]

    def overlap(repeat: Any) -> Any:
        other = np.where(labels < 0, 0, repeat + 1)
        pair = own * (int(other.max()) + 1) + other
        if pair.max() > 8 * len(pair):  # too many to count directly
            pair = np.unique(pair, return_inverse=True)[1]
        return 2 * np.bincount(pair)[pair] / (sizes + np.bincount(other)[other])

    return np.mean(_backend.host().each(overlap, repeats, 10 * repeats.size), axis=0) * (labels >= 0)
