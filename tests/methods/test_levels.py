"""Inputs with groups within groups, whose floors anyone can see."""

import numpy as np
import pytest
import scipy.sparse as sp
from helpers import assert_well_formed, detect
from scipy.cluster.hierarchy import cut_tree, linkage
from scipy.linalg import block_diag
from scipy.spatial.distance import cdist, squareform
from sklearn.metrics import adjusted_rand_score as ari

from sparcode_gpu._arrays.base import Graph
from sparcode_gpu._hierarchy.linkage import Communities, unions


def trios(columns, size, strays=0, seed=0):
    """Nine round groups, in three far trios, and then rows that are scattered around them."""
    rng, truth = np.random.default_rng([seed, columns, size]), np.repeat(np.arange(9), size)

    def triangle():
        corners = np.exp(2j * np.pi * np.arange(3) / 3)[:, None].view(float)
        return corners @ np.linalg.qr(rng.normal(size=(columns, 2)))[0].T

    centres = np.concatenate([centre + 10 * triangle() for centre in 60 * triangle()])
    table = centres[truth] + rng.normal(size=(len(truth), columns))
    return np.r_[table, rng.uniform(table.min(axis=0) - 20, table.max(axis=0) + 20, (strays, columns))], truth


def best(result, truth):
    return max(ari(truth, level.labels[: len(truth)]) for level in result.levels)


@pytest.mark.parametrize(
    ("columns", "size", "strays", "kind"),
    [(2, 50, 0, "features"), (10, 200, 40, "features"), (50, 60, 20, "features"), (10, 60, 0, "distance")],
)
def test_far_groups_join_their_nearest(columns, size, strays, kind):
    table, truth = trios(columns, size, strays)
    data = cdist(table, table) if kind == "distance" else table
    result, asked = detect(data, kind=kind), detect(data, kind=kind, n_communities=3)
    assert_well_formed(result, len(table))
    assert min(best(result, truth), best(result, truth // 3)) > 0.99
    assert result.levels[0].n_communities == 3
    assert result.levels[0].stability > 0.9
    for labels in (asked.labels, result.labels_for(3)):
        assert ari(truth // 3, labels[: len(truth)]) > 0.99


def test_outliers_are_in_no_union():
    result = detect(trios(10, 200, 40)[0], kind="features")
    assert len(result.outliers) > 30
    assert {2, 3} <= {candidate.n_communities for candidate in result.candidates}
    for candidate in result.candidates:
        assert np.array_equal(np.flatnonzero(candidate.labels < 0), result.outliers)


@pytest.mark.parametrize("wanted", [2, 3, 4])
def test_a_given_count_joins_the_nearest_groups_on_a_line(wanted):
    places = np.array([0, 12, 28, 60, 130])
    truth = np.repeat(np.arange(5), [200, 200, 100, 50, 50])
    table = np.random.default_rng(0).normal(size=(len(truth), 3)) + places[truth, None] * [1, 0, 0]
    labels = detect(table, kind="features", n_communities=wanted).labels
    assert ari(np.maximum(truth, 5 - wanted), labels) > 0.99


@pytest.mark.parametrize("kind", ["features", "distance"])
def test_a_given_count_keeps_long_bars_apart(kind):
    scores = []
    for seed in range(5):
        rng = np.random.default_rng(seed)
        truth = rng.integers(3, size=800)
        table = np.c_[rng.uniform(0, 30, 800), 4 * truth + rng.normal(size=800) / 2]
        data = cdist(table, table) if kind == "distance" else table
        scores.append(ari(truth, detect(data, kind=kind, n_communities=3).labels))
    assert np.median(scores) > 0.98


def test_unions_are_found_within_each_component(device):
    table, truth = trios(10, 20)
    block = np.exp(-cdist(table, table) / 50)
    result = detect(block_diag(block, block), kind="affinity", device=device)
    assert_well_formed(result, 2 * len(table))
    assert ari(np.r_[truth // 3, 3 + truth // 3], result.labels_for(6)) == 1
    assert ari(np.repeat([0, 1], len(table)), result.labels_for(2)) == 1


@pytest.mark.parametrize("seed", range(4))
def test_the_cuts_are_those_of_average_linkage_on_the_nodes(seed):
    rng = np.random.default_rng(seed)
    centres, sizes, links = rng.normal(size=(30, 3)), rng.integers(1, 6, 30), rng.uniform(1, 2, (30, 30))
    links = np.triu(links, 1) + np.triu(links, 1).T
    matrix, owners = sp.csr_array(np.float32(links)), np.repeat(np.arange(30), sizes)
    graph = Graph(matrix.indptr.astype(np.int64), matrix.indices, matrix.data)
    cuts = unions(Communities(sizes, centres, np.zeros(30), graph, np.zeros(30, int), np.full(30, 80)), [20]).cuts

    squares = cdist(centres[owners], centres[owners], "sqeuclidean")
    weights = (links / np.outer(sizes, sizes))[np.ix_(owners, owners)]
    distances = (squares / squares.mean() - weights / weights.mean() / 10 + 10) * (owners[:, None] != owners)
    tree = linkage(squareform(distances, checks=False), "average")
    assert {*range(1, 9), 20} <= {*cuts}
    for number, cut in cuts.items():
        assert ari(cut[owners], cut_tree(tree, number)[:, 0]) == 1


@pytest.mark.parametrize(("domains", "facets", "items"), [(5, 6, 5), (3, 4, 5), (1, 30, 3)])
def test_small_groups_in_a_matrix_have_a_level(domains, facets, items):
    rng, truth = np.random.default_rng(0), np.repeat(np.arange(domains * facets), items)
    broad, narrow = rng.normal(size=(domains, 1000))[truth // facets], rng.normal(size=(truth.max() + 1, 1000))[truth]
    result = detect(np.corrcoef(0.7 * (broad + narrow) + rng.normal(size=narrow.shape)))
    assert best(result, truth) > 0.95
    assert domains == 1 or best(result, truth // facets) > 0.95


def test_levels_stay_nested_if_loose_nodes_must_join_a_community():
    truth = np.repeat(np.arange(3), [40, 30, 30])  # the largest group is not in the largest union
    block = 0.6 * (truth[:, None] == truth) + 0.3 * np.outer(truth > 0, truth > 0) + 0.1
    result = detect(block_diag(block, np.zeros((5, 5))), kind="affinity", n_communities=2, outliers=False)
    assert [level.n_communities for level in result.levels] == [2, 3]
    assert len({*zip(*(level.labels for level in result.levels), strict=True)}) == 3
