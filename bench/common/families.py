"""Families of inputs whose answer anyone can see. Each draws its sizes, dimensions and proportions from a seed.

The tests and `bench.ablation` count the draws that come out right. No single draw is worth a rule.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp
from scipy.spatial.distance import cdist, pdist
from sklearn.datasets import make_circles, make_moons
from sklearn.metrics import adjusted_rand_score

import sparcode_gpu as sg

from . import generators
from .measuring import class_f1

Random = np.random.Generator
FREE = -2  # in a truth: a node that may get any label. Outliers have -1.


class Draw(NamedTuple):
    data: Any
    truth: Any
    kind: str = "features"
    count: int | None = None


FAMILIES: dict[str, Callable[[Random], Draw]] = {}


def _family(function: Callable[[Random], Draw]) -> Callable[[Random], Draw]:
    return FAMILIES.setdefault(function.__name__, function)


def drawn(name: str, seed: int) -> Draw:
    return FAMILIES[name](np.random.default_rng([seed, len(name), sum(name.encode())]))


def is_right(draw: Draw, **options: Any) -> bool:
    """Noise is called noise. Otherwise large and small groups are found, and most outliers are flagged."""
    result = sg.detect(draw.data, kind=draw.kind, n_communities=draw.count, **{"device": "cpu", **options})
    truth, labels = draw.truth[draw.truth >= 0], result.labels[draw.truth >= 0]
    if not truth.any():
        return bool(not result.has_structure and np.mean(labels == 0) > 0.9)
    flagged = result.labels[draw.truth == -1] < 0
    found = adjusted_rand_score(truth, labels) > 0.9 and (len(truth) < 30 or class_f1(truth, labels) > 0.9)
    return bool(result.has_structure and found and 2 * flagged.sum() >= len(flagged))


def _some(random: Random, low: int, high: int, count: Any = None) -> Any:
    """Whole numbers, as likely to be doubled as halved."""
    return np.rint(low * (high / low) ** random.random(count)).astype(int)


def _truth(sizes: Any) -> Any:
    return np.arange(len(sizes)).repeat(sizes)


def blobs(random: Random, sizes: Any, columns: int, spreads: Any = 1.0) -> Draw:
    """Gaussians, no two of which touch."""
    centres = max(random.normal(size=(30, len(sizes), columns)), key=lambda some: pdist(some).min())
    centres *= (10 + columns**0.5) * np.max(spreads) / pdist(centres).min()
    truth = _truth(sizes)
    return Draw(random.normal(centres[truth], (np.ones(len(sizes)) * spreads)[truth, None]), truth)


def texts(random: Random, sizes: Any, noise: float) -> Draw:
    """Like sentence embeddings: a direction for each group, one for all, and `noise` times as much of a row's own."""
    truth, columns = _truth(sizes), int(_some(random, 128, 512))
    rows = random.normal(size=(len(sizes), columns))[truth] + random.normal(size=columns) / 3
    return Draw(rows + noise * random.normal(size=rows.shape), truth)


def series(random: Random, sizes: Any, unrelated: int = 0) -> Draw:
    """The correlations of series that each follow their group's signal, and of some that follow none."""
    truth, length = _truth(sizes), _some(random, 200, 500)
    signals = random.normal(size=(len(sizes), length))[truth] * random.uniform(0.8, 1.8, (len(truth), 1))
    signals = np.pad(signals, ((0, unrelated), (0, 0))) + random.normal(size=(len(truth) + unrelated, length))
    return Draw(np.corrcoef(signals), np.r_[truth, np.full(unrelated, -1)], "affinity")


def network(random: Random, sizes: Any, inner: float, outer: float) -> Draw:
    """A node has about `inner` edges in its group, and `outer` to any other nodes."""
    truth, sizes = _truth(sizes), np.asarray(sizes)
    n, starts = len(truth), sizes.cumsum() - sizes
    near, far = (random.integers(n, size=int(n * degree / 2)) for degree in (inner, outer))
    ends = (
        np.r_[near, far],
        np.r_[starts[truth[near]] + random.integers(sizes[truth[near]]), random.integers(n, size=len(far))],
    )
    edges = sp.csr_array((ends[0] != ends[1], ends), shape=(n, n))
    return Draw((edges + edges.T).astype(float), truth, "adjacency")


def _with_cliques(draw: Draw) -> Draw:
    members = sp.csr_array((np.ones(len(draw.truth)), (np.arange(len(draw.truth)), draw.truth)))
    return draw._replace(data=draw.data.maximum(members @ members.T))


def _with_rows(draw: Draw, rows: Any, truth: Any) -> Draw:
    return draw._replace(data=np.r_[draw.data, rows], truth=np.r_[draw.truth, np.broadcast_to(truth, len(rows))])


def _noise(data: Any, kind: str = "features") -> Draw:
    return Draw(data, np.zeros(data.shape[0], int), kind)


# Tables


@_family
def round_groups(random: Random) -> Draw:
    sizes = _some(random, 30, 300, random.integers(2, 10))
    return blobs(random, sizes, _some(random, 2, 150), random.uniform(1, 2.5, len(sizes)))


@_family
def small_beside_large(random: Random) -> Draw:
    return blobs(
        random, [_some(random, 500, 1500), *_some(random, 10, 60, random.integers(1, 4))], _some(random, 2, 80)
    )


@_family
def columns_in_other_units(random: Random) -> Draw:
    draw = blobs(random, _some(random, 50, 200, 4), _some(random, 5, 25))
    return draw._replace(data=draw.data * 10 ** random.uniform(-3, 3, draw.data.shape[1]))


@_family
def levels_of_one_profile(random: Random) -> Draw:
    truth = _truth(_some(random, 80, 200, random.integers(2, 5)))
    return Draw(random.normal(size=(len(truth), _some(random, 25, 200))) + 5 + 3 * truth[:, None], truth)


@_family
def a_few_texts(random: Random) -> Draw:
    return texts(random, random.integers(3, 7, random.integers(2, 5)), random.uniform(0.5, 0.9))


@_family
def topics_and_their_tail(random: Random) -> Draw:
    return texts(random, [*_some(random, 50, 150, 4), *random.integers(3, 8, _some(random, 30, 150))], 0.6)


@_family
def a_thousand_topics(random: Random) -> Draw:
    return texts(random, random.integers(5, 10, _some(random, 700, 1200)), 0.6)


@_family
def texts_of_no_topic(random: Random) -> Draw:
    sizes = _some(random, 60, 150, random.integers(3, 8))
    draw = texts(random, [*sizes, *[1] * _some(random, 8, 80)], random.uniform(0.7, 1))
    return draw._replace(truth=np.where(draw.truth < len(sizes), draw.truth, -1))


@_family
def scattered_rows(random: Random) -> Draw:
    draw = blobs(random, _some(random, 150, 300, 4), _some(random, 4, 40))
    reach = 2 * np.abs(draw.data - draw.data.mean(axis=0)).max()
    return _with_rows(
        draw, draw.data.mean(axis=0) + random.uniform(-reach, reach, (_some(random, 10, 100), draw.data.shape[1])), -1
    )


@_family
def a_wide_class(random: Random) -> Draw:
    draw = blobs(random, _some(random, 150, 300, 3), _some(random, 10, 20), [1, 1, random.uniform(2, 4)])
    return draw._replace(data=draw.data + 50)


@_family
def copies_of_rows(random: Random) -> Draw:
    draw = texts(random, _some(random, 60, 150, 4), 1.0)
    again = np.flatnonzero(random.random(len(draw.truth)) < random.uniform(0.1, 0.4)).repeat(random.integers(3, 12))
    jitter = random.choice([0, 0.05]) * random.normal(size=draw.data[again].shape)
    return _with_rows(draw, draw.data[again] + jitter, draw.truth[again])


@_family
def yes_or_no(random: Random) -> Draw:
    patterns = max(
        random.random((40, random.integers(3, 6), _some(random, 10, 30))) < 0.5, key=lambda p: pdist(p).min()
    )
    truth = _truth(_some(random, 150, 500, len(patterns)))
    return Draw(1.0 * (patterns[truth] != (random.random(patterns[truth].shape) < 0.04)), truth)


@_family
def a_few_distinct_rows(random: Random) -> Draw:
    truth = _truth(_some(random, 20, 200, random.integers(2, 7)))
    return Draw(random.normal(size=(6, _some(random, 2, 30)))[truth], truth)


@_family
def thin_shapes(random: Random) -> Draw:
    n, seed = int(_some(random, 200, 2000)), random.integers(1000)
    if seed % 2:
        return Draw(*make_moons(n, noise=0.04, random_state=seed))
    return Draw(*make_circles(n, noise=0.03, factor=0.5, random_state=seed))


@_family
def groups_that_touch(random: Random) -> Draw:
    truth, columns = _truth([_some(random, 200, 600)] * 2), random.integers(2, 5)
    return Draw(random.normal(size=(len(truth), columns)) + 5.5 * np.outer(truth, np.eye(columns)[0]), truth)


@_family
def strays_and_a_count(random: Random) -> Draw:
    draw = blobs(random, _some(random, 100, 800, random.integers(2, 5)), _some(random, 2, 20))
    far = draw.data.mean(axis=0) + 5 * np.ptp(draw.data, axis=0) + random.normal(size=(4, draw.data.shape[1]))
    return _with_rows(draw, far, FREE)._replace(count=int(draw.truth.max()) + 1)


@_family
def one_cloud(random: Random) -> Draw:
    columns = _some(random, 2, 60)
    rows = random.normal(size=(_some(random, 150, 2000), columns)) * random.uniform(0.6, 1.4, columns)
    return _noise(np.exp(rows / 2) if random.random() < 0.5 else rows)


@_family
def one_even_shape(random: Random) -> Draw:
    rows = random.uniform(-1, 1, (_some(random, 400, 2000), random.integers(2, 4)))
    return _noise(rows[np.linalg.norm(rows, random.choice([1.5, 2, 9]), axis=1) < 1])


# Matrices


@_family
def modules(random: Random) -> Draw:
    return series(random, _some(random, 8, 300, random.integers(3, 10)))


@_family
def many_modules(random: Random) -> Draw:
    return series(random, random.integers(4, 12, _some(random, 30, 100)))


@_family
def modules_among_noise(random: Random) -> Draw:
    return series(random, _some(random, 30, 120, random.integers(2, 5)), _some(random, 15, 500))


@_family
def distances(random: Random) -> Draw:
    draw = blobs(random, _some(random, 20, 200, random.integers(2, 8)), _some(random, 2, 30))
    return Draw(cdist(draw.data, draw.data), draw.truth, "distance")


@_family
def distances_in_one_cloud(random: Random) -> Draw:
    rows = random.normal(size=(_some(random, 200, 700), random.integers(3, 9)))
    return _noise(cdist(rows, rows), "distance")


@_family
def unrelated_series(random: Random) -> Draw:
    return _noise(np.corrcoef(random.normal(size=(_some(random, 40, 600), _some(random, 60, 400)))), "affinity")


# Networks


@_family
def block_model(random: Random) -> Draw:
    return network(random, _some(random, 50, 300, random.integers(2, 20)), 14, random.uniform(1, 5))


@_family
def one_large_block(random: Random) -> Draw:
    return network(random, [_some(random, 600, 1500), _some(random, 40, 80)], 14, 0.3)


@_family
def a_thousand_cliques(random: Random) -> Draw:
    return _with_cliques(network(random, [random.integers(8, 12)] * _some(random, 1000, 2000), 0, random.uniform(2, 5)))


@_family
def heavy_within(random: Random) -> Draw:
    truth = _truth([_some(random, 60, 120)] * random.integers(3, 7))
    edges = sp.triu(network(random, [len(truth)], 0, 10 * truth.max() + 10).data).tocoo()
    edges.data = random.lognormal(0, 0.3, edges.nnz) * np.where(truth[edges.row] == truth[edges.col], 30, 1)
    return Draw((edges + edges.T).tocsr(), truth, "adjacency")


@_family
def matched_records(random: Random) -> Draw:
    sizes = np.minimum(1 + random.geometric(0.4, _some(random, 100, 400)), 12)
    draw = network(random, sizes, 0, random.uniform(2, 8))
    return _with_cliques(draw._replace(data=draw.data * random.uniform(0.01, 0.05)))


@_family
def cliques_and_a_count(random: Random) -> Draw:
    groups, cliques = random.integers(2, 5), random.integers(4, 20)
    broad, small = (
        network(random, _some(random, 250, 600, groups), 12, 3),
        _with_cliques(network(random, [8] * cliques, 0, 0)),
    )
    ties = sp.csr_array(
        (np.ones(cliques), (random.integers(len(broad.truth), size=cliques), 8 * np.arange(cliques))),
        shape=(len(broad.truth), 8 * cliques),
    )
    whole = sp.block_array([[broad.data, ties], [ties.T, small.data]], format="csr")
    return Draw(whole, np.r_[broad.truth, np.full(8 * cliques, FREE)], "adjacency", int(groups))


@_family
def random_network(random: Random) -> Draw:
    case = generators.power_law(
        int(random.integers(1000)), int(_some(random, 150, 3000)), 1, int(random.integers(8, 25)), 1.0
    )
    return _noise(case.data, "adjacency")
