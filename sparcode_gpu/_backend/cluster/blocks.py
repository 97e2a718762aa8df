"""Graphs whose entries lie on the workers, and tasks over their blocks of rows.

Such a `Graph` has its `indptr` in the caller, and Dask arrays for the rest, with a chunk for each block. So a stage's
arithmetic on the entries works as it is. A task sees its block as a square graph whose other rows are empty, which the
loops of one process take unchanged.

Everything reaches the workers as a task, and nothing is scattered. Dask can therefore make again whatever is lost.
"""

from __future__ import annotations

import operator
import uuid
import weakref
from collections.abc import Callable, Sequence
from functools import partial
from itertools import pairwise
from typing import Any, NamedTuple

import dask
import dask.array as da
import distributed
import numpy as np

from ... import _backend
from ..._arrays.base import Array, Backend, Graph
from ..workers import is_dask
from .parcels import Parcel, moved

_SETTINGS = {
    "distributed.admin.large-graph-warning-threshold": "1 TiB",  # values for all nodes go as tasks on purpose
    "dataframe.convert-string": False,  # the shuffle's bundles are bytes, and no text
}


class Block(NamedTuple):
    """What a task is given, on its worker's device."""

    graph: Graph
    rows: slice  # those that have this block's entries


def _on_block(device: str, task: Callable[..., Any], span: tuple[int, ...], *parts: Any) -> Any:
    first, last, start, stop = span
    backend = _backend.select(device)
    with backend.active():
        indptr, indices, data, *rest = (
            part.on(backend) if isinstance(part, Parcel) else backend.upload(part) for part in parts
        )
        graph = Graph(backend.xp.clip(indptr, start, stop) - start, indices, data)
        return task(backend, Block(graph, slice(first, last)), *rest)


def _downloaded(task: Callable[..., Any], backend: Backend, *arguments: Any) -> Parcel:
    return Parcel(moved(task(backend, *arguments), backend.xp.ndarray, backend.download))


def _given(value: Any) -> Any:
    return value


def _on_host(array: Array) -> Parcel:
    return Parcel(_backend.host().upload(array))


def _uploaded(device: str, parcel: Parcel) -> Array:
    backend = _backend.select(device)
    with backend.active():
        return backend.upload(parcel.content)


class Blocks:
    def __init__(self, client: Any, device: str, local: Backend, tick: Callable[[], None]) -> None:
        self.client, self.device, self.local, self.tick = client, device, local, tick
        self._held: dict[int, Any] = {}  # futures, for as long as the array that they stand for lives
        self._submitted: weakref.WeakSet[Any] = weakref.WeakSet()
        self._settings = dask.config.set(_SETTINGS)  # once, since threads would undo each other's

    def close(self) -> None:
        """Leave nothing on the cluster, even if a traceback still holds the arrays."""
        self._held.clear()
        for future in list(self._submitted):
            future.release()
        self._settings.__exit__(None, None, None)

    def _hold(self, array: Any, futures: list[Any]) -> list[Any]:
        self._held[id(array)] = futures
        weakref.finalize(array, self._held.pop, id(array), None)
        return futures

    def submit(self, function: Callable[..., Any], *arguments: Any) -> Any:
        future = self.client.submit(function, *arguments, pure=False)
        self._submitted.add(future)
        return future

    def sent(self, value: Any) -> Any:
        """The future of a parcel. The caller must not change the value afterwards."""
        return self.submit(_given, Parcel(moved(value, self.local.xp.ndarray, self.local.download)))

    def kept(self, array: Array) -> Any:
        """`sent`, but only once for an array that many tasks read."""
        return (self._held.get(id(array)) or self._hold(array, [self.sent(array)]))[0]

    def chunks(self, entries: Any) -> list[Any]:
        """The futures of a Dask array's chunks. It is computed only once."""
        if id(entries) not in self._held:
            # New keys: Dask may not have finished letting go of an equal array.
            named = entries.map_blocks(_given, meta=entries._meta, name=f"entries-{uuid.uuid4().hex}")
            self._hold(entries, self.computed(named.to_delayed().tolist()))
        return self._held[id(entries)]

    def array(self, futures: Sequence[Any], lengths: Sequence[int], dtype: Any) -> Any:
        """The Dask array of these chunks, without the empty ones."""
        filled = [(future, int(length)) for future, length in zip(futures, lengths, strict=True) if length]
        if not filled:
            return self.local.xp.zeros(0, dtype)
        name, (futures, lengths) = f"entries-{uuid.uuid4().hex}", zip(*filled, strict=True)
        tasks = {(name, place): future for place, future in enumerate(futures)}
        entries = da.Array(tasks, name, (lengths,), meta=np.empty(0, dtype))
        self._hold(entries, list(futures))
        return entries

    def arrays(self, futures: Sequence[Any], lengths: Sequence[int], dtypes: Sequence[Any]) -> list[Any]:
        """`array` for each of the first items of the tuples that the futures hold. It waits for them."""
        parts = [[self.submit(operator.getitem, future, k) for future in futures] for k in range(len(dtypes))]
        self._finish([future for part in parts for future in part])
        return [self.array(part, lengths, dtype) for part, dtype in zip(parts, dtypes, strict=True)]

    def spread(self, entries: Array, offsets: Any) -> Any:
        """The caller's array as a Dask array, cut at these offsets."""
        futures = [self.submit(_uploaded, self.device, self.sent(entries[a:b])) for a, b in pairwise(offsets)]
        return self.array(futures, np.diff(offsets), entries.dtype)

    def _finish(self, futures: Sequence[Any]) -> None:
        for future in distributed.as_completed(futures, loop=self.client.loop):
            if future.status in ("error", "cancelled"):
                future.result()
            self.tick()

    def gathered(self, parcels: Sequence[Any]) -> list[Any]:
        """The contents of the futures' parcels, on the caller's device."""
        self._finish(parcels)
        return [moved(parcel.content, np.ndarray, self.local.upload) for parcel in self.client.gather(list(parcels))]

    def whole(self, entries: Any) -> Array:
        """A Dask array on the caller's device."""
        return self.local.xp.concatenate(self.gathered([self.submit(_on_host, own) for own in self.chunks(entries)]))

    def _spans(self, graph: Graph) -> list[tuple[int, ...]]:
        """Each block's first and last row, and its first and last entry."""
        offsets = np.cumsum([0, *graph.indices.chunks[0]])
        rows = self.local.download(self.local.xp.searchsorted(graph.indptr, self.local.upload(offsets)))
        rows = [0, *rows[1:-1].tolist(), graph.n]
        return [(*a, *b) for a, b in zip(pairwise(rows), pairwise(offsets.tolist()), strict=True)]

    def _calls(self, task: Callable[..., Any], graph: Graph, values: Sequence[Any]) -> list[tuple[Any, ...]]:
        """For each block, a function and its arguments."""
        spans = self._spans(graph)

        def by_block(value: Any) -> list[Any]:
            if is_dask(value):
                return self.chunks(value)
            if isinstance(value, self.local.xp.ndarray | np.ndarray):
                value = self.sent(value)
            return [value if isinstance(value, distributed.Future) else Parcel(value)] * len(spans)

        functions = [partial(_on_block, self.device, task, span) for span in spans]
        return list(zip(functions, *map(by_block, (self.kept(graph.indptr), *graph[1:], *values)), strict=True))

    def start(self, task: Callable[..., Any], graph: Graph, *values: Any) -> list[Any]:
        """Futures of `task(backend, block, *values)`. It gets its chunk of a Dask array, and other values whole."""
        return [self.submit(*call) for call in self._calls(task, graph, values)]

    def delayed(self, task: Callable[..., Any], graph: Graph, *values: Any) -> list[Any]:
        """`start`, but left for Dask to run when it needs each result."""
        return [dask.delayed(function)(*arguments) for function, *arguments in self._calls(task, graph, values)]

    def computed(self, tasks: list[Any]) -> list[Any]:
        futures = list(self.client.compute(tasks))
        self._submitted.update(futures)
        return futures

    def run(self, task: Callable[..., Any], graph: Graph, *values: Any) -> list[Any]:
        """`start`, with the results on the caller's device."""
        return self.gathered(self.start(partial(_downloaded, task), graph, *values))
