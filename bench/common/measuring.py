"""The hardware's name, timing, tables of figures, and jobs that run in a process of their own."""

from __future__ import annotations

import argparse
import math
import multiprocessing
import os
import platform
import re
import time
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any

import numpy as np
import psutil

_GLANCE = 0.05  # seconds between looks at another process


def hardware() -> str:
    info = Path("/proc/cpuinfo")
    name = re.search(r"model name\s*: (.*)", info.read_text() if info.exists() else "")
    memory = psutil.virtual_memory().total / 2**30
    return f"{name[1] if name else platform.machine()}, {os.cpu_count()} logical cores, {memory:.0f} GiB"


def row(cells: Iterable[Any], header: bool = False) -> None:
    """Print a row of a Markdown table."""
    cells = list(cells)
    print("| " + " | ".join(map(str, cells)) + " |" + ("\n|---|" + "--:|" * (len(cells) - 1)) * header, flush=True)


def timed(task: Callable[[], Any], repeats: int = 1) -> tuple[float, Any]:
    """The least seconds of several runs, and the result."""
    seconds = []
    for _ in range(repeats):
        start = time.perf_counter()
        result = task()
        seconds.append(time.perf_counter() - start)
    return min(seconds), result


def peak_bytes() -> int:
    """The most memory that this process has held."""
    status = Path("/proc/self/status")
    if status.exists():  # getrusage would count the parent's memory at the time of the fork
        return 1024 * int(re.search(r"VmHWM:\s*(\d+)", status.read_text())[1])
    import resource

    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss


def _serve(pipe: Any, prepare: Callable[..., Callable[[], Any]], arguments: tuple[Any, ...]) -> None:
    try:
        task = prepare(*arguments)
        pipe.send(None)
        pipe.send(task())
    except Exception as error:
        pipe.send(RuntimeError(type(error).__name__))


def isolated(prepare: Callable[..., Callable[[], Any]], *arguments: Any, cap: float, limit: float = math.inf) -> Any:
    """In a new process, call what `prepare` returns.

    TimeoutError after `cap` seconds, MemoryError if it holds more than `limit` bytes, and RuntimeError if it fails.
    """
    context = multiprocessing.get_context("spawn")
    ours, theirs = context.Pipe()
    process = context.Process(target=_serve, args=(theirs, prepare, arguments))
    process.start()
    theirs.close()
    try:
        for patience in (600 + 4 * cap, cap):
            for _ in range(math.ceil(patience / _GLANCE)):
                if ours.poll(_GLANCE):
                    break
                if psutil.Process(process.pid).memory_info().rss > limit:
                    raise MemoryError(f"The process went over its limit of {limit:,} bytes.")
            else:
                raise TimeoutError
            if isinstance(result := ours.recv(), RuntimeError):
                raise result
        return result
    except EOFError:
        raise RuntimeError("crashed") from None
    finally:
        process.kill()
        process.join()


def count(labels: Any) -> int:
    """Communities of two nodes or more."""
    return int((np.bincount(labels[labels >= 0]) > 1).sum())


def class_f1(truth: Any, labels: Any) -> float:
    """The mean, over the classes of five nodes or more, of the best F1 that any community reaches for the class."""
    (classes, found), shared = np.unique([truth[labels >= 0], labels[labels >= 0]], axis=1, return_counts=True)
    sizes, best = np.bincount(truth), np.zeros(truth.max() + 1)
    np.maximum.at(best, classes, 2 * shared / (sizes[classes] + np.bincount(found, shared)[found]))
    return float(best[sizes >= 5].mean())


def in_turn(*tasks: Callable[[], float], repeats: int = 3) -> list[float]:
    """The least of the seconds that each task reports. They run alternately, so that a busy spell hits them all."""
    return np.min([[task() for task in tasks] for _ in range(repeats)], axis=0).tolist()


def parser(description: str | None) -> argparse.ArgumentParser:
    found = argparse.ArgumentParser(description=description)
    found.add_argument("folder", nargs="?", type=Path, help="more real data, laid out as in docs/data.md")
    return found


def run_parts(description: str | None, *parts: Callable[[Path | None], None]) -> None:
    """The command of a benchmark whose parts each take the folder, and can run alone."""
    by_name = {part.__name__: part for part in parts}
    arguments = parser(description)
    arguments.add_argument("--parts", nargs="+", choices=[*by_name], default=[*by_name])
    args = arguments.parse_args()
    print(hardware())
    for name in args.parts:
        print(flush=True)
        by_name[name](args.folder)


def output(name: str) -> Path:
    """Where a benchmark writes its table or plot."""
    folder = Path(__file__).parents[1] / "out"
    folder.mkdir(exist_ok=True)
    return folder / name
