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
from .._arrays.labels import count, sizes_of
from .._partition.modularity import Weighted, weighted

_RANKS = 16  # that stand for all


class Ranks(NamedTuple):
    nodes: Array  # the sample
    links: Weighted  # among it


def _ranks(sizes: Any) -> Any:
    """(components, _RANKS), for the column of the `sizes`."""
    return np.minimum(((2 * sizes - 1.0) ** ((np.arange(_RANKS) + 0.5) / _RANKS) + 1).astype(int) // 2, sizes - 1)


def of_components(backend: Backend, Z: Array, components: Array) -> Ranks:
    """Components of about the same size are ranked together."""
    xp, sizes = backend.xp, backend.download(sizes_of(backend, components, count(components)))
    order = backend.argsort(components) if len(sizes) > 1 else xp.arange(len(components), dtype=np.int32)
    starts, taken = sizes.cumsum() - sizes, np.minimum(sizes, tuning.SAMPLE // 4)
    classes = np.frexp(taken)[1]
    samples, lists, total = [], [], 0
    for size_class in np.unique(classes):
        own = np.flatnonzero(classes == size_class)
        at, counts = np.arange(taken[own].max()), taken[own, None]
        places = starts[own, None] + np.minimum(at, counts - 1) * sizes[own, None] // counts
        nodes, real = order[backend.upload(places)], backend.upload(np.flatnonzero(at < counts))
        firsts = backend.upload(total + counts.cumsum() - taken[own], np.int32)[:, None, None]
        lists.append((backend.ranked(Z[nodes], taken[own], _ranks(counts)) + firsts).reshape(-1, _RANKS)[real])
        samples.append(nodes.ravel()[real])
        total += len(real)
    sample = xp.concatenate(samples)
    links = backend.symmetrised(graphs.from_lists(backend, xp.concatenate(lists), 1.0))
    return Ranks(sample, weighted(backend, links, components[sample]))
