"""Entries in any order to a graph in blocks of rows, by Dask's shuffle.

Dask spends far more on a row of a frame than on its bytes, so each row that it shuffles is a bundle of entries for one
block. Blocks are cut by their entries, so hubs and skewed partitions make none larger. Their bounds depend on the graph
alone, and sums are taken in float64, so neither the workers nor the partitions show in the result.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import Any

import dask
import numpy as np

from ... import _backend
from ..._arrays.base import Array, Graph
from ..._errors import optional
from ..workers import block_entries
from .blocks import Blocks
from .parcels import Parcel

_ENTRY = np.dtype([("key", np.int64), ("weight", np.float32), ("mask", np.uint8)])  # the key is row << 32 | column

# From the weights and masks of entries, sorted so that equal ones are together, and where each run of those starts.
Merge = Callable[[Any, Any, Any], tuple[Any, Any]]


def added(weights: Any, masks: Any, starts: Any) -> tuple[Any, Any]:
    return np.add.reduceat(weights, starts, dtype=np.float64), np.bitwise_or.reduceat(masks, starts)


def row_bounds(lengths: Any) -> Any:
    """Of blocks, for rows of at most these host lengths."""
    ends = np.cumsum(lengths)
    step = block_entries(len(lengths), int(ends[-1]))
    return np.unique(np.r_[0, np.searchsorted(ends, np.arange(step, ends[-1], step), side="right"), len(lengths)])


def entries(rows: Any, columns: Any, weights: Any, masks: Any = 0) -> Any:
    """Host arrays as one array of records."""
    out = np.empty(len(rows), _ENTRY)
    out["key"], out["weight"], out["mask"] = rows.astype(np.int64) << 32 | columns, weights, masks
    return out


def both_ways(rows: Any, columns: Any, weights: Any, forward: Any, backward: Any) -> Any:
    """`entries`, and each of them mirrored. The two directions have their own masks."""
    return np.concatenate([entries(rows, columns, weights, forward), entries(columns, rows, weights, backward)])


def _bundled(bounds: tuple[int, ...], listed: Any) -> Any:
    """A frame with a row for each block."""
    blocks = np.repeat(np.arange(len(bounds) - 1, dtype=np.int16), np.diff(bounds))[listed["key"] >> 32]
    order, ends = np.argsort(blocks, kind="stable"), np.bincount(blocks, minlength=len(bounds) - 1).cumsum()
    bundles = [listed.take(own).tobytes() for own in np.split(order, ends[:-1])]
    pd = optional("pandas", "dask")
    return pd.DataFrame({"block": np.arange(len(bundles)), "bundle": pd.Series(bundles, dtype=object)})


def _assembled(device: str, merge: Merge, first: int, last: int, bundles: Any) -> tuple[Any, ...]:
    """A block's columns, weights and masks on the device, and a parcel of its rows' lengths."""
    listed = np.frombuffer(b"".join(bundles["bundle"]), _ENTRY)
    listed = listed.take(np.argsort(np.ascontiguousarray(listed["key"])))
    keys, weights, masks = (np.ascontiguousarray(listed[name]) for name in ("key", "weight", "mask"))
    del listed
    starts = np.flatnonzero(np.diff(keys, prepend=-1))
    weights, masks = merge(weights, masks, starts)
    kept = weights.astype(np.float32) != 0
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


def dealt_out(blocks: Blocks, parts: list[Any], lengths: Any, merge: Merge = added) -> tuple[Graph, Any]:
    """The graph and the masks of delayed arrays of `entries`, whose rows have at most these host `lengths`.

    Rows are sorted, and only positive weights are kept.
    """
    dd = optional("dask.dataframe", "dask")
    bounds = tuple(row_bounds(lengths).tolist())
    count, bundled = len(bounds) - 1, partial(_bundled, bounds)
    frame = dd.from_delayed([*map(dask.delayed(bundled), parts)], bundled(np.zeros(0, _ENTRY))[:0], verify_meta=False)
    dealt = frame.set_index("block", divisions=list(range(count + 1))).to_delayed()
    tasks = [
        dask.delayed(partial(_assembled, blocks.device, merge, *bounds[k : k + 2]))(dealt[k]) for k in range(count)
    ]
    indptr, indices, data, masks = collected(blocks, blocks.computed(tasks), [np.int32, np.float32, np.uint8])
    return Graph(indptr, indices, data), masks
