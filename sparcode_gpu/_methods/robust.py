"""method="robust": the stages in order."""

from __future__ import annotations

from typing import Any

import numpy as np

from .._backend import graphs
from .._backend.base import Backend, Graph
from .._backend.labels import inverse_permutation
from .._backend.progress import Clock
from .._backend.workers import Workers
from .._errors import warn
from .._input.problem import Problem
from .._lasso import sparsify
from .._partition import choice, outliers, resolutions, stability
from .._similarity import matrix, network, table
from .._similarity.model import Model
from . import sample_penalty, shortlist
from .outcome import Outcome, Request


def _embed(workers: Workers, problem: Problem, request: Request) -> Model:
    if problem.network is not None:
        return network.model(workers, problem.network, request.seed)
    if problem.rows is not None:
        return matrix.model(workers, problem.matrix, problem.rows, request.seed)
    return table.model(workers, problem.matrix, problem.fingerprints, request.metric, request.standardize, request.seed)


def _in_input_order(model: Model, values: Any, absent: float) -> Any:
    out = np.full((*values.shape[:-1], len(model.order)), absent, values.dtype)
    out[..., : values.shape[-1]] = values
    return out.take(inverse_permutation(np, model.order), axis=-1)


def _graph_in_input_order(backend: Backend, model: Model, graph: Graph) -> Graph:
    indptr = backend.upload(np.pad(backend.download(graph.indptr), (0, len(model.order) - graph.n), "edge"))
    names = backend.upload(inverse_permutation(np, model.order)), backend.upload(model.order)
    return graphs.on_host(backend, backend.renumbered(graph._replace(indptr=indptr), *names))


def run(workers: Workers, clock: Clock, problem: Problem, request: Request) -> Outcome:
    backend, seed, wanted = workers.backend, request.seed, request.n_communities
    with clock.stage("covariance"):
        model = _embed(workers, problem, request)
        among = choice.sample(backend, model.Z, seed)
    with clock.stage("penalty"):
        rho, curve = (
            sample_penalty.choose(among.points, seed) if request.rho is None else (request.rho, np.empty((0, 2)))
        )
    with clock.stage("lasso"):
        graph = sparsify.sparse_graph(workers, model, rho, request.solver)
        if not len(graph.data):
            warn(f"rho={rho:g} leaves no edge, so nothing is split. Pass a smaller one: it is a similarity, below 1.")
    with clock.stage("candidates"):
        target, fixed = graph if model.network is None else model.network, request.resolution is not None
        ensemble = resolutions.descend(backend, graph, target, resolutions.grid(request.resolution), seed)
        found = shortlist.of_ensemble(backend, model, among, ensemble, target, fixed)
        del ensemble
        noise = not len(graph.data) or (not fixed and shortlist.is_noise(backend, model, target, among, found))
        if noise and not wanted:
            found = shortlist.unsplit(backend, model, found)
    with clock.stage("outliers"):
        found = shortlist.without_outliers(backend, model, graph, found, noise)
    if wanted:
        with clock.stage("candidates"):
            found = shortlist.with_count(backend, among, target, found, wanted)
    with clock.stage("result"):
        if not request.outliers and found.labels.min() < 0:
            Z = backend.download(model.Z)
            found = found._replace(labels=np.stack([outliers.placed(Z, row, model.components) for row in found.labels]))
        found, counts = shortlist.distinct(found)
        figures = {name: getattr(found, name) for name in ("score", "stability", "resolution")}
        return Outcome(
            labels=_in_input_order(model, found.labels, -1),
            figures={**figures, "silhouette": choice.silhouettes(among, found.labels, seed)},
            graph=_graph_in_input_order(backend, model, graph),
            rho=rho,
            curve=curve,
            levels=tuple(choice.levels(found.agreements, found.stability, counts)),
            confidence=_in_input_order(model, stability.confidence(found.labels[0], found.repeats), 0),
            metric=model.metric,
            standardized=model.standardized,
        )
