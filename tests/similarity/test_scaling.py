"""Whether columns are standardised must not hang on a few cells, or on which rows were taken."""

from functools import partial

import numpy as np
import pytest
from helpers import detect
from sklearn import datasets
from sklearn.decomposition import PCA
from sklearn.metrics import adjusted_rand_score as ari

from sparcode_gpu._similarity.scaling import tamed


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


@pytest.mark.parametrize("wild", [1, 10])
def test_wild_cells_do_not_silence_their_column(wild, device):
    rng, truth = np.random.default_rng(wild), np.repeat([0, 1], 150)
    table = (rng.normal(size=(300, 3)) + truth[:, None] * [12, 0, 0]) * [1, 100, 1]
    table[:wild, 0] = -9999
    truth, labels = truth[wild:], detect(table, kind="features", device=device).labels[wild:]
    assert ari(truth[labels >= 0], labels[labels >= 0]) == 1
    assert (labels < 0).sum() <= 3


@pytest.mark.parametrize("apart", [7, 30])
@pytest.mark.parametrize(("grid", "noise"), [((4,), 10), ((8,), 3), ((2,), 30), ((3, 3), 10), ((2, 2), 100)])
def test_columns_that_are_great_for_their_groups_are_not_shrunk(grid, noise, apart):
    places = np.indices(grid).reshape(len(grid), -1).T
    truth = np.repeat(np.arange(len(places)), 70)
    table = np.c_[np.zeros((len(truth), noise)), apart * places[truth]]
    table += np.random.default_rng(noise).normal(size=table.shape)
    assert ari(truth, detect(table, kind="features").labels) > 0.98


@pytest.mark.parametrize("noise", [4, 15, 60])
@pytest.mark.parametrize(("groups", "size"), [(4, 8), (12, 10), (100, 30)])
def test_small_or_many_groups_along_one_column(groups, size, noise):
    truth = np.repeat(np.arange(groups), size)
    table = np.random.default_rng(noise).normal(size=(len(truth), noise + 1))
    table[:, -1] += 25 * truth
    assert ari(truth, detect(table, kind="features").labels) > 0.98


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


@pytest.mark.parametrize("offset", [0, 100])
@pytest.mark.parametrize(
    ("grid", "columns", "apart"), [((4,), 25, 7), ((8,), 60, 10), ((20,), 300, 30), ((5, 4), 60, 10)]
)
def test_groups_on_a_line_or_a_plane_among_many_columns(grid, columns, apart, offset):
    rng, places = np.random.default_rng(columns), np.indices(grid).reshape(len(grid), -1).T
    truth = np.repeat(np.arange(len(places)), 800 // len(places))
    axes = np.linalg.qr(rng.normal(size=(columns, len(grid))))[0]
    table = (apart * (places - places.mean(axis=0)) + offset)[truth] @ axes.T + rng.normal(size=(len(truth), columns))
    assert ari(truth, detect(table, kind="features").labels) > 0.98


@pytest.mark.parametrize("seed", range(3))
def test_the_shares_of_topics_have_no_wild_cells(seed):
    rng, truth = np.random.default_rng(seed), np.repeat(np.arange(30), 30)
    table = rng.dirichlet(np.ones(30), len(truth)) * np.geomspace(1e-5, 1e-1, 30) + np.eye(30)[truth]
    rows, spread = tamed(table, table.mean(axis=0), table.std(axis=0))
    np.testing.assert_array_equal(rows, table)
    np.testing.assert_array_equal(spread, table.std(axis=0))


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


@pytest.mark.parametrize("rays", [2, 3])
def test_rays_in_a_few_dimensions_are_compared_by_direction(rays):
    for seed in range(3):
        rng, truth = np.random.default_rng(seed), np.arange(600) % rays
        rates = np.exp(rng.normal(size=25) + rng.normal(size=(rays, 25))[truth] / 2) * rng.lognormal(size=(600, 1))
        assert ari(truth, detect(1.0 * rng.poisson(400 * rates), kind="features").labels) == 1


@pytest.mark.parametrize("columns", [10, 20, 40])
@pytest.mark.parametrize("groups", [3, 4])
def test_large_groups_need_no_wide_gaps_along_one_column(groups, columns):
    for seed in range(2):
        rng, truth = np.random.default_rng(seed), np.arange(500) % groups
        table = rng.normal(size=(500, columns))
        table[:, columns // 2] += 4.7 * truth
        assert ari(truth, detect(table, kind="features").labels) > 0.85
