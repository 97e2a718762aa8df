"""The GPU backend: CuPy, and the launches of kernels/*.cu.

CuPy checks no kernel argument, so every scalar is given its C type here, and every array is made contiguous.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import cache
from typing import Any

import numpy as np

from .. import graphs, host
from ..base import LANES, Array, Backend, Graph, Lasso, Regression, Sweep
from . import source as cuda_source
from .device import announce_compilation, load_cupy, usable_index
from .source import SHARED_SLOTS, WARPS

_RESIDENT_WARPS = 32  # on a multiprocessor: enough to hide the latency of memory, and each lasso warp needs scratch
_MOST_BLOCKS = 1 << 20  # kernels loop over any further items
_STAGED_BYTES = 16 << 20  # of an upload at a time
_TABLE_BYTES = 12  # a slot of best_moves' hash table

_i32, _i64, _f32, _f64 = np.int32, np.int64, np.float32, np.float64


@cache
def _compiled(cupy: Any, index: int, file: str, types: tuple[Any, ...], name: str) -> Any:
    """CuPy keeps compiled code on disk, so only the very first use compiles."""
    return cupy.RawModule(code=cuda_source.source(file), options=cuda_source.options(types)).get_function(name)


def _tiles(n: int) -> int:
    """How many tiles of 32 x 32 cover an n x n matrix."""
    return math.ceil(n / LANES) ** 2


class Cuda(Backend):
    wide = True
    least_rows = 16

    def __init__(self, index: int | None) -> None:
        self.xp = load_cupy()
        self.index = usable_index(self.xp, index)
        self.name = f"cuda:{self.index}"
        self.device = self.xp.cuda.Device(self.index)
        self.resident = _RESIDENT_WARPS * int(self.device.attributes["MultiProcessorCount"])
        # A block's stage holds some ten arrays of its size, a sort's scratch among them. The size follows the whole
        # memory, not the free part, so that rounding, and with it the labels, does not depend on other programs.
        self.block_bytes = min(256 << 20, int(self.device.mem_info[1]) // 128)

    @contextmanager
    def active(self) -> Iterator[None]:
        import cupyx

        announce_compilation(self.xp, self.index)
        try:
            with host().active(), self.xp.cuda.Device(self.index), cupyx.errstate(linalg="raise"):
                yield
        except self.xp.cuda.memory.OutOfMemoryError as error:
            raise MemoryError(
                f"{self.name} ran out of memory, although the work was expected to fit ({error}). "
                'Another program may be using the GPU: free it, or pass device="cpu".'
            ) from error

    def upload(self, array: Any, dtype: Any = None) -> Array:
        if isinstance(array, self.xp.ndarray):
            return self.xp.asarray(array, dtype=dtype)
        array = np.asarray(array)
        dtype = dtype or (np.float64 if array.dtype.itemsize > 8 else array.dtype.newbyteorder("="))
        # In bands, because cupy.asarray would pin a second copy of the whole array in host memory, and keep it.
        out = self.xp.empty(array.shape, dtype)
        step = max(1, _STAGED_BYTES * len(array) // max(array.nbytes, 1))
        for first in range(0, len(array) if array.size else 0, step):
            out[first : first + step].set(np.ascontiguousarray(array[first : first + step], dtype))
        return out

    def download(self, array: Array) -> Any:
        return array.get()

    def synchronize(self) -> None:
        self.xp.cuda.get_current_stream().synchronize()

    def free_bytes(self) -> int:
        pool = self.xp.get_default_memory_pool()
        free = int(self.device.mem_info[0] + pool.free_bytes())
        return min(free, int(pool.get_limit() - pool.used_bytes())) if pool.get_limit() else free

    def _kernel(self, file: str, types: tuple[Any, ...], name: str) -> Any:
        return _compiled(self.xp, self.index, file, types, name)

    def _launch(self, file: str, types: Sequence[Any], name: str, blocks: int, *arguments: Any) -> None:
        """Arrays that a kernel writes to are contiguous already, so they are passed as they are."""
        if blocks:  # CuPy would launch a grid of 0 as 1
            xp = self.xp
            kernel = self._kernel(file, tuple(np.dtype(dtype).type for dtype in types), name)
            flat = tuple(xp.ascontiguousarray(part) if isinstance(part, xp.ndarray) else part for part in arguments)
            kernel((blocks,), (32 * WARPS,), flat)

    @staticmethod
    def _blocks(warps: int) -> int:
        return min(math.ceil(warps / WARPS), _MOST_BLOCKS)

    def _over_rows(self, file: str, real: Any, name: str, rows: int, *arguments: Any) -> None:
        """Launch a kernel that gives each row a warp."""
        self._launch(file, [real], name, self._blocks(rows), *arguments)

    def _over_items(self, file: str, real: Any, name: str, items: int, *arguments: Any) -> None:
        """Launch a kernel that gives each item a thread."""
        self._over_rows(file, real, name, math.ceil(items / LANES), *arguments)

    def relative(self, values: Array, peak: float) -> Array:
        out = self.xp.empty(values.shape, _f32)
        self._over_items("dense", values.dtype, "relative", values.size, values, _i64(values.size), _f64(peak), out)
        return out

    def _over_block(self, name: str, block: Array, first: int, *arguments: Any) -> None:
        shape = _i64(len(block)), _i64(block.shape[1]), _i64(first)
        self._over_rows("dense", block.dtype, name, len(block), block, *shape, *arguments)

    def row_sums(self, block: Array, first: int, probe: Array) -> Array:
        out = self.xp.empty((len(block), 4))
        self._over_block("row_sums", block, first, probe, out)
        return out

    def largest(self, block: Array, first: int, count: int, sign: int) -> tuple[Array, Array]:
        if count > LANES:
            raise ValueError(f"A warp holds a list of at most {LANES} entries, not {count}.")
        columns = self.xp.empty((len(block), count), _i32)
        values = self.xp.empty((len(block), count))
        self._over_block("largest", block, first, _i32(count), _i32(sign), columns, values)
        return columns, values

    def clipped(self, block: Array, first: int, limits: Array, centre: float, scale: float) -> Array:
        out = self.xp.empty(block.shape, _f32)
        self._over_block("clipped", block, first, limits, _f64(centre), _f64(1 / scale), out)
        return out

    def own_sums(self, block: Array, first: int, labels: Array) -> Array:
        out = self.xp.empty((len(block), 2), _f32)
        self._over_block("own_sums", block, first, labels, out)
        return out

    def components(self, graph: Graph, labels: Array | None = None) -> Array:
        xp, n = self.xp, graph.n
        stack = xp.zeros((1, n), _i32) if labels is None else labels
        parents = xp.empty(stack.shape, _i32)
        roots = xp.empty(stack.shape, _i32)
        parents[:] = self.upload(np.arange(n, dtype=_i32))
        sizes = (_i64(stack.size), _i64(n))
        self._over_rows("sparse", _f32, "link_components", stack.size, *graph[:2], stack, *sizes, parents)
        self._over_items("sparse", _f32, "read_components", stack.size, parents, *sizes, roots)
        return roots[0] if labels is None else roots

    def checksums(self, graph: Graph, values: Array, weighted: bool) -> Array:
        out = self.xp.empty(graph.n, np.uint64)
        self._over_rows("sparse", _f32, "checksums", graph.n, *graph, _i32(weighted), values, _i64(graph.n), out)
        return out

    def renumbered(self, graph: Graph, order: Array, place: Array) -> Graph:
        return self.assemble(place[self.rows(graph)], place[graph.indices], graph.data, graph.n)

    def symmetrised(self, graph: Graph) -> Graph:
        xp, kept = self.xp, self.xp.flatnonzero(graph.data)
        rows = self.rows(graph)[kept]
        columns = graph.indices[kept]
        weights = graph.data[kept]
        once = self.assemble(rows, columns, weights, graph.n)  # so that both directions add the same two numbers
        rows, columns = self.rows(once), once.indices
        ends = xp.concatenate([rows, columns]), xp.concatenate([columns, rows])
        return self.assemble(*ends, xp.concatenate([once.data, once.data]), graph.n)

    def quotient(self, graph: Graph, labels: Array, groups: int) -> Graph:
        return self.assemble(labels[self.rows(graph)], labels[graph.indices], graph.data, groups)

    def perturbed(self, graph: Graph, factors: Array, repeats: int, key: int) -> Array:
        out = self.xp.empty((repeats, len(graph.data)), _f32)
        self._over_rows(
            "sparse", _f32, "perturbed", graph.n, *graph, factors, _i32(repeats), _i64(key), _i64(graph.n), out
        )
        return out

    def assemble(self, rows: Array, columns: Array, weights: Array, n: int) -> Graph:
        xp, count = self.xp, len(rows)
        keys = rows.astype(_i64) * n + columns
        order = xp.argsort(keys, kind="stable")
        keys = keys[order]
        ends = xp.flatnonzero(keys[1:] != keys[:-1]) + 1
        if len(ends) + 1 < count:
            bounds = xp.concatenate([self.upload([0], _i64), ends, self.upload([count], _i64)])
            runs = Graph(bounds, order.astype(_i32), xp.ones(count, _f32))
            column = weights[:, None]
            keys = keys[bounds[:-1]]
            weights = graphs.times(self, runs, column)[:, 0]
        else:
            weights = weights[order]
        indptr = xp.searchsorted(keys, self.upload(np.arange(n + 1) * n))
        return Graph(indptr, (keys % max(n, 1)).astype(_i32), weights)

    def rows(self, graph: Graph) -> Array:
        out = self.xp.empty(len(graph.indices), _i32)
        self._over_rows("sparse", _f32, "entry_rows", graph.n, graph.indptr, _i64(graph.n), out)
        return out

    def spmm(self, graph: Graph, X: Array, Y: Array, a: float, b: float, c: float) -> Array:
        width = X.shape[1]
        arguments = (*graph, X, Y, _f32(a), _f32(b), _f32(c), _i64(graph.n))
        out = self.xp.empty((graph.n, width), _f32)
        if width == 1:
            self._over_rows("sparse", _f32, "spmv", graph.n, *arguments, out)
        else:
            self._over_rows("sparse", _f32, "spmm", graph.n * math.ceil(width / 64), *arguments, _i32(width), out)
        return out

    def sweep(self, state: Lasso, settings: Sweep) -> None:
        count, n, _ = state.W.shape
        real, chunks = state.W.dtype, settings.chunks
        by_penalty = self.upload(np.array([settings.rho, settings.tolerance, settings.relaxation]), real)
        blocks = self._blocks(min(count * math.ceil(n / chunks), self.resident))
        scratch = self.xp.empty((blocks * WARPS, n), _i32), self.xp.empty((blocks * WARPS, 3, n), real)
        problem = state.S, state.W, state.B, state.fresh, state.report, state.weights, _i32(len(state.weights))
        for chunk in range(chunks):
            columns = by_penalty, _i32(count), _i32(n), _i32(n * chunk // chunks), _i32(n * (chunk + 1) // chunks)
            arguments = *problem, *columns, _i32(state.signed), _i32(settings.key), *scratch
            self._launch("lasso", [real], "solve_columns", blocks, *arguments)
            self._launch("lasso", [real], "commit_columns", count * _tiles(n), state.W, state.fresh, *columns)

    def precision(self, S: Array, weights: Array, state: Lasso, slot: int, rho: float) -> tuple[Array, Array]:
        n, pair = len(S), self.xp.empty((2, *S.shape), S.dtype)
        problem = S, weights, _i32(len(weights)), state.W[slot], state.B[slot], 1 / state.report[slot, 1]
        arguments = *problem, S.dtype.type(rho), _i32(state.signed), _i32(n), pair[0], pair[1]
        self._launch("precision", [state.W.dtype, S.dtype], "read_precision", _tiles(n), *arguments)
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

    def local_lasso(self, Z: Array, first: int, candidates: Graph, rho: Any, settings: Regression) -> Array:
        out = self.xp.empty((len(rho), len(candidates.data)), _f32)
        nodes = (_i32(Z.shape[1]), _i64(first), _i64(candidates.n))
        penalties = (self.upload(rho, _f32), _i32(len(rho)))
        arguments = Z, *nodes, *candidates, *penalties, *map(_f32, settings), out
        self._over_rows("local", _f32, "local_lasso", candidates.n, *arguments)
        return out

    def group_sums(self, labels: Array, values: Array, groups: int) -> Array:
        out = self.xp.zeros((len(labels), groups), _i64)
        arguments = labels, values, _i64(labels.size), _i64(len(values)), _i64(groups), out
        self._over_items("moves", _f32, "group_sums", labels.size, *arguments)
        return out

    def inside(self, graph: Graph, labels: Array, span: int) -> Array:
        out = self.xp.empty((math.ceil(graph.n / span), labels.shape[1]))
        sizes = _i64(graph.n), _i32(labels.shape[1]), _i64(span)
        self._over_rows("moves", _f32, "inside", len(out), *graph, labels, *sizes, out)
        return out

    def move(self, graph: Graph, degree: Array, labels: Array, groups: int, price: Any, rounds: int) -> Array:
        """Half of the nodes move at a time, unaware of each other, so a round on the CPU takes two here."""
        xp, n = self.xp, graph.n
        slots = 2 * np.minimum(np.diff(self.download(graph.indptr)), groups)
        offsets = np.r_[0, np.cumsum(slots * (slots > SHARED_SLOTS))]  # of the hubs' hash tables
        hub_slots = int(offsets[-1])
        partition_bytes = _TABLE_BYTES * hub_slots + 8 * groups + 4 * n
        batch = min(len(labels), max(1, 4 * self.block_bytes // partition_bytes))
        tables = self.upload(offsets), xp.empty(batch * hub_slots, _i32), xp.empty(batch * hub_slots, _i64)

        out = labels.copy()
        for first in range(0, len(labels), batch):
            part = slice(first, first + batch)
            copies = slice(None) if len(degree) == 1 else part
            weights, moved = graph.data[copies], out[part]
            degrees = degree[copies], _i64(len(weights))
            prices = self.upload(price[part], _f64)
            settled = xp.full(moved.shape, -1, _i32)
            volumes = xp.zeros((len(moved), groups), _i64)
            sizes = _i64(moved.size), _i64(n), _i64(groups)
            for key in range(4 * rounds):
                self._over_items("moves", _f32, "commit_moves", moved.size, settled, moved, *degrees, *sizes, volumes)
                arguments = *graph[:2], weights, *degrees, settled, volumes, prices, _i32(key), *sizes, *tables
                self._over_rows("moves", _f32, "best_moves", moved.size, *arguments, moved)
        return out
