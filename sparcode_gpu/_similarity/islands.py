"""Far groups with fewer nodes than a node has candidates. Their lists fill up with nodes from across a gap.

Such bridges weigh little, but at a low resolution modularity joins a small group to whatever it touches. So a list ends
at a gap, if what lies beyond is far both for the node and for the input. The second condition keeps a thread of
near-copies in its community.
"""

from __future__ import annotations

import numpy as np

from .. import _tuning as tuning
from .._arrays import graphs
from .._arrays.base import Array, Backend, Graph
from .._arrays.blocks import row_products


def squared_distances(backend: Backend, Z: Array, nodes: Array, lists: Array) -> Array:
    xp, step = backend.xp, max(backend.block_bytes // (4 * lists.shape[1] * Z.shape[1]), 1)
    out = xp.empty(lists.shape, np.float32)

    def block(first: int) -> None:
        rows = slice(first, first + step)
        offsets = (Z[lists[rows]] - Z[nodes[rows], None]).reshape(-1, Z.shape[1])
        out[rows] = row_products(xp, offsets, offsets).reshape(-1, lists.shape[1])

    backend.each(block, range(0, len(nodes), step))
    return out


def nearest(backend: Backend, Z: Array, lists: Array) -> Graph:
    """The directed graph from each node to its `lists` of the nearest in Z, with equal weights that sum to 1.

    At a gap, the squared distance is GAP times the one before it. It is far if it is as many times the median of all
    lists' last, or a root of that in over FEW columns, where all distances are more alike.
    """
    xp, n, least = backend.xp, len(Z), tuning.FEW // 2 - 1
    graph = graphs.from_lists(backend, lists, 1 / lists.shape[1])
    radii = squared_distances(backend, Z, xp.arange(n), lists[:, -1:])[:, 0]
    far = xp.partition(radii, n // 2)[n // 2] * tuning.GAP ** min(tuning.FEW / Z.shape[1], 1)
    remote = xp.flatnonzero(radii > far)
    if not len(remote) or lists.shape[1] <= least:
        return graph
    distances = squared_distances(backend, Z, remote, lists[remote])
    gaps = distances[:, least:] > xp.maximum(tuning.GAP * distances[:, least - 1 : -1], far)
    cut = xp.flatnonzero(gaps.any(axis=1))
    if not len(cut):
        return graph
    lengths = gaps[cut].argmax(axis=1)[:, None] + least
    graph.data.reshape(lists.shape)[remote[cut]] = (xp.arange(lists.shape[1]) < lengths) / lengths
    return backend.filtered(graph, graph.data > 0)
