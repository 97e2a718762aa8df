"""A table's distinct rows as their leading principal components, and each one's nearest others."""

from __future__ import annotations

from functools import partial
from typing import Any

import numpy as np

from .. import _tuning as tuning
from .._arrays import randomness
from .._arrays.base import Array, Backend
from .._arrays.labels import inverse_permutation, sizes_of
from .._backend.workers import Workers
from .._input.survey import Fingerprints
from . import axes, dimension, neighbours
from .exemplars import Projection
from .records import Embedding, Lists, Nodes


def _distinct(backend: Backend, fingerprints: Fingerprints) -> tuple[Array, Array, int]:
    """The order of the rows, the first row that equals each, and the number of distinct ones that have values."""
    xp, (keys, hashes) = backend.xp, fingerprints
    by_hash = backend.argsort(hashes)
    ranked = hashes[by_hash]
    starts = xp.concatenate([xp.ones(1, bool), ranked[1:] != ranked[:-1]])
    originals = xp.empty(len(keys), np.int32)
    originals[by_hash] = by_hash[starts][xp.cumsum(starts) - 1]
    keys = xp.where(starts & ~xp.isnan(keys[by_hash]), keys[by_hash], np.inf)
    return by_hash[backend.argsort(keys)], originals, int(xp.isfinite(keys).sum())


def embed(
    workers: Workers, table: Any, fingerprints: Fingerprints, metric: str, standardize: bool | None, seed: int
) -> Embedding:
    """Equal rows are one node. If those are too few to show a shape, and each is there many times, they stay apart."""
    backend, xp = workers.backend, workers.backend.xp
    order, originals, n = _distinct(backend, fingerprints)
    transform = axes.fit(workers, table, order[:n], metric, standardize, seed)
    X, sketch, divisors = axes.coordinates(workers, table, transform)
    points, lists = partial(backend.rowwise, partial(transform.points, xp)), xp.zeros((1, 1), np.int32)
    if n > 1:
        near, lists = neighbours.renumbered(workers, points(backend.taken(X, order[:n])), seed)
        order[:n] = order[near]
    nearest = Lists(lists, backend.distances(backend.taken(sketch, order[:n]), lists))
    projection, X = Projection(transform, X, sketch, order[:n]), backend.taken(X, order[:n])
    multiplicity = sizes_of(backend, inverse_permutation(xp, order)[originals], len(order))[:n]
    apart = (
        n <= max(tuning.LEAST_NEIGHBOURS, table.shape[1] + 1)
        and 2 * int((multiplicity >= min(n, tuning.LEAST_NEIGHBOURS)).sum()) > n
    )
    dimensions = dimension.of_table(backend.download(X[backend.upload(randomness.sample(n, tuning.SAMPLE // 4, 0, 3))]))
    components, Z = xp.arange(n, dtype=np.int32) * np.int32(apart), points(X)
    nodes = Nodes(
        order,
        Z,
        multiplicity,
        components,
        np.full(n if apart else 1, dimensions),
        originals,
        transform.linear(X, divisors[order[:n]]),
    )
    return Embedding(nodes, Z, [], nearest=lists, closest=nearest, projection=projection)
