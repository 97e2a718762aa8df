"""method="robust": the stages in order."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from .._backend import graphs, randomness
from .._backend.base import NEIGHBOURS, WIDTH, Array, Backend, Graph
from .._backend.labels import compact, sizes
from .._backend.progress import Clock
from .._backend.workers import Workers
from .._errors import warn
from .._input.problem import Problem
from .._lasso import sparsify
from .._partition import candidates, modularity, noise, outliers
from .._partition.candidates import Candidates
from .._partition.modularity import Network
from .._partition.selection import Scores
from .._similarity import affinity, covariance, embedding, neighbours, sources
from .._similarity.covariance import Similarity, Source
from .._spectral import penalty
from .outcome import Outcome, Request

_REFERENCES = 1024  # rows of a table that the local solver compares every row with
_PENALTY_SAMPLE = 256  # nodes on which rho is chosen; labels depend on it only weakly
_CLEAR = 0.85  # a silhouette under which many communities may be fragments
_CONVINCING = 1.3  # the score that a second look must reach; the top entries of noise were measured to reach 0.85
_BLANK = 1e-6  # a node with no greater correlation is like no other node at all


class _Model(NamedTuple):
    """S among `nodes`, in their order."""

    similarity: Similarity
    nodes: Array
    others: Array  # for all n nodes: the label of one that is not in `nodes`
    source: Source | None = None  # of a matrix or a table
    limits: Array = None
    network: Graph | None = None  # among `nodes`


def _of_network(workers: Workers, graph: Graph, request: Request) -> _Model:
    backend = workers.backend
    network, nodes, strays = sources.of_network(backend, graph)
    if request.solver == "local":
        similarity = embedding.of_network(workers, network, request.seed)
    else:
        at = backend.xp.arange(len(nodes))
        source = Source(affinity.neighbourhood_cosine(backend, network), affinity.View(at, 1.0, wild=False), at, at)
        similarity = covariance.correlation(workers, source)[0]
    return _Model(similarity, nodes, strays, network=network)


def _of_rows(workers: Workers, problem: Problem, request: Request) -> _Model:
    xp, local, rows = workers.backend.xp, request.solver == "local", None
    if problem.kind == "features":
        source, rows = sources.of_table(
            workers, problem.matrix, problem.facts, _REFERENCES if local else problem.n, request.seed
        )
    else:
        source = sources.of_matrix(xp, problem.matrix, problem.facts)
    similarity, limits = (
        embedding.of_rows(workers, source, rows, request.seed) if local else covariance.correlation(workers, source)
    )
    return _Model(similarity, source.order, xp.full(problem.n, -1, np.int32), source, limits)


def _penalty(backend: Backend, similarity: Similarity, seed: int) -> tuple[float, Any]:
    """rho, and the curve that it was chosen from."""
    nodes = randomness.sample(backend.xp, len(similarity.values), _PENALTY_SAMPLE, seed, 6)
    scale, solve = sparsify.on_sample(backend, similarity, nodes, randomness.key(seed, 7))
    scale = scale or 1.0
    share, curve = penalty.search(
        lambda shares: penalty.robust_polarization(backend, solve((shares * scale).tolist()), seed)
    )
    return share * scale, curve * [scale, 1]


class _Sparse(NamedTuple):
    graph: Graph
    rho: float
    curve: Any
    ranked: Array  # each node's three largest correlations


def _sparse_graph(workers: Workers, clock: Clock, similarity: Similarity, request: Request) -> _Sparse:
    backend, rho = workers.backend, request.rho
    with clock.stage("penalty"):
        rho, curve = _penalty(backend, similarity, request.seed) if rho is None else (rho, np.empty((0, 2)))
    with clock.stage("lasso"):
        if similarity.factored:
            nearest, ranked = neighbours.nearest(workers, similarity.values, request.seed)
            graph = sparsify.local(workers, similarity.values, nearest, rho, randomness.key(request.seed, 7))
        else:
            ranked = sparsify.ranked_correlations(backend, similarity.values)
            graph = graphs.from_dense(backend, sparsify.exact(backend, similarity.values, [rho])[0])
    return _Sparse(graph, rho, curve, ranked[:, : sparsify.THIRD + 1].copy())


def _is_noise(workers: Workers, model: _Model, original: Network | None, found: Candidates, seed: int) -> bool:
    silhouette = float(found.scores.silhouette[0])
    if original is not None:
        return noise.in_network(workers.backend, original, found.labels, silhouette)
    assert model.source is not None
    return noise.in_rows(workers, model.source, model.limits, int(found.labels[0].max()) + 1, silhouette, seed)


def _candidates(workers: Workers, model: _Model, graph: Graph, request: Request) -> Candidates:
    """The proposed partitions of the model's nodes, after the unsplit one if that is the answer."""
    backend, xp, wanted = workers.backend, workers.backend.xp, request.n_communities
    original = None if model.network is None else modularity.network(backend, model.network)
    found = None
    if len(graph.data) and wanted != 1:
        net = modularity.network(backend, graph)
        found = candidates.propose(backend, model.similarity, net, original, wanted, request.seed)
    if found is None and wanted not in (None, 1):
        linked = int((xp.diff(graph.indptr) > 0).sum())
        raise ValueError(
            f"n_communities={wanted} cannot be met: only {linked} node(s) have an edge in the sparse graph. "
            "Ask for fewer communities, or pass a smaller rho."
        )
    if found is not None and (wanted or not _is_noise(workers, model, original, found, request.seed)):
        return found
    whole = xp.zeros((1, graph.n), np.int32)
    if model.network is not None and wanted is None:
        whole = compact(xp, backend.components(model.network)[None], graph.n)
    if found is None:
        return Candidates(whole, Scores(np.zeros(1), np.zeros(1), np.full(1, np.nan)))
    scores = Scores(*(np.r_[first, rest] for first, rest in zip((0, 0, np.nan), found.scores, strict=True)))
    return Candidates(xp.concatenate([whole, found.labels]), scores)


def _without_outliers(workers: Workers, model: _Model, labels: Array, ranked: Array, request: Request) -> Array:
    """The outliers of the first partition, marked in all. A network's are its stray nodes alone."""
    backend, xp, groups = workers.backend, workers.backend.xp, int(labels.max()) + 1
    if model.source is None:
        return labels
    flagged = ~(ranked[:, 0] > _BLANK)
    if int(labels[0].max()):
        place = graphs.inverse_permutation(xp, model.nodes)
        flagged |= outliers.find(workers, model.source, model.limits, labels[0][place], ranked[place, -1])[model.nodes]
    kept = xp.where(flagged, np.int32(-1), labels)
    left = sizes(backend, kept, groups)[xp.arange(len(labels))[:, None], labels]
    if request.n_communities:  # a community that was asked for is not given up
        return xp.where(left == 0, labels, kept)
    return xp.where(left == 1, np.int32(-1), kept)


def _placed(backend: Backend, model: _Model, labels: Array) -> Array:
    """Partitions in which each outlier has joined the community most like it."""
    xp, labels = backend.xp, labels.copy()
    for partition in labels:
        members, loose = xp.flatnonzero(partition >= 0), xp.flatnonzero(partition < 0)
        if len(members) and len(loose):
            groups = int(partition.max()) + 1
            partition[loose] = model.similarity.nearest_group(backend, members, partition[members], groups, loose)
    return labels


def _partitions(workers: Workers, clock: Clock, model: _Model, request: Request) -> tuple[_Sparse, Candidates]:
    sparse = _sparse_graph(workers, clock, model.similarity, request)
    with clock.stage("candidates"):
        return sparse, _candidates(workers, model, sparse.graph, request)


def _may_hide_small_communities(model: _Model, found: Candidates) -> bool:
    """Whether a matrix showed nothing, many vague communities, or as many as its embedding has room for."""
    count = int(found.labels[0].max()) + 1
    crowded = count > WIDTH / 2 and model.similarity.factored
    vague = count > WIDTH / 4 and found.scores.silhouette[0] < _CLEAR
    return len(model.nodes) > 2 * NEIGHBOURS and (count == 1 or crowded or vague)


def _second_look(
    workers: Workers, clock: Clock, model: _Model, request: Request
) -> tuple[_Model, _Sparse, Candidates] | None:
    """A matrix's top entries as a network, if they show many clear communities.

    Tiny communities are clipped away with the wild entries, and hundreds of them sink below the noise's spectrum.
    """
    assert model.source is not None
    n = len(model.nodes)
    with clock.stage("covariance"):
        strongest = neighbours.strongest_entries(workers, model.source)
        if not bool((workers.backend.xp.diff(strongest.indptr) > 0).all()):
            return None
        other = _of_network(workers, strongest, request)._replace(source=model.source, limits=model.limits)
    if len(other.nodes) < n:
        return None
    sparse, found = _partitions(workers, clock, other, request)
    many = int(found.labels[0].max()) + 1 > min(WIDTH / 2, n / 12)
    return (other, sparse, found) if many and found.scores.score[0] > _CONVINCING else None


def run(workers: Workers, clock: Clock, problem: Problem, request: Request) -> Outcome:
    backend, xp, n, network = workers.backend, workers.backend.xp, problem.n, problem.network
    with clock.stage("covariance"):
        model = _of_rows(workers, problem, request) if network is None else _of_network(workers, network, request)
    sparse, found = _partitions(workers, clock, model, request)
    if (
        network is None
        and problem.kind != "features"
        and request.n_communities != 1
        and _may_hide_small_communities(model, found)
    ):
        model, sparse, found = _second_look(workers, clock, model, request) or (model, sparse, found)
    if request.rho is not None and not len(sparse.graph.data):
        warn(f"rho={request.rho:g} leaves no edge, so nothing is split. Pass a smaller one: it is a correlation.")
    with clock.stage("outliers"):
        inner = _without_outliers(workers, model, found.labels, sparse.ranked, request)
        labels = xp.tile(xp.full(n, -1, np.int32) if request.n_communities else model.others, (len(inner), 1))
        labels[:, model.nodes] = inner if request.outliers else _placed(backend, model, inner)
    with clock.stage("result"):
        graph = graphs.renamed(backend, sparse.graph, model.nodes.astype(np.int32), n)
    return Outcome(labels, found.scores.score, found.scores.silhouette, sparse.curve, sparse.rho, graph, network)
