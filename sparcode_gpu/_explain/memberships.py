"""Soft membership, from the partitions that voted. All of this is on the host."""

from __future__ import annotations

from typing import Any

import numpy as np
import scipy.sparse as sp

from .._arrays.labels import count


def memberships(votes: dict[str, Any], labels: Any) -> Any:
    """(n, K) shares for gapless `labels`. `votes` has the (partitions, n) labels, and the weights of their communities.

    A voting community leaves a node where it is if it holds most of the node's community, and so is only coarser. Else
    it puts the node in the community that it shares most nodes with.
    """
    nodes, shape = np.flatnonzero(labels >= 0), (len(labels), count(labels))
    own, total = labels[nodes], sp.csr_array(shape)
    sizes = np.bincount(own)
    for row in votes["labels"] if len(nodes) else ():
        voters = row[nodes].astype(np.int64) - int(row.min())
        table = sp.csr_array((np.ones(len(nodes)), (voters, own)))
        entries, favourites = table.tocoo(), np.zeros(table.shape[0], own.dtype)
        order = np.argsort(entries.data, kind="stable")  # the greatest is written last
        favourites[entries.row[order]] = entries.col[order]
        places = np.where(2 * table[voters, own] > sizes[own], own, favourites[voters])
        total += sp.csr_array((votes["weights"][row[nodes]], (nodes, places)), shape=shape)
    unvoted = total.sum(axis=1)[nodes] == 0  # a node that took no part, and was given a community
    total += sp.csr_array((1.0 * unvoted, (nodes, own)), shape=shape)
    total.data /= np.repeat(total.sum(axis=1), np.diff(total.indptr))
    return total
