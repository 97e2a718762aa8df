"""Each node's nearest others in the embedding, by an inverted-file search.

Nodes are sorted into cells around centres from k-means. The nodes of a cell are compared with those of the nearest
cells, until SAMPLE have been seen. A smaller input is therefore searched in full, and a larger one in linear time,
apart from the products with the centres.
"""

from __future__ import annotations

from itertools import pairwise
from typing import Any

import numpy as np

from .. import _tuning as tuning
from .._backend import graphs, randomness
from .._backend.base import Array, Backend, Graph
from .._backend.labels import inverse_permutation
from .._backend.workers import Workers, joined
from .affinity import row_products

_CELLS_SEARCHED = 32  # sets the size of a cell: smaller cells fit the neighbourhood better, but make slower products


def _scores(xp: Any, rows: Array, others: Array) -> Array:
    """For each row, numbers that fall with the distance to each of `others`, in one product.

    Both are first moved to the first row, or float32 would lose the differences within a tight, distant cluster.
    """
    left, right = (xp.empty((len(part), rows.shape[1] + 1), np.float32) for part in (rows, others))
    offsets = others - rows[0]
    left[:, :-1], left[:, -1] = rows - rows[0], -0.5
    right[:, :-1] = offsets
    right[:, -1] = row_products(xp, offsets, offsets)
    return left @ right.T


def _nearest_centre(backend: Backend, rows: Array, centres: Array) -> tuple[Array]:
    step = max(64, backend.block_bytes // (4 * len(centres)))
    parts = [_scores(backend.xp, rows[i : i + step], centres).argmax(axis=1) for i in range(0, len(rows), step)]
    return (backend.xp.concatenate(parts),)


def _means(backend: Backend, Z: Array, order: Any, bounds: Any) -> Array:
    """The mean of each run of nodes in `order`."""
    sizes = np.diff(bounds)
    runs = Graph(bounds, order.astype(np.int32), np.repeat(1 / sizes, sizes).astype(np.float32))
    return graphs.times(backend, graphs.on_device(backend, runs), Z)


def _sorted_into_cells(workers: Workers, Z: Array, centres: Array, most: int) -> tuple[Any, Any]:
    """On the host: the nodes in order of their nearest centre, and the bounds of cells of at most `most` nodes."""
    backend = workers.backend
    step = max(1024, 4 * workers.block_bytes // (4 * len(centres)))
    parts = workers.map(_nearest_centre, [Z[first : first + step] for first in range(0, len(Z), step)], centres)
    cell = backend.download(joined(backend, parts)[0])
    order = np.argsort(cell, kind="stable")
    sizes = np.bincount(cell)
    rank = np.arange(len(Z)) - np.repeat(np.cumsum(sizes) - sizes, sizes)
    return order, np.r_[np.flatnonzero(rank % most == 0), len(Z)]


def _cells(workers: Workers, Z: Array, seed: int) -> tuple[Any, Any]:
    """Cells from one round of k-means on a sample. Their number grows as sqrt(n) once the centres cost the most."""
    backend = workers.backend
    n = len(Z)
    size = tuning.SAMPLE // _CELLS_SEARCHED
    count = min(n // size, tuning.SAMPLE)
    few = Z[backend.upload(randomness.sample(n, 16 * count, seed, 10))]
    centres = few[backend.upload(randomness.sample(len(few), count, seed, 11))]
    centres = _means(backend, few, *_sorted_into_cells(workers, few, centres, n))
    return _sorted_into_cells(workers, Z, centres, 4 * size)


def _search(backend: Backend, item: list[tuple[list[int], list[int]]], Z: Array, count: int) -> tuple[Array]:
    """`item` is runs of nodes to compare with, one list of them for each cell. Each list starts with the cell."""
    found = []
    for starts, sizes in item:
        ends = np.cumsum(sizes)
        others = backend.upload((np.arange(ends[-1]) + np.repeat(starts - ends + sizes, sizes)).astype(np.int32))
        points = backend.xp.take(Z, others, axis=0)
        found.append(others[backend.largest(_scores(backend.xp, points[: sizes[0]], points), 0, count, 1)[0]])
    return (backend.xp.concatenate(found),)


def _plans(centres: Any, bounds: Any) -> list[tuple[list[int], list[int]]]:
    """For each cell, the starts and sizes of the nearest cells that hold SAMPLE nodes, itself first."""
    plans, sizes, step = [], np.diff(bounds), 256
    most = min(len(sizes), 4 * _CELLS_SEARCHED)
    for first in range(0, len(sizes), step):
        scores = _scores(np, centres[first : first + step], centres)
        scores[np.arange(len(scores)), first + np.arange(len(scores))] = np.inf
        for row, cells in zip(scores, np.argpartition(-scores, most - 1, axis=1)[:, :most], strict=True):
            cells = cells[np.argsort(-row[cells], kind="stable")]
            cells = cells[: np.searchsorted(np.cumsum(sizes[cells]), tuning.SAMPLE) + 1]
            plans.append((bounds[cells].tolist(), sizes[cells].tolist()))
    return plans


def _among_all(backend: Backend, span: tuple[int, int], Z: Array, count: int) -> tuple[Array]:
    return (backend.largest(_scores(backend.xp, Z[span[0] : span[1]], Z), span[0], count, 1)[0],)


def nearest(workers: Workers, Z: Array, seed: int) -> Array:
    """(n, NEIGHBOURS) nodes, the nearest first. A small input has fewer columns."""
    backend = workers.backend
    n = len(Z)
    count = tuning.neighbours(len(Z))
    if n <= tuning.SAMPLE:
        bounds = np.linspace(0, n, 4 * n * n // workers.block_bytes + 2).astype(int).tolist()
        return joined(backend, workers.map(_among_all, list(pairwise(bounds)), Z, count))[0]
    order, bounds = _cells(workers, Z, seed)
    plans = _plans(backend.download(_means(backend, Z, order, bounds)), bounds)
    step = max(4, len(plans) // 64)
    there = backend.upload(order.astype(np.int32))
    tasks = [plans[first : first + step] for first in range(0, len(plans), step)]
    (found,) = joined(backend, workers.map(_search, tasks, Z[there], count))
    return there[found][inverse_permutation(backend.xp, there)]


def graph(workers: Workers, Z: Array, seed: int) -> Graph:
    """The directed graph from each node to its nearest, with equal weights that sum to 1."""
    lists = nearest(workers, Z, seed)
    return graphs.from_lists(
        workers.backend, lists, workers.backend.xp.full(lists.shape, 1 / lists.shape[1], np.float32)
    )
