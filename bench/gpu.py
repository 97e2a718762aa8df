"""For the owner of a GPU: check that it gives the CPU's answers, and time both. Exits with 1 if they differ."""

from __future__ import annotations

import argparse
from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np
from sklearn.datasets import load_digits
from sklearn.metrics import adjusted_rand_score

import sparcode_gpu as sg
from sparcode_gpu import _backend

from .common import generators
from .common.measuring import hardware, row, timed

_AGREEMENT = 0.99  # as a share of the agreement between seeds: devices round differently


def cases() -> Iterator[tuple[str, Any, dict[str, Any]]]:
    yield "Scenario 1, n=300, paper", sg.datasets.scenario1()[0], {"method": "paper"}
    for n in (300, 2000, 10_000):
        yield f"Scenario 2, n={n:,}", sg.datasets.scenario2(n, dtype=np.float32)[0], {}
    yield "handwritten digits, n=1,797", load_digits().data, {"kind": "features"}
    yield "table, n=50,000", generators.blobs(0, 50_000, 8, 20, 14).data, {"kind": "features"}
    yield "sparse network, n=100,000", generators.sparse_planted(0, 100_000).data, {}


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--device", default="cuda")
    device, agreed = parser.parse_args().device, []
    try:
        name = _backend.select(device).name
    except sg.DeviceError as error:
        parser.exit(2, f"{error}\n")
    print(
        f"{hardware()}; {dict(_backend.survey())[name]}\n"
        "Times include the upload, and follow a first run that compiles.\n"
    )
    row(["case", "CPU seconds", "GPU seconds", "speed-up", "agreement"], header=True)

    def compare(title: str, task: Any, agreement: Any) -> None:
        task(device="cpu")
        cpu, expected = timed(partial(task, device="cpu"))
        task(device=device)
        gpu, found = timed(partial(task, device=device))
        agreed.append(agreement(expected, found))
        row([title, f"{cpu:.3f}", f"{gpu:.3f}", f"{cpu / gpu:.1f}", f"{agreed[-1]:.4f}"])

    def beyond_chance(detect: Any, a: sg.Result, b: sg.Result) -> float:
        """On real data two seeds differ too, and the devices need only agree as well as the least alike of those."""
        seeds = min(adjusted_rand_score(a.labels, detect(device="cpu", seed=seed).labels) for seed in (1, 2, 3))
        return min(adjusted_rand_score(a.labels, b.labels) / max(seeds, 0.5), 1)

    for title, data, options in cases():
        detect = partial(sg.detect, data, **options)
        compare(title, detect, partial(beyond_chance, detect))
    lasso = partial(sg.graphical_lasso, generators.hierarchy(0, 2000, 4, 5, 0.5).data, [0.15, 0.2, 0.3])
    compare("graphical lasso, n=2,000", lasso, lambda a, b: float(np.allclose(a.objective, b.objective, 1e-5)))
    return int(min(agreed) < _AGREEMENT)


if __name__ == "__main__":
    raise SystemExit(main())
