"""Each hot loop on each backend, against plain array code. Sizes are no multiples of a warp."""

from itertools import pairwise

import numpy as np
import pytest
import scipy.sparse as sp
from helpers import correlation, mirrored, on
from scipy.optimize import nnls
from scipy.sparse.csgraph import connected_components
from scipy.spatial.distance import cdist
from sklearn.preprocessing import normalize

from sparcode_gpu import _backend
from sparcode_gpu._arrays import graphs
from sparcode_gpu._arrays.base import BATCH, UNITS, Backend, Clipping, Graph, Lasso, Moves, Regression, Sweep
from sparcode_gpu._arrays.labels import compact
from sparcode_gpu._arrays.randomness import scramble
from sparcode_gpu._backend.cpu import threads
from sparcode_gpu._backend.cuda import settings as tuned
from sparcode_gpu._partition.modularity import numbered, weighted

both_precisions = pytest.mark.parametrize(("dtype", "close"), [(np.float32, 2e-4), (np.float64, 1e-9)])


def hub_graph(n, seed=0):
    """Rows for a thread and for a warp, an empty one, and from 1,026 nodes on one for a block."""
    rng = np.random.default_rng(seed)
    A = np.triu(rng.integers(1, 100, (n, n)) * (rng.random((n, n)) < 5 / n), 1)
    A[0, 1:] = 7
    A[1, 2:40] = 3
    A[:, -1] = 0
    return A + A.T


@both_precisions
@pytest.mark.parametrize("signed", [False, True])
@pytest.mark.parametrize(("n", "chunks"), [(45, 1), (70, 3), (203, 1)])
def test_a_sweep_agrees_with_the_cpu(cuda, n, chunks, signed, dtype, close):
    # The largest has every coefficient active, so its working sets outgrow shared memory.
    S = (correlation(0, n, 90) if n < 200 else 0.9 + 0.1 * np.eye(n)).astype(dtype)
    rhos, results = [0.3, 0.5][: 1 + (n < 200)], []
    weights = (1 + mirrored(np.random.default_rng(0).random((n, n))) if n == 70 else np.ones((1, n))).astype(dtype)
    for backend in map(_backend.select, ("cpu", cuda)):
        W = np.stack([S + rho * np.eye(n, dtype=dtype) for rho in rhos])
        start = S, W, np.zeros_like(W), np.zeros_like(W), np.zeros((len(rhos), 2, n), dtype), weights
        with backend.active():
            state = Lasso(*map(backend.upload, start), signed)
            tolerances = np.full(len(rhos), (close / 30) ** 2 if n < 200 else 1e-6)
            backend.sweep(state, Sweep(rhos, tolerances, [1, 1.3][: len(rhos)], chunks, key=5))
            pair, linear = backend.precision(state.S, state.weights, state, 0, rhos[0])
            results.append([backend.download(part) for part in (state.W, state.B, state.report, pair[0], linear)])
    for expected, found in zip(*results, strict=True):
        np.testing.assert_allclose(found, expected, atol=close if n < 200 else 2e-2)


@pytest.mark.parametrize("width", [1, 5, 70])
def test_spmm(backend, width):
    A = hub_graph(1101) / 100
    X, Y = np.random.default_rng(0).normal(size=(2, 1101, width)).astype(np.float32)
    found = backend.spmm(on(backend, A), backend.upload(X), backend.upload(Y), 0.5, -2.0, 3.0)
    np.testing.assert_allclose(backend.download(found), 0.5 * A @ X - 2 * X + 3 * Y, atol=2e-4)


@pytest.mark.parametrize(("low", "high"), [(0, 9), (-1, 9), (0, 70_000)])
def test_rows_are_taken_and_labels_sorted_as_numpy_does(backend, low, high):
    rng = np.random.default_rng(0)
    keys, X = rng.integers(low, high, 100_000, np.int32), rng.random((100_000, 8), np.float32)
    with backend.active():
        found = backend.taken(backend.upload(X), backend.argsort(backend.upload(keys)))
    np.testing.assert_array_equal(backend.download(found), X[np.argsort(keys, kind="stable")])


@pytest.mark.parametrize("spread", [1, 50, 2**31])
def test_hashes_that_share_their_high_bits_are_sorted_stably(backend, spread):
    high, low = np.random.default_rng(0).integers([[spread], [3000]], size=(2, 5000)).astype(np.uint64)
    keys = high << np.uint64(33) | low
    np.testing.assert_array_equal(backend.download(backend.argsort(backend.upload(keys))), keys.argsort(kind="stable"))


@pytest.mark.parametrize("dtype", [np.int32, np.int64])
@pytest.mark.parametrize("labels", [[], [-1, -1], [7], [900, -1, 3, 3, 0, 41, 900]])
def test_gaps_among_labels_are_closed(backend, labels, dtype):
    expected = [sorted({-1, *labels}).index(label) - 1 for label in labels]
    assert backend.download(compact(backend.upload(np.array(labels, dtype)), backend.xp)).tolist() == expected


@pytest.mark.parametrize("size", [0, 1, 5000])
def test_long_keys_that_tie_stay_in_their_order(size):
    keys = np.random.default_rng(0).integers(size // 2 + 1, size=size).astype(float)
    keys[5::50], keys[7::50] = np.inf, np.nan
    np.testing.assert_array_equal(_backend.host().argsort(keys), np.argsort(keys, kind="stable"))


@pytest.mark.parametrize("width", [16, 32])
def test_turned_rows_are_within_the_rounding_of_bytes(backend, width):
    A, rng = normalize(hub_graph(1101)), np.random.default_rng(0)
    X, (totals, weights) = (
        rng.uniform(-1, 1, (1101, width)),
        rng.random((2, 1101), np.float32) * np.float32([[1], [0.01]]),
    )
    X[0] = np.eye(width)[0] * -1  # the end of a byte's range
    found = backend.turned(on(backend, A), backend.upload(X, np.float32), *map(backend.upload, (totals, weights)), 2)
    X, before = normalize(X), 0
    for _ in range(2):
        X, before = normalize(A @ X - np.outer(totals, weights @ X) + X - before), X
    error = np.abs(backend.download(found) - X)
    assert error.mean() < 0.005
    assert error.max() < 0.04


@pytest.mark.parametrize("pieces", [1, 3, 40])
def test_a_stored_pattern_plus_its_mirror_image(backend, pieces, monkeypatch):
    def in_pieces(loop, start, stop, work, *arguments):
        for first, last in pairwise(np.linspace(start, stop, pieces + 1).astype(int).tolist()):
            loop(first, last, *arguments)

    monkeypatch.setattr(threads, "spread", in_pieces)
    pattern, rng = hub_graph(131) > 0, np.random.default_rng(0)
    A = pattern * rng.integers(3, size=pattern.shape)
    bits = (A > 0) * rng.integers(1, 16, A.shape).astype(np.uint8)
    given = on(backend, pattern)._replace(data=backend.upload(A[pattern], np.float32))
    graph, masks = backend.mirrored(given, backend.upload(bits[pattern]))
    assert len(masks) == np.count_nonzero(A + A.T)
    np.testing.assert_array_equal(graphs.to_scipy(backend, graph).toarray(), A + A.T)
    np.testing.assert_array_equal(graphs.to_scipy(backend, graph._replace(data=masks)).toarray(), bits | bits.T)


@pytest.mark.parametrize("step", [1, 3])
def test_the_graph_among_some_nodes(backend, step):
    A, nodes = hub_graph(131), np.arange(0, 131, step)
    bits = (np.add.outer(*[np.arange(131)] * 2) % 5 * (np.arange(131) % step == 0)).astype(np.uint8)
    graph, masks = backend.among(on(backend, A), backend.upload(nodes), backend.upload(bits[A > 0]))
    found = graphs.to_scipy(backend, graph._replace(data=graph.data * masks)).toarray()
    np.testing.assert_array_equal(found, (A * bits)[nodes][:, nodes])


@pytest.mark.parametrize("groups", [2, 60])
def test_a_quotient_of_many_entries_by_a_few_groups(groups):
    rng, host = np.random.default_rng(0), _backend.host()
    A, labels = (
        sp.csr_array(mirrored(rng.random((700, 700))) / 700**2),
        rng.integers(1, groups, size=700, dtype=np.int32),
    )
    with host.active():
        found = graphs.to_dense(host, host.quotient(graphs.from_scipy(A), labels, groups))
    members = np.eye(groups)[labels]
    np.testing.assert_allclose(found, members.T @ A @ members, rtol=1e-3)


@pytest.mark.parametrize("shape", [(9000, 32), (70, 5)])
def test_rows_become_directions(backend, shape):
    rng = np.random.default_rng(0)
    X, centre = rng.standard_normal(shape, np.float32), rng.random(shape[1], np.float32)
    factors, weights = rng.random((2, len(X)), np.float32)
    X[3] = factors[3] = 0
    expected, rows = normalize(X - np.outer(factors, centre)), backend.upload(X.copy())
    total = backend.to_directions(rows, *map(backend.upload, (factors, centre, weights)))
    np.testing.assert_allclose(backend.download(rows), expected, atol=1e-6)
    np.testing.assert_allclose(backend.download(total), weights @ expected, rtol=1e-3)


@pytest.mark.parametrize("groups", [3, 150])
def test_playing_alone_is_playing_turn_by_turn(groups):
    rng = np.random.default_rng(groups)
    labels = rng.integers(groups, size=(2, 211), dtype=np.int32)
    with (host := _backend.host()).active():
        graph, mass = weighted(host, on(host, mirrored(hub_graph(211) * rng.random((211, 211)))))
        start = (
            labels,
            labels,
            np.full(labels.shape, -1),
            host.group_sums(labels, mass, groups),
            mass,
            np.float32([1, 4]),
        )
        alone, in_turns = (Moves(*map(np.copy, start)) for _ in range(2))
        host.play(graph, alone, 3)
        Backend.play(host, graph, in_turns, 3)
    assert (alone.labels != labels).mean() > 0.3
    for found, expected in zip(alone, in_turns, strict=True):
        np.testing.assert_array_equal(found, expected)


def test_turns_can_start_in_a_later_round():
    """A cluster's worker takes each turn afresh."""
    with (host := _backend.host()).active():
        graph, mass = weighted(host, on(host, 1 - np.eye(12)))
        labels = np.arange(12, dtype=np.int32)[None]
        state = Moves(labels.copy(), labels.copy(), np.full((1, 12), -1), mass[None].copy(), mass, np.float32([0.5]))
        host.turns(graph, state, 9)()
    assert (state.labels != labels).sum() == 3  # one of each four


@pytest.mark.parametrize("count", [0, 1, 500])
def test_assemble_sums_repeats(backend, count):
    rng = np.random.default_rng(count)
    rows, columns = rng.integers(17, size=(2, count), dtype=np.int32)
    weights = rng.random(count, np.float32)
    graph = backend.assemble(*map(backend.upload, (rows, columns, weights)), 19)
    expected = np.zeros((19, 19))
    np.add.at(expected, (rows, columns), weights)
    np.testing.assert_allclose(graphs.to_scipy(backend, graph).toarray(), expected, rtol=1e-6)
    np.testing.assert_array_equal(backend.download(backend.rows(graph)), np.nonzero(expected)[0])


def least_nodes(A):
    component = connected_components(A, directed=False)[1]
    return np.unique(component, return_index=True)[1][component]


@pytest.mark.parametrize("seed", range(4))
def test_components(backend, seed):
    rng = np.random.default_rng(seed)
    path = rng.permutation(301)
    kept = rng.random(300) > seed / 50
    labels = rng.integers(2, size=(3, 301), dtype=np.int32)
    A = sp.coo_array((np.ones(kept.sum()), (path[1:][kept], path[:-1][kept])), shape=(301, 301)).toarray()
    graph = on(backend, A + A.T)
    np.testing.assert_array_equal(backend.download(backend.components(graph)), least_nodes(A))
    expected = [least_nodes(A * (row[:, None] == row)) for row in labels]
    np.testing.assert_array_equal(backend.download(backend.components(graph, backend.upload(labels))), expected)


@pytest.mark.parametrize("n", [83, 1101])
def test_graph_transformations(backend, n):
    rng, A = np.random.default_rng(0), hub_graph(n)
    graph, (rows, columns) = on(backend, A), np.nonzero(A)
    order = rng.permutation(n).astype(np.int32)
    renumbered = graphs.to_scipy(
        backend, backend.renumbered(graph, *map(backend.upload, (order, np.argsort(order).astype(np.int32))))
    )
    assert renumbered.has_sorted_indices
    np.testing.assert_array_equal(renumbered.toarray(), A[order][:, order])
    np.testing.assert_array_equal(backend.download(backend.degrees(graph)), A.sum(axis=1))
    values = rng.integers(2**64, size=n, dtype=np.uint64)
    for by_weight, entries in ((False, A > 0), (True, A.astype(np.float32).view(np.uint32))):
        found = backend.checksums(graph, backend.upload(values), by_weight)
        np.testing.assert_array_equal(backend.download(found), entries.astype(np.uint64) @ values)
    labels = rng.integers(9, size=n, dtype=np.int32)
    same = backend.same(graph, backend.upload(labels))
    np.testing.assert_array_equal(backend.download(same), labels[rows] == labels[columns])
    scaled = backend.scaled_rows(graph, backend.upload(labels, np.float32))
    np.testing.assert_array_equal(backend.download(scaled.data), A[rows, columns] * labels[rows])


@pytest.mark.parametrize("groups", [1, 10, 700, 1050])
def test_quotient(backend, groups):
    A = hub_graph(1101) / 2**19
    labels = np.random.default_rng(0).integers(max(groups - 1, 1), size=1101, dtype=np.int32)
    member = 1.0 * (labels[:, None] == np.arange(groups))
    found = graphs.to_scipy(backend, backend.quotient(on(backend, A), backend.upload(labels), groups))
    np.testing.assert_array_equal(found.toarray(), member.T @ A @ member)
    assert found.nnz == np.count_nonzero(member.T @ A @ member)


@pytest.mark.parametrize("n", [5, 400])
def test_symmetrised_lists_with_repeats_and_zeros(backend, n):
    rng = np.random.default_rng(n)
    lists = rng.integers(n, size=(n, 9), dtype=np.int32)
    lists[:, 0] = 0
    weights = (rng.integers(3, size=(n, 9)) * rng.random((n, 9))).astype(np.float32)
    masks = rng.integers(16, size=9 * n, dtype=np.uint8) * (weights.ravel() > 0)
    ends = np.arange(n).repeat(9), lists.ravel()
    directed, unions = np.zeros((n, n)), np.zeros((n, n), np.uint8)
    np.add.at(directed, ends, weights.ravel())
    np.bitwise_or.at(unions, ends, masks)
    given = graphs.from_lists(backend, *map(backend.upload, (lists, weights)))
    graph, masks = backend.symmetrised_with_masks(given, backend.upload(masks))
    found = graphs.to_scipy(backend, graph)
    assert found.nnz == np.count_nonzero(directed + directed.T)
    assert (found != found.T).nnz == 0
    np.testing.assert_allclose(found.toarray(), directed + directed.T, rtol=1e-6)
    np.testing.assert_array_equal(graphs.to_scipy(backend, graph._replace(data=masks)).toarray(), unions | unions.T)


def test_perturbed_copies_are_symmetric_and_independent(backend):
    A, factors = hub_graph(211), np.arange(1, 257, dtype=np.float32)
    graph = on(backend, A)
    copies = [backend.perturbed(graph, backend.upload(factors), key) for key in (77, 77 + (1 << 24))]
    dense = np.array([graphs.to_scipy(backend, graph._replace(data=data)).toarray() for data in copies])
    np.testing.assert_array_equal(dense, dense.transpose(0, 2, 1))
    draws = dense[:, np.triu(A) > 0] / A[np.triu(A) > 0]
    assert np.isin(draws, factors).all()
    assert abs(draws.mean() - 128.5) < 8
    assert abs(np.corrcoef(draws)[0, 1]) < 0.12


def test_a_step_and_the_moments_of_a_batch(backend):
    rng, A = np.random.default_rng(0), hub_graph(1101) / 100
    X, Y, scale, shift = vectors = rng.normal(size=(4, 1101, BATCH)).astype(np.float32)
    masks = rng.integers(1 << BATCH, size=A.shape, dtype=np.uint8)
    found = backend.walk(on(backend, A), backend.upload(masks[A > 0]), *map(backend.upload, vectors))
    products = np.stack([(A * (masks >> k & 1)) @ X[:, k] for k in range(BATCH)], axis=1)
    np.testing.assert_allclose(backend.download(found), scale * products + shift * X - Y, atol=1e-4)
    labels = rng.integers(600, size=1101, dtype=np.int32)
    found = backend.moments(backend.upload(labels), 600, *map(backend.upload, (scale, X, Y)))
    expected = [(np.arange(600)[:, None] == labels) @ (scale * term) for term in (1, X, X * X, X * Y)]
    np.testing.assert_allclose(backend.download(found), np.stack(expected, axis=1), atol=1e-5)


def test_the_first_step_is_chebyshevs_on_the_centred_vector(backend):
    rng, labels, margin = np.random.default_rng(0), np.arange(301, dtype=np.int32) % 3, 0.1
    degree, X = rng.uniform(1, 2, (301, BATCH)), rng.normal(3, 1, (301, BATCH))
    walked, expected, moments = np.empty_like(X), np.empty((4, *X.shape)), np.empty((3, 4, BATCH))
    for group, (quotient, own) in enumerate(zip([-0.5, 0.6, 0.9], labels == np.arange(3)[:, None], strict=True)):
        d, x = degree[own], X[own]
        centred = x - np.average(x, 0, d)
        walked[own] = x - (1 - quotient) * centred  # as for an eigenvector
        moments[group] = [(d * term).sum(axis=0) for term in (1, x, x * x, x * walked[own])]
        unit, half = centred / np.sqrt((d * centred**2).sum(axis=0)), (1 + max(quotient - margin, 0)) / 2
        expected[:, own] = unit, ((quotient + 1) / half - 1) * unit, 2 / half / d, 0 * d + 2 / half - 2
    vectors = (backend.upload(part, np.float32) for part in (1 / degree, X, walked))
    found = backend.first_step(backend.upload(labels), backend.upload(moments), *vectors, margin)
    np.testing.assert_allclose(backend.download(found), expected, atol=1e-5)


def test_random_bits_are_the_same_on_each_device(backend):
    values = np.random.default_rng(0).integers(2**32, size=1101, dtype=np.uint32)
    np.testing.assert_array_equal(backend.download(backend.scrambled(backend.upload(values))), scramble(values))


@pytest.mark.parametrize(("rows", "sizes"), [(70, [70, 33, 2]), (300, [257])])
def test_points_at_given_ranks(backend, rows, sizes):
    points = np.random.default_rng(rows).integers(30, size=(len(sizes), rows, 3)).astype(np.float32)  # exact, with ties
    ranks = np.array([[1, size // 2, size - 1] for size in sizes])
    found = backend.download(backend.ranked(backend.upload(points), np.array(sizes), ranks))
    for own, size, wanted, others in zip(points, sizes, ranks, found, strict=True):
        order = np.argsort(cdist(own[:size], own[:size], "sqeuclidean"), kind="stable")
        np.testing.assert_array_equal(others[:size], order[:, wanted])


@pytest.mark.parametrize("width", [2, 32])
def test_nearest_within_the_probed_cells(backend, width):
    Z = np.random.default_rng(0).normal(size=(150, width)).astype(np.float32)
    bounds, probes = np.array([0, 40, 43, 120, 150]), np.array([[1, 3, -1], [2, 0, 1]], np.int32)
    found = backend.download(backend.nearest(backend.upload(Z), bounds, backend.upload(probes), 1, 9))
    cell = np.repeat(np.arange(4), np.diff(bounds))
    distances = ((Z[:, None] - Z) ** 2).sum(axis=2) + np.diag(np.full(150, np.inf))
    expected = [
        np.argsort(np.where(np.isin(cell, probes[cell[i] - 1]), distances[i], np.inf))[:9] for i in range(40, 120)
    ]
    np.testing.assert_array_equal(found, expected)


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
@pytest.mark.parametrize(("width", "count"), [(20, 32), (101, 32), (1500, 32), (1500, 8)])
def test_dense_rows(backend, width, count, dtype):
    rng, first = np.random.default_rng(width), 11
    block = rng.normal(size=(7, width)).astype(dtype)
    probe = rng.normal(size=width).astype(np.float32).astype(float)
    block[0, :5], block[1, 3], block[2, first + 2] = 0, np.nan, np.inf
    own = np.arange(width) == first + np.arange(7)[:, None]
    there = backend.upload(block)
    known = np.where(own | np.isnan(block), 0, block).astype(float)
    expected = np.c_[known.sum(axis=1), known @ probe, (known != 0).sum(axis=1), np.arange(7) == 1]
    sums, columns, values, least = map(backend.download, backend.scan(there, first, backend.upload(probe), count, 5))
    np.testing.assert_allclose(sums, expected, atol=1e-9)
    for sign, found in (-1, least), (1, values):
        signed = np.pad(
            np.where(own | np.isnan(block), -np.inf, sign * block), ((0, 0), (0, count)), constant_values=-np.inf
        )
        np.testing.assert_array_equal(found, -np.sort(-signed, axis=1)[:, : count if sign > 0 else 5])
    np.testing.assert_array_equal(np.take_along_axis(signed, columns, 1), values)
    assert all(len(set(row) - {-1}) == (row >= 0).sum() for row in columns)


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
@pytest.mark.parametrize(("n", "first", "rows", "columns"), [(20, 11, 7, 64), (1101, 505, 13, 64), (700, 694, 6, 19)])
def test_clipped_rows(backend, n, first, rows, columns, dtype):
    rng = np.random.default_rng(n)
    block, own = rng.normal(size=(rows, n)).astype(dtype), np.arange(n) == first + np.arange(rows)[:, None]
    block[own] = [np.inf, np.nan, *range(rows - 2)]
    limits = np.c_[-rng.random(n), rng.random(n), rng.random(n)]
    low, high, diagonal = limits[first : first + rows].T[:, :, None]
    clipped = (np.where(own, diagonal, np.clip(block, low, high)) - 0.1) / 2
    given = backend.upload(block), first, Clipping(backend.upload(limits), 0.1, 2.0)

    basis = rng.normal(size=(n, columns)).astype(np.float32)
    product = backend.clipped_product(*given, backend.upload(basis))
    np.testing.assert_allclose(backend.download(product), clipped @ basis, atol=1e-3)


@pytest.mark.parametrize("values", [1, 3, 50])
@pytest.mark.parametrize("width", [40, 3001])
def test_the_greatest_entries_among_ties(backend, width, values):
    block = np.random.default_rng(width).integers(values, size=(5, width)).astype(np.float32)
    columns, found = map(backend.download, backend.largest(backend.upload(block), 0, 32))
    np.fill_diagonal(block, -np.inf)
    np.testing.assert_array_equal(found, -np.sort(-block)[:, :32])
    np.testing.assert_array_equal(np.take_along_axis(block, columns, 1), found)
    assert (np.diff(np.sort(columns)) > 0).all()


@pytest.mark.parametrize(("width", "least_bandwidth", "fading"), [(3, 0, 0), (32, 0, 0), (45, 1, 0), (32, 2, 1)])
def test_local_lasso_against_nnls(backend, width, least_bandwidth, fading):
    rng = np.random.default_rng(0)
    sizes = [32, 11, 0, 1, 45]
    rhos = [0.05, 0.3]
    Z = rng.normal(size=(50, width)) + 1.5 * rng.normal(size=(3, width))[np.arange(50) % 3]
    Z = (Z / np.linalg.norm(Z, axis=1, keepdims=True)).astype(np.float32)
    others = np.concatenate([rng.permutation(np.delete(np.arange(50), 40 + i))[:size] for i, size in enumerate(sizes)])
    lists = Graph(np.cumsum([0, *sizes]), others.astype(np.int32), rng.uniform(0.5, 2, len(others)).astype(np.float32))
    found = backend.local_lasso(
        backend.upload(Z), 40, graphs.on_device(backend, lists), rhos, Regression(0.7, least_bandwidth, fading, 1e-13)
    )
    weights, masks = map(backend.download, found)
    for row, size in enumerate(sizes):
        for start in range(lists.indptr[row], lists.indptr[row] + size, 32):
            span = slice(start, min(start + 32, lists.indptr[row + 1]))
            points = np.r_[Z[None, 40 + row], Z[others[span]]].astype(float)
            squares = ((points[:, None] - points) ** 2).sum(axis=2)
            bandwidth = max(squares[0, 1:].mean(), least_bandwidth) if least_bandwidth else squares[0].max()
            kernel = (1 - squares / bandwidth / 64) ** 64
            factor = np.linalg.cholesky(kernel[1:, 1:] + 0.7 * np.eye(len(kernel) - 1))
            low, high = (nnls(factor.T, np.linalg.solve(factor, kernel[0, 1:] - rho))[0] for rho in rhos)
            expected = low * lists.data[span]
            expected *= lists.data[span].sum() / (expected.sum() or 1)
            if least_bandwidth:
                expected = (low > 0) * lists.data[span] * kernel[0, 1:] ** (4 * fading)
            np.testing.assert_allclose(weights[span], expected, atol=3e-3)
            np.testing.assert_array_equal(masks[span], (low > 0) * (1 + 2 * (high > 0)))


@pytest.mark.parametrize("settings", [Regression(1, 0, 0, 1e-4), Regression(1, 2, 1, 1e-2)])
def test_a_local_lasso_does_not_depend_on_the_other_rows(backend, settings):
    rng = np.random.default_rng(0)
    Z = rng.normal(size=(100, 13))
    Z = backend.upload(Z / np.linalg.norm(Z, axis=1, keepdims=True), np.float32)
    indptr = np.cumsum([0, *rng.integers(0, 40, 21)])
    lists = Graph(indptr, rng.integers(21, 100, indptr[-1], np.int32), np.ones(indptr[-1], np.float32))

    def solved(first, last):
        rows = graphs.on_device(backend, graphs.rows_between(lists, first, last, indptr[first], indptr[last]))
        return np.stack([*map(backend.download, backend.local_lasso(Z, first, rows, [0.02, 0.1, 0.2], settings))])

    np.testing.assert_array_equal(solved(0, 21), np.hstack([solved(row, row + 1) for row in range(21)]))


@pytest.mark.parametrize("count", [1, 3, 37])
def test_sums_by_community(backend, count):
    A = hub_graph(211)
    labels = np.random.default_rng(0).integers(-1, 5, (count, 211), dtype=np.int32)
    member, degree = labels[:, :, None] == np.arange(5), A.sum(axis=1)
    np.testing.assert_array_equal(
        backend.download(backend.group_sums(*map(backend.upload, (labels, degree)), 5)), degree @ member
    )
    inside = backend.inside(on(backend, A), backend.upload(labels[0]))
    np.testing.assert_array_equal(backend.download(inside), ((A @ member[0]) * member[0]).sum(axis=1))

    member = labels[:, :, None] == np.arange(-1, 5)
    partitions = numbered(backend.upload(labels + 1), [6] * count)
    found = backend.download(backend.community_weights(on(backend, A / 2**17), backend.upload(degree), partitions))
    np.testing.assert_array_equal(found[0] / UNITS * 2**17, ((A @ member) * member).sum(axis=1).ravel())
    np.testing.assert_array_equal(found[1], (degree @ member).ravel())


def test_crosstab(backend):
    rng, counts = np.random.default_rng(0), [1, 4, 900, 700]
    labels = np.array([rng.integers(count, size=1500, dtype=np.int32) for count in counts])
    partitions, pairs = numbered(backend.upload(labels), counts), np.array([[0, 1], [1, 2], [2, 3], [3, 1]])
    found = backend.download(backend.crosstab(partitions, partitions, pairs))
    named = labels + partitions.offsets[:-1, None]
    cells, shared = np.unique(np.concatenate([named[pair] for pair in pairs], axis=1), axis=1, return_counts=True)
    np.testing.assert_array_equal(found[:, np.lexsort(found[1::-1])], np.r_[cells, [shared]])


def test_poll(backend):
    rng, counts = np.random.default_rng(0), [3, 20, 7]
    voters = np.array([rng.integers(count, size=211, dtype=np.int32) for count in counts])
    table = rng.random((30, 9)) * (rng.random((30, 9)) < 0.4)
    favourites, labels = rng.integers(9, size=30, dtype=np.int32), rng.integers(9, size=211, dtype=np.int32)
    claims = np.float32(rng.random(30) * (rng.random(30) < 0.7))
    rows, nodes = (voters + np.array([0, 3, 23])[:, None]).T, np.arange(211)
    support = table[rows].sum(axis=1)
    claimed = (claims[:, None] * (favourites[:, None] == np.arange(9)))[rows].sum(axis=1)
    claimed[nodes, labels] = 0
    challengers = claimed.argmax(axis=1)
    wins = claimed.any(axis=1) & (support[nodes, challengers] > support[nodes, labels])
    arguments = on(backend, table), *map(backend.upload, (favourites, claims, labels))
    choices, own = map(backend.download, backend.poll(numbered(backend.upload(voters), counts), *arguments))
    np.testing.assert_allclose(own, support[nodes, labels], atol=1e-6)
    np.testing.assert_array_equal(choices, np.where(wins, challengers, labels))


def moves_in_turns(A, labels, groups, resolution, steps):
    """What `Backend.turns` describes, in plain array code. All nodes choose in the first round."""

    def mix(key):
        for shift, factor in ((15, 0x2C1B3C6D), (13, 0x297A2D39)):
            key = (key ^ key >> shift) * factor & 0x7FFFFFFF
        return key ^ key >> 16

    nodes, degree, labels = np.arange(len(A)), A.sum(axis=1), labels.copy()
    for step in range(steps):
        member = labels[:, None] == np.arange(groups)
        weight = A @ member
        gain = weight - resolution * degree[:, None] * (degree @ member - degree[:, None] * member)
        best = np.where((weight > 0) | member, gain, -np.inf).argmax(axis=1)
        labels = np.where(nodes % 4 == (step + mix(nodes // 4 + mix(step // 4))) % 4, best, labels)
    return labels


@pytest.mark.parametrize(("n", "groups"), [(211, 5), (211, 211), (211, 150), (1101, 5)])  # the last 3: a hub's block
def test_moves_against_plain_array_code(backend, n, groups):
    rng = np.random.default_rng(groups)
    A = mirrored(hub_graph(n) * rng.random((n, n)))
    labels, resolutions = rng.integers(groups, size=(2, n), dtype=np.int32), np.array([1.0, 4.0])
    level = weighted(backend, on(backend, A))
    A /= A.sum()

    def moved(rounds):
        return backend.download(backend.move(*level, backend.upload(labels), groups, resolutions, rounds))

    def gainers(labels):
        return [
            (moves_in_turns(A, row, groups, own, 4) != row).mean() for row, own in zip(labels, resolutions, strict=True)
        ]

    expected = [moves_in_turns(A, row, groups, own, 4) for row, own in zip(labels, resolutions, strict=True)]
    np.testing.assert_array_equal(moved(1), expected)
    assert min(gainers(labels)) > 0.6
    assert max(gainers(moved(8))) < 0.15


def test_places_beyond_32_bits_do_not_wrap(cuda, monkeypatch):
    """So many entries do not fit here. The sort's places are moved up, and the kernel's arguments are watched."""
    backend, seen = _backend.select(cuda), []
    monkeypatch.setattr(backend, "_over_items", lambda file, name, items, keys, order, *rest: seen.append(order))
    monkeypatch.setattr(backend.xp, "flatnonzero", lambda starts: backend.xp.arange(4))
    monkeypatch.setattr(backend.xp, "argsort", lambda *arguments, **options: backend.xp.arange(3) + 2**31)
    with backend.active():
        backend._summed(backend.xp.arange(3), 1, None, None, 2)
    assert [backend.download(order).tolist() for order in seen] == 2 * [[2**31, 2**31 + 1, 2**31 + 2]]


@pytest.mark.parametrize(("n", "groups"), [(211, 150), (403, 9)])
def test_lists_of_waiting_nodes_move_as_a_scan_does(cuda, monkeypatch, n, groups):
    rng = np.random.default_rng(n)
    A, labels = mirrored(hub_graph(n) * rng.random((n, n))), rng.integers(groups, size=(3, n), dtype=np.int32)
    with (backend := _backend.select(cuda)).active():

        def moved(scanned, rounds):
            monkeypatch.setattr(tuned, "SCANNED_ROUNDS", scanned)
            level = weighted(backend, on(backend, A))
            return backend.download(backend.move(*level, backend.upload(labels), groups, np.array([0.5, 1, 4]), rounds))

        np.testing.assert_array_equal(moved(1, 5), expected := moved(9, 5))
        assert (expected != moved(9, 3)).any()


@pytest.mark.parametrize(("rows", "width", "count"), [(1, 1, 1), (70, 7, 150), (33, 64, 65)])
def test_nearest_centre(backend, rows, width, count):
    Z, centres = np.split(np.random.default_rng(0).normal(size=(rows + count, width)).astype(np.float32), [rows])
    found = backend.nearest_centre(backend.upload(Z), backend.upload(centres))
    np.testing.assert_array_equal(backend.download(found), cdist(Z, centres).argmin(axis=1))


def test_means_of_large_and_small_groups(backend):
    rng = np.random.default_rng(0)
    labels = rng.permutation(np.repeat(np.arange(5, dtype=np.int32), [256, 1, 700, 67, 3]))
    X = rng.normal(size=(len(labels), 3)).astype(np.float32)
    found = backend.download(graphs.means(backend, backend.upload(X), backend.upload(labels)))
    np.testing.assert_allclose(found, [X[labels == own].mean(axis=0) for own in range(5)], atol=1e-6)


def test_log_determinants(backend):
    S = correlation(0, 9, 30)
    found = backend.log_dets([backend.upload(own) for own in (S, S.astype(np.float32), S - np.eye(9))])
    np.testing.assert_allclose(found, [np.linalg.slogdet(S)[1]] * 2 + [-np.inf], rtol=1e-4)
