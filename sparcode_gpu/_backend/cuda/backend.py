"""The GPU backend: CuPy, and the launches of kernels/*.cu.

CuPy checks no kernel argument, so every scalar is given its C type here, and every array is made contiguous.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import cache
from typing import Any

import numpy as np

from ..base import Array, Backend, Graph, Lasso
from . import source as cuda_source
from .device import load_cupy, usable_index
from .source import SHARED_SLOTS, WARPS

_RESIDENT_WARPS = 32  # on a multiprocessor: enough to hide the latency of memory, and each lasso warp needs scratch
_MOST_BLOCKS = 1 << 20  # kernels loop over any further items
_TABLE_BYTES = 12  # a slot of best_moves' hash table

_i32, _i64 = np.int32, np.int64


@cache
def _kernel(cupy: Any, index: int, file: str, types: tuple[Any, ...], name: str) -> Any:
    """CuPy keeps compiled code on disk, so only the very first use compiles."""
    return cupy.RawModule(code=cuda_source.source(file), options=cuda_source.options(types)).get_function(name)


class Cuda(Backend):
    wide = True

    def __init__(self, index: int | None) -> None:
        self.xp = load_cupy()
        self.index = usable_index(self.xp, index)
        self.name, self.device = f"cuda:{self.index}", self.xp.cuda.Device(self.index)
        self.resident = _RESIDENT_WARPS * int(self.device.attributes["MultiProcessorCount"])
        # A block's stage holds some ten arrays of its size, a sort's scratch among them. The size follows the whole
        # memory, not the free part, so that rounding, and with it the labels, does not depend on other programs.
        self.block_bytes = min(256 << 20, int(self.device.mem_info[1]) // 128)
        self._hubs: tuple[Any, ...] = (None,)

    @contextmanager
    def active(self) -> Iterator[None]:
        import cupyx

        with self.xp.cuda.Device(self.index), cupyx.errstate(linalg="raise"):
            yield

    def upload(self, array: Any, dtype: Any = None) -> Array:
        if not isinstance(array, self.xp.ndarray):
            array = np.asarray(array, dtype)
            dtype = np.float64 if array.dtype.itemsize > 8 else array.dtype.newbyteorder("=")
            array = array.astype(dtype, copy=False)
        return self.xp.asarray(array, dtype=dtype)

    def download(self, array: Array) -> Any:
        return array.get()

    def synchronize(self) -> None:
        self.xp.cuda.get_current_stream().synchronize()

    def free_bytes(self) -> int:
        pool = self.xp.get_default_memory_pool()
        free = int(self.device.mem_info[0] + pool.free_bytes())
        return min(free, int(pool.get_limit() - pool.used_bytes())) if pool.get_limit() else free

    def _launch(self, file: str, types: Sequence[Any], name: str, blocks: int, *arguments: Any) -> None:
        """Arrays that a kernel writes to are contiguous already, so they are passed as they are."""
        if blocks:  # CuPy would launch a grid of 0 as 1
            xp = self.xp
            kernel = _kernel(xp, self.index, file, tuple(np.dtype(dtype).type for dtype in types), name)
            flat = tuple(xp.ascontiguousarray(part) if isinstance(part, xp.ndarray) else part for part in arguments)
            kernel((blocks,), (32 * WARPS,), flat)

    @staticmethod
    def _blocks(warps: int) -> int:
        return min(-(-warps // WARPS), _MOST_BLOCKS)

    def components(self, graph: Graph) -> Array:
        """Each root joins the least root next to it, which at least halves their number in two rounds."""
        xp, rows, depth = self.xp, self.rows(graph), graph.n.bit_length()
        root = xp.arange(graph.n, dtype=_i32)
        for _ in range(2 * depth + 1):
            here, there = root[rows], root[graph.indices]
            if bool((here == there).all()):
                break
            xp.minimum.at(root, here, there)
            for _ in range(depth):
                root = root[root]
        return root

    def assemble(self, rows: Array, columns: Array, weights: Array, n: int) -> Graph:
        xp, count = self.xp, len(rows)
        keys = rows.astype(_i64) * n + columns
        order = xp.argsort(keys, kind="stable")
        keys = keys[order]
        ends = xp.flatnonzero(keys[1:] != keys[:-1]) + 1
        if len(ends) + 1 < count:
            bounds = xp.concatenate([xp.zeros(1, _i64), ends, xp.full(1, count, _i64)])
            runs, column = Graph(bounds, order.astype(_i32), xp.ones(count, weights.dtype)), weights[:, None]
            keys, weights = keys[bounds[:-1]], self.spmm(runs, column, column, 1.0, 0.0, 0.0)[:, 0]
        else:
            weights = weights[order]
        return Graph(xp.searchsorted(keys, xp.arange(n + 1) * n), (keys % max(n, 1)).astype(_i32), weights)

    def rows(self, graph: Graph) -> Array:
        return self.xp.searchsorted(graph.indptr[1:], self.xp.arange(len(graph.indices)), side="right").astype(_i32)

    def spmm(self, graph: Graph, X: Array, Y: Array, a: float, b: float, c: float) -> Array:
        real, width = X.dtype.type, X.shape[1]
        out, arguments = self.xp.empty((graph.n, width), real), (*graph, X, Y, real(a), real(b), real(c), _i64(graph.n))
        if width == 1:
            self._launch("graph", [real], "spmv", self._blocks(graph.n), *arguments, out)
        else:
            self._launch("graph", [real], "spmm", self._blocks(graph.n * -(-width // 64)), *arguments, _i32(width), out)
        return out

    def sweep(self, state: Lasso, rho: Any, tolerance: Any, chunks: int, key: int) -> None:
        xp, (count, n, _), real = self.xp, state.W.shape, state.W.dtype
        settings = self.upload(np.array([rho, tolerance]), real)
        blocks = self._blocks(min(count * -(-n // chunks), self.resident))
        scratch = xp.empty((blocks * WARPS, n), _i32), xp.empty((blocks * WARPS, 3, n), real)
        for chunk in range(chunks):
            span = settings, _i32(count), _i32(n), _i32(n * chunk // chunks), _i32(n * (chunk + 1) // chunks)
            arguments = *state[:5], *span, _i32(state.signed), _i32(key), *scratch
            self._launch("lasso", [real], "solve_columns", blocks, *arguments)
            self._launch("lasso", [real], "commit_columns", count * (-(-n // 32)) ** 2, state.W, state.fresh, *span)

    def precision(self, S: Array, W: Array, B: Array, diagonal: Array, rho: float, signed: bool) -> tuple[Array, Array]:
        n = len(S)
        pair = self.xp.empty((2, n, n), S.dtype)
        arguments = S, W, B, diagonal, S.dtype.type(rho), _i32(signed), _i32(n), pair[0], pair[1]
        self._launch("precision", [W.dtype, S.dtype], "read_precision", (-(-n // 32)) ** 2, *arguments)
        return pair, (pair[0] * pair[1]).sum(axis=1, dtype=np.float64)

    def log_dets(self, matrices: Sequence[Array]) -> Any:
        xp, values = self.xp, []
        for matrix in matrices:
            try:
                values.append(2 * xp.log(xp.linalg.cholesky(matrix).diagonal().astype(np.float64)).sum())
            except np.linalg.LinAlgError:
                values.append(xp.full((), -np.inf))
        found = self.download(xp.stack(values))
        return np.where(np.isfinite(found), found, -np.inf)

    def keep_best(self, scores: Array, nodes: Array, columns: Array, best: Array, values: Array) -> None:
        arguments = scores, nodes, columns, _i64(nodes.size), _i32(scores.shape[1]), _i32(scores.shape[2]), best, values
        self._launch("local", [scores.dtype], "keep_best", self._blocks(nodes.size), *arguments)

    def local_lasso(self, Z: Array, first: int, neighbours: Array, rho: Any, tolerance: float, key: int) -> Array:
        out, items = self.xp.empty((len(rho), *neighbours.shape), Z.dtype), len(neighbours)
        settings = self.upload(rho, Z.dtype), _i32(len(rho)), Z.dtype.type(tolerance), _i32(key)
        arguments = Z, _i64(first), neighbours, _i64(items), *settings, out
        self._launch("local", [Z.dtype], "local_lasso", self._blocks(items), *arguments)
        return out

    def group_sums(self, labels: Array, values: Array, groups: int) -> Array:
        out = self.xp.zeros((len(labels), groups), _i64)
        arguments = labels, values, _i64(labels.size), _i64(len(values)), _i64(groups), out
        self._launch("moves", [float], "group_sums", self._blocks(-(-labels.size // 32)), *arguments)
        return out

    def inside(self, graph: Graph, labels: Array) -> Array:
        out = self.xp.empty(labels.shape, _i64)
        arguments = *graph, labels, _i64(labels.size), _i64(graph.n), out
        self._launch("moves", [float], "inside", self._blocks(labels.size), *arguments)
        return out

    def _hub_tables(self, graph: Graph, groups: int) -> tuple[Array, int]:
        """Where each node's hash table starts in global scratch, and the slots in all. Kept between rounds of moves."""
        if self._hubs[0] is not graph.indptr or self._hubs[1] != groups:
            xp = self.xp
            slots = 2 * xp.minimum(xp.diff(graph.indptr), groups)
            offsets = xp.concatenate([xp.zeros(1, _i64), xp.cumsum(slots * (slots > SHARED_SLOTS))])
            self._hubs = graph.indptr, groups, offsets, int(offsets[-1])
        return self._hubs[2], self._hubs[3]

    def best_moves(self, graph: Graph, degree: Array, labels: Array, volumes: Array, price: Array, key: int) -> Array:
        xp, out, groups = self.xp, labels.copy(), volumes.shape[1]
        offsets, slots = self._hub_tables(graph, groups)
        batch = min(len(labels), max(1, 4 * self.block_bytes // max(_TABLE_BYTES * slots, 1)))
        tables = xp.empty(batch * slots, _i32), xp.empty(batch * slots, _i64)
        for first in range(0, len(labels), batch):
            part = slice(first, first + batch)
            sizes = _i32(key), _i64(out[part].size), _i64(graph.n), _i64(groups)
            arguments = *graph, degree, labels[part], volumes[part], price[part], *sizes, offsets, *tables, out[part]
            self._launch("moves", [float], "best_moves", self._blocks(out[part].size), *arguments)
        return out
