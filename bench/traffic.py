"""What `detect` asks of a GPU, by stage: launches, transfers and the pool's peak. It runs on the simulator of tests/.

These are counts, not times. It needs the `cuda-checks` extra, and no GPU.
"""

from __future__ import annotations

import argparse
import sys
from collections import Counter, defaultdict
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any
from unittest import mock

import numpy as np

import sparcode_gpu as sg
from sparcode_gpu._arrays.base import Backend
from sparcode_gpu._backend.progress import Clock

from .common import generators
from .common.measuring import row


def measured(task: Callable[[], Any]) -> tuple[int, float]:
    """The most that CuPy's pool held during `task`, and the most that the memory checks allowed for."""
    import cupy

    pool = cupy.get_default_memory_pool()
    start = pool.used_bytes()
    peak = [0]
    promised = [0.0]
    require = Backend.require

    def allocate(size: int) -> Any:
        block = pool.malloc(size)
        peak.append(pool.used_bytes() - start)
        return block

    def recorded(backend: Backend, needed: float, *words: str) -> None:
        promised.append(pool.used_bytes() - start + needed)
        require(backend, needed, *words)

    with cupy.cuda.using_allocator(allocate), mock.patch.object(Backend, "require", recorded):
        task()
    return max(peak), max(promised)


def main() -> None:
    argparse.ArgumentParser(description=__doc__).parse_args()
    sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
    import simulation

    simulation.install()
    machine = simulation.machine
    stage = Clock.stage
    counts = defaultdict(Counter)

    @contextmanager
    def counted(clock: Clock, name: str) -> Iterator[None]:
        before = machine.counts.copy()
        with stage(clock, name):
            yield
        counts[name].update(machine.counts - before)

    inputs = {
        "Scenario 2, n=300": sg.datasets.scenario2(300, dtype=np.float32)[0],
        "network, n=2,000": generators.sparse_planted(0, 2000, 10).data,
    }
    for title, data in inputs.items():
        machine.reset()
        counts.clear()
        with mock.patch.object(Clock, "stage", counted):
            peak, promised = measured(lambda data=data: sg.detect(data, device="cuda"))
        print(
            f"\n{title}: {len(machine.modules)} modules; "
            f"peak {peak / 1e6:.1f} MB of {promised / 1e6:.1f} MB allowed for\n"
        )
        row(["stage", "launches", "uploads", "downloads"], header=True)
        for name, found in {**counts, "all": machine.counts}.items():
            row([name, found["launches"] + found["library calls"], found["uploads"], found["downloads"]])


if __name__ == "__main__":
    main()
