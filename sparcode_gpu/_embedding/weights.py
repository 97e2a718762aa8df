"""The weights that a network's edges count with. Its first `largest` nodes are its largest component."""

from __future__ import annotations

import numpy as np

from .. import _tuning as tuning
from .._arrays import graphs
from .._arrays.base import Array, Backend, Graph
from .._arrays.labels import inverse_permutation, sizes_of
from .._backend.workers import is_sharded


def _logarithms(backend: Backend, graph: Graph, unit: float) -> tuple[Array]:
    xp = backend.xp
    return (backend.rowwise(lambda w: xp.sign(w) * xp.log1p(xp.abs(w) / np.float32(unit)), graph.data[:, None])[:, 0],)


def tempered(backend: Backend, graph: Graph, largest: int, signed: bool = False) -> Graph:
    """Weights of log(1 + w / mean), with their signs, so that a few heavy edges do not each become a community."""
    if not is_sharded(graph) and float(graph.data.min()) == 1:  # which is the peak
        return graph._replace(data=graph.data * np.float32(np.log(2)))
    mean = float(
        backend.degrees(graph._replace(data=abs(graph.data)) if signed else graph)[:largest].sum()
        / graph.indptr[largest]
    )
    return graph._replace(data=backend.entrywise(graph, _logarithms, [np.float32], max(mean, 1e-30))[0])


def in_order(backend: Backend, graph: Graph, order: Array, n: int, largest: int, signed: bool = False) -> Graph:
    """The `tempered` graph among the first n nodes of `order`. The others have no edges."""
    graph = backend.renumbered(graph, order, inverse_permutation(backend.xp, order))
    return tempered(backend, graph._replace(indptr=graph.indptr[: n + 1]), largest, signed)


def _strong(backend: Backend, graph: Graph, bars: Array) -> tuple[Array]:
    return (
        graph.data > backend.xp.minimum(backend.taken(bars, backend.rows(graph)), backend.taken(bars, graph.indices)),
    )


def without_weak_links(backend: Backend, graph: Graph) -> Graph:
    """If most nodes lie in small groups whose weights dwarf all others at either end, those groups stand apart.

    Modularity would join them by chance, and a low weight among scores of pairs means no more than no edge does.
    """
    xp = backend.xp
    if not is_sharded(graph) and tuning.GAP * float(graph.data.min()) > 1:  # which is the peak
        return graph
    usual = backend.degrees(graph._replace(data=graph.data * graph.data)) / xp.maximum(backend.degrees(graph), 1e-30)
    (strong,) = backend.entrywise(graph, _strong, [bool], (usual / tuning.GAP).astype(np.float32))
    groups = backend.components(backend.filtered(graph, strong))
    sizes = sizes_of(backend, groups, graph.n)[groups]
    closed = sizes <= tuning.NEIGHBOURS
    if 2 * int((closed & (sizes > 1)).sum()) <= int((sizes > 1).sum()):
        return graph
    return graphs.within(backend, graph, xp.where(closed, groups, np.int32(-1)))
