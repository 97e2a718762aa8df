"""Nested levels of communities, each split with its own evidence. This is the host's work, on groups of nodes.

Going up, groups join at the resolution where most repeats put them together. Going down, a community is split into its
parts only if that split, seen as if the community were the whole input, has enough evidence:

    evidence = t x assortativity - (1 - t) x (parts - 1) / nodes - (2 - t) / sqrt(nodes)

Assortativity is modularity over the most that parts of these sizes could have, so a small part counts as much as a
large one. t is a power of the adjusted Rand index with the repeats, within the community. The second term is there
because noise has pairs and triples that most repeats find, and the third is what a few nodes reach by chance.

A split that fails is tried again with the next finer parts. One that passed is replaced by a finer one that has more
evidence, so that many small communities count together. In a table, no evidence counts for slices of one cloud.
"""

from __future__ import annotations

from collections.abc import Iterator
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from .. import _backend
from .. import _tuning as tuning
from .._arrays import graphs
from .._arrays.base import Array, Backend, Graph
from .._arrays.labels import compact, count, parents
from .._similarity.nodes import Nodes
from . import merging
from .clouds import Clouds
from .consensus import joined_by_majority, overlaps
from .ensemble import Ensemble
from .modularity import Weighted


class Level(NamedTuple):
    names: Any  # the community of each group
    resolution: float


def adjusted_rand(both: Any, left: Any, right: Any, pairs: Any) -> Any:
    """From the pairs of nodes that two partitions put together. Two with nothing to differ in score 1."""
    expected = left * right / np.maximum(pairs, 1)
    room = (left + right) / 2 - expected
    return np.where(room > 1e-9, (both - expected) / np.maximum(room, 1e-9), 1.0)


def summed(names: Any, values: Any) -> Any:
    """The rows of a matrix, summed by name."""
    out = np.zeros((count(names), values.shape[1]))
    order = np.argsort(names, kind="stable")
    starts = np.flatnonzero(np.diff(names[order], prepend=-1))
    out[names[order[starts]]] = np.add.reduceat(values[order], starts)
    return out


class Groups:
    """Groups of nodes: their sizes, the weights between them, and how they overlap the ensemble's communities."""

    def __init__(self, backend: Backend, nodes: Nodes, ensemble: Ensemble, common: Weighted, labels: Array) -> None:
        n = count(labels)
        self.nodes, self.ensemble = nodes, ensemble
        self.table, self.sizes = overlaps(backend, ensemble.partitions, labels)
        self.components = backend.download(parents(labels, nodes.components, backend.xp))
        self.copies = backend.download(backend.group_sums(labels[None], nodes.copies, n)[0])
        self.graph = graphs.sorted_on_host(backend, backend.quotient(common.graph, labels, n))
        self.clouds = nodes.sample and Clouds(nodes.sample.rows, backend.download(labels[nodes.sample.nodes]))

    def drop(self, groups: Any) -> None:
        """Leave the groups of a mask out of all counts."""
        self.sizes = self.sizes * ~groups
        self.table.data[:] *= ~groups[self.table.indices]

    def table_of(self, names: Any, first: int, last: int) -> tuple[Graph, Any]:
        """The table of the communities `names` for the steps first..last of the ensemble, and its offsets."""
        repeats = self.ensemble.repeats
        offsets = self.ensemble.partitions.offsets[first * repeats : (last + 1) * repeats + 1]
        table = self.table._replace(indptr=self.table.indptr[offsets[0] : offsets[-1] + 1])
        return _backend.host().collapsed(table, names), offsets - offsets[0]

    def pairs(self, names: Any, first: int, last: int) -> tuple[Any, Any, Any]:
        """For each community of `names`: its pairs of nodes, and `pairs_together` in the partitions of those steps."""
        sizes = np.bincount(names, self.sizes)
        within, total = _backend.host().pairs_together(*self.table_of(names, first, last), len(sizes))
        return sizes * (sizes - 1), within, total

    def chain(self, tops: Any, first: int = 0) -> list[Level]:
        """From the groups themselves at step `first`, ever coarser levels that lie within the communities of `tops`."""
        resolutions = self.ensemble.resolutions
        levels = [Level(np.arange(len(tops), dtype=np.int32), resolutions[first])]
        for step in range(first + 1, len(resolutions)):
            names = levels[-1].names
            if count(names) == count(tops):
                break
            table = self.table_of(names, step, step)[0]
            votes = np.full(table.n, 1 / self.ensemble.repeats)
            joined = joined_by_majority(table, votes, np.bincount(names, self.sizes), parents(names, tops))
            if count(joined) < len(joined):
                levels.append(Level(joined[names], resolutions[step]))
        return levels

    def _assortativity(self, parts: Any, wholes: Any, inside: Any) -> Any:
        """`inside` is each group's weight to its own part."""
        owners = parents(parts, wholes)
        volumes = np.bincount(parts, _backend.host().inside(self.graph, wholes))
        totals = np.maximum(np.bincount(owners, volumes), 1e-300)
        expected = np.bincount(owners, (volumes / totals[owners]) ** 2)
        return (np.bincount(wholes, inside) / totals - expected) / np.maximum(1 - expected, 1e-9)

    def _stabilities(self, parts: Any, nested: list[Any], steps: tuple[int, int]) -> Iterator[Any]:
        """Each repeat counts at the one of these `steps` that suits the split best: weak groups form late in some.

        The eighth that agree most may have shaped the split, and are left out. So are as many that agree least.
        """
        host, sizes, repeats = _backend.host(), np.bincount(parts, self.sizes), self.ensemble.repeats
        table, offsets = self.table_of(parts, *steps)
        own, both = sizes * (sizes - 1), host.pairs_together(table, offsets, len(sizes))[0]
        trimmed = max(repeats // 8, 1)
        for finer, wholes in pairwise([parts, *nested]):
            owners = parents(finer, wholes)
            table, both = host.collapsed(table, owners), summed(owners, both)
            own, sizes = np.bincount(owners, own), np.bincount(owners, sizes)
            theirs = host.pairs_together(table, offsets, len(sizes))[0]
            index = adjusted_rand(both, own[:, None], theirs, (sizes * (sizes - 1))[:, None])
            index = np.sort(self.ensemble.by_step(index).max(axis=1), axis=1)
            yield index[:, min(trimmed, repeats - 2) : -trimmed].mean(axis=1)

    def evidence(self, parts: Any, nested: list[Any], steps: tuple[int, int]) -> Iterator[Any]:
        """For each community of ever coarser levels, that of its split into `parts`, at the `steps` first..last."""
        inside = _backend.host().inside(self.graph, parts)
        for wholes, stability in zip(nested, self._stabilities(parts, nested, steps), strict=True):
            owners, sizes = parents(wholes, self.components), np.bincount(wholes, self.sizes)
            trust = np.maximum(stability, 0) ** tuning.power(self.nodes.dimensions[owners])
            chance = self.nodes.chance[owners] * (2 - trust) / np.sqrt(sizes)
            crumbs = (np.bincount(parents(parts, wholes)) - 1) / sizes
            yield trust * self._assortativity(parts, wholes, inside) - (1 - trust) * crumbs - chance

    def _sliced(self, parts: Any, wholes: Any, asked: Any) -> Any:
        """The mask of the `asked` groups whose community is one cloud. Parts that hardly touch are no slices of it."""
        if self.clouds is None or not asked.any():
            return np.zeros_like(asked)
        kept, whole = (np.bincount(wholes, _backend.host().inside(self.graph, names)) for names in (parts, wholes))
        touching = (whole - kept) * np.bincount(wholes, self.sizes) > tuning.FEW * whole
        return self.clouds.sliced(parts, wholes, asked & touching[wholes])

    def supported(self, chain: list[Level], tops: Any, min_size: int) -> list[Level]:
        """What has evidence of a `chain` within `tops`: the levels that add a split, from coarse to fine."""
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
            within = [wholes, anchors] if levels else [wholes]  # at first, the two are the same
            found = [*self.evidence(parts, within, steps)]
            own, jointly = found[0], found[-1][within[-1]]
            open_ = (np.bincount(wholes, (np.bincount(parts, self.copies) < min_size)[parts]) == 0)[wholes]
            better = jointly >= held
            passed = open_ & (better | (own >= tuning.NOISE)[wholes])
            passed &= ~self._sliced(parts, wholes, passed)
            better, alone = passed & better, passed & ~better
            held = np.where(better, jointly, np.where(alone, own[wholes], held))
            anchors = compact(np.where(alone, wholes + count(anchors), anchors))
            names = compact(np.where(passed, parts + count(wholes), wholes))
            if count(names) > count(wholes):
                wholes = names
                levels.append(Level(names, resolution))
        return levels
