"""Merge small groups of nodes into ever larger ones, greedily by normalised association.

A partition's association is the sum over groups of (weight inside) / (volume). Unlike modularity it has no preferred
size, so every level is a fair candidate. The groups' graph is small, and this runs on the host.
"""

from __future__ import annotations

from typing import Any

import numpy as np
import scipy.sparse as sp

_DENSE_GROUPS = 1536  # up to here merges are made one at a time, in a dense table
_ROUND_SHARE = 4  # above it, one group in this many joins its best neighbour in a round


def _one_by_one(Q: Any) -> Any:
    m, volume, inner = len(Q), np.maximum(Q.sum(axis=1), 1), Q.diagonal().copy()
    share, closed = inner / volume, np.zeros(m)
    gain = (inner[:, None] + inner + 2 * Q) / (volume[:, None] + volume) - (share[:, None] + share)
    np.fill_diagonal(gain, -np.inf)
    partner, nodes, merges = gain.argmax(axis=1), np.arange(m), np.empty((m - 1, 2), int)
    for step in range(m - 1):
        a = int((gain[nodes, partner] + closed).argmax())
        b = partner[a]
        merges[step] = b, a
        inner[a] += inner[b] + 2 * Q[a, b]
        volume[a] += volume[b]
        share[a], closed[b] = inner[a] / volume[a], -np.inf
        Q[a] += Q[b]
        Q[:, a] = Q[a]
        gain[a] = gain[:, a] = (inner[a] + inner + 2 * Q[a]) / (volume[a] + volume) - (share[a] + share) + closed
        gain[a, a] = gain[:, b] = -np.inf
        stale = np.flatnonzero(((partner == a) | (partner == b) | (gain[a] > gain[nodes, partner])) & (closed == 0))
        partner[stale] = gain[stale].argmax(axis=1)
    return merges


def _many_at_once(Q: Any) -> Any:
    m, volume, inner, entries = Q.shape[0], np.maximum(Q.sum(axis=1), 1), Q.diagonal(), Q.tocoo()
    a, b, link = (part[entries.row != entries.col] for part in (entries.row, entries.col, entries.data))
    if not len(a):
        pairs = np.argsort(volume, kind="stable")[: m // _ROUND_SHARE * 2]
        return pairs.reshape(-1, 2)
    share = inner / volume
    gain = (inner[a] + inner[b] + 2 * link) / (volume[a] + volume[b]) - (share[a] + share[b])
    best, partner = np.full(m, -np.inf), np.full(m, -1)
    np.maximum.at(best, a, gain)
    # Gains are exactly symmetric and ties go to the highest group, so the only cycles are mutual pairs.
    np.maximum.at(partner, a[gain == best[a]], b[gain == best[a]])
    nodes = np.arange(m)
    movers = np.flatnonzero((partner >= 0) & ((partner[partner] != nodes) | (partner > nodes)))
    movers = movers[np.argsort(-best[movers], kind="stable")[: m // _ROUND_SHARE]]
    return np.c_[movers, partner[movers]]


def cut(merges: Any, groups: int, k: int) -> Any:
    """Each group's cluster, numbered without gaps, when `k` are left."""
    parent = np.arange(groups)
    parent[merges[: groups - k, 0]] = merges[: groups - k, 1]
    for _ in range(groups.bit_length()):
        parent = parent[parent]
    return (np.cumsum(parent == np.arange(groups), dtype=np.int32) - 1)[parent]


def agglomerate(Q: Any) -> Any:
    """(groups - 1, 2) merges of the first group into the second. Q is sparse, with whole weights between groups."""
    names, history = np.arange(Q.shape[0]), []
    for _ in range(len(names)):
        if len(names) <= _DENSE_GROUPS:
            break
        merges = _many_at_once(Q)
        history.append(names[merges])
        left, entries = len(names) - len(merges), Q.tocoo()
        into = cut(merges, len(names), left)
        Q = sp.csr_array((entries.data, (into[entries.row], into[entries.col])), shape=(left, left))
        names = np.delete(names, merges[:, 0])
    return np.concatenate([*history, names[_one_by_one(Q.toarray())]])
