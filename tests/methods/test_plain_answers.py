"""Inputs whose answer anyone can see, each kind over sizes, dimensions and kinds of input."""

from itertools import combinations, pairwise

import networkx as nx
import numpy as np
import pytest
import scipy.sparse as sp
from helpers import assert_well_formed, detect, mirrored, planted_network
from scipy.linalg import hadamard
from scipy.spatial.distance import cdist, pdist
from sklearn.datasets import load_digits, load_wine, make_blobs, make_circles, make_moons
from sklearn.decomposition import PCA
from sklearn.feature_extraction.text import TfidfTransformer
from sklearn.metrics import adjusted_rand_score as ari
from sklearn.neighbors import kneighbors_graph

import sparcode_gpu as sg
from bench.common import generators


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


def modules(sizes, unrelated=0, samples=80, seed=0):
    """Series that follow one signal for each module, and then some that follow none."""
    rng, truth = np.random.default_rng(seed), np.repeat(np.arange(len(sizes)), sizes)
    loading = rng.uniform(0.6, 0.9, (len(truth), 1))
    own = np.sqrt(1 - loading**2) * rng.normal(size=(len(truth), samples))
    series = loading * rng.normal(size=(len(sizes), samples))[truth] + own
    return np.r_[series, rng.normal(size=(unrelated, samples))], np.r_[truth, np.full(unrelated, -1)]


def groups_as(kind, sizes, seed=0):
    """The input, its `kind` argument and the truth. A number is a table of so many columns."""
    if kind == "correlations":
        series, truth = modules(sizes, seed=seed)
        return np.corrcoef(series), "auto", truth
    if kind == "network":
        rates = np.diag([min(14 / size, 0.9) for size in sizes]) + 0.3 / sum(sizes)
        graph = nx.stochastic_block_model(sizes, rates, seed=seed)
        return nx.to_scipy_sparse_array(graph), "auto", np.repeat(np.arange(len(sizes)), sizes)
    table, truth = blobs(sizes, 30 if kind == "neighbours" else kind, seed=seed)
    if kind == "neighbours":
        graph = kneighbors_graph(table, 15)
        return graph.maximum(graph.T), "auto", truth
    return table, "features", truth


def found_in(kind, sizes, **options):
    data, kind, truth = groups_as(kind, sizes)
    return detect(data, kind=kind, **options), truth


def recovered(truth, labels):
    """The least, over the true groups, of the best F1 of any community."""
    both = np.zeros((truth.max() + 1, labels.max() + 2))
    np.add.at(both, (truth[truth >= 0], labels[truth >= 0]), 1)
    sizes = np.bincount(labels[labels >= 0])
    return (2 * both[:, :-1] / (both.sum(axis=1)[:, None] + sizes)).max(axis=1).min()


KINDS = pytest.mark.parametrize("kind", [2, 3, 8, 30, 300, "correlations", "network", "neighbours"])


@pytest.mark.parametrize("kind", [2, 3, 8, 30, 300, "network", "neighbours"])
@pytest.mark.parametrize(
    "sizes", [[400, 20], [1500, 60], [1200, 200], [900, 600, 300, 25], [1500, 40, 30, 20]], ids=str
)
def test_small_groups_beside_large_ones(kind, sizes):
    result, truth = found_in(kind, sizes)
    assert recovered(truth, result.labels) > 0.9
    assert result.separation.min() > 2.5


def far_groups(sizes, columns, seed=0):
    if columns > 1:
        return blobs(sizes, columns, apart=20, seed=seed)
    truth = np.repeat(np.arange(len(sizes)), sizes)
    return (20 * truth + np.random.default_rng(seed).normal(size=len(truth)))[:, None], truth


@pytest.mark.parametrize("columns", [1, 2, 10, 50])
@pytest.mark.parametrize("sizes", [[1000, 8], [500, 500, 6, 6], [300, 10, 10, 10]], ids=str)
def test_far_groups_with_fewer_rows_than_a_row_has_neighbours(sizes, columns):
    table, truth = far_groups(sizes, columns)
    assert recovered(truth, detect(table, kind="features").labels) > 0.95


def test_far_groups_on_each_device(device):
    table, truth = far_groups([150, 6, 6], 2)
    assert recovered(truth, sg.detect(table, kind="features", device=device).labels) > 0.95


def test_small_cliques_beside_large_groups():
    result, truth = found_in("network", [400, 400, 8, 8, 8])
    assert recovered(truth, result.labels) == 1


@pytest.mark.parametrize("samples", [60, 300])
@pytest.mark.parametrize("sizes", [[1000, 30], [1000, 200], [500, 100]], ids=str)
def test_a_dominant_module_is_not_cut_by_its_chance_likeness_to_another(sizes, samples):
    series, truth = modules(sizes, samples=samples)
    assert ari(truth, detect(np.corrcoef(series)).labels) > 0.99


def test_a_dominant_group_of_cosines_is_not_cut(device):
    table, truth = blobs([600, 30], 200, apart=20)
    assert ari(truth, detect(1 - cdist(table, table, "cosine"), device=device).labels) > 0.99


@pytest.mark.parametrize("seed", range(3))
def test_one_module_beside_a_common_factor_is_one_community(seed):
    series = modules([500], samples=500, seed=seed)[0] + np.random.default_rng(9).normal(size=500) / 2
    assert detect(np.corrcoef(series)).n_communities == 1


def test_a_few_far_nodes_of_a_matrix_are_not_put_together():
    table, truth = far_groups([400, 400, 8, 8, 8], 5)
    assert recovered(truth, detect(cdist(table, table), kind="distance").labels) > 0.9


@pytest.mark.parametrize("columns", [2, 5, 10])
def test_near_copies_are_no_far_group(columns):
    table, truth = blobs([300, 300], columns)
    copied = np.repeat(np.arange(0, 600, 100), 5)
    table = np.r_[table, table[copied] + 0.01 * np.random.default_rng(0).normal(size=(30, columns))]
    assert ari(np.r_[truth, truth[copied]], detect(table, kind="features").labels) == 1


@pytest.mark.parametrize("columns", [2, 3, 5])
def test_a_few_dozen_rows_are_seldom_cut_unless_they_have_groups(columns):
    draws = [(n, seed) for n in (24, 40) for seed in range(8)]
    clouds = [detect(blobs([n], columns, seed=seed)[0], kind="features").n_communities for n, seed in draws]
    assert clouds.count(1) >= 13
    for n, seed in draws[::3]:
        table, truth = blobs([n // 2] * 2, columns, apart=7, seed=seed)
        assert recovered(truth, detect(table, kind="features").labels) > 0.9


@pytest.mark.parametrize("sizes", [[400, 20], [1500, 60], [1200, 200], [1500, 40, 30, 20]], ids=str)
def test_small_modules_beside_a_dominant_one(sizes):
    """Few samples leave gradients in a module that fills the matrix. It may be cut, but not at a gap."""
    result, truth = found_in("correlations", sizes)
    assert recovered(truth - 1, result.labels) > 0.9
    assert result.separation[np.unique(result.labels[: sizes[0]])].max() < 4 or result.n_communities == len(sizes)


@pytest.mark.parametrize(
    ("sizes", "draw", "seed"),
    [*(([400, 20], draw, seed) for draw in (2, 3) for seed in range(3)), ([1500, 60], 0, 1)],
    ids=str,
)
def test_nodes_near_a_cut_through_a_module_are_no_outliers(sizes, draw, seed):
    assert len(detect(np.corrcoef(modules(sizes, seed=draw)[0]), seed=seed).outliers) < 0.01 * sum(sizes)


@KINDS
@pytest.mark.parametrize("sizes", [[2000, 70], [700, 500, 30]], ids=str)
def test_a_given_count_keeps_small_groups(kind, sizes):
    result, truth = found_in(kind, sizes, n_communities=len(sizes))
    assert recovered(truth, result.labels) > 0.9


@pytest.mark.parametrize(("columns", "spread"), [(40, 3), (100, 2), (100, 3)])
def test_a_wide_group_is_a_community_by_distance_too(columns, spread):
    """In so many dimensions, its rows are nearer to the tight groups than to each other."""
    table, truth = blobs([400, 400, 250], columns, 8 * spread, [1, 1, spread])
    assert recovered(truth, detect(table, kind="features", metric="euclidean").labels) > 0.9


@pytest.mark.parametrize(("columns", "sizes"), [(50, [3000, 20]), (60, [3000, 15]), (100, [6000, 60])], ids=str)
def test_a_cloud_does_not_fall_in_two_along_the_axis_of_a_small_group(columns, sizes):
    result, truth = found_in(columns, sizes)
    assert recovered(truth, result.labels) > 0.9


@pytest.mark.parametrize("seed", [0, 7, 13, 18])  # of 24 draws, those in which it would take 14 to 25 rows
def test_a_small_group_does_not_draw_in_the_edge_of_a_cloud(seed):
    table, truth = blobs([6000, 60], 100, seed=seed)
    result = detect(table, kind="features")
    assert result.n_communities == 2
    assert recovered(truth, result.labels) > 0.95


@pytest.mark.parametrize(("cliques", "size"), [(30, 5), (100, 3), (200, 5), (1000, 5), (600, 10)])
def test_a_long_ring_of_cliques_is_not_taken_for_noise(cliques, size):
    assert ari(np.arange(cliques * size) // size, detect(nx.ring_of_cliques(cliques, size)).labels) > 0.95


@pytest.mark.parametrize(("shape", "n"), [("column", 3000), ("column", 9000), ("moons", 12_000), ("circles", 12_000)])
def test_long_thin_shapes_that_do_not_touch_are_the_communities(shape, n):
    """The least positive resolution still cuts each of them."""
    X, truth = (make_moons if shape == "moons" else make_circles)(n, noise=0.01, random_state=0)
    if shape == "column":
        X = np.random.default_rng(n).normal(12 * truth[:, None])
    assert ari(truth, detect(X, kind="features").labels) > 0.99


def test_sparse_groups_that_show_at_one_resolution_are_found_in_a_large_network():
    cases = (generators.sparse_planted(seed, 20_000, 3, 6, 0.2) for seed in range(3))
    assert np.median([ari(case.truth, detect(case.data).labels) for case in cases]) > 0.8


@pytest.mark.parametrize(
    ("groups", "degree", "mixing", "least"),
    [(5, 5, 0.2, 0.8), (5, 20, 0.6, 0.8), (50, 10, 0.5, 0.8), (300, 10, 0.5, 0.9)],
)
def test_weak_groups_in_a_large_network(groups, degree, mixing, least):
    """Some nodes have most of their few edges elsewhere, so no method reaches 1."""
    case = generators.sparse_planted(groups, 30_000, groups, degree, mixing)
    assert ari(case.truth, detect(case.data).labels) > least


@pytest.mark.parametrize(
    ("n", "groups", "degree", "mixing", "least"),
    [(10_000, 10, 40, 0.78, 0.7), (10_000, 2, 6, 0.4, 0.5), (30_000, 20, 10, 0.55, 0.65), (3000, 5, 10, 0.55, 0.5)],
)
def test_groups_that_emerge_late_are_waited_for(n, groups, degree, mixing, least):
    """Degree x (1 - mixing)**2 is about 2. Under 1, no fast method is known to find anything."""
    case = generators.sparse_planted(1, n, groups, degree, mixing)
    assert ari(case.truth, detect(case.data).labels) > least


@pytest.mark.parametrize(
    ("n", "groups", "degree", "mixing"), [(400, 3, 12, 0.45), (1000, 2, 10, 0.4), (2000, 4, 16, 0.5), (4000, 3, 7, 0.3)]
)
def test_weak_groups_in_a_small_network(n, groups, degree, mixing):
    case = generators.sparse_planted(groups, n, groups, degree, mixing)
    assert ari(case.truth, detect(case.data).labels) > 0.75


@pytest.mark.parametrize("seed", range(4, 10))
def test_one_repeat_that_joins_two_groups_does_not_decide_the_consensus(seed):
    case = generators.sparse_planted(seed, 2000, 4, 16, 0.5)
    assert ari(case.truth, detect(case.data).labels) > 0.9


@pytest.mark.parametrize("seed", [3, 7, 11])
def test_a_first_answer_that_is_mostly_chance_gets_a_second_look(seed):
    case = generators.sparse_planted(seed, 4000, 3, 7, 0.3)
    assert ari(case.truth, detect(case.data, seed=seed).labels) > 0.8


@pytest.mark.parametrize("n", [100, 260, 500, 1500])
def test_a_second_look_finds_nothing_in_a_random_network(n):
    for seed in range(3):
        for graph in (nx.gnm_random_graph(n, 5 * n, seed), nx.barabasi_albert_graph(n, 3, seed)):
            assert detect(nx.to_scipy_sparse_array(graph), kind="adjacency", seed=seed).n_communities == 1


@pytest.mark.parametrize("degree", [12, 30])
def test_a_large_random_network_is_one_community(degree):
    assert detect(generators.sparse_planted(0, 12_000, 1, degree).data).n_communities == 1


@pytest.mark.parametrize("sizes", [(20_000, 100), (8000, 30)])
def test_a_small_group_does_not_draw_in_nodes_of_a_large_network(sizes):
    rng, truth = np.random.default_rng(0), np.repeat([0, 1], sizes)
    ends = rng.integers(len(truth), size=(2, 10 * len(truth)))
    own = truth[ends[0]]
    ends[1] = np.where(rng.random(len(own)) < 0.1, ends[1], own * sizes[0] + rng.integers(np.take(sizes, own)))
    A = sp.csr_array((ends[0] != ends[1], ends), shape=(len(truth),) * 2)
    assert ari(truth, detect(A + A.T).labels) > 0.95


def long_cloud(n, columns, spreads):
    """Its long axes lie askew, so that the columns are correlated."""
    rng = np.random.default_rng(n + columns)
    rows = rng.normal(size=(n, columns)) * np.r_[spreads, np.ones(columns - len(spreads))]
    return rows @ np.linalg.qr(rng.normal(size=(columns, columns)))[0]


@pytest.mark.parametrize(
    ("n", "columns", "spreads"),
    [(500, 5, [3]), (2000, 10, [6]), (800, 12, [9, 9]), (1000, 30, [8]), (1000, 100, [5]), (9000, 8, [4, 3])],
)
def test_a_cloud_with_correlated_columns_is_one_community_at_every_level(n, columns, spreads):
    result = detect(long_cloud(n, columns, spreads), kind="features")
    assert [level.n_communities for level in result.levels] == [1]


@pytest.mark.parametrize("seed", [3, 16, 20, 28])
def test_many_slices_of_a_cloud_are_no_level(seed):
    assert len(detect(long_cloud(2000, 10, [6]), kind="features", seed=seed).levels) == 1


@pytest.mark.parametrize("n", range(1000, 1012))
def test_an_axis_that_is_fitted_in_many_columns_opens_no_gap_in_a_cloud(n):
    assert detect(long_cloud(n, 100, [5]), kind="features").n_communities == 1


def test_the_cuts_of_a_long_cloud_are_no_gaps():
    assert detect(long_cloud(1500, 5, [4]), kind="features", n_communities=3).separation.max() < 4


def test_a_long_cloud_on_each_device(device):
    table = long_cloud(400, 24, [4])
    assert detect(table, kind="features", device=device).n_communities == 1
    assert detect(table, kind="features", device=device, n_communities=3).n_communities == 3


@pytest.mark.parametrize(("columns", "size"), [(8, 20), (8, 60), (40, 60)])
def test_a_long_cloud_stays_whole_beside_a_small_group(columns, size):
    group = np.random.default_rng(0).normal(25 / np.sqrt(columns), 1, (size, columns))
    labels = detect(np.r_[long_cloud(1500, columns, [4]), group], kind="features").labels
    assert ari(np.repeat([0, 1], [1500, size]), labels) > 0.9


@pytest.mark.parametrize("n", [200, 2000])
def test_groups_that_touch_are_no_slices_of_one_cloud(n):
    truth = np.arange(n) % 2
    table = np.random.default_rng(0).normal(size=(n, 10)) + 3.5 / np.sqrt(10) * truth[:, None]
    assert ari(truth, detect(table, kind="features").labels) > 0.7


@pytest.mark.parametrize("n", [100, 200, 600])
def test_moons_are_no_slices_of_one_cloud(n):
    table, truth = make_moons(n, noise=0.05, random_state=0)
    assert ari(truth, detect(table, kind="features").labels) > 0.95


@pytest.mark.parametrize("kind", ["distance", "affinity"])
@pytest.mark.parametrize(("groups", "seed"), [(1, 0), (1, 1), (2, 1), (2, 2), (3, 0)])
def test_a_matrix_of_points_in_the_plane_is_not_shattered(kind, groups, seed):
    truth = np.arange(600) % groups
    points = np.random.default_rng(seed).normal(size=(600, 2)) + 20 * truth[:, None]
    distances = cdist(points, points)
    labels = detect(distances if kind == "distance" else np.exp(-(distances**2) / 200), kind=kind).labels
    assert ari(truth[labels >= 0], labels[labels >= 0]) == 1
    assert (labels < 0).mean() < 0.02


def test_a_weak_signal_among_many_columns_is_kept():
    """The largest group is cut in two at about one seed in twenty."""
    case = generators.expression(118, 350, 3, 1.6)
    scores = np.array([ari(case.truth, detect(case.data, kind="features", seed=seed).labels) for seed in range(12)])
    assert (scores > 0.8).sum() >= 10
    assert scores.min() > 0.5


def test_a_few_rows_between_two_classes_are_no_community():
    assert {detect(load_wine().data, kind="features", seed=seed).n_communities for seed in range(12)} == {3}


def test_hundreds_of_small_groups_are_not_taken_for_noise():
    assert ari(np.arange(3000) // 6, detect(nx.relaxed_caveman_graph(500, 6, 0.1, seed=0)).labels) > 0.95
    truth = np.arange(4000) // 10
    table = 10 * np.c_[truth // 20, truth % 20] + np.random.default_rng(0).normal(size=(4000, 2))
    assert ari(truth, detect(table, kind="features").labels) > 0.95


@pytest.mark.parametrize(("draw", "seed"), [(0, 0), (1, 2), (3, 0)])
def test_a_few_large_groups_in_a_sparse_network(draw, seed):
    case = generators.sparse_planted(draw, 20_000, 5, 10, 0.3)
    assert ari(case.truth, detect(case.data, seed=seed).labels) > 0.95


@pytest.mark.parametrize("metric", ["euclidean", "cosine"])
def test_a_whitened_table_keeps_its_groups(metric):
    table, truth = blobs([40] * 25, 40)
    assert ari(truth, detect(PCA(whiten=True).fit_transform(table), kind="features", metric=metric).labels) > 0.9


@pytest.mark.parametrize("columns", [2, 8, 30, 100])
@pytest.mark.parametrize(("sizes", "spread"), [([400, 400, 250], 2), ([600, 60], 3), ([150, 150, 700], 4)], ids=str)
def test_a_wide_group_is_a_community(columns, sizes, spread):
    table, truth = blobs(sizes, columns, spread * (8 + np.sqrt(columns)), [1] * (len(sizes) - 1) + [spread])
    assert recovered(truth, detect(table, kind="features").labels) > 0.9


@pytest.mark.parametrize("seed", range(1, 5))
def test_a_coarse_level_without_a_majority_is_still_tried(seed):
    """Cuts of the large group share over half of the votes, and have no evidence."""
    table, truth = blobs([1500, 40, 30, 20], 2)
    assert recovered(truth, detect(table, kind="features", seed=seed).labels) > 0.9


@pytest.mark.parametrize("seed", range(3))
def test_stable_crumbs_do_not_outvote_two_groups(seed):
    for case in generators.varied():
        if case.name in ("weak_k2", "blobs_k2_d5__o0"):
            assert ari(case.truth, detect(case.data, kind=case.kind, seed=seed).labels) > 0.5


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


@pytest.mark.parametrize(
    ("columns", "size", "groups"), [(1, 300, 3), (1, 3000, 2), (2, 300, 3), (2, 2000, 5), (3, 500, 4)]
)
def test_rounded_values_keep_their_groups(columns, size, groups):
    truth = np.repeat(np.arange(groups), size)
    table = 12 * truth[:, None] + np.random.default_rng(size).normal(size=(len(truth), columns))
    assert ari(truth, detect(table.round(), kind="features").labels) > 0.9


@pytest.mark.parametrize(("piles", "columns"), [(2, 1), (3, 3), (6, 2), (20, 50)])
def test_a_few_piles_of_equal_rows_are_the_communities(piles, columns):
    truth = np.arange(40 * piles) % piles
    table = np.random.default_rng(0).normal(size=(piles, columns))[truth]
    assert ari(truth, detect(table, kind="features").labels) == 1


@pytest.mark.parametrize(("columns", "step"), [(1, 0.25), (2, 1)])
@pytest.mark.parametrize("size", [400, 3000])
def test_piles_part_rounded_groups_that_touch(columns, step, size):
    truth = np.repeat(np.arange(3), size)
    table = np.random.default_rng(size).normal(size=(len(truth), columns)) + 5 * truth[:, None] * np.eye(columns)[0]
    assert ari(truth, detect((table / step).round(), kind="features").labels) > 0.9


@pytest.mark.parametrize(("spreads", "apart"), [([1], 5), ([1, 8], 6), ([1, 1], 5)])
@pytest.mark.parametrize("groups", [2, 3])
def test_a_valley_parts_groups_in_a_few_columns(spreads, apart, groups):
    truth = np.repeat(np.arange(groups), 300)
    table = np.random.default_rng(groups).normal(size=(len(truth), len(spreads))) * spreads
    table[:, 0] += apart * truth
    assert ari(truth, detect(table, kind="features").labels) > 0.9


@pytest.mark.parametrize("columns", [1, 2, 3])
def test_dips_by_chance_are_no_valleys(columns):
    """In one column, about one cloud in thirty is cut with or without the fading."""
    rng = np.random.default_rng(columns)
    tables = [*rng.random((8, 500, columns)), *rng.normal(size=(8, 500, columns))]
    assert sum(detect(table, kind="features").n_communities > 1 for table in tables) <= 1


def answers(columns, groups, n, slips):
    """Each group has its own pattern of yes and no, and any two of those differ in half of the columns or so."""
    rng, truth = np.random.default_rng(n), np.arange(n) % groups
    patterns = hadamard(8)[:groups, np.arange(columns) % 7 + 1] > 0
    table = 1.0 * (patterns[truth] ^ (rng.random((n, columns)) < slips))
    return table, cdist(table, patterns).argmin(axis=1)


@pytest.mark.parametrize("slips", [0.02, 0.05])
@pytest.mark.parametrize(("columns", "groups", "n"), [(6, 2, 5000), (6, 4, 1000), (10, 8, 1000), (10, 8, 5000)])
def test_patterns_of_answers_in_a_few_columns(columns, groups, n, slips):
    table, nearest = answers(columns, groups, n, slips)
    assert ari(nearest, detect(table, kind="features").labels) > 0.9


@pytest.mark.parametrize(
    ("questions", "choices", "n", "slips"),
    [
        (6, 3, 150, 0.1),
        *((*shape, slips) for shape in [(10, 2, 2000), (6, 3, 2000), (4, 4, 500)] for slips in (0.1, 0.2)),
    ],
)
def test_categories_as_indicator_columns(questions, choices, n, slips):
    rng, truth = np.random.default_rng(n), np.arange(n) % 6
    drawn = rng.integers(choices, size=(30, 6, questions))
    patterns = max(drawn, key=lambda patterns: pdist(patterns, "hamming").min())
    given = np.where(rng.random((n, questions)) < slips, rng.integers(choices, size=(n, questions)), patterns[truth])
    labels = detect(np.eye(choices)[given].reshape(n, -1), kind="features").labels
    assert ari(truth, labels) > ari(truth, cdist(given, patterns, "hamming").argmin(axis=1)) - 0.1


def test_patterns_of_answers_on_each_device(device):
    table, nearest = answers(7, 4, 600, 0.03)
    assert ari(nearest, detect(table, kind="features", device=device).labels) > 0.9


def test_piles_within_one_cloud_do_not_cut_it():
    rng = np.random.default_rng(0)
    inflated = rng.normal(size=(10_000, 5)) * (rng.random((10_000, 1)) < 0.7)
    for table in (inflated, rng.poisson(1.5, (3000, 3)), rng.integers(5, size=(3000, 3)), rng.random((3000, 8)) < 0.2):
        assert detect(table.astype(float), kind="features").n_communities == 1


@pytest.mark.parametrize(
    ("levels", "columns"), [([0, 3, 6, 9, 12], 30), ([-6, -3, 3, 6], 20), ([10, 12, 14], 50), ([1, 2, 3], 1000)]
)
def test_groups_that_differ_in_level_alone(levels, columns):
    truth = np.repeat(np.arange(len(levels)), 100)
    table = np.random.default_rng(0).normal(size=(len(truth), columns)) + np.array(levels)[truth, None]
    result = detect(table, kind="features")
    assert result.metric == "euclidean"
    assert ari(truth, result.labels) > 0.99
    assert detect(table, kind="features", metric="cosine").metric == "cosine"


@pytest.mark.parametrize("seed", range(3))
def test_counts_of_varying_depth_are_still_compared_by_direction(seed):
    rng, truth = np.random.default_rng(seed), np.repeat(np.arange(3), 200)
    rates = rng.lognormal(0, 0.7, (3, 100))[truth] * rng.lognormal(1, 0.8, (len(truth), 1))
    result = detect(rng.poisson(rates), kind="features")
    assert result.metric == "cosine"
    assert ari(truth, result.labels) > 0.95


@pytest.mark.parametrize("seed", range(4))
def test_outliers_do_not_bridge_small_groups(seed):
    table, truth = blobs([200, 100, 50, 25, 25, 25, 15, 15], 30, apart=20, seed=seed)
    strays = np.random.default_rng(seed).uniform(table.min(axis=0), table.max(axis=0), (100, 30))
    assert recovered(truth, detect(np.r_[table, strays], kind="features").labels[: len(truth)]) > 0.9


def test_a_distant_pile_is_a_community():
    table, truth = blobs([200] * 3, 8)
    labels = detect(np.r_[table, np.full((50, 8), 99.0)], kind="features").labels
    assert ari(np.r_[truth, [3] * 50], labels) > 0.99 and labels[-1] >= 0


@pytest.mark.parametrize(
    ("n", "groups", "density", "contrast"), [(600, 6, 0.04, 100), (300, 3, 0.08, 10), (2000, 10, 0.04, 30)]
)
def test_groups_that_show_only_in_the_weights(n, groups, density, contrast):
    rng, truth = np.random.default_rng(n), np.arange(n) % groups
    weights = np.where(truth[:, None] == truth, contrast, 1) * rng.lognormal(0, 0.3, (n, n))
    assert ari(truth, detect(sp.csr_array(mirrored(weights * (rng.random((n, n)) < density)))).labels) > 0.8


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


@pytest.mark.parametrize("n", [300, 1500, 6000])
@pytest.mark.parametrize("spreads", [[1], [1, 1], [3, 1, 1], 1 / np.sqrt(np.arange(1, 31))], ids=len)
def test_one_cloud_is_one_community(n, spreads):
    result = detect(np.random.default_rng(n).normal(size=(n, len(spreads))) * spreads, kind="features")
    assert result.n_communities == 1
    assert len(result.outliers) < 0.03 * n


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


@pytest.mark.parametrize(("sizes", "unrelated"), [([200, 150, 100], 700), ([60, 40], 300), ([150] * 5, 150)], ids=str)
@pytest.mark.parametrize("seed", range(3))
def test_unrelated_series_are_flagged_even_as_the_majority(sizes, unrelated, seed):
    series, truth = modules(sizes, unrelated, seed=seed)
    labels = detect(np.corrcoef(series)).labels
    assert recovered(truth, labels) > 0.9
    assert (labels[truth < 0] < 0).mean() > 0.9


@pytest.mark.parametrize("seed", range(3))
def test_groups_are_not_all_outliers_beside_threads_of_near_copies(seed):
    rng, truth = np.random.default_rng(seed), np.repeat([0, 1], 450)
    table = rng.normal(size=(900, 10)) + 6 * np.outer(truth, np.eye(10)[0])
    copies = table[rng.choice(900, 20).repeat(15)] + rng.normal(size=(300, 10)) / 10
    labels = detect(np.r_[table, copies], kind="features").labels[:900]
    assert (labels < 0).mean() < 0.02
    assert ari(truth, labels) > 0.85


@pytest.mark.parametrize(("columns", "strays"), [(10, 100), (10, 900), (40, 200), (100, 200)])
def test_scattered_rows_are_flagged_even_as_the_majority(columns, strays):
    table, truth = blobs([200] * 3, columns)
    table = np.r_[table, table.mean(axis=0) + np.random.default_rng(0).uniform(-12, 12, (strays, columns))]
    labels = detect(table, kind="features").labels
    assert recovered(np.r_[truth, [-1] * strays], labels) > 0.9
    assert (labels[600:] < 0).mean() > 0.9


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


@pytest.mark.parametrize("kind", [3, 8, 30, 300, "blocks", "network", "neighbours"])
def test_levels_do_not_cut_flat_groups(kind):
    result = detect(generators.blocks(0, 700, 3, 0.3).data) if kind == "blocks" else found_in(kind, [300, 250, 200])[0]
    assert result.levels[-1].n_communities == 3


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


@pytest.mark.parametrize("seed", range(3))
def test_a_weak_community_beside_strong_ones_is_not_outliers(seed):
    case = generators.cliques_in_weak_groups(109, 600, 2, 0.17, 5)
    assert len(detect(case.data, kind=case.kind, seed=seed).outliers) < 12


@pytest.mark.parametrize("n", [300, 400, 600])
@pytest.mark.parametrize("noise", [0.02, 0.04])
def test_an_outer_circle_is_a_community(n, noise):
    X, truth = make_circles(n, noise=noise, factor=0.5, random_state=0)
    result = detect(X, kind="features")
    assert (result.n_communities, len(result.outliers), ari(truth, result.labels)) == (2, 0, 1)


@pytest.mark.parametrize("seed", range(4))
def test_a_small_graph_of_distances_to_neighbours(seed):
    X, truth = make_blobs(80, n_features=6, centers=4, random_state=2)
    with pytest.warns(UserWarning, match="directed"):
        result = detect(kneighbors_graph(X, 10, mode="distance"), kind="distance", seed=seed)
    assert ari(truth, result.labels) == 1
