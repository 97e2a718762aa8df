"""Multilevel modularity moves, carried from each resolution down to the next."""

from __future__ import annotations

import numpy as np

from ..base import Array, Graph
from . import moves

_MAX_STEPS = 48  # of merging or moving at one resolution; it ends far sooner, when nothing moves


class Descent:
    """A partition of `graph`, with its quotient graph `top`, in which each community is one node."""

    def __init__(self, graph: Graph, degree: Array, rounds: int) -> None:
        n = self.groups = graph.n
        self.graph = (*graph, degree)
        self.rounds = rounds
        self.total = degree.sum() or 1.0
        self.top, self.spare = ((*moves.room_for(n, len(graph.data)), np.empty(n)) for _ in range(2))
        self.volume, self.tally, self.touched, self.active = moves.scratch_for(n, n)
        self.labels = np.arange(n, dtype=np.int32)
        self.chain = np.empty(2 * n, np.int32)
        self.flat = True

    def _moved(self, graph: tuple[Array, ...], labels: Array, resolution: float) -> bool:
        """Move the nodes of `graph`. If any did, close the gaps in `labels` and make `top` their quotient."""
        scratch = self.volume[: self.groups], self.tally, self.touched, self.active
        if not moves.move(*graph, labels, resolution / self.total, self.rounds, *scratch):
            return False
        self.groups = moves.close_gaps(labels, self.chain[: self.groups])
        moves.quotient(*graph[:3], labels, self.groups, *self.spare, self.chain, self.tally)
        self.top, self.spare, self.flat = self.spare, self.top, False
        return True

    def settle(self, resolution: float, refine: bool = True) -> Array:
        """Merge communities while that gains, and to `refine`, let single nodes move in turn. Returns new labels."""
        merged_since_moves = False
        for _ in range(_MAX_STEPS):
            merged = np.arange(self.groups, dtype=np.int32)
            if self._moved(self.graph if self.flat else self.top, merged, resolution):
                self.labels, merged_since_moves = merged[self.labels], True
            elif refine and merged_since_moves and self._moved(self.graph, self.labels, resolution):
                merged_since_moves = False
            else:
                break
        return self.labels.copy()
