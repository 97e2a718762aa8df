"""The robust method's candidates: the shortlist of rough partitions, refined by modularity moves and scored again."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from .._backend import randomness
from .._backend.base import Array, Backend
from .._backend.labels import compact
from .._similarity.covariance import Similarity
from . import modularity, selection
from .modularity import Network
from .pool import Pool
from .refinement import refine, regroup

_REFINED_EDGES = 40_000_000  # candidates x edges that are refined: about a second's work
_FEWEST_REFINED, _MOST_REFINED = 4, 32
_REGROUPINGS = 3  # of the winner, each with other groups; a large graph or a network gets one


class Candidates(NamedTuple):
    labels: Array  # (candidates, n), best first, one for each K
    scores: selection.Scores


def propose(
    backend: Backend, similarity: Similarity, net: Network, original: Network | None, wanted: int | None, seed: int
) -> Candidates | None:
    """Partitions of all nodes, or None if the sparse graph `net` allows none. `original` is the input network."""
    xp, n = backend.xp, net.graph.n
    pool = Pool(backend, similarity, net, original, wanted, seed)
    size = int(np.clip(_REFINED_EDGES // len(net.graph.data), _FEWEST_REFINED, _MOST_REFINED))
    if wanted is None:
        names = pool.shortlist(size)
    else:
        names = [("cut", wanted)] * (wanted <= pool.count) + [("spectral", k) for k in pool.spectral]
    if not names:
        return None
    groups = max(k for _, k in names)
    rough = xp.full((len(names), n), -1, np.int32)
    for c, name in enumerate(names):
        rough[c, pool.nodes] = pool.labels(name, pool.nodes)
    labels = refine(backend, net, rough, groups, randomness.key(seed, 1))
    if wanted is not None:  # moves can empty a community
        labels, names = xp.concatenate([labels, rough]), names * 2
    loose = xp.flatnonzero(net.degree == 0)
    for c in range(len(labels) if len(loose) else 0):
        members = pool.panel.members
        labels[c, loose] = similarity.nearest_group(backend, members, labels[c][members], names[c][1], loose)
    if original is not None:
        moved = len(rough)
        labels[:moved] = refine(backend, original, labels[:moved], groups, randomness.key(seed, 2))
    labels = compact(xp, labels, groups)
    counts = (backend.download(labels.max(axis=1)) + 1).tolist()
    scores = selection.judge(backend, similarity, pool.panel, xp.take(labels, pool.panel.members, axis=1), counts)
    # Rivals with the same K are told apart on the sparse graph, which sees finer detail than the evidence graph.
    fit = modularity.measure(backend, net, labels, groups).modularity
    best = {counts[c]: c for c in np.argsort(fit, kind="stable")}
    chosen = sorted((c for k, c in best.items() if wanted in (None, k)), key=lambda c: (-scores.score[c], counts[c]))
    if not chosen:
        return None
    picked = selection.Scores(*(column[chosen] for column in scores))
    labels = labels[backend.upload(np.array(chosen))]
    for stream in range(_REGROUPINGS if size == _MOST_REFINED and original is None else 1):
        better = regroup(
            backend, net if original is None else original, labels[:1], groups, randomness.key(seed, 30 + stream)
        )
        if int(compact(xp, better, groups).max()) + 1 == counts[chosen[0]]:
            labels[:1] = better
    return Candidates(labels, picked)
