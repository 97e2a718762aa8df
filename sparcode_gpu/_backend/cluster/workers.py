"""`Workers` on Dask: the same tasks, run over row blocks by a cluster.

Dask schedules, moves data and replaces lost tasks. What it cannot replace is data that was sent to a worker which then
died, so the tasks that needed it are sent again from here.
"""

from __future__ import annotations

from collections.abc import Sequence
from concurrent.futures import CancelledError
from itertools import islice, pairwise
from typing import Any, cast

import numpy as np

from ... import _backend
from ..._arrays.base import Array, Backend, Graph
from ..._arrays.blocks import first_of
from ..._errors import DeviceError, optional
from ..workers import Task, Workers, is_dask
from .backend import Sharded
from .blocks import Blocks
from .parcels import Parcel, moved

_SLAB_BYTES = 64 << 20  # a task's rows: a second or so of work, and little beside a worker's memory
_TASKS_PER_THREAD = 4  # in flight, which keeps workers busy and bounds what they hold
_ATTEMPTS = 4
_SHARDED = 1 << 24  # entries of the caller's sparse graph from which the workers repay the traffic


def _on_worker(task: Task, device: str, shared: Parcel, item: Any, first: int | None = None) -> Parcel:
    backend = _backend.select(device)
    with backend.active():
        item = moved(item.content if first is None else (item, first), np.ndarray, backend.upload)
        result = task(backend, item, *shared.on(backend))
        return Parcel(tuple(map(backend.download, result)))


def _describe(device: str) -> tuple[str | None, int]:
    """On a worker: why it cannot use the device, or else the size of a block there."""
    try:
        return None, _backend.select(device).block_bytes
    except DeviceError as error:
        return str(error), 0


def _room(device: str, dask_worker: Any) -> int:
    """On a worker: the memory that it may use for blocks."""
    limit = dask_worker.memory_manager.memory_limit if device == "cpu" else 0
    return int(limit or _backend.select(device).free_bytes())


def client_for(client: Any) -> Any:
    """The one that is given, or else the current one, or else None."""
    distributed = optional("distributed", "dask")
    if client is not None and not isinstance(client, distributed.Client):
        raise TypeError(f"client must be a dask.distributed.Client, not {type(client).__name__}.")
    try:
        client = client or distributed.get_client()
    except ValueError:
        return None
    if not client.nthreads():
        raise RuntimeError("The Dask cluster has no workers. Start some, and call client.wait_for_workers(1) first.")
    return client


class Cluster(Workers):
    """Without a client, given or current, a Dask array is read slab by slab in this process."""

    remote = True

    def __init__(self, client: Any, device: str, matrix: Any, caller_on_cpu: bool = False) -> None:
        self.distributed = optional("distributed", "dask")
        self.client = client = client_for(client)
        if client is None:
            super().__init__(_backend.select(device))
            self.device = self.backend.name
            return
        answers = {} if device == "cpu" else client.run(_describe, "cuda")
        faults = {name: why for name, (why, _) in answers.items() if why}
        if faults and device != "auto":
            raise DeviceError("On worker {}: {}".format(*next(iter(faults.items()))))
        self.device = "cpu" if faults or device == "cpu" else "cuda"
        # The light stages run here, on a GPU if this host has one too.
        local = _backend.select("cpu" if caller_on_cpu else "auto" if device == "cuda" else device, matrix)
        self.sharded = Sharded(local, Blocks(client, self.device, local, lambda: self.tick()))
        super().__init__(cast(Backend, self.sharded))
        # Tasks are cut to suit the workers' device, not the caller's.
        on_cpus = self.device == "cpu"
        self.block_bytes = _backend.host().block_bytes if on_cpus else min(size for _, size in answers.values())

    def close(self) -> None:
        if self.client is not None:
            self.sharded.blocks.close()

    def rooms(self) -> list[tuple[int, int]]:
        """Each worker's bytes of memory, and its threads."""
        threads = self.client.nthreads()
        return [(room, threads.get(name, 1)) for name, room in self.client.run(_room, self.device).items()]

    def shared_out(self, graph: Graph) -> Graph:
        return self.sharded.sharded(graph) if self.client is not None and len(graph.data) > _SHARDED else graph

    def _parcels(self, values: Sequence[Any]) -> list[Any]:
        """Sent in one call, so that the transfers overlap."""
        parcels = [Parcel(moved(value, self.backend.xp.ndarray, self.backend.download)) for value in values]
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
