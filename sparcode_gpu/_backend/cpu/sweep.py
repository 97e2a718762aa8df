"""A sweep of the graphical lasso, shared among threads. The result does not depend on how many take part."""

from __future__ import annotations

import threading
import time
from functools import lru_cache, partial
from itertools import pairwise
from typing import Any

import numpy as np

from ..base import Array, Lasso, Sweep
from . import lasso as cpu_lasso
from . import threads

_SHARED_SWEEP = 200  # a smaller sweep is over before a second thread wakes
_STEP_COLUMNS = 2  # few, so that threads finish a chunk together
_SWEEP_WORK = 100_000_000  # steps x n**2 between returns to Python, where Ctrl-C is heard


@lru_cache(maxsize=64)
def _sweep_plan(n: int, chunks: int, crew: int) -> Array:
    """The steps of `cpu_lasso.sweep_steps`: each chunk's columns a few at a time, then its commit in bands of rows."""
    steps: list[tuple[int, ...]] = []
    for start, stop in pairwise(n * chunk // chunks for chunk in range(chunks + 1)):
        steps += [(len(steps), j, min(j + _STEP_COLUMNS, stop), 0, 0) for j in range(start, stop, _STEP_COLUMNS)]
        steps += [
            (len(steps), *rows, start, stop) for rows in pairwise(n * i // (4 * crew) for i in range(4 * crew + 1))
        ]
    return np.array(steps, np.int64)


def _take_steps(counters: Array, steps: Array, budget: int, arguments: Any, ended: threading.Event, _: int) -> None:
    """One thread's part of a sweep. It ends when the steps are all taken, or when another thread fails."""
    n = len(arguments[0])
    real = arguments[1].dtype
    ticket = -1
    try:
        scratch = np.empty(n + 1, np.uint32), np.empty((4, n + 32), real), np.empty((n + 32) ** 2, real)
        while ticket < len(steps) and not ended.is_set():
            if ticket >= 0:
                time.sleep(0)
            ticket = cpu_lasso.sweep_steps(ticket, counters, steps, budget, *arguments, *scratch)
    except BaseException:
        ended.set()
        raise


def sweep(state: Lasso, settings: Sweep) -> None:
    n, real = len(state.S), state.W.dtype.type
    crew = threads.count() if n >= _SHARED_SWEEP else 1
    steps = _sweep_plan(n, settings.chunks, crew)
    budget = max(1, _SWEEP_WORK // n**2)
    for r in np.flatnonzero(settings.tolerance):
        problem = state.S, state.W[r], state.B[r], state.fresh[r], state.report[r], state.weights
        scalars = real(settings.rho[r]), state.signed, real(settings.tolerance[r]), real(settings.relaxation[r])
        arguments = *problem, *scalars, settings.key
        counters = np.zeros(2, np.int64)
        threads.each(partial(_take_steps, counters, steps, budget, arguments, threading.Event()), range(crew))
