"""Inputs with groups within groups, whose floors anyone can see."""

import numpy as np
import pytest
from helpers import assert_well_formed, detect
from scipy.cluster.hierarchy import cut_tree, linkage
from scipy.spatial.distance import cdist
from sklearn.metrics import adjusted_rand_score as ari

from sparcode_gpu._partition.linkage import above


def trios(columns, size, strays=0, seed=0):
    """Nine round groups, in three far trios, and then rows that are scattered around them."""
    rng, truth = np.random.default_rng([seed, columns, size]), np.repeat(np.arange(9), size)

    def triangle():
        corners = np.exp(2j * np.pi * np.arange(3) / 3)[:, None].view(float)
        return corners @ np.linalg.qr(rng.normal(size=(columns, 2)))[0].T

    centres = np.concatenate([centre + 10 * triangle() for centre in 60 * triangle()])
    table = centres[truth] + rng.normal(size=(len(truth), columns))
    return np.r_[table, rng.uniform(table.min(axis=0) - 20, table.max(axis=0) + 20, (strays, columns))], truth


def best(result, truth):
    return max(ari(truth, level.labels[: len(truth)]) for level in result.levels)


@pytest.mark.parametrize(
    ("columns", "size", "strays", "kind"),
    [(2, 50, 0, "features"), (10, 200, 40, "features"), (50, 60, 20, "features"), (10, 60, 0, "distance")],
)
def test_far_groups_join_their_nearest(columns, size, strays, kind):
    table, truth = trios(columns, size, strays)
    data = cdist(table, table) if kind == "distance" else table
    result, asked = detect(data, kind=kind), detect(data, kind=kind, n_communities=3)
    assert_well_formed(result, len(table))
    assert min(best(result, truth), best(result, truth // 3)) > 0.99
    assert result.levels[0].n_communities == 3
    assert result.levels[0].stability > 0.9
    for labels in (asked.labels, result.labels_for(3)):
        assert ari(truth // 3, labels[: len(truth)]) > 0.99


@pytest.mark.parametrize("wanted", [2, 3, 4])
def test_a_given_count_joins_the_nearest_groups_on_a_line(wanted):
    places = np.array([0, 12, 28, 60, 130])
    truth = np.repeat(np.arange(5), [200, 200, 100, 50, 50])
    table = np.random.default_rng(0).normal(size=(len(truth), 3)) + places[truth, None] * [1, 0, 0]
    labels = detect(table, kind="features", n_communities=wanted).labels
    assert ari(np.maximum(truth, 5 - wanted), labels) > 0.99


@pytest.mark.parametrize("seed", range(4))
def test_the_cuts_are_those_of_average_linkage(seed):
    centres = np.random.default_rng(seed).normal(size=(30, 3))
    upper, tree = above(np.r_[np.arange(30), -1], centres, [20]), linkage(centres, "average")
    assert {*range(2, 9), 20} <= {level.names.max() + 1 for level in upper.cuts}
    for level in upper.cuts:
        assert level.names[-1] == -1
        assert ari(level.names[:-1], cut_tree(tree, level.names.max() + 1)[:, 0]) == 1


@pytest.mark.parametrize(("domains", "facets", "items"), [(5, 6, 5), (3, 4, 5), (10, 2, 6), (1, 30, 3)])
def test_small_groups_in_a_matrix_have_a_level(domains, facets, items):
    rng, truth = np.random.default_rng(0), np.repeat(np.arange(domains * facets), items)
    broad, narrow = rng.normal(size=(domains, 1000))[truth // facets], rng.normal(size=(truth.max() + 1, 1000))[truth]
    result = detect(np.corrcoef(0.7 * (broad + narrow) + rng.normal(size=narrow.shape)))
    assert best(result, truth) > 0.95
    assert domains == 1 or best(result, truth // facets) > 0.95
