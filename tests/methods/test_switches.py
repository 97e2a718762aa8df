"""The answer does not jump where the work is done differently, nor for cells that say nothing."""

from itertools import product

import numpy as np
import pytest
import scipy.sparse as sp
from helpers import detect
from sklearn.datasets import load_digits
from sklearn.decomposition import PCA
from sklearn.metrics import adjusted_rand_score as ari

from bench.common import families, generators

IMAGES = load_digits().data


def assert_no_jump(below, above, **options):
    """The two inputs' answers agree about as well as those of two seeds do, on the nodes that they share."""
    n = min(below.shape[0], above.shape[0])
    sides = [[detect(data, seed=seed, **options).labels[:n] for seed in range(3)] for data in (below, above)]
    within = np.mean([ari(side[a], side[b]) for side in sides for a, b in ((0, 1), (0, 2), (1, 2))])
    assert np.mean([ari(a, b) for a, b in product(*sides)]) > within - 0.1


@pytest.mark.parametrize("density", [0.05, 0.1])
def test_a_share_of_the_pairs(density):
    W = np.corrcoef(IMAGES[:600]) - np.eye(600)
    assert_no_jump(*(sp.csr_array(W * (np.quantile(W, 1 - density * f) < W)) for f in (0.99, 1.01)))


@pytest.mark.parametrize("columns", [12, 19, 24])
def test_a_column_more(columns):
    table = PCA(columns + 1, random_state=0).fit_transform(IMAGES[:900]) + 10

    def agreement(metric):
        runs = (
            [detect(rows, kind="features", metric=metric, seed=seed).labels for seed in range(3)]
            for rows in (table[:, :-1], table)
        )
        return np.mean([ari(a, b) for a, b in product(*runs)])

    assert (
        agreement("auto") > min(agreement("euclidean"), agreement("cosine")) - 0.1
    )  # the column itself says something


def test_a_row_more():
    assert_no_jump(IMAGES[:64], IMAGES[:65], kind="features")


@pytest.mark.parametrize("n", [512, 2048, 4096])
def test_a_node_more(n):
    network = generators.power_law(0, n + 20, 12, 14, 0.45).data
    assert_no_jump(network[: n - 5, : n - 5], network)


@pytest.mark.parametrize("columns", [5, 16, 30, 64])
@pytest.mark.parametrize("value", [0, 7])
def test_constant_columns(columns, value):
    table = IMAGES[:500] if columns == 64 else PCA(columns, random_state=0).fit_transform(IMAGES[:500])
    padded = np.pad(table, ((0, 0), (0, 12)), constant_values=value)
    assert_no_jump(table, padded, kind="features")


@pytest.mark.filterwarnings("ignore:.*missing value")
@pytest.mark.parametrize("columns", [3, 8, 60])
@pytest.mark.parametrize("value", [9.97e36, -9999, np.nan])
def test_a_few_fill_values(columns, value, device):
    random = np.random.default_rng(columns)
    table, truth = families.blobs(random, [100] * 3, columns)[:2]
    rows = random.choice(300, 4, replace=False)
    table[rows, random.integers(columns, size=4)] = value
    assert (
        ari(*(np.delete(labels, rows) for labels in (truth, detect(table, kind="features", device=device).labels))) == 1
    )
