"""One pool of threads for all CPU work.

The Numba loops release the GIL and are dealt out here, and BLAS is held to one thread meanwhile: two pools would
spin against each other, and Numba's own `parallel=True` takes several times as long to compile.
"""

from __future__ import annotations

import os
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from functools import cache
from typing import Any, TypeVar

import numba
import scipy.linalg  # noqa: F401  (loads SciPy's BLAS, so that the controller sees it)
from threadpoolctl import ThreadpoolController

from . import resources

_Item = TypeVar("_Item")
_Out = TypeVar("_Out")

# A piece of work is about this many operations at least (to repay waking a thread) and at most (for Ctrl-C).
_LEAST_WORK, _MOST_WORK = 150_000, 200_000_000

_FORK_PATIENCE = 3600  # seconds


class _Crew:
    """The threads of one outermost `each`. Those that run out of items help with the others' nested work."""

    def __init__(self, idle: int) -> None:
        self.idle, self.lock = idle, threading.Lock()

    def hire(self, most: int) -> int:
        with self.lock:
            hired = max(min(self.idle, most), 0)
            self.idle -= hired
        return hired

    def release(self, threads: int) -> None:
        with self.lock:
            self.idle += threads


class _Local(threading.local):
    calls = 0
    crew: _Crew | None = None


_lock = threading.Condition()
_local = _Local()
_held: dict[str, Any] = {"calls": 0, "forks": 0}


@cache
def _blas() -> ThreadpoolController:
    return ThreadpoolController().select(user_api="blas")


@cache
def _pool(pid: int) -> ThreadPoolExecutor:
    """The pool of process `pid`: a forked child inherits no threads, so it needs its own."""
    return ThreadPoolExecutor(os.cpu_count(), "sparcode")


@cache
def _quotas() -> list[int]:
    return [*resources.cpu_quotas()]


def _allowed() -> int:
    """The tightest of the limits set on Numba, BLAS, OpenMP and the process's CPU time."""
    limits = [vars(numba.config)["NUMBA_NUM_THREADS"], *(library["num_threads"] for library in _blas().info())]
    if getattr(numba.np.ufunc.parallel, "_is_initialized", False):  # asking sooner would start Numba's pool
        limits.append(numba.get_num_threads())
    setting = os.environ.get("OMP_NUM_THREADS", "").split(",")[0]
    if setting.isdigit():
        limits.append(int(setting))
    return max(1, min([*limits, *_quotas()]))


@contextmanager
def claimed() -> Iterator[None]:
    """Take over BLAS's threads until the last overlapping call ends."""
    with _lock:
        _lock.wait_for(lambda: _held["calls"] or not _held["forks"], _FORK_PATIENCE)
        if not _held["calls"]:
            _held.update(threads=_allowed(), limiter=_blas().limit(limits=1))
        _held["calls"] += 1
    _local.calls += 1
    try:
        yield
    finally:
        _local.calls -= 1
        with _lock:
            _held["calls"] -= 1
            if not _held["calls"]:
                _held["limiter"].restore_original_limits()
            _lock.notify_all()


def _before_fork() -> None:
    """Wait for other threads' calls to end. OpenBLAS shuts down at a fork, and a call inside it never returns."""
    _lock.acquire()
    _held["forks"] += 1
    if not _local.calls and not _local.crew:
        _lock.wait_for(lambda: not _held["calls"], _FORK_PATIENCE)


def _after_fork() -> None:
    _held["forks"] -= 1
    _lock.notify_all()
    _lock.release()


def _in_child() -> None:
    global _lock
    _lock, _held["forks"] = threading.Condition(), 0


if hasattr(os, "register_at_fork"):
    os.register_at_fork(before=_before_fork, after_in_parent=_after_fork, after_in_child=_in_child)


def count() -> int:
    """Threads that the caller may use. Inside a task, that is itself and those which are idle just now."""
    if _local.crew:
        return 1 + max(_local.crew.idle, 0)
    return _held["threads"] if _held["calls"] else 1


def worth_sharing(work: float) -> bool:
    return work >= 2 * _LEAST_WORK and count() > 1


def each(task: Callable[[_Item], _Out], items: Sequence[_Item], work: float = _MOST_WORK) -> list[_Out]:
    """`task` of every item, in order. An error or Ctrl-C stops all threads after their current item."""
    if len(items) < 2 or not worth_sharing(work):
        return [task(item) for item in items]
    crew = _local.crew or _Crew(count() - 1)
    results: list[Any] = [None] * len(items)
    queue, errors = iter(range(len(items))), list[BaseException]()

    def drain() -> None:
        outer, _local.crew = _local.crew, crew
        try:
            for position in queue:
                results[position] = task(items[position])
        except BaseException as error:
            errors.append(error)
        finally:
            _local.crew = outer
            for _ in queue:
                pass
            crew.release(1)

    helpers = [_pool(os.getpid()).submit(drain) for _ in range(crew.hire(len(items) - 1))]
    try:
        drain()
    finally:
        started = [helper for helper in helpers if not helper.cancel()]
        for helper in started:
            helper.result()
        crew.release(len(helpers) - len(started) - 1)  # the caller is at work again
    if errors:
        raise errors[0]
    return results


def spread(loop: Callable[..., None], start: int, stop: int, work: float, *arguments: Any) -> None:
    """Run `loop(first, last, *arguments)` over pieces of a range that takes about `work` operations in all."""
    if work < 2 * _LEAST_WORK:
        return loop(start, stop, *arguments)
    size, threads = stop - start, count()
    pieces = max(1, min(size, int(max(min(threads, work / _LEAST_WORK), work / _MOST_WORK))))
    pieces += -pieces % threads if pieces > threads else 0
    each(lambda i: loop(start + size * i // pieces, start + size * (i + 1) // pieces, *arguments), range(pieces))
