import networkx as nx
import numpy as np
import pytest
import scipy.linalg
import scipy.sparse as sp
from helpers import mirrored, on
from scipy.optimize import linprog
from scipy.spatial.distance import cdist
from sklearn.mixture import GaussianMixture

import sparcode_gpu as sg
from sparcode_gpu._backend.workers import Workers
from sparcode_gpu._methods import balanced, threshold
from sparcode_gpu._partition import dendrogram, modularity
from sparcode_gpu._similarity import neighbours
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
    values, Q = np.r_[[0.9] * 4, [0.6] * 20, rng.uniform(-1, 0.5, 66)], np.linalg.qr(rng.normal(size=(90, 90)))[0]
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


def test_modularity_against_networkx(backend):
    rng = np.random.default_rng(0)
    W, labels = (
        mirrored(rng.random((41, 41)) * (rng.random((41, 41)) < 0.3)),
        rng.integers(-1, 5, (4, 41), dtype=np.int32),
    )
    found = modularity.measure(
        backend, modularity.network(backend, on(backend, W, np.float32)), backend.upload(labels), 5
    )
    for partition, value in zip(labels, found.modularity, strict=True):
        sets = [set(np.flatnonzero(partition == k)) for k in range(5)] + [{i} for i in np.flatnonzero(partition < 0)]
        assert value == pytest.approx(nx.community.modularity(nx.from_numpy_array(W), sets), abs=1e-7)


def test_the_threshold_against_scikit_learn():
    rng = np.random.default_rng(0)
    u = np.sort(np.r_[rng.normal(1, 0.3, 200), rng.normal(3, 0.8, 100)])
    posterior = GaussianMixture(2, tol=1e-9, max_iter=999, random_state=0).fit(u[:, None]).predict_proba(u[:, None])
    assert threshold.mixture_threshold(u) == u[np.abs(posterior[:, 0] - 0.5).argmin()]


def test_the_range_of_k():
    assert threshold.count_range(np.repeat([2, 9, 10, 12, 14, 19], [1, 30, 20, 1, 40, 8])) == range(5, 34)
    assert threshold.count_range(np.full(40, 9)) == range(4, 5)


def test_balanced_cuts(backend):
    place = np.array([50.0, 0, 1, 2, 13, 14, 15, 16])
    found = backend.download(balanced.cuts(backend, backend.upload(place), [1, 2, 3]))
    # For K=3, 16 and 50 are set aside, and the rest is cut in pairs.
    np.testing.assert_array_equal(found, [[0] * 8, [1, 0, 0, 0, 0, 1, 1, 1], [2, 0, 0, 1, 1, 2, 2, 2]])


@pytest.mark.parametrize("dense_up_to", [1536, 20])
def test_the_dendrogram_passes_through_planted_groups(monkeypatch, dense_up_to):
    monkeypatch.setattr(dendrogram, "_DENSE_GROUPS", dense_up_to)
    truth, rng = np.arange(120) % 8, np.random.default_rng(0)
    Q = mirrored(np.where(truth[:, None] == truth, rng.integers(50, 99, (120, 120)), rng.random((120, 120)) < 0.1))
    merges = dendrogram.agglomerate(sp.csr_array(Q.astype(float)))
    assert [len(set(dendrogram.cut(merges, 120, k))) for k in range(1, 121)] == list(range(1, 121))
    assert len(set(zip(dendrogram.cut(merges, 120, 8), truth, strict=True))) == 8


def test_windowed_neighbours_stay_in_their_cluster(backend, monkeypatch):
    monkeypatch.setattr(neighbours, "_EXHAUSTIVE", 0)
    monkeypatch.setattr(neighbours, "_WINDOW", 128)
    truth, rng = np.arange(700) % 4, np.random.default_rng(0)
    Z = (rng.normal(size=(4, 64))[truth] + 0.5 * rng.normal(size=(700, 64))).astype(np.float32) / 9
    best, values = map(backend.download, neighbours.nearest(Workers(backend), backend.upload(Z), 0))
    assert (truth[best] == truth[:, None]).mean() > 0.97
    assert all(len(set(row) - {i}) == 32 for i, row in enumerate(best))
    np.testing.assert_allclose(values, np.take_along_axis(Z @ Z.T, best, 1), atol=1e-5)


@pytest.mark.parametrize(("metric", "distance"), [("cosine", "cosine"), ("pearson", "correlation")])
def test_affinities_against_scipy(device, metric, distance):
    X = np.random.default_rng(0).normal(size=(21, 9))
    found = sg.affinity(np.r_[X * 1e200, np.zeros((1, 9))], metric, device=device)
    np.testing.assert_allclose(found, np.pad(1 - cdist(X, X, distance) - np.eye(21), (0, 1)), atol=1e-12)


def test_sparse_representation_against_linprog(device):
    X = np.random.default_rng(0).normal(size=(40, 6))
    U, A = X / np.linalg.norm(X, axis=1, keepdims=True), np.zeros((40, 40))
    for i in range(40):
        others = np.delete(np.arange(40), i)
        parts = linprog(np.ones(78), A_eq=np.c_[U[others].T, -U[others].T], b_eq=U[i]).x
        A[i, others] = parts[:39] + parts[39:]
    np.testing.assert_allclose(sg.affinity(X, "sparse", device=device), (A + A.T) / 2, atol=1e-6)


def test_sparse_representation_of_duplicates_and_independent_rows():
    X = np.random.default_rng(0).normal(size=(10, 4))
    np.testing.assert_allclose(sg.affinity(np.r_[X, X], "sparse", device="cpu"), np.roll(np.eye(20), 10, 1), atol=1e-6)
    with pytest.raises(ValueError, match="more rows than columns"):
        sg.affinity(X.T, "sparse", device="cpu")
