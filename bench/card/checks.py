"""The parts that pass or fail: the tests, the sanitizer, and agreement with the CPU and between runs."""

from __future__ import annotations

import importlib.util
import re
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from sklearn.metrics import adjusted_rand_score as ari

import sparcode_gpu as sg

from ..common import data
from .plan import SIZES, Plan, finished, generated, task

_RUNS = 10
_SLACK = 0.05  # in ARI: devices round differently, and so may differ as seeds do
_KERNEL_TESTS = "tests/backend/test_loops.py"


def _pytest(plan: Plan, name: str, deadline: float, before: list[str], *arguments: str) -> dict[str, Any]:
    chosen = ["--simulate", "-k", "test_spmm", _KERNEL_TESTS] if plan.simulated else ["--require-gpu", *arguments]
    command = [*before, sys.executable, "-m", "pytest", "-q", "--tb=short", "-m", "gpu", *chosen]
    with tempfile.TemporaryFile("w+") as log:
        status = finished(command, deadline - 3, stdout=log, stderr=subprocess.STDOUT)
        log.seek(0)
        text = log.read()
    summary = re.findall(r"(?m)^\d+ (?:passed|failed).*|(?:ERROR|RACECHECK) SUMMARY.*", text)
    outcome = "; ".join(summary) if status is not None else "out of time"
    return {"name": name, "passed": status == 0, "outcome": outcome} | ({} if status == 0 else {"log": text[-8000:]})


def tests(plan: Plan) -> Iterator[dict[str, Any]]:
    yield _pytest(plan, "tests", plan.deadline, [], *(["-n", "8"] if importlib.util.find_spec("xdist") else []))


def sanitizer(plan: Plan) -> Iterator[dict[str, Any]]:
    """The tests of the kernels, under each tool."""
    program = shutil.which("compute-sanitizer")
    for tool, share in ("memcheck", 1 / 2), ("racecheck", 1):
        if program is None or plan.simulated:
            yield {"name": tool, "outcome": "not run: it needs compute-sanitizer and a card"}
            continue
        before = [program, "--tool", tool, "--error-exitcode", "9", "--print-limit", "10"]
        yield _pytest(plan, tool, plan.deadline - (1 - share) * plan.left(), before, _KERNEL_TESTS)


def _figures(found: Any) -> bytes:
    if isinstance(found, sg.LassoFit):
        return bytes(found.precision.data) + np.float64(found.objective).tobytes()
    figures = [found.modularity, found.input_modularity, found.stability, *(own.score for own in found.candidates)]
    parts = figures, found.strength, found.confidence, *(own.labels for own in found.candidates)
    return b"".join(np.asarray(part).tobytes() for part in parts)


def _compared(case: data.Case, runs: int) -> dict[str, Any]:
    run = task(case)
    found, expected = run(device="cuda"), run(device="cpu")
    repeatable = all(_figures(run(device="cuda")) == _figures(found) for _ in range(runs - 1))
    row = {"name": case.name, "runs": runs, "repeatable": repeatable}
    if case.kind in ("covariance", "samples"):
        error = abs(found.objective / expected.objective - 1)
        return row | {"objective error": float(error), "passed": bool(repeatable and error < 1e-4)}
    devices = ari(expected.labels, found.labels)
    seeds = min(ari(expected.labels, run(device="cpu", seed=seed).labels) for seed in (1, 2, 3))
    scores = {"ARI on the card": ari(case.truth, found.labels), "ARI on the CPU": ari(case.truth, expected.labels)}
    figures = scores | {"between devices": devices, "between seeds": seeds}
    return row | figures | {"passed": repeatable}


def agreement(plan: Plan) -> Iterator[dict[str, Any]]:
    """A generated input has a plain answer. Real sets vary by chance, so their agreement is judged as a mean."""
    runs, real = 2 if plan.simulated else _RUNS, []
    for family in SIZES:
        row = _compared(generated(family, plan.size(family, 1)), runs)
        yield row | {"passed": row["passed"] and row.get("between devices", 1) >= 1 - _SLACK}
    for _, case in data.main_sets(plan.data and Path(plan.data)):
        if plan.simulated and len(case.truth) > 100:
            continue
        if plan.left() < 10:
            yield {"name": case.name, "outcome": "not run, nor the sets after it: out of time"}
            break
        real.append(_compared(case, runs))
        yield real[-1]
    if real:
        keys = "ARI on the card", "ARI on the CPU", "between devices", "between seeds"
        means = {key: float(np.mean([row[key] for row in real])) for key in keys}
        passed = means["between devices"] >= means["between seeds"] - _SLACK
        yield {"name": f"the mean of {len(real)} real sets", **means, "passed": passed}
