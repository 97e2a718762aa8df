"""Rough partitions for every K, and a shortlist of them.

Two families fail in different ways. Cuts of a dendrogram reach any K and follow tight local structure; spectral
partitions see a weak, broad signal that greedy merges miss.
"""

from __future__ import annotations

import numpy as np

from .._backend import graphs, randomness
from .._backend.base import Array, Backend
from .._similarity.covariance import Similarity
from . import dendrogram, selection, spectral
from .modularity import Network
from .refinement import quotient, small_groups

_SPECTRAL_K = 20  # beyond this, the signal that spectral partitions are there for is too weak for them as well
_EVERY_K, _K_STEP = 32, 1.2  # cuts are tried at every K up to the first, then in steps, then finely around the best


class Pool:
    """Unrefined candidates, named ("cut", K) or ("spectral", K)."""

    def __init__(
        self,
        backend: Backend,
        similarity: Similarity,
        net: Network,
        original: Network | None,
        wanted: int | None,
        seed: int,
    ) -> None:
        xp, self.backend, self.similarity = backend.xp, backend, similarity
        self.nodes = xp.flatnonzero(net.degree > 0)
        self.panel = selection.jury(backend, similarity, self.nodes, original, seed)
        self.leaves, self.count = small_groups(backend, net, wanted or 0, randomness.key(seed, 0))
        between = graphs.to_scipy(backend, quotient(backend, net.graph, self.leaves, self.count))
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
        return self.similarity.nearest_group(backend, self.panel.members[self.panel.judges], self.spectral[k], k, nodes)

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
            low = max([k for k in tried if k < best], default=best)
            high = min([k for k in tried if k > best], default=best)
            between = sorted({*np.rint(np.linspace(low, high, 9)).astype(int).tolist()} - {*tried})
            between = [k for k in between if k <= self.count]
            if not between:
                break
            known.update(self.scores([("cut", k) for k in between]))
        return sorted(known, key=lambda name: -known[name])[:size]
