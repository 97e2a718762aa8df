import numpy as np
import pytest

from sparcode_gpu._partition.clouds import Clouds

ROWS = np.random.default_rng(0).normal(size=(1000, 6)) * [5, 3, 1, 1, 1, 1]
HALVES = (ROWS[:, 0] > 0).astype(np.int32)


def sliced(rows, parts):
    every = np.arange(len(rows))
    return Clouds(rows, every, len(rows)).sliced(parts, np.zeros_like(parts), every >= 0).all()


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


def test_each_community_is_judged_alone():
    rows = np.r_[ROWS, ROWS + np.outer(HALVES, [20, 0, 0, 0, 0, 0]), ROWS]
    wholes = np.arange(3000, dtype=np.int32) // 1000
    found = Clouds(rows, np.arange(3000), 3000).sliced(2 * wholes + np.tile(HALVES, 3), wholes, wholes < 2)
    np.testing.assert_array_equal(found, wholes == 0)
