"""The weights of a table's candidates. Lists of nearest neighbours by themselves show nothing of the density."""

from __future__ import annotations

import numpy as np

from .. import _tuning as tuning
from .._arrays import graphs
from .._arrays.base import Array, Backend, Graph
from .._embedding.records import Embedding
from .outliers import surroundings

_FEW_DIMENSIONS = 8  # from which the distances to neighbours hardly show a valley
_NEGLIGIBLE = 0.01  # of the rows


def radii(backend: Backend, embedding: Embedding) -> Array:
    """The logarithm of each node's mean squared distance to its closest."""
    return backend.xp.log(embedding.closest.distances.mean(axis=1) + np.float32(1e-37))


def _fading(backend: Backend, embedding: Embedding, radii: Array) -> Array:
    """In a few dimensions, lists run through a valley as through any place. So a row's edges fade with its depth.

    A dip that is no valley is left as it is, and the fading is bounded, or small far groups would lose their weight.
    """
    xp, (n, count), dimensions = backend.xp, embedding.nearest.shape, embedding.nodes.dimensions[0]
    walk = graphs.from_lists(backend, embedding.nearest, 1 / count)
    depths = radii - surroundings(backend, walk, radii, 2 * tuning.steps(n))
    return xp.exp(-xp.clip(depths + np.float32(2 * np.log(tuning.VALLEY) / dimensions), 0, 1)).astype(np.float32)


def nearest(backend: Backend, embedding: Embedding, radii: Array, share: float) -> Graph:
    """From each node to its nearest in the embedding. In a matrix they weigh alike, and sum to 1.

    On a thin curve of few rows a list would reach across to the next curve, so a table's are shorter in few dimensions.
    Where a `share` of its rows lie in closed groups, the others mostly lie in small groups too, which their lists reach
    beyond. That share of the weight goes by the true distances, as a matrix's greatest entries do.
    """
    xp, (n, count), lists = backend.xp, embedding.nearest.shape, embedding.nearest
    if embedding.given:
        return graphs.from_lists(backend, lists, 1 / count)
    dimensions = embedding.nodes.dimensions[0]
    count = min(max(int(tuning.REACH * n**0.5 * dimensions), tuning.GROUP), count)
    weights, distances = 1 / count, embedding.closest.distances[:, :count]
    if share > _NEGLIGIBLE:
        cubes = (1 - distances / (distances.max(axis=1, keepdims=True) + np.float32(1e-30))) ** 3 + np.float32(1e-20)
        weights = (1 - share) * weights + share * cubes / cubes.sum(axis=1, keepdims=True)
    graph = graphs.from_lists(backend, xp.ascontiguousarray(lists[:, :count]), weights)
    return backend.scaled_rows(graph, _fading(backend, embedding, radii)) if dimensions < _FEW_DIMENSIONS else graph
