"""The ensemble of partitions, their votes, and the partition that most votes agree with."""

from __future__ import annotations

import numpy as np

from .. import _tuning as tuning
from .._arrays.base import Array, Backend, Graph
from .._similarity.nodes import Nodes
from .._similarity.ranks import Ranks
from . import ensemble, votes
from .consensus import Electorate
from .modularity import modularity


class Election:
    """A given `resolution` is that of the whole input, as in Leiden, and its best repeat gets all the votes."""

    def __init__(
        self,
        backend: Backend,
        nodes: Nodes,
        sparse: Graph,
        ranks: Ranks,
        resolution: float | None,
        seed: int,
        finest: float = 0.0,
    ) -> None:
        self.backend, self.resolution, self.components = backend, resolution, nodes.components
        apart = nodes.components if resolution is None and len(nodes.dimensions) > 1 else None
        self.common = nodes.judged_on(backend, sparse, apart)
        grid = ensemble.grid(finest, resolution)
        # In a few dimensions, two repeats often make the same cut by chance.
        least = int(np.clip(tuning.power(nodes.dimensions.max()), 2, 4))
        self.ensemble = found = ensemble.descend(backend, sparse, self.common, apart, grid, seed, nodes.drift, least)
        if resolution is None:
            self.votes = votes.cast(
                backend, found, self.common, ranks, nodes.components, tuning.power(nodes.dimensions) * nodes.chance
            )
        else:
            first = len(found.partitions.labels) - found.repeats
            scores = modularity(backend, self.common, found.partitions.labels[first:], resolution)
            self.votes = votes.for_row(found, first + int(scores.round(9).argmax()), len(nodes.dimensions))
        self.electorate = Electorate(backend, found, self.votes)
        # For each component, the step by which half of the votes are cast. A majority puts together what that one does.
        self.medians = (found.by_step(self.votes.shares.T).sum(axis=2).cumsum(axis=1) >= 1 / 2).argmax(axis=1)

    def consensus(self) -> Array:
        """Groups can join but not split, so each component starts at its finest resolution that has votes.

        The first repeat has the true weights, and so the fewest crumbs. But if it has under 3/4 of the votes of two
        others, it has joined communities by chance, and the best one is taken instead.
        """
        backend, (labels, offsets) = self.backend, self.ensemble.partitions
        by_step = self.ensemble.by_step(self.votes.shares.T)
        steps = (by_step.sum(axis=2) > 0).argmax(axis=1)
        own = by_step[np.arange(len(steps)), steps].round(9)
        outvoted = (own[:, 0] == 0) | ((3 / 4 * own > own[:, :1]).sum(axis=1) > 1)
        rows = steps * self.ensemble.repeats + outvoted * own.argmax(axis=1)
        rows = backend.upload(rows)[self.components]
        start = labels[rows, backend.xp.arange(len(rows))] + backend.upload(offsets, np.int32)[rows]
        return self.electorate.consensus(start)
