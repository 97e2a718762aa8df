"""The Fiedler vectors of all communities of a sparse graph, in BATCH variants of it, at once.

Each community's vector is the slowest mode of a random walk that stays within it. Chebyshev polynomials damp all modes
that are faster than the vector so far, so a step is one product with the graph, and only sums by community are needed
besides. A mode that stands apart, as a gap makes one, is found in a few rounds. Where there is none, the result is a
smooth mixture of slow modes, which is as far from polarised as the exact vector.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from .._arrays.base import BATCH, TINY, Array, Backend, Graph

_DEGREE = 6  # of a round's polynomial: a vector of length 1 then stays within what `Backend.moments` takes


class Batch:
    """`masks` puts each entry in some of the variants, and no entry between communities in any.

    `pooled` makes the sums of communities those of their unions, where a variant joins some.
    """

    def __init__(
        self,
        backend: Backend,
        graph: Graph,
        masks: Array,
        labels: Array,
        groups: int,
        pooled: Callable[[Array], Array] = lambda sums: sums,
    ) -> None:
        xp = backend.xp
        self.backend, self.graph, self.masks = backend, graph, masks
        self.labels, self.groups, self.pooled = labels, groups, pooled
        self.ones, self.zeros = xp.ones((graph.n, BATCH), np.float32), xp.zeros((graph.n, BATCH), np.float32)
        self.degree = self.product(masks, self.ones)
        self.inverse = backend.rowwise(lambda degree: (degree > TINY) / xp.maximum(degree, TINY), self.degree)

    def product(self, masks: Array, X: Array) -> Array:
        return self.backend.walk(self.graph, masks, X, self.zeros, self.ones, self.zeros)

    def moments(self, weights: Array, X: Array, Y: Array) -> Array:
        return self.backend.moments(self.labels, self.groups, weights, X, Y)

    def means(self, weights: Array, X: Array, Y: Array) -> Array:
        """`moments` with weights that sum to 1 in each community."""
        sums = self.moments(weights, X, Y)
        return sums / self.backend.xp.maximum(sums[:, :1], TINY)

    def standardized(self, X: Array) -> Array:
        """With a mean of 0 and a variance of 1 in each community, by degree."""
        return self.backend.first_step(self.labels, self.means(self.degree, X, X), self.inverse, X, X, 0.0)[0]

    def improved(self, X: Array, margin: float = 0.1) -> Array:
        """The vectors after one round, which damps the modes that lie `margin` or more below them."""
        backend = self.backend
        walked = backend.walk(self.graph, self.masks, X, self.zeros, self.inverse, self.zeros)
        moments = self.pooled(self.moments(self.degree, X, walked))
        older, X, scale, shift = backend.first_step(self.labels, moments, self.inverse, X, walked, margin)
        for _ in range(_DEGREE - 1):
            older, X = X, backend.walk(self.graph, self.masks, X, older, scale, shift)
        return X

    def side(self, weights: Array, X: Array) -> tuple[Any, Any]:
        """On the host, the mean and the standard deviation of X in each community, with these weights."""
        total, first, second, _ = self.backend.download(self.moments(weights, X, self.zeros)).transpose(1, 0, 2)
        mean = first / np.maximum(total, TINY)
        return mean, np.sqrt(np.maximum(second / np.maximum(total, TINY) - mean * mean, 0))


def polarization(one: tuple[Any, Any], other: tuple[Any, Any]) -> Any:
    """The distance between two sides' means over the sum of their spreads. Round-off limits it to 1,000."""
    distance = np.abs(one[0] - other[0])
    return distance / np.maximum(one[1] + other[1], distance / 1000 + TINY)
