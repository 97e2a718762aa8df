"""Nested levels of communities, each split with its own evidence. This is the host's work, on groups of nodes.

Going up, groups join at the resolution where most repeats put them together. Going down, a community is split into its
parts only if that split, seen as if the community were the whole input, has enough evidence:

    evidence = t x assortativity - (1 - t) x (parts - 1) / nodes - (2 - t) / sqrt(nodes)

Assortativity is modularity over the most that parts of these sizes could have, so a small part counts as much as a
large one. t is a power of the adjusted Rand index with the repeats, within the community. The second term is there
because noise has pairs and triples that most repeats find, and the third is what a few nodes reach by chance. A graph
of nearest neighbours has only as many independent places as neighbourhoods, and a leaky cut of it is charged by those.

A split that fails is tried again with the next finer parts. One that passed is replaced by a finer one that has more
evidence, so that many small communities count together. No evidence counts for slices of one cloud.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from .. import _backend
from .. import _tuning as tuning
from .._arrays.base import Array, Backend, Graph
from .._arrays.labels import compact, count, parents
from .._similarity.nodes import Nodes
from . import merging
from .clouds import Clouds
from .consensus import joined_by_majority, overlaps
from .ensemble import Ensemble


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
        self.copies = backend.download(backend.group_sums(labels[None], nodes.copies, n)[0])
        self.graph = graph
        self.clouds = nodes.sample and Clouds(backend, nodes.sample, labels)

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

    def chain(self, tops: Any, first: int = 0) -> list[Level]:
        """From the groups themselves at step `first`, ever coarser levels within their `tops`, which must not fall."""
        resolutions = self.ensemble.resolutions
        levels = [Level(np.arange(len(tops), dtype=np.int32), resolutions[first])]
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

    def _recurrence(self, parts: Any, last: int) -> Any:
        """For each part, Dice's overlap of its pairs with a repeat's, at the step up to `last` that suits it best."""
        sizes = np.bincount(parts, self.sizes)
        both, theirs = _backend.host().pairs_together(self.entries_of(0, last), parts)
        overlap = 2 * both / np.maximum(sizes * (sizes - 1) + theirs, 1)
        return _typical(overlap.reshape(-1, self.ensemble.repeats, len(sizes)).max(axis=0))

    def evidence(self, parts: Any, wholes: Any, steps: tuple[int, int], recurrence: Any = None) -> Any:
        """For each group, that of the split of its community of `wholes` into `parts`.

        Each repeat counts at the one of the `steps` first..last that suits the split best: weak groups form late in
        some. No one step suits a large part beside many small ones, so their mean `recurrence` beyond chance may count
        instead. The parts of noise gain by so much choice too, so that is cubed, and its evidence is charged NOISE.
        """
        repeats, homes = self.ensemble.repeats, parents(wholes, self.components)
        (sizes, pieces, assortativity), indices = _backend.host().splits(
            self.entries_of(*steps), repeats, self.graph, self.sizes, parts, wholes
        )

        def given(stability: Any) -> Any:
            trust = np.maximum(stability, 0) ** self.powers[homes]
            by_chance = (1 - trust) * (pieces - 1) / sizes + self.nodes.chance[homes] * (2 - trust) / np.sqrt(sizes)
            by_chance += 2 * (1 - assortativity) * self.nodes.reach[homes] / sizes
            return (trust * assortativity - by_chance)[wholes]

        if recurrence is None:
            return given(_typical(indices))
        owners = parents(parts, wholes)
        shares = np.bincount(parts, self.sizes) / sizes[owners]
        beyond = np.bincount(owners, shares * np.maximum(recurrence - shares, 0) / np.maximum(1 - shares, 1e-3))
        return np.maximum(given(_typical(indices)), given(beyond**3) - tuning.NOISE)

    def _sliced(self, parts: Any, wholes: Any, asked: Any) -> Any:
        """The mask of the `asked` groups whose community is one cloud. Parts that hardly touch are no slices of it."""
        if self.clouds is None or not asked.any():
            return np.zeros_like(asked)
        kept, whole = (np.bincount(wholes, _backend.host().inside(self.graph, names)) for names in (parts, wholes))
        touching = whole - kept > whole * np.minimum(tuning.FEW / np.bincount(wholes, self.sizes), 1 / (2 * tuning.FEW))
        return self.clouds.sliced(parts, wholes, asked & touching[wholes])

    def supported(self, chain: list[Level], tops: Any, min_size: int, mixed: bool = False) -> list[Level]:
        """What has evidence of a `chain` within `tops`: the levels that add a split, from coarse to fine.

        The parts of a `mixed` level may each be found at a resolution of its own.
        """
        levels, wholes = list[Level](), tops
        anchors, held = tops, np.full(len(tops), np.inf)  # by group: what was split last, and that split's evidence
        step = len(self.ensemble.resolutions)
        for parts, resolution in reversed(chain):
            # A level is compared with the repeats from just before it forms until the next one does.
            step, last = int((self.ensemble.resolutions > resolution).sum()), step
            steps = max(step - 1, 0), last
            parts = merging.absorbed(self.graph, parts, self.copies, min_size, wholes)
            if count(parts) == count(wholes):
                continue
            recurrence = self._recurrence(parts, last) if mixed else None
            own = self.evidence(parts, wholes, steps, recurrence)
            jointly = (
                self.evidence(parts, anchors, steps, recurrence) if levels else own
            )  # at first, the two are the same
            better = jointly >= held
            passed = better | (own >= tuning.NOISE)
            if not passed.any():
                continue
            passed &= (np.bincount(wholes, (np.bincount(parts, self.copies) < min_size)[parts]) == 0)[wholes]
            passed &= ~self._sliced(parts, wholes, passed)
            better, alone = passed & better, passed & ~better
            held = np.where(better, jointly, np.where(alone, own, held))
            anchors = compact(np.where(alone, wholes + len(tops), anchors))
            names = compact(np.where(passed, parts + len(tops), wholes))
            if count(names) > count(wholes):
                wholes = names
                levels.append(Level(names, resolution))
        return levels
