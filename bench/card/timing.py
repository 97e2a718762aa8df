"""Seconds from input on the host: the first call, and warm calls against the number of nodes."""

from __future__ import annotations

import importlib.util
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

from sklearn.metrics import adjusted_rand_score as ari

from ..common import peers
from ..common.generators import Case
from ..common.measuring import timed
from .plan import SIZES, Plan, generated, task

_GROWTH = 1.3  # the exponent by which a time is forecast from that at the size before
_ONE = "cuda, resolution=1"
_REPEATED = 1.0  # seconds under which the best of three runs counts


def cold(plan: Plan) -> Iterator[dict[str, Any]]:
    """The first call has empty caches. Each later kind of input adds only its own modules."""
    for family in SIZES:
        case = generated(family, plan.size(family, 1))
        yield {"name": case.name, "seconds": timed(partial(task(case), device="cuda"))[0]}


def _methods(case: Case) -> dict[str, Callable[[], Callable[[], Any]]]:
    """For each, what prepares its call. PLM's graph is built beforehand, and ours is not."""
    methods = {device: partial(partial, task(case), device=device) for device in ("cuda", "cpu")}
    if case.kind == "adjacency":
        methods[_ONE] = partial(partial, task(case), device="cuda", resolution=1)
    if case.kind == "adjacency" and importlib.util.find_spec("networkit"):
        methods["PLM"] = lambda: partial(peers.plm, peers.as_networkit(case.data))
    return methods


def _measured(case: Case, call: Callable[[], Any], twice: bool) -> dict[str, Any]:
    seconds, found = timed(call)
    if seconds < _REPEATED or twice:
        seconds, found = timed(call, 2)
    if case.kind in ("covariance", "samples"):
        return {"seconds": seconds, "objective": float(found.objective)}
    figures = {"seconds": seconds, "ARI": ari(case.truth, getattr(found, "labels", found))}
    if case.kind == "adjacency":
        figures["edges a second"] = case.data.nnz / 2 / seconds
    return figures | ({"stages": found.seconds} if hasattr(found, "seconds") else {})


def study(plan: Plan) -> Iterator[dict[str, Any]]:
    """All families advance together, the card first at each size. What is forecast to overrun is left out."""
    last: dict[tuple[str, str], tuple[int, float]] = {}

    def forecast(family: str, method: str, n: int) -> float:
        before, seconds = last.get((family, method), (n, 0.0))
        return seconds * (n / before) ** (_GROWTH if family in ("network", "table") else 2)

    for place in range(len(plan.sizes("network"))):
        cases = {family: generated(family, plan.sizes(family)[place]) for family in SIZES}
        for method in ("cuda", _ONE, "cpu", "PLM"):
            for family, case in reversed(cases.items()) if method != "cuda" else cases.items():
                if (prepare := _methods(case).get(method)) is None:
                    continue
                row = {"name": case.name, "family": family, "n": (n := len(case.truth)), "method": method}
                # The smallest size also compiles, and its time says little of the next.
                if place > 1 and forecast(family, method, n) > plan.left() / 2 and method != "cuda":
                    yield row | {"outcome": "not run: out of time"}
                    continue
                row |= _measured(case, prepare(), method.startswith("cuda") or not place)
                last[family, method] = n, row["seconds"]
                yield row
