"""The hierarchy around the answer: its communities, the coarser levels above them, and the finer ones within."""

from __future__ import annotations

from functools import partial
from typing import Any, NamedTuple

import numpy as np

from .. import _backend
from .. import _tuning as tuning
from .._arrays.base import Array, Backend
from .._arrays.labels import compact, count, counted, intersected, parents, sizes_of
from .._similarity.nodes import Nodes
from . import levels, membership, merging, multilevel, remainders
from .election import Election
from .hierarchy import Groups, Level
from .upper import Upper, above

_DOUBLINGS = 40  # of the finest resolution, after which every node is alone


class Levels(NamedTuple):
    """Levels name the leaves, with -1 for those made of outliers."""

    leaves: Array
    groups: Groups  # of the leaves, without the outliers
    answer: Level
    stability: float | None  # of the answer, unless its number of communities was given
    supported: list[Level]
    refused: list[Level]  # finer ones without evidence
    upper: Upper


class Tree:
    """It starts as the finest level above the consensus whose splits have evidence. `flat` input is not split."""

    def __init__(self, backend: Backend, nodes: Nodes, election: Election, flat: bool) -> None:
        self.backend, self.nodes, self.election, self.flat = backend, nodes, election, flat
        labels, _, groups = self._grouped(election.consensus(), nodes.components)
        roots = groups.components
        own = np.arange(len(roots), dtype=np.int32)
        chain = [] if flat else groups.chain(roots, int(election.medians.min()))
        found = [Level(roots, 0.0), *groups.supported(chain, roots, 1, mixed=True)]
        if election.resolution is not None and not flat:
            found.append(Level(own, election.resolution))

        names = found[-1].names
        self.labels = backend.upload(names)[labels]
        self.coarser = [level._replace(names=parents(names, level.names)) for level in found]
        self.outlying = np.zeros(count(names), bool)
        # How far each community is as the votes had it: 0 if they put at most half of its pairs together.
        self.voted = np.maximum(2 * np.bincount(names, groups.sizes**2) / np.bincount(names, groups.sizes) ** 2 - 1, 0)
        # The size of each component that is one community, and 0 for the others.
        self.unsplit = np.bincount(roots, groups.sizes) * (np.bincount(parents(names, roots)) == 1)
        self.is_split = not self.unsplit[np.bincount(roots, groups.sizes).argmax()]  # of the largest
        # The adjusted Rand index that another seed is expected to reach with these communities.
        self.agreement = partial(
            levels.expected_agreement, groups, names, election.votes, parents(names, roots), self.voted
        )
        self.refused_stability = np.nan
        if count(names) == 1:
            self.refused_stability = levels.expected_agreement(groups, own, election.votes, roots, np.ones(len(own)))

    def _grouped(self, labels: Array, wholes: Array) -> tuple[Array, Any, Groups]:
        """`membership.connected` of gapless `labels`, with their groups."""
        backend, nodes, election = self.backend, self.nodes, self.election
        labels, homes, between = membership.connected(backend, nodes, election.common.graph, labels, wholes)
        return labels, homes, Groups(backend, nodes, election.ensemble, between, labels)

    def divide(self, labels: Array, origins: Any, outlying: Any = None) -> None:
        """Take new gapless `labels`, each of which comes from the community that `origins` gives."""
        self.labels, self.voted = labels, self.voted[origins]
        self.coarser = [level._replace(names=compact(level.names[origins])) for level in self.coarser]
        self.outlying = self.outlying[origins] if outlying is None else outlying

    def _leaves(self, wanted: int) -> Array:
        """The finest groups within the communities. They are made finer still, until `wanted` of them are members."""
        backend, xp, common = self.backend, self.backend.xp, self.election.common
        if self.nodes.n < tuning.FINEST * tuning.FEW:  # its finest groups are pairs, some by chance
            return xp.arange(self.nodes.n, dtype=np.int32)
        inner = common._replace(
            graph=common.graph._replace(data=common.graph.data * backend.same(common.graph, self.labels))
        )
        resolution, members = self.election.ensemble.resolutions[0], backend.upload(~self.outlying)
        finest = self.election.ensemble.partitions.labels[0]
        parts = intersected(self.labels, finest, xp)
        # The crumbs that a community cuts from groups which lie mostly elsewhere start as one leaf.
        size, wholes = count(parts), sizes_of(backend, finest, int(self.election.ensemble.partitions.offsets[1]))
        crumbs = 2 * sizes_of(backend, parts, size) <= wholes[parents(parts, finest, xp, size)]
        leaves = xp.where(crumbs[parts], self.labels + np.int32(size), parts)
        leaves = multilevel.moved(backend, inner, *counted(leaves, size + len(self.outlying), xp), resolution, 1)[0]
        for _ in range(_DOUBLINGS if wanted > 1 else 0):
            if int(members[parents(leaves, self.labels, xp)].sum()) >= wanted:
                break
            resolution *= 2
            (leaves,) = multilevel.descend(backend, inner, [resolution], refine=False)
        return leaves

    def levels(self, min_size: int, wanted: int | None, least: int) -> Levels:
        """No level has a community under `min_size`. The answer has `wanted` communities, none under `least`."""
        host = _backend.host()
        leaves, tops, groups = self._grouped(self._leaves(wanted or 0), self.labels)
        components, outlying = groups.components, self.outlying[tops]

        def connected(level: Level) -> Level:
            return level._replace(names=self.nodes.pieces(host, groups.graph, level.names))

        def public(level: Level) -> Level:
            return level._replace(names=compact(np.where(outlying, -1, level.names)))

        chain = [*map(connected, groups.chain(tops))]
        coarser = [connected(level._replace(names=level.names[tops])) for level in self.coarser]
        finer, voted = groups.supported([] if self.flat else chain, tops, min_size), self.voted[tops]
        answer = Level(tops, self.coarser[-1].resolution)
        if self.nodes.has_distances and self.election.resolution is None:
            names = remainders.split(self.backend, groups, leaves, tops, finer)
            if count(names) > count(tops):
                voted = voted * (np.bincount(parents(names, tops)) == 1)[tops]
                finer = [level._replace(names=intersected(names, level.names)) for level in finer]
                coarser, answer = [*coarser, answer], answer._replace(names=names)
        supported = [*coarser, answer, *finer]
        refused, finest = [], supported[-1].names
        for level in chain[::2][::-1]:
            names = merging.absorbed(groups.graph, intersected(finest, level.names), groups.copies, least, finest)
            refused.append(public(level._replace(names=names)))
            finest = names
        supported, answer = [*map(public, supported)], public(answer)
        groups.drop(outlying)
        upper = above(self.backend, groups, leaves, supported[: len(coarser) + 1], wanted)
        supported[: len(coarser) + 1] = upper.linked

        if wanted not in (None, count(answer.names)):
            nested = sorted(upper.apart + supported + refused, key=lambda level: count(level.names))
            return Levels(leaves, groups, levels.with_count(groups, nested, wanted), None, supported, refused, upper)
        stability = self.refused_stability
        if count(answer.names) > 1 or (count(answer.names) and np.isnan(stability)):
            members = answer.names >= 0
            homes, voted = (parents(answer.names[members], own[members]) for own in (components, voted))
            stability = levels.expected_agreement(groups, answer.names, self.election.votes, homes, voted)
        return Levels(leaves, groups, answer, stability, supported, refused, upper)
