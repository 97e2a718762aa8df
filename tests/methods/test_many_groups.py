"""More groups than an embedding has axes, and small ones beside large ones."""

from itertools import pairwise

import numpy as np
import pytest
from helpers import assert_well_formed, detect, mirrored
from sklearn.metrics import adjusted_rand_score as ari


def blocks(sizes, background, noise):
    truth = np.repeat(np.arange(len(sizes)), sizes)
    errors = mirrored(np.random.default_rng(0).normal(size=(len(truth), len(truth))))
    return np.where(truth[:, None] == truth, 1, background) + noise * errors, truth


@pytest.mark.parametrize("noise", [0, 0.01, 0.05])
@pytest.mark.parametrize("sizes", [[3] * 60, [10] * 80, [40] * 40, [*range(3, 20)] * 5], ids=lambda sizes: sizes[-1])
def test_many_clean_blocks_are_all_found(sizes, noise):
    matrix, truth = blocks(sizes, 0.1, noise)
    assert ari(truth, detect(matrix, kind="affinity").labels) > 0.97


def test_many_clean_blocks_on_each_device(device):
    matrix, truth = blocks([4] * 40, 0.5, 0)
    assert ari(truth, detect(matrix, kind="affinity", device=device).labels) == 1


def long_tail(groups, form):
    rng = np.random.default_rng(0)
    truth = np.repeat(np.arange(groups), np.minimum(3 + (4 * rng.pareto(1.2, groups)).astype(int), 200))
    rows = rng.normal(size=(groups, 400))[truth] + {"table": 0.5, "matrix": 1}[form] * rng.normal(
        size=(len(truth), 400)
    )
    return (rows, "features", truth) if form == "table" else (np.corrcoef(rows), "affinity", truth)


@pytest.mark.parametrize("form", ["table", "matrix"])
@pytest.mark.parametrize("groups", [40, 60, 80])
def test_the_small_groups_of_a_long_tail_are_no_one_community(groups, form):
    data, kind, truth = long_tail(groups, form)
    result = detect(data, kind=kind)
    assert_well_formed(result, len(truth))
    assert ari(truth, result.labels) > 0.95
    for coarse, fine in pairwise(sorted(result.candidates, key=lambda level: level.n_communities)):
        assert len({*zip(coarse.labels, fine.labels, strict=True)}) == len({*fine.labels})


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("sizes", [[500, *[10] * 6], [1500, *[20] * 8]], ids=str)
def test_small_groups_beside_one_giant_are_no_remainder(sizes, seed):
    rng, truth = np.random.default_rng(seed), np.repeat(np.arange(len(sizes)), sizes)
    table = rng.normal(size=(len(sizes), 300))[truth] + rng.normal(size=(len(truth), 300))
    labels = detect(table, kind="features", outliers=False).labels
    assert ari(truth[truth > 0], labels[truth > 0]) == 1
    assert len(set(labels)) == len(sizes)


@pytest.mark.parametrize(
    ("sizes", "noise"), [([200] * 3 + [8] * 100, 1), ([300] * 2 + [10] * 80, 1), ([150] * 3 + [10] * 60, 1.6)]
)
def test_a_remainder_with_most_of_the_nodes_is_split_too(sizes, noise):
    rng, truth = np.random.default_rng(0), np.repeat(np.arange(len(sizes)), sizes)
    table = rng.normal(size=(len(sizes), 200))[truth] + noise * rng.normal(size=(len(truth), 200))
    assert ari(truth, detect(table, kind="features").labels) > 0.95


def test_a_remainder_is_split_down_to_the_least_size():
    data, kind, truth = long_tail(80, "table")
    labels = detect(data, kind=kind, min_size=4).labels
    assert np.bincount(labels[labels >= 0]).min() >= 4
    assert ari(truth, labels) > 0.9


@pytest.mark.parametrize(
    ("groups", "size", "large", "mixing"),
    [(60, 8, 80, 0.1), (200, 8, 80, 0.03), (200, 8, 300, 0.1), (200, 16, 300, 0.1)],
)
def test_a_large_sparse_community_beside_many_dense_ones_stays_whole(groups, size, large, mixing):
    sizes = np.r_[large, [size] * groups]
    truth = np.repeat(np.arange(groups + 1), sizes)
    inside = np.minimum(8 / (sizes - 1), 1)[truth]
    chances = np.where(truth[:, None] == truth, inside, 8 * mixing / len(truth))
    for seed in range(2):
        links = mirrored(1.0 * (np.random.default_rng(seed).random(chances.shape) < chances))
        assert ari(truth, detect(links, kind="adjacency").labels) > 0.9
