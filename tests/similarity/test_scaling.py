"""Whether columns are standardised must not hang on a few cells, or on which rows were taken."""

from functools import partial

import numpy as np
import pytest
from helpers import detect
from sklearn import datasets
from sklearn.decomposition import PCA
from sklearn.metrics import adjusted_rand_score as ari


def components(seed):
    """The 50 principal components of ten groups in noise, whose spreads fall."""
    rng, truth = np.random.default_rng(seed), np.repeat(np.arange(10), 100)
    table = rng.normal(size=(10, 200))[truth] * 0.45 + rng.normal(size=(1000, 200))
    return PCA(50, random_state=0).fit_transform(table), truth


@pytest.mark.parametrize("digits", [(0, 1, 2), (3, 5, 8), (4, 7), (2, 6, 9)])
@pytest.mark.parametrize("columns", [30, 50])
def test_some_rows_of_principal_components_are_not_whitened(digits, columns):
    table, truth = datasets.load_digits(return_X_y=True)
    table = PCA(columns, random_state=0).fit_transform(table)
    assert not detect(table[np.isin(truth, digits)], kind="features").standardized


@pytest.mark.parametrize("units", [np.geomspace(1e4, 1, 24), np.r_[np.linspace(2000, 1000, 4), np.linspace(2, 1, 20)]])
def test_columns_in_falling_units_are_still_standardised(units):
    table, truth = datasets.make_blobs(400, 24, centers=4, cluster_std=4, random_state=0)
    result = detect(table / table.std(axis=0) * units, kind="features")
    assert result.standardized
    assert ari(truth, result.labels) == 1


@pytest.mark.parametrize("seed", range(3))
def test_wild_cells_do_not_whiten_principal_components(seed):
    table, truth = components(seed)
    rng = np.random.default_rng(seed)
    table[rng.integers(1000, size=5), rng.integers(1, 50, size=5)] = 9999
    result = detect(table, kind="features")
    assert not result.standardized
    assert ari(truth, result.labels) > 0.95


@pytest.mark.parametrize("wild", [1, 4])
def test_wild_cells_do_not_silence_their_column(wild, device):
    rng, truth = np.random.default_rng(wild), np.repeat([0, 1], 150)
    table = (rng.normal(size=(300, 3)) + truth[:, None] * [12, 0, 0]) * [1, 100, 1]
    table[:wild, 0] = -9999
    truth, labels = truth[wild:], detect(table, kind="features", device=device).labels[wild:]
    assert ari(truth[labels >= 0], labels[labels >= 0]) == 1
    assert (labels < 0).sum() <= 3


@pytest.mark.parametrize("n", [60, 600])
@pytest.mark.parametrize("column", ["uniform", "skewed", "codes", "ages", "flag", "two modes"])
def test_a_column_in_great_units_is_still_shrunk(column, n):
    for seed in range(5):
        rng = np.random.default_rng(seed)
        values = {
            "uniform": rng.random(n),
            "skewed": rng.lognormal(size=n),
            "codes": rng.integers(5, size=n),
            "ages": rng.integers(60, size=n) / 500,
            "flag": rng.integers(2, size=n),
            "two modes": rng.normal(size=n) + 10 * rng.integers(2, size=n),
        }
        assert detect(np.c_[rng.normal(size=(n, 4)), 1000 * values[column]], kind="features").standardized


@pytest.mark.parametrize("columns", [5, 10, 30, 100])
@pytest.mark.parametrize(
    "shape", [datasets.make_moons, partial(datasets.make_circles, factor=0.5)], ids=["moons", "circles"]
)
def test_shapes_in_a_plane_among_many_columns(shape, columns):
    for seed in range(2):
        rng, (plane, truth) = np.random.default_rng(seed), shape(1000, noise=0.05, random_state=seed)
        table = (plane - plane.mean(axis=0)) @ np.linalg.qr(rng.normal(size=(columns, 2)))[0].T
        table += rng.normal(size=table.shape) * 0.03 / np.sqrt(columns)
        assert ari(truth, detect(table, kind="features").labels) > 0.98
