"""method="robust": five stages. Each hands a frozen record to the next, and none runs an earlier one again."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from .._arrays.base import Array, Backend, Graph
from .._arrays.labels import compact, intersected
from .._backend.progress import Clock
from .._backend.workers import Workers
from .._embedding import matrix, network, table, weights
from .._embedding.records import Embedding
from .._ensemble import votes as voting
from .._graph import sparse_graph
from .._hierarchy import pieces
from .._hierarchy import tree as hierarchy
from .._input.problem import Problem
from .._lineage import following
from .._outcome import Outcome
from .._partition import multilevel
from .._partition.modularity import Weighted, weighted
from .._request import Request
from .._selection import candidates
from .._selection.select import select


class Prepared(NamedTuple):
    """The end of the first two stages."""

    sparse: sparse_graph.SparseGraph
    projection: Any


def embed(workers: Workers, problem: Problem, request: Request) -> Embedding:
    if problem.rows is not None:
        return matrix.embed(workers, problem.matrix, problem.rows, problem.network, request.seed)
    if problem.network is not None:
        return network.embed(
            workers.backend, problem.network, problem.null, request.is_whole(network=True), request.seed
        )
    return table.embed(workers, problem.matrix, problem.fingerprints, request.metric, request.standardize, request.seed)


def _unless_alone(backend: Backend, ties: Graph, labels: Array) -> Array:
    return compact(backend.xp.where(backend.xp.diff(ties.indptr) > 0, labels, np.int32(-1)), backend.xp)


def at_resolution(backend: Backend, problem: Problem, resolution: float, seed: int) -> Array:
    """A network's labels of greatest modularity, on its own weights. They are connected, and -1 if they are alone."""
    labels = multilevel.optimised(backend, weighted(backend, problem.network, None, problem.null), resolution, seed)
    ties = problem.null.ties(backend, problem.network)
    return _unless_alone(backend, ties, pieces.connected(backend, ties, labels))


def _followed(
    backend: Backend, level: Weighted, ties: Graph | None, earlier: Any, resolution: float, request: Request
) -> tuple[Array, float]:
    resolution = resolution if resolution > 0 else following.resolution_of(backend, level, earlier)
    return following.followed(backend, level, ties, earlier, resolution, bool(request.resolution)), resolution


def network_from(
    backend: Backend, problem: Problem, earlier: Any, resolution: float, request: Request
) -> tuple[Array, float]:
    """A network's labels from the host's `earlier` ones, and the resolution, which is found if it is NaN."""
    edges, null = problem.network, problem.null
    ties = null.ties(backend, edges)
    edges = edges if request.resolution else weights.tempered(backend, edges, edges.n, null.signed)
    labels, resolution = _followed(backend, weighted(backend, edges, None, null), ties, earlier, resolution, request)
    return _unless_alone(backend, ties, labels), resolution


def rows_from(
    backend: Backend, sparse: sparse_graph.SparseGraph, earlier: Any, resolution: float, request: Request
) -> tuple[Array, float]:
    """The same for a table or a matrix, on its sparse graph."""
    nodes = sparse.nodes
    # `judged` has each component at a scale of its own.
    level = weighted(backend, sparse.graph if len(nodes.dimensions) > 1 else sparse.judged.graph)
    labels, resolution = _followed(
        backend, level, None, earlier[backend.download(nodes.order[: nodes.n])], resolution, request
    )
    return nodes.for_the_input(backend, intersected(nodes.components, labels, backend.xp)), resolution


def prepare(workers: Workers, clock: Clock, problem: Problem, request: Request) -> Prepared:
    with clock.stage("embed"):
        embedding = embed(workers, problem, request)
    with clock.stage("graph"):
        return Prepared(sparse_graph.build(workers, embedding, request), embedding.projection)


def finish(backend: Backend, clock: Clock, prepared: Prepared, request: Request) -> Outcome:
    sparse, projection = prepared
    with clock.stage("ensemble"):
        votes = voting.cast(backend, sparse, request)
    with clock.stage("hierarchy"):
        tree = hierarchy.grow(backend, sparse, votes, request)
    with clock.stage("select"):
        selection = select(backend, sparse, votes, tree, request)
    with clock.stage("result"):
        outcome = candidates.outcome(backend, sparse, votes, tree, selection, request)
        if projection is None:
            return outcome
        kept = projection.exemplars(backend, backend.upload(outcome.names[0])[outcome.groups])
        return outcome._replace(metric=kept["metric"], standardized=kept["standardized"], exemplars=kept)
