import networkx as nx
import numpy as np
import pytest
import scipy.sparse as sp
from helpers import on, planted_network
from scipy.spatial import KDTree
from scipy.spatial.distance import cdist

from sparcode_gpu._arrays import graphs
from sparcode_gpu._embedding import scaling, valleys
from sparcode_gpu._embedding.records import Lists
from sparcode_gpu._graph import gaps
from sparcode_gpu._partition.modularity import PLAIN
from sparcode_gpu._selection import nulls


@pytest.mark.parametrize("columns", [1, 7, 100])
def test_distances_against_scipy(backend, columns):
    random = np.random.default_rng(columns)
    X, lists = random.normal(size=(70, columns)).astype(np.float32), random.integers(70, size=(70, 9), dtype=np.int32)
    found = backend.download(backend.distances(backend.upload(X), backend.upload(lists)))
    np.testing.assert_allclose(found, np.take_along_axis(cdist(X, X, "sqeuclidean"), lists, axis=1), rtol=1e-4)


def test_a_sketch_keeps_distances(backend):
    X = np.random.default_rng(0).normal(size=(30, 1000)).cumsum(axis=1).astype(np.float32)
    found = backend.download(scaling.sketch(backend, backend.upload(X), 256))
    np.testing.assert_allclose(cdist(found, found), cdist(X, X), rtol=0.2)


@pytest.mark.parametrize("columns", [2, 10, 100])
def test_far_groups_are_closed_and_a_cloud_has_next_to_none(backend, columns):
    random, sizes = np.random.default_rng(columns), [400, 3, 9, 25]
    truth = np.arange(4).repeat(sizes)
    X = random.normal(size=(len(truth), columns)) + 300 * np.eye(2, columns)[truth % 2] * truth[:, None]
    distances, lists = (part[:, 1:] for part in KDTree(X).query(X, 33))
    closed = gaps.closed_groups(
        backend,
        Lists(backend.upload(lists, np.int32), backend.upload(distances**2, np.float32)),
        backend.xp.zeros(len(X), np.int32),
    )
    firsts = backend.download(closed.firsts)
    np.testing.assert_array_equal(firsts[400:], np.repeat([400, 403, 412], sizes[1:]))
    assert np.mean(firsts[:400] != np.arange(400)) < 0.03


def test_a_valley_sets_a_mode_or_a_stray_apart_but_never_a_tail(backend):
    def beyond(values):
        return backend.download(valleys.beyond(backend, backend.upload(values, np.float32), len(values) ** -0.2, 0.2))

    random = np.random.default_rng(0)
    members = random.normal(0, 0.2, 500)
    for strays in (random.normal(2, 0.2, 100), random.normal(2, 0.2, 900), [20]):
        assert beyond(np.r_[members, strays]).tolist() == [False] * 500 + [True] * len(strays)
    assert beyond(members + random.exponential(0.2, 500)).mean() < 0.01


@pytest.mark.parametrize("columns", [2, 8, 40])
def test_the_null_of_a_table_keeps_skew_and_correlations_but_not_groups(columns):
    random = np.random.default_rng(columns)
    clouds = random.normal(size=(10, 400, columns)) + random.normal(size=(10, 400, 1))
    assert np.median([nulls.clustering_score(np.exp(X / 2), columns, 0) for X in clouds]) < 1
    groups = 5 * random.normal(size=(6, columns))[np.arange(400) % 6]
    assert nulls.clustering_score(groups + random.normal(size=groups.shape), columns, 0) > 3


def test_a_rewired_network_keeps_its_degrees_and_parts_and_loses_its_groups(backend):
    random = nx.to_scipy_sparse_array(nx.barabasi_albert_graph(300, 4, seed=0))
    A = sp.block_diag([planted_network(5, 60, 0.15, 0.01)[0], random], format="csr")
    parts = backend.upload(np.arange(600) // 300, np.int32)
    rewired = graphs.to_scipy(backend, nulls._rewired(backend, on(backend, A), parts, PLAIN, 0)[0])
    assert not rewired[:300, 300:].nnz
    assert (A.sum(axis=1) - rewired.sum(axis=1)).min() >= 0 and rewired.sum() > 0.98 * A.sum()  # loops are dropped
    gains, edges = nulls.modularity_gains(backend, on(backend, A), parts, PLAIN, 0)
    assert edges.sum() == A.nnz / 2
    assert gains[0] > 0.2 and abs(gains[1]) < 0.03
