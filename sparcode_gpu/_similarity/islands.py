"""Far groups with fewer nodes than a node has candidates. Their lists fill up with nodes from across a gap.

Such bridges weigh little, but at a low resolution modularity joins a small group to whatever it touches. So a list ends
at a gap, if what lies beyond is far both for the node and for the input. The second condition keeps a thread of
near-copies in its community.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from .. import _tuning as tuning
from .._arrays.base import Array, Backend, Graph
from .._arrays.blocks import row_products


class Shores(NamedTuple):
    nodes: Array  # whose lists have a gap
    reach: Array  # for each, the squared distance at which its list ends


def _squared_distances(backend: Backend, Z: Array, nodes: Array, lists: Array) -> Array:
    xp, step = backend.xp, max(backend.block_bytes // (4 * lists.shape[1] * Z.shape[1]), 1)
    out = xp.empty(lists.shape, np.float32)

    def block(first: int) -> None:
        rows = slice(first, first + step)
        offsets = (Z[lists[rows]] - Z[nodes[rows], None]).reshape(-1, Z.shape[1])
        out[rows] = row_products(xp, offsets, offsets).reshape(-1, lists.shape[1])

    backend.each(block, range(0, len(nodes), step))
    return out


def shores(backend: Backend, Z: Array, lists: Array) -> Shores:
    """`lists` are the nearest in Z, the nearest first. Both squared distances must grow GAP times."""
    xp, n, least = backend.xp, len(Z), tuning.FEW // 2 - 1
    radii = _squared_distances(backend, Z, xp.arange(n), lists[:, -1:])[:, 0]
    far = tuning.GAP * xp.partition(radii, n // 2)[n // 2]
    nodes = xp.flatnonzero(radii > far)
    if not len(nodes) or lists.shape[1] <= least:
        return Shores(nodes[:0], radii[:0])
    distances = _squared_distances(backend, Z, nodes, lists[nodes, least - 1 :])
    bars = xp.maximum(tuning.GAP * distances[:, :-1], far)
    reach = xp.where(distances[:, 1:] > bars, bars, np.inf).min(axis=1)
    found = xp.flatnonzero(reach < np.inf)
    return Shores(nodes[found], reach[found])


def without_bridges(backend: Backend, Z: Array, graph: Graph, found: Shores) -> Graph:
    """`graph` has equally long rows. Each keeps its sum."""
    if not len(found.nodes):
        return graph
    data = graph.data.reshape(graph.n, -1).copy()
    weights, lists = data[found.nodes], graph.indices.reshape(graph.n, -1)[found.nodes]
    kept = weights * (_squared_distances(backend, Z, found.nodes, lists) <= found.reach[:, None])
    data[found.nodes] = kept * (weights.sum(axis=1) / backend.xp.maximum(kept.sum(axis=1), 1e-30))[:, None]
    return backend.filtered(graph._replace(data=data.ravel()), data.ravel() > 0)
