"""The CPU backend: NumPy, with the hot loops in Numba."""

from __future__ import annotations

import ctypes
from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
import psutil
import scipy.sparse as sp
from numba.extending import get_cython_function_address

from ..base import NEIGHBOURS, WIDTH, Array, Backend, Graph, Lasso
from . import graph as cpu_graph
from . import lasso as cpu_lasso
from . import local as cpu_local
from . import sweep as cpu_sweep
from . import threads

_BAND = 1 << 16  # entries whose temporaries stay in a core's own cache
_CGROUP_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")


@cache
def _potrf(letter: str) -> Any:
    """LAPACK's Cholesky factorisation, called past SciPy's wrapper, which holds the GIL."""
    address = get_cython_function_address("scipy.linalg.cython_lapack", f"{letter}potrf")
    return ctypes.CFUNCTYPE(None, *[ctypes.c_void_p] * 5)(address)


def _log_det(matrix: Array) -> float:
    factor, n, info = np.array(matrix, order="C"), ctypes.c_int(len(matrix)), ctypes.c_int()
    potrf = _potrf("s" if factor.dtype == np.float32 else "d")
    potrf(b"L", ctypes.byref(n), factor.ctypes.data, ctypes.byref(n), ctypes.byref(info))
    if info.value or not np.isfinite(factor.diagonal()).all():
        return -np.inf
    return 2 * float(np.log(factor.diagonal(), dtype=np.float64).sum())


class Cpu(Backend):
    name = "cpu"
    xp = np
    block_bytes = 4 << 20  # stays in the last-level cache between a block's steps
    wide = False

    def active(self) -> AbstractContextManager[Any]:
        return threads.claimed()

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

    def each(self, task: Callable[[Any], Any], items: Sequence[Any]) -> list[Any]:
        return threads.each(task, items)

    def side_by_side(self, entries: int) -> int:
        return threads.count() if entries > 500**2 else 1

    def matmul(self, a: Array, b: Array) -> Array:
        if a.ndim == 3:
            return self.matmul(a[0], b[0])[None] if len(a) == 1 else a @ b
        out = np.empty((len(a), b.shape[1]), a.dtype)

        def piece(first: int, last: int) -> None:
            np.matmul(a[first:last], b, out=out[first:last])

        # Pieces do not depend on the number of threads, so neither does BLAS's rounding.
        step = max(256, 15_000_000 // max(b.size, 1))
        threads.each(lambda first: piece(first, first + step), range(0, len(a), step))
        return out

    def rowwise(self, formula: Callable[..., Array], *matrices: Array) -> Array:
        out, step = np.empty_like(matrices[0]), max(1, _BAND // matrices[0].shape[1])

        def bands(first: int, last: int) -> None:
            for top in range(first, last, step):
                rows = slice(top, min(top + step, last))
                out[rows] = formula(*(matrix[rows] for matrix in matrices))

        threads.spread(bands, 0, len(out), out.size)
        return out

    def components(self, graph: Graph) -> Array:
        root = np.full(graph.n, -1, np.int32)
        cpu_graph.components(graph.indptr, graph.indices, np.empty_like(root), root)
        return root

    def assemble(self, rows: Array, columns: Array, weights: Array, n: int) -> Graph:
        matrix = sp.csr_array((weights, (rows, columns)), shape=(n, n))
        return Graph(matrix.indptr.astype(np.int64), matrix.indices.astype(np.int32, copy=False), matrix.data)

    def rows(self, graph: Graph) -> Array:
        return np.repeat(np.arange(graph.n, dtype=np.int32), np.diff(graph.indptr))

    def spmm(self, graph: Graph, X: Array, Y: Array, a: float, b: float, c: float) -> Array:
        out, work = np.empty((graph.n, X.shape[1]), X.dtype), (len(graph.data) + graph.n) * (X.shape[1] + 8)
        threads.spread(cpu_graph.spmm, 0, graph.n, work, *graph, X, Y, np.array([a, b, c], X.dtype), out)
        return out

    def sweep(self, state: Lasso, rho: Any, tolerance: Any, chunks: int, key: int) -> None:
        cpu_sweep.sweep(state, rho, tolerance, chunks, key)

    def precision(self, S: Array, W: Array, B: Array, diagonal: Array, rho: float, signed: bool) -> tuple[Array, Array]:
        n = len(S)
        pair, linear = np.empty((2, n, n), S.dtype), np.empty(n)
        arguments = S, W, B, diagonal, S.dtype.type(rho), signed, pair[0], pair[1], linear
        threads.spread(cpu_lasso.read_precision, 0, n, 4 * n * n, *arguments)
        return pair, linear

    def log_dets(self, matrices: Sequence[Array]) -> Any:
        return np.array(threads.each(_log_det, matrices) if len(matrices[0]) > 200 else [*map(_log_det, matrices)])

    def keep_best(self, scores: Array, nodes: Array, columns: Array, best: Array, values: Array) -> None:
        threads.spread(cpu_local.keep_best, 0, nodes.size, 4 * scores.size, scores, nodes, columns, best, values)

    def local_lasso(self, Z: Array, first: int, neighbours: Array, rho: Any, tolerance: float, key: int) -> Array:
        out, rho = np.empty((len(rho), *neighbours.shape), Z.dtype), np.asarray(rho, Z.dtype)

        def solve(start: int, stop: int) -> None:
            scratch = (np.empty(shape, Z.dtype) for shape in (WIDTH * NEIGHBOURS, NEIGHBOURS**2, (4, NEIGHBOURS)))
            cpu_local.local_lasso(start, stop, Z, first, neighbours, rho, float(tolerance), key, out, *scratch)

        threads.spread(solve, 0, len(neighbours), 1000 * out.size)
        return out

    def group_sums(self, labels: Array, values: Array, groups: int) -> Array:
        out = np.zeros((len(labels), groups), np.int64)
        threads.spread(cpu_graph.group_sums, 0, len(labels), labels.size, labels, values, out)
        return out

    def inside(self, graph: Graph, labels: Array) -> Array:
        out = np.empty(labels.shape, np.int64)
        threads.spread(cpu_graph.inside, 0, labels.size, len(labels) * len(graph.data), *graph, labels, out)
        return out

    def best_moves(self, graph: Graph, degree: Array, labels: Array, volumes: Array, price: Array, key: int) -> Array:
        out, groups = labels.copy(), volumes.shape[1]

        def move(first: int, last: int) -> None:
            scratch = np.zeros(groups, np.int64), np.empty(groups + 1, np.int32)
            cpu_graph.best_moves(first, last, *graph, degree, labels, volumes, price, key, out, *scratch)

        threads.spread(move, 0, labels.size, 3 * len(labels) * len(graph.data))
        return out
