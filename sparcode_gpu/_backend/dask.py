"""`Workers` on Dask: the same tasks, run over row blocks by a cluster.

Dask schedules, moves data and replaces lost tasks. What it cannot replace is data that was sent to a worker which then
died, so the tasks that needed it are sent again from here.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from concurrent.futures import CancelledError
from itertools import islice, pairwise
from typing import Any

import numpy as np

from .. import _backend
from .._errors import DeviceError, optional
from .base import Array, Backend
from .blocks import first_of
from .workers import SparseRows, Task, Workers, is_dask

_SLAB_BYTES = 64 << 20  # a task's rows: a second or so of work, and little beside a worker's memory
_TASKS_PER_THREAD = 4  # in flight, which keeps workers busy and bounds what they hold
_ATTEMPTS = 4


class _Parcel:
    """Hides tuples and lists from Dask, which would read them as tasks."""

    def __init__(self, content: Any) -> None:
        self.content = content
        self._on_device = dict[str, Any]()

    def __getstate__(self) -> dict[str, Any]:
        return {"content": self.content, "_on_device": {}}

    def __sizeof__(self) -> int:
        """Dask places tasks, and spills memory, by this."""
        sizes: list[int] = []
        _moved(self.content, np.ndarray, lambda array: sizes.append(array.nbytes))
        return sum(sizes)

    def on(self, backend: Backend) -> Any:
        """The content on a worker's device. It is uploaded once, and freed with the parcel."""
        if backend.name not in self._on_device:
            self._on_device[backend.name] = _moved(self.content, np.ndarray, backend.upload)
        return self._on_device[backend.name]


def _moved(value: Any, kind: type, move: Callable[[Any], Any]) -> Any:
    """`value` with each array of that kind within it moved."""
    if isinstance(value, kind):
        return move(value)
    if isinstance(value, SparseRows):
        return SparseRows(_moved(value.graph, kind, move), value.shape[1])
    if isinstance(value, tuple):
        parts = [_moved(part, kind, move) for part in value]
        return type(value)(*parts) if hasattr(value, "_fields") else tuple(parts)
    return value


def _on_worker(task: Task, device: str, shared: _Parcel, item: Any, first: int | None = None) -> _Parcel:
    backend = _backend.select(device)
    with backend.active():
        item = _moved(item.content if first is None else (item, first), np.ndarray, backend.upload)
        result = task(backend, item, *shared.on(backend))
        return _Parcel(tuple(map(backend.download, result)))


def _describe(device: str) -> tuple[str | None, int]:
    """On a worker: why it cannot use the device, or else the size of a block there."""
    try:
        return None, _backend.select(device).block_bytes
    except DeviceError as error:
        return str(error), 0


class Cluster(Workers):
    """Without a client, given or current, a Dask array is read slab by slab in this process."""

    remote = True

    def __init__(self, client: Any, device: str, matrix: Any) -> None:
        self.distributed = optional("distributed", "dask")
        if client is None:
            try:
                client = self.distributed.get_client()
            except ValueError:
                client = None
        elif not isinstance(client, self.distributed.Client):
            raise TypeError(f"client must be a dask.distributed.Client, not {type(client).__name__}.")
        self.client = client
        if client is None:
            super().__init__(_backend.select(device))
            self.device = self.backend.name
            return
        if not client.nthreads():
            raise RuntimeError(
                "The Dask cluster has no workers. Start some, and call client.wait_for_workers(1) first."
            )
        answers = {} if device == "cpu" else client.run(_describe, "cuda")
        faults = {name: why for name, (why, _) in answers.items() if why}
        if faults and device != "auto":
            raise DeviceError("On worker {}: {}".format(*next(iter(faults.items()))))
        self.device = "cpu" if faults or device == "cpu" else "cuda"
        # The light stages run here, on a GPU if this host has one too.
        super().__init__(_backend.select("auto" if device == "cuda" else device, matrix))
        # Tasks are cut to suit the workers' device, not the caller's.
        on_cpus = self.device == "cpu"
        self.block_bytes = _backend.host().block_bytes if on_cpus else min(size for _, size in answers.values())

    def _parcels(self, values: Sequence[Any]) -> list[Any]:
        """Sent in one call, so that the transfers overlap."""
        parcels = [_Parcel(_moved(value, self.backend.xp.ndarray, self.backend.download)) for value in values]
        return list(self.client.scatter(parcels, hash=False)) if parcels else []

    def _submit(self, task: Task, shared: Any, items: Sequence[Any]) -> list[Any]:
        if items and isinstance(items[0], tuple) and is_dask(items[0][0]):
            import dask

            delayed = dask.delayed(_on_worker, pure=False)
            return list(self.client.compute([delayed(task, self.device, shared, *item) for item in items]))
        parcels = self._parcels(items)
        return [self.client.submit(_on_worker, task, self.device, shared, parcel, pure=False) for parcel in parcels]

    def _attempt(self, task: Task, items: Sequence[Any], shared: tuple[Any, ...], results: dict[int, Any]) -> None:
        """Fill in `results`, and leave nothing running, however this ends."""
        waiting = iter([place for place in range(len(items)) if place not in results])
        room = _TASKS_PER_THREAD * max(sum(self.client.nthreads().values()), 1)
        parcel = self._parcels([shared])[0]
        running: dict[Any, int] = {}
        finished = self.distributed.as_completed(loop=self.client.loop)
        try:
            for _ in range(len(items) - len(results)):
                # Tasks are sent half a load at a time, not one for each that ends.
                wanted = room - len(running) if len(running) <= room // 2 else 0
                places = list(islice(waiting, wanted))
                futures = self._submit(task, parcel, [items[place] for place in places])
                for future, place in zip(futures, places, strict=True):
                    running[future] = place
                    finished.add(future)
                future = next(finished)
                results[running[future]] = tuple(map(self.backend.upload, future.result().content))
                del running[future]
                self.tick()
        finally:
            self.client.cancel([*running, parcel])

    def map(self, task: Task, items: Sequence[Any], *shared: Any) -> list[tuple[Array, ...]]:
        if self.client is None:
            return super().map(task, items, *shared)
        results: dict[int, Any] = {}
        for attempt in range(_ATTEMPTS):
            try:
                self._attempt(task, items, shared, results)
                break
            except (CancelledError, OSError) as error:  # data or a connection went with a worker
                lost = isinstance(error, CancelledError) or type(error).__module__.startswith("distributed")
                if not lost or attempt == _ATTEMPTS - 1:
                    raise
        return [results[place] for place in range(len(items))]

    def slabs(self, matrix: Any, width: int) -> list[tuple[Any, int]]:
        """A Dask array's slabs do not cross its chunks, so that a chunk of whole rows is read once a pass."""
        n = matrix.shape[0]
        step = max(1, _SLAB_BYTES // (matrix.dtype.itemsize * width))
        bounds = np.cumsum([0, *matrix.chunks[0]]).tolist() if is_dask(matrix) else [0, n]
        slabs = []
        for start, stop in pairwise(bounds):
            pieces = max(round((stop - start) / step), int(stop > start))
            tops = [start + (stop - start) * piece // pieces for piece in range(pieces)]
            slabs += [(matrix[top:bottom], top) for top, bottom in pairwise([*tops, stop])]
        return slabs

    def take(self, matrix: Any, rows: Any) -> Array:
        if not is_dask(matrix):
            return super().take(matrix, rows)
        return self.backend.upload(self._computed(matrix[rows])[0])

    def _computed(self, *arrays: Any) -> Any:
        import dask

        return dask.compute(*arrays, scheduler=self.client)

    def unequal_pairs(self, matrix: Any, limit: float) -> tuple[int, int, int]:
        if not is_dask(matrix):
            return super().unequal_pairs(matrix, limit)
        bad = abs(matrix.astype(np.float64) - matrix.T) > limit
        entries, row, column = first_of(*self._computed(bad.sum(axis=1), bad.argmax(axis=1)))
        return entries // 2, row, column
