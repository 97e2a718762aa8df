"""Which nodes belong to no community: the outliers, and what is left of communities that are too small."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from .. import _backend
from .. import _tuning as tuning
from .._arrays import graphs
from .._arrays.base import Array, Backend, Graph
from .._arrays.labels import compact, count, intersected, inverse_permutation, parents, sizes_of
from .._similarity.nodes import Nodes
from . import merging
from .consensus import NEGLIGIBLE
from .modularity import Weighted, strength


class Membership(NamedTuple):
    """Outliers keep gapless labels of their own, so that no stage has to pass them over."""

    labels: Array
    origins: Any  # on the host: the community that each came from
    outlying: Any  # on the host: whether each is made of outliers


def connected(backend: Backend, nodes: Nodes, graph: Graph, labels: Array, wholes: Array) -> tuple[Array, Any, Graph]:
    """`Nodes.pieces`, after each crumb that breaks off a community has joined the one that it has most weight to.

    That is within its community of `wholes`, and the pieces are numbered so that those do not fall. Also returns, on
    the host, the whole of each and the weights between them.
    """
    xp, pieces = backend.xp, nodes.pieces(backend, graph, labels)
    groups, unbroken = count(pieces), pieces is labels
    homes = backend.download(parents(pieces, wholes, xp, groups))
    order = np.argsort(homes, kind="stable")
    pieces, homes = backend.renamed(backend.upload(inverse_permutation(np, order)), pieces), homes[order]
    between = graphs.sorted_on_host(backend, backend.quotient(graph, pieces, groups))
    if unbroken or count(origins := backend.download(parents(pieces, labels, xp, groups))) == groups:
        return pieces, homes, between
    sizes = backend.download(sizes_of(backend, pieces, groups))
    shares = sizes / np.bincount(origins, sizes)[origins]
    names = merging.absorbed(between, np.arange(groups, dtype=np.int32), shares, NEGLIGIBLE, homes)
    between = graphs.with_sorted_rows(_backend.host().quotient(between, names, count(names)))
    return backend.renamed(backend.upload(names), pieces), parents(names, homes), between


def by_majority(backend: Backend, common: Weighted, labels: Array, groups: int) -> tuple[Array, Any]:
    """Gapless labels after each node has joined the community that has most of its weight, and the origin of each.

    Modularity charges a node for the volume that it joins, so a small community draws in the edge of a large one.
    """
    xp, moved = backend.xp, backend.move(*common, labels[None], groups, np.zeros(1), 1)[0]
    labels = xp.where(strength(backend, common.graph, moved) > 1 / 2, moved, labels)
    origins = np.flatnonzero(backend.download(sizes_of(backend, labels, groups)))
    return labels if len(origins) == groups else compact(labels, xp), origins


def _flagged(backend: Backend, nodes: Nodes, sparse: Graph, labels: Array) -> Array | None:
    """A mask, if there are outliers. Where most of a community are, and only a few are left, so are those."""
    groups = count(labels)
    flagged = nodes.outlying(backend, sparse, labels, groups)
    if not bool(flagged.any()):
        return None
    out, left = (backend.group_sums(labels[None], nodes.copies * mask, groups)[0] for mask in (flagged, ~flagged))
    return flagged | ((out > left) & (left < tuning.GROUP))[labels]


def marked(backend: Backend, nodes: Nodes, sparse: Graph, graph: Graph, labels: Array, min_size: int) -> Membership:
    """A community under `min_size` joins the one that it has most weight to in `graph`. With none, it is outliers."""
    xp, flagged = backend.xp, _flagged(backend, nodes, sparse, labels)
    parts = labels
    if flagged is not None:
        pile = flagged & (nodes.copies >= tuning.FEW)  # so many equal rows are a community, however far from the rest
        parts = intersected(labels, xp.where(pile, xp.cumsum(pile) + 1, flagged).astype(np.int32), xp)
        flagged &= ~pile
    parts = nodes.pieces(backend, graph, parts)
    groups = count(parts)
    origins = backend.download(parents(parts, labels, xp, groups))
    outlying = np.zeros(groups, bool) if flagged is None else backend.download(parents(parts, flagged, xp, groups))

    copies = backend.download(backend.group_sums(parts[None], nodes.copies, groups)[0])
    if copies.min() >= min_size:
        return Membership(parts, origins, outlying)
    between = graphs.sorted_on_host(backend, backend.quotient(graph, parts, len(origins)))
    apart = compact(np.where(outlying, np.arange(1, len(origins) + 1), 0))
    names = merging.absorbed(between, np.arange(len(origins), dtype=np.int32), copies, min_size, apart)
    by_size = np.argsort(copies, kind="stable")  # the largest part is written last
    origins, outlying = (parents(names[by_size], values[by_size]) for values in (origins, outlying))
    return Membership(backend.upload(names)[parts], origins, outlying | (np.bincount(names, copies) < min_size))


def placed(backend: Backend, nodes: Nodes, found: Membership) -> Membership:
    """Each outlier joins the community with the nearest mean in the embedding, if its component has any."""
    xp, labels = backend.xp, found.labels.copy()
    outlying = backend.upload(found.outlying)
    loose = xp.flatnonzero(outlying[labels])
    if not len(loose) or len(nodes.Z) < nodes.n:  # a large network's outliers are whole components
        return found
    means, homes = graphs.means(backend, nodes.Z, labels), parents(labels, nodes.components, xp)
    step = max(backend.block_bytes // (8 * len(means)), 1)
    for first in range(0, len(loose), step):
        part = loose[first : first + step]
        open_ = ~outlying & (nodes.components[part][:, None] == homes)
        distances = xp.where(open_, (means * means).sum(axis=1) / 2 - nodes.Z[part] @ means.T, np.inf)
        labels[part] = xp.where(open_.any(axis=1), distances.argmin(axis=1), labels[part])
    kept = backend.download(sizes_of(backend, labels, len(means))) > 0
    return Membership(compact(labels, xp), found.origins[kept], found.outlying[kept])
