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
from .._arrays.labels import count, counted
from .ensemble import Ensemble
from .modularity import numbered
from .votes import Votes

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


def joined_by_majority(table: Graph, votes: Any, sizes: Any, parents: Any) -> Any:
    """Host labels for the groups of `table`, which join while their mean co-association is over a half.

    `votes` are those of the table's rows. Groups with different `parents` stay apart. Those rise in every row.
    """
    host = _backend.host()
    together = host.co_association(table, votes, sizes, parents, NEGLIGIBLE)
    return host.descend(together, (sizes * (UNITS / sizes.sum())).astype(np.int64), [1 / 2], tuning.ROUNDS, False)[0]


class Electorate:
    """The partitions that have votes."""

    def __init__(self, backend: Backend, ensemble: Ensemble, votes: Votes) -> None:
        (labels, offsets), voting = ensemble.partitions, votes.shares.any(axis=1)
        self.backend = backend
        self.voters = numbered(labels[backend.upload(np.flatnonzero(voting))], np.diff(offsets)[voting])
        self.votes = votes.of_communities[np.repeat(voting, np.diff(offsets))]

    def _poll(self, table: Graph, sizes: Any, labels: Array, moving: bool) -> tuple[Array, Array]:
        """The counts of the sorted `table` give support as shares of the groups' `sizes`.

        Unless the nodes are `moving`, they are shares of the voting community where that is the smaller. If they are,
        support also falls with the root of the group's share of the community, so the crumbs between rivals dissolve.
        """
        backend, host = self.backend, _backend.host()
        rows, sizes, members = host.rows(table), sizes[table.indices], host.degrees(table)
        smaller = np.minimum(members[rows], sizes)
        kept = table.data > NEGLIGIBLE * smaller
        kept &= self.votes[rows] > 0
        # A community favours the group that it shares most with, and claims its nodes by that share of its vote.
        greatest, favourites = np.zeros(table.n, np.float32), np.zeros(table.n, np.int32)
        np.maximum.at(greatest, rows, table.data)
        favoured = table.data == greatest[rows]
        favourites[rows[favoured]] = table.indices[favoured]
        claims = (moving * self.votes * greatest / np.maximum(members, 1)).astype(np.float32)
        shares = table.data / sizes * np.sqrt(table.data / members[rows]) if moving else table.data / smaller
        support = (shares * self.votes[rows]).astype(np.float32)
        table = graphs.on_device(backend, host.filtered(table._replace(data=support), kept))
        return backend.poll(self.voters, table, backend.upload(favourites), backend.upload(claims), labels)

    def consensus(self, labels: Array) -> Array:
        """From a start that is too fine: groups join, and each node may move to the one that most votes claim."""
        backend, (labels, groups) = self.backend, counted(labels, count(labels), self.backend.xp)
        table, sizes = overlaps(backend, self.voters, labels, groups)
        names = joined_by_majority(table, self.votes, sizes, np.zeros(len(sizes), np.int32))
        table = graphs.with_sorted_rows(_backend.host().collapsed(table, names))
        moved = self._poll(table, np.bincount(names, sizes), backend.upload(names)[labels], moving=True)[0]
        return counted(moved, count(names), backend.xp)[0]

    def confidence(self, labels: Array) -> Array:
        """For each node, the mean overlap of its community with the one that it has in each voter.

        The overlap is a share of the smaller of the two, so a voter that is only coarser or finer counts in full.
        """
        support = self._poll(*overlaps(self.backend, self.voters, labels, count(labels)), labels, moving=False)[1]
        return self.backend.xp.minimum(support, 1)
