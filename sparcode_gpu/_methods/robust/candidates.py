"""The robust method's outcome: the levels of its hierarchy as candidates, each with its figures, in input order."""

from __future__ import annotations

from typing import Any

import numpy as np

from ..._arrays.base import Backend, Graph
from ..._arrays.labels import compact, count
from ..._partition import levels, silhouette
from ..._partition.election import Election
from ..._partition.hierarchy import Level
from ..._partition.tree import Levels
from ..._similarity.nodes import Nodes
from ..outcome import Outcome


def _distinct(found: Levels) -> tuple[list[Level], int]:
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


def outcome(
    backend: Backend, nodes: Nodes, election: Election, found: Levels, sparse: Graph, rho: float, curve: Any, seed: int
) -> Outcome:
    xp, groups = backend.xp, found.groups
    candidates, supported = _distinct(found)
    agreements, stabilities = levels.agreements(groups, candidates)
    stability = election.ensemble.by_step(agreements).mean(axis=2).max(axis=1)
    if found.stability is not None:
        stability[0] = found.stability
    by_count = {count(level.names): place for place, level in enumerate(candidates)}
    for cut, origin in found.upper.origins.items():  # no repeat need have a cut, which is as stable as what it joins
        for values in stability, stabilities:
            values[by_count[cut]] = np.maximum(values[by_count[cut]], values[by_count[origin]])
    broad = [1] if found.upper.broad is not None and candidates[0] is not found.upper.broad else []
    shown = levels.shown(groups, candidates[:supported], agreements[:supported], election.votes.shares[:, 0], broad)
    score = agreements @ election.votes.shares[:, 0]
    score[0] = score.max()
    ranked = np.argsort(-score.round(9), kind="stable")

    names = np.stack([candidates[place].names for place in ranked])
    answer = backend.renamed(backend.upload(compact(names[0] + 1)), found.leaves)  # the outliers are one community
    confidence = election.electorate.confidence(answer).astype(np.float64)
    if names[0].min() < 0:
        confidence *= answer > 0
    places = nodes.places(backend)
    return Outcome(
        backend=backend,
        groups=xp.concatenate([found.leaves, xp.full(1, names.shape[1], np.int32)])[places],
        names=np.pad(names, ((0, 0), (0, 1)), constant_values=-1),  # the last group is the nodes that took no part
        figures={
            "score": score[ranked],
            "stability": stability[ranked],
            "resolution": [candidates[place].resolution for place in ranked],
            "silhouette": silhouette.means(backend, nodes.Z, found.leaves, names, seed),
        },
        graph=nodes.graph_in_input_order(backend, sparse),
        rho=rho,
        curve=curve,
        levels=tuple(np.argsort(ranked)[shown].tolist()),
        confidence=xp.concatenate([confidence, xp.zeros(1)])[places],
        originals=nodes.originals,
        metric=nodes.metric,
        standardized=nodes.standardized,
        stabilities=np.where(names < 0, np.nan, stabilities[ranked]),
        exemplars=nodes.exemplars(backend, answer),
    )
