"""The partition that most votes agree with, and how firmly each node sits in it.

The co-association of two nodes is the share of the votes that put them together. It is never formed: its sums over
groups of nodes follow from the table of how many nodes each voting community shares with each group.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from .. import _backend
from .. import _tuning as tuning
from .._arrays import graphs
from .._arrays.base import UNITS, Array, Backend, Graph, Partitions
from .._arrays.labels import count, counted, intersected
from .._arrays.labels import parents as parents_of
from .._ensemble.votes import Votes
from .._partition.modularity import numbered

_PAIRS_AN_ENTRY, _LEAST_PAIRS = 32, 1 << 21  # of groups, at a time
NEGLIGIBLE = 0.05  # a group's overlaps and co-associations under this share are many, and add next to nothing


def overlaps(backend: Backend, partitions: Partitions, labels: Array, groups: int) -> tuple[Graph, Any]:
    """On the host: the table of the nodes that each community of `partitions` shares with each group of `labels`, and
    the groups' sizes."""
    rows = len(partitions.labels)
    pairs = np.c_[np.arange(rows), np.zeros(rows, int)]
    communities, own, shared = backend.download(backend.crosstab(partitions, numbered(labels[None], [groups]), pairs))
    host, shared = _backend.host(), shared.astype(np.float32)
    table = host.transposed(host.bucketed(own, communities, shared, groups), int(partitions.offsets[-1]))
    return table, np.bincount(own, shared, groups) / rows


def _pairs(table: Graph, parents: Any) -> int:
    """Of entries in the same row whose groups have the same parent."""
    keys = _backend.host().rows(table).astype(np.int64) << 32 | parents[table.indices]
    runs = np.diff(np.flatnonzero(np.r_[True, keys[1:] != keys[:-1], True]))
    return int(runs @ runs)


def joined_by_majority(table: Graph, votes: Any, sizes: Any, parents: Any) -> Any:
    """Host labels for the groups of `table`, which join while their mean co-association is over a half.

    `votes` are those of the table's rows. Groups with different `parents` stay apart. Those rise in every row.
    The pairs within a community of very many groups would not fit, so such groups first join a stretch at a time.
    """
    host, names, lengths = _backend.host(), np.arange(len(sizes), dtype=np.int32), np.diff(table.indptr)
    most = max(_PAIRS_AN_ENTRY * len(table.data), _LEAST_PAIRS)
    while True:
        stretch, blocks = len(sizes), parents
        if (pairs := min(int(lengths @ lengths), int((np.bincount(parents) ** 2).sum()))) > most:
            table = graphs.with_sorted_rows(table._replace(indices=table.indices.copy(), data=table.data.copy()))
            while (pairs := _pairs(table, blocks)) > most:
                stretch = max(stretch // 4, 1)
                blocks = intersected(parents, np.arange(len(sizes)) // stretch)
        together = host.co_association(table, votes, sizes, blocks, NEGLIGIBLE, pairs)
        masses = (sizes * (UNITS / sizes.sum())).astype(np.int64)
        (joined,) = host.descend(together, masses, [1 / 2], tuning.ROUNDS, False)
        names = joined[names]
        if blocks is parents or 8 * count(joined) > 7 * len(joined):
            return names
        table, sizes, parents = host.collapsed(table, joined), np.bincount(joined, sizes), parents_of(joined, parents)
        lengths = np.diff(table.indptr)


def voters_of(backend: Backend, votes: Votes) -> tuple[Partitions, Any]:
    """The partitions that have votes, and on the host those of their communities."""
    (labels, offsets), voting = votes.ensemble.partitions, votes.shares.any(axis=1)
    voters = numbered(labels[backend.upload(np.flatnonzero(voting))], np.diff(offsets)[voting])
    return voters, votes.of_communities[np.repeat(voting, np.diff(offsets))]


def _support(
    backend: Backend, voters: Partitions, votes: Any, table: Graph, sizes: Any, labels: Array, moving: bool
) -> tuple[Array, Array]:
    """`Backend.poll`, where the counts of the sorted `table` give support as shares of the groups' `sizes`.

    Unless the nodes are `moving`, they are shares of the voting community where that is the smaller. If they are,
    support also falls with the root of the group's share of the community, so the crumbs between rivals dissolve.
    """
    host = _backend.host()
    rows, sizes, members = host.rows(table), sizes[table.indices], host.degrees(table)
    smaller = np.minimum(members[rows], sizes)
    kept = (table.data > NEGLIGIBLE * smaller) & (votes[rows] > 0)
    # A community favours the group that it shares most with, and claims its nodes by that share of its vote.
    greatest, favourites = np.zeros(table.n, np.float32), np.zeros(table.n, np.int32)
    np.maximum.at(greatest, rows, table.data)
    favoured = table.data == greatest[rows]
    favourites[rows[favoured]] = table.indices[favoured]
    claims = (moving * votes * greatest / np.maximum(members, 1)).astype(np.float32)
    shares = table.data / sizes * np.sqrt(table.data / members[rows]) if moving else table.data / smaller
    table = graphs.on_device(
        backend, host.filtered(table._replace(data=(shares * votes[rows]).astype(np.float32)), kept)
    )
    return backend.poll(voters, table, backend.upload(favourites), backend.upload(claims), labels)


def _start(backend: Backend, votes: Votes, components: Array) -> tuple[Array, int]:
    """Groups can join but not split, so each component starts from its best partition at its finest resolution that
    has votes."""
    ensemble, xp = votes.ensemble, backend.xp
    by_step = ensemble.by_step(votes.shares.T)
    steps = (by_step.sum(axis=2) > 0).argmax(axis=1)
    own = by_step[np.arange(len(steps)), steps].round(9)
    best = own.argmax(axis=1)
    rows = backend.upload(steps * ensemble.repeats + best)[components]
    labels, offsets = ensemble.partitions
    return counted(labels[rows, xp.arange(len(rows))] + backend.upload(offsets, np.int32)[rows], int(offsets[-1]), xp)


def agreed(backend: Backend, voters: Partitions, weights: Any, labels: Array, groups: int) -> Array:
    """Gapless labels. So many `groups` join, and then each node may move to the one that most votes claim it for."""
    table, sizes = overlaps(backend, voters, labels, groups)
    names = joined_by_majority(table, weights, sizes, np.zeros(len(sizes), np.int32))
    table, labels = graphs.with_sorted_rows(_backend.host().collapsed(table, names)), backend.upload(names)[labels]
    moved = _support(backend, voters, weights, table, np.bincount(names, sizes), labels, moving=True)[0]
    return counted(moved, count(names), backend.xp)[0]


def consensus(backend: Backend, votes: Votes, components: Array) -> Array:
    return agreed(backend, *voters_of(backend, votes), *_start(backend, votes, components))


def confidence(backend: Backend, voters: Partitions, weights: Any, labels: Array) -> Array:
    """For each node, the mean overlap of its community with the one that it has in each voter.

    The overlap is a share of the smaller of the two, so a voter that is only coarser or finer counts in full.
    """
    table, sizes = overlaps(backend, voters, labels, count(labels))
    return backend.xp.minimum(_support(backend, voters, weights, table, sizes, labels, moving=False)[1], 1)
