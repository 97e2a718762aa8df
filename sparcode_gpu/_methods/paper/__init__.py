"""method="paper": the stages in order, as the published results were computed. All of it is dense and in float64."""

from __future__ import annotations

from typing import Any

import numpy as np

from ..._arrays import graphs
from ..._arrays.base import Array, Backend
from ..._backend.progress import Clock
from ..._backend.workers import Workers
from ..._input.problem import Problem
from ..._outcome import Outcome, of_labels, trivial
from ..._partition.modularity import modularity, weighted
from ..._request import Request
from ..._spectral import penalty
from ..._spectral.fiedler import fiedler_vectors, polarization, start_block
from . import balanced, sparse_graph, threshold


def _counts(backend: Backend, W: Array, wanted: int | None) -> list[int]:
    if wanted is None:
        return list(threshold.count_range(backend.download((W > 0).sum(axis=1))))
    if wanted > len(W):
        raise ValueError(
            f"n_communities={wanted} cannot be met: only {len(W)} node(s) keep an edge after the threshold."
        )
    return [wanted]


def _thresholded(backend: Backend, sparse: Array) -> Array:
    """The sparse graph without its weak edges (Eqs. 8-11). A node that has none left is an outlier."""
    sorted_means = backend.xp.sort(sparse, axis=1).mean(axis=0)
    limit = threshold.mixture_threshold(backend.download(sorted_means))
    return sparse * (sparse > limit * (1 - 1e-9))  # many weights equal the limit, but for round-off


def _candidates(backend: Backend, W: Array, request: Request) -> tuple[Array, Any]:
    """Equal cuts of the Fiedler vector for each K, by falling modularity, and those modularities."""
    counts = _counts(backend, W, request.n_communities)
    cuts = balanced.cuts(backend, balanced.line(backend, W, request.seed), counts)
    scores = modularity(backend, weighted(backend, graphs.from_dense(backend, (W / W.max()).astype(np.float32))), cuts)
    ranked = np.argsort(-scores.round(9), kind="stable")
    return cuts[backend.upload(ranked)], scores[ranked]


def _polarization(backend: Backend, stack: Array, seed: int) -> Any:
    start = start_block(backend, stack.shape[1], seed, np.float64)
    vectors = fiedler_vectors(backend, stack, start, balanced.TOLERANCE)
    return backend.download(polarization(backend.xp, vectors, stack.sum(axis=2) > 0))


def run(workers: Workers, clock: Clock, problem: Problem, request: Request) -> Outcome:
    backend, xp, n = workers.backend, workers.backend.xp, problem.n
    with clock.stage("covariance"):
        W = sparse_graph.affinities(workers, problem)
        centred = W - W.mean(axis=1, keepdims=True)
        solve = sparse_graph.sparsifier(backend, backend.matmul(centred, centred.T) / (n - 1))

    with clock.stage("penalty"):
        rho, curve = request.rho, np.empty((0, 2))
        if rho is None:
            rho, curve = penalty.search(lambda rhos: _polarization(backend, solve(rhos.tolist()), request.seed))

    with clock.stage("lasso"):
        sparse = solve([rho])[0]

    with clock.stage("outliers"):
        sparse = _thresholded(backend, sparse)
        kept = xp.flatnonzero(sparse.sum(axis=1) > 0)
    if not len(kept) and not request.n_communities:
        return trivial(np.full(n, -1, np.int32), rho)

    with clock.stage("candidates"):
        cuts, scores = _candidates(backend, xp.take(sparse[kept], kept, axis=1), request)
        labels = xp.full((len(cuts), n), -1, np.int32)
        labels[:, kept] = cuts
        if not request.outliers:
            most_alike = kept[xp.take(W, kept, axis=1).argmax(axis=1)]
            labels = xp.where(labels < 0, xp.take(labels, most_alike, axis=1), labels)
    graph = graphs.on_host(backend, graphs.from_dense(backend, sparse))
    return of_labels(backend.download(labels), scores, graph, rho, curve)
