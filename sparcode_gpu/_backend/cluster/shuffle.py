"""Entries in any order to a graph in blocks of rows, by Dask's shuffle.

Blocks are cut by their entries, so hubs and skewed partitions make none larger. Their bounds depend on the graph alone,
and sums are taken in float64, so neither the workers nor the partitions show in the result.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from ... import _backend
from ..._errors import optional
from ..base import Array, Graph
from .blocks import Blocks
from .parcels import Parcel

_LEAST_BLOCKS = 8
_ENTRIES_A_NODE = 4  # in a block: a task also reads values for all nodes, which must not be most of its work
_LEAST_ENTRIES = 1 << 22  # that a block may have, however few the nodes
_TYPES = {"row": np.int32, "column": np.int32, "weight": np.float32, "mask": np.uint8}

# From the weights and masks of entries, sorted so that equal ones are together, and where each run of those starts.
Merge = Callable[[Any, Any, Any], tuple[Any, Any]]


def added(weights: Any, masks: Any, starts: Any) -> tuple[Any, Any]:
    return np.add.reduceat(weights, starts, dtype=np.float64), np.bitwise_or.reduceat(masks, starts)


def block_entries(n: int, entries: int) -> int:
    return min(max(_ENTRIES_A_NODE * n, _LEAST_ENTRIES), entries // _LEAST_BLOCKS) + 1


def row_bounds(lengths: Any) -> Any:
    """Of blocks, for rows of at most these host lengths."""
    ends = np.cumsum(lengths)
    step = block_entries(len(lengths), int(ends[-1]))
    return np.unique(np.r_[0, np.searchsorted(ends, np.arange(step, ends[-1], step), side="right"), len(lengths)])


def frame(rows: Any, columns: Any, weights: Any, masks: Any = 0) -> Any:
    """Of host entries."""
    given = rows, columns, weights, np.broadcast_to(masks, len(rows))
    parts = {name: np.asarray(part, dtype) for (name, dtype), part in zip(_TYPES.items(), given, strict=True)}
    return optional("pandas", "dask").DataFrame(parts, copy=False)


def both_ways(rows: Any, columns: Any, weights: Any, forward: Any, backward: Any) -> Any:
    """`frame` with each entry mirrored too. The two directions have their own masks."""
    masks = np.concatenate([np.broadcast_to(np.asarray(own, np.uint8), len(rows)) for own in (forward, backward)])
    return frame(np.r_[rows, columns], np.r_[columns, rows], np.r_[weights, weights], masks)


def no_entries() -> Any:
    return frame(*np.zeros((3, 0)))


def _addressed(entries: Any, bounds: tuple[int, ...]) -> Any:
    blocks = np.repeat(np.arange(len(bounds) - 1, dtype=np.int16), np.diff(bounds))
    return entries.assign(block=blocks[entries["row"].to_numpy()])


def _assembled(device: str, merge: Merge, first: int, last: int, entries: Any) -> tuple[Any, ...]:
    """A block's columns, weights and masks on the device, and a parcel of its rows' lengths."""
    rows, columns, weights, masks = (entries[name].to_numpy() for name in _TYPES)
    keys = rows.astype(np.int64) << 32
    keys |= columns
    order = np.argsort(keys)
    keys, weights, masks = keys[order], weights[order], masks[order]
    del order
    starts = np.flatnonzero(np.diff(keys, prepend=-1))
    weights, masks = merge(weights, masks, starts)
    kept = weights.astype(np.float32) > 0
    keys = keys[starts[kept]]
    lengths = np.diff(np.searchsorted(keys, np.arange(first, last + 1) << 32))
    backend = _backend.select(device)
    with backend.active():
        parts = keys.astype(np.int32), weights[kept].astype(np.float32), masks[kept]
        return *map(backend.upload, parts), Parcel(lengths)


def _last(parts: tuple[Any, ...]) -> Any:
    return parts[-1]


def collected(blocks: Blocks, futures: list[Any], dtypes: list[Any]) -> tuple[Array, ...]:
    """`indptr` and the arrays of entries, from tasks that return those and then a parcel of their rows' lengths."""
    xp, lengths = blocks.local.xp, blocks.gathered([blocks.submit(_last, future) for future in futures])
    indptr = xp.cumsum(xp.concatenate([xp.zeros(1, np.int64), *lengths]))
    return indptr, *blocks.arrays(futures, [int(own.sum()) for own in lengths], dtypes)


def dealt_out(blocks: Blocks, entries: Any, lengths: Any, merge: Merge = added) -> tuple[Graph, Any]:
    """The graph and the masks of a Dask frame of entries, whose rows have at most these host `lengths`.

    Rows are sorted, and only positive weights are kept.
    """
    bounds = tuple(row_bounds(lengths).tolist())
    count, meta = len(bounds) - 1, _addressed(no_entries(), bounds)
    entries = entries.map_partitions(partial(_addressed, bounds=bounds), meta=meta)
    parts = entries.set_index("block", divisions=list(range(count + 1))).to_delayed()
    delayed = optional("dask", "dask").delayed
    tasks = [delayed(partial(_assembled, blocks.device, merge, *bounds[k : k + 2]))(parts[k]) for k in range(count)]
    indptr, indices, data, masks = collected(blocks, blocks.computed(tasks), [np.int32, np.float32, np.uint8])
    return Graph(indptr, indices, data), masks
