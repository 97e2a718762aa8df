"""Each node's NEIGHBOURS most similar others, by products of embedding rows.

Up to `_EXHAUSTIVE` nodes all pairs are compared. Beyond that, nodes are sorted into about sqrt(n) cells and compared
within windows of that order, twice with different cells: O(n sqrt(n)) in all. What is found need not be the very
nearest nodes, only near ones of the same community, and the second order ties the first one's windows together.
"""

from __future__ import annotations

import numpy as np

from .._backend import graphs, randomness
from .._backend.base import NEIGHBOURS, Array, Backend, Graph
from .._backend.workers import Workers, joined
from .affinity import View, affinity_rows, unit_rows
from .covariance import Source

_EXHAUSTIVE = 8192
_WINDOW = 512  # large enough for matrix products to run near their peak
_ORDERS = 2
_TASK_ROWS = 8192  # a task of this size takes tens of milliseconds


def _empty_lists(backend: Backend, count: int) -> tuple[Array, Array]:
    xp = backend.xp
    return xp.full((count, NEIGHBOURS), -1, np.int32), xp.full((count, NEIGHBOURS), -np.inf, np.float32)


def top_entries(backend: Backend, rows: Array, first: int) -> tuple[Array, Array]:
    """The columns and values of the greatest entries off the diagonal, in rows `first`.. of a square matrix."""
    xp = backend.xp
    best, values = _empty_lists(backend, len(rows))
    nodes, columns = xp.arange(first, first + len(rows), dtype=np.int32), xp.arange(rows.shape[1], dtype=np.int32)
    backend.keep_best(rows[None], nodes[None], columns[None], best, values)
    return best, values


def among_all(backend: Backend, span: tuple[int, int], Z: Array) -> tuple[Array, Array]:
    return top_entries(backend, Z[span[0] : span[1]] @ Z.T, span[0])


def _cells(backend: Backend, span: tuple[int, int], Z: Array, centres: Array, sub: Array) -> tuple[Array]:
    """A sort key: the nearest centre, then the nearest of a few directions within it."""
    rows, step = Z[span[0] : span[1]], max(1, backend.block_bytes // (4 * len(centres)))
    cell = backend.xp.concatenate([(rows[i : i + step] @ centres.T).argmax(axis=1) for i in range(0, len(rows), step)])
    return (cell * sub.shape[1] + ((unit_rows(backend.xp, rows) - centres[cell]) @ sub).argmax(axis=1),)


def _within_windows(backend: Backend, item: tuple[Array, Array, Array], Z: Array) -> tuple[Array, Array]:
    windows, best, values = item
    best, values = best.copy(), values.copy()
    step = max(1, backend.block_bytes // (4 * _WINDOW**2))
    for first in range(0, len(windows), step):
        nodes, lists = windows[first : first + step], slice(first * _WINDOW, (first + step) * _WINDOW)
        rows = Z[backend.xp.maximum(nodes, 0)]
        scores = rows @ backend.xp.ascontiguousarray(rows.transpose(0, 2, 1))
        backend.keep_best(scores, nodes, nodes, best[lists], values[lists])
    return best, values


def spans(backend: Backend, n: int, least: int) -> list[tuple[int, int]]:
    """range(n) in tasks of `least` rows on the CPU, and of many more on a GPU."""
    step = least * 64 if backend.wide else least
    return [(first, min(first + step, n)) for first in range(0, n, step)]


def nearest(workers: Workers, Z: Array, seed: int) -> tuple[Array, Array]:
    """(n, NEIGHBOURS) nodes and their similarities, most similar first. Missing ones are -1 and -inf."""
    backend, xp, n = workers.backend, workers.backend.xp, len(Z)
    if n <= _EXHAUSTIVE:
        step = max(16, backend.block_bytes // (4 * n))
        found = workers.map(among_all, [(first, min(first + step, n)) for first in range(0, n, step)], Z)
        return joined(backend, found)
    best, values = _empty_lists(backend, n + 1)  # the last list serves the padding
    for order in range(_ORDERS):
        centres = unit_rows(xp, Z[randomness.sample(xp, n, int(n**0.5), seed, 10 + order)])
        sub = randomness.uniform(xp, (Z.shape[1], 16), seed, 20 + order)
        (key,) = joined(backend, workers.map(_cells, spans(backend, n, _TASK_ROWS), Z, centres, sub))
        padded = xp.full(-(-n // _WINDOW) * _WINDOW, -1, np.int32)
        padded[:n] = xp.argsort(key * n + xp.arange(n))
        parts = [padded[first:last] for first, last in spans(backend, len(padded), _TASK_ROWS)]
        items = [(part.reshape(-1, _WINDOW), best[part], values[part]) for part in parts]
        for part, lists in zip(parts, workers.map(_within_windows, items, Z), strict=True):
            best[part], values[part] = lists
    return best[:n], values[:n]


def _strongest(backend: Backend, block: Array, first: int, view: View) -> tuple[Array, Array]:
    return top_entries(backend, affinity_rows(backend.xp, block, first, view), first)


def strongest_entries(workers: Workers, source: Source) -> Graph:
    """A matrix as a network: each row's NEIGHBOURS greatest entries, weighted by their excess over the last.

    The first two count as the third, so that a wild entry does not make a community of its pair.
    """
    best, values = workers.map_rows(_strongest, source.matrix, 0, source.view)
    return graphs.from_neighbours(
        workers.backend, best, workers.backend.xp.minimum(values, values[:, 2:3]) - values[:, -1:]
    )
