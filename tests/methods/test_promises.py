"""What the manual promises of every result of the default method."""

from itertools import combinations, pairwise

import networkx as nx
import numpy as np
import pytest
import scipy.sparse as sp
from helpers import assert_well_formed, detect, planted_network
from sklearn.datasets import load_digits, make_blobs
from sklearn.feature_extraction.text import TfidfTransformer
from sklearn.metrics import adjusted_rand_score as ari
from sklearn.neighbors import kneighbors_graph

import sparcode_gpu as sg
from bench.common import families, generators


def blobs(sizes, columns, apart=12, spreads=1, seed=0):
    """Round groups, the nearest two of whose centres are `apart`."""
    rng = np.random.default_rng([seed, columns, *sizes])
    centres = rng.normal(size=(len(sizes), columns))
    if columns < len(sizes) + 2:  # on a circle, where chance cannot put two together
        centres[:, :2] = np.exp(2j * np.pi * np.arange(len(sizes)) / len(sizes))[:, None].view(float)
        centres[:, 2:] = 0
    centres *= apart / min((np.linalg.norm(a - b) for a, b in combinations(centres, 2)), default=1)
    truth = np.repeat(np.arange(len(sizes)), sizes)
    spreads = np.broadcast_to(spreads, len(sizes))[truth, None]
    return centres[truth] + spreads * rng.normal(size=(len(truth), columns)), truth


@pytest.mark.parametrize(
    ("groups", "degree", "mixing", "least"),
    [(5, 5, 0.2, 0.8), (5, 20, 0.6, 0.8), (50, 10, 0.5, 0.8), (300, 10, 0.5, 0.9)],
)
def test_weak_groups_in_a_large_network(groups, degree, mixing, least):
    """Some nodes have most of their few edges elsewhere, so no method reaches 1."""
    case = generators.sparse_planted(groups, 30_000, groups, degree, mixing)
    assert ari(case.truth, detect(case.data).labels) > least


@pytest.mark.parametrize("container", [np.asarray, sp.csr_array])
@pytest.mark.parametrize(("columns", "copies"), [(2, 300), (10, 2000), (64, 600), (300, 50)])
def test_equal_rows_count_as_one(columns, copies, container):
    table, truth = blobs([100] * 4, columns)
    alone = detect(container(table), kind="features")
    result = detect(container(np.r_[table, np.repeat(table[:1], copies, axis=0)]), kind="features")
    assert ari(truth, alone.labels) > 0.95
    assert ari(alone.labels, result.labels[:400]) == 1
    assert result.labels[0] == 0 and not result.labels[400:].any()
    assert (result.strength[400:] == result.strength[0]).all()


def test_a_distant_pile_is_a_community():
    table, truth = blobs([200] * 3, 8)
    labels = detect(np.r_[table, np.full((50, 8), 99.0)], kind="features").labels
    assert ari(np.r_[truth, [3] * 50], labels) > 0.99 and labels[-1] >= 0


@pytest.mark.parametrize(
    "others",
    [
        sp.kron(sp.eye_array(3000), 1 - np.eye(2)),
        sp.kron(sp.eye_array(500), 50 * (1 - np.eye(5))),
        planted_network(20, 200, 0.1, 0.001)[0],
    ],
    ids=["pairs", "heavy cliques", "a larger network"],
)
def test_other_components_do_not_change_what_happens_in_one(others):
    planted, truth = planted_network(6, 100, 0.1, 0.004)
    karate = nx.to_scipy_sparse_array(nx.karate_club_graph(), weight=None)
    labels = detect(sp.block_diag([planted, karate, others], format="csr")).labels
    assert ari(truth, labels[:600]) > 0.9
    assert ari(detect(planted).labels, labels[:600]) > 0.97
    assert 2 <= len(set(labels[600:634])) <= 4


@pytest.mark.parametrize(("documents", "words", "topics"), [(6000, 20_000, 15), (1500, 200_000, 4)])
def test_a_wide_sparse_table(documents, words, topics, monkeypatch):
    rng = np.random.default_rng(0)
    truth, common = rng.integers(topics, size=documents), 1 / np.arange(1, words + 1)
    drawn = rng.choice(words, (documents, 60), p=common / common.sum())
    topical = rng.integers(200, words, (topics, 200))[truth[:, None], rng.integers(200, size=drawn.shape)]
    drawn = np.where(rng.random(drawn.shape) < 0.2, topical, drawn)
    counts = sp.csr_array((np.ones(drawn.size), (np.arange(documents).repeat(60), drawn.ravel())), (documents, words))
    monkeypatch.delattr(sg._backend.workers.SparseRows, "dense")
    assert ari(truth, detect(TfidfTransformer().fit_transform(counts), kind="features").labels) > 0.7


@pytest.mark.parametrize(
    ("data", "kind"),
    [
        (load_digits().data, "features"),
        (generators.hierarchy(0, 400, 3, 3, 0.55).data, "auto"),
        (generators.power_law(0, 800, 8, 10, 0.4).data, "auto"),
    ],
    ids=["table", "matrix", "network"],
)
def test_stability_covers_the_seed(data, kind):
    results = [detect(data, kind=kind, seed=seed) for seed in range(4)]
    agreement = np.mean([ari(a.labels, b.labels) for a, b in combinations(results, 2)])
    assert abs(np.mean([result.stability for result in results]) - agreement) < 0.15


@pytest.mark.parametrize(
    "options", [{}, {"n_communities": 7}, {"n_communities": 60}, {"min_size": 60}, {"resolution": 2}], ids=str
)
@pytest.mark.parametrize("kind", ["features", "affinity", "adjacency"])
def test_levels_are_nested(kind, options):
    digits = load_digits().data[:700]
    near = kneighbors_graph(digits + np.random.default_rng(0).normal(0, 0.01, digits.shape), 10)  # with no ties
    data = {"features": digits, "affinity": np.corrcoef(digits), "adjacency": near.maximum(near.T)}
    result = detect(data[kind], kind=kind, **options)
    assert_well_formed(result, 700)
    assert len(result.levels) > 1 or "resolution" in options
    assert result.n_communities == options.get("n_communities", result.n_communities)
    for coarse, fine in pairwise(result.levels):
        assert len({*zip(coarse.labels, fine.labels, strict=True)}) == len({*fine.labels})
    assert min(np.bincount(level.labels + 1)[1:].min() for level in result.levels) >= options.get("min_size", 1)


def test_min_size_leaves_a_lone_small_group_out():
    network = sp.block_diag([planted_network(3, 40)[0], 1 - np.eye(12)])
    assert detect(network).n_communities == 4
    result = detect(network, min_size=20)
    assert (result.n_communities, result.outliers.tolist()) == (3, list(range(120, 132)))
    assert np.bincount(detect(network, min_size=20, outliers=False).labels).tolist() == [52, 40, 40]
    with pytest.raises(ValueError, match="min_size"):
        detect(network, min_size=0)


@pytest.mark.parametrize("seed", range(4))
def test_a_small_graph_of_distances_to_neighbours(seed):
    X, truth = make_blobs(80, n_features=6, centers=4, random_state=2)
    with pytest.warns(UserWarning, match="directed"):
        result = detect(kneighbors_graph(X, 10, mode="distance"), kind="distance", seed=seed)
    assert ari(truth, result.labels) == 1


def test_a_large_network_that_the_lasso_leaves_no_edge():
    with pytest.warns(UserWarning, match="leaves no edge"):
        assert detect(generators.sparse_planted(0, 20_000, 4, 16).data, rho=5).n_communities == 1


def test_a_kernel_whose_entries_are_all_subnormal(device):
    truth = np.arange(40) % 2
    matrix = np.maximum(np.eye(40), 1e-312 * (1 + 9 * (truth[:, None] == truth)))
    assert ari(truth, detect(matrix, kind="affinity", device=device).labels) == 1


@pytest.mark.parametrize("name", ["one_cloud", "unrelated_series", "random_network"])
def test_noise_is_named_wherever_a_result_is_shown(name):
    draw = families.drawn(name, 0)
    result = detect(draw.data, kind=draw.kind)
    assert not result.has_structure and "no structure" in repr(result)
    forced = detect(draw.data, kind=draw.kind, n_communities=3)
    assert (forced.n_communities, forced.has_structure) == (3, False)
    assert "No structure" in sg._report.trust.verdicts(result, result.separation)[0]


@pytest.mark.parametrize("count", [2, 3, 9, 14])
def test_a_given_count_on_a_network_is_connected_and_near_the_best_modularity(count, device):
    graph = nx.powerlaw_cluster_graph(400, 3, 0.5, seed=count)
    result = detect(graph, n_communities=count, device=device)
    assert [nx.is_connected(graph.subgraph(nodes)) for nodes in result.to_sets()] == [True] * count
    greedy = nx.community.greedy_modularity_communities(graph, cutoff=count, best_n=count)
    assert result.input_modularity > nx.community.modularity(graph, greedy) - 0.01


def test_the_figures_mean_what_their_names_say():
    result = detect(nx.karate_club_graph())
    assert f"input_modularity={nx.community.modularity(nx.karate_club_graph(), result.to_sets()):.3f}" in repr(result)
    assert [*result.seconds] == ["input", "embed", "graph", "ensemble", "hierarchy", "select", "result"]
    noise = detect(families.drawn("random_network", 0).data)
    assert noise.candidates[0].score < noise.candidates[1].score  # the votes were for a split, which was refused


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("kind", ["features", "affinity"])
def test_small_closed_groups_that_are_the_whole_input_join_into_their_broad_classes(seed, kind):
    rng = np.random.default_rng(seed)
    classes, thread = rng.integers(4, size=100), rng.integers(100, size=500)
    centres = 0.8 * rng.normal(size=(4, 200))[classes] + rng.normal(size=(100, 200))
    rows, truth = centres[thread] + 0.6 * rng.normal(size=(500, 200)), classes[thread]
    data = rows if kind == "features" else np.corrcoef(rows)
    assert ari(truth, sg.detect(data, kind=kind, n_communities=4).labels) > 0.9
    assert len(sg.detect(data, kind=kind, min_size=20).outliers) < 25
    assert max(ari(truth, level.labels) for level in sg.detect(data, kind=kind).levels) > 0.9


def test_a_few_weak_groups_among_many_columns_are_not_noise():
    truth, scores = np.arange(200) % 3, []
    for rng in map(np.random.default_rng, range(8)):
        table = 0.24 * rng.normal(size=(3, 300))[truth] + rng.normal(size=(200, 300))
        scores.append(ari(truth, detect(table, kind="features").labels))
    assert np.mean(scores) > 0.8


@pytest.mark.parametrize("seed", range(4))
def test_a_large_random_network_is_noise(seed):
    assert not detect(generators.power_law(seed, 100_000, 1, 16, 1.0).data).has_structure
