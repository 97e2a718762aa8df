"""method="robust": five stages. Each hands a frozen record to the next, and none runs an earlier one again."""

from __future__ import annotations

import numpy as np

from .._arrays import graphs
from .._arrays.base import Array, Backend
from .._arrays.labels import compact
from .._backend.progress import Clock
from .._backend.workers import Workers
from .._embedding import matrix, network, table
from .._embedding.records import Embedding
from .._ensemble import votes as voting
from .._graph import sparse_graph
from .._hierarchy import pieces
from .._hierarchy import tree as hierarchy
from .._input.problem import Problem
from .._outcome import Outcome
from .._partition import multilevel
from .._partition.modularity import weighted
from .._request import Request
from .._selection import candidates
from .._selection.select import select


def embed(workers: Workers, problem: Problem, request: Request) -> Embedding:
    if problem.rows is not None:
        return matrix.embed(workers, problem.matrix, problem.rows, problem.network, request.seed)
    if problem.network is not None:
        return network.embed(
            workers.backend, problem.network, problem.null, request.is_whole(network=True), request.seed
        )
    return table.embed(workers, problem.matrix, problem.fingerprints, request.metric, request.standardize, request.seed)


def at_resolution(backend: Backend, problem: Problem, resolution: float, seed: int) -> Array:
    """A network's labels of greatest modularity, on its own weights. They are connected, and -1 if they are alone."""
    xp, network = backend.xp, problem.network
    labels = multilevel.optimised(backend, weighted(backend, network, None, problem.null), resolution, seed)
    ties = graphs.positive(backend, network) if problem.null.signed else network
    return compact(xp.where(xp.diff(ties.indptr) > 0, pieces.connected(backend, ties, labels), np.int32(-1)), xp)


def run(workers: Workers, clock: Clock, problem: Problem, request: Request) -> Outcome:
    backend = workers.backend
    with clock.stage("embed"):
        embedding = embed(workers, problem, request)
    with clock.stage("graph"):
        sparse, projection = sparse_graph.build(workers, embedding, request), embedding.projection
        del embedding  # a large input's memory goes to such arrays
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
