"""Networks that could mislead: graphs of neighbours in several forms, dense ones, and large ones with light edges."""

import networkx as nx
import numpy as np
import pytest
import scipy.sparse as sp
from helpers import assert_well_formed, detect, with_followers
from scipy.sparse.csgraph import connected_components
from sklearn.datasets import make_blobs
from sklearn.metrics import adjusted_rand_score as ari

from bench.common import generators, neighbours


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


def blocks(n, groups, inside, between, spread=0.0, counts=False, seed=0):
    """Links or counts at these rates, times a factor for each end whose logarithm has this spread."""
    rng, truth = np.random.default_rng(seed), np.arange(n) % groups
    activity = rng.lognormal(-(spread**2) / 2, spread, n)
    rates = np.where(truth[:, None] == truth, inside, between) * np.outer(activity, activity)
    upper = np.triu(rng.poisson(rates) if counts else rng.random((n, n)) < rates, 1).astype(float)
    return upper + upper.T, truth


@pytest.mark.parametrize(
    "model",
    [
        (200, 5, 0.9, 0.5),
        (800, 2, 0.9, 0.75),
        (800, 5, 0.5, 0.3),
        (400, 4, 0.7, 0.42, 0.4),
        (400, 2, 1.7, 1.3, 0.4, True),
    ],
    ids=str,
)
def test_faint_groups_in_a_dense_network(model):
    A, truth = blocks(*model)
    assert ari(truth, detect(A, kind="adjacency").labels) > 0.8


def test_faint_groups_on_each_device(device):
    A, truth = blocks(160, 4, 0.9, 0.55)
    assert ari(truth, detect(A, device=device).labels) > 0.9


@pytest.mark.parametrize("counts", [False, True])
@pytest.mark.parametrize("n, rate", [(150, 0.6), (400, 0.9), (1000, 0.6)])
def test_a_core_and_its_periphery_are_one_community(n, rate, counts):
    assert detect(blocks(n, 1, rate, rate, 0.5, counts)[0], kind="adjacency").n_communities == 1


@pytest.mark.parametrize("options", [{}, {"n_communities": 7}, {"outliers": False}, {"min_size": 4}], ids=str)
def test_a_dense_network_keeps_the_promises_of_a_network(options):
    faint, truth = blocks(200, 5, 0.9, 0.5)
    A = sp.block_diag([faint, 1 - np.eye(2), 1 - np.eye(5), np.zeros((3, 3))]).toarray()
    result = detect(A, **options)
    assert_well_formed(result, 210)
    assert result.kind == "adjacency"
    assert ari(truth, result.labels[:200]) > 0.95
    assert A[result.graph.nonzero()].all()
    for level in result.levels:
        for members in (np.flatnonzero(level.labels == label) for label in range(level.n_communities)):
            assert connected_components(A[np.ix_(members, members)])[0] == 1
    order = np.random.default_rng(0).permutation(210)
    assert ari(result.labels[order], detect(A[np.ix_(order, order)], **options).labels) == 1


def test_groups_whose_edges_are_all_light_are_found_in_a_large_network():
    """The first groups form without such edges."""
    case = generators.sparse_planted(0, 20_000, 10, 12, 0.1)
    edges, light = case.data.tocoo(), case.truth < 3
    edges.data = np.where(light[edges.row] | light[edges.col], 0.05, 1)
    assert ari(case.truth, detect(edges).labels) > 0.95


def test_a_large_network_that_the_lasso_leaves_no_edge():
    with pytest.warns(UserWarning, match="leaves no edge"):
        assert detect(generators.sparse_planted(0, 20_000, 4, 16).data, rho=5).n_communities == 1


@pytest.mark.parametrize("groups, n", [(2, 150), (3, 400), (5, 1000), (8, 2000)])
def test_hubs_with_many_leaves_stay_in_their_communities(groups, n):
    for seed in range(3):
        network, truth = with_followers(seed, groups, n, 3 * n)
        assert ari(truth, detect(network).labels) > 0.95


def test_leaves_on_each_device(device):
    network, truth = with_followers(0, 2, 100, 300)
    assert ari(truth, detect(network, device=device).labels) > 0.95


@pytest.mark.parametrize("links", [nx.cycle_graph, nx.path_graph, nx.complete_graph])
@pytest.mark.parametrize("stars, size", [(3, 10), (6, 9), (12, 40), (20, 15)])
def test_linked_stars_are_communities(links, stars, size):
    network, truth = nx.relabel_nodes(links(stars), lambda hub: hub * size), np.repeat(np.arange(stars), size)
    network.add_edges_from((node, size * star) for node, star in enumerate(truth) if node % size)
    assert ari(truth, detect(nx.to_scipy_sparse_array(network, range(len(truth)))).labels) == 1


@pytest.mark.parametrize("form", [neighbours.fuzzy, neighbours.shared])
def test_small_clouds_that_lie_apart_are_seldom_cut(form):
    cut = 0
    for columns in 3, 4, 6, 10:
        X, truth = make_blobs(1500, columns, centers=15, center_box=(-99, 99), random_state=columns)
        labels = detect(form(X)).labels
        cut += sum(len(set(labels[truth == cloud])) > 1 for cloud in range(15))
    assert cut <= 6  # one in ten


@pytest.mark.parametrize(("size", "bridges"), [(3, 1), (4, 2), (6, 6), (8, 8), (12, 12), (12, 24)])
def test_two_small_cliques_with_several_bridges_are_no_cloud(size, bridges):
    truth = np.repeat([0, 1], size)
    for seed in range(3):
        A = np.triu(truth[:, None] == truth, 1).astype(float)
        rows, columns = np.divmod(np.random.default_rng(seed).choice(size * size, bridges, replace=False), size)
        A[rows, size + columns] = 1
        assert ari(truth, detect(A + A.T, kind="adjacency", seed=seed).labels) == 1
