"""The robust method's outcome: the levels of its hierarchy as candidates, each with its figures, in input order."""

from __future__ import annotations

from functools import partial
from typing import Any

import numpy as np

from .._arrays.base import Array, Backend, Partitions
from .._arrays.labels import compact, count
from .._ensemble.votes import Votes
from .._graph.sparse_graph import SparseGraph
from .._hierarchy import consensus
from .._hierarchy.groups import Level
from .._hierarchy.tree import Tree
from .._outcome import Outcome
from .._request import Request
from . import levels, silhouette
from .select import Selection


def _distinct(found: Selection) -> tuple[list[Level], int]:
    """The first level of each number of communities, and how many of them have evidence.

    The answer comes first, and then the broad level, if there is one.
    """
    by_count = {count(found.answer.names): found.answer}
    for level in filter(None, [found.upper.broad, *reversed(found.supported)]):
        by_count.setdefault(count(level.names), level)
    supported = len(by_count)
    for level in found.refused + found.upper.apart:
        by_count.setdefault(count(level.names), level)
    return [*by_count.values()], supported


def _kept(backend: Backend, voters: Partitions, weights: Any, places: Array) -> dict[str, Any]:
    """The votes as a result keeps them: on the host, in input order, with all communities numbered through."""
    with backend.active():
        labels, places = backend.download(voters.labels), backend.download(places)
    labels = np.c_[labels + voters.offsets[:-1, None], np.full(len(labels), len(weights))]
    return {"labels": labels.astype(np.min_scalar_type(len(weights)))[:, places], "weights": np.r_[weights, 0]}


def outcome(
    backend: Backend, sparse: SparseGraph, votes: Votes, tree: Tree, found: Selection, request: Request
) -> Outcome:
    xp, nodes, groups, leaves = backend.xp, sparse.nodes, tree.groups, tree.leaves
    candidates, supported = _distinct(found)
    agreements, stabilities = levels.agreements(groups, candidates)
    stability = votes.ensemble.by_step(agreements).mean(axis=2).max(axis=1)
    if found.stability is not None:
        stability[0] = found.stability
    by_count = {count(level.names): place for place, level in enumerate(candidates)}
    for cut, origin in found.upper.origins.items():  # no repeat need have a cut, which is as stable as what it joins
        for values in stability, stabilities:
            values[by_count[cut]] = np.maximum(values[by_count[cut]], values[by_count[origin]])
    broad = [1] if found.upper.broad is not None and candidates[0] is not found.upper.broad else []
    shown = levels.shown(groups, candidates[:supported], agreements[:supported], votes.shares[:, 0], broad)
    score = agreements @ votes.shares[:, 0]
    ranked = np.r_[0, 1 + np.argsort(-score[1:].round(9), kind="stable")]

    names = np.stack([candidates[place].names for place in ranked])
    answer = backend.renamed(backend.upload(compact(names[0] + 1)), leaves)  # the outliers are one community
    voters, weights = consensus.voters_of(backend, votes)
    confidence = consensus.confidence(backend, voters, weights, answer).astype(np.float64)
    if names[0].min() < 0:
        confidence *= answer > 0
    places = nodes.places(backend)
    return Outcome(
        backend=backend,
        groups=xp.concatenate([leaves, xp.full(1, names.shape[1], np.int32)])[places],
        names=np.pad(names, ((0, 0), (0, 1)), constant_values=-1),  # the last group is the nodes that took no part
        figures={
            "score": score[ranked],
            "stability": stability[ranked],
            "resolution": [candidates[place].resolution for place in ranked],
            "silhouette": silhouette.means(backend, nodes.points, leaves, names, request.seed),
        },
        graph=nodes.in_input_order(backend, sparse.graph),
        rho=sparse.penalties[0],
        curve=np.c_[sparse.penalties, tree.polarization]
        if request.rho is None and len(tree.polarization)
        else np.empty((0, 2)),
        levels=tuple(np.argsort(ranked)[shown].tolist()),
        confidence=xp.concatenate([confidence, xp.zeros(1)])[places],
        originals=nodes.originals,
        stabilities=np.where(names < 0, np.nan, stabilities[ranked]),
        votes=partial(_kept, getattr(backend, "local", backend), voters, weights, places),
        has_structure=found.has_structure,
    )
