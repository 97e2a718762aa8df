"""method="robust": the stages in order.

1. Embed the nodes, and list each one's candidate neighbours.
2. Regress each node on its candidates, over a grid of penalties. The coefficients are the sparse graph.
3. Partition that graph at every resolution, several times over, and let the partitions vote.
4. Keep the splits of their consensus that have evidence.
5. Split the communities whose Fiedler vector is polarised at some penalty.
6. Mark the outliers, and split again where they bridged a gap.
7. Grow the finer levels within the communities.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from ... import _tuning as tuning
from ..._arrays.base import Array, Backend, Graph
from ..._backend.progress import Clock
from ..._backend.workers import Workers
from ..._errors import warn
from ..._input.problem import Problem
from ..._lasso import sparsify
from ..._partition import membership
from ..._partition.election import Election
from ..._partition.modularity import strength
from ..._partition.tree import Tree
from ..._similarity import copies, near_copies, network, ranks
from ..._similarity.nodes import Nodes, Piled
from ..._spectral import gaps
from ..outcome import Outcome, Request
from . import candidates


def embed(workers: Workers, problem: Problem, request: Request) -> Nodes:
    if problem.network is not None:
        return network.nodes(workers.backend, problem.network, request.seed)
    fewest = max(tuning.SMALL, 2 * (request.n_communities or 0))  # nodes that merging must leave more than
    if problem.rows is not None:
        return copies.nodes(workers, problem.matrix, problem.rows, fewest, request.seed)
    settings = request.metric, request.standardize, request.seed
    return near_copies.nodes(workers, problem.matrix, problem.fingerprints, fewest, *settings)


def _tree(backend: Backend, nodes: Nodes, sparse: Graph, by_rank: ranks.Ranks, request: Request, flat: bool) -> Tree:
    """A component that looks like noise gets a second election, from the resolution of single neighbourhoods on.

    If its communities are too many for the first resolution to keep apart, chance decides which of them join, and no
    split has evidence. Other inputs are spared the finer resolutions, which cost the most.
    """
    elect = partial(Election, backend, nodes, sparse, by_rank, request.resolution, request.seed)
    tree = Tree(backend, nodes, elect(), flat)
    largest = int(tree.unsplit.argmax())
    finest = min(tree.unsplit[largest], tuning.SAMPLE) * sparse.n / max(len(sparse.data), 1)
    if flat or request.resolution is not None or finest < tuning.FINEST * tuning.STEP:
        return tree
    kept = strength(backend, tree.election.common.graph, tree.election.ensemble.partitions.labels[0])
    if float(kept[nodes.components == largest].mean()) < 3 / 4:  # unions of communities would keep nearly all weight
        return tree
    del tree
    return Tree(backend, nodes, elect(finest), flat)


class _Look(NamedTuple):
    """Stages 1 to 4 for one embedding."""

    nodes: Nodes
    sparse: Graph
    masks: Array
    tree: Tree


def _look(workers: Workers, clock: Clock, request: Request, embedding: Callable[[], Nodes]) -> _Look:
    backend, rhos = workers.backend, sparsify.penalties(request.rho)
    with clock.stage("covariance"):
        nodes = embedding()
        by_rank = ranks.of_components(backend, nodes.Z, nodes.components)

    with clock.stage("lasso"):
        sparse, masks = sparsify.regressed(workers, nodes, rhos, request.solver)
        nodes.drop_candidates()
        sparse, masks = nodes.undirected(backend, sparse, masks)
        if request.rho is not None and not len(sparse.data):
            warn(
                f"rho={rhos[0]:g} leaves no edge, so nothing is split. Pass a smaller one: it is a similarity, below 1."
            )
        flat = not len(sparse.data) or nodes.are_alike()

    with clock.stage("candidates"):
        tree = _tree(backend, nodes, nodes.shared_out(workers, sparse), by_rank, request, flat)
    return _Look(nodes, sparse, masks, tree)


def _by_piles(look: Callable[[Callable[[], Nodes]], _Look], first: _Look, piled: Piled, request: Request) -> _Look:
    """Every repeat joins a small pile to its nearest, so chance unions of piles look stable.

    Communities of several piles therefore count only if they show when each pile is one node. Otherwise the piles are
    the communities. The merged nodes lose the level of the piles, and a few can be split by chance. So they replace the
    first look only if they are many, and it has far more communities.
    """
    found = len(first.tree.outlying)
    wanted = request.n_communities or found
    if wanted < piled.piles and (merged := look(piled.merged)).tree.is_split:
        coarser = 2 * len(merged.tree.outlying) < found and 2 * wanted <= piled.piles
        return merged if coarser and piled.piles > tuning.SMALL else first
    too_small = (request.min_size or 1) * piled.piles > int(first.nodes.copies.sum())
    too_many = 2 * (request.n_communities or piled.piles) <= piled.piles  # no edge would say which piles to join
    return first if found >= piled.piles or too_small or too_many else look(piled.apart)


def _closest_look(workers: Workers, clock: Clock, problem: Problem, request: Request) -> _Look:
    """What looks like noise, or mostly like chance, is looked at again, if another embedding shows weaker groups."""
    look = partial(_look, workers, clock, request)
    first = look(partial(embed, workers, problem, request))
    nodes = first.nodes
    if nodes.piled is not None and request.resolution is None:
        return _by_piles(look, first, nodes.piled, request)
    closer = None if first.tree.flat or request.resolution is not None else nodes.closer(workers.backend, request.seed)
    if closer is None or (first.tree.is_split and first.tree.agreement() > nodes.unsure):
        return first
    second = look(closer)
    firmer = not first.tree.is_split or second.tree.agreement() > first.tree.agreement()
    return second if second.tree.is_split and firmer else first


def run(workers: Workers, clock: Clock, problem: Problem, request: Request) -> Outcome:
    backend, seed, free = workers.backend, request.seed, request.resolution is None
    nodes, sparse, masks, tree = _closest_look(workers, clock, problem, request)
    election, flat, rhos = tree.election, tree.flat, sparsify.penalties(request.rho)

    def split(labels: Array, groups: int, vectors: Array | None) -> gaps.Split:
        sides = gaps.Sides(request.min_size, nodes.has_distances)
        return gaps.split(backend, sparse, masks, labels, groups, nodes.copies, sides, seed, vectors)

    curve, vectors, splitting = np.empty((0, 2)), None, free and not flat
    with clock.stage("penalty"):
        if splitting and nodes.has_distances:  # in a network, this would cut off whatever hangs on such a node
            tree.divide(*membership.by_majority(backend, election.common, tree.labels, len(tree.outlying)))
        if splitting:
            labels, origins, polarised, vectors = split(tree.labels, len(tree.outlying), None)
            tree.divide(labels, origins)
            curve = np.c_[rhos, polarised] if request.rho is None else curve

    with clock.stage("outliers"):
        min_size = request.min_size or 1 + splitting
        members = membership.marked(backend, nodes, sparse, election.common.graph, tree.labels, min_size)
        if splitting and members.outlying.any():  # they may have bridged a gap
            labels, origins = split(members.labels, len(members.origins), vectors)[:2]
            members = membership.Membership(labels, *(values[origins] for values in members[1:]))
        masks = vectors = None  # frees them
        tree.divide(*(members if request.outliers else membership.placed(backend, nodes, members)))

    with clock.stage("candidates"):
        levels = tree.levels(min_size, request.n_communities, request.min_size or 1)

    with clock.stage("result"):
        return candidates.outcome(backend, nodes, election, levels, sparse, rhos[0], curve, seed)
