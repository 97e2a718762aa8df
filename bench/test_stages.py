"""A pytest-benchmark case for each hot stage, on every device present. See CONTRIBUTING.md for saving and comparing."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import suppress
from typing import Any

import numpy as np
import pytest

import sparcode_gpu as sg
from sparcode_gpu import _backend
from sparcode_gpu._arrays.labels import count
from sparcode_gpu._backend.workers import Workers
from sparcode_gpu._ensemble import votes
from sparcode_gpu._graph import sparse_graph
from sparcode_gpu._hierarchy import tree
from sparcode_gpu._input.problem import prepare
from sparcode_gpu._methods import robust
from sparcode_gpu._request import Request
from sparcode_gpu._selection.select import select

from .common import generators

DEVICES = ["cpu"]
with suppress(sg.DeviceError):
    DEVICES.append(_backend.select("cuda").name)

INPUTS = {
    "network": lambda: generators.sparse_planted(0, 20_000),
    "table": lambda: generators.blobs(0, 10_000, 20, 50, 14),
    "matrix": lambda: generators.blocks(0, 3000, 10, 0.2),
}


class Stages:
    """Each method is a stage, which starts from the kept results of those before it."""

    def __init__(self, backend: _backend.Backend, case: generators.Case) -> None:
        self.backend, self.workers, self.case = backend, Workers(backend), case
        self.request = Request("robust", "local", None, None, True, 0)
        self.problem = self.input()
        self.embedding = self.embed()
        self.sparse = self.graph()
        self.votes = self.ensemble()
        self.tree = self.hierarchy()

    def input(self) -> Any:
        return prepare(self.workers, self.case.data, self.case.kind, False)

    def embed(self) -> Any:
        return robust.embed(self.workers, self.problem, self.request)

    def graph(self) -> Any:
        return sparse_graph.build(self.workers, self.embedding, self.request)

    def ensemble(self) -> Any:
        return votes.cast(self.backend, self.sparse, self.request)

    def hierarchy(self) -> Any:
        return tree.grow(self.backend, self.sparse, self.votes, self.request)

    def select(self) -> Any:
        return select(self.backend, self.sparse, self.votes, self.tree, self.request)


@pytest.fixture(scope="module", params=DEVICES)
def backend(request: pytest.FixtureRequest) -> Iterator[_backend.Backend]:
    with (chosen := _backend.select(request.param)).active():
        yield chosen


@pytest.fixture(scope="module", params=INPUTS)
def stages(request: pytest.FixtureRequest, backend: _backend.Backend) -> Stages:
    found = Stages(backend, INPUTS[request.param]())
    assert count(found.select().answer.names) == found.case.truth.max() + 1
    return found


def run(benchmark: Any, backend: _backend.Backend, task: Callable[[], Any]) -> Any:
    return benchmark.pedantic(lambda: (task(), backend.synchronize())[0], rounds=5, warmup_rounds=1)


@pytest.mark.parametrize("stage", ["input", "embed", "graph", "ensemble", "hierarchy", "select"])
def test_stage(benchmark: Any, stages: Stages, stage: str) -> None:
    benchmark.group = stage
    assert run(benchmark, stages.backend, getattr(stages, stage)) is not None


def test_graphical_lasso(benchmark: Any, backend: _backend.Backend) -> None:
    S = generators.hierarchy(0, 800, 4, 5, 0.5).data
    assert np.all(run(benchmark, backend, lambda: sg.graphical_lasso(S, [0.2, 0.3], device=backend.name)).converged)
