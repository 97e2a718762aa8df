"""Gaps within communities, which modularity misses when one side is small: each community is split where its Fiedler
vector is polarised, at the penalty that polarises it most.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from .. import _backend
from .. import _tuning as tuning
from .._arrays import graphs, randomness
from .._arrays.base import BATCH, Array, Backend, Graph
from .._backend.workers import is_sharded
from .batch import Batch, polarization

_ROUNDS = 4  # of the eigensolver: a mode with a gap then far outweighs the rest
_MAX_SPLITS = 8  # of one community, one after another
_HOST_ENTRIES = 1 << 14  # of the sides that go on, which the host then takes in less time than a card's launches
_FARTHEST = 100.0  # standard deviations, beyond which cubes would overflow


class Split(NamedTuple):
    labels: Array
    origins: Any  # on the host: the community that each came from
    curve: Any  # on the host, for each penalty: the greatest polarisation of a split that was large enough


def _bisections(batch: Batch, X: Array, multiplicity: Array, least: int) -> tuple[Array, Any]:
    """For each penalty: the nodes on the high side, and on the host each community's polarisation, or 0 if it
    cannot be split."""
    backend, xp = batch.backend, batch.backend.xp
    X = xp.clip(batch.standardized(X), -_FARTHEST, _FARTHEST)
    # A vector with two values has its midpoint at half its skewness.
    present = batch.degree > 0
    skewness = batch.means(batch.degree, X, X * X)[:, 3].astype(np.float32)
    high = present & (backend.taken(skewness / 2, batch.labels) < X)
    weights = batch.degree * high
    polarised = polarization(batch.side(weights, X), batch.side(batch.degree - weights, X))
    if not (polarised > tuning.POLARIZATION).any():
        return high, polarised

    # A high penalty isolates nodes and breaks off crumbs. So the sides are completed, and checked, in the whole graph.
    whole = (batch.masks & np.uint8(1)) * np.uint8(255 >> 4)
    high = xp.where(present, high, batch.product(whole, 2 * high.astype(np.float32) - present) > 0)
    signs = 2 * high.astype(np.float32) - 1
    staying = signs * batch.product(whole, signs)  # a node's weight to its own side, less that to the other
    each = multiplicity[:, None]
    sums = xp.stack([batch.moments(side * each, staying / each, batch.zeros) for side in (high, ~high)])
    sizes, nets = backend.download(sums).transpose(2, 0, 1, 3)[:2]
    polarised *= ((sizes > least - 0.5) & (nets > 0)).all(axis=0)  # each side keeps most of its weight
    return high, polarised


class _Problem(NamedTuple):
    graph: Graph
    masks: Array
    labels: Array
    multiplicity: Array  # float32
    X: Array  # where the vectors start


def _split(backend: Backend, problem: _Problem, groups: int, least: int, rounds: int, depth: int = 0) -> Split:
    xp, (graph, masks, labels, multiplicity, X) = backend.xp, problem
    masks = masks * backend.same(graph, labels)
    if not depth and not backend.wide and not is_sharded(graph) and masks.astype(bool).mean() < 3 / 4:
        graph, masks = backend.among(graph, xp.arange(graph.n), masks)
    batch = Batch(backend, graph, masks, labels, groups)
    for _ in range(rounds):
        X = batch.improved(X)
    high, polarised = _bisections(batch, X, multiplicity, least)
    splits = polarised.max(axis=1) > tuning.POLARIZATION
    if not (cut := int(splits.sum())):
        return Split(labels, np.arange(groups), polarised.max(axis=0))

    # Only the communities that were split go on: first all their low sides, and then the high ones.
    kept = xp.flatnonzero(backend.upload(splits)[labels])
    places, penalties = backend.upload(np.stack([splits.cumsum() - 1, polarised.argmax(axis=1)]))[:, labels[kept]]
    found = Split((places + cut * high[kept, penalties]).astype(np.int32), np.arange(2 * cut), None)
    if depth + 1 < _MAX_SPLITS:
        problem = _Problem(*backend.among(graph, kept, masks), found.labels, multiplicity[kept], X[kept])
        del batch, graph, masks, high
        if backend.wide and not is_sharded(problem.graph) and len(problem.masks) <= _HOST_ENTRIES:
            problem = _Problem(graphs.on_host(backend, problem.graph), *map(backend.download, problem[1:]))
            found = _split(_backend.host(), problem, 2 * cut, least, 1, depth + 1)
        else:
            found = _split(backend, problem, 2 * cut, least, 1, depth + 1)
    wholes, labels = np.flatnonzero(splits), labels.copy()
    names = np.r_[wholes, groups : groups + len(found.origins) - cut]
    labels[kept] = backend.upload(names, np.int32)[backend.upload(found.labels)]
    return Split(labels, np.r_[:groups, wholes[found.origins[cut:] % cut]], polarised.max(axis=0))


def split(
    backend: Backend, graph: Graph, masks: Array, labels: Array, groups: int, multiplicity: Array, least: int, seed: int
) -> Split:
    """So many `groups` of `labels`, split again and again into sides of at `least` so many nodes.

    `masks` says at which penalties each entry is there. The vectors of a whole already hold the slowest modes of its
    sides, so one round is enough for those.
    """
    start = randomness.uniform(backend, (graph.n, BATCH), seed, 20)
    return _split(
        backend, _Problem(graph, masks, labels, multiplicity.astype(np.float32), start), groups, least, _ROUNDS
    )
