"""A network in Parquet on Dask's workers, beside one process: each one's peak memory, the traffic, and the labels.

The workers and the caller each run under a limit of 40% of one process's peak. Dask's nanny ends a worker that comes
near it, and this program ends the caller. With a data folder, the large real networks are compared instead.
"""

from __future__ import annotations

import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

import dask.dataframe as dd
import numpy as np
import pandas as pd
import psutil
import scipy.sparse as sp
from distributed import Client
from sklearn.metrics import adjusted_rand_score as ari

import sparcode_gpu as sg
from sparcode_gpu._input import limits

from .common import data
from .common.measuring import hardware, isolated, output, parser, peak_bytes, row, timed

_SHARE = 0.4
_PART = 2_000_000  # edges in a file
_GIB = 2**30


def write(folder: Path, n: int, degree: int, communities: int = 50, mixing: float = 0.4) -> Any:
    """A planted network, a file at a time. Returns the truth."""
    rng, size, edges = np.random.default_rng(0), n // communities, n * degree // 2
    folder.mkdir()
    ids = rng.permutation(n)
    for part, first in enumerate(range(0, edges, _PART)):
        sources = rng.integers(n, size=min(_PART, edges - first))
        near = np.minimum(sources // size, communities - 1) * size + rng.integers(size, size=len(sources))
        targets = np.where(rng.random(len(sources)) < mixing, rng.integers(n, size=len(sources)), near)
        pd.DataFrame({"source": ids[sources], "target": ids[targets]}).to_parquet(folder / f"part-{part}.parquet")
    return np.minimum(np.argsort(ids) // size, communities - 1)


def _in_one_process(folder: Path) -> Callable[[], Any]:
    return lambda: (*timed(lambda: sg.detect(sg.read(folder), device="cpu").labels), peak_bytes())


@contextmanager
def cluster(workers: int, limit: int) -> Iterator[Client]:
    """A scheduler and workers of one thread, each in a process of its own."""
    with ExitStack() as stack:
        scratch, dask = stack.enter_context(tempfile.TemporaryDirectory()), Path(sys.executable).with_name("dask")
        shared = ["--scheduler-file", f"{scratch}/scheduler.json", "--host", "127.0.0.1", "--no-dashboard"]
        shared += ["--dashboard-address", "127.0.0.1:0"]
        worker = ["worker", "--nworkers", str(workers), "--nthreads", "1", "--memory-limit", str(limit)]
        log = stack.enter_context(output("sharded.log").open("w"))
        for words in (["scheduler", "--port", "0"], [*worker, "--local-directory", scratch]):
            stack.callback(stack.enter_context(subprocess.Popen([dask, *words, *shared], stderr=log)).terminate)
        client = stack.enter_context(Client(scheduler_file=f"{scratch}/scheduler.json"))
        client.wait_for_workers(workers, timeout=120)
        yield client


def _as_caller(address: str, folder: Path) -> Callable[[], Any]:
    def call() -> Any:
        with Client(address) as client:
            seconds, result = timed(lambda: sg.detect(dd.read_parquet(folder), client=client, device="cpu"))
        return seconds, result.labels, result.seconds, peak_bytes()

    return call


def traffic(n: int, edges: int, workers: int) -> float:
    """The bytes that travel: some twenty shuffles of the edges, and a few hundred passes over values of the nodes."""
    return (16_000 + 1500 * workers) * n + 600 * edges * (1 - 1 / workers)


def _loopback_bytes() -> int:
    return psutil.net_io_counters(pernic=True)["lo"].bytes_sent


def planted(n: int, degree: int, counts: list[int], limit: float | None) -> None:
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch, "edges")
        truth = write(folder, n, degree)
        if limit is None:
            seconds, labels, peak = isolated(_in_one_process, folder, cap=7200)
            print(f"One process: ARI {ari(truth, labels):.3f} in {seconds:.0f} s and {peak / _GIB:.2f} GiB.")
            limit = _SHARE * peak / _GIB
        print(f"{n:,} nodes and {n * degree // 2:,} edges, under a limit of {limit:.2f} GiB. Memory is in GiB.\n")
        titles = "worker's peak", "by the formula", "caller's", "scheduler's", "traffic", "by the formula"
        row(["workers", "ARI", "seconds", *titles, "restarts", "same labels"], header=True)
        first = None
        for workers in counts:
            with cluster(workers, int(limit * _GIB)) as client:
                pids, before = client.run(os.getpid), _loopback_bytes()
                seconds, labels, stages, peak = isolated(
                    _as_caller, client.scheduler.address, folder, cap=7200, limit=limit * _GIB
                )
                fixed, shared = limits.worker_bytes(n, n * degree, 1)
                sizes = max(client.run(peak_bytes).values()), fixed + shared / workers, peak
                sizes += client.run_on_scheduler(peak_bytes), _loopback_bytes() - before
                sizes += (traffic(n, n * degree // 2, workers),)
                restarts = len(set(client.run(os.getpid).values()) - set(pids.values()))
            first = labels if first is None else first
            figures = [f"{size / _GIB:.2f}" for size in sizes]
            row([workers, f"{ari(truth, labels):.3f}", f"{seconds:.0f}", *figures, restarts, (labels == first).all()])
            print({name: round(taken) for name, taken in stages.items()}, file=sys.stderr)


def real(folder: Path, workers: int, seeds: int) -> None:
    """Isolated nodes are in no edge list, so both sides go without them."""
    row(["network", "ARI in one process", "on the cluster", "seconds there"], header=True)
    found = []
    with cluster(workers, 4 * _GIB) as client:
        for name in data.LARGE_NETWORKS:
            case = data.archive(folder / "real" / f"{name}.npz")[1]
            upper, linked = sp.triu(case.data).tocoo(), np.diff(case.data.indptr) > 0
            edges = dd.from_pandas(pd.DataFrame({"source": upper.row, "target": upper.col, "weight": upper.data}), 4)
            start = time.perf_counter()
            there = [sg.detect(edges, client=client, device="cpu", seed=seed).labels for seed in range(seeds)]
            seconds = (time.perf_counter() - start) / seeds
            here = [sg.detect(case.data, device="cpu", seed=seed).labels[linked] for seed in range(seeds)]
            found.append([np.mean([ari(case.truth[linked], labels) for labels in side]) for side in (here, there)])
            row([name, *(f"{value:.3f}" for value in found[-1]), f"{seconds:.0f}"])
    row(["mean", *(f"{value:.3f}" for value in np.mean(found, axis=0)), ""])


def main() -> None:
    arguments = parser(__doc__)
    arguments.add_argument("--nodes", type=int, default=2_000_000)
    arguments.add_argument("--degree", type=int, default=60)
    arguments.add_argument("--workers", type=int, nargs="+", default=[4])
    arguments.add_argument("--limit", type=float, help="GiB, in place of 40%% of one process's peak")
    arguments.add_argument("--seeds", type=int, default=3)
    args = arguments.parse_args()
    print(hardware())
    if args.folder:
        real(args.folder, args.workers[0], args.seeds)
    else:
        planted(args.nodes, args.degree, args.workers, args.limit)


if __name__ == "__main__":
    main()
