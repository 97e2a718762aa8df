"""The CPU backend: NumPy, with the hot loops in Numba."""

from __future__ import annotations

import ctypes
import math
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import cache, partial
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np
import psutil
import scipy.sparse as sp
from numba.extending import get_cython_function_address

from ..base import LANES, Array, Backend, Graph, Lasso, Regression, Sweep
from . import dense, jit, lasso, local, moves, sparse, sweep, threads
from .multilevel import Descent

_BAND = 1 << 16  # entries whose temporaries stay in a core's own cache
_PRODUCT_WORK = 15_000_000  # multiplications in one thread's piece of a product
_MOST_BANDS = 8  # of a sparse sum, since each costs a pass over the nodes
_SURELY_FREE = 32 << 20  # bytes; asking the system would be a good part of so small a job
_CGROUP_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")


@cache
def _potrf(letter: str) -> Any:
    """LAPACK's Cholesky factorisation, called past SciPy's wrapper, which holds the GIL."""
    address = get_cython_function_address("scipy.linalg.cython_lapack", f"{letter}potrf")
    return ctypes.CFUNCTYPE(None, *[ctypes.c_void_p] * 5)(address)


def _log_det(matrix: Array) -> float:
    factor = np.array(matrix, order="C")
    n = ctypes.c_int(len(matrix))
    info = ctypes.c_int()
    potrf = _potrf("s" if factor.dtype == np.float32 else "d")
    potrf(b"L", ctypes.byref(n), factor.ctypes.data, ctypes.byref(n), ctypes.byref(info))
    if info.value or not np.isfinite(factor.diagonal()).all():
        return -np.inf
    return 2 * float(np.log(factor.diagonal(), dtype=np.float64).sum())


def _aligned(rows: int, columns: int) -> Array:
    """A float32 matrix that starts on a cache line, so that a row of 32 takes two lines and not three."""
    memory = np.empty(rows * columns + 16, np.float32)
    start = -memory.ctypes.data % 64 // 4
    return memory[start : start + rows * columns].reshape(rows, columns)


def _scipy_rows(graph: Graph, first: int, last: int) -> Any:
    """Rows first..last as a SciPy matrix on the same memory, which its constructor would copy or check."""
    start, stop = graph.indptr[first], graph.indptr[last]
    rows = sp.csr_array((last - first, graph.n), dtype=np.float32)
    rows.indptr = (graph.indptr[first : last + 1] - start).astype(np.int32 if stop - start < 2**31 else np.int64)
    rows.indices, rows.data = graph.indices[start:stop], graph.data[start:stop]
    return rows


class Cpu(Backend):
    name = "cpu"
    xp = np
    block_bytes = 4 << 20  # stays in the last-level cache between a block's steps
    least_rows = 192
    wide = False

    @contextmanager
    def active(self) -> Iterator[None]:
        with threads.claimed():
            jit.prepare()
            yield

    def upload(self, array: Any, dtype: Any = None) -> Array:
        return np.asarray(array.get() if hasattr(array, "__cuda_array_interface__") else array, dtype)

    def download(self, array: Array) -> Any:
        return array

    def synchronize(self) -> None:
        """Nothing is ever queued."""

    def free_bytes(self) -> int:
        free = psutil.virtual_memory().available
        for name in _CGROUP_LIMITS:  # a container's limit, which the system's figure ignores
            try:
                free = min(free, int(Path(name).read_text()) - psutil.Process().memory_info().rss)
            except (OSError, ValueError):
                continue
        return max(free, 0)

    def require(self, needed: float, purpose: str, cure: str) -> None:
        if needed > _SURELY_FREE:
            super().require(needed, purpose, cure)

    def each(self, task: Callable[[Any], Any], items: Sequence[Any], work: float = np.inf) -> list[Any]:
        return threads.each(task, items, work)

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

    def rowwise(self, formula: Callable[..., Array], *matrices: Array) -> Array:
        out = np.empty(matrices[0].shape, matrices[0].dtype)
        step = max(1, _BAND // matrices[0].shape[1])

        def bands(first: int, last: int) -> None:
            for top in range(first, last, step):
                rows = slice(top, min(top + step, last))
                out[rows] = formula(*(matrix[rows] if len(matrix) > 1 else matrix for matrix in matrices))

        threads.spread(bands, 0, len(out), out.size)
        return out

    def row_sums(self, block: Array, first: int, probe: Array) -> Array:
        out = np.empty((len(block), 4))
        dense.row_sums(block, first, probe, out)
        return out

    def largest(self, block: Array, first: int, count: int, sign: int) -> tuple[Array, Array]:
        columns = np.empty((len(block), count), np.int32)
        values = np.empty((len(block), count))
        folded = math.ceil(2 * count / 32) * 32
        strands = folded * max(int((count * block.shape[1]) ** 0.5) // folded, 1)  # balances the two passes
        dense.largest(block, first, sign, columns, values, *(np.empty(size, block.dtype) for size in (strands, folded)))
        return columns, values

    def clipped(self, block: Array, first: int, limits: Array, centre: float, scale: float) -> Array:
        out = np.empty(block.shape, np.float32)
        dense.clipped(block, first, limits, centre, 1 / scale, out)
        return out

    def own_sums(self, block: Array, first: int, labels: Array) -> Array:
        out = np.empty((len(block), 2), np.float32)
        dense.own_sums(block, first, labels, out)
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

    def checksums(self, graph: Graph, values: Array, weighted: bool) -> Array:
        out = np.empty(graph.n, np.uint64)
        bits = graph.data.view(np.uint32)
        threads.spread(sparse.checksums, 0, graph.n, 2 * len(bits), *graph[:2], bits, weighted, values, out)
        return out

    def renumbered(self, graph: Graph, order: Array, place: Array) -> Graph:
        indptr = np.concatenate([[0], np.cumsum(np.diff(graph.indptr)[order])])
        indices = np.empty_like(graph.indices)
        data = np.empty_like(graph.data)

        def fill(first: int, last: int) -> None:
            sparse.renumbered(first, last, *graph, order, place, indptr, indices, data)
            _scipy_rows(Graph(indptr, indices, data), first, last).sort_indices()  # in place

        threads.spread(fill, 0, graph.n, 20 * len(data))
        return Graph(indptr, indices, data)

    def symmetrised(self, graph: Graph) -> Graph:
        n, entries = graph.n, len(graph.data)
        parts = np.array_split(graph.indices, threads.count())
        counts = sum(threads.each(partial(np.bincount, minlength=n), parts, entries))
        mirror = Graph(np.r_[0, np.cumsum(counts)], np.empty_like(graph.indices), np.empty_like(graph.data))
        threads.spread(sparse.transposed, 0, n, 4 * entries, *graph, mirror.indptr.copy(), mirror.indices, mirror.data)

        # The bands do not depend on the number of threads, so neither does the order that SciPy leaves a row in.
        bounds = np.unique(np.linspace(0, n, min(entries // _BAND + 1, _MOST_BANDS) + 1).astype(int)).tolist()
        bands = threads.each(lambda rows: _scipy_rows(graph, *rows) + _scipy_rows(mirror, *rows), [*pairwise(bounds)])
        lengths = np.concatenate([[0], *(np.diff(part.indptr) for part in bands)])
        indices = np.concatenate([part.indices for part in bands], dtype=np.int32)
        return Graph(np.cumsum(lengths), indices, np.concatenate([part.data for part in bands]))

    def quotient(self, graph: Graph, labels: Array, groups: int) -> Graph:
        out = moves.room_for(groups, len(graph.data))
        scratch = np.empty(graph.n + groups, np.int32)
        moves.quotient(*graph, labels, groups, *out, np.empty(groups), scratch, np.zeros(groups, np.float32))
        return Graph(out.indptr, out.indices[: out.indptr[-1]], out.data[: out.indptr[-1]])

    def perturbed(self, graph: Graph, factors: Array, repeats: int, key: int) -> Array:
        out = np.empty((repeats, len(graph.data)), np.float32)
        threads.spread(sparse.perturbed, 0, graph.n, 4 * out.size, *graph, factors, key, out)
        return out

    def assemble(self, rows: Array, columns: Array, weights: Array, n: int) -> Graph:
        matrix = sp.csr_array((weights, (rows, columns)), shape=(n, n))
        return Graph(matrix.indptr.astype(np.int64), matrix.indices.astype(np.int32, copy=False), matrix.data)

    def rows(self, graph: Graph) -> Array:
        return np.repeat(np.arange(graph.n, dtype=np.int32), np.diff(graph.indptr))

    def spmm(self, graph: Graph, X: Array, Y: Array, a: float, b: float, c: float) -> Array:
        out = _aligned(graph.n, X.shape[1])
        work = (len(graph.data) + graph.n) * (X.shape[1] / 8 + 2)
        threads.spread(sparse.spmm, 0, graph.n, work, *graph, X, Y, a, b, c, out)
        return out

    def sweep(self, state: Lasso, settings: Sweep) -> None:
        sweep.sweep(state, settings)

    def precision(self, S: Array, weights: Array, state: Lasso, slot: int, rho: float) -> tuple[Array, Array]:
        n, diagonal = len(S), 1 / state.report[slot, 1]
        pair, linear = np.empty((2, n, n), S.dtype), np.empty(n)
        arguments = S, weights, state.W[slot], state.B[slot], diagonal, float(rho), state.signed, *pair, linear
        threads.spread(lasso.read_precision, 0, n, 4 * n * n, *arguments)
        return pair, linear

    def log_dets(self, matrices: Sequence[Array]) -> Any:
        return np.array(threads.each(_log_det, matrices) if len(matrices[0]) > 200 else [*map(_log_det, matrices)])

    def local_lasso(self, Z: Array, first: int, candidates: Graph, rho: Any, settings: Regression) -> Array:
        out = np.empty((len(rho), len(candidates.data)), np.float32)
        rho = np.asarray(rho, np.float32)
        offsets, gram, vectors = (_aligned(rows, LANES) for rows in (Z.shape[1], LANES, 3))
        offsets[:] = 0
        local.local_lasso(Z, first, *candidates, rho, *settings, out, offsets, gram, vectors)
        return out

    def degrees(self, graph: Graph) -> Array:
        out = np.empty(graph.n)
        threads.spread(sparse.degrees, 0, graph.n, len(graph.data) / 2, graph.indptr, graph.data, out)
        return out

    def group_sums(self, labels: Array, values: Array, groups: int) -> Array:
        out = np.zeros((len(labels), groups), np.int64)
        threads.spread(moves.group_sums, 0, len(labels), labels.size, np.ascontiguousarray(labels), values, out)
        return out

    def inside(self, graph: Graph, labels: Array, span: int) -> Array:
        out = np.zeros((math.ceil(graph.n / span), labels.shape[1]))
        work = len(graph.data) * (2 + labels.shape[1] / 4)
        threads.spread(moves.inside, 0, len(out), work, *graph, np.ascontiguousarray(labels), span, out)
        return out

    def move(self, graph: Graph, degree: Array, labels: Array, groups: int, price: Any, rounds: int) -> Array:
        out = np.array(labels, order="C")

        def one(row: int) -> None:
            weights = graph.data[row % len(degree)], degree[row % len(degree)]
            moves.move(*graph[:2], *weights, out[row], price[row], rounds, *moves.scratch_for(graph.n, groups))

        threads.each(one, range(len(out)), 10 * len(out) * len(graph.indices))
        return out

    # The rest is work on samples and on quotient graphs, which stays on the host whatever the device.

    def descend(self, graph: Graph, resolutions: Any, rounds: int, refine: bool) -> Array:
        """(resolutions, n) gapless labels from multilevel moves, each row starting from the one before."""
        descent = Descent(graph, self.degrees(graph), rounds)
        return np.stack([descent.settle(resolution, refine) for resolution in resolutions])

    def pairs_together(self, labels: Array) -> Array:
        """For every two rows of `labels`, the number of pairs of nodes that both put in one community."""
        labels = np.ascontiguousarray(labels)
        groups = int(labels.max()) + 1
        keys = labels.astype(np.int16) if groups < 2**15 else labels  # which NumPy sorts by radix
        order = np.argsort(keys, axis=1, kind="stable").astype(np.int32)
        out = np.zeros((len(labels), len(labels)))

        def rows(start: int) -> None:
            moves.pairs_together(start, 2, labels, order, np.zeros(groups, np.int32), out)

        threads.each(rows, range(2), 2 * labels.size * len(labels))
        return out
