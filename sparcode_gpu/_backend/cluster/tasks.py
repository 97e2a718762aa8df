"""What a worker does with one block of a graph. Each calls the loops of one process, and keeps the block's rows."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from ..._arrays import graphs, randomness
from ..._arrays.base import BATCH, Array, Backend, Graph, Moves, Partitions
from . import shuffle
from .blocks import Block
from .parcels import Parcel

# Values for the block's rows


def by_row(name: str, backend: Backend, block: Block, *values: Any) -> Array:
    return getattr(backend, name)(block.graph, *values)[block.rows].copy()


def product(backend: Backend, block: Block, X: Array) -> Array:
    own = block.graph._replace(indptr=block.graph.indptr[block.rows.start : block.rows.stop + 1])
    return graphs.times(backend, own, X)


def masked_product(backend: Backend, block: Block, masks: Array, X: Array) -> Array:
    zeros = backend.xp.zeros((block.graph.n, BATCH), np.float32)
    scale = backend.xp.zeros(zeros.shape, np.float32)
    scale[block.rows] = 1
    return backend.walk(block.graph, masks, X, zeros, scale, zeros)[block.rows].copy()


def turn(backend: Backend, block: Block, mass: Array, labels: Array, volumes: Array, prices: Array, step: int) -> Array:
    """The labels after a turn. A worker does not see other blocks' moves, so it trusts no lead."""
    leads = backend.xp.zeros(labels.shape, np.int64)
    leads[:, block.rows] = -1
    state = Moves(labels.copy(), labels.copy(), leads, volumes.copy(), mass, prices)
    backend.turns(block.graph, state, step)()
    return state.labels[:, block.rows].copy()


def links(backend: Backend, block: Block, labels: Array, roots: Array) -> Array:
    """For each row, a neighbour with its label that has another root, or else itself."""
    xp, (graph, rows) = backend.xp, block
    crossing = xp.flatnonzero(backend.same(graph, labels) > backend.same(graph, roots))
    bounds = xp.searchsorted(crossing, graph.indptr[rows.start : rows.stop + 1])
    found, some = xp.arange(rows.start, rows.stop, dtype=np.int32), xp.flatnonzero(xp.diff(bounds))
    found[some] = graph.indices[crossing[bounds[some]]]
    return found


def community_weights(backend: Backend, block: Block, mass: Array, labels: Array, offsets: list[int]) -> Array:
    return backend.community_weights(block.graph, mass, Partitions(labels, np.array(offsets)))


def taken(backend: Backend, block: Block, places: Array, indptr: Array) -> tuple[Array, Array]:
    """Which of some `places` among all entries lie in this block, and the columns there."""
    places = places - indptr[block.rows.start]
    own = backend.xp.flatnonzero((places >= 0) & (places < len(block.graph.indices)))
    return own, block.graph.indices[places[own]]


# Values for its entries, which stay on the worker


def entrywise(task: Callable[..., tuple[Array, ...]], backend: Backend, block: Block, *values: Any) -> Any:
    return task(backend, block.graph, *values)


def same(backend: Backend, graph: Graph, labels: Array) -> tuple[Array]:
    return (backend.same(graph, labels),)


def scaled(backend: Backend, graph: Graph, factors: Array) -> tuple[Array]:
    return (backend.scaled_rows(graph, factors).data,)


def perturbed(backend: Backend, graph: Graph, factors: Array, key: int) -> tuple[Array]:
    return (backend.perturbed(graph, factors, key),)


def drawn(backend: Backend, graph: Graph, chances: Array) -> tuple[Array]:
    """The mask of a sample of the edges, each drawn with the greater of its ends' chances."""
    xp, rows = backend.xp, backend.rows(graph)
    ends = (randomness.scramble(own.astype(np.uint32) + np.uint32(1)) for own in (rows, graph.indices))
    draws = randomness.scramble(sum(ends)).astype(np.float32) * np.float32(2**-32)
    return (draws <= xp.maximum(chances[rows], chances[graph.indices]),)


def selected(backend: Backend, block: Block, keep: Array, nodes: Array, *others: Array) -> tuple[Any, ...]:
    """The entries where `keep` holds, among the nodes of a mask, which are numbered anew."""
    xp, (graph, rows) = backend.xp, block
    kept = xp.flatnonzero((keep != 0) & nodes[backend.rows(graph)] & nodes[graph.indices])
    lengths = xp.diff(xp.searchsorted(kept, graph.indptr[rows.start : rows.stop + 1]))[nodes[rows]]
    columns = (xp.cumsum(nodes) - 1).astype(np.int32)[graph.indices[kept]]
    return columns, *(values[kept] for values in (graph.data, *others)), Parcel(backend.download(lengths))


# Lists of entries, for the shuffle


def _listed(backend: Backend, graph: Graph) -> list[Any]:
    return [backend.download(part) for part in (backend.rows(graph), graph.indices, graph.data)]


def renumbered(backend: Backend, block: Block, place: Array) -> Any:
    rows, columns = place[backend.rows(block.graph)], place[block.graph.indices]
    return shuffle.entries(*map(backend.download, (rows, columns, block.graph.data)))


def mirrored(backend: Backend, block: Block, masks: Array) -> Any:
    kept = block.graph.data != 0
    masks = backend.download(masks[kept])
    rows, columns, weights = _listed(backend, backend.filtered(block.graph, kept))
    return shuffle.both_ways(rows, columns, weights, masks, masks)


def quotient(backend: Backend, block: Block, labels: Array, groups: int) -> Any:
    return shuffle.entries(*_listed(backend, backend.quotient(block.graph, labels, groups)))
