"""method="paper": the stages in order, as the published results were computed. All of it is dense and in float64."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import cache
from typing import Any

import numpy as np

from .._backend import graphs
from .._backend.base import Array, Backend
from .._backend.progress import Clock
from .._backend.workers import Workers
from .._errors import ConvergenceWarning, warn
from .._input.problem import Problem
from .._lasso.bounds import Settings
from .._lasso.screening import solve_path
from .._partition.modularity import modularity
from .._similarity import affinity
from .._spectral import penalty
from .._spectral.fiedler import fiedler_vectors, polarization, start_block
from . import balanced, threshold
from .outcome import Outcome, Request, trivial

_LASSO = Settings(signed=True, tolerance=1e-8, max_sweeps=500)
_ROUND_OFF = 1e-12  # of the diagonal: smaller entries of the ridge inverse are no edges


def _affinity(workers: Workers, problem: Problem) -> Array:
    backend, xp, at = workers.backend, workers.backend.xp, workers.backend.xp.arange(problem.n)
    if problem.network is None:
        W = workers.take(problem.matrix, np.arange(problem.n)).astype(np.float64)
    else:
        W = graphs.to_dense(backend, problem.network).astype(np.float64) * problem.facts.peak
    if problem.kind in ("adjacency", "features"):
        W = (affinity.cosine if problem.kind == "adjacency" else affinity.pearson)(xp, W)
    elif not 1e-100 < problem.facts.peak < 1e100:
        raise ValueError('method="paper" takes the weights as they are, and expects them in [0, 1]. Rescale them.')
    W[at, at] = 0
    return (W + W.T) / 2


def _sparsifier(backend: Backend, S: Array) -> Callable[[Sequence[float]], Array]:
    """Penalties -> stack of |Theta|, or of the ridge inverse |(S + rho I)^-1| where the lasso would isolate a node."""
    xp, at = backend.xp, backend.xp.arange(len(S))
    reach = float(xp.abs(S - xp.diag(S[at, at])).max(axis=1).min())
    spectrum = cache(lambda: xp.linalg.eigh(S))

    def solve(rhos: Sequence[float]) -> Array:
        stack, lasso = xp.empty((len(rhos), *S.shape)), [r for r, rho in enumerate(rhos) if rho < reach]
        for slot, found in solve_path(backend, S, [rhos[r] for r in lasso], _LASSO):
            if not found.converged:
                warn(f"The graphical lasso stopped with a gap of {found.gap:.3g}.", ConvergenceWarning)
            stack[lasso[slot]] = found.precision
        for r in sorted(set(range(len(rhos))) - set(lasso)):
            values, vectors = spectrum()
            stack[r] = backend.matmul(vectors / (xp.maximum(values, 0) + rhos[r]), vectors.T)
        xp.abs(stack, out=stack)
        stack *= stack > _ROUND_OFF * stack.max(axis=(1, 2), keepdims=True)
        stack[:, at, at] = 0
        return (stack + stack.transpose(0, 2, 1)) / 2

    return solve


def _counts(backend: Backend, W: Array, wanted: int | None) -> list[int]:
    if wanted is None:
        return list(threshold.count_range(backend.download((W > 0).sum(axis=1))))
    if wanted > len(W):
        raise ValueError(
            f"n_communities={wanted} cannot be met: only {len(W)} node(s) keep an edge after the threshold."
        )
    return [wanted]


def run(workers: Workers, clock: Clock, problem: Problem, request: Request) -> Outcome:
    backend, xp, n, rho = workers.backend, workers.backend.xp, problem.n, request.rho
    with clock.stage("covariance"):
        W = _affinity(workers, problem)
        centred = W - W.mean(axis=1, keepdims=True)
        solve = _sparsifier(backend, backend.matmul(centred, centred.T) / (n - 1))

    def score(rhos: Any) -> Any:
        stack = solve(rhos.tolist())
        vectors = fiedler_vectors(backend, stack, start_block(xp, n, request.seed, np.float64), balanced.TOLERANCE)
        return backend.download(polarization(xp, vectors, stack.sum(axis=2) > 0))

    with clock.stage("penalty"):
        rho, curve = penalty.search(score) if rho is None else (rho, np.empty((0, 2)))
    with clock.stage("lasso"):
        sparse = solve([rho])[0]
    with clock.stage("outliers"):
        limit = threshold.mixture_threshold(backend.download(xp.sort(sparse, axis=1).mean(axis=0)))
        sparse *= sparse > limit * (1 - 1e-9)  # in a symmetric graph many weights equal the limit, but for round-off
        kept = xp.flatnonzero(sparse.sum(axis=1) > 0)
        clean = xp.take(sparse[kept], kept, axis=1)
    if not len(kept) and not request.n_communities:
        return trivial(np.full(n, -1, np.int32), rho)
    with clock.stage("candidates"):
        counts = _counts(backend, clean, request.n_communities)
        cuts = balanced.cuts(backend, balanced.line(backend, clean, request.seed), counts)
        scores = modularity(backend, graphs.from_dense(backend, (clean / clean.max()).astype(np.float32)), cuts)
        best = np.argsort(-scores.round(9), kind="stable")
        labels = xp.full((len(counts), n), -1, np.int32)
        labels[:, kept] = cuts[backend.upload(best)]
        if not request.outliers:  # each takes the label of the kept node that it has most affinity to
            labels = xp.where(
                labels < 0, xp.take(labels, kept[xp.take(W, kept, axis=1).argmax(axis=1)], axis=1), labels
            )
    graph = graphs.on_host(backend, graphs.from_dense(backend, sparse))
    return Outcome(backend.download(labels), {"score": scores[best]}, graph, rho, curve)
