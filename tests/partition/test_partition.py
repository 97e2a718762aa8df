import networkx as nx
import numpy as np
import pytest
from helpers import mirrored, on, planted_network
from scipy.spatial.distance import cdist
from scipy.stats import rankdata
from sklearn.metrics import adjusted_rand_score as ari
from sklearn.metrics import silhouette_score

from sparcode_gpu import _backend
from sparcode_gpu._backend import graphs
from sparcode_gpu._partition import choice, merging, outliers, resolutions, silhouette, stability
from sparcode_gpu._partition.modularity import modularity


@pytest.fixture
def host():
    with (cpu := _backend.host()).active():
        yield cpu


@pytest.mark.parametrize("resolution", [1, 2.5])
def test_modularity_against_networkx(backend, resolution):
    rng = np.random.default_rng(0)
    W = mirrored(rng.random((41, 41)) * (rng.random((41, 41)) < 0.3))
    labels = rng.integers(-1, 5, (4, 41), dtype=np.int32)
    for partition, value in zip(
        labels, modularity(backend, on(backend, W), backend.upload(labels), resolution), strict=True
    ):
        sets = [set(np.flatnonzero(partition == k)) for k in range(5)] + [{i} for i in np.flatnonzero(partition < 0)]
        assert value == pytest.approx(
            nx.community.modularity(nx.from_numpy_array(W), sets, resolution=resolution), abs=1e-7
        )


def test_one_descent_matches_louvain_at_every_resolution(backend):
    network = nx.powerlaw_cluster_graph(150, 3, 0.6, 0)
    graph = on(backend, nx.to_numpy_array(network))
    steps = np.array([6, 3, 1, 0.5])
    ensemble = resolutions.descend(backend, graph, graph, steps, 0)
    for slots, resolution in zip(ensemble.slots.T, steps, strict=True):
        theirs = nx.community.louvain_communities(network, resolution=resolution, seed=0)
        ours = modularity(backend, graph, ensemble.labels, resolution)[slots].max()
        assert ours > nx.community.modularity(network, theirs, resolution=resolution) - 0.03


def test_agreement_against_scikit_learn(host):
    rng = np.random.default_rng(0)
    labels = np.array(
        [rng.integers(k, size=97) for k in (1, 1, 2, 5, 40)] + [np.arange(97), np.arange(97) // 9], np.int32
    )
    np.testing.assert_allclose(stability.agreement(labels), [[ari(a, b) for b in labels] for a in labels], atol=1e-12)


def test_confidence_is_the_mean_overlap():
    labels = np.array([0, 0, 0, 1, 1, -1])
    repeats = np.array([[0, 0, 0, 1, 1, 1], [5, 5, 2, 2, 2, 5]])
    np.testing.assert_allclose(stability.confidence(labels, repeats), [0.9, 0.9, 2 / 3, 0.9, 0.9, 0])


def test_rank_weights_and_silhouettes_against_scipy_and_scikit_learn(host):
    rng = np.random.default_rng(0)
    Z = rng.normal(size=(70, 5)).astype(np.float32)
    labels = rng.integers(4, size=(2, 70))
    ranks = rankdata(cdist(Z, Z), axis=1) - 1
    weights = (ranks > 0) / np.maximum(ranks, 1)
    among = choice.sample(host, Z, 0)
    np.testing.assert_allclose(graphs.to_scipy(host, among.graph).toarray(), weights + weights.T, atol=1e-3)
    np.testing.assert_allclose(
        silhouette.means(among, labels, 0), [silhouette_score(Z, row) for row in labels], atol=1e-5
    )


def test_merges_reach_every_count_and_pass_through_the_planted_groups(host):
    A, truth = planted_network(5, 24, 0.7, 0.02)
    pieces = np.arange(120, dtype=np.int32) // 6
    found = [merging.merged(on(host, A), pieces, count, 1.0) for count in range(1, 21)]
    assert [len(set(labels)) for labels in found] == list(range(1, 21))
    assert ari(truth, found[4]) == 1


def test_outliers_of_a_matrix_are_a_mode_at_zero_or_a_stray_but_never_a_tail():
    def found(contrast):
        return outliers.of_matrix(contrast, np.ones(len(contrast)), np.ones(len(contrast)))

    rng = np.random.default_rng(0)
    members = rng.normal(0.9, 0.1, 500)
    assert found(np.r_[members, rng.normal(0, 0.03, 300)]).tolist() == [False] * 500 + [True] * 300
    assert found(np.r_[members, 0.02]).tolist() == [False] * 500 + [True]
    assert not found(rng.uniform(-0.1, 1.3, 2000)).any()
    assert not found(rng.exponential(size=2000)).any()
    assert not found(np.r_[members, rng.normal(0.3, 0.01, 100)]).any()  # a weak community


def test_outliers_of_a_table_lie_beyond_a_gap():
    rng = np.random.default_rng(0)
    members = rng.lognormal(0, 0.2, 500)
    assert outliers.of_table(np.r_[members, rng.lognormal(2, 0.2, 100)]).tolist() == [False] * 500 + [True] * 100
    assert outliers.of_table(np.r_[members, 1e9]).tolist() == [False] * 500 + [True]
    assert outliers.of_table(np.exp(rng.exponential(size=2000))).mean() < 0.01
    assert not outliers.of_table(np.zeros(50)).any()
