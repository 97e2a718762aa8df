"""Where the pieces of a heavy stage run. This is one process; `cluster.Cluster` has the same interface on Dask."""

from __future__ import annotations

import sys
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from .._arrays.base import Array, Backend, Graph
from .._arrays.blocks import unequal_pairs
from .._arrays.graphs import rows_between, to_dense

Task = Callable[..., tuple[Array, ...]]

# The entries of a sharded graph's block
_LEAST_BLOCKS = 8
_ENTRIES_A_NODE = 4  # a task also reads values for all nodes, which must not be most of its work
_ROOMY_ENTRIES = 1 << 22  # fit any worker, however few the nodes
_LEAST_ENTRIES = 1 << 19  # repay what Dask spends on a task


def is_dask(matrix: Any) -> bool:
    return "dask.array" in sys.modules and isinstance(matrix, sys.modules["dask.array"].Array)


def is_sharded(graph: Graph) -> bool:
    """Whether its entries lie on a cluster's workers."""
    return is_dask(graph.indices)


def block_entries(n: int, entries: int) -> int:
    """Of a sharded graph's block of rows, at most."""
    return max(min(max(_ENTRIES_A_NODE * n, _ROOMY_ENTRIES), entries // _LEAST_BLOCKS), _LEAST_ENTRIES) + 1


class SparseRows:
    """A sparse matrix that is read like a dense one, a few rows at a time."""

    def __init__(self, graph: Graph, width: int) -> None:
        self.graph, self.shape, self.dtype = graph, (graph.n, width), graph.data.dtype

    def __getitem__(self, rows: slice) -> SparseRows:
        last = min(rows.stop, self.graph.n)
        entries = int(self.graph.indptr[rows.start]), int(self.graph.indptr[last])
        return SparseRows(rows_between(self.graph, rows.start, last, *entries), self.shape[1])

    def dense(self, backend: Backend, rows: Array | None = None) -> Array:
        xp = backend.xp
        graph = Graph(*map(backend.upload, self.graph))
        if rows is None:
            return to_dense(backend, graph, self.shape[1])
        place = xp.full(graph.n, -1, np.int32)
        place[rows] = xp.arange(len(rows), dtype=np.int32)
        row = place[backend.rows(graph)]
        out = xp.zeros((len(rows), self.shape[1]), self.dtype)
        kept = xp.flatnonzero(row >= 0)
        out[row[kept], graph.indices[kept]] = graph.data[kept]
        return out


def block_height(backend: Backend, width: int) -> int:
    return max(backend.least_rows, backend.block_bytes // (4 * max(width, 1)))


def on_slab(backend: Backend, item: tuple[Any, int], task: Task, width: int, *shared: Any) -> tuple[Array, ...]:
    """`task(backend, dense rows, first row, *shared)` over a slab of rows, in blocks that suit the device."""
    slab, first = item
    step = block_height(backend, width)
    parts = []
    slab = slab.compute(scheduler="synchronous") if hasattr(slab, "dask") else slab
    for top in range(0, slab.shape[0], step):
        block = slab[top : top + step]
        block = block.dense(backend) if isinstance(block, SparseRows) else backend.upload(block)
        parts.append(task(backend, backend.real(block), first + top, *shared))
    return joined(backend, parts)


def joined(backend: Backend, parts: Sequence[tuple[Array, ...]]) -> tuple[Array, ...]:
    """The tasks' results, each of their arrays concatenated."""
    if len(parts) == 1:
        return parts[0]
    return tuple(backend.concatenated(arrays) for arrays in zip(*parts, strict=True))


class Workers:
    remote = False

    def __init__(self, backend: Backend, tick: Callable[[], None] = lambda: None) -> None:
        self.backend, self.tick = backend, tick
        self.block_bytes = backend.block_bytes  # of the device that runs the tasks

    def map(self, task: Task, items: Sequence[Any], *shared: Any) -> list[tuple[Array, ...]]:
        """`task(backend, item, *shared)` for each item."""

        def run(item: Any) -> tuple[Array, ...]:
            result = task(self.backend, item, *shared)
            self.tick()
            return result

        return self.backend.each(run, items)

    def shared_out(self, graph: Graph) -> Graph:
        """The graph where its partitions are best found."""
        return graph

    def slabs(self, matrix: Any, width: int) -> list[tuple[Any, int]]:
        step = block_height(self.backend, width)
        return [(matrix[top : top + step], top) for top in range(0, matrix.shape[0], step)]

    def map_rows(self, task: Task, matrix: Any, width: int, *shared: Any) -> tuple[Array, ...]:
        """`task(backend, block, first, *shared)` over row blocks, joined. `width` is that of its widest array."""
        width = max(width, matrix.shape[1])
        return joined(self.backend, self.map(on_slab, self.slabs(matrix, width), task, width, *shared))

    def read_rows(self, task: Task, matrix: Any, *shared: Any) -> tuple[Any, ...]:
        """`map_rows` of a task that gives a few numbers for each row, on the host."""
        return tuple(map(self.backend.download, self.map_rows(task, matrix, 0, *shared)))

    def take(self, matrix: Any, rows: Any) -> Array:
        """Some rows, given on the host, dense and on the device."""
        if isinstance(matrix, SparseRows):
            return matrix.dense(self.backend, self.backend.upload(rows))
        here = isinstance(matrix, self.backend.xp.ndarray)
        return self.backend.upload(matrix[self.backend.upload(rows) if here else rows])

    def unequal_pairs(self, matrix: Any, limit: float) -> tuple[int, int, int]:
        return unequal_pairs(self.backend, matrix, limit)
