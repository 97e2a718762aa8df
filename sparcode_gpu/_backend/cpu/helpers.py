"""Threads that take a job within microseconds.

Waking a thread that sleeps takes longer than many a loop does, and so does Python's lock whenever two threads want it
at once. So both sides of a hand-over first wait outside Python, yielding the processor, and only then sleep.
"""

from __future__ import annotations

import ctypes
import os
import sys
import threading
from collections.abc import Callable
from functools import cache

import numpy as np

from ..._arrays.base import Array
from .jit import call, fetch_add, loop

_PATIENCE = 2000  # yields, of about a microsecond each
_HEAD_START = 8  # yields, in which the thread before leaves Python
_POSTED, _DONE = 0, 16  # counts of jobs, on cache lines of their own


@cache
def _yield() -> int:
    """The address of the system's call that lets another thread run."""
    if sys.platform == "win32":
        function = ctypes.windll.kernel32.SwitchToThread
    else:
        function = ctypes.CDLL(None).sched_yield
    return int(ctypes.cast(function, ctypes.c_void_p).value or 0)


@loop("i8[]! i8 i8 i8 i8 i8")
def _await(counts: Array, finished: int, place: int, least: int, delay: int, pause: int) -> None:
    """Count the `finished` jobs, wait a while for the count at a `place` to be the `least`, and then for a `delay`."""
    fetch_add(counts, _DONE, finished)
    for _ in range(_PATIENCE):
        if fetch_add(counts, place, 0) >= least:
            break
        call(pause)
    for _ in range(delay):
        call(pause)


class Helper:
    """The counts only shorten the waits. The locks decide."""

    def __init__(self, number: int) -> None:
        self._counts, self._delay = np.zeros(2 * _DONE, np.int64), number * _HEAD_START
        self._posted, self._done, self._jobs = threading.Lock(), threading.Lock(), 0
        self._job: Callable[[], None] | None = None
        self._posted.acquire()
        self._done.acquire()
        threading.Thread(target=self._serve, name=f"sparcode_{number}", daemon=True).start()

    def _serve(self) -> None:
        while self._posted.acquire() and self._job:
            self._job()
            self._job, seen = None, int(self._counts[_POSTED])
            self._done.release()
            _await(self._counts, 1, _POSTED, seen + 1, self._delay, _yield())

    def start(self, job: Callable[[], None]) -> None:
        """The job must not raise."""
        self._job = job
        self._posted.release()
        self.rouse()

    def rouse(self) -> None:
        """End its wait outside Python. Without a job it then sleeps."""
        self._counts[_POSTED] += 1

    def finish(self) -> bool:
        """Take the job back, or else wait for its end. Returns whether it was done."""
        if self._posted.acquire(blocking=False):
            self._job = None
            return False
        self._jobs += 1
        _await(self._counts, 0, _DONE, self._jobs, 0, _yield())
        return self._done.acquire()


class Pool:
    """At most one helper for each processor, made when it is first needed."""

    def __init__(self) -> None:
        self._idle, self._made, self._lock = list[Helper](), 0, threading.Lock()

    def take(self, most: int) -> list[Helper]:
        with self._lock:
            for _ in range(min(most - len(self._idle), (os.cpu_count() or 1) - self._made)):
                self._idle.insert(0, Helper(self._made + 1))
                self._made += 1
            return [self._idle.pop() for _ in range(min(most, len(self._idle)))]

    def finish(self, helpers: list[Helper]) -> int:
        """Returns how many did their jobs. Those that an interrupt leaves unaccounted for are replaced."""
        back, done = list[Helper](), 0
        try:
            for helper in reversed(helpers):
                done += helper.finish()
                back.append(helper)
        finally:
            with self._lock:
                self._idle += back
                self._made -= len(helpers) - len(back)
        return done

    def rest(self) -> None:
        for helper in self._idle.copy():
            helper.rouse()
