"""A pytest-benchmark case for each hot stage, on every device present:  pytest bench/stages.py"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import pytest

from sparcode_gpu import _backend
from sparcode_gpu._backend.workers import Workers
from sparcode_gpu._input import problem
from sparcode_gpu._lasso import sparsify
from sparcode_gpu._partition import candidates, modularity, outliers
from sparcode_gpu._similarity import covariance, embedding, neighbours, sources
from sparcode_gpu._spectral import penalty

from . import generators

DEVICES = [name for name, _ in _backend.survey() if name == "cpu" or name.startswith("cuda:")]
STAGES = (
    "input", "correlation", "graphical lasso", "Fiedler vectors", "outliers", "dense embedding", "network embedding",
    "neighbours", "local lasso", "candidates", "modularity",
)  # fmt: skip


@pytest.fixture(scope="module", params=DEVICES)
def stages(request: Any) -> Iterator[tuple[Any, dict[str, Callable[[], Any]]]]:
    """Dense stages at n=1,000, and sparse ones at n=20,000."""
    backend = _backend.select(request.param)
    workers, xp = Workers(backend), backend.xp
    with backend.active():
        case = generators.hierarchy(0, 1000, 2, 5, 0.5)
        dense, truth = problem.prepare(workers, case.data, "auto"), backend.upload(case.truth, np.int32)
        source = sources.of_matrix(xp, dense.matrix, dense.facts)
        S, limits = covariance.correlation(workers, source)
        stack = sparsify.exact(backend, S.among(xp, xp.arange(256)), [0.2, 0.3, 0.4, 0.5, 0.6])
        network = problem.prepare(workers, generators.sparse_planted(0, 20_000).data, "auto").network
        Z = embedding.of_network(workers, network, 0)
        nearest, _ = neighbours.nearest(workers, Z.values, 0)
        net = modularity.network(backend, sparsify.local(workers, Z.values, nearest, 0.3, 0))
        labels = backend.upload(np.random.default_rng(0).integers(50, size=(32, 20_000), dtype=np.int32))
        tasks = (
            lambda: problem.prepare(workers, case.data, "auto"),
            lambda: covariance.correlation(workers, source),
            lambda: sparsify.exact(backend, S.values, [0.3]),
            lambda: penalty.robust_polarization(backend, stack, 0),
            lambda: outliers.find(workers, source, limits, truth, xp.ones(1000)),
            lambda: embedding.of_rows(workers, source, None, 0),
            lambda: embedding.of_network(workers, network, 0),
            lambda: neighbours.nearest(workers, Z.values, 0),
            lambda: sparsify.local(workers, Z.values, nearest, 0.3, 0),
            lambda: candidates.propose(backend, Z, net, None, None, 0),
            lambda: modularity.measure(backend, net, labels, 50),
        )
        yield backend, dict(zip(STAGES, tasks, strict=True))


@pytest.mark.parametrize("name", STAGES)
def test_stage(benchmark: Any, stages: Any, name: str) -> None:
    backend, tasks = stages
    assert benchmark.pedantic(lambda: (tasks[name](), backend.synchronize())[0], rounds=3, warmup_rounds=1) is not None
