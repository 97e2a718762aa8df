"""A graph that links each node to others at all distances, among a sample of each component.

The sparse graph sees only a node's nearest, so threads of near-copies and a hub's followers look like communities in
it. Here a node's j-th nearest in the embedding has a weight of 1 / j, which counts all scales alike. A few ranks,
evenly spaced in their logarithm, stand for the rest.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from .. import _tuning as tuning
from .._arrays import graphs
from .._arrays.base import Array, Backend
from .._partition.modularity import Weighted, weighted

_RANKS = 16  # that stand for all
_SORTED_A_NODE = 64  # distances at a time: CuPy's sort takes 24 bytes for each, which must not be the peak


class Ranks(NamedTuple):
    nodes: Array  # the sample
    links: Weighted  # among it


def _ranked(backend: Backend, points: Array, sizes: Any, at_once: int) -> Array:
    """For (components, width, columns) points, of which the first `sizes` count: each one's others at those ranks."""
    xp, width = backend.xp, points.shape[1]
    at, low_bits = xp.arange(width, dtype=np.int32), np.int32((1 << width.bit_length()) - 1)
    ranks = ((2 * sizes[:, None] - 1.0) ** ((np.arange(_RANKS) + 0.5) / _RANKS) + 1).astype(int) // 2
    ranks = backend.upload(np.minimum(ranks, sizes[:, None] - 1))[:, None, :]
    points = points - points[:, :1]
    halves = (points * points).sum(axis=2) / 2
    penalties = xp.where(at < backend.upload(sizes)[:, None], halves, np.float32(np.inf))[:, None, :]
    columns = xp.ascontiguousarray(points.transpose(0, 2, 1))
    step = max(at_once // (len(sizes) * width), 1)

    def band(first: int) -> Array:
        distances = penalties - points[:, first : first + step] @ columns
        distances += halves[:, first : first + step, None]
        # Floats that are not negative sort as their bits do, and the column rides along in the lowest of those.
        keys = xp.abs(distances, out=distances).view(np.int32)
        keys &= ~low_bits
        keys |= at
        keys.sort(axis=2)
        return xp.take_along_axis(keys, ranks, axis=2) & low_bits

    return xp.concatenate(backend.each(band, range(0, width, step), 10 * len(sizes) * width * width), axis=1)


def of_components(backend: Backend, Z: Array, components: Array) -> Ranks:
    """Components of about the same size are ranked together."""
    xp, order = backend.xp, backend.argsort(components)
    sizes = backend.download(xp.bincount(components))
    starts, taken = sizes.cumsum() - sizes, np.minimum(sizes, tuning.SAMPLE // 2)
    classes, at_once = np.frexp(taken)[1], min(backend.block_bytes // 24, _SORTED_A_NODE * len(Z))
    samples, lists, total = [], [], 0
    for size_class in np.unique(classes):
        own = np.flatnonzero(classes == size_class)
        at, counts = np.arange(taken[own].max()), taken[own, None]
        places = starts[own, None] + np.minimum(at, counts - 1) * sizes[own, None] // counts
        nodes, real = order[backend.upload(places)], backend.upload(np.flatnonzero(at < counts))
        firsts = backend.upload(total + counts.cumsum() - taken[own], np.int32)[:, None, None]
        lists.append((_ranked(backend, Z[nodes], taken[own], at_once) + firsts).reshape(-1, _RANKS)[real])
        samples.append(nodes.ravel()[real])
        total += len(real)
    sample = xp.concatenate(samples)
    links = backend.symmetrised(graphs.from_lists(backend, xp.concatenate(lists), 1.0))
    return Ranks(sample, weighted(backend, links, components[sample]))
