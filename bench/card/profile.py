"""Where the card's time goes, and what other settings would change."""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from typing import Any
from unittest import mock

import numpy as np

from sparcode_gpu import _backend
from sparcode_gpu._backend.cuda import settings
from sparcode_gpu._backend.cuda.launch import Launcher
from sparcode_gpu._backend.progress import Clock

from ..common.measuring import timed
from .plan import SIZES, Plan, generated, task

# For each family, the settings that it depends on, with the other values to try.
SWEPT = {
    "network": {
        "SCANNED_ROUNDS": (1, 100),
        "SUMMED_ITEMS": (4, 64),
        "STAGED_BYTES": (4 << 20, 64 << 20, 1 << 40),  # the last is a plain copy
        "SIGNAL_DEGREE": (32, 128),
        "THREAD_DEGREE": (8, 24),
    },
    "lasso": {"LASSO_CHUNKS": (1, 3, 12), "LASSO_WARPS": (16, 32), "LASSO_BLOCK": (256, 4096)},
    "table": {"LANE_CANDIDATES": (1, 4)},
    "matrix": {"BLOCK_BYTES": (32 << 20, 600 << 20)},
}


def _bandwidth(plan: Plan) -> float:
    """Bytes read and written in a second, by a copy on the card."""
    backend = _backend.select("cuda")
    source, target = backend.xp.zeros((2, 1 << 10 if plan.simulated else min(1 << 30, backend.free_bytes() // 4)), "u1")

    def copy() -> None:
        target.data.copy_from_device(source.data, source.nbytes)
        backend.synchronize()

    return 2 * source.nbytes / timed(copy, 5)[0]


@contextmanager
def _traced(xp: Any) -> Iterator[list[tuple[str, str, int, Any, Any]]]:
    """Lists each launch of our kernels: its stage, its name, the bytes of its arrays, and the events around it."""
    launches, now, kernel, stage = [], ["all"], Launcher._kernel, Clock.stage

    def traced_kernel(backend: Launcher, file: str, types: Any, name: str) -> Callable[..., None]:
        launch = kernel(backend, file, types, name)

        def traced(grid: Any, block: Any, arguments: Any) -> None:
            before, after = xp.cuda.Event(), xp.cuda.Event()
            before.record()
            launch(grid, block, arguments)
            after.record()
            arrays = {part.data.ptr: part.nbytes for part in arguments if isinstance(part, xp.ndarray)}
            launches.append((now[0], name, sum(arrays.values()), before, after))

        return traced

    def traced_stage(clock: Clock, name: str) -> Any:
        now[0] = name
        return stage(clock, name)

    with mock.patch.object(Launcher, "_kernel", traced_kernel), mock.patch.object(Clock, "stage", traced_stage):
        yield launches


def profile(plan: Plan) -> Iterator[dict[str, Any]]:
    """A floor is the time to move each array of each launch once. A kernel that skips most rows can beat it.

    What a stage takes beyond its kernels is CuPy's operations, the libraries, transfers and the host.
    """
    xp, bandwidth = _backend.select("cuda").xp, _bandwidth(plan)
    yield {"name": "bandwidth", "GB a second": bandwidth / 1e9}
    for family in SIZES:
        case = generated(family, plan.size(family, 2))
        call = partial(task(case), device="cuda")
        seconds, found = timed(call, 2)
        with _traced(xp) as launches:
            call()
        xp.cuda.get_current_stream().synchronize()
        totals = defaultdict(Counter)
        for stage, kernel, size, *events in launches:
            figures = {
                "launches": 1,
                "kernel ms": xp.cuda.get_elapsed_time(*events),
                "floor ms": 1e3 * size / bandwidth,
            }
            for key in {("stage", "all"), ("stage", stage), ("kernel", kernel)}:
                totals[key].update(figures)
        for stage, own in (getattr(found, "seconds", {}) | {"all": seconds}).items():
            yield {"name": case.name, "stage": stage, "ms": 1e3 * own, **totals.pop(("stage", stage), {})}
        for (_, kernel), figures in sorted(totals.items(), key=lambda item: -item[1]["kernel ms"]):
            yield {"name": case.name, "kernel": kernel, **figures}


def sweep(plan: Plan) -> Iterator[dict[str, Any]]:
    """One setting at a time. Its first run compiles, and the best of the next three counts."""
    for family, swept in SWEPT.items():
        case, repeats = generated(family, plan.size(family, 2)), 1 if plan.simulated else 4
        call = partial(task(case), device="cuda")
        usual = timed(call, repeats)[0]
        for name, values in swept.items():
            for value in values[:1] if plan.simulated else values:
                row = {"name": case.name, "setting": name, "value": value, "default": getattr(settings, name)}
                if plan.left() < 10:
                    yield row | {"outcome": "not run: out of time"}
                    continue
                with mock.patch.object(settings, name, value):
                    seconds = timed(call, repeats)[0]
                yield row | {"seconds": seconds, "over the default's": float(np.round(seconds / usual, 3))}
