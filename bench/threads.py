"""The share of the time on one thread that more threads could not take over, and the gain that this implies.

The work is cut up as it would be for THREADS threads, and the tasks run one after another, each with its own clock.
Time outside the tasks, and the idling when they are dealt out unevenly, is what cannot be shared. The gain is an
estimate: it leaves out the threads' contest for memory and for Python's lock.
"""

from __future__ import annotations

import heapq
import time
from collections.abc import Callable, Sequence
from typing import Any
from unittest import mock

from threadpoolctl import threadpool_limits

import sparcode_gpu as sg
from sparcode_gpu._backend.cpu import threads

from . import speed
from .common.generators import Case
from .common.measuring import hardware, parser, row, timed

THREADS = 16


def makespan(seconds: Sequence[float], threads: int) -> float:
    """When the last task ends, if each goes to the first thread that is free."""
    ends = [0.0] * threads
    for taken in seconds:
        heapq.heapreplace(ends, ends[0] + taken)
    return max(ends)


def measure(case: Case) -> tuple[float, float]:
    """The seconds on one thread, and those that THREADS would take. Spare threads are dealt evenly among the tasks."""
    saved, crews = 0.0, [THREADS]

    def seconds_of(task: Callable[[Any], Any], item: Any) -> tuple[float, Any]:
        before = saved
        seconds, result = timed(lambda: task(item))
        return seconds - (saved - before), result

    def each(task: Callable[[Any], Any], items: Sequence[Any], work: float = float("inf")) -> list[Any]:
        nonlocal saved
        if not threads.worth_sharing(work) or len(items) < 2:
            return [task(item) for item in items]
        crews.append(max(crews[-1] // len(items), 1))
        seconds, results = zip(*(seconds_of(task, item) for item in items), strict=True)
        crews.pop()
        saved += sum(seconds) - makespan(seconds, crews[-1])
        return list(results)

    with threadpool_limits(1), mock.patch.multiple(threads, each=each, count=lambda: crews[-1]):
        start = time.perf_counter()
        sg.detect(case.data, kind=case.kind, device="cpu")
        alone = time.perf_counter() - start
    return alone, alone - saved


def main() -> None:
    parser(__doc__).parse_args()
    print(hardware())
    sg.detect(sg.datasets.scenario2()[0], device="cpu")
    row(["input", "n", "seconds on one thread", "not shared", f"estimated gain on {THREADS}"], header=True)
    for make in (lambda: speed.planted(10**6), lambda: speed.blobs(200_000)):
        case = make()
        alone, shared = min((measure(case) for _ in range(3)), key=lambda run: run[1])
        serial = (shared / alone - 1 / THREADS) / (1 - 1 / THREADS)  # Amdahl's law, solved for the share
        row([case.name, f"{len(case.truth):,}", f"{alone:.1f}", f"{serial:.1%}", f"{alone / shared:.1f}"])


if __name__ == "__main__":
    main()
