import random
import re
from pathlib import Path

import igraph
import networkx as nx
import numpy as np
import pytest
import scipy.sparse as sp
from helpers import assert_well_formed, communities, correlation, detect, mirrored, planted_network
from scipy.sparse.csgraph import connected_components
from sklearn import datasets
from sklearn.decomposition import PCA
from sklearn.metrics import adjusted_rand_score as ari
from sklearn.neighbors import kneighbors_graph

import sparcode_gpu as sg
from bench.common import generators


@pytest.mark.parametrize(("scenario", "k"), [(sg.datasets.scenario1, 7), (sg.datasets.scenario2, 3)])
def test_both_scenarios_are_exact(scenario, k, solver):
    for seed in range(100, 110):
        W, truth = scenario(seed=seed)
        result = detect(W, solver=solver)
        assert (result.kind, result.n_communities) == ("affinity", k)
        assert communities(result.labels) == communities(truth)


@pytest.mark.parametrize("method", ["robust", "paper"])
def test_karate(method):
    assert detect(nx.to_numpy_array(nx.karate_club_graph(), weight=None), method=method).n_communities == 2


@pytest.mark.parametrize(
    "case",
    [
        generators.blocks(0, 400, 4, 0.25, outliers=0.3),
        generators.blocks(0, 400, 5, 0.4, ratio=8),
        generators.hierarchy(0, 400, 2, 3, 0.5, 0.15),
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
    with pytest.raises(ValueError, match="n_communities=101"):
        result.labels_for(101)


@pytest.mark.parametrize("method", ["robust", "paper"])
def test_modularity_is_that_of_the_returned_graph(method):
    result = detect(sg.datasets.scenario2(120)[0], method=method)
    sets = result.to_sets() + [{i} for i in result.outliers]
    assert result.modularity == pytest.approx(nx.community.modularity(nx.from_scipy_sparse_array(result.graph), sets))


def test_the_chosen_rho_can_be_given_back(solver):
    W = sg.datasets.scenario1(150)[0]
    chosen = detect(W, solver=solver)
    assert (detect(W, solver=solver, rho=chosen.rho).graph != chosen.graph).nnz == 0


@pytest.mark.parametrize("n", [500, 1500])
@pytest.mark.parametrize(
    "draw",
    [datasets.make_moons, lambda n, **options: datasets.make_circles(n, factor=0.4, **options)],
    ids=["moons", "rings"],
)
def test_curved_clusters(draw, n):
    X, truth = draw(n, noise=0.04, random_state=n)
    assert ari(truth, detect(X, kind="features").labels) > 0.95


def test_plain_structure_is_never_called_noise():
    X, truth = datasets.make_blobs(300, n_features=40, centers=5, random_state=1)
    assert communities(detect(PCA(8).fit_transform(X), kind="features").labels) == communities(truth)
    A = kneighbors_graph(datasets.make_blobs(500, centers=[[0, 0], [9, 0], [0, 9], [9, 9]], random_state=1)[0], 12)
    # Each cloud is a component and is judged alone, where a chance cut of so few points in the plane can pass.
    result = detect(A.maximum(A.T))
    assert result.levels[0].n_communities == 4 and result.n_communities <= 8
    for graph in (nx.karate_club_graph(), nx.les_miserables_graph()):
        assert detect(graph).kind == "adjacency"
        assert 2 <= detect(graph).n_communities <= 9


def test_a_wrong_guess_of_kind_does_little_harm():
    C = correlation(0, 90, 200)
    for data in (C * (C > 0.3), nx.to_numpy_array(nx.les_miserables_graph())):
        assert ari(*(detect(data, kind=kind).labels for kind in ("affinity", "adjacency"))) > 0.7


def test_the_result_says_how_a_table_was_read():
    (wine, _), (digits, _) = datasets.load_wine(return_X_y=True), datasets.load_digits(n_class=4, return_X_y=True)
    for X, expected in (
        (wine, ("euclidean", True)),
        (digits, ("cosine", False)),
        (PCA(10).fit_transform(digits), ("euclidean", False)),
    ):
        result = detect(X, kind="features")
        assert (result.metric, result.standardized) == expected
        np.testing.assert_array_equal(
            detect(X, kind="features", metric=expected[0], standardize=expected[1]).labels, result.labels
        )
    assert detect(wine, kind="features", standardize=False).standardized is False


@pytest.mark.parametrize("columns", [8, 50])
def test_metrics_ignore_what_they_should(columns):
    rng = np.random.default_rng(0)
    X, truth = datasets.make_blobs(200, n_features=columns, centers=4, random_state=0)
    scaled = X * rng.lognormal(0, 2, (200, 1))
    for data, metric in (
        (X + 100, "euclidean"),
        (scaled, "cosine"),
        (scaled + 99 * rng.normal(size=(200, 1)), "correlation"),
    ):
        result = detect(data, kind="features", metric=metric, standardize=False, outliers=False)
        assert communities(result.labels) == communities(truth)


def test_levels_hold_both_floors_of_a_hierarchy():
    case = generators.hierarchy(0, 400, 3, 3, 0.7)
    levels = {level.n_communities: level for level in detect(case.data).levels}
    assert min(ari(case.truth % 3, levels[3].labels), ari(case.truth, levels[9].labels)) > 0.98
    assert levels[3].resolution < levels[9].resolution
    assert min(levels[3].stability, levels[9].stability) > 0.9


def test_stability_and_confidence_fall_with_the_signal():
    clear, vague = (generators.power_law(0, 600, 5, 12, mixing) for mixing in (0.1, 0.45))
    first, second = detect(clear.data), detect(vague.data)
    assert first.stability > 0.95 > second.stability
    assert first.confidence.mean() > second.confidence.mean()
    X, truth = datasets.load_digits(return_X_y=True)
    result = detect(X, kind="features", outliers=False)
    commonest = np.array([np.bincount(truth[result.labels == k]).argmax() for k in range(result.n_communities)])
    right = truth == commonest[result.labels]
    low, high = np.array_split(np.argsort(result.confidence), [len(X) // 10])
    assert (~right[low]).mean() > 5 * (~right[high]).mean()


@pytest.mark.parametrize("resolution", [0.002, 0.4, 1, 3, 40])
def test_a_given_resolution_does_as_well_as_leiden(resolution):
    A = generators.power_law(1, 700, 12, 10, 0.25).data
    graph = igraph.Graph.Adjacency(A.toarray().tolist(), "undirected")
    result = detect(A, resolution=resolution, outliers=False)
    random.seed(0)
    theirs = graph.community_leiden("modularity", resolution=resolution).membership
    assert result.candidates[0].resolution == resolution
    assert (
        graph.modularity(result.labels, resolution=resolution) > graph.modularity(theirs, resolution=resolution) - 0.02
    )


@pytest.mark.parametrize("seed", range(6))
def test_communities_are_connected(seed):
    graph = nx.disjoint_union(
        nx.powerlaw_cluster_graph(500, 1 + seed % 2, 0.3, seed), nx.gnm_random_graph(90, 70, seed)
    )
    A = nx.to_scipy_sparse_array(graph)
    for candidate in detect(A, outliers=seed < 3, seed=seed).candidates:
        labels = candidate.labels
        inner = A.multiply((labels[:, None] == labels) & (labels >= 0))
        assert connected_components(inner > 0)[0] == candidate.n_communities + (labels < 0).sum()


@pytest.mark.parametrize("seed", range(6))
def test_no_community_spans_two_components(seed):
    rng = np.random.default_rng(seed)
    part = rng.permutation(np.repeat(range(6), [2, 3, 3, 7, 30, 75]))
    W = mirrored(rng.uniform(seed % 2 - 1, 1, (120, 120))) * (part[:, None] == part)
    for candidate in detect(W, kind="affinity", outliers=seed < 3).candidates:
        assert all(len(set(part[candidate.labels == k])) == 1 for k in range(candidate.n_communities))


def test_a_forced_count_leaves_the_outliers_out():
    W, truth = sg.datasets.scenario2()
    assert communities(detect(W, n_communities=3).labels) == communities(truth)
    assert communities(detect(W, n_communities=2).labels)[1] == communities(truth)[1]


def test_a_large_graph_takes_two_repeats(monkeypatch):
    monkeypatch.setattr(sg._tuning, "LARGE", 1000)
    case = generators.sparse_planted(0, 6000, 12)
    assert ari(case.truth, detect(case.data).labels) > 0.99


def test_a_weak_but_stable_network_is_not_noise():
    """It is at the edge of what shows, and about one seed in five misses it."""
    case = generators.power_law(110, 900, 3, 10, 0.4)
    scores = [ari(case.truth, detect(case.data, seed=seed).labels) for seed in range(24)]
    assert np.median(scores) > 0.7 and np.mean(np.greater(scores, 0.6)) >= 2 / 3


@pytest.mark.slow
@pytest.mark.parametrize("planted", [generators.sparse_planted, generators.power_law])
def test_most_weak_groups_in_a_network_are_found(planted):
    """No method finds them once 1 - mixing is under 1 / sqrt(degree). These have about twice that."""
    rng, scores = np.random.default_rng(1), []
    for seed in range(60):
        n, k, degree = rng.integers((250, 2, 6), (2000, 8, 25)).tolist()
        case = planted(seed, n, k, degree, 1 - rng.uniform(1.6, 2.3) / degree**0.5)
        scores.append(ari(case.truth, detect(case.data, seed=seed).labels))
    assert np.mean(scores) > 0.6


def test_a_tiny_table_has_no_outliers_by_chance():
    at = np.arange(12)[:, None]
    result = detect(at // 6 * [9, 7, 5] + at % [3, 4, 5] / 9, kind="features")
    assert np.bincount(result.labels + 1).tolist() == [0, 6, 6]


def test_a_lone_stray_is_an_outlier():
    W = generators.blocks(0, 300, 3, 0.4).data
    W[7] = W[:, 7] = np.random.default_rng(0).normal(0.3, 0.15, 300).clip(0)
    X = generators.blobs(0, 300, 3, 10, 11).data
    X[7] += 12 * X.std(axis=0)
    assert detect(W).outliers.tolist() == [7]
    assert 7 in detect(X, kind="features").outliers


@pytest.mark.parametrize(("n", "noise"), [(100, 0.03), (200, 0.05)])
def test_circles_of_few_rows(n, noise, device):
    table, truth = datasets.make_circles(n, noise=noise, factor=0.5, random_state=0)
    assert ari(truth, detect(table, kind="features", device=device).labels) == 1


def test_all_constants_are_used():
    source = "".join(path.read_text() for path in Path(sg.__file__).parent.rglob("*.py"))
    names = [name for name in vars(sg._tuning) if name.isupper()]
    assert [name for name in names if not re.search(rf"tuning\.{name}\b|(\(|return ){name}\b", source)] == []
