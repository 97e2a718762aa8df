"""The CPU backend's work on dense rows: those of a matrix, and the distances between points."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from ..._arrays.base import LANES, Array, Backend, Clipping
from . import dense, products, threads
from .lanes import PANEL

BAND = 1 << 16  # entries whose temporaries stay in a core's own cache


def aligned(rows: int, columns: int, dtype: Any = np.float32) -> Array:
    """A matrix that starts on a cache line, so that a row of 32 floats takes two lines and not three."""
    memory = np.empty(rows * columns + 64, dtype)
    start = -memory.ctypes.data % 64 // memory.itemsize
    return memory[start : start + rows * columns].reshape(rows, columns)


def _lists(rows: int, count: int) -> tuple[Array, Array]:
    return np.empty((rows, count), np.int32), np.empty((rows, count))


def _selecting(block: Array, count: int) -> tuple[Array, ...]:
    """The scratch of `dense.scan`."""
    folded = math.ceil(2 * count / 32) * 32
    strands = folded * max(int((count * block.shape[1]) ** 0.5) // folded, 1)  # balances the two passes
    room = 2 * count + block.shape[1] // strands + LANES  # for one more strand, and for whole vectors
    reals = (np.zeros(size, block.dtype) for size in (strands, folded, room))
    return *reals, np.empty(2 * room, np.int32), np.empty(strands, np.int32)


class RowLoops(Backend):
    def scan(self, block: Array, first: int, probe: Array, most: int, fewest: int) -> tuple[Array, ...]:
        sums, (columns, values) = np.empty((len(block), 4)), _lists(len(block), most + fewest)
        dense.scan(block, len(block), first, probe, 0, most, sums, columns, values, *_selecting(block, most))
        return sums, *map(np.ascontiguousarray, (columns[:, :most], values[:, :most], values[:, most:]))

    def largest(self, block: Array, first: int, count: int) -> tuple[Array, ...]:
        return self.scan(block, first, np.empty(0), count, 0)[1:3]

    def nearest(self, Z: Array, bounds: Any, probes: Array, first: int, count: int) -> Array:
        found, depth, queries = [], Z.shape[1] + 1, np.zeros(products.QUERIES * products.DEPTH, np.float32)
        lengths = np.diff(bounds)
        if depth > products.DEPTH:
            raise ValueError(f"A row of a product holds {products.DEPTH - 1} columns, not {Z.shape[1]}.")
        for cells in probes:
            starts, sizes = bounds[cells[cells >= 0]], lengths[cells[cells >= 0]]
            ends = np.cumsum(sizes)
            others = (np.arange(ends[-1]) + np.repeat(starts - ends + sizes, sizes)).astype(np.int32)
            panels, (places, values) = math.ceil(len(others) / PANEL), _lists(sizes[0], count)
            points, closeness = aligned(panels * depth, PANEL), aligned(products.QUERIES, panels * PANEL)
            scratch = points, queries, closeness, values, np.empty(0), Z.view(np.uint8), *_selecting(closeness, count)
            products.nearest(Z, others, places, *scratch)
            found.append(others[places])
        return np.concatenate(found)

    def ranked(self, points: Array, sizes: Any, ranks: Any) -> Array:
        sets, rows, _ = points.shape
        at, low_bits = np.arange(rows, dtype=np.int32), np.int32((1 << rows.bit_length()) - 1)
        points = points - points[:, :1]
        halves = (points * points).sum(axis=2) / 2
        penalties = np.where(at < sizes[:, None], halves, np.float32(np.inf))[:, None, :]
        columns, step = np.ascontiguousarray(points.transpose(0, 2, 1)), max(2 * BAND // (sets * rows), 1)

        def band(first: int) -> Array:
            distances = penalties - points[:, first : first + step] @ columns
            distances += halves[:, first : first + step, None]
            # Floats that are not negative sort as their bits do, and the row rides along in the lowest of those.
            keys = np.abs(distances, out=distances).view(np.int32)
            keys &= ~low_bits
            keys |= at
            keys.sort(axis=2)
            return np.take_along_axis(keys, ranks[:, None, :], axis=2) & low_bits

        return np.concatenate(threads.each(band, range(0, rows, step), 10 * sets * rows * rows), axis=1)

    def clipped_product(self, block: Array, first: int, clipping: Clipping, basis: Array) -> Array:
        width, clipped = basis.shape[1], self.filled((products.ROWS, products.DEPTH), 0).ravel()
        basis = np.pad(basis, ((0, 0), (0, -width % PANEL))) if width % PANEL else basis
        out = self.filled((len(block) + -len(block) % products.ROWS, basis.shape[1]), 0)
        products.clipped_product(block, block.view(np.uint8), first, *clipping.of(first), basis, clipped, out)
        return out[: len(block), :width]

    def distances(self, X: Array, lists: Array) -> Array:
        out = np.empty(lists.shape, np.float32)
        threads.spread(dense.distances, 0, len(X), lists.size * (X.shape[1] / 8 + 4), X, lists, out)
        return out
