"""The exact solver against one eigendecomposition, the cost of starting, the gain from threads, and Ctrl-C."""

from __future__ import annotations

import os
import signal
import subprocess
import sys
import tempfile
import threading
import time
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

import sparcode_gpu as sg

from . import generators
from .common import hardware, row, timed

_FIRST_CALL = "import sparcode_gpu as sg; W = sg.datasets.scenario2()[0]", "sg.detect(W, device='cpu')"


def in_new_process(setup: str, statement: str, **environment: str) -> float:
    script = f"import time; {setup}; start = time.perf_counter(); {statement}; print(time.perf_counter() - start)"
    return float(
        subprocess.run(
            [sys.executable, "-c", script], env=os.environ | environment, capture_output=True, check=True
        ).stdout
    )


def in_turn(first: Callable[[], float], second: Callable[[], float], repeats: int = 7) -> tuple[float, float]:
    """Median seconds of each, run alternately so that a busy spell hits both."""
    return tuple(np.median([(first(), second()) for _ in range(repeats)], axis=0))


def on_threads(task: Callable[[], Any], threads: int) -> float:
    with threadpool_limits(threads):
        return timed(task)[0]


def interrupt_delay(task: Callable[[], Any], after: float) -> float:
    timer, start = threading.Timer(after, signal.raise_signal, [signal.SIGINT]), time.perf_counter()
    timer.start()
    try:
        task()
        timer.join()
    except KeyboardInterrupt:
        pass
    return time.perf_counter() - start - after


def main() -> None:
    def compare(name: str, ours: float, yardstick: float) -> None:
        row([name, f"{ours:.3f}", f"{yardstick:.3f}", f"{ours / yardstick:.2f}"])

    print(hardware(), "\n")
    row(["measure", "seconds", "against", "ratio"], header=True)
    hierarchy = generators.hierarchy(0, 1000, 2, 5, 0.5).data
    for name, W in (("Scenario 2", sg.datasets.scenario2(1000)[0]), ("correlations", hierarchy)):
        exact = partial(sg.detect, W, solver="exact", device="cpu")
        exact()
        times = in_turn(lambda exact=exact: timed(exact)[0], lambda W=W: timed(lambda: np.linalg.eigh(W))[0])
        compare(f"exact `detect` / `eigh`, n=1,000, {name}", *times)
    for name, S, rho in (
        ("correlations", hierarchy, 0.1),
        ("correlations", generators.hierarchy(0, 2000, 2, 5, 0.5).data, 0.1),
        ("Scenario 2", np.corrcoef(sg.datasets.scenario2(1000)[0]), 0.3),
    ):
        lasso = partial(sg.graphical_lasso, S, rho, device="cpu")
        lasso()
        compare(
            f"lasso on one thread / two, n={len(S):,}, {name}",
            *in_turn(partial(on_threads, lasso, 1), partial(on_threads, lasso, 2), 5),
        )
    imports = (partial(in_new_process, "pass", f"import {name}") for name in ("sparcode_gpu", "scipy.sparse.linalg"))
    compare("`import sparcode_gpu` / `scipy.sparse.linalg`", *in_turn(*imports))
    with tempfile.TemporaryDirectory() as cache:
        compare(
            "very first `detect` / a later process's first",
            *(in_new_process(*_FIRST_CALL, NUMBA_CACHE_DIR=cache) for _ in range(2)),
        )
    large = partial(sg.detect, generators.sparse_planted(0, 100_000).data, device="cpu")
    whole = timed(large)[0]
    delays = [interrupt_delay(large, share * whole) for share in (0.05, 0.2, 0.35, 0.5, 0.7)]
    print(f"\nCtrl-C at five moments of a 100,000-node run ended it within {max(delays):.2f} s.")


if __name__ == "__main__":
    main()
