import networkx as nx
import numpy as np
import pytest
import scipy.linalg
from helpers import mirrored

import sparcode_gpu as sg
from sparcode_gpu._spectral import eigen, fiedler, penalty


def fiedler_of(backend, stack):
    start = fiedler.start_block(backend.xp, stack.shape[1], 0, np.float64)
    return backend.download(fiedler.fiedler_vectors(backend, backend.upload(stack), start, 1e-10))


def test_fiedler_vectors_against_scipy(backend):
    rng = np.random.default_rng(0)
    graphs = [mirrored(rng.random((150, 150)) ** power) for power in (1, 30)] + [nx.to_numpy_array(nx.path_graph(150))]
    for W, found in zip(graphs, fiedler_of(backend, np.stack(graphs)), strict=True):
        D = np.diag(W.sum(axis=1))
        expected = scipy.linalg.eigh(D - W, D)[1][:, 1]
        np.testing.assert_allclose(found * np.sign(found @ D @ expected), expected, atol=1e-6)


@pytest.mark.parametrize("graph", [nx.complete_graph(20), nx.cycle_graph(20), nx.star_graph(19), nx.path_graph(2)])
def test_a_repeated_fiedler_value_is_settled_by_the_seed(backend, graph):
    W = nx.to_numpy_array(graph)
    shaken = W * (1 + 1e-15 * mirrored(np.random.default_rng(0).normal(size=W.shape)))
    found, again = fiedler_of(backend, np.stack([W, shaken]))
    D = np.diag(W.sum(axis=1))
    np.testing.assert_allclose((D - W) @ found, scipy.linalg.eigh(D - W, D)[0][1] * D @ found, atol=1e-8)
    np.testing.assert_allclose([found @ D @ found, (D @ found).sum()], [1, 0], atol=1e-8)
    np.testing.assert_allclose(found, again, atol=1e-7)


def test_the_eigensolver_survives_repeated_eigenvalues(backend):
    rng = np.random.default_rng(0)
    values = np.r_[[0.9] * 4, [0.6] * 20, rng.uniform(-1, 0.5, 66)]
    Q = np.linalg.qr(rng.normal(size=(90, 90)))[0]
    A = (Q * values) @ Q.T
    found = eigen.leading(backend, backend.upload(A[None]), backend.upload(rng.normal(size=(1, 90, 12))), 8, 1e-8)
    V = backend.download(found.vectors)[0, :, :8]
    np.testing.assert_allclose(A @ V, V * values[:8], atol=1e-7)
    np.testing.assert_allclose(V.T @ V, np.eye(8), atol=1e-7)


def test_an_unfinished_fiedler_vector_warns(backend, monkeypatch):
    monkeypatch.setattr(eigen, "_MAX_DEGREE", 1)
    with pytest.warns(sg.ConvergenceWarning, match="residual"):
        fiedler_of(backend, nx.to_numpy_array(nx.path_graph(200))[None])


def test_polarization(backend):
    y = np.array([[3.0, 1, 2, -1, -5, 0, 99], [1, 2, 3, 4, -1, -2, -99]])
    found = fiedler.polarization(backend.xp, backend.upload(y), backend.upload(np.abs(y) < 50))
    np.testing.assert_allclose(backend.download(found), [2 + 1, 2.5 + 1.5])


@pytest.mark.parametrize(("peak", "expected"), [(0.4, 0.4), (0.15, 0.15), (-1, 0.1), (5, 0.99)])
def test_the_search_finds_a_peak_between_grid_points(peak, expected):
    assert penalty.search(lambda rho: -((rho - peak) ** 2))[0] == pytest.approx(expected, abs=3e-3)


def test_rough_fiedler_vectors_are_near_the_exact_ones(backend):
    rng, side = np.random.default_rng(0), np.arange(60) < 25
    stack = np.stack(
        [mirrored(rng.random((60, 60)) * np.where(side[:, None] == side, 1, leak)) for leak in (0.05, 0.4)]
    )
    start = fiedler.start_block(backend.xp, 60, 0, np.float64)
    found = fiedler.rough_fiedler_vectors(backend.xp, backend.upload(stack), start)
    np.testing.assert_allclose(backend.download(found), fiedler_of(backend, stack), atol=1e-6)
