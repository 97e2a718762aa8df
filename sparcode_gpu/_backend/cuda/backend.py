"""The GPU backend: CuPy, with the hot loops in kernels/."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from typing import Any

import numpy as np

from ..._arrays.base import LANES, Array, Clipping, Graph, Lasso, Regression, Sweep
from ..._errors import flag
from .. import host
from . import cholesky, transfers
from . import settings as tuned
from .device import announce_compilation, load_cupy, usable_index, without_cub
from .launch import LAUNCH_WORK, f32, f64, i32, i64
from .partitions import PartitionKernels
from .source import MOST_RANKED, WARP_DEGREE, WARPS

_COLUMNS_A_WARP = 4  # of a graphical lasso in one launch, which must end before Windows' watchdog does so
_MOST_COMPARISONS = 64 * LAUNCH_WORK  # in a launch; a warp reads the same column for all of its lanes


def _tiles(n: int) -> int:
    """How many tiles of 32 x 32 cover an n x n matrix."""
    return math.ceil(n / LANES) ** 2


class Cuda(PartitionKernels):
    wide = True
    least_rows = 16
    lasso_chunks = property(lambda self: tuned.LASSO_CHUNKS)
    lasso_block = property(lambda self: tuned.LASSO_BLOCK)

    def __init__(self, index: int | None) -> None:
        self.xp = load_cupy()
        self.index = usable_index(self.xp, index)
        self.name = f"cuda:{self.index}"
        self.device = self.xp.cuda.Device(self.index)
        self.resident = tuned.LASSO_WARPS * int(self.device.attributes["MultiProcessorCount"])
        # A block's stage holds some ten arrays of its size, a sort's scratch among them. The size follows the whole
        # memory, not the free part, so that rounding, and with it the labels, does not depend on other programs.
        self.block_bytes = min(tuned.BLOCK_BYTES, int(self.device.mem_info[1]) // 128)

    @contextmanager
    def active(self) -> Iterator[None]:
        import cupyx

        announce_compilation(self.xp, self.index)
        try:
            with (
                host().active(True),
                self.xp.cuda.Device(self.index),
                without_cub(self.xp),
                cupyx.errstate(linalg="raise"),
            ):
                yield
        except self.xp.cuda.memory.OutOfMemoryError as error:
            raise MemoryError(
                f"{self.name} ran out of memory, although the work was expected to fit ({error}). "
                f"Another program may be using the GPU: free it, or pass {flag('device', 'cpu')}."
            ) from error

    def upload(self, array: Any, dtype: Any = None) -> Array:
        if isinstance(array, self.xp.ndarray):
            return self.xp.asarray(array, dtype=dtype)
        array = np.asarray(array)
        dtype = dtype or (np.float64 if array.dtype.itemsize > 8 else array.dtype.newbyteorder("="))
        return transfers.upload(self.xp, array, dtype)

    def download(self, array: Array) -> Any:
        return transfers.download(self.xp, array)

    def synchronize(self) -> None:
        self.xp.cuda.get_current_stream().synchronize()

    def free_bytes(self) -> int:
        pool = self.xp.get_default_memory_pool()
        free = int(self.device.mem_info[0] + pool.free_bytes())
        return min(free, int(pool.get_limit() - pool.used_bytes())) if pool.get_limit() else free

    def require(self, needed: float, purpose: str, cure: str) -> None:
        """Another allocator, such as RMM's pool, may hold idle memory that only a trial can find."""
        if needed > self.free_bytes() and self._has_other_allocator():
            with suppress(MemoryError, RuntimeError):
                self.xp.cuda.alloc(int(needed))
                return
        super().require(needed, purpose, cure)

    def _has_other_allocator(self) -> bool:
        return bool(self.xp.cuda.get_allocator() != self.xp.get_default_memory_pool().malloc)

    def relative(self, values: Array, peak: float) -> Array:
        out = self.xp.empty(values.shape, f32)
        self._over_items("dense", "relative", values.size, values, i64(values.size), f64(peak), out, real=values.dtype)
        return out

    def scrambled(self, values: Array) -> Array:
        out = self.xp.empty(len(values), np.uint32)
        self._over_items("sparse", "scrambled", len(out), values, i64(len(out)), out)
        return out

    def _over_block(self, name: str, block: Array, first: int, *arguments: Any) -> None:
        shape = i64(len(block)), i64(block.shape[1]), i64(first)
        self._over_warps("dense", name, len(block), block, *shape, *arguments, real=block.dtype)

    def to_directions(self, X: Array, factors: Array, centre: Array, weights: Array) -> Array:
        self._over_warps("sparse", "to_directions", len(X), X, factors, centre, i64(len(X)), i32(X.shape[1]))
        return weights @ X

    def turned(self, graph: Graph, X: Array, totals: Array, weights: Array, steps: int) -> Array:
        if X.shape[1] != LANES:
            return super().turned(graph, X, totals, weights, steps)
        (now, older), means = self.xp.zeros((2, graph.n, LANES // 4), i32), self.xp.zeros((steps + 1, LANES), i64)
        self._over_items("signals", "start_signals", graph.n, X, weights, i64(graph.n), now, means[0])
        for step in range(steps):
            given = *graph, now, older, totals, means[step], weights, i64(graph.n)
            self._over_items("signals", "turn_signals", graph.n, *given, means[step + 1], i32(step + 1 == steps), X)
            older, now = now, older
        return X

    def scan(self, block: Array, first: int, probe: Array, most: int, fewest: int) -> tuple[Array, ...]:
        sums = self.xp.empty((len(block), 4))
        self._over_block("row_sums", block, first, probe.astype(block.dtype), sums)
        return sums, *self.largest(block, first, most), self.largest(block, first, fewest, -1)[1]

    def largest(self, block: Array, first: int, count: int, sign: int = 1) -> tuple[Array, ...]:
        if count > LANES:
            raise ValueError(f"A warp holds a list of at most {LANES} entries, not {count}.")
        columns = self.xp.empty((len(block), count), i32)
        values = self.xp.empty((len(block), count))
        self._over_block("largest", block, first, i32(count), i32(sign), columns, values)
        return columns, values

    def clipped_product(self, block: Array, first: int, clipping: Clipping, basis: Array) -> Array:
        out, (limits, *affine) = self.xp.empty(block.shape, f32), clipping.of(first)
        self._over_block("clipped", block, first, limits, *map(f64, affine), out)
        return out @ basis

    def distances(self, X: Array, lists: Array) -> Array:
        out, shape = self.xp.empty(lists.shape, f32), (i64(len(X)), i32(X.shape[1]), i32(lists.shape[1]))
        self._over_warps("neighbours", "list_distances", len(X), X, lists, *shape, out)
        return out

    def components(self, graph: Graph, labels: Array | None = None) -> Array:
        xp, n = self.xp, graph.n
        stack = xp.zeros((1, n), i32) if labels is None else labels
        parents = xp.empty(stack.shape, i32)
        roots = xp.empty(stack.shape, i32)
        parents[:] = xp.arange(n, dtype=i32)
        sizes = (i64(stack.size), i64(n))
        self._over_items("sparse", "link_components", stack.size, *graph[:2], stack, *sizes, parents)
        self._over_items("sparse", "read_components", stack.size, parents, *sizes, roots)
        return roots[0] if labels is None else roots

    def checksums(self, graph: Graph, values: Array, weighted: bool) -> Array:
        out = self.xp.empty(graph.n, np.uint64)
        self._over_items("sparse", "checksums", graph.n, *graph, i32(weighted), values, i64(graph.n), out)
        return out

    def renumbered(self, graph: Graph, order: Array, place: Array) -> Graph:
        """Each row is sorted by comparing all pairs of its columns. With long rows, all entries are sorted at once."""
        xp, lengths = self.xp, self.xp.diff(graph.indptr)
        longest = int(lengths.max()) if graph.n else 0
        if not 0 < longest <= WARP_DEGREE or longest * len(graph.data) > _MOST_COMPARISONS:
            return self._sorted_anew(graph, place)
        out = Graph(xp.zeros(graph.n + 1, i64), xp.empty_like(graph.indices), xp.empty_like(graph.data))
        xp.cumsum(lengths[order], out=out.indptr[1:])
        given = graph.indptr, place[graph.indices], graph.data, place, out.indptr, i64(graph.n)
        self._over_items("sparse", "renumbered", graph.n, *given, *out[1:])
        return out

    def _sorted_anew(self, graph: Graph, place: Array) -> Graph:
        keys = self.xp.empty(len(graph.data), i64)
        self._over_items("sparse", "renumbered_keys", graph.n, *graph[:2], place, i64(graph.n), keys)
        return self._summed(keys, 1, graph.data, self.xp.zeros(len(keys), np.uint8), graph.n)[0]

    def symmetrised_with_masks(self, graph: Graph, masks: Array) -> tuple[Graph, Array]:
        kept = self.xp.flatnonzero(graph.data)
        keys = self.xp.empty(2 * len(kept), i64)
        self._over_items("sparse", "mirrored_keys", len(kept), *graph[:2], kept, i64(len(kept)), i64(graph.n), keys)
        weights, masks = graph.data[kept], masks[kept]
        del kept
        return self._summed(keys, 2, weights, masks, graph.n)

    def mirrored(self, graph: Graph, masks: Array) -> tuple[Graph, Array]:
        xp = self.xp
        sums, unions = xp.empty_like(graph.data), xp.empty_like(masks)
        self._over_items("sparse", "add_mirror", graph.n, *graph, masks, i64(graph.n), sums, unions)
        kept = xp.flatnonzero(sums)
        return Graph(xp.searchsorted(kept, graph.indptr), graph.indices[kept], sums[kept]), unions[kept]

    def assemble(self, rows: Array, columns: Array, weights: Array, n: int) -> Graph:
        return self._summed(rows.astype(i64) * n + columns, 1, weights, self.xp.zeros(len(rows), np.uint8), n)[0]

    def _summed(self, keys: Array, each: int, weights: Array, masks: Array, n: int) -> tuple[Graph, Array]:
        """The graph of the keys row * n + column, of which each entry has `each`. Places are 64-bit throughout."""
        xp = self.xp
        order, starts = xp.argsort(keys, kind="stable"), xp.empty(len(keys) + 1, np.uint8)
        self._over_items("sparse", "run_starts", len(starts), keys, order, i64(len(keys)), starts)
        bounds = xp.flatnonzero(starts)
        runs = len(bounds) - 1
        out, unions = Graph(xp.empty(n + 1, i64), xp.empty(runs, i32), xp.empty(runs, f32)), xp.empty(runs, np.uint8)
        given = keys, order, bounds, i32(each), weights, masks, i64(runs), i64(n)
        self._over_items("sparse", "sum_runs", max(runs, n + 1), *given, *out, unions)
        return out, unions

    def perturbed(self, graph: Graph, factors: Array, key: int) -> Array:
        out = self.xp.empty_like(graph.data)
        self._over_items("sparse", "perturbed", graph.n, *graph, factors, i64(key), i64(graph.n), out)
        return out

    def degrees(self, graph: Graph) -> Array:
        out = self.xp.empty(graph.n)
        self._over_items("sparse", "degrees", graph.n, graph.indptr, graph.data, i64(graph.n), out)
        return out

    def scaled_rows(self, graph: Graph, factors: Array) -> Graph:
        out = self.xp.empty_like(graph.data)
        self._over_items("sparse", "scaled_rows", graph.n, graph.indptr, graph.data, factors, i64(graph.n), out)
        return graph._replace(data=out)

    def same(self, graph: Graph, labels: Array) -> Array:
        out = self.xp.empty(len(graph.indices), np.uint8)
        self._over_items("sparse", "same", graph.n, *graph[:2], labels, i64(graph.n), out)
        return out

    def walk(self, graph: Graph, masks: Array, X: Array, Y: Array, scale: Array, shift: Array) -> Array:
        out = self.xp.empty(X.shape, f32)
        self._over_items("batch", "walk", graph.n, *graph, masks, X, Y, scale, shift, i64(graph.n), out)
        return out

    def first_step(
        self, labels: Array, moments: Array, inverse: Array, X: Array, walked: Array, margin: float
    ) -> Array:
        out = self.xp.empty((4, *X.shape), f32)
        self._over_items(
            "batch", "first_step", X.size, labels, moments, inverse, X, walked, f64(margin), i64(X.size), out
        )
        return out

    def ranked(self, points: Array, sizes: Any, ranks: Any) -> Array:
        sets, rows, width = points.shape
        if rows > MOST_RANKED:
            raise ValueError(f"A block sorts at most {MOST_RANKED} distances, not {rows}.")
        out, plans = self.xp.empty((sets, rows, ranks.shape[1]), i32), self.upload(np.c_[sizes, ranks], i32)
        shape, step = (i32(rows), i32(width), i32(ranks.shape[1])), max(LAUNCH_WORK // (rows * rows * width), 1)
        for first in range(0, sets, step):
            part = slice(first, first + step)
            columns, blocks = points[part].transpose(0, 2, 1), len(out[part]) * rows
            self._launch("neighbours", [f32], "ranked", blocks, columns, *shape, plans[part], out[part])
        return out

    def nearest(self, Z: Array, bounds: Any, probes: Array, first: int, count: int) -> Array:
        if count > LANES or Z.shape[1] > 2 * LANES:
            raise ValueError(f"A warp holds {LANES} neighbours and {2 * LANES} columns, not {count} and {Z.shape[1]}.")
        own = bounds[first : first + len(probes) + 1]
        out = self.xp.empty((int(own[-1] - own[0]), count), i32)
        pieces = math.ceil(np.diff(own).max() / LANES)
        plan = self.upload(bounds), probes, i32(probes.shape[1]), i32(pieces), i32(count), i64(own[0])
        self._launch("neighbours", [f32], "nearest", len(probes) * pieces, Z, i32(Z.shape[1]), *plan, out)
        return out

    def nearest_centre(self, Z: Array, centres: Array) -> Array:
        out, shape = self.xp.empty(len(Z), i32), (i64(len(Z)), i32(Z.shape[1]))
        self._launch(
            "neighbours", [f32], "nearest_centre", -(-len(Z) // LANES), Z, *shape, centres, i64(len(centres)), out
        )
        return out

    def rows(self, graph: Graph) -> Array:
        out = self.xp.empty(len(graph.indices), i32)
        self._over_items("sparse", "entry_rows", graph.n, graph.indptr, i64(graph.n), out)
        return out

    def spmm(self, graph: Graph, X: Array, Y: Array, a: float, b: float, c: float) -> Array:
        width = X.shape[1]
        arguments = (*graph, X, Y, f32(a), f32(b), f32(c), i64(graph.n))
        out = self.xp.empty((graph.n, width), f32)
        if width == 1:
            self._over_items("sparse", "spmv", graph.n, *arguments, out)
        else:
            self._over_warps("sparse", "spmm", graph.n, *arguments, i32(width), out)
        return out

    def sweep(self, state: Lasso, settings: Sweep) -> None:
        (count, n, _), rows = state.W.shape, len(state.S)
        real, chunks = state.W.dtype, settings.chunks
        by_penalty = self.upload(np.array([settings.rho, settings.tolerance, settings.relaxation]), real)
        blocks = self._blocks(min(count * math.ceil(rows / chunks), self.resident))
        scratch = self.xp.empty((blocks * WARPS, n), i32), self.xp.empty((blocks * WARPS, 3, n), real)
        problem = state.S, state.W, state.B, state.fresh, state.report, state.weights, i32(len(state.weights))
        sizes = by_penalty, i32(count), i32(n), i32(state.first), i32(rows)
        step = max(_COLUMNS_A_WARP * self.resident // count, 1)
        for chunk in range(chunks):
            start, stop = (state.first + rows * turn // chunks for turn in (chunk, chunk + 1))
            for first in range(start, stop, step):
                arguments = *sizes, i32(first), i32(min(first + step, stop)), i32(state.signed), i32(settings.key)
                self._launch("lasso", [real], "solve_columns", blocks, *problem, *arguments, *scratch)
            columns = *sizes, i32(start), i32(stop)
            self._launch("lasso", [real], "commit_columns", count * _tiles(n), state.W, state.fresh, *columns)

    def precision(self, S: Array, weights: Array, state: Lasso, slot: int, rho: float) -> tuple[Array, Array]:
        n, pair = len(S), self.xp.empty((2, *S.shape), S.dtype)
        problem = S, weights, i32(len(weights)), state.W[slot], state.B[slot], 1 / state.report[slot, 1]
        arguments = *problem, S.dtype.type(rho), i32(state.signed), i32(n), pair[0], pair[1]
        self._launch("precision", [state.W.dtype, S.dtype], "read_precision", _tiles(n), *arguments)
        return pair, (pair[0] * pair[1]).sum(axis=1, dtype=np.float64)

    def log_dets(self, matrices: Sequence[Array], overwrite: bool = False) -> Any:
        found = self.download(
            self.xp.stack([cholesky.log_det(self.xp, matrix if overwrite else matrix.copy()) for matrix in matrices])
        )
        return np.where(np.isfinite(found), found, -np.inf)

    def local_lasso(
        self, Z: Array, first: int, candidates: Graph, rho: Any, settings: Regression
    ) -> tuple[Array, Array]:
        entries = len(candidates.data)
        out = self.xp.empty(entries, f32), self.xp.empty(entries, np.uint8)
        nodes = i32(Z.shape[1]), i64(first), i64(candidates.n)
        arguments = Z, *nodes, *candidates, self.upload(rho, f32), i32(len(rho)), *map(f32, settings), *out
        self._over_items("local", "local_lasso", entries, *arguments)
        return out
