"""The stage itself: one tree, around the communities that the votes and the Fiedler batch give."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from .. import _backend
from .. import _tuning as tuning
from .._arrays.base import Array, Backend
from .._arrays.labels import compact, count, intersected, inverse_permutation, parents
from .._ensemble.descents import Ensemble
from .._ensemble.votes import Votes
from .._graph.sparse_graph import SparseGraph
from .._partition import multilevel
from .._request import Request
from .._spectral import splits
from . import consensus, pieces
from . import counted as given_count
from .groups import Groups, Level


class Tree(NamedTuple):
    """Levels are on the host, and name the leaves. Both lists go from coarse to fine."""

    leaves: Array  # for each node
    groups: Groups  # of the leaves
    coarser: list[Level]  # from the components on
    communities: Level
    finer: list[Level]
    polarization: Any  # for each penalty, the greatest of any community


def _voted(backend: Backend, sparse: SparseGraph, votes: Votes, request: Request, least: int) -> Array:
    nodes, judged = sparse.nodes, sparse.judged
    if request.labels is not None:
        given = request.labels[nodes.order[: nodes.n]] + np.int32(1)
        return pieces.tidied(
            backend, sparse, intersected(nodes.components, given, backend.xp), nodes.components, least
        )[0]
    if request.n_communities and nodes.is_network:
        labels = given_count.partition(
            backend, judged, sparse.objective, votes.ensemble, request.n_communities, request.seed
        )
        return pieces.tidied(backend, sparse, labels, nodes.components, least)[0] if least > 1 else labels
    labels = consensus.consensus(backend, votes, nodes.components)
    if nodes.closed is not None and request.resolution is None:
        labels = compact(backend.xp.where(nodes.closed, nodes.components + np.int32(nodes.n), labels), backend.xp)
    return pieces.tidied(backend, sparse, labels, nodes.components, least)[0]


def _first_step(ensemble: Ensemble) -> int:
    """Of the finer levels. The resolutions above FINEST are there only in case the answer lies among them."""
    return min(int((ensemble.resolutions > tuning.FINEST).sum()), len(ensemble.resolutions) - 1)


def _leaves(backend: Backend, sparse: SparseGraph, votes: Votes, labels: Array, wanted: int, most: int | None) -> Array:
    """The finest groups within the communities. They are made finer still, until there are twice as many as
    `wanted`, and none has over the `most` nodes."""
    xp, judged, ensemble = backend.xp, sparse.judged, votes.ensemble
    inner = judged._replace(graph=judged.graph._replace(data=judged.graph.data * backend.same(judged.graph, labels)))
    row = _first_step(ensemble) * ensemble.repeats
    resolution, finest = ensemble.resolutions[_first_step(ensemble)], ensemble.partitions.labels[row]
    parts = intersected(labels, finest, xp)
    leaves, size = multilevel.moved(backend, inner, parts, count(parts), resolution, 1)
    for doubling in range(1, multilevel.DOUBLINGS):
        large = sparse.nodes.sizes(backend, leaves, size) > (most or 2**62)
        if (size >= 2 * wanted and not bool(large.any())) or size == len(labels):
            break
        (finer,) = multilevel.descend(backend, inner, [resolution * 2**doubling], refine=False)
        leaves = finer if size < 2 * wanted else intersected(leaves, finer * large[leaves], xp)
        size = count(leaves)
    return leaves


def _in_order(*keys: Any) -> Any:
    """New gapless names for groups, which rise with the first of the `keys`, and then with the next."""
    return inverse_permutation(np, np.lexsort(keys[::-1]))


def grow(backend: Backend, sparse: SparseGraph, votes: Votes, request: Request) -> Tree:
    xp, host, nodes, ensemble = backend.xp, _backend.host(), sparse.nodes, votes.ensemble
    free = not request.is_whole(nodes.is_network)
    least = request.min_size or 1 + free
    labels = voted = _voted(backend, sparse, votes, request, least)
    polarization = np.empty(0)
    if free and len(sparse.graph.data):
        side = request.min_size or tuning.GROUP
        found = splits.split(backend, *sparse[1:3], voted, count(voted), nodes.multiplicity, side, request.seed)
        polarization = found.curve
        if len(found.origins) > count(voted):
            labels = pieces.tidied(backend, sparse, found.labels, voted, least)[0]

    leaves = _leaves(
        backend, sparse, votes, labels, 0 if nodes.is_network else request.n_communities or 0, request.max_size
    )
    leaves, links = pieces.tidied(backend, sparse, leaves, labels, 1)
    links = links or pieces.between(backend, sparse.judged.graph, leaves)
    homes, tops = (backend.download(parents(leaves, own, xp, links.n)) for own in (nodes.components, labels))
    if not free and request.n_communities:  # a community may hold several components
        homes = parents(tops, homes)[tops]
    names = _in_order(homes, tops)
    leaves, links = (
        backend.renamed(backend.upload(names), leaves),
        host.renumbered(links, np.argsort(names).astype(np.int32), names),
    )
    homes, tops = parents(names, homes), parents(names, tops)
    tops = compact(intersected(homes, tops))
    groups = Groups(backend, nodes, ensemble, links, leaves)

    def chain(names: Any, tops: Any, first: int) -> list[Level]:
        levels = groups.chain(names, tops, first)[::-1]
        if not nodes.is_network:
            return levels
        return [level._replace(names=pieces.connected(host, links, level.names)) for level in levels[:-1]] + levels[-1:]

    # A majority puts together what the step does by which half of the votes are cast.
    steps = (ensemble.by_step(votes.shares.T).sum(axis=2).cumsum(axis=1) >= 1 / 2).argmax(axis=1)
    *coarser, communities = chain(tops, compact(homes), int(steps.min()))
    resolution = (
        request.resolution or ensemble.resolutions[steps[np.bincount(groups.components, groups.sizes).argmax()]]
    )
    communities = communities._replace(resolution=resolution)
    coarser = [level._replace(resolution=min(level.resolution, resolution)) for level in coarser]
    finer = chain(np.arange(links.n, dtype=np.int32), tops, _first_step(ensemble))
    return Tree(leaves, groups, [Level(compact(homes), 0.0), *coarser], communities, finer, polarization)
