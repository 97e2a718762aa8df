"""The stage itself, and what it hands on."""

from __future__ import annotations

from typing import Any, NamedTuple

from .. import _tuning as tuning
from .._arrays.base import Array, Graph
from .._backend.workers import Workers
from .._embedding.records import Embedding, Nodes
from .._errors import warn
from .._partition.modularity import Null, Weighted, weighted
from .._request import Request
from . import ranks, regression, sifting


class SparseGraph(NamedTuple):
    nodes: Nodes
    graph: Graph  # the lasso's, in both directions, at the lowest penalty
    masks: Array  # of the penalties that each entry outlasts
    penalties: Any  # on the host, rising
    judged: Weighted  # a network's own positive edges, or else `graph`
    objective: Weighted  # the same, but with a network's signs or directions
    null: Null
    ranks: ranks.Ranks
    finest: float
    pooled: Any = None  # on the host, in a batch: the largest component of each input. Those vote for one resolution


def _least_group(request: Request, n: int) -> int:
    """A few strays must not take up one of a given number of communities."""
    return request.min_size or max(min(n // (4 * (request.n_communities or n)), tuning.GROUP), 2)


def build(workers: Workers, embedding: Embedding, request: Request) -> SparseGraph:
    backend, nodes, penalties = workers.backend, embedding.nodes, regression.penalties(request.rho)
    points, candidates, finest = embedding.search_points, embedding.given, embedding.finest
    if not nodes.is_network:
        least = _least_group(request, len(nodes.order))
        nodes, points, candidates, finest = sifting.sift(backend, embedding, least, not request.outliers)
    graph, masks = regression.regressed(workers, points, candidates, penalties, request.solver)
    graph, masks = (backend.mirrored if nodes.is_network else backend.symmetrised_with_masks)(graph, masks)
    if request.rho is not None and not len(graph.data):
        warn(
            f"rho={request.rho:g} leaves no edge, so nothing is split. Pass a smaller one: it is a similarity, below 1."
        )
    by_rank = ranks.of_components(backend, nodes.points, nodes.components)
    if nodes.is_network:  # the first nodes are in hash order, and so a sample
        nodes, edges = nodes._replace(points=nodes.points[: tuning.SAMPLE].copy()), candidates[0].graph
    else:
        edges = workers.shared_out(graph)
    apart, null = None if request.is_whole(nodes.is_network) else nodes.components, embedding.null
    judged = weighted(backend, edges, apart)
    objective = judged if null.is_plain else weighted(backend, embedding.signed or edges, apart, null)
    return SparseGraph(nodes, graph, masks, penalties, judged, objective, null, by_rank, finest)
