"""S for the robust method: correlations between the clipped rows of the affinity matrix."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from .._backend.base import Array, Backend, Graph
from .._backend.workers import Workers
from .affinity import View, affinity_rows

CLIPPED = 0.35  # times sqrt(n) entries at each end of a row are clipped: 2% at n=300
_MOST_CLIPPED = 8  # more would flatten a small community along with the wild entries


class Source(NamedTuple):
    """A matrix or a table that is read in row blocks."""

    matrix: Any
    view: View
    references: Array  # their nodes
    order: Array  # the nodes in an order that depends on the values alone; later stages work in this order


class Similarity(NamedTuple):
    """S, whole for the exact solver, or as Z with S = ZZ' off the unit diagonal for the local one."""

    values: Array
    factored: bool

    def among(self, xp: Any, nodes: Array) -> Array:
        """The dense block of some nodes."""
        part = self.values[nodes]
        S = part @ part.T if self.factored else xp.take(part, nodes, axis=1)
        S[xp.arange(len(S)), xp.arange(len(S))] = 1
        return S

    def group_totals(self, backend: Backend, labels: Array, members: Array, groups: int) -> tuple[Array, Array]:
        """For (partitions, members) labels: each group's sum of rows, for `toward`, and its size. Both are stacked."""
        xp, count = backend.xp, len(labels) * groups
        names = (labels + groups * xp.arange(len(labels))[:, None]).ravel()
        order = xp.argsort(names * len(members) + xp.arange(len(names)) % len(members))
        indptr = xp.searchsorted(names[order], xp.arange(count + 1))
        picks = Graph(indptr, members[order % len(members)].astype(np.int32), xp.ones(len(names), np.float32))
        return backend.spmm(picks, self.values, self.values, 1.0, 0.0, 0.0), xp.diff(indptr).astype(np.float32)

    def nearest_group(self, backend: Backend, members: Array, labels: Array, groups: int, nodes: Array) -> Array:
        """For each of `nodes`, the label of the `members` that are most similar to it on average."""
        xp = backend.xp
        totals, sizes = self.group_totals(backend, labels[None], members, groups)
        totals /= xp.maximum(sizes, 1)[:, None]
        empty, step = 9 * (sizes == 0).astype(np.float32)[:, None], max(256, backend.block_bytes // (4 * groups))

        def part(first: int) -> Array:
            return (self.toward(xp, totals, nodes[first : first + step]) - empty).argmax(axis=0).astype(np.int32)

        return xp.concatenate(backend.each(part, range(0, len(nodes), step)))

    def toward(self, xp: Any, totals: Array, nodes: Array) -> Array:
        """(groups, nodes) sums of similarities."""
        return totals @ self.values[nodes].T if self.factored else xp.take(totals, nodes, axis=1)

    def itself(self, nodes: Array) -> Array:
        """What each node adds to its own group's sum."""
        return (self.values[nodes] ** 2).sum(axis=1) if self.factored else self.values[nodes, nodes]


def _limits(xp: Any, R: Array, own: Array, most: int) -> Array:
    """(rows, 2) levels to clip at. A node's own entry, where it has one, is infinite and does not count."""
    ranked, width, rows = xp.sort(R, axis=1), R.shape[1], xp.arange(len(R))
    count, last = int(np.clip(round(CLIPPED * width**0.5), 1, most)), width - 1 - (own >= 0)
    low, middle, high = ranked[:, count - 1], ranked[:, (width - 1) // 2], ranked[rows, last - count + 1]
    # In a mostly flat row, the few entries that stand out are all there is to know.
    low, high = xp.where(low < middle, low, ranked[:, 0]), xp.where(high > middle, high, ranked[rows, last])
    return xp.stack([low, high], axis=1)


def profiles(xp: Any, block: Array, first: int, view: View, limits: Array | None) -> tuple[Array, Array, Array]:
    """The block's clipped and centred affinities, their lengths, and the (low, high) `limits` of the clipping."""
    R = affinity_rows(xp, block, first, view)
    own = view.own[first : first + len(R)]
    where = xp.arange(len(R)), xp.maximum(own, 0)
    R[where] = xp.where(own >= 0, np.float32(np.inf), R[where])  # clipped, it equals the row's greatest
    limits = (
        _limits(xp, R, own, _MOST_CLIPPED if view.wild else 1) if limits is None else limits[first : first + len(R)]
    )
    xp.minimum(R, limits[:, 1:], out=R)
    xp.maximum(R, limits[:, :1], out=R)
    R -= R.mean(axis=1, keepdims=True)
    varies = limits[:, 1] - limits[:, 0] > 1e-6 * xp.abs(limits).max(axis=1)
    length = xp.sqrt(xp.einsum("ij,ij->i", R, R))
    return R, xp.where(varies & (length > 0), length, np.float32(np.inf)), limits


def _unit_profiles(backend: Backend, block: Array, first: int, view: View) -> tuple[Array, Array]:
    R, length, limits = profiles(backend.xp, block, first, view, None)
    R /= length[:, None]
    return R, limits


def correlation(workers: Workers, source: Source) -> tuple[Similarity, Array]:
    """The whole of S, and the limits of the clipping."""
    backend, n = workers.backend, len(source.order)
    Y, limits = workers.map_rows(_unit_profiles, source.matrix, n, source.view)
    Y = Y[source.order]
    S = backend.matmul(Y, Y.T)
    S = (S + S.T) / 2
    S[backend.xp.arange(n), backend.xp.arange(n)] = 1
    return Similarity(S, False), limits
