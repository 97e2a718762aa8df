"""Each hot loop on each backend, against plain array code. Sizes are no multiples of a warp."""

import numpy as np
import pytest
import scipy.sparse as sp
from helpers import correlation, mirrored, on
from scipy.optimize import nnls
from scipy.sparse.csgraph import connected_components

from sparcode_gpu import _backend
from sparcode_gpu._backend import graphs
from sparcode_gpu._backend.base import Graph, Lasso, Regression, Sweep

both_precisions = pytest.mark.parametrize(("dtype", "close"), [(np.float32, 2e-4), (np.float64, 1e-9)])


def hub_graph(n, seed=0):
    rng = np.random.default_rng(seed)
    A = np.triu(rng.integers(1, 100, (n, n)) * (rng.random((n, n)) < 5 / n), 1)
    A[0, 1:] = 7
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
    A = hub_graph(83) / 100
    X, Y = np.random.default_rng(0).normal(size=(2, 83, width)).astype(np.float32)
    found = backend.spmm(on(backend, A), backend.upload(X), backend.upload(Y), 0.5, -2.0, 3.0)
    np.testing.assert_allclose(backend.download(found), 0.5 * A @ X - 2 * X + 3 * Y, atol=2e-4)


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


def test_graph_transformations(backend):
    rng, A = np.random.default_rng(0), hub_graph(83)
    graph = on(backend, A)
    order = rng.permutation(83).astype(np.int32)
    labels = rng.integers(9, size=83, dtype=np.int32)
    renumbered = graphs.to_scipy(
        backend, backend.renumbered(graph, *map(backend.upload, (order, np.argsort(order).astype(np.int32))))
    )
    assert renumbered.has_sorted_indices
    np.testing.assert_array_equal(renumbered.toarray(), A[order][:, order])
    member = labels[:, None] == np.arange(10)
    np.testing.assert_array_equal(
        graphs.to_scipy(backend, backend.quotient(graph, backend.upload(labels), 10)).toarray(), member.T @ A @ member
    )
    np.testing.assert_array_equal(backend.download(backend.degrees(graph)), A.sum(axis=1))
    values = rng.integers(2**64, size=83, dtype=np.uint64)
    for weighted, entries in ((False, A > 0), (True, A.astype(np.float32).view(np.uint32))):
        found = backend.checksums(graph, backend.upload(values), weighted)
        np.testing.assert_array_equal(backend.download(found), entries.astype(np.uint64) @ values)

    lists = rng.integers(83, size=(83, 9), dtype=np.int32)
    weights = rng.integers(3, size=(83, 9)).astype(np.float32)
    directed = sp.coo_array((weights.ravel(), (np.arange(83).repeat(9), lists.ravel())), shape=A.shape).toarray()
    both = graphs.side_by_side(backend, graphs.from_lists(backend, *map(backend.upload, (lists, weights))), graph)
    found = graphs.to_scipy(backend, backend.symmetrised(both))
    assert found.data.all()
    np.testing.assert_array_equal(found.toarray(), directed + directed.T + 2 * A)


def test_perturbed_copies_are_symmetric_and_independent(backend):
    A, factors = hub_graph(211), np.arange(1, 257, dtype=np.float32)
    graph = on(backend, A)
    copies = backend.perturbed(graph, backend.upload(factors), 3, 77)
    dense = np.array([graphs.to_scipy(backend, graph._replace(data=data)).toarray() for data in copies])
    np.testing.assert_array_equal(dense[0], A)
    np.testing.assert_array_equal(dense, dense.transpose(0, 2, 1))
    draws = dense[1:, np.triu(A) > 0] / A[np.triu(A) > 0]
    assert np.isin(draws, factors).all()
    assert abs(draws.mean() - 128.5) < 8
    assert abs(np.corrcoef(draws)[0, 1]) < 0.12


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
@pytest.mark.parametrize(("width", "count"), [(20, 32), (101, 32), (1500, 32), (1500, 8)])
def test_dense_rows(backend, width, count, dtype):
    rng, first = np.random.default_rng(width), 11
    block = rng.normal(size=(7, width)).astype(dtype)
    probe = rng.normal(size=width)
    labels = rng.integers(3, size=width, dtype=np.int32)
    block[0, :5], block[1, 3], block[2, first + 2] = 0, np.nan, np.inf
    own = np.arange(width) == first + np.arange(7)[:, None]
    there = backend.upload(block)
    known = np.where(own | np.isnan(block), 0, block).astype(float)
    expected = np.c_[known.sum(axis=1), known @ probe, (known != 0).sum(axis=1), np.arange(7) == 1]
    np.testing.assert_allclose(
        backend.download(backend.row_sums(there, first, backend.upload(probe))), expected, atol=1e-9
    )
    for sign in (1, -1):
        signed = np.pad(
            np.where(own | np.isnan(block), -np.inf, sign * block), ((0, 0), (0, count)), constant_values=-np.inf
        )
        columns, values = map(backend.download, backend.largest(there, first, count, sign))
        np.testing.assert_array_equal(values, -np.sort(-signed, axis=1)[:, :count])
        np.testing.assert_array_equal(np.take_along_axis(signed, columns, 1), values)
        assert all(len(set(row) - {-1}) == (row >= 0).sum() for row in columns)

    limits = np.c_[-rng.random(7), rng.random(7), np.full(7, 0.25)]
    block[1, 3] = 0
    clipped = backend.clipped(backend.upload(block), first, backend.upload(limits), 0.1, 2.0)
    expected = (np.where(own, 0.25, np.clip(block, limits[:, :1], limits[:, 1:2])) - 0.1) / 2
    np.testing.assert_allclose(backend.download(clipped), expected, atol=1e-6)
    sums = np.c_[
        (expected * ~own * (labels == labels[first : first + 7, None])).sum(axis=1), (expected * ~own).sum(axis=1)
    ]
    np.testing.assert_allclose(
        backend.download(backend.own_sums(clipped, first, backend.upload(labels))), sums, atol=1e-3
    )


@pytest.mark.parametrize(("width", "least_bandwidth"), [(3, 0), (32, 0), (45, 1.0)])
def test_local_lasso_against_nnls(backend, width, least_bandwidth):
    rng = np.random.default_rng(0)
    sizes = [32, 11, 0, 1, 45]
    rhos = [0.05, 0.3]
    Z = rng.normal(size=(50, width)) + 1.5 * rng.normal(size=(3, width))[np.arange(50) % 3]
    Z = (Z / np.linalg.norm(Z, axis=1, keepdims=True)).astype(np.float32)
    others = np.concatenate([rng.permutation(np.delete(np.arange(50), 40 + i))[:size] for i, size in enumerate(sizes)])
    lists = Graph(np.cumsum([0, *sizes]), others.astype(np.int32), rng.uniform(0.5, 2, len(others)).astype(np.float32))
    found = backend.local_lasso(
        backend.upload(Z), 40, graphs.on_device(backend, lists), rhos, Regression(0.7, least_bandwidth, 1e-13)
    )
    for rho, weights in zip(rhos, backend.download(found), strict=True):
        for row, size in enumerate(sizes):
            for start in range(lists.indptr[row], lists.indptr[row] + size, 32):
                span = slice(start, min(start + 32, lists.indptr[row + 1]))
                points = np.r_[Z[None, 40 + row], Z[others[span]]].astype(float)
                squares = ((points[:, None] - points) ** 2).sum(axis=2)
                bandwidth = max(squares[0, 1:].mean(), least_bandwidth) if least_bandwidth else squares[0].max()
                kernel = (1 - squares / bandwidth / 64) ** 64
                factor = np.linalg.cholesky(kernel[1:, 1:] + 0.7 * np.eye(len(kernel) - 1))
                expected = nnls(factor.T, np.linalg.solve(factor, kernel[0, 1:] - rho))[0] * lists.data[span]
                np.testing.assert_allclose(
                    weights[span], expected * lists.data[span].sum() / (expected.sum() or 1), atol=3e-3
                )


@pytest.mark.parametrize("count", [1, 3, 37])
def test_sums_by_community(backend, count):
    A = hub_graph(211)
    labels = np.random.default_rng(0).integers(-1, 5, (count, 211), dtype=np.int32)
    member, degree = labels[:, :, None] == np.arange(5), A.sum(axis=1)
    np.testing.assert_array_equal(
        backend.download(backend.group_sums(*map(backend.upload, (labels, degree)), 5)), degree @ member
    )
    inside = np.add.reduceat(((A @ member) * member).sum(axis=2).T, np.arange(0, 211, 8))
    np.testing.assert_array_equal(
        backend.download(backend.inside(on(backend, A), backend.upload(labels.T.copy()), 8)), inside
    )


@pytest.mark.parametrize("groups", [5, 150])  # the second gives the hub a table too large for shared memory
@pytest.mark.parametrize("copies", [1, 2])
def test_moves_end_where_few_nodes_can_gain(backend, groups, copies):
    rng, pattern = np.random.default_rng(groups), hub_graph(211)
    dense = np.array([pattern / 50, mirrored(pattern * rng.random(pattern.shape) / 25)][:copies])
    labels = rng.integers(groups, size=(2, 211), dtype=np.int32)
    graph = on(backend, pattern)._replace(data=backend.upload(dense[:, pattern > 0].astype(np.float32, order="C")))
    degree = dense.sum(axis=2)
    price = np.array([1, 4]) / degree.sum(axis=1)

    def gainers(labels):
        member = labels[:, :, None] == np.arange(groups)
        weight, volumes = dense @ member, degree[:, None] @ member
        gain = weight - price[:, None, None] * degree[:, :, None] * (volumes - degree[:, :, None] * member)
        return (np.where(weight > 0, gain, -np.inf).max(axis=2) > (gain * member).sum(axis=2) + 1e-5).sum(axis=1)

    found = backend.download(backend.move(graph, backend.upload(degree), backend.upload(labels), groups, price, 8))
    assert (gainers(labels) > 140).all()
    assert (gainers(found) <= 12).all()
    np.testing.assert_array_equal(found[:, -1], labels[:, -1])  # the isolated node
