"""A network's partition into a given number of communities: that of greatest modularity, from a dozen starts.

The groups of a resolution near 1 are dealt out at random, and move. A low resolution would instead leave one giant, and
whatever hangs on it by a few edges.
"""

from __future__ import annotations

import numpy as np

from .. import _backend
from .. import _tuning as tuning
from .._arrays import graphs, randomness
from .._arrays.base import Array, Backend
from .._arrays.labels import compact, count
from .._ensemble.descents import Ensemble
from .._partition import merging, multilevel
from .._partition.modularity import Weighted, modularity
from . import pieces

_STARTS = 12


def _groups(backend: Backend, edges: Weighted, ensemble: Ensemble, wanted: int) -> Array:
    """The connected pieces at the lowest resolution from 1 up that has enough of them."""
    steps = max(int((ensemble.resolutions >= 1).sum()), 1)
    for labels in ensemble.partitions.labels[:: ensemble.repeats][:steps][::-1]:
        if count(labels := pieces.connected(backend, edges.graph, labels)) >= wanted:
            return labels
    for doubling in range(1, multilevel.DOUBLINGS):
        (labels,) = multilevel.descend(backend, edges, [ensemble.resolutions[0] * 2**doubling], refine=False)
        if count(labels) >= wanted:
            break
    return labels


def _exactly(backend: Backend, edges: Weighted, labels: Array, wanted: int) -> Array:
    """The connected pieces, merged down to the number `wanted`."""
    labels = pieces.connected(backend, edges.graph, labels)
    names = np.arange(count(labels), dtype=np.int32)
    return backend.upload(merging.merged(pieces.between(backend, edges.graph, labels), names, wanted, 1.0))[labels]


def partition(
    backend: Backend, edges: Weighted, objective: Weighted, ensemble: Ensemble, wanted: int, seed: int
) -> Array:
    """Gapless labels. They are fewer than `wanted` only if the nodes are."""
    host = _backend.host()
    labels = _groups(backend, edges, ensemble, wanted)
    if (groups := count(labels)) <= wanted:
        return labels
    level = objective.quotient(backend, labels, groups).on_host(backend)
    starts = np.stack([randomness.permutation(groups, seed, 30 + start) % wanted for start in range(_STARTS)])
    starts = starts.astype(np.int32)
    starts[0] = merging.merged(graphs.positive(host, level.graph), np.arange(groups, dtype=np.int32), wanted, 1.0)
    moved = host.move(*level, starts, wanted, np.ones(_STARTS), 2 * tuning.ROUNDS)
    found = np.stack([starts[0], *(row for row in moved if count(compact(row)) == wanted)])
    labels = backend.upload(found[modularity(host, level, found).round(9).argmax()])[labels]
    refined, left = multilevel.moved(backend, objective, labels, wanted, 1.0, tuning.ROUNDS)
    return _exactly(backend, edges, refined if left == wanted else labels, wanted)
