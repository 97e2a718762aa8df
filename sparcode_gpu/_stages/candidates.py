"""The robust method's candidate partitions.

Two families fail in different ways. Cuts of a dendrogram reach any K and follow tight local structure; spectral
partitions see a weak, broad signal that greedy merges miss. All are scored roughly, and the best are refined by
modularity moves and scored again.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from .._backend.base import Array, Backend, Graph
from . import dendrogram, graphs, modularity, randomness, selection, spectral
from .covariance import Similarity
from .labels import compact
from .modularity import Network

_SPECTRAL_K = 20  # beyond this, the signal that spectral partitions are there for is too weak for them as well
_EVERY_K = 32  # cuts are tried at every K up to here, then in steps of _K_STEP, then finely around the best
_K_STEP = 1.2
_GROUP_NODES, _MAX_RESOLUTION = 30, 8  # the dendrogram's leaves: small enough to be pure, large enough to be few
_LEAF_ROUNDS, _MOVE_ROUNDS = 20, 8
_REFINED_EDGES = 40_000_000  # candidates x edges that are refined
_FEWEST_REFINED, _MOST_REFINED = 4, 32


class Candidates(NamedTuple):
    labels: Array  # (candidates, n), best first, one for each K
    scores: selection.Scores


def _leaves(backend: Backend, net: Network, least: int, key: int) -> tuple[Array, int]:
    """Small pure groups of the connected nodes; single nodes if there would be fewer than `least`."""
    xp, n = backend.xp, net.graph.n
    singles = xp.where(net.degree > 0, xp.arange(n, dtype=np.int32), np.int32(-1))[None]
    resolution = np.clip(n / _GROUP_NODES, 2, _MAX_RESOLUTION)
    leaves = compact(xp, modularity.move(backend, net, singles, n, [resolution], _LEAF_ROUNDS, key), n)[0]
    if int(leaves.max()) + 1 < least:
        leaves = compact(xp, singles, n)[0]
    return leaves, int(leaves.max()) + 1


def _quotient(backend: Backend, graph: Graph, leaves: Array, count: int) -> Graph:
    """The weights between groups, in float64, which holds their sums exactly."""
    return graphs.renamed(backend, graph._replace(data=graph.data.astype(np.float64)), leaves, count)


def attach(backend: Backend, similarity: Similarity, members: Array, labels: Array, groups: int, nodes: Array) -> Array:
    """For each of `nodes`, the label of the `members` that are most similar to it on average."""
    xp = backend.xp
    totals, sizes = similarity.group_totals(backend, labels, members, groups)
    totals /= xp.maximum(sizes, 1)[:, None]
    empty, step = 9 * (sizes == 0).astype(np.float32)[:, None], max(256, backend.block_bytes // (4 * groups))

    def part(first: int) -> Array:
        return (similarity.toward(xp, totals, nodes[first : first + step]) - empty).argmax(axis=0).astype(np.int32)

    return xp.concatenate(backend.each(part, range(0, len(nodes), step)))


class _Pool:
    """Unrefined candidates, named ("cut", K) or ("spectral", K)."""

    def __init__(self, backend: Backend, similarity: Similarity, net: Network, wanted: int | None, seed: int) -> None:
        xp, self.backend, self.similarity = backend.xp, backend, similarity
        self.nodes = xp.flatnonzero(net.degree > 0)
        self.panel = selection.jury(backend, similarity, self.nodes, seed)
        self.leaves, self.count = _leaves(backend, net, wanted or 0, randomness.key(seed, 0))
        between = graphs.to_scipy(backend, _quotient(backend, net.graph, self.leaves, self.count))
        self.merges = dendrogram.agglomerate(between)
        most = min(_SPECTRAL_K, len(self.panel.judges) // 2)
        counts = [k for k in range(2, most + 1) if wanted in (None, k)]
        self.spectral: dict[int, Array] = {}
        if counts:
            vectors = spectral.basis(backend, self.panel.evidence, max(counts), seed)
            self.spectral.update(zip(counts, spectral.partitions(backend, vectors, counts), strict=True))

    def labels(self, name: tuple[str, int], nodes: Array) -> Array:
        backend, (family, k) = self.backend, name
        if family == "cut":
            return backend.upload(dendrogram.cut(self.merges, self.count, k))[self.leaves[nodes]]
        if len(nodes) == len(self.panel.judges):
            return self.spectral[k]
        return attach(backend, self.similarity, self.panel.members[self.panel.judges], self.spectral[k], k, nodes)

    def scores(self, names: list[tuple[str, int]]) -> dict[tuple[str, int], float]:
        if not names:
            return {}
        labels = self.backend.xp.stack([self.labels(name, self.panel.members) for name in names])
        scores = selection.judge(self.backend, self.similarity, self.panel, labels, [k for _, k in names])
        return dict(zip(names, scores.score.tolist(), strict=True))

    def shortlist(self, size: int) -> list[tuple[str, int]]:
        steps = np.geomspace(_EVERY_K, self.count, 2 + int(np.log(max(self.count / _EVERY_K, 1)) / np.log(_K_STEP)))
        counts = sorted({*range(2, _EVERY_K), *np.rint(steps).astype(int).tolist()})
        names = [("cut", k) for k in counts if k <= self.count] + [("spectral", k) for k in self.spectral]
        known = self.scores(names)
        for _ in range(self.count.bit_length() if known else 0):
            best = max(known, key=known.__getitem__)[1]
            tried = [k for family, k in known if family == "cut"]
            low, high = (
                max([k for k in tried if k < best], default=best),
                min([k for k in tried if k > best], default=best),
            )
            between = sorted({*np.rint(np.linspace(low, high, 9)).astype(int).tolist()} - {*tried})
            between = [k for k in between if k <= self.count]
            if not between:
                break
            known.update(self.scores([("cut", k) for k in between]))
        return sorted(known, key=lambda name: -known[name])[:size]


def _refine(backend: Backend, net: Network, labels: Array, groups: int, key: int) -> Array:
    resolution = modularity.planted_resolution(modularity.measure(backend, net, labels, groups))
    return modularity.move(backend, net, labels, groups, resolution, _MOVE_ROUNDS, key)


def _regroup(backend: Backend, net: Network, labels: Array, groups: int, key: int) -> Array:
    """Move small tight groups whole, which no move of a single node can, in one partition (1, n)."""
    xp, graph, rows = backend.xp, net.graph, backend.rows(net.graph)
    within = net._replace(graph=graphs.filtered(backend, graph, labels[0][rows] == labels[0][graph.indices]))
    leaves, count = _leaves(backend, within, 0, key)
    coarse = modularity.network(backend, _quotient(backend, graph, leaves, count))
    start = xp.zeros((1, count + 1), np.int32)  # the last slot serves the isolated nodes
    start[0, leaves] = labels[0]
    start = start[:, :count].copy()
    resolution = modularity.planted_resolution(modularity.measure(backend, coarse, start, groups))
    coarse = coarse._replace(
        graph=graphs.filtered(backend, coarse.graph, backend.rows(coarse.graph) != coarse.graph.indices)
    )
    moved = modularity.move(backend, coarse, start, groups, resolution, _MOVE_ROUNDS, key)
    if bool((moved == start).all()):
        return labels
    return _refine(backend, net, xp.where(leaves >= 0, moved[0][leaves], labels[0])[None], groups, key)


def propose(
    backend: Backend, similarity: Similarity, net: Network, original: Network | None, wanted: int | None, seed: int
) -> Candidates | None:
    """Partitions of all nodes, or None if the sparse graph `net` allows none. `original` is the input network."""
    xp, n = backend.xp, net.graph.n
    pool = _Pool(backend, similarity, net, wanted, seed)
    if wanted is None:
        size = int(np.clip(_REFINED_EDGES // len(net.graph.data), _FEWEST_REFINED, _MOST_REFINED))
        names = pool.shortlist(size)
    else:
        names = [("cut", wanted)] * (wanted <= pool.count) + [("spectral", k) for k in pool.spectral]
    if not names:
        return None
    groups = max(k for _, k in names)
    rough = xp.full((len(names), n), -1, np.int32)
    for c, name in enumerate(names):
        rough[c, pool.nodes] = pool.labels(name, pool.nodes)
    labels = _refine(backend, net, rough, groups, randomness.key(seed, 1))
    if wanted is not None:  # moves can empty a community
        labels, names = xp.concatenate([labels, rough]), names * 2
    loose = xp.flatnonzero(net.degree == 0)
    for c in range(len(labels) if len(loose) else 0):
        members = pool.panel.members
        labels[c, loose] = attach(backend, similarity, members, labels[c][members], names[c][1], loose)
    if original is not None:
        moved = len(rough)
        labels[:moved] = _refine(backend, original, labels[:moved], groups, randomness.key(seed, 2))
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
    better = _regroup(backend, net if original is None else original, labels[:1], groups, randomness.key(seed, 3))
    if int(compact(xp, better, groups).max()) + 1 == counts[chosen[0]]:
        labels[:1] = better
    return Candidates(labels, picked)
