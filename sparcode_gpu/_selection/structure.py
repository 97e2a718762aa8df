"""Which of the voted communities stand. The votes always find some partition, in noise too.

An island is a connected piece of the graph. Its communities stand if their evidence is firm, or if deep valleys part
them. Otherwise it is cut into smaller islands at its finest level that is so, and each of those is compared with a
randomised copy. One that is no better is a single community.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from .. import _backend
from .. import _tuning as tuning
from .._arrays import randomness
from .._arrays.base import Backend
from .._arrays.labels import compact, count, intersected, parents
from .._backend.workers import is_sharded
from .._ensemble.votes import Votes
from .._graph.sparse_graph import SparseGraph
from .._hierarchy.tree import Tree
from . import nulls

_TELLING = 1024  # nodes times dimensions, with which the null has its full say
_MANY_DIMENSIONS = 16  # of a network, which then has next to no triangles beyond chance
_SEARCH_ERROR = 0.01  # of modularity, between two searches in a large graph


class _Islands:
    """Gapless `names` for the leaves of a tree. Figures are on the host, for each island."""

    def __init__(self, backend: Backend, sparse: SparseGraph, tree: Tree, names: Any) -> None:
        self.backend, self.sparse, self.tree, self.names = backend, sparse, tree, names
        nodes, homes = sparse.nodes, parents(names, tree.groups.components)
        self.sizes, self.dimensions = np.bincount(names, tree.groups.sizes).astype(int), nodes.dimensions[homes]
        self.firm = tuning.FIRM * nodes.chance[homes] * np.clip(self.sizes * self.dimensions / _TELLING, 1 / 2, 1)
        if nodes.spectral:  # faint modules show only in the eigenvalues, which a cloud would keep
            self.firm = np.minimum(self.firm, tuning.EVIDENCE)

    def depths(self, parts: Any) -> Any:
        """The logarithm of how much sparser the borders between the `parts` are than those are within."""
        backend, nodes = self.backend, self.sparse.nodes
        if nodes.is_network:
            return np.zeros(len(self.sizes))
        labels = backend.upload(parts)[self.tree.leaves]
        return nulls.valley_depths(backend, self.sparse.graph, nodes.radii, labels, parents(parts, self.names))

    def least(self) -> Any:
        """The evidence that is needed beside the null's word. In a few dimensions any shape is unlike a cloud, whether
        it has parts or not. So is any network with triangles unlike a rewired one."""
        if self.sparse.nodes.is_network:
            return np.where(self.dimensions < _MANY_DIMENSIONS, tuning.EVIDENCE, -np.inf)
        return tuning.EVIDENCE * (1 - tuning.STABILITY_POWER / tuning.power(self.dimensions))

    def beat_their_null(self, asked: Any, seed: int) -> Any:
        backend, xp, nodes, better = self.backend, self.backend.xp, self.sparse.nodes, np.zeros_like(asked)
        if not asked.any():
            return better
        labels = backend.upload(self.names)[self.tree.leaves]
        if nodes.is_network:
            edges, own = backend.exported(self.sparse.objective.graph), xp.flatnonzero(backend.upload(asked)[labels])
            edges = backend.filtered(edges, backend.same(edges, labels))
            edges = backend.among(edges, own, xp.ones(len(edges.data), np.uint8))[0]
            gains, sizes = nulls.modularity_gains(
                backend, edges, compact(labels[own], xp), self.sparse.null.of(own), seed
            )
            better[asked] = gains >= np.maximum(tuning.NULL_GAIN / np.sqrt(np.maximum(sizes, 1)), _SEARCH_ERROR)
            return better
        order, starts = backend.argsort(labels), self.sizes.cumsum() - self.sizes
        for island in np.flatnonzero(asked):
            some = order[backend.upload(starts[island] + randomness.sample(self.sizes[island], nulls.ROWS, seed, 19))]
            rows = backend.download(nodes.coordinates[some])
            better[island] = nulls.clustering_score(rows, self.dimensions[island], seed) >= tuning.NULL_SCORE
        return better


def _cut(islands: _Islands, doubtful: Any, bar: float) -> Any:
    """The names of the islands, after the `doubtful` have been cut at their finest level with so much evidence, or
    with deep valleys."""
    names, groups = islands.names, islands.tree.groups
    for level in islands.tree.coarser[:0:-1]:
        if doubtful.any():
            parts = intersected(islands.names, level.names)
            passed = groups.evidence(parts, islands.names, 0, len(groups.ensemble.resolutions)) >= bar
            passed = doubtful & (passed | (islands.depths(parts) > -np.log(tuning.VALLEY)))
            names, doubtful = np.where(passed[islands.names], parts + count(names), names), doubtful & ~passed
    return compact(names)


def judged(backend: Backend, sparse: SparseGraph, votes: Votes, tree: Tree, seed: int) -> tuple[Any, Any]:
    """For each leaf: its community, and whether that is an island whose voted communities were refused."""
    host, groups, voted = _backend.host(), tree.groups, tree.communities.names
    voting = np.flatnonzero(votes.shares.any(axis=1)) // votes.ensemble.repeats

    def doubts(islands: _Islands) -> tuple[Any, Any, Any]:
        evidence = groups.evidence(voted, islands.names, max(voting[0] - 1, 0), voting[-1] + 1)
        doubtful = (np.bincount(parents(voted, islands.names)) > 1) & (evidence < islands.firm)
        depths = islands.depths(voted) if doubtful.any() else evidence
        return doubtful & (depths < -np.log(tuning.VALLEY)), evidence, depths

    islands = _Islands(
        backend, sparse, tree, compact(host.components(host.quotient(groups.graph, voted, count(voted))))[voted]
    )
    doubtful, evidence, depths = doubts(islands)
    if count(names := _cut(islands, doubtful, tuning.FIRM)) > len(doubtful):
        islands = _Islands(backend, sparse, tree, names)
        doubtful, evidence, depths = doubts(islands)
    better = islands.beat_their_null(doubtful, seed)
    if is_sharded(sparse.objective.graph) and sparse.nodes.is_network:  # the null sees only a sample of its edges
        better |= evidence >= tuning.EVIDENCE
    refused = doubtful & ~(better & ((evidence >= islands.least()) | (depths > tuning.DEPTH)))
    names, refused = _cut(islands, refused & better, tuning.EVIDENCE), refused[names]
    return compact(np.where(refused, names + len(names), voted)), refused
