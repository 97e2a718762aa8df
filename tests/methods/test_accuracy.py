import tracemalloc
from collections import Counter

import networkx as nx
import numpy as np
import pytest
import scipy.sparse as sp
from helpers import assert_well_formed, communities, detect, mirrored, planted_network
from sklearn.metrics import adjusted_rand_score as ari

import sparcode_gpu as sg
from bench import generators


@pytest.mark.parametrize(("scenario", "k"), [(sg.datasets.scenario1, 7), (sg.datasets.scenario2, 3)])
def test_both_scenarios_are_exact(scenario, k, solver):
    for seed in range(100, 110):
        W, truth = scenario(seed=seed)
        result = detect(W, solver=solver)
        assert (result.kind, result.n_communities) == ("affinity", k)
        assert communities(result.labels) == communities(truth)


@pytest.mark.parametrize(
    ("scenario", "k", "least", "printed", "within"),
    [(sg.datasets.scenario1, 7, 21, 0.675, 0.04), (sg.datasets.scenario2, 3, 38, 0.496, 0.03)],
)
def test_the_papers_method_gives_its_printed_results(scenario, k, least, printed, within):
    results = [detect(scenario(seed=seed)[0], method="paper") for seed in range(40)]
    assert Counter(result.n_communities for result in results)[k] >= least
    assert np.mean([result.modularity for result in results]) == pytest.approx(printed, abs=within)


@pytest.mark.parametrize("method", ["robust", "paper"])
def test_karate(method):
    assert detect(nx.to_numpy_array(nx.karate_club_graph(), weight=None), method=method).n_communities == 2


@pytest.mark.parametrize(
    "W", [sg.datasets.scenario1()[0], np.kron(np.eye(5), np.ones((7, 7)))], ids=["scenario 1", "identical cliques"]
)
def test_the_papers_answer_is_not_decided_by_round_off(W):
    shaken = W * (1 + 1e-15 * mirrored(np.random.default_rng(0).normal(size=W.shape)))
    for seed in range(3):
        results = [detect(matrix, kind="affinity", method="paper", seed=seed) for matrix in (W, shaken)]
        np.testing.assert_array_equal(results[0].labels, results[1].labels)


def test_the_papers_method_takes_the_lasso_where_it_isolates_no_node():
    W = 5 * sg.datasets.scenario1(60)[0]
    theta = np.abs(sg.graphical_lasso(np.cov(W), 0.3, device="cpu", tol=1e-10).precision)
    graph = detect(W, method="paper", rho=0.3).graph.toarray()
    assert graph.any()
    np.testing.assert_allclose(graph[graph > 0], theta[graph > 0], atol=1e-3)


@pytest.mark.parametrize(
    "case",
    [
        generators.blocks(0, 400, 4, 0.25, outliers=0.3),
        generators.blocks(0, 400, 5, 0.4, ratio=8),
        generators.hierarchy(0, 400, 2, 3, 0.5, 0.15),
        generators.cliques_in_weak_groups(0, 400, 3, 0.25),
        generators.power_law(0, 600, 5, 16, 0.2),
        generators.blobs(0, 400, 4, 16, 11, "skewed"),
        generators.blobs(0, 400, 3, 20, 11, outliers=0.2),
        generators.expression(0, 300, 4, 3),
    ],
    ids=lambda case: case.name,
)
def test_planted_structure(case, solver):
    result = detect(case.data, kind=case.kind, solver=solver)
    flagged, planted = result.labels < 0, case.truth < 0
    assert result.n_communities == case.truth.max() + 1
    assert ari(case.truth, result.labels) > 0.92
    if planted.any():
        assert 2 * (flagged & planted).sum() / (flagged.sum() + planted.sum()) >= 0.9
    else:
        assert flagged.mean() <= 0.02


@pytest.mark.parametrize("n", [60, 350])
def test_noise_has_no_communities(n, solver):
    rng = np.random.default_rng(n)
    for kind, data in [
        ("auto", mirrored(rng.random((n, n)))),
        ("auto", mirrored(rng.standard_t(2, (n, n)))),
        ("auto", mirrored(np.abs(rng.standard_cauchy((n, n))))),
        ("auto", np.corrcoef(rng.normal(size=(n, 100)))),
        ("auto", np.corrcoef(rng.normal(size=(n, 25)))),
        ("auto", mirrored(rng.random((n, n)) < 8 / n)),
        ("auto", np.full((n, n), 0.3)),
        ("affinity", np.full((n, n), 0.3)),
        ("features", rng.normal(size=(n, 8))),
        ("features", rng.normal(size=(n, 300))),
        ("features", np.ones((n, 3))),
    ]:
        assert detect(data, kind=kind, solver=solver).n_communities <= 1


@pytest.mark.parametrize(
    ("graph", "size", "solver"),
    [(nx.ring_of_cliques(150, 6), 6, "exact"), (nx.ring_of_cliques(300, 10), 10, "local"),
     (nx.caveman_graph(400, 4), 4, "local")],
)  # fmt: skip
def test_cliques_that_plain_modularity_merges_are_found(graph, size, solver):
    assert ari(np.arange(len(graph)) // size, detect(graph, solver=solver).labels) > 0.99


@pytest.mark.parametrize(("n", "k"), [(200, 40), (2400, 200)])
def test_many_small_communities_in_a_dense_matrix(n, k):
    case = generators.blocks(0, n, k, 0.7, ratio=1.5)
    assert ari(case.truth, detect(case.data).labels) > 0.97


def test_many_clusters_in_a_long_table():
    case = generators.blobs(0, 12_000, 60, 20, 14)
    assert ari(case.truth, detect(case.data, kind="features").labels) > 0.97


def test_a_drifting_lasso_is_not_taken_for_a_stalled_one():
    for seed in range(6):  # a ConvergenceWarning fails the test
        assert detect(np.random.default_rng(seed).normal(size=(300, 3)), kind="features", rho=0.095).graph.nnz


def test_every_node_can_be_labelled(solver):
    W, truth = sg.datasets.scenario2()
    result = detect(W, solver=solver, outliers=False)
    assert_well_formed(result, 300)
    assert (result.n_communities, len(result.outliers)) == (3, 0)
    assert ari(truth[truth >= 0], result.labels[truth >= 0]) == 1
    assert not len(detect(W, method="paper", outliers=False).outliers)


def test_runners_up_and_strength():
    A, _ = planted_network(5, 20, 0.7, 0.01)
    A = sp.lil_array(A)
    A[0, 20:30] = A[20:30, 0] = 1
    result = detect(A)
    assert [candidate.n_communities for candidate in result.candidates[:1]] == [5]
    assert len(set(result.labels_for(4))) == 4
    assert result.strength.argmin() == 0
    scores = [candidate.score for candidate in result.candidates]
    assert scores == sorted(scores, reverse=True)
    with pytest.raises(ValueError, match="n_communities=99"):
        result.labels_for(99)


@pytest.mark.parametrize("method", ["robust", "paper"])
def test_modularity_is_that_of_the_returned_graph(method):
    result = detect(sg.datasets.scenario2(120)[0], method=method)
    sets = result.to_sets() + [{i} for i in result.outliers]
    assert result.modularity == pytest.approx(nx.community.modularity(nx.from_scipy_sparse_array(result.graph), sets))


def test_the_chosen_rho_can_be_given_back(solver):
    W = sg.datasets.scenario1(150)[0]
    chosen = detect(W, solver=solver)
    assert (detect(W, solver=solver, rho=chosen.rho).graph != chosen.graph).nnz == 0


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
