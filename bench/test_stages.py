"""A pytest-benchmark case for each hot stage, on every device present. See CONTRIBUTING.md for saving and comparing."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import cached_property
from typing import Any

import numpy as np
import pytest

import sparcode_gpu as sg
from sparcode_gpu import _backend
from sparcode_gpu._arrays.labels import count
from sparcode_gpu._backend.workers import Workers
from sparcode_gpu._input.problem import prepare
from sparcode_gpu._lasso import sparsify
from sparcode_gpu._methods import robust
from sparcode_gpu._methods.outcome import Request
from sparcode_gpu._partition import ensemble, votes
from sparcode_gpu._partition.election import Election
from sparcode_gpu._partition.tree import Tree
from sparcode_gpu._spectral import gaps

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
        self.problem, self.nodes = self.input(), None
        self.nodes = self.embedding()
        self.sparse, self.masks = self.lasso()
        self.election = Election(backend, self.nodes, self.sparse, None, 0)

    def input(self) -> Any:
        return prepare(self.workers, self.case.data, self.case.kind, False)

    def embedding(self) -> Any:
        return robust.embed(self.workers, self.problem, Request("local", None, None, True, 0))

    def lasso(self) -> Any:
        return self.nodes.undirected(
            self.backend, *sparsify.regressed(self.workers, self.nodes, sparsify.penalties(None), "local")
        )

    def descents(self) -> Any:
        return ensemble.descend(self.backend, self.sparse, self.election.common, None, ensemble.grid(0, None), 0)

    def modularity_and_votes(self) -> Any:
        return votes.cast(
            self.backend, self.election.ensemble, self.election.common, self.nodes.components, np.array([2])
        )

    def consensus(self) -> Any:
        return self.election.consensus()

    @cached_property
    def tree(self) -> Tree:
        return Tree(self.backend, self.nodes, self.election, False)

    def fiedler_batch(self) -> Any:
        return gaps.split(
            self.backend,
            self.sparse,
            self.masks,
            self.tree.labels,
            len(self.tree.outlying),
            self.nodes.copies,
            gaps.Sides(),
            0,
        )

    def levels(self) -> Any:
        return self.tree.levels(2, None, 1)


@pytest.fixture(scope="module", params=DEVICES)
def backend(request: pytest.FixtureRequest) -> Iterator[_backend.Backend]:
    with (chosen := _backend.select(request.param)).active():
        yield chosen


@pytest.fixture(scope="module", params=INPUTS)
def stages(request: pytest.FixtureRequest, backend: _backend.Backend) -> Stages:
    found = Stages(backend, INPUTS[request.param]())
    assert count(found.tree.labels) == found.case.truth.max() + 1
    return found


def run(benchmark: Any, backend: _backend.Backend, task: Callable[[], Any]) -> Any:
    return benchmark.pedantic(lambda: (task(), backend.synchronize())[0], rounds=5, warmup_rounds=1)


@pytest.mark.parametrize(
    "stage", ["input", "embedding", "lasso", "descents", "modularity_and_votes", "consensus", "fiedler_batch", "levels"]
)
def test_stage(benchmark: Any, stages: Stages, stage: str) -> None:
    benchmark.group = stage
    assert run(benchmark, stages.backend, getattr(stages, stage)) is not None


def test_graphical_lasso(benchmark: Any, backend: _backend.Backend) -> None:
    S = generators.hierarchy(0, 800, 4, 5, 0.5).data
    assert np.all(run(benchmark, backend, lambda: sg.graphical_lasso(S, [0.2, 0.3], device=backend.name)).converged)
