"""What the benchmarks share: the hardware's name, tables, and jobs that run in a process of their own."""

from __future__ import annotations

import importlib.util
import multiprocessing
import os
import platform
import random
import re
import sys
import time
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any

import igraph
import numpy as np
import psutil
import scipy.sparse as sp


def hardware() -> str:
    info = Path("/proc/cpuinfo")
    name = re.search(r"model name\s*: (.*)", info.read_text() if info.exists() else "")
    memory = psutil.virtual_memory().total / 2**30
    return f"{name[1] if name else platform.machine()}, {os.cpu_count()} logical cores, {memory:.0f} GiB"


def load_suite(folder: Path) -> Any:
    """The acceptance suite: `suite.py` in `folder`, with its `data` beside it."""
    sys.dont_write_bytecode = True
    spec = importlib.util.spec_from_file_location("suite", folder / "suite.py")
    sys.modules["suite"] = module = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    return module


def row(cells: Iterable[Any], header: bool = False) -> None:
    """Print a row of a Markdown table."""
    cells = list(cells)
    print("| " + " | ".join(map(str, cells)) + " |" + ("\n|---|" + "--:|" * (len(cells) - 1)) * header, flush=True)


def timed(task: Callable[[], Any], repeats: int = 1) -> tuple[float, Any]:
    """The median seconds, and the result."""
    seconds = []
    for _ in range(repeats):
        start = time.perf_counter()
        result = task()
        seconds.append(time.perf_counter() - start)
    return float(np.median(seconds)), result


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


def isolated(prepare: Callable[..., Callable[[], Any]], *arguments: Any, cap: float) -> Any:
    """In a new process, call what `prepare` returns: TimeoutError after `cap` seconds, RuntimeError if it fails."""
    context = multiprocessing.get_context("spawn")
    ours, theirs = context.Pipe()
    process = context.Process(target=_serve, args=(theirs, prepare, arguments))
    process.start()
    theirs.close()
    try:
        for patience in (600 + 4 * cap, cap):
            if not ours.poll(patience):
                raise TimeoutError
            if isinstance(result := ours.recv(), RuntimeError):
                raise result
        return result
    except EOFError:
        raise RuntimeError("crashed") from None
    finally:
        process.kill()
        process.join()


def as_igraph(W: Any) -> igraph.Graph:
    upper = sp.triu(sp.coo_array(W), 1)
    positive = upper.data > 0
    graph = igraph.Graph(W.shape[0], np.c_[upper.row, upper.col][positive])
    graph.es["weight"] = upper.data[positive].tolist()
    return graph


def leiden(graph: igraph.Graph) -> Any:
    random.seed(0)
    return np.array(graph.community_leiden("modularity", weights="weight", n_iterations=2).membership)


def count(labels: Any) -> int:
    """Communities of two nodes or more."""
    return int((np.bincount(labels[labels >= 0]) > 1).sum())
