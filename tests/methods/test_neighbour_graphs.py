"""Networks whose triangles could mislead: graphs of neighbours in several forms, and dense random ones."""

import networkx as nx
import numpy as np
import pytest
from helpers import detect
from sklearn.datasets import make_blobs
from sklearn.metrics import adjusted_rand_score as ari

from bench.common import neighbours


@pytest.mark.parametrize("form", [neighbours.fuzzy, neighbours.shared])
@pytest.mark.parametrize("n, columns", [(1000, 5), (3000, 3), (3000, 5)])
def test_one_cloud_is_seldom_cut(form, n, columns):
    clouds = (np.random.default_rng(seed).normal(size=(n, columns)) for seed in range(4))
    assert sum(detect(form(X)).n_communities > 1 for X in clouds) <= 1


@pytest.mark.parametrize("form", [neighbours.fuzzy, neighbours.shared])
@pytest.mark.parametrize("columns", [3, 5, 10])
def test_large_groups_stay_whole(form, columns):
    X, truth = make_blobs([1500, 1000, 500], centers=5 * np.eye(3, columns), random_state=0)
    assert ari(truth, detect(form(X)).labels) > 0.95


@pytest.mark.parametrize("groups, seed", [(2, 0), (2, 1), (4, 0), (4, 1)])
def test_triangles_by_chance_do_not_hide_groups_in_a_dense_network(groups, seed):
    rates = 0.21 * (0.78 + 0.22 * groups * np.eye(groups))
    graph = nx.stochastic_block_model([300 // groups] * groups, rates, seed=seed)
    assert ari(np.arange(300) * groups // 300, detect(nx.to_scipy_sparse_array(graph)).labels) > 0.65


@pytest.mark.parametrize("n, density", [(60, 0.4), (300, 0.2), (300, 0.5), (1000, 0.1)])
def test_a_dense_random_network_is_one_community(n, density):
    graph = nx.to_scipy_sparse_array(nx.gnp_random_graph(n, density, seed=n))
    assert detect(graph, kind="adjacency").n_communities == 1
