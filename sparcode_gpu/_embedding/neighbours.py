"""Each node's nearest others in the embedding, by an inverted-file search.

Nodes are sorted into cells around centres from k-means. The nodes of a cell are compared with those of the nearest
cells, until SAMPLE have been seen. A smaller input is therefore searched in full, and a larger one in linear time,
apart from the products with the centres.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from .. import _tuning as tuning
from .._arrays import graphs, randomness
from .._arrays.base import Array, Backend
from .._arrays.blocks import closeness
from .._arrays.labels import compact, inverse_permutation, sizes_of
from .._backend.workers import Workers, joined

_CELLS_SEARCHED = 32  # sets the size of a cell: smaller cells fit the neighbourhood better, but make slower products
_TASK_DISTANCES = 8  # times a block's bytes: the distances of one task, which on a GPU is one launch


def _nearest_centre(backend: Backend, rows: Array, centres: Array) -> tuple[Array]:
    return (backend.nearest_centre(rows, centres),)


def assigned(workers: Workers, Z: Array, centres: Array) -> Array:
    """For each row of Z, its nearest centre."""
    step = max(1024, _TASK_DISTANCES * workers.block_bytes // (1 if workers.backend.wide else 8) // len(centres))
    parts = workers.map(_nearest_centre, [Z[first : first + step] for first in range(0, len(Z), step)], centres)
    return joined(workers.backend, parts)[0]


def _cells(workers: Workers, Z: Array, seed: int) -> tuple[Array, Array]:
    """The nodes in order of their cells, and those cells, from one round of k-means on a sample.

    A crowded one is cut into several. Their size grows with n once the centres cost the most.
    """
    backend, xp, n = workers.backend, workers.backend.xp, len(Z)
    size = tuning.SAMPLE // _CELLS_SEARCHED
    count = min(n // size, tuning.SAMPLE)
    few = Z[backend.upload(randomness.sample(n, 16 * count, seed, 10))]
    centres = few[backend.upload(randomness.sample(len(few), count, seed, 11))]
    cells = assigned(workers, Z, graphs.means(backend, few, compact(assigned(workers, few, centres), xp)))
    order, sizes = backend.argsort(cells), sizes_of(backend, cells, count)
    rank = xp.arange(n) - (xp.cumsum(sizes) - sizes)[cells[order]]
    return order, (xp.cumsum(rank % (4 * size) == 0) - 1).astype(np.int32)


def _probes(backend: Backend, first: int, step: int, centres: Array, sizes: Array) -> tuple[Array]:
    """For some cells, the nearest cells that hold SAMPLE nodes, each itself first."""
    xp, most = backend.xp, min(len(sizes), 4 * _CELLS_SEARCHED)
    distances = -closeness(xp, centres[first : first + step], centres, centres[first])
    rows = xp.arange(len(distances))
    distances[rows, first + rows] = -np.inf
    cells = xp.argpartition(distances, most - 1, axis=1)[:, :most]
    cells = cells[rows[:, None], xp.argsort(distances[rows[:, None], cells], axis=1, kind="stable")]
    return (xp.where(xp.cumsum(sizes[cells], axis=1) - sizes[cells] < tuning.SAMPLE, cells, -1).astype(np.int32),)


def _search(backend: Backend, item: tuple[int, Array], Z: Array, bounds: list[int], count: int) -> tuple[Array]:
    return (backend.nearest(Z, np.array(bounds), item[1], item[0], count),)


def _searched(workers: Workers, Z: Array, bounds: Any, probes: Array) -> Array:
    distances = len(Z) * min(len(Z), tuning.SAMPLE)
    step = max(
        len(probes) * _TASK_DISTANCES * workers.block_bytes // distances // (1 if workers.backend.wide else 16), 1
    )
    tasks = [(first, probes[first : first + step]) for first in range(0, len(probes), step)]
    return joined(workers.backend, workers.map(_search, tasks, Z, bounds.tolist(), tuning.neighbours(len(Z))))[0]


def renumbered(workers: Workers, Z: Array, seed: int) -> tuple[Array, Array]:
    """An order of the nodes in which neighbours lie near each other in memory, and `nearest` for Z in that order."""
    backend, xp, n = workers.backend, workers.backend.xp, len(Z)
    if n <= tuning.SAMPLE:
        cells = np.arange(4 * n * n // workers.block_bytes + 1, dtype=np.int32)
        bounds = np.linspace(0, n, len(cells) + 1).astype(int)
        probes = backend.upload((cells[:, None] + cells) % np.int32(len(cells)))
        return xp.arange(n, dtype=np.int32), _searched(workers, Z, bounds, probes)
    order, cells = _cells(workers, Z, seed)
    Z, sizes = backend.taken(Z, order), sizes_of(backend, cells, int(cells[-1]) + 1)
    step = max(workers.block_bytes // (32 * len(sizes)), 1)
    here = Workers(backend)
    (probes,) = joined(
        backend, here.map(_probes, range(0, len(sizes), step), step, graphs.means(backend, Z, cells), sizes)
    )
    return order, _searched(workers, Z, np.r_[0, backend.download(sizes).cumsum()], probes)


def nearest(workers: Workers, Z: Array, seed: int) -> Array:
    """(n, NEIGHBOURS) nodes, the nearest first. A small input has fewer columns."""
    backend, (order, found) = workers.backend, renumbered(workers, Z, seed)
    return backend.taken(backend.rowwise(order.take, found), inverse_permutation(backend.xp, order))
