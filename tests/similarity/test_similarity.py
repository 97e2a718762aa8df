import numpy as np
import pytest
import scipy.sparse as sp
from helpers import on
from scipy.optimize import linprog
from scipy.spatial.distance import cdist
from sklearn.decomposition import PCA
from sklearn.preprocessing import normalize

import sparcode_gpu as sg
from bench.common import generators
from sparcode_gpu import _backend
from sparcode_gpu import _tuning as tuning
from sparcode_gpu._arrays import graphs
from sparcode_gpu._arrays.base import Backend
from sparcode_gpu._backend.workers import SparseRows, Workers
from sparcode_gpu._embedding import axes, dimension, neighbours, network, signals
from sparcode_gpu._input import survey
from sparcode_gpu._partition.modularity import PLAIN


@pytest.mark.parametrize(("searched", "width", "recall"), [(4096, 6, 1), (4096, 64, 1), (256, 6, 0.9)])
def test_neighbours_against_all_distances(backend, monkeypatch, searched, width, recall):
    monkeypatch.setattr(tuning, "SAMPLE", searched)
    rng = np.random.default_rng(0)
    Z = (30 * rng.normal(size=(5, width))[np.arange(700) % 5] + rng.normal(size=(700, width))).astype(np.float32)
    found = backend.download(neighbours.nearest(Workers(backend), backend.upload(Z), 0))
    distances = cdist(Z, Z) + np.diag(np.full(700, np.inf))
    assert all(len(set(row) - {i}) == 32 for i, row in enumerate(found))
    assert (np.take_along_axis(distances, found, 1) <= np.sort(distances, axis=1)[:, 31:32] + 1e-2).mean() >= recall


def test_the_axes_weights_temper_the_spectrum(backend):
    X = np.random.default_rng(0).normal(size=(500, 90)) * np.geomspace(9, 1, 90)
    workers, table = Workers(backend), backend.upload(X)
    transform = axes.fit(workers, table, backend.xp.arange(500), "euclidean", False, 0)
    found = backend.download(transform.points(backend.xp, axes.coordinates(workers, table, transform)[0])).var(axis=0)
    variances = PCA(45, svd_solver="full").fit(X).explained_variance_
    expected = variances / np.sqrt(variances.clip(2 * variances[-1])) * (1 - np.arange(45) / 45)
    np.testing.assert_allclose(found / found[0], expected / expected[0], atol=2e-3)


@pytest.mark.parametrize("metric", ["euclidean", "cosine", "correlation"])
@pytest.mark.parametrize(("columns", "sparse"), [(90, False), (300, False), (300, True)])
def test_a_tables_embedding_is_its_principal_components(backend, columns, sparse, metric):
    rng, workers = np.random.default_rng(0), Workers(backend)
    X = sp.random_array((200, 20), density=0.3, rng=rng) @ sp.random_array((20, columns), density=0.1, rng=rng)
    X = X.toarray() + np.eye(1, columns)
    table = SparseRows(on(backend, X), columns) if sparse else backend.upload(X)
    transform = axes.fit(workers, table, backend.xp.arange(200), metric, False, 0)
    found = backend.download(axes.coordinates(workers, table, transform)[0])
    X = X - X.mean(axis=1, keepdims=True) * (metric == "correlation")
    expected = PCA(32).fit_transform(
        X / (X.max() if metric == "euclidean" else np.linalg.norm(X, axis=1, keepdims=True))
    )
    np.testing.assert_allclose(cdist(found, found), cdist(expected, expected), atol=1e-3)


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


def test_aligned_signals_follow_their_formula(backend, monkeypatch):
    A = generators.sparse_planted(0, 150, 3, 10, 0.2).data.toarray() * np.add.outer(*[np.linspace(0.5, 1, 150)] * 2)
    echoes, shares = A**2 @ (A**2).sum(axis=1) ** -0.5, A.sum(axis=1) / A.sum()
    X, before = normalize(backend.download(signals._random(backend, 150, 3))), 0
    for _ in range(6):
        X, before = normalize(A @ (X - shares @ X) / echoes[:, None] + X - before), X
    np.testing.assert_allclose(backend.download(signals.spread(backend, on(backend, A), 150, 1, 3)), X, atol=0.03)
    monkeypatch.setattr(type(backend), "turned", Backend.turned)  # which does not round to bytes
    np.testing.assert_allclose(backend.download(signals.spread(backend, on(backend, A), 150, 1, 3)), X, atol=1e-4)


def test_a_very_large_network_is_numbered_so_that_neighbours_are_near(backend, monkeypatch):
    monkeypatch.setattr(tuning, "SAMPLE", 20)
    A = sp.block_diag([generators.sparse_planted(0, 400, 8, 12, 0.05).data, 1 - np.eye(4), [[0]]]).toarray()
    hashed = network.embed(backend, on(backend, A), PLAIN, True, 0)
    monkeypatch.setattr(network, "_CACHED_NODES", 100)
    found = network.embed(backend, on(backend, A), PLAIN, True, 0)

    def in_input_order(nodes):
        places = np.argsort(backend.download(nodes.nodes.order))[:404]
        return graphs.to_scipy(backend, nodes.given[0].graph).toarray()[places][:, places], backend.download(
            nodes.search_points
        )[places]

    def span(nodes):
        return np.median(np.abs(np.subtract(*graphs.to_scipy(backend, nodes.given[0].graph).nonzero())))

    np.testing.assert_equal(in_input_order(found), in_input_order(hashed))
    np.testing.assert_array_equal(in_input_order(found)[0] > 0, A[:404, :404] > 0)
    np.testing.assert_array_equal(backend.download(found.nodes.order)[:20], backend.download(hashed.nodes.order)[:20])
    assert span(found) < span(hashed) / 3


def test_each_component_of_a_matrix_has_its_own_dimensions():
    rng = np.random.default_rng(0)
    kernels = [np.exp(-cdist(X, X, "sqeuclidean") / 20) for X in (rng.normal(size=(700, d)) for d in (1, 2, 4))]
    noise = rng.random((700, 700))
    W = sp.block_diag([*kernels, np.maximum(noise, noise.T)]).toarray()
    with (host := _backend.host()).active():
        rows = survey.of_rows(Workers(host), W)
        found, transitivity = dimension.of_matrix(rows, np.arange(2800), np.arange(2800) // 700, 32)
    np.testing.assert_allclose(found, [1, 2, 4, 32], rtol=0.25)
    # Two neighbours' balls overlap by 3/4 on a line and by 0.59 in the plane.
    np.testing.assert_allclose(transitivity[[0, 1, 3]], [0.75, 0.59, 0], atol=0.04)
