import numpy as np
import pytest

from sparcode_gpu import _backend
from sparcode_gpu._partition.clouds import Clouds, Sample

ROWS = np.random.default_rng(0).normal(size=(1000, 6)) * [5, 3, 1, 1, 1, 1]
HALVES = (ROWS[:, 0] > 0).astype(np.int32)


def clouds(rows, greatest=None):
    every = np.arange(len(rows))
    return Clouds(_backend.host(), Sample(every, rows, greatest), every)


def sliced(rows, parts, greatest=None):
    return clouds(rows, greatest).sliced(parts, np.zeros_like(parts), parts >= 0).all()


@pytest.mark.parametrize("edges", [[0], [-3, 3], [-6, -2, 2, 6]], ids=len)
def test_slices_of_a_gaussian_under_any_linear_map(edges):
    parts = np.digitize(ROWS[:, 0], edges).astype(np.int32)
    assert sliced(ROWS, parts)
    assert sliced(1e6 + 1e3 * ROWS @ np.random.default_rng(1).normal(size=(6, 20)), parts)


def test_a_few_wild_rows_do_not_hide_the_cloud():
    assert sliced(ROWS * np.where(np.arange(1000) < 15, 30, 1)[:, None], HALVES)


def test_what_is_no_slice():
    assert not sliced(ROWS + np.outer(HALVES, [0, 0, 4, 0, 0, 0]), HALVES)  # apart along a minor axis
    assert not sliced(ROWS, (np.abs(ROWS[:, 0]) > 3).astype(np.int32))  # one around the other
    assert not sliced(np.sign(ROWS) * np.abs(ROWS) ** 1.5, HALVES)  # not normal
    assert not sliced(np.ones_like(ROWS), HALVES)


def test_a_matrix_is_sliced_where_its_greatest_entries_ignore_the_cut():
    rng, skewed = np.random.default_rng(0), np.sign(ROWS) * np.abs(ROWS) ** 1.2
    sides = [np.flatnonzero(side == HALVES) for side in range(2)]
    assert sliced(skewed, HALVES, rng.integers(1000, size=(1000, 8)))
    assert sliced(skewed, HALVES, rng.choice(sides[0][:20], (1000, 8)))  # hubs, all on one side
    assert not sliced(skewed, HALVES, np.array([rng.choice(sides[side], 8) for side in HALVES]))
    assert not sliced(ROWS + np.outer(HALVES, [0, 0, 4, 0, 0, 0]), HALVES, rng.integers(1000, size=(1000, 8)))


def test_each_community_is_judged_alone():
    rows = np.r_[ROWS, ROWS + np.outer(HALVES, [20, 0, 0, 0, 0, 0]), ROWS]
    wholes = np.arange(3000, dtype=np.int32) // 1000
    found = clouds(rows).sliced(2 * wholes + np.tile(HALVES, 3), wholes, wholes < 2)
    np.testing.assert_array_equal(found, wholes == 0)
