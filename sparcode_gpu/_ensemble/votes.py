"""How much each partition of the ensemble counts.

A partition is good if its communities hold much weight, if the other repeats find them too, and if it says much:

    firm modularity = sum over communities of (term of modularity) x (Jaccard index with the best matches)**power
                      x (1 - 1 / size)**2, because pairs and triples are stable even in noise
    merit = (the geometric mean of that on the graph and on the graph of ranks) x entropy**ENTROPY_POWER

A network's merit has no entropy, since its modularity alone already falls for a giant.
Every community adds its own term, so each component of the input has its own merits. With a few repeats, merit is too
noisy to take its maximum, so every resolution votes with its repeats' mean merit**SHARPNESS, and they
share that by their own merits.
"""

from __future__ import annotations

from itertools import combinations
from typing import Any, NamedTuple

import numpy as np

from .. import _tuning as tuning
from .._arrays.base import Array, Backend, Partitions
from .._graph.sparse_graph import SparseGraph
from .._partition.modularity import by_community, modularity
from .._request import Request
from . import descents
from .descents import Ensemble

_REACH = 2  # a repeat is compared with so many on either side of it, so that the cost grows only with their number
_NEGLIGIBLE = 0.05  # of the greatest vote: smaller ones cost time, and change nothing


class Votes(NamedTuple):
    """The stage's record. The votes are on the host."""

    ensemble: Ensemble
    shares: Any  # (partitions, components), which sum to 1 in each component
    of_communities: Any  # for each community of the ensemble, the share of its partition in its component


def _sizes(backend: Backend, partitions: Partitions, rows: Array) -> Array:
    """Of all communities, in float32. `rows` is each one's partition."""
    xp = backend.xp
    ones = xp.ones(partitions.labels.shape[1], np.int64)
    sizes = backend.group_sums(partitions.labels, ones, int(np.diff(partitions.offsets).max()))
    return sizes[rows, xp.arange(len(rows)) - backend.upload(partitions.offsets)[rows]].astype(np.float32)


def _jaccard(backend: Backend, ensemble: Ensemble, rows: Array, sizes: Array) -> Array:
    """Each community's greatest Jaccard index in other repeats, averaged."""
    xp, partitions, repeats = backend.xp, ensemble.partitions, ensemble.repeats
    ring = [(a, b) for a, b in combinations(range(repeats), 2) if min(b - a, repeats - b + a) <= _REACH]
    pairs = np.array(ring) + repeats * np.arange(len(ensemble.resolutions))[:, None, None]
    left, right, shared = backend.crosstab(partitions, partitions, pairs.reshape(-1, 2))
    shared = shared.astype(np.float32)
    index = shared / (sizes[left] + sizes[right] - shared)
    best, repeat = xp.zeros(len(rows) * repeats, np.float32), rows % repeats
    for own, other in ((left, right), (right, left)):
        xp.maximum.at(best, own * repeats + repeat[other], index)
    return best.reshape(-1, repeats).sum(axis=1) / min(repeats - 1, 2 * _REACH)


def _components_of(backend: Backend, ensemble: Ensemble, components: Array) -> Any:
    """On the host, for each community of the ensemble."""
    labels, offsets = ensemble.partitions
    owners = backend.xp.zeros(int(offsets[-1]), np.int32)
    for row in range(len(labels)):
        owners[int(offsets[row]) :][labels[row]] = components
    return backend.download(owners)


def _merits(backend: Backend, ensemble: Ensemble, sparse: SparseGraph, rows: Any, owners: Any) -> Any:
    """(partitions, components), from the host's partition and component of each community."""
    nodes, common, ranks = sparse.nodes, sparse.objective, sparse.ranks
    powers = tuning.power(nodes.dimensions) * nodes.chance
    (labels, offsets), placed = ensemble.partitions, backend.upload(rows)
    cells, shape = rows * len(powers) + owners, (len(labels), len(powers))

    def summed(terms: Any) -> Any:
        return np.bincount(cells, terms, shape[0] * shape[1]).reshape(shape).clip(0)

    sizes = _sizes(backend, ensemble.partitions, placed)
    stable = _jaccard(backend, ensemble, placed, sizes) ** backend.upload(powers[owners])
    sizes = backend.download(sizes)
    discount = (1 - 1 / np.maximum(sizes, 1)) ** 2
    near = summed(backend.download(by_community(backend, common, ensemble.partitions) * stable) * discount)
    far = near
    if sparse.null.is_plain:  # the embedding knows nothing of signs and directions
        sampled = Partitions(backend.xp.take(labels, ranks.nodes, axis=1), offsets)
        far = summed(backend.download(by_community(backend, ranks.links, sampled) * stable) * discount)
    shares = sizes / summed(sizes).ravel()[cells]
    entropy = 1 if nodes.is_network else summed(-shares * np.log(np.maximum(shares, 1e-30)))
    return np.sqrt(near * far) * entropy**tuning.ENTROPY_POWER + 1e-9  # where none has merit, all are alike


def _cast(backend: Backend, ensemble: Ensemble, sparse: SparseGraph) -> Votes:
    offsets, width = ensemble.partitions.offsets, len(sparse.nodes.dimensions)
    rows = np.repeat(np.arange(len(offsets) - 1), np.diff(offsets))
    owners = _components_of(backend, ensemble, sparse.nodes.components) if width > 1 else np.zeros(len(rows), np.int32)
    merit = _merits(backend, ensemble, sparse, rows, owners)
    means = np.repeat(merit.reshape(-1, ensemble.repeats, width).mean(axis=1), ensemble.repeats, axis=0)
    shares = merit / means
    if sparse.pooled is not None:
        means[:, sparse.pooled] = means[:, sparse.pooled].mean(axis=1, keepdims=True)
    votes = (means / means.max(axis=0)) ** tuning.SHARPNESS * shares
    votes *= np.repeat(ensemble.spans, ensemble.repeats)[:, None]
    votes /= votes.max(axis=0)
    votes *= votes > _NEGLIGIBLE
    votes /= votes.sum(axis=0)
    return Votes(ensemble, votes, votes[rows, owners])


def _for_row(ensemble: Ensemble, row: int, components: int) -> Votes:
    """All votes go to one partition."""
    shares = np.arange(len(ensemble.partitions.labels)) == row
    return Votes(
        ensemble, np.outer(shares, np.ones(components)), np.repeat(1.0 * shares, np.diff(ensemble.partitions.offsets))
    )


def cast(backend: Backend, sparse: SparseGraph, request: Request) -> Votes:
    """A given `resolution` is that of the whole input, as in Leiden, and its best repeat gets all the votes."""
    nodes, judged, resolution = sparse.nodes, sparse.objective, request.resolution
    apart = nodes.components if not request.is_whole(nodes.is_network) and len(nodes.dimensions) > 1 else None
    # In a few dimensions, two repeats often make the same cut by chance.
    least = int(np.clip(tuning.power(nodes.dimensions.max()), 2, 4)) if sparse.pooled is None else tuning.BATCHED
    # The lasso's graph knows nothing of signs and directions.
    graph = sparse.graph if nodes.is_network and sparse.null.is_plain else judged.graph
    grid = descents.grid(sparse.finest, resolution)
    found = descents.descend(
        backend, graph, judged, apart, grid, request.seed, 1 + nodes.is_network, least, sparse.null
    )
    if resolution is None:
        return _cast(backend, found, sparse)
    first = len(found.partitions.labels) - found.repeats
    scores = modularity(backend, judged, found.partitions.labels[first:], resolution)
    return _for_row(found, first + int(scores.round(9).argmax()), len(nodes.dimensions))
