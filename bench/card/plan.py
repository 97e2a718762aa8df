"""What a part is given: its time, and its inputs at full or at toy size."""

from __future__ import annotations

import subprocess
import sys
import time
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import psutil

import sparcode_gpu as sg

from ..common import generators
from ..common.generators import Case

ROOT = Path(__file__).parents[2]
SIZES = {
    "network": (10_000, 100_000, 1_000_000, 10_000_000),
    "table": (1000, 10_000, 100_000, 1_000_000),
    "matrix": (300, 1000, 8000, 30_000),
    "lasso": (300, 1000, 3000, 10_000),
    "sparse lasso": (2000, 10_000, 50_000, 200_000),
}
_TOY_SIZES = {"network": (150,), "table": (90,), "matrix": (90,), "lasso": (24,), "sparse lasso": (40,)}


class Plan(NamedTuple):
    simulated: bool
    data: str | None  # the folder of real sets
    deadline: float  # by `time.time`

    def prepare(self) -> None:
        if self.simulated:
            sys.path.insert(0, str(ROOT / "tests"))
            import simulation

            simulation.install()

    def sizes(self, family: str) -> tuple[int, ...]:
        return (_TOY_SIZES if self.simulated else SIZES)[family]

    def size(self, family: str, place: int) -> int:
        return self.sizes(family)[0 if self.simulated else place]

    def left(self) -> float:
        return self.deadline - time.time()


def generated(family: str, n: int) -> Case:
    name = f"{family} of {n:,}"
    if family == "network":
        return generators.sparse_planted(0, n, int(np.clip(n // 200, 3, 50)), mixing=0.4 if n > 1000 else 0.1)._replace(
            name=name
        )
    if family == "matrix":
        return Case(name, "affinity", *sg.datasets.scenario2(n, dtype=np.float32))
    if family == "sparse lasso":
        return Case(name, "samples", generators.module_samples(0, n, 40), np.arange(n) // 40)
    rng = np.random.default_rng(0)
    if family == "table":
        truth = rng.integers(int(np.clip(n // 100, 3, 20)), size=n)
        centres = 1.5 * rng.standard_normal((20, 50), np.float32)
        return Case(name, "features", centres[truth] + rng.standard_normal((n, 50), np.float32), truth)
    truth = np.arange(n) // 20  # modules, which a common factor and chance join into one component
    series = rng.normal(size=(n, 300)) + rng.normal(size=(n // 20 + 1, 300))[truth] + 0.4 * rng.normal(size=300)
    return Case(name, "covariance", np.corrcoef(series, dtype=np.float32), truth)


def _sparse_fit(X: Any, device: str) -> sg.LassoFit:
    model = sg.GraphicalLasso(0.42, sparse=True, device=device).fit(X)
    (objective, gap), figures = model.costs_[0], {"converged": True, "n_iter": model.n_iter_, "rho": model.alpha_}
    return sg.LassoFit(precision=model.precision_, covariance=None, objective=objective, gap=gap, **figures)


def task(case: Case, **options: Any) -> Callable[..., Any]:
    """A call that takes `device`."""
    if case.kind == "covariance":
        return partial(sg.graphical_lasso, case.data, 0.22, **options)
    if case.kind == "samples":
        return partial(_sparse_fit, case.data)
    return partial(sg.detect, case.data, kind=case.kind, **options)


def finished(
    command: list[str], deadline: float, meanwhile: Callable[[], None] = lambda: None, **how: Any
) -> int | None:
    """The command's exit status, or None if it was stopped at the deadline, with all that it had started."""
    process = psutil.Popen(command, cwd=ROOT, stdin=subprocess.DEVNULL, **how)
    try:
        while time.time() < deadline:
            with suppress(psutil.TimeoutExpired):
                return int(process.wait(1))
            meanwhile()
        return None
    finally:
        with suppress(psutil.NoSuchProcess):
            for member in [*process.children(recursive=True), process]:
                with suppress(psutil.NoSuchProcess):
                    member.kill()
