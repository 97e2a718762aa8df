"""Each hot loop on each backend, against plain array code. Sizes are no multiples of a warp."""

import numpy as np
import pytest
import scipy.sparse as sp
from helpers import correlation, on
from scipy.optimize import nnls
from scipy.sparse.csgraph import connected_components

from sparcode_gpu import _backend
from sparcode_gpu._backend import graphs
from sparcode_gpu._backend.base import NEIGHBOURS, WIDTH, Lasso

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
    for backend in map(_backend.select, ("cpu", cuda)):
        W = np.stack([S + rho * np.eye(n, dtype=dtype) for rho in rhos])
        start = S, W, np.zeros_like(W), np.zeros_like(W), np.zeros((len(rhos), 2, n), dtype)
        with backend.active():
            state = Lasso(*map(backend.upload, start), signed)
            backend.sweep(state, rhos, np.full(len(rhos), (close / 30) ** 2 if n < 200 else 1e-6), chunks, 5)
            pair, linear = backend.precision(state.S, state.W[0], state.B[0], 1 / state.report[0, 1], rhos[0], signed)
            results.append([backend.download(part) for part in (state.W, state.B, state.report, pair[0], linear)])
    for expected, found in zip(*results, strict=True):
        np.testing.assert_allclose(found, expected, atol=close if n < 200 else 2e-2)


@both_precisions
@pytest.mark.parametrize("width", [1, 5, 70])
def test_spmm(backend, width, dtype, close):
    A, (X, Y) = hub_graph(83) / 100, np.random.default_rng(0).normal(size=(2, 83, width)).astype(dtype)
    found = backend.spmm(on(backend, A, dtype), backend.upload(X), backend.upload(Y), 0.5, -2.0, 3.0)
    np.testing.assert_allclose(backend.download(found), 0.5 * A @ X - 2 * X + 3 * Y, atol=close)


@pytest.mark.parametrize("count", [0, 1, 500])
def test_assemble_sums_repeats(backend, count):
    rng = np.random.default_rng(count)
    (rows, columns), weights = rng.integers(17, size=(2, count), dtype=np.int32), rng.random(count)
    graph = backend.assemble(*map(backend.upload, (rows, columns, weights)), 19)
    expected = np.zeros((19, 19))
    np.add.at(expected, (rows, columns), weights)
    np.testing.assert_allclose(graphs.to_scipy(backend, graph).toarray(), expected)
    np.testing.assert_array_equal(backend.download(backend.rows(graph)), np.nonzero(expected)[0])


@pytest.mark.parametrize("seed", range(4))
def test_components(backend, seed):
    rng = np.random.default_rng(seed)
    path, kept = rng.permutation(301), rng.random(300) > seed / 50
    A = sp.coo_array((np.ones(kept.sum()), (path[1:][kept], path[:-1][kept])), shape=(301, 301))
    component = connected_components(A, directed=False)[1]
    least = np.unique(component, return_index=True)[1][component]
    np.testing.assert_array_equal(backend.download(backend.components(on(backend, A + A.T, np.float32))), least)


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_keep_best_merges_without_repeats(backend, dtype):
    scores = np.random.default_rng(0).normal(size=(7, 101)).astype(dtype)
    nodes = np.array([[3, 50, 100, -1, 9, 0, 77]], np.int32)
    best, values = (
        backend.upload(np.full((7, NEIGHBOURS), -1, np.int32)),
        backend.upload(np.full((7, NEIGHBOURS), -np.inf, dtype)),
    )
    for columns in (np.arange(20), np.arange(70), np.arange(45, 101)):
        arguments = np.ascontiguousarray(scores[None, :, columns]), nodes, columns[None].astype(np.int32)
        backend.keep_best(*map(backend.upload, arguments), best, values)
    scores[np.arange(7), nodes[0]] = -np.inf
    expected = np.where(nodes.T < 0, -1, np.argsort(-scores, axis=1)[:, :NEIGHBOURS])
    np.testing.assert_array_equal(backend.download(best), expected)


@both_precisions
def test_local_lasso_against_nnls(backend, dtype, close):
    rng = np.random.default_rng(0)
    Z = rng.normal(size=(50, WIDTH)) + 1.5 * rng.normal(size=(3, WIDTH))[np.arange(50) % 3]
    Z *= 0.95 / np.linalg.norm(Z, axis=1, keepdims=True)
    lists = np.array([rng.permutation(np.delete(np.arange(50), i))[:NEIGHBOURS] for i in range(40, 47)], np.int32)
    lists[2, 11:] = -1
    found = backend.local_lasso(
        backend.upload(Z.astype(dtype)), 40, backend.upload(lists), [0.1, 0.4], (close / 100) ** 2, 1
    )
    for rho, coefficients in zip([0.1, 0.4], backend.download(found), strict=True):
        for node, others, beta in zip(range(40, 47), lists, coefficients, strict=True):
            rows = Z[others[others >= 0]]
            gram = rows @ rows.T
            np.fill_diagonal(gram, 1 + rho)
            factor = np.linalg.cholesky(gram)
            expected = nnls(factor.T, np.linalg.solve(factor, rows @ Z[node] - rho))[0]
            np.testing.assert_allclose(beta, np.pad(expected, (0, NEIGHBOURS - len(rows))), atol=close)


@pytest.mark.parametrize("groups", [5, 150])  # the second gives the hub a table too large for shared memory
def test_moves_take_the_greatest_gain(backend, groups):
    n, rng = 211, np.random.default_rng(groups)
    A, labels = hub_graph(n), rng.integers(-1, groups, (3, n), dtype=np.int32)
    graph, degree, price = on(backend, A, np.int32), A.sum(axis=1), np.array([0.5, 1, 4]) / A.sum()
    member = labels[:, :, None] == np.arange(groups)
    weight, volumes = A @ member, degree @ member
    there = [backend.upload(part) for part in (degree, labels, volumes, price)]
    np.testing.assert_array_equal(backend.download(backend.group_sums(there[1], there[0], groups)), volumes)
    np.testing.assert_array_equal(backend.download(backend.inside(graph, there[1])), (weight * member).sum(axis=2))

    gain = weight - price[:, None, None] * degree[:, None] * (volumes[:, None] - degree[:, None] * member)
    expected = np.where(labels < 0, -1, np.where((weight > 0) | member, gain + 1e-9 * member, -np.inf).argmax(axis=2))
    even, odd = (backend.download(backend.best_moves(graph, *there, key)) for key in (6, 7))
    assert not ((even != labels) & (odd != labels)).any()
    np.testing.assert_array_equal(np.where(even != labels, even, odd), expected)
