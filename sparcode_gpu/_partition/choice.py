"""The choice among an ensemble's partitions.

    merit = modularity x stability**STABILITY_POWER

With a few repeats, merit is too noisy to take its maximum. So every partition votes with merit**SHARPNESS, and a
partition's score is its mean adjusted Rand index with the voters: the answer is the one nearest to all good ones.

Modularity is measured among a sample of the nodes, with weights 1 / rank over all of a node's others in the embedding.
On the sparse graph alone it would prefer stable threads of near-copies. For a network, whose embedding is only a
sketch, that is multiplied by the modularity on its own edges.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from .. import _backend
from .. import _tuning as tuning
from .._backend import randomness
from .._backend.base import Array, Backend, Graph
from . import stability
from .modularity import modularity
from .resolutions import Ensemble

# These leave the labels as they are. The first three shape `Result.levels`.
_LEVELS = 5  # at most
_ALIKE = 0.9  # no two have a greater adjusted Rand index
_STABLE = 0.6  # each has this share of the chosen one's stability
_BAND = 128  # rows that are ranked at a time


class Scores(NamedTuple):
    """Host arrays with one entry for each repeat and resolution, in the order of `Ensemble.slots.ravel()`."""

    score: Any
    stability: Any
    merit: Any
    agreements: Any  # of every two entries


class Sample(NamedTuple):
    """On the host: the nodes on which partitions are compared, and among some of them the graph of ranks."""

    nodes: Any
    ranked: Any  # places in `nodes`
    points: Any  # the embedding of those
    graph: Graph


def rank_graph(Z: Any) -> Graph:
    """The complete graph among the host rows Z, with weights 1 / (rank of j from i) + 1 / (rank of i from j)."""
    n, Z = len(Z), Z - Z.mean(axis=0)
    half, at = (Z * Z).sum(axis=1) / 2, np.arange(n)
    weights = np.empty((n, n), np.float32)
    by_rank = np.r_[0, 1 / at[1:]].astype(np.float32)

    def rank(first: int) -> None:
        rows = at[first : first + _BAND]
        distances = np.maximum(half + half[rows, None] - Z[rows] @ Z.T, np.float32(1e-37))
        distances[rows - first, rows] = 0
        # Positive floats sort as their bits do, and sorting those with the column below them is faster than argsort.
        keys = distances.view(np.int32).astype(np.int64) << 32 | at
        keys.sort(axis=1)
        weights.ravel()[(keys & 0xFFFFFFFF) + rows[:, None] * n] = by_rank

    _backend.host().each(rank, range(0, n, _BAND), 20 * n * n)
    return Graph(
        np.arange(n + 1) * n,
        np.tile(at.astype(np.int32), n),
        _backend.host().rowwise(np.add, weights, weights.T).ravel(),
    )


def sample(backend: Backend, Z: Array, seed: int) -> Sample:
    nodes = randomness.sample(len(Z), tuning.SAMPLE, seed, 4)
    ranked = randomness.sample(len(nodes), tuning.RANKED, seed, 5)
    points = backend.download(Z[backend.upload(nodes[ranked])])
    return Sample(nodes, ranked, points, rank_graph(points))


def measure(among: Sample, labels: Any) -> tuple[Any, Any]:
    """For host `labels` of the sampled nodes: the modularity of each row, and the agreement of every two."""
    return modularity(_backend.host(), among.graph, labels[:, among.ranked]), stability.agreement(labels)


def vote(agreements: Any, merit: Any) -> Any:
    """Each partition's mean agreement with all, weighted by their merit**SHARPNESS."""
    relative = merit / merit.max() if merit.max() > 0 else np.ones(len(merit))
    votes = relative**tuning.SHARPNESS
    return agreements @ votes / votes.sum()


def scores(backend: Backend, among: Sample, ensemble: Ensemble, network: Graph | None) -> Scores:
    sampled = backend.download(backend.xp.take(ensemble.labels, backend.upload(among.nodes), axis=1))
    quality, agreements = measure(among, sampled)
    if network is not None:
        quality = np.maximum(quality, 0) * modularity(backend, network, ensemble.labels)
    stable = stability.across_repeats(agreements, ensemble.slots).ravel()

    # Arbitrary cuts agree the better, the fewer dimensions they have to differ in. In the plane this doubles the power.
    dimensions = max(among.points.shape[1], 2)
    power = tuning.STABILITY_POWER * dimensions / (dimensions - 1)
    slots = ensemble.slots.ravel()
    merit = np.maximum(quality[slots], 0) * np.maximum(stable, 0) ** power
    agreements = agreements[slots][:, slots]
    return Scores(vote(agreements, merit), stable, merit, agreements)


def best_of_each_resolution(found: Scores, resolutions: int) -> Any:
    """Entries of `found`, by falling score. Among equal partitions, the resolution of greatest merit comes first."""
    ranked = np.lexsort((-found.merit, -found.score.round(9)))
    return ranked[np.sort(np.unique(ranked % resolutions, return_index=True)[1])]


def levels(agreements: Any, stable: Any, counts: Any) -> list[int]:
    """Places among the candidates, coarse to fine: the first candidate, and others that are stable and differ."""
    chosen = [0]
    for _ in range(_LEVELS - 1):
        nearest = agreements[chosen].max(axis=0)
        eligible = (nearest < _ALIKE) & (stable >= _STABLE * stable[0]) & (counts > 1)
        if not eligible.any():
            break
        appeal = agreements[0] * stable * (1 - nearest)  # like the answer, stable, and unlike the levels so far
        chosen.append(int(np.where(eligible, appeal, -np.inf).argmax()))
    return sorted(chosen, key=lambda place: counts[place])
