"""The twin that `bench.ceiling` runs follows the CUDA backend, and books what crosses the bus."""

import numpy as np
import pytest
from helpers import communities

import sparcode_gpu as sg
from bench import ceiling
from bench.common import generators

CASES = [
    generators.sparse_planted(0, 4000, 5, mixing=0.1),
    generators.blobs(0, 5000, 4, 12, 14),
    generators.Case("scenario 2", "affinity", *sg.datasets.scenario2(500, dtype=np.float32)),
]


@pytest.mark.parametrize("case", CASES, ids=lambda case: case.kind)
def test_the_twin_finds_the_communities_and_counts_the_traffic(case):
    stages, result = ceiling.on_twin(case)
    assert result.device == "cuda:0"
    assert communities(np.where(result.labels < 0, case.truth, result.labels))[0] == communities(case.truth)[0]
    assert stages["input"]["bus"] >= (case.data.data.nbytes if case.kind == "adjacency" else case.data.nbytes)
    assert stages["graph"]["bus"] < 300_000 < stages["graph"]["bytes"]
    assert 0 < stages["all"]["waits"] < stages["all"]["launches"]
