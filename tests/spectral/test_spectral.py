import networkx as nx
import numpy as np
import pytest
import scipy.linalg
import scipy.sparse as sp
from helpers import communities, mirrored, on

import sparcode_gpu as sg
from sparcode_gpu._spectral import eigen, fiedler, penalty, splits
from sparcode_gpu._spectral.batch import Batch
from sparcode_gpu._spectral.separation import separation


def fiedler_of(backend, stack):
    start = fiedler.start_block(backend, stack.shape[1], 0, np.float64)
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


def test_a_batch_finds_each_communitys_fiedler_vector_in_each_graph(backend):
    rng, labels = np.random.default_rng(0), np.repeat(np.arange(3, dtype=np.int32), [40, 25, 60])
    sides = rng.random(125) < 0.4
    W = mirrored(rng.random((125, 125)) * np.where(sides[:, None] == sides, 1, 0.1))
    masks = mirrored(rng.integers(1, 16, W.shape) | rng.integers(16, size=W.shape)) * (labels[:, None] == labels)
    batch = Batch(backend, on(backend, W), backend.upload(masks[W > 0], np.uint8), backend.upload(labels), 3)
    X = backend.upload(rng.normal(size=(125, 4)), np.float32)
    for _ in range(5):
        X = batch.improved(X)
    X = backend.download(batch.standardized(X))
    for community, k in np.ndindex(3, 4):
        own = labels == community
        A = (W * (masks >> k & 1))[own][:, own]
        D = np.diag(A.sum(axis=1))
        expected = scipy.linalg.eigh(D - A, D)[1][:, 1] * np.sqrt(A.sum())
        np.testing.assert_allclose(X[own, k] * np.sign(X[own, k] @ D @ expected), expected, atol=2e-3)


def hidden(sizes, leak, rng):
    """Dense random groups, with weights of `leak` between them."""
    truth = np.repeat(np.arange(len(sizes)), sizes)
    return mirrored((rng.random((len(truth),) * 2) < 0.5) * np.where(truth[:, None] == truth, 1, leak)), truth


def split_of(backend, W, masks, least=12):
    arrays = masks[W > 0].astype(np.uint8), np.zeros(len(W), np.int32), np.ones(len(W), np.int64)
    masks, labels, copies = map(backend.upload, arrays)
    return splits.split(backend, on(backend, W), masks, labels, 1, copies, least, 0)


def test_gaps_are_split_again_and_again_down_to_the_least_size(backend):
    W, truth = hidden([120, 30, 20], 0.002, np.random.default_rng(0))
    found = split_of(backend, W, np.full(W.shape, 15))
    assert communities(backend.download(found.labels)) == communities(truth)
    assert found.origins.tolist() == [0, 0, 0]
    assert not backend.download(split_of(backend, W, np.full(W.shape, 15), least=60).labels).any()


def test_a_gap_that_only_a_higher_penalty_opens(backend):
    rng = np.random.default_rng(0)
    W, truth = hidden([100, 25], 0, rng)
    links = mirrored((truth[:, None] != truth) * (rng.random(W.shape) < 0.7 * rng.random(125) ** 3) * 0.3)
    assert not backend.download(split_of(backend, W + links, np.full(W.shape, 15)).labels).any()
    found = split_of(backend, W + links, np.where(links > 0, 1, 15))
    assert communities(backend.download(found.labels)) == communities(truth)
    assert found.curve[0] < 4 < found.curve[1:].min()


@pytest.mark.parametrize("sizes", [[30, 20], [60] + [10] * 4, [20] * 6], ids=str)
def test_separation_against_scipy(sizes):
    W, truth = hidden(sizes, 0.1, np.random.default_rng(0))
    member = truth[:, None] == np.arange(len(sizes))
    between = member.T @ W @ member
    shares = between / between.sum(axis=0) * (1 - np.eye(len(sizes)))
    found = separation(sp.csr_array(W), truth)
    for own, other in enumerate((shares + shares.T).argmax(axis=1)):
        nodes = member[:, own] | member[:, other]
        A, side = W[nodes][:, nodes], member[nodes, own]
        y = scipy.linalg.eigh(np.diag(A.sum(axis=1)) - A, np.diag(A.sum(axis=1)))[1][:, 1]
        means = [np.average(y, weights=A.sum(axis=1) * part) for part in (side, ~side)]
        spreads = [np.sqrt(np.cov(y, aweights=A.sum(axis=1) * part, ddof=0)) for part in (side, ~side)]
        assert found[own] == pytest.approx(abs(means[0] - means[1]) / sum(spreads), rel=0.02)


def test_separation_without_neighbours():
    cliques = sp.csr_array(np.kron(np.eye(2), 1 - np.eye(3)))
    assert separation(cliques, np.arange(6) // 3).tolist() == [np.inf] * 2
    assert np.isnan(separation(cliques, np.zeros(6, int))).tolist() == [True]
    assert not len(separation(cliques, np.full(6, -1)))
