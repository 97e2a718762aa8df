"""The Fiedler vectors of all communities of a sparse graph, in BATCH variants of it, at once.

Each community's vector is the slowest mode of a random walk that stays within it. Chebyshev polynomials damp all modes
that are faster than the vector so far, so a step is one product with the graph, and only sums by community are needed
besides. A mode that stands apart, as a gap makes one, is found in a few rounds. Where there is none, the result is a
smooth mixture of slow modes, which is as far from polarised as the exact vector.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from .._arrays.base import BATCH, Array, Backend, Graph

_DEGREE = 6  # of a round's polynomial: a vector of length 1 then stays within what `Backend.moments` takes
_TINY = 1e-30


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
        self.inverse = backend.rowwise(lambda degree: (degree > _TINY) / xp.maximum(degree, _TINY), self.degree)
        self.volume = xp.maximum(pooled(self.sums(self.degree, self.ones, self.ones)), _TINY)

    def product(self, masks: Array, X: Array) -> Array:
        return self.backend.walk(self.graph, masks, X, self.zeros, self.ones, self.zeros)

    def sums(self, weights: Array, X: Array, Y: Array) -> Array:
        return self.backend.moments(self.labels, self.groups, weights, X, Y)

    def mean(self, X: Array, Y: Array) -> Array:
        """Of X * Y in each community, weighted by degree."""
        return self.pooled(self.sums(self.degree, X, Y)) / self.volume

    def by_node(self, values: Array) -> Array:
        return self.backend.taken(values.astype(np.float32), self.labels)

    def standardized(self, X: Array, variance: Array = 1.0) -> Array:
        """With a mean of 0 and that variance in each community."""
        xp, mean = self.backend.xp, self.mean(X, self.ones)
        now = self.mean(X, X)
        factor = xp.sqrt(variance / xp.maximum(now - mean * mean, 1e-6 * now + _TINY))
        return self.backend.rowwise(
            lambda X, degree, mean, factor: (X * (degree > 0) - mean) * factor,
            *(X, self.degree, self.by_node(mean), self.by_node(factor * (self.volume > _TINY))),
        )

    def improved(self, X: Array, margin: float = 0.1) -> Array:
        """The vectors after one round, which damps the modes that lie `margin` or more below them."""
        backend, xp = self.backend, self.backend.xp
        X = self.standardized(X, 1 / self.volume)
        walked = backend.walk(self.graph, self.masks, X, self.zeros, self.inverse, self.zeros)
        # The polynomial is least from -1 to that far below the Rayleigh quotient, which `stretch` maps to [-1, 1].
        stretch = self.by_node(2 / (1 + xp.clip(self.mean(X, walked) * self.volume - margin, 0, 1)))
        older, X = X, backend.rowwise(lambda X, walked, stretch: stretch * (walked + X) - X, X, walked, stretch)
        scale = backend.rowwise(lambda stretch, inverse: 2 * stretch * inverse, stretch, self.inverse)
        shift = backend.rowwise(lambda stretch: 2 * stretch - 2, stretch)
        for _ in range(_DEGREE - 1):
            older, X = X, backend.walk(self.graph, self.masks, X, older, scale, shift)
        return X

    def side(self, weights: Array, X: Array) -> tuple[Array, Array]:
        """The mean and the standard deviation of X in each community, with these weights."""
        xp = self.backend.xp
        total = xp.maximum(self.sums(weights, self.ones, self.ones), _TINY)
        mean = self.sums(weights, X, self.ones) / total
        return mean, xp.sqrt(xp.maximum(self.sums(weights, X, X) / total - mean * mean, 0))


def polarization(xp: Array, one: tuple[Array, Array], other: tuple[Array, Array]) -> Array:
    """The distance between two sides' means over the sum of their spreads. Round-off limits it to 1,000."""
    distance = xp.abs(one[0] - other[0])
    return distance / xp.maximum(one[1] + other[1], distance / 1000 + _TINY)
