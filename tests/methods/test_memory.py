import tracemalloc

import numpy as np
import scipy.sparse as sp
from helpers import communities, detect
from sklearn.metrics import adjusted_rand_score as ari
from threadpoolctl import threadpool_limits

import sparcode_gpu as sg
from bench.common import generators
from sparcode_gpu._backend.cpu import threads


def peak_bytes(task):
    tracemalloc.start()
    try:
        return task(), tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


def test_500_communities_with_a_hub_stay_sparse():
    rng, n = np.random.default_rng(0), 25_000
    u = np.repeat(np.arange(n), 9)
    v = np.where(rng.random(len(u)) < 0.15, rng.integers(n, size=len(u)), u // 50 * 50 + rng.integers(50, size=len(u)))
    A = sp.coo_array((np.ones(len(u) + n), (np.r_[u, np.zeros(n, int)], np.r_[v, np.arange(n)])), shape=(n, n))
    result, peak = peak_bytes(lambda: detect((A + A.T) > 0))
    assert result.solver == "local"
    assert abs(result.n_communities - 500) <= 10
    assert ari(np.arange(n) // 50, result.labels) > 0.97
    assert peak < n * n / 2


def test_a_memory_mapped_matrix_is_not_copied(tmp_path):
    W, truth = sg.datasets.scenario2(7000, dtype=np.float64)
    np.save(tmp_path / "W.npy", W)
    result, peak = peak_bytes(lambda: detect(np.load(tmp_path / "W.npy", mmap_mode="r")))
    assert communities(result.labels) == communities(truth)
    assert peak < W.nbytes / 2


def test_a_long_table_gets_no_affinity_matrix():
    case = generators.blobs(0, 30_000, 6, 12, 12)
    result, peak = peak_bytes(lambda: detect(case.data, kind="features"))
    assert ari(case.truth, result.labels) > 0.95
    assert peak < 30_000**2 / 2


def test_labels_do_not_depend_on_how_the_work_is_shared(monkeypatch):
    """Blocks of rows move side by side, as they do in a graph of millions of edges."""
    case = generators.power_law(0, 6000, 12, 14, 0.4)
    with threadpool_limits(1):
        expected = detect(case.data)
    monkeypatch.setattr(threads, "_allowed", lambda: 5)
    monkeypatch.setattr(threads, "_LEAST_WORK", 5000)
    monkeypatch.setattr(sg._backend.cpu.backend, "_LARGE_TASK", 0)
    found = detect(case.data)
    np.testing.assert_array_equal([level.labels for level in found.levels], [level.labels for level in expected.levels])
    assert (found.graph != expected.graph).nnz == 0
