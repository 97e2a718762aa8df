"""Matrix products on the CPU that are joined to the step before or after them.

BLAS needs both operands and the result in memory. Here a few rows at a time stay in the cache, and the next rows are
fetched while the multiplications run. A tile of the result, ROWS x PANEL, stays in the vector registers.
"""

from __future__ import annotations

import numpy as np
from numba import uint64

from ..._arrays.base import Array
from .dense import clip, scan
from .jit import loop
from .lanes import PANEL, add_scaled, filled_panel, load_panel, prefetch_far, store

ROWS = 6
DEPTH = 512  # columns of a matrix that are clipped at a time
QUERIES = 4 * ROWS  # whose distances are held at a time
_LINE = 64  # bytes


@loop("f4[] i8 i8 f4[,] i8 i8 f4[,]! i8 b1 u1[,] i8")
def _add_tile(
    A: Array, row: int, depth: int, B: Array, start: int, stride: int, C: Array, at: int, fresh: bool, ahead: Array,
    soon: int,
) -> None:  # fmt: skip
    """Add ROWS rows of A times a panel of B to a tile of C, which is taken as 0 if it is `fresh`.

    A's rows lie DEPTH apart, and the panel's a `stride` apart from `start` on. The tile begins `at` an offset.
    Meanwhile some rows of the bytes `ahead` are fetched, from the offset `soon` on.
    """
    width = C.shape[1]
    c0 = c1 = c2 = c3 = c4 = c5 = filled_panel(0)
    if not fresh:
        c0, c1, c2 = load_panel(C, at), load_panel(C, at + width), load_panel(C, at + 2 * width)
        c3, c4, c5 = load_panel(C, at + 3 * width), load_panel(C, at + 4 * width), load_panel(C, at + 5 * width)
    for left in range(0, depth, _LINE):
        line = soon + left // _LINE * ahead.shape[1]
        for k in range(min(_LINE, depth - left)):
            prefetch_far(ahead, line + k * _LINE)
            a, b = row * DEPTH + left + k, load_panel(B, start + (left + k) * stride)
            c0, c1 = add_scaled(c0, A[uint64(a)], b), add_scaled(c1, A[uint64(a + DEPTH)], b)
            c2, c3 = add_scaled(c2, A[uint64(a + 2 * DEPTH)], b), add_scaled(c3, A[uint64(a + 3 * DEPTH)], b)
            c4, c5 = add_scaled(c4, A[uint64(a + 4 * DEPTH)], b), add_scaled(c5, A[uint64(a + 5 * DEPTH)], b)
    store(C, at, c0)
    store(C, at + width, c1)
    store(C, at + 2 * width, c2)
    store(C, at + 3 * width, c3)
    store(C, at + 4 * width, c4)
    store(C, at + 5 * width, c5)


@loop("real[,] u1[,] i8 f8[,] f8 f8 f4[,] f4[]! f4[,]!", "f4 f8")
def clipped_product(
    block: Array, raw: Array, first: int, limits: Array, centre: float, factor: float, basis: Array, clipped: Array,
    out: Array,
) -> None:  # fmt: skip
    """`raw` is the block's bytes. `out` has whole tiles, and starts as zeros, as the ROWS rows `clipped` do."""
    height, width = block.shape[0], basis.shape[1]
    for left in range(0, block.shape[1], DEPTH):
        depth = min(DEPTH, block.shape[1] - left)
        for top in range(0, height, ROWS):
            for i in range(top, min(top + ROWS, height)):
                row, own = (i - top) * DEPTH, block[i]
                low, high = block.dtype.type(limits[i, 0]), block.dtype.type(limits[i, 1])
                for j in range(uint64(depth)):
                    clipped[uint64(row) + j] = (clip(own[uint64(left) + j], low, high) - centre) * factor
                if 0 <= first + i - left < depth:
                    clipped[row + first + i - left] = (block.dtype.type(limits[i, 2]) - centre) * factor
            soon = (top + ROWS) * raw.shape[1] + left * block.itemsize
            soon = soon if top + ROWS < height else (left + DEPTH) * block.itemsize
            for at in range(0, width, PANEL):
                _add_tile(clipped, 0, depth, basis, left * width + at, width, out, top * width + at, False, raw, soon)


@loop("f4[,] i4[] i4[,]! f4[,]! f4[]! f4[,]! f8[,]! f8[] u1[,] f4[]! f4[]! f4[]! i4[]! i4[]!")
def nearest(
    Z: Array, others: Array, out: Array, panels: Array, queries: Array, closeness: Array, values: Array, none: Array,
    raw: Array, peaks: Array, folded: Array, found: Array, places: Array, listed: Array,
) -> None:  # fmt: skip
    """For the first rows of Z[others], the places of the nearest among all of those. See `blocks.closeness`.

    `panels` gets the points less one of those rows, and their squared lengths, as columns. The rest is for `scan`.
    """
    width, origin = Z.shape[1], Z[others[len(out) // 2]]  # a wild row sorts to an end
    for start in range(0, closeness.shape[1], PANEL):
        rows = uint64(start // PANEL * (width + 1))
        squares = panels[rows + uint64(width)]
        for t in range(uint64(PANEL)):
            own = Z[others[min(start + np.int64(t), len(others) - 1)]]
            for u in range(uint64(width)):
                panels[rows + u, t] = own[u] - origin[u]
            squares[t] = 0 if start + np.int64(t) < len(others) else np.inf
        for u in range(uint64(width)):
            for t in range(uint64(PANEL)):
                squares[t] += panels[rows + u, t] * panels[rows + u, t]

    for top in range(0, len(out), QUERIES):
        size = min(QUERIES, len(out) - top)
        for i in range(size):
            for u in range(uint64(width)):
                queries[uint64(i * DEPTH) + u] = panels[uint64((top + i) // PANEL * (width + 1)) + u, (top + i) % PANEL]
            queries[i * DEPTH + width] = -0.5
        for start in range(0, closeness.shape[1], PANEL):
            for row in range(0, size, ROWS):
                at = row * closeness.shape[1] + start
                _add_tile(queries, row, width + 1, panels, start * (width + 1), PANEL, closeness, at, True, raw, 0)
        scan(closeness, size, top, none, top, out.shape[1], values, out, values, peaks, folded, found, places, listed)
