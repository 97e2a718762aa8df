"""A matrix shows what the table behind it would."""

import numpy as np
import pytest
from helpers import detect
from scipy.spatial.distance import cdist
from sklearn.metrics import adjusted_rand_score as ari

from bench.common import generators

FORMS = pytest.mark.parametrize("form", ["distance", "kernel"])


def labels_as(form, table, **options):
    distances = cdist(table, table)
    if form == "distance":
        return detect(distances, kind="distance", **options).labels
    return detect(np.exp(-(distances**2) / table.var(axis=0).sum()), **options).labels


def cloud(n, spreads, seed):
    return np.random.default_rng(seed).normal(size=(n, len(spreads))) * spreads


@FORMS
@pytest.mark.parametrize(
    ("n", "spreads"), [(24, [1, 1]), (40, [1] * 5), (100, [1, 1]), (500, [5, 1, 1, 1, 1])], ids=str
)
def test_one_cloud_is_seldom_cut(form, n, spreads):
    assert sum(labels_as(form, cloud(n, spreads, seed)).max() == 0 for seed in range(8)) >= 7


def test_a_long_cloud_on_each_device(device):
    assert labels_as("distance", cloud(300, [4, 1, 1, 1, 1], 0), device=device).max() == 0


@FORMS
@pytest.mark.parametrize("n", [30, 400])
def test_groups_that_touch_are_no_cloud(form, n):
    truth = np.arange(n) % 2
    scores = [ari(truth, labels_as(form, cloud(n, [1] * 3, seed) + np.outer(truth, [4, 0, 0]))) for seed in range(4)]
    assert np.mean(scores) > 0.8


@FORMS
@pytest.mark.parametrize("seed", range(2))
def test_classes_along_minor_axes_are_found(form, seed):
    rng, truth = np.random.default_rng(seed), np.arange(600) % 20
    table = 4 * np.eye(20)[truth] + rng.normal(0, 0.5, (600, 20))
    assert ari(truth, labels_as(form, np.c_[table, rng.normal(0, 3, (600, 2))])) > 0.9


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("sizes", [[500, 8, 8, 8, 8], [300, 300, 5], [1000, 10, 10], [500, *[10] * 15]], ids=str)
def test_small_modules_beside_large_ones_stay_apart(sizes, seed):
    rng, truth = np.random.default_rng(seed), np.repeat(np.arange(len(sizes)), sizes)
    series = rng.normal(size=(len(sizes), 300))[truth] + rng.normal(size=(len(truth), 300))
    assert ari(truth, detect(np.corrcoef(series)).labels) == 1


@pytest.mark.parametrize(("n", "gap"), [(120, 0.14), (400, 0.07)])
def test_a_weak_signal_keeps_its_lead_over_the_axes_of_noise(n, gap):
    cases = [generators.blocks(seed, n, 4, gap) for seed in range(6)]
    assert np.mean([ari(case.truth, detect(case.data).labels) for case in cases]) > 0.92


@pytest.mark.parametrize(("n", "groups"), [(40, 2), (60, 4), (300, 2)])
@pytest.mark.parametrize("form", ["covariance", "sixth power", "counts", "narrow kernel"])
def test_members_of_a_small_scale_are_no_outliers(form, n, groups):
    for seed in range(4):
        rng, truth = np.random.default_rng([seed, n]), np.arange(n) % groups
        factors, noise, scales = rng.normal(size=(groups, 300))[truth], rng.normal(size=(n, 300)), rng.lognormal(size=n)
        counts = np.triu(rng.poisson(np.outer(scales, scales) * (3 + 12 * (truth[:, None] == truth))), 1)
        points = noise[:, :10] + 7 * np.eye(10)[truth]
        matrix = {
            "covariance": np.cov((factors + noise) * scales[:, None]),
            "sixth power": np.corrcoef(factors * rng.uniform(0.5, 1.5, (n, 1)) + noise) ** 6,
            "counts": 1.0 * (counts + counts.T),
            "narrow kernel": np.exp(-cdist(points, points, "sqeuclidean")),
        }[form]
        assert ari(truth, detect(matrix, kind="affinity").labels) > 0.85


def test_a_kernel_whose_entries_are_all_subnormal(device):
    truth = np.arange(40) % 2
    matrix = np.maximum(np.eye(40), 1e-312 * (1 + 9 * (truth[:, None] == truth)))
    assert ari(truth, detect(matrix, kind="affinity", device=device).labels) == 1
