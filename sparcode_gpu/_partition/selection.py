"""The score by which the robust method chooses K:  gain x silhouette.

The gain is modularity put in nats. With `inside` and `expected` its two terms on the evidence graph,

    gain = KL(inside || expected) - H / _EDGES_PER_NODE

is the log-likelihood that an edge gains from the partition, less the cost of naming each node's community (the
entropy H) shared among its edges. Unlike plain modularity it rewards keeping small communities apart. It would still
cut up one loose cloud, which the silhouette does not; the silhouette alone runs away to tiny groups, which the gain
does not. A network adds the same gain on its own edges.
"""

from __future__ import annotations

from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from .._backend import graphs, randomness
from .._backend.base import Array, Backend
from .._similarity.covariance import CLIPPED, Similarity
from . import modularity

_JUDGES = 2048  # nodes on which candidates are scored, so that scoring costs the same at any n
_MEMBERS = 32768  # nodes that stand for their communities in the silhouette
_EDGES_PER_NODE = 30  # about the independent evidence that a node has; results hardly change from 20 to 50


class Scores(NamedTuple):
    """Host arrays, one entry a candidate."""

    score: Any
    modularity: Any
    silhouette: Any


class Jury(NamedTuple):
    members: Array  # nodes
    judges: Array  # places among the members
    ceiling: Array  # each judge's correlation with a near neighbour
    evidence: Array  # dense, among the judges
    net: modularity.Network  # the same
    original: modularity.Network | None  # the input network, among the members
    edges_per_node: float  # in the whole input network


def jury(
    backend: Backend, similarity: Similarity, nodes: Array, original: modularity.Network | None, seed: int
) -> Jury:
    """The evidence graph weighs positive correlations by 1 / (rank + sqrt(n)), so that all scales have a say."""
    xp = backend.xp
    members = nodes[randomness.sample(xp, len(nodes), _MEMBERS, seed, 4)]
    judges = randomness.sample(xp, len(members), _JUDGES, seed, 5)
    S, m = similarity.among(xp, members[judges]), len(judges)
    at = xp.arange(m)
    S[at, at] = -2
    weights = xp.empty((m, m), np.float32)
    ranking, root = xp.argsort(-S, axis=1), len(nodes) ** 0.5
    weights[at[:, None], ranking] = (1 / ((at + 1) * (len(nodes) / m) + root)).astype(np.float32)
    ceiling = S[at, ranking[:, int(CLIPPED * root * m / len(nodes))]]
    evidence = xp.maximum(S, 0) * (weights + weights.T)
    density = 0.0 if original is None else len(original.graph.data) / (2 * original.graph.n)
    if original is not None and len(members) < original.graph.n:
        original = modularity.network(backend, graphs.induced(backend, original.graph, members))
    net = modularity.network(backend, graphs.from_dense(backend, evidence))
    return Jury(members, judges, ceiling, evidence, net, original, density)


def _silhouettes(backend: Backend, similarity: Similarity, panel: Jury, labels: Array, groups: int) -> Array:
    """The judges' mean silhouettes. Distance counts from a node's ceiling, since noise puts 1 out of reach."""
    xp, nodes, own = backend.xp, panel.members[panel.judges], backend.xp.take(labels, panel.judges, axis=1)
    totals, sizes = similarity.group_totals(backend, labels, panel.members, groups)
    sums = similarity.toward(xp, totals, nodes).reshape(len(labels), groups, len(nodes))
    sizes, batch, at = sizes.reshape(len(labels), groups), xp.arange(len(labels))[:, None], xp.arange(len(nodes))
    near = (sums[batch, own, at] - similarity.itself(nodes)) / xp.maximum(sizes[batch, own] - 1, 1)
    sums /= xp.maximum(sizes, 1)[:, :, None]
    sums -= 2 * (sizes == 0).astype(np.float32)[:, :, None]
    sums[batch, own, at] = -1
    far = sums.max(axis=1)
    span = xp.maximum(panel.ceiling, xp.maximum(near, far)) - xp.minimum(near, far)
    return ((near - far) / xp.maximum(span, 1e-4) * (sizes[batch, own] > 1)).mean(axis=1)


def _batches(groups: list[int], room: int) -> list[slice]:
    """Runs of candidates that, padded to the most groups among them, have at most `room` groups in all."""
    starts = [0]
    for c in range(1, len(groups)):
        if (c + 1 - starts[-1]) * max(groups[starts[-1] : c + 1]) > room:
            starts.append(c)
    return [slice(*span) for span in pairwise([*starts, len(groups)])]


def judge(backend: Backend, similarity: Similarity, panel: Jury, labels: Array, groups: list[int]) -> Scores:
    """Score the (candidates, members) `labels`, which lie below `groups`."""
    xp = backend.xp
    fit = modularity.measure(backend, panel.net, xp.take(labels, panel.judges, axis=1), max(groups))
    room = backend.block_bytes // (8 * max(len(panel.judges), similarity.values.shape[1]))
    parts = backend.each(
        lambda part: _silhouettes(backend, similarity, panel, labels[part], max(groups[part])), _batches(groups, room)
    )
    silhouette = backend.download(xp.concatenate(parts)).astype(float)
    cost = np.maximum(fit.entropy, 1e-9) / _EDGES_PER_NODE
    gain = fit.divergence - cost
    if panel.original is not None:  # S is smoothed over several hops, so only the edges show the smallest communities
        edges = modularity.measure(backend, panel.original, labels, max(groups))
        gain += np.maximum(edges.divergence - edges.entropy / panel.edges_per_node, 0)
    # Partitions that do not repay their cost are ranked, just below 0, by the share of it that they do repay.
    return Scores(np.where(gain > 0, gain * np.maximum(silhouette, 0), 1e-3 * gain / cost), fit.modularity, silhouette)
