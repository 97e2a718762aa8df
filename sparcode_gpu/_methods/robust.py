"""method="robust": the stages in order.

1. Embed the nodes, and list each one's candidate neighbours.
2. Choose the lasso's penalty by the polarisation of Fiedler vectors.
3. Regress each node on its candidates. The coefficients are the sparse graph.
4. Partition that graph at every resolution, several times over, and choose by modularity and stability.
5. Mark the outliers.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from .._backend.progress import Clock
from .._backend.workers import Workers
from .._errors import warn
from .._input.problem import Problem
from .._lasso import sparsify
from .._partition import choice, resolutions, silhouette, stability
from .._similarity import matrix, network, table
from .._similarity.model import Model
from . import sample_penalty, shortlist
from .outcome import Outcome, Request
from .shortlist import Shortlist


def _embed(workers: Workers, problem: Problem, request: Request) -> Model:
    if problem.network is not None:
        return network.model(workers, problem.network, request.seed)
    if problem.rows is not None:
        return matrix.model(workers, problem.matrix, problem.rows, request.seed)
    return table.model(workers, problem.matrix, problem.fingerprints, request.metric, request.standardize, request.seed)


def _penalty(among: choice.Sample, request: Request) -> tuple[float, Any]:
    if request.rho is not None:
        return request.rho, np.empty((0, 2))
    return sample_penalty.choose(among.points, request.seed)


def _outcome(model: Model, among: choice.Sample, found: Shortlist, seed: int, **rest: Any) -> Outcome:
    found, counts = shortlist.distinct(found)
    figures = {
        "score": found.score,
        "stability": found.stability,
        "resolution": found.resolution,
        "silhouette": silhouette.means(among, found.labels, seed),
    }
    return Outcome(
        labels=model.in_input_order(found.labels, absent=-1),
        figures=figures,
        levels=tuple(choice.levels(found.agreements, found.stability, counts)),
        confidence=model.in_input_order(stability.confidence(found.labels[0], found.repeats), absent=0),
        metric=model.metric,
        standardized=model.standardized,
        **rest,
    )


def run(workers: Workers, clock: Clock, problem: Problem, request: Request) -> Outcome:
    backend, seed = workers.backend, request.seed
    with clock.stage("covariance"):
        model = _embed(workers, problem, request)
        among = choice.sample(backend, model.Z, seed)

    with clock.stage("penalty"):
        rho, curve = _penalty(among, request)

    with clock.stage("lasso"):
        graph = sparsify.sparse_graph(workers, model, rho, request.solver)
        edgeless = not len(graph.data)
        if edgeless:
            warn(f"rho={rho:g} leaves no edge, so nothing is split. Pass a smaller one: it is a similarity, below 1.")

    with clock.stage("candidates"):
        target = graph if model.network is None else model.network
        fixed = request.resolution is not None
        ensemble = resolutions.descend(backend, graph, target, resolutions.grid(request.resolution), seed)
        found = shortlist.of_ensemble(backend, model, among, ensemble, target, fixed)
        del ensemble  # the largest array of a large network
        noise = edgeless or (not fixed and shortlist.is_noise(backend, model, target, among, found))
        if noise and not request.n_communities:
            found = shortlist.unsplit(backend, model, found)

    with clock.stage("outliers"):
        found = shortlist.without_outliers(backend, model, graph, found, noise)

    if request.n_communities:
        with clock.stage("candidates"):
            found = shortlist.with_count(backend, among, target, found, request.n_communities)

    with clock.stage("result"):
        if not request.outliers:
            found = shortlist.with_outliers_placed(backend, model, found)
        graph = model.graph_in_input_order(backend, graph)
        return _outcome(model, among, found, seed, graph=graph, rho=rho, curve=curve)
