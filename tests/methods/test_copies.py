"""Equal nodes of a matrix, near-copies in a table, and hubs must not change its communities."""

import numpy as np
import pytest
import scipy.sparse as sp
from helpers import assert_well_formed, communities, detect, near_copies, tight_groups
from scipy.spatial import KDTree
from scipy.spatial.distance import cdist
from sklearn.datasets import load_iris, load_wine, make_blobs
from sklearn.metrics import adjusted_rand_score as ari

from sparcode_gpu._backend.workers import Submatrix, Workers
from sparcode_gpu._input import survey


def modules(seed, n=240, loading=0.6):
    rng, truth = np.random.default_rng(seed), np.arange(n) % 3
    return loading * rng.normal(size=(3, 200))[truth] + rng.normal(size=(n, 200)), truth


def repeats(pattern, n, seed):
    counts = {
        "all five times": np.full(n, 5),
        "a long tail": np.minimum(np.random.default_rng(seed).zipf(2.2, n), 50),
        "three great piles": np.r_[[60] * 3, [1] * (n - 3)],
    }[pattern]
    return np.random.default_rng(seed).permutation(np.repeat(np.arange(n), counts))


@pytest.mark.parametrize("pattern", ["all five times", "a long tail", "three great piles"])
@pytest.mark.parametrize("form", ["float64", "float32", "sparse", "distance"])
def test_copies_keep_the_communities_of_the_distinct_nodes(form, pattern):
    for seed in range(2):
        series, truth = modules(seed)
        which = repeats(pattern, len(truth), seed)
        matrix = (
            cdist(series[which], series[which], "correlation") if form == "distance" else np.corrcoef(series[which])
        )
        matrix = {"float32": np.float32, "sparse": sp.csr_array}.get(form, np.asarray)(matrix)
        result = detect(matrix, kind="distance" if form == "distance" else "affinity")
        assert_well_formed(result, len(which))
        assert ari(truth[which], result.labels) > 0.95
        firsts = np.unique(which, return_index=True)[1]
        assert np.array_equal(result.labels, result.labels[firsts][which])
        assert np.array_equal(np.flatnonzero(np.diff(result.graph.indptr)), np.sort(firsts))


def test_copies_on_each_device_and_in_any_order(device):
    series, truth = modules(0, 90, 1)
    which = np.r_[np.arange(90), [0] * 40, [1, 1, 2]]
    matrix, order = np.corrcoef(series[which]), np.random.default_rng(0).permutation(len(which))
    labels = detect(matrix, device=device).labels
    assert ari(truth[which], labels) == 1
    assert communities(detect(matrix[np.ix_(order, order)], device=device).labels) == communities(labels[order])


def test_a_submatrix_is_read_as_its_copy_is(backend, monkeypatch):
    monkeypatch.setattr("sparcode_gpu._backend.workers.block_height", lambda backend, width: 16)
    workers, matrix = Workers(backend), np.corrcoef(modules(0, 70)[0])
    kept = np.int32([0, 3, *range(5, 16), *range(33, 60), 69])  # none of the second block
    part = Submatrix(backend.upload(matrix), kept)
    found, expected = (survey.of_rows(workers, own) for own in (part, backend.upload(matrix[np.ix_(kept, kept)])))
    for one, other in zip(found, expected, strict=True):
        assert one == pytest.approx(other)
    assert np.array_equal(backend.download(workers.take(part, np.array([2, 20]))), matrix[np.ix_(kept[[2, 20]], kept)])


@pytest.mark.parametrize("noisy", [1, 3])
@pytest.mark.parametrize(("blocks", "size"), [(1, 50), (3, 30), (20, 5)])
def test_blocks_without_noise_are_no_copies(blocks, size, noisy):
    rng, truth = np.random.default_rng(0), np.repeat(np.arange(blocks + noisy), [size] * blocks + [80] * noisy)
    series = (
        rng.normal(size=(blocks + noisy, 500))[truth] + rng.normal(size=(len(truth), 500)) * (truth >= blocks)[:, None]
    )
    assert ari(truth, detect(np.corrcoef(series)).labels) == 1


def test_piles_are_the_communities_if_the_distinct_nodes_are_noise():
    truth = np.repeat(np.arange(100), 6)
    assert ari(truth, detect(np.corrcoef(np.random.default_rng(0).normal(size=(100, 50))[truth])).labels) > 0.95


@pytest.mark.parametrize("hubs", [3, 12])
@pytest.mark.parametrize("noise", [0, 0.05])
def test_nodes_that_are_near_to_all_join_no_communities(hubs, noise):
    for seed in range(2):
        rng, truth = np.random.default_rng(seed), np.arange(600) % 40
        matrix = np.corrcoef(0.5 * rng.normal(size=(40, 300))[truth] + rng.normal(size=(600, 300)))
        matrix[:hubs] = 0.9 + noise * rng.normal(size=(hubs, 600))
        matrix[:, :hubs] = matrix[:hubs].T
        assert ari(truth[hubs:], detect((matrix + matrix.T) / 2).labels[hubs:]) > 0.9


@pytest.mark.parametrize("pattern", ["a long tail", "every fifth"])
@pytest.mark.parametrize("columns", [10, 30, 100])
def test_near_copies_keep_the_communities_of_the_distinct_rows(columns, pattern):
    for seed in range(3):
        X, truth, which = near_copies(seed, columns, pattern)
        result = detect(X, kind="features")
        assert_well_formed(result, len(X))
        assert ari(truth, result.labels) > 0.95
        assert np.array_equal(result.labels, result.labels[np.unique(which, return_index=True)[1]][which])
        assert ari(truth, result.predict(X)) > 0.95


def test_near_copies_beside_equal_and_blank_rows_on_each_device_and_in_any_order(device):
    X, truth, _ = near_copies(0, 10, "a long tail", 100)
    X, order = np.r_[X, X[:20], np.full((2, 10), np.nan)], np.random.default_rng(0).permutation(len(X) + 22)
    with pytest.warns(UserWarning, match="no values"):
        labels, shuffled = (detect(rows, kind="features", device=device).labels for rows in (X, X[order]))
    assert ari(np.r_[truth, truth[:20]], labels[:-2]) == 1
    assert labels[-2:].tolist() == [-1, -1]
    assert communities(shuffled) == communities(labels[order])


@pytest.mark.parametrize("columns", [4, 30, 100])
def test_tight_groups_that_lie_elsewhere_are_no_near_copies(columns):
    rng, truth = np.random.default_rng(0), np.repeat(np.arange(22), [200] * 2 + [15] * 20)
    noise = rng.normal(size=(len(truth), columns)) * np.where(truth < 2, 1, 0.1)[:, None]
    assert ari(truth, detect(20 * rng.normal(size=(22, columns))[truth] + noise, kind="features").labels) == 1


def test_piles_of_near_copies_are_the_communities_if_the_distinct_rows_are_noise():
    rng, truth = np.random.default_rng(0), np.repeat(np.arange(120), [20] * 30 + [1] * 90)
    labels = detect(rng.normal(size=(120, 10))[truth] + 0.02 * rng.normal(size=(690, 10)), kind="features").labels
    assert ari(truth[:600], labels[:600]) > 0.95


def test_a_count_beyond_the_distinct_nodes_is_still_met():
    X, _, which = near_copies(0, 10, "a long tail", 100)
    assert detect(X, kind="features", n_communities=120).n_communities == 120
    assert detect(np.corrcoef(modules(0, 100)[0][which]), n_communities=120).n_communities == 120


@pytest.mark.parametrize("sizes", [(3, 4), (6, 7), (3, 15)])
@pytest.mark.parametrize(("groups", "columns"), [(20, 5), (50, 2), (150, 3), (300, 10)])
def test_small_tight_groups_are_not_joined_by_chance(groups, columns, sizes):
    for seed in range(2):
        X, truth = tight_groups(seed, groups, columns, sizes)
        result = detect(X, kind="features")
        assert_well_formed(result, len(X))
        assert ari(truth, result.labels) > 0.95
        assert ari(truth, result.predict(X)) > 0.95


@pytest.mark.parametrize("sizes", [(3, 4), (6, 7), (3, 15)])
@pytest.mark.parametrize(("groups", "columns"), [(20, 5), (50, 2), (150, 3)])
def test_small_tight_groups_in_a_matrix_are_not_joined_by_chance(groups, columns, sizes):
    X, truth = tight_groups(0, groups, columns, sizes)
    for matrix, kind in (cdist(X, X), "distance"), (np.exp(-cdist(X, X, "sqeuclidean") / columns), "affinity"):
        result = detect(matrix, kind=kind)
        assert_well_formed(result, len(X))
        assert ari(truth, result.labels) > 0.95


def test_near_copies_of_all_nodes_keep_a_matrix_s_communities():
    X, truth = make_blobs(120, 2, centers=[[0, 0], [12, 0], [0, 12]], random_state=0)
    rows = np.repeat(X, 8, axis=0) + 0.002 * np.random.default_rng(0).normal(size=(960, 2))
    assert ari(np.repeat(truth, 8), detect(cdist(rows, rows), kind="distance").labels) == 1


def test_tight_groups_within_broad_ones_stay_a_level():
    rng, truth = np.random.default_rng(0), np.repeat(np.arange(30), 4)
    X = (20 * np.eye(3, 8)[np.arange(30) // 10] + rng.normal(size=(30, 8)))[truth] + 0.03 * rng.normal(size=(120, 8))
    levels = detect(X, kind="features").levels
    assert all(max(ari(labels, level.labels) for level in levels) > 0.9 for labels in (truth, truth // 10))


@pytest.mark.parametrize("kind", ["features", "distance"])
def test_tight_groups_on_a_grid_on_each_device_and_with_the_options(device, kind):
    truth = np.repeat(np.arange(36), 4)
    X = np.c_[truth // 6, truth % 6] + 0.05 * np.random.default_rng(0).normal(size=(144, 2))
    X = X if kind == "features" else cdist(X, X)
    assert ari(truth, detect(X, kind=kind, device=device).labels) == 1
    for wanted in 5, 36, 50:
        assert detect(X, kind=kind, n_communities=wanted).n_communities == wanted
    assert np.bincount(detect(X, kind=kind, min_size=10).labels).min() >= 10


@pytest.mark.parametrize("jitter", [0, 0.005])
@pytest.mark.parametrize("times", [3, 8])
@pytest.mark.parametrize("load", [load_iris, load_wine])
def test_replicates_of_all_rows_keep_the_communities(load, times, jitter):
    X, truth = load(return_X_y=True)
    rows = np.repeat(X, times, axis=0)
    rows += jitter * X.std(axis=0) * np.random.default_rng(0).normal(size=rows.shape)
    once, often = (ari(truth, detect(data, kind="features").labels[::step]) for data, step in ((X, 1), (rows, times)))
    assert often > once - 0.1


@pytest.mark.parametrize("jitter", [0, 0.005])
def test_a_given_count_finds_the_broad_groups_of_a_wide_table_of_piles(jitter):
    X, truth = modules(0, 90, loading=1)
    rows = np.repeat(X, 10, axis=0) + jitter * np.random.default_rng(0).normal(size=(900, 200))
    assert ari(truth, detect(rows, kind="features", n_communities=3).labels[::10]) == 1


@pytest.mark.parametrize("rows", [np.eye(100), np.random.default_rng(0).normal(size=(100, 128))])
def test_many_piles_of_equal_rows_are_the_communities_if_those_rows_show_nothing(rows):
    truth = np.arange(1000) % 100
    assert ari(truth, detect(rows[truth], kind="features").labels) == 1


def test_a_low_count_joins_the_piles_that_are_near():
    X = tight_groups(0, 5000, 2, (4, 5))[0]
    labels = detect(X, kind="features", n_communities=10).labels
    nearest_pile = KDTree(X).query(X, 5)[1][:, -1]
    assert (labels == labels[nearest_pile]).mean() > 0.9
