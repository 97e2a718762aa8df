from collections import Counter

import numpy as np
import pytest
from helpers import detect, mirrored
from sklearn.mixture import GaussianMixture

import sparcode_gpu as sg
from sparcode_gpu._methods.paper import balanced, threshold


def test_the_threshold_against_scikit_learn():
    rng = np.random.default_rng(0)
    u = np.sort(np.r_[rng.normal(1, 0.3, 200), rng.normal(3, 0.8, 100)])
    posterior = GaussianMixture(2, tol=1e-9, max_iter=999, random_state=0).fit(u[:, None]).predict_proba(u[:, None])
    assert threshold.mixture_threshold(u) == u[np.abs(posterior[:, 0] - 0.5).argmin()]


def test_the_range_of_k():
    assert threshold.count_range(np.repeat([2, 9, 10, 12, 14, 19], [1, 30, 20, 1, 40, 8])) == range(5, 34)
    assert threshold.count_range(np.full(40, 9)) == range(4, 5)


def test_balanced_cuts(backend):
    place = np.array([50.0, 0, 1, 2, 13, 14, 15, 16])
    found = backend.download(balanced.cuts(backend, backend.upload(place), [1, 2, 3]))
    # For K=3, 16 and 50 are set aside, and the rest is cut in pairs.
    np.testing.assert_array_equal(found, [[0] * 8, [1, 0, 0, 0, 0, 1, 1, 1], [2, 0, 0, 1, 1, 2, 2, 2]])


@pytest.mark.parametrize(
    ("scenario", "k", "least", "printed", "within"),
    [(sg.datasets.scenario1, 7, 21, 0.675, 0.04), (sg.datasets.scenario2, 3, 38, 0.496, 0.03)],
)
def test_the_papers_method_gives_its_printed_results(scenario, k, least, printed, within):
    results = [detect(scenario(seed=seed)[0], method="paper") for seed in range(40)]
    assert Counter(result.n_communities for result in results)[k] >= least
    assert np.mean([result.modularity for result in results]) == pytest.approx(printed, abs=within)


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
