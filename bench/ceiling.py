"""The most that any card could gain over our own CPU backend on one thread. It is a bound, and no GPU time.

The CUDA backend's host code runs with stand-ins for its kernels and array operations, whose time is taken out. What is
left is charged for launches, waits and the bus at the costs below. With `--accuracy`, the same route runs on real sets.
"""

from __future__ import annotations

import json
import time
from collections import Counter, defaultdict
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import combinations
from pathlib import Path
from unittest import mock

import numpy as np
from sklearn.metrics import adjusted_rand_score as ari
from threadpoolctl import threadpool_limits

import sparcode_gpu as sg
from sparcode_gpu._backend.progress import Clock

from . import speed
from .common import data, twin
from .common.booking import ledger
from .common.generators import Case
from .common.measuring import hardware, parser, row, timed

LAUNCH, WAIT = 10e-6, 20e-6  # seconds
BUS, CARD = 12e9, 1e12  # bytes a second: pageable transfers, and the memory of the card in the estimate


def host_seconds(counts: Counter) -> float:
    own = counts["seconds"] - counts["card seconds"]
    return own + LAUNCH * counts["launches"] + WAIT * counts["waits"] + counts["bus"] / BUS


def on_twin(case: Case) -> tuple[dict[str, Counter], sg.Result]:
    """The counts of each stage, and under "all" those of the whole call."""
    stage, stages = Clock.stage, defaultdict(Counter)

    @contextmanager
    def counted(name: str) -> Iterator[None]:
        before, start = ledger.counts.copy(), time.perf_counter()
        yield
        stages[name].update(ledger.counts - before, seconds=time.perf_counter() - start)

    @contextmanager
    def counted_stage(clock: Clock, name: str) -> Iterator[None]:
        with counted(name), stage(clock, name):
            yield

    with twin.installed(), mock.patch.object(Clock, "stage", counted_stage), counted("all"):
        result = sg.detect(case.data, kind=case.kind, device="cuda")
    return stages, result


def ceiling(case: Case, repeats: int) -> float:
    """The two take turns, so that a busy spell hits both."""
    runs = [(timed(lambda: sg.detect(case.data, kind=case.kind, device="cpu")), on_twin(case)) for _ in range(repeats)]
    cpu, expected = min((run[0] for run in runs), key=lambda run: run[0])
    stages, found = min((run[1] for run in runs), key=lambda run: host_seconds(run[0]["all"]))
    gain = cpu / host_seconds(stages["all"])
    print(
        f"\n{case.name}, n={len(case.truth):,}: one CPU thread takes {cpu:.2f} s, so the ceiling is {gain:.1f}x. "
        f"The labels agree with an ARI of {ari(expected.labels, found.labels):.3f}.\n"
    )
    row(["stage", "launches", "waits", "bus MB", "card GB", "host ms", "estimate ms"], header=True)
    for name, counts in stages.items():
        host = 1000 * host_seconds(counts)
        traffic = f"{counts['bus'] / 1e6:.1f}", f"{counts['bytes'] / 1e9:.2f}"
        row(
            [
                name,
                counts["launches"],
                counts["waits"],
                *traffic,
                f"{host:.0f}",
                f"{host + 1000 * counts['bytes'] / CARD:.0f}",
            ]
        )
    return gain


def accuracy(folder: Path | None, most: int) -> None:
    """The stand-ins round as the CPU does. The route's blocks, order of rows, turns and integer sums are the card's."""
    figures = []
    for _, case in data.main_sets(folder):
        if len(case.truth) > most:
            continue
        with twin.installed():
            cpu, cuda = (
                [sg.detect(case.data, kind=case.kind, device=device, seed=seed).labels for seed in range(3)]
                for device in ("cpu", "cuda")
            )
        pairs = [(case.truth, labels) for labels in cpu + cuda] + [*zip(cpu, cuda, strict=True), *combinations(cpu, 2)]
        figures.append(np.reshape([ari(*pair) for pair in pairs], (4, 3)).mean(axis=1))
    row(["sets", "ARI, CPU", "ARI, CUDA route", "between devices", "between seeds"], header=True)
    row([len(figures), *(f"{value:.3f}" for value in np.mean(figures, axis=0))])


def main() -> None:
    arguments = parser(__doc__)
    arguments.add_argument("--json", action="store_true", help="end with a line of JSON")
    arguments.add_argument("--million", action="store_true", help="add a planted network of a million nodes")
    arguments.add_argument(
        "--accuracy", type=int, metavar="MOST", help="compare labels on the sets of at most MOST nodes"
    )
    arguments.add_argument("--repeats", type=int, default=3)
    args = arguments.parse_args()
    if args.accuracy:
        return accuracy(args.folder, args.accuracy)
    cases = {
        "network": lambda: speed.planted(100_000),
        "table": lambda: speed.blobs(100_000),
        "dense": lambda: speed.scenario(8000, np.float32),
    }
    if args.folder:
        cases["com_dblp"] = lambda: data.archive(args.folder / "real" / "com_dblp.npz")[1]
    if args.million:
        cases["million"] = lambda: speed.planted(10**6)
    print(f"{hardware()}. No GPU is used. A launch costs {LAUNCH * 1e6:g} us, and a wait {WAIT * 1e6:g} us.")
    print(f"The bus moves {BUS / 1e9:g} GB/s. The estimate adds the card's bytes at {CARD / 1e12:g} TB/s.")
    with threadpool_limits(1):
        sg.detect(sg.datasets.scenario2()[0], device="cpu")
        gains = {name: round(ceiling(make(), args.repeats), 1) for name, make in cases.items()}
    if args.json:
        print(json.dumps(gains))


if __name__ == "__main__":
    main()
