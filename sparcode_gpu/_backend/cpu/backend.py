"""The CPU backend: NumPy, with the hot loops in Numba."""

from __future__ import annotations

import ctypes
import math
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from functools import cache, partial
from itertools import accumulate, pairwise
from typing import Any

import numpy as np
import scipy.sparse as sp
from numba.extending import get_cython_function_address

from ..._arrays.base import BATCH, LANES, Array, Graph, Lasso, Regression, Sweep
from ..._arrays.blocks import closeness
from . import batch, dense, jit, lasso, local, resources, signals, sparse, sweep, threads
from .partitions import PartitionLoops, packed, visits
from .rows import BAND, RowLoops, aligned

_PRODUCT_WORK = 15_000_000  # multiplications in one thread's piece of a product
_LARGE_TASK = 100_000_000  # operations: side by side, such tasks would multiply the memory and leave threads idle
_SURELY_FREE = 32 << 20  # bytes; asking the system would be a good part of so small a job


@cache
def _keep_pages() -> None:
    """Once it has freed so large a block, glibc keeps twice that for reuse. Else each stage's arrays are new pages."""
    with suppress(MemoryError):
        np.empty(31 << 20, np.uint8)


@cache
def _potrf(letter: str) -> Any:
    """LAPACK's Cholesky factorisation, called past SciPy's wrapper, which holds the GIL."""
    address = get_cython_function_address("scipy.linalg.cython_lapack", f"{letter}potrf")
    return ctypes.CFUNCTYPE(None, *[ctypes.c_void_p] * 5)(address)


def _log_det(matrix: Array, overwrite: bool = False) -> float:
    factor = matrix if overwrite else np.array(matrix, order="C")
    n = ctypes.c_int(len(matrix))
    info = ctypes.c_int()
    potrf = _potrf("s" if factor.dtype == np.float32 else "d")
    potrf(b"L", ctypes.byref(n), factor.ctypes.data, ctypes.byref(n), ctypes.byref(info))
    if info.value or not np.isfinite(factor.diagonal()).all():
        return -np.inf
    return 2 * float(np.log(factor.diagonal(), dtype=np.float64).sum())


class Cpu(RowLoops, PartitionLoops):
    name = "cpu"
    xp = np
    block_bytes = 4 << 20  # stays in the last-level cache between a block's steps
    least_rows = 192
    wide = False
    lasso_chunks = 24  # about as few sweeps as one column at a time takes, and enough work in a chunk for threads
    lasso_block = 96  # below this a block costs its Python calls, not its size

    @contextmanager
    def active(self, beside_gpu: bool = False) -> Iterator[None]:
        with threads.claimed():
            jit.prepare(beside_gpu)
            _keep_pages()
            yield

    def upload(self, array: Any, dtype: Any = None) -> Array:
        return np.asarray(array.get() if hasattr(array, "__cuda_array_interface__") else array, dtype)

    def download(self, array: Array) -> Any:
        return array

    def synchronize(self) -> None:
        """Nothing is ever queued."""

    def free_bytes(self) -> int:
        return resources.free_bytes()

    def require(self, needed: float, purpose: str, cure: str) -> None:
        if needed > _SURELY_FREE:
            super().require(needed, purpose, cure)

    def each(self, task: Callable[[Any], Any], items: Sequence[Any], work: float = np.inf) -> list[Any]:
        return threads.each(task, items, work)

    def each_or_within(self, task: Callable[[Any], Any], items: Sequence[Any], work: float) -> list[Any]:
        return threads.each(task, items, work if work < _LARGE_TASK * len(items) else 0)

    def matmul(self, a: Array, b: Array) -> Array:
        if a.ndim == 3:
            return self.matmul(a[0], b[0])[None] if len(a) == 1 else a @ b
        out = np.empty((len(a), b.shape[1]), a.dtype)
        # Pieces do not depend on the number of threads, so neither does BLAS's rounding.
        step = max(256, _PRODUCT_WORK // max(b.size, 1))

        def piece(first: int) -> None:
            np.matmul(a[first : first + step], b, out=out[first : first + step])

        threads.each(piece, range(0, len(a), step))
        return out

    def filled(self, shape: tuple[int, int], values: Any) -> Array:
        out, values = aligned(*shape), np.broadcast_to(values, shape)
        threads.spread(lambda first, last: np.copyto(out[first:last], values[first:last]), 0, len(out), out.size / 4)
        return out

    def concatenated(self, parts: Sequence[Array]) -> Array:
        """Most of the time goes to new pages, which threads get side by side."""
        ends = [*accumulate(map(len, parts), initial=0)]
        out = np.empty((ends[-1], *parts[0].shape[1:]), np.result_type(*{part.dtype for part in parts}))
        threads.each(lambda at: np.copyto(out[ends[at] : ends[at + 1]], parts[at]), range(len(parts)), out.size / 16)
        return out

    def rowwise(self, formula: Callable[..., Array], *matrices: Array) -> Array:
        out = aligned(len(matrices[0]), matrices[0].shape[1], matrices[0].dtype)
        step = max(1, BAND // matrices[0].shape[1])

        def bands(first: int, last: int) -> None:
            for top in range(first, last, step):
                rows = slice(top, min(top + step, last))
                out[rows] = formula(*(matrix[rows] if len(matrix) > 1 else matrix for matrix in matrices))

        threads.spread(bands, 0, len(out), 2 * out.size)
        return out

    def to_directions(self, X: Array, factors: Array, centre: Array, weights: Array) -> Array:
        step = 4 * BAND // X.shape[1]  # not by the number of threads, which would change the rounding

        def band(first: int) -> Array:
            rows = slice(first, first + step)
            dense.to_directions(X[rows], factors[rows], centre)
            return weights[rows] @ X[rows]

        return sum(threads.each(band, range(0, len(X), step), X.size))

    def taken(self, X: Array, places: Array) -> Array:
        out = np.empty(places.shape + X.shape[1:], X.dtype)

        def band(first: int, last: int) -> None:
            X.take(places[first:last], axis=0, out=out[first:last], mode="clip")  # which alone writes in place

        threads.spread(band, 0, len(places), out.size)
        return out

    def argsort(self, keys: Array) -> Array:
        """Labels mostly fit NumPy's radix sort of 16 bits. Long keys seldom tie, so they are sorted unstably."""
        if keys.dtype == np.uint64:  # hashes, which are nearly sorted by their high bits, with their places in the low
            low = np.uint64((1 << len(keys).bit_length()) - 1)
            order = (np.sort(keys & ~low | np.arange(len(keys), dtype=np.uint64)) & low).view(np.int64)
            return order[keys[order].argsort(kind="stable")].astype(np.int32)
        if keys.itemsize == 8:
            order = keys.argsort().astype(np.int32)
            ranked = keys[order]
            equal = ~(ranked[1:] > ranked[:-1])  # NaNs too
            tied = np.flatnonzero(np.r_[equal, False] | np.r_[False, equal]) if equal.any() else slice(0)
            runs = np.r_[0, (ranked[tied][1:] != ranked[tied][:-1]) & (ranked[tied] == ranked[tied])[:-1]].cumsum()
            order[tied] = np.sort(runs << 32 | order[tied]).astype(np.int32)
            return order
        short = keys.dtype == np.int32 and len(keys) and 0 <= keys.min() <= keys.max() < 2**16
        return super().argsort(keys.astype(np.uint16) if short else keys)

    def nearest_centre(self, Z: Array, centres: Array) -> Array:
        step, origin = max(64, self.block_bytes // (4 * len(centres))), np.median(centres, axis=0)
        parts = [closeness(np, Z[top : top + step], centres, origin).argmax(axis=1) for top in range(0, len(Z), step)]
        return np.concatenate(parts, dtype=np.int32)

    def scrambled(self, values: Array) -> Array:
        out = np.empty(len(values), np.uint32)
        threads.spread(sparse.scrambled, 0, len(out), len(out) / 2, np.ascontiguousarray(values), out)
        return out

    def components(self, graph: Graph, labels: Array | None = None) -> Array:
        stack = np.zeros((1, graph.n), np.int32) if labels is None else labels
        roots = np.empty(stack.shape, np.int32)

        def search(first: int, last: int) -> None:
            for row in range(first, last):
                roots[row] = np.arange(graph.n, dtype=np.int32)
                main = np.empty(int(stack[row].max(initial=0)) + 2, np.int32)
                main[stack[row]] = roots[row]
                sparse.components(graph.indptr, graph.indices, stack[row], main, roots[row])

        threads.spread(search, 0, len(stack), 4 * len(stack) * len(graph.indices))
        return roots[0] if labels is None else roots

    def joined(self, targets: Array) -> Array:
        """For each node, the least one in its component, if each is linked to its int32 target."""
        # The search follows each node's first links, so these need no mirror images.
        return self.components(Graph(np.arange(len(targets) + 1), targets, targets))

    def checksums(self, graph: Graph, values: Array, weighted: bool) -> Array:
        out = np.empty(graph.n, np.uint64)
        bits = graph.data.view(np.uint32)
        threads.spread(sparse.checksums, 0, graph.n, visits(graph), *graph[:2], bits, weighted, values, out)
        return out

    def renumbered(self, graph: Graph, order: Array, place: Array) -> Graph:
        indptr = np.zeros(graph.n + 1, np.int64)
        self.taken(np.diff(graph.indptr), order).cumsum(out=indptr[1:])
        indices = np.empty_like(graph.indices)
        data = np.empty_like(graph.data)

        def fill(first: int, last: int) -> None:
            scratch = np.zeros((2, sparse.COUNTED), np.int32)
            sparse.renumbered(first, last, *graph, order, place, indptr, indices, data, *scratch)
            for row in first + np.flatnonzero(np.diff(indptr[first : last + 1]) > sparse.COUNTED):
                span = slice(indptr[row], indptr[row + 1])
                by_column = indices[span].argsort()
                indices[span], data[span] = indices[span][by_column], data[span][by_column]

        threads.spread(fill, 0, graph.n, 20 * len(data))
        return Graph(indptr, indices, data)

    def symmetrised_with_masks(self, graph: Graph, masks: Array) -> tuple[Graph, Array]:
        n, work = graph.n, 8 * len(masks)
        # Each band of rows writes its own stretch of every mirrored row, so the order does not depend on their number.
        bands = [*pairwise(np.linspace(0, n, threads.count() + 1).astype(int).tolist())]
        counts = np.zeros((len(bands), n), np.int32)
        threads.each(lambda band: sparse.count_columns(*bands[band], *graph, counts[band]), range(len(bands)), work / 4)
        widths = np.diff(graph.indptr) + counts.sum(axis=0)
        room = np.r_[0, widths.cumsum()]
        out = [np.empty(room[-1], dtype) for dtype in (np.int32, np.float32, np.uint8)]

        def mirror(band: int) -> None:
            sparse.mirror(*bands[band], *graph, masks, room[1:] - counts[band:].sum(axis=0), *out)

        def merge(first: int, last: int) -> int:
            slots = np.full(max(1024, 1 << (2 * int(widths.max(initial=0))).bit_length()), -1, np.int32)
            return sparse.merge_mirror(first, last, *graph, masks, room, indptr[1:], *out, slots)

        threads.each(mirror, range(len(bands)), work)
        indptr = np.zeros(n + 1, np.int64)
        indices, data, masks = packed(merge, room, work, out)
        return Graph(indptr.cumsum(), indices, data), masks

    def scaled_rows(self, graph: Graph, factors: Array) -> Graph:
        out = np.empty_like(graph.data)
        threads.spread(sparse.scaled_rows, 0, graph.n, visits(graph) / 2, graph.indptr, graph.data, factors, out)
        return graph._replace(data=out)

    def same(self, graph: Graph, labels: Array) -> Array:
        out = np.empty(len(graph.indices), np.uint8)
        threads.spread(sparse.same, 0, graph.n, visits(graph), *graph[:2], labels, out)
        return out

    def perturbed(self, graph: Graph, factors: Array, key: int) -> Array:
        out = np.empty_like(graph.data)
        threads.spread(sparse.perturbed, 0, graph.n, 4 * out.size, *graph, factors, key, out)
        return out

    def assemble(self, rows: Array, columns: Array, weights: Array, n: int) -> Graph:
        matrix = sp.csr_array((weights, (rows, columns)), shape=(n, n))
        return Graph(matrix.indptr.astype(np.int64), matrix.indices.astype(np.int32, copy=False), matrix.data)

    def rows(self, graph: Graph) -> Array:
        return np.repeat(np.arange(graph.n, dtype=np.int32), np.diff(graph.indptr))

    def spmm(self, graph: Graph, X: Array, Y: Array, a: float, b: float, c: float) -> Array:
        out = aligned(graph.n, X.shape[1])
        work = (len(graph.data) + graph.n) * (X.shape[1] / 8 + 2)
        threads.spread(sparse.spmm, 0, graph.n, work, *graph, X, Y, a, b, c, out)
        return out

    def turned(self, graph: Graph, X: Array, totals: Array, weights: Array, steps: int) -> Array:
        if X.shape[1] != LANES:
            return super().turned(graph, X, totals, weights, steps)
        bands = math.ceil(graph.n / signals.BAND)
        sums = np.zeros((bands, LANES), np.float32)
        older, now = (aligned(graph.n, LANES, np.int8) for _ in range(2))
        threads.spread(signals.start, 0, bands, X.size, X, weights, now, older, sums)
        for left in reversed(range(steps)):
            arguments = *graph, now, older, totals, sums.sum(axis=0), weights, sums, X[: 0 if left else None]
            threads.spread(signals.turn, 0, bands, 3 * visits(graph), *arguments)
            older, now = now, older
        return X

    def mirrored(self, graph: Graph, masks: Array) -> tuple[Graph, Array]:
        indptr, out = np.zeros(graph.n + 1, np.int64), [np.empty_like(part) for part in (*graph[1:], masks)]

        def rows(first: int, last: int) -> int:
            return sparse.add_mirror(first, last, *graph, masks, np.empty(graph.n, np.int64), indptr[1:], *out)

        indices, data, masks = packed(rows, graph.indptr, 4 * visits(graph), out)
        return Graph(indptr.cumsum(), indices, data), masks

    def filtered(self, graph: Graph, keep: Array) -> Graph:
        if graph.data.dtype != np.float32 or keep.dtype.itemsize > 1 or len(keep) < BAND:
            return super().filtered(graph, keep)
        return self.among(graph, np.arange(graph.n), keep.view(np.uint8))[0]

    def among(self, graph: Graph, nodes: Array, masks: Array) -> tuple[Graph, Array]:
        place, indptr = np.zeros(graph.n, np.int32), np.zeros(len(nodes) + 1, np.int64)
        place[nodes], room = np.arange(len(nodes)), np.r_[0, np.diff(graph.indptr)[nodes].cumsum()]
        out = [np.empty(room[-1], part.dtype) for part in (*graph[1:], masks)]

        def rows(first: int, last: int) -> int:
            return sparse.among(first, last, *graph, masks, nodes, place, room, indptr[1:], *out)

        indices, data, masks = packed(rows, room, 4 * room[-1], out)
        return Graph(indptr.cumsum(), indices, data), masks

    def walk(self, graph: Graph, masks: Array, X: Array, Y: Array, scale: Array, shift: Array) -> Array:
        out = np.empty_like(X)
        work = 2 * visits(graph)
        threads.spread(batch.walk, 0, graph.n, work, *graph, masks, batch.BITS, X, Y, scale, shift, out)
        return out

    def moments(self, labels: Array, groups: int, weights: Array, X: Array, Y: Array) -> Array:
        step = max(BAND // 8, 8 * groups)  # not by the number of threads, which would change the rounding

        def band(first: int) -> Array:
            out = np.zeros((groups, 4, BATCH))
            batch.moments(first, min(first + step, len(labels)), labels, weights, X, Y, out)
            return out

        return sum(threads.each(band, range(0, len(labels), step), 20 * len(labels)))

    def first_step(
        self, labels: Array, moments: Array, inverse: Array, X: Array, walked: Array, margin: float
    ) -> Array:
        out, terms = np.empty((4, *X.shape), np.float32), batch.terms(moments, margin)
        threads.spread(batch.first_step, 0, len(X), 8 * X.size, labels, terms, inverse, X, walked, *out)
        return out

    def sweep(self, state: Lasso, settings: Sweep) -> None:
        sweep.sweep(state, settings)

    def precision(self, S: Array, weights: Array, state: Lasso, slot: int, rho: float) -> tuple[Array, Array]:
        n, diagonal = len(S), 1 / state.report[slot, 1]
        pair, linear = np.empty((2, n, n), S.dtype), np.empty(n)
        arguments = S, weights, state.W[slot], state.B[slot], diagonal, float(rho), state.signed, *pair, linear
        threads.spread(lasso.read_precision, 0, n, 4 * n * n, *arguments)
        return pair, linear

    def log_dets(self, matrices: Sequence[Array], overwrite: bool = False) -> Any:
        return np.array(threads.each(partial(_log_det, overwrite=overwrite), matrices, len(matrices[0]) ** 3 / 27))

    def local_lasso(
        self, Z: Array, first: int, candidates: Graph, rho: Any, settings: Regression
    ) -> tuple[Array, Array]:
        out = np.empty_like(candidates.data), np.empty(len(candidates.data), np.uint8)
        plan = np.zeros((candidates.n + len(candidates.data) // LANES + 16, 3), np.int64)
        count = local.planned(first, candidates.indptr, np.zeros(LANES + 1, np.int64), plan)
        gram, vectors = (aligned(1, size)[0] for size in (8 * LANES * LANES, local.VECTORS))
        scratch = np.empty((LANES + 1, 8), np.int64), aligned(LANES, 8 * Z.shape[1]), gram, vectors
        problem = Z, count, plan, *candidates[1:], np.asarray(rho, np.float32), *settings
        local.local_lasso(*problem, local.ORDERS, *out, *scratch)
        return out

    def degrees(self, graph: Graph) -> Array:
        out = np.empty(graph.n)
        threads.spread(sparse.degrees, 0, graph.n, visits(graph) / 2, graph.indptr, graph.data, out)
        return out
