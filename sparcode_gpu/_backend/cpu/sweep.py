"""A sweep of the graphical lasso, shared among threads. The result does not depend on how many take part."""

from __future__ import annotations

import threading
import time
from functools import lru_cache, partial
from itertools import pairwise
from typing import Any

import numpy as np

from ..._arrays.base import Array, Lasso, Sweep
from . import lasso as cpu_lasso
from . import threads

_SHARED_SWEEP = 200  # a smaller sweep is over before a second thread wakes
_STEP_COLUMNS = 2  # few, so that threads finish a chunk together
_SWEEP_WORK = 100_000_000  # steps x n**2 between returns to Python, where Ctrl-C is heard
_MOST_COEFFICIENTS = 4096  # of a column, in a problem that is too large to hold
_STALL = 2e-3  # seconds that a thread has spun for another when it gives way
_REST = 0.2  # seconds for which sweeps are not shared, after one in which the threads mostly waited

_alone_until = 0.0


@lru_cache(maxsize=64)
def _sweep_plan(n: int, first: int, columns: int, chunks: int, crew: int) -> Array:
    """The steps of `cpu_lasso.sweep_steps`: each chunk's columns a few at a time, then its commit in bands of rows."""
    steps: list[tuple[int, ...]] = []
    for start, stop in pairwise(first + columns * chunk // chunks for chunk in range(chunks + 1)):
        steps += [(len(steps), j, min(j + _STEP_COLUMNS, stop), 0, 0) for j in range(start, stop, _STEP_COLUMNS)]
        steps += [
            (len(steps), *rows, start, stop) for rows in pairwise(n * i // (4 * crew) for i in range(4 * crew + 1))
        ]
    return np.array(steps, np.int64)


def _take_steps(counters: Array, steps: Array, budget: int, arguments: Any, ended: threading.Event, _: int) -> int:
    """One thread's part of a sweep, until the steps are all taken or another thread fails. Returns its stalls."""
    (columns, n), real = arguments[1].shape, arguments[2].dtype
    room = n if columns == n else min(n, _MOST_COEFFICIENTS)
    ticket, stalls = -1, 0
    try:
        scratch = np.empty(n + 1, np.uint32), np.empty((4, n + 32), real), np.empty((room + 32) ** 2, real)
        while ticket < len(steps) and not ended.is_set():
            if ticket >= 0:  # it still holds the step that it waited for
                stalls += 1
                time.sleep(_STALL / 20)
            ticket = cpu_lasso.sweep_steps(ticket, counters, steps, budget, *arguments, *scratch)
    except BaseException:
        ended.set()
        raise
    return stalls


def sweep(state: Lasso, settings: Sweep) -> None:
    """On a busy machine the threads do not run at once, and one alone is several times as fast as all of them."""
    global _alone_until
    (columns, n), real = state.S.shape, state.W.dtype.type
    start = time.monotonic()
    crew = threads.count() if n >= _SHARED_SWEEP and start >= _alone_until else 1
    steps = _sweep_plan(n, state.first, columns, settings.chunks, crew)
    budget = max(1, _SWEEP_WORK // (n * min(n, _MOST_COEFFICIENTS)))
    stalls = 0
    for r in np.flatnonzero(settings.tolerance):
        problem = state.first, state.S, state.W[r], state.B[r], state.fresh[r], state.report[r], state.weights
        scalars = real(settings.rho[r]), state.signed, real(settings.tolerance[r]), real(settings.relaxation[r])
        arguments = *problem, *scalars, settings.key
        counters = np.zeros(2, np.int64)
        take = partial(_take_steps, counters, steps, budget, arguments, threading.Event())
        stalls += sum(threads.each(take, range(crew)))
    end = time.monotonic()
    if stalls * _STALL > (crew - 1) * (end - start) / 2:
        _alone_until = end + _REST
