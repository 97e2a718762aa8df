"""Rows of a table that are equal, or all but equal. They count as one weighted node.

Near-copies would fill each other's lists, and each pile of them would be a community. Small classes are piles too, but
do not lie among single rows. Where all rows lie in piles, only the partitions can tell the two apart.
"""

from __future__ import annotations

from functools import partial
from typing import Any

import numpy as np

from .._arrays.base import Array, Backend
from .._backend.workers import Workers
from .._input.survey import Fingerprints
from . import piles as piling
from .islands import squared_distances
from .nodes import Piled
from .table import Table, embedded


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


def _piles(backend: Backend, found: Table, lists: Array) -> piling.Piles | None:
    def squared(rows: Array) -> Array:
        return squared_distances(backend, found.Z, rows, lists[rows])

    return piling.of_rows(backend, lists, squared, float(found.dimensions[0])) if found.n else None


def nodes(
    workers: Workers, table: Any, fingerprints: Fingerprints, fewest: int, metric: str, standardize: bool | None,
    seed: int,
) -> Table:  # fmt: skip
    """Near-copies are merged if more rows than the `fewest` are left. A second look takes them as they are."""
    backend, xp = workers.backend, workers.backend.xp
    embed = partial(embedded, workers, table, metric, standardize, seed)

    def unmerged(exact: bool = True) -> Table:
        return embed(*_distinct(backend, fingerprints), exact=exact)[0]

    found, lists = embed(*_distinct(backend, fingerprints))
    if len(found.dimensions) > 1:  # each pile of equal rows is a component
        found.piled = Piled(found.n, partial(unmerged, exact=False), unmerged)
        return found
    if (piles := _piles(backend, found, lists)) is None:
        return found
    own, others, kept = found.order[: found.n], found.order[found.n :], piles.firsts == xp.arange(found.n)
    originals = xp.arange(len(found.order), dtype=np.int32)
    originals[own] = own[piles.firsts]
    originals, order = originals[found.originals], xp.concatenate([own[kept], own[~kept], others])

    def merged() -> Table:
        return embed(order, originals, piles.number, exact=False)[0]

    def apart() -> Table:
        return piles.apart(backend, unmerged(), xp.arange(len(kept)))

    if piles.prevail:
        found.piled = Piled(piles.number, merged, apart)
    elif piles.are_copies and min(piles.number, found.n / 2) > fewest:
        del found, lists
        found = merged()
        found.unmerged, found.unsure = unmerged, -1
    return found
