"""A dense network whose groups are faint, seen as a matrix.

With many edges to a node, groups are plain even if they hold little more weight than chance would give them. Modularity
then keeps them apart only at resolutions very near 1, and their assortativity is too low to be evidence. But the
leading eigenvectors show them, and the edges between nodes that are near in those make a sparse, clear graph.
"""

from __future__ import annotations

import numpy as np

from .._arrays import graphs
from .._arrays.base import Array, Backend, Graph
from .._backend.workers import Workers, block_height
from .._input import survey
from . import matrix
from .nodes import Candidates, Linked

_PAIR_BYTES, _ENTRY_BYTES = 4, 20  # of the matrix, and of the places that it is filled at


def _modularity_matrix(backend: Backend, edges: Graph, components: Array) -> Array:
    """Each weight less what the degrees alone would give, or a core and its periphery would be two groups.

    The weights of each component of `edges` sum to 1. Here their mean is 1.
    """
    xp, n = backend.xp, edges.n
    needed = _PAIR_BYTES * n * n + _ENTRY_BYTES * len(edges.data)
    backend.require(needed, f"A second look at a dense network of {n:,} nodes", 'Pass it with kind="affinity".')
    entries = backend.group_sums(components[None], xp.diff(edges.indptr), n)[0][components].astype(np.float32)
    excess, degree = graphs.to_dense(backend, edges), backend.degrees(edges).astype(np.float32)
    step = block_height(backend, n)
    for first in range(0, n, step):
        rows = slice(first, first + step)
        excess[rows] -= degree[rows, None] * degree * (components[rows, None] == components)
        excess[rows] *= entries[rows, None]
    return excess


def nodes(backend: Backend, edges: Graph, order: Array, components: Array, seed: int) -> Linked:
    """`edges` and `components` are those of the first nodes of `order`."""
    workers, excess = Workers(backend), _modularity_matrix(backend, edges, components)
    seen = matrix.nodes(workers, excess, survey.of_rows(workers, excess), seed)

    def among_edges(candidates: Candidates) -> Candidates:
        lists = candidates.lists
        kept = graphs.linked(backend, edges, seen.order[backend.rows(lists)], seen.order[lists.indices])
        return candidates._replace(lists=backend.filtered(lists, kept))

    found = Linked(
        order=backend.xp.concatenate([order[seen.order], order[edges.n :]]),
        Z=seen.Z,
        candidates=[*map(among_edges, seen.candidates)],
        components=seen.components,
        copies=seen.copies,
        sample=seen.sample,
    )
    found.dimensions = seen.dimensions
    return found
