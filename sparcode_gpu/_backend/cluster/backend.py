"""The caller's backend on a cluster. A loop over a sharded graph runs on the workers, and all else runs here."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import partial, wraps
from typing import Any, cast

import numpy as np

from ..._arrays import graphs
from ..._arrays.base import TURNS, Array, Backend, Graph, Partitions
from ..workers import is_dask, is_sharded
from . import shuffle, tasks
from .blocks import Blocks

GATHERED = 1 << 17  # entries of a graph that is not worth sharding
_QUOTIENT_A_NODE = 2  # entries for each node of the input at which a quotient fits the caller
_SHOWN_A_NODE = 6  # about so many of a node's edges stand for all in `Result.graph`
_MOVING = 1 << 23  # labels that travel in one turn
_MAX_UNIONS = 40  # rounds, each of which at least halves the pieces of every component


def _if_sharded(method: Callable[..., Any]) -> Callable[..., Any]:
    """A method that leaves any other graph, or array, to the caller's own backend."""

    @wraps(method)
    def routed(self: Sharded, first: Any, *rest: Any, **named: Any) -> Any:
        if is_sharded(first) if isinstance(first, Graph) else is_dask(first):
            return method(self, first, *rest, **named)
        return getattr(self.local, method.__name__)(first, *rest, **named)

    return routed


class Sharded:
    """It stands in for a `Backend`, whose methods say what these do."""

    def __init__(self, local: Backend, blocks: Blocks) -> None:
        self.local, self.blocks = local, blocks
        self.nodes = 0  # of the input

    def __getattr__(self, name: str) -> Any:
        return getattr(self.local, name)

    # Between the caller and the workers

    def sharded(self, graph: Graph) -> Graph:
        """A graph of the caller's, dealt out to the workers."""
        self.nodes, indptr = graph.n, self.local.download(graph.indptr)
        offsets = indptr[shuffle.row_bounds(np.diff(indptr))].tolist()
        return Graph(graph.indptr, *(self.blocks.spread(part, offsets) for part in graph[1:]))

    def gathered(self, graph: Graph) -> Graph:
        return Graph(graph.indptr, *(self.blocks.whole(part) if is_dask(part) else part for part in graph[1:]))

    @_if_sharded
    def download(self, entries: Any) -> Any:
        return self.local.download(self.blocks.whole(entries))

    @_if_sharded
    def exported(self, graph: Graph) -> Graph:
        chances = (_SHOWN_A_NODE / self.xp.maximum(self.xp.diff(graph.indptr), 1)).astype(np.float32)
        (keep,) = self.entrywise(graph, tasks.drawn, [bool], chances)
        return self.gathered(self.filtered(graph, keep))

    # Values for each node

    def _by_row(self, task: Callable[..., Array], graph: Graph, *values: Any, axis: int = 0) -> Array:
        return self.xp.concatenate(self.blocks.run(task, graph, *values), axis=axis)

    @_if_sharded
    def degrees(self, graph: Graph) -> Array:
        return self._by_row(partial(tasks.by_row, "degrees"), graph)

    @_if_sharded
    def inside(self, graph: Graph, labels: Array) -> Array:
        return self._by_row(partial(tasks.by_row, "inside"), graph, labels)

    @_if_sharded
    def checksums(self, graph: Graph, values: Array, weighted: bool) -> Array:
        return self._by_row(partial(tasks.by_row, "checksums"), graph, values, weighted)

    @_if_sharded
    def spmm(self, graph: Graph, X: Array, Y: Array, a: float, b: float, c: float) -> Array:
        product = self._by_row(tasks.product, graph, X)
        return self.local.rowwise(lambda product, X, Y: a * product + b * X + c * Y, product, X, Y)

    @_if_sharded
    def turned(self, graph: Graph, X: Array, totals: Array, weights: Array, steps: int) -> Array:
        return Backend.turned(cast(Backend, self), graph, X, totals, weights, steps)

    @_if_sharded
    def walk(self, graph: Graph, masks: Array, X: Array, Y: Array, scale: Array, shift: Array) -> Array:
        product = self._by_row(tasks.masked_product, graph, masks, X)
        return self.local.rowwise(lambda product, X, Y, a, b: a * product + b * X - Y, product, X, Y, scale, shift)

    @_if_sharded
    def community_weights(self, graph: Graph, mass: Array, partitions: Partitions) -> Array:
        labels, offsets = partitions
        parts = self.blocks.run(tasks.community_weights, graph, self.blocks.kept(mass), labels, offsets.tolist())
        return self.xp.stack([sum(part[0] for part in parts), parts[0][1]])

    @_if_sharded
    def columns_at(self, graph: Graph, places: Array) -> Array:
        out = self.xp.empty(len(places), np.int32)
        for own, columns in self.blocks.run(tasks.taken, graph, places, self.blocks.kept(graph.indptr)):
            out[own] = columns
        return out

    def _roots(self, graph: Graph, labels: Array) -> Array:
        """Boruvka's way: each node names one neighbour in another piece, and the caller joins the pieces."""
        local, at = self.local, self.xp.arange(graph.n, dtype=np.int32)
        roots, labels = at, self.blocks.sent(labels)
        for _ in range(_MAX_UNIONS):
            found = self._by_row(tasks.links, graph, labels, roots)
            if bool((found == at).all()):
                break
            links = graphs.from_lists(local, self.xp.stack([found, roots], axis=1), 1.0)
            roots = local.components(local.symmetrised(links))
        return roots

    @_if_sharded
    def components(self, graph: Graph, labels: Array | None = None) -> Array:
        if labels is None:
            return self._roots(graph, self.xp.zeros(graph.n, np.int32))
        return self.xp.stack([self._roots(graph, row) for row in labels])

    @_if_sharded
    def move(self, graph: Graph, mass: Array, labels: Array, groups: int, resolutions: Any, rounds: int) -> Array:
        batch, moved = max(_MOVING // graph.n, 1), []
        for first in range(0, len(labels), batch):
            own, prices = labels[first : first + batch], np.asarray(resolutions[first : first + batch], np.float32)
            for round_ in range(rounds):
                before = own
                for step in range(round_ * TURNS, (round_ + 1) * TURNS):
                    volumes = self.local.volumes(own, mass, groups)
                    own = self._by_row(tasks.turn, graph, self.blocks.kept(mass), own, volumes, prices, step, axis=1)
                if bool((own == before).all()):  # each node had one turn, so none would move in another
                    break
            moved.append(own)
        return self.xp.concatenate(moved)

    # Values for each entry

    @_if_sharded
    def entrywise(self, graph: Graph, task: Callable[..., Any], dtypes: Sequence[Any], *values: Any) -> Any:
        futures = self.blocks.start(partial(tasks.entrywise, task), graph, *values)
        return self.blocks.arrays(futures, graph.indices.chunks[0], dtypes)

    @_if_sharded
    def same(self, graph: Graph, labels: Array) -> Array:
        return self.entrywise(graph, tasks.same, [np.uint8], labels)[0]

    @_if_sharded
    def scaled_rows(self, graph: Graph, factors: Array) -> Graph:
        return graph._replace(data=self.entrywise(graph, tasks.scaled, [np.float32], factors)[0])

    @_if_sharded
    def perturbed(self, graph: Graph, factors: Array, key: int) -> Array:
        return self.entrywise(graph, tasks.perturbed, [np.float32], factors, key)[0]

    # New graphs

    def _selected(self, graph: Graph, keep: Any, nodes: Array, *others: Any) -> tuple[Any, ...]:
        futures = self.blocks.start(tasks.selected, graph, keep, nodes, *others)
        return shuffle.collected(self.blocks, futures, [part.dtype for part in (*graph[1:], *others)])

    @_if_sharded
    def filtered(self, graph: Graph, keep: Any) -> Graph:
        return Graph(*self._selected(graph, keep, self.xp.ones(graph.n, bool)))

    @_if_sharded
    def among(self, graph: Graph, nodes: Array, masks: Any) -> tuple[Graph, Any]:
        chosen = self.xp.zeros(graph.n, bool)
        chosen[nodes] = True
        *parts, masks = self._selected(graph, masks, chosen, masks)
        return Graph(*parts), masks

    def _shuffled(self, task: Callable[..., Any], lengths: Array, graph: Graph, *values: Any) -> tuple[Graph, Any]:
        parts = self.blocks.delayed(task, graph, *values)
        return shuffle.dealt_out(self.blocks, parts, self.local.download(lengths))

    @_if_sharded
    def renumbered(self, graph: Graph, order: Array, place: Array) -> Graph:
        return self._shuffled(tasks.renumbered, self.xp.diff(graph.indptr)[order], graph, place)[0]

    @_if_sharded
    def symmetrised_with_masks(self, graph: Graph, masks: Any) -> tuple[Graph, Any]:
        """Only for a graph whose pattern is already symmetric, which bounds the rows."""
        found: tuple[Graph, Any] = self.mirrored(graph, masks)
        return found

    @_if_sharded
    def mirrored(self, graph: Graph, masks: Any) -> tuple[Graph, Any]:
        return self._shuffled(tasks.mirrored, 2 * self.xp.diff(graph.indptr), graph, masks)

    @_if_sharded
    def quotient(self, graph: Graph, labels: Array, groups: int) -> Graph:
        lengths = self.xp.minimum(self.local.group_sums(labels[None], self.xp.diff(graph.indptr), groups)[0], groups)
        found = self._shuffled(tasks.quotient, lengths, graph, labels, groups)[0]
        return self.gathered(found) if len(found.data) <= max(GATHERED, _QUOTIENT_A_NODE * self.nodes) else found
