"""Groups of nodes, and what the ensemble says of their unions. This is the host's work.

Going up, groups join at the resolution where most repeats put them together. A split of a community into parts, seen as
if the community were the whole input, has

    evidence = t x assortativity - (1 - t) x (parts - 1) / nodes - (2 - t) / sqrt(nodes)

Assortativity is modularity over the most that parts of these sizes could have, so a small part counts as much as a
large one. t is a power of the adjusted Rand index with the repeats, within the community. The second term is there
because noise has pairs and triples that most repeats find, and the third is what a few nodes reach by chance.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from .. import _backend
from .. import _tuning as tuning
from .._arrays.base import Array, Backend, Graph
from .._arrays.labels import count, parents
from .._embedding.records import Nodes
from .._ensemble.descents import Ensemble
from .consensus import joined_by_majority, overlaps


class Level(NamedTuple):
    names: Any  # the community of each group
    resolution: float


def adjusted_rand(both: Any, left: Any, right: Any, pairs: Any) -> Any:
    """From the pairs of nodes that two partitions put together. Two with nothing to differ in score 1."""
    expected = left * right / np.maximum(pairs, 1)
    room = (left + right) / 2 - expected
    return np.where(room > 1e-9, np.minimum(both - expected, room) / np.maximum(room, 1e-9), 1.0)


def _typical(values: Any) -> Any:
    """The mean over the repeats, which are the rows. The eighth that agree most may have shaped the split, and are left
    out. So are as many that agree least."""
    trimmed = max(len(values) // 8, 1)
    return np.sort(values, axis=0)[trimmed:-trimmed].mean(axis=0) if len(values) > 2 else values.min(axis=0)


class Groups:
    """Groups of nodes: their sizes, the weights between them, and how they overlap the ensemble's communities."""

    def __init__(self, backend: Backend, nodes: Nodes, ensemble: Ensemble, graph: Graph, labels: Array) -> None:
        n = graph.n
        self.nodes, self.ensemble, self.powers = nodes, ensemble, tuning.power(nodes.dimensions)
        self.table, self.sizes = overlaps(backend, ensemble.partitions, labels, n)
        self.entries = _backend.host().listed(self.table, ensemble.partitions.offsets)
        self.components = backend.download(parents(labels, nodes.components, backend.xp, n))
        self.domains = (
            self.components
            if nodes.domains is None
            else backend.download(parents(labels, nodes.domains, backend.xp, n))
        )
        self.multiplicity = backend.download(nodes.sizes(backend, labels, n))
        self.graph = graph

    def drop(self, groups: Any) -> None:
        """Leave the groups of a mask out of all counts."""
        if groups.any():
            self.sizes = self.sizes * ~groups
            self.table.data[:] *= ~groups[self.table.indices]
            self.entries = _backend.host().listed(self.table, self.ensemble.partitions.offsets)

    def entries_of(self, first: int, last: int) -> Any:
        """Those of the steps first..last of the ensemble."""
        repeats = self.ensemble.repeats
        return self.entries._replace(bounds=self.entries.bounds[first * repeats : (last + 1) * repeats + 1])

    def _table_of(self, names: Any, step: int) -> Graph:
        """The table of the communities `names` for one step."""
        first, last = self.ensemble.partitions.offsets[:: self.ensemble.repeats][step : step + 2]
        return _backend.host().collapsed(self.table._replace(indptr=self.table.indptr[first : last + 1]), names)

    def pairs(self, names: Any) -> tuple[Any, Any, Any]:
        """For each community of `names`: its pairs of nodes, and (communities, partitions) `pairs_together`."""
        sizes = np.bincount(names, self.sizes)
        within, total = _backend.host().pairs_together(self.entries, names)
        return sizes * (sizes - 1), within.T, total.T

    def chain(self, names: Any, tops: Any, first: int = 0) -> list[Level]:
        """From the partition `names` at step `first`, ever coarser levels within their `tops`. Neither may fall."""
        resolutions = self.ensemble.resolutions
        levels = [Level(names, resolutions[first])]
        for step in range(first + 1, len(resolutions)):
            names = levels[-1].names
            if count(names) == count(tops):
                break
            table = self._table_of(names, step)
            votes = np.full(table.n, 1 / self.ensemble.repeats)
            joined = joined_by_majority(table, votes, np.bincount(names, self.sizes), parents(names, tops))
            if count(joined) < len(joined):
                levels.append(Level(joined[names], resolutions[step]))
        return levels

    def evidence(self, parts: Any, wholes: Any, first: int, last: int) -> Any:
        """For each of the gapless `wholes`, that of its split into `parts`.

        Each repeat counts at the one of the steps first..last that suits the split best: weak groups form late in some.
        """
        homes = parents(wholes, self.components)
        (sizes, pieces, assortativity), indices = _backend.host().splits(
            self.entries_of(first, last), self.ensemble.repeats, self.graph, self.sizes, parts, wholes
        )
        trust, sizes = np.maximum(_typical(indices), 0) ** self.powers[homes], np.maximum(sizes, 1)
        by_chance = (1 - trust) * (pieces - 1) / sizes + self.nodes.chance[homes] * (2 - trust) / np.sqrt(sizes)
        return trust * assortativity - by_chance
