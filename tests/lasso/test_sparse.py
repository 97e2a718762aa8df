"""The sparse form. Its oracles are the dense form, and the conditions for an optimum."""

import pickle
import tracemalloc

import numpy as np
import pytest
import scipy.sparse as sp
from helpers import detect
from sklearn.metrics import adjusted_rand_score as ari

import sparcode_gpu as sg
from sparcode_gpu import _backend, _sparse_lasso
from sparcode_gpu._input import limits
from sparcode_gpu._lasso import samples, streamed


def modules(seed, p, m=120, size=10):
    rng = np.random.default_rng(seed)
    return rng.normal(size=(m, p)) + rng.normal(size=(m, p // size + 1))[:, np.arange(p) // size] + 3


@pytest.fixture
def small_pieces(monkeypatch):
    monkeypatch.setattr(_sparse_lasso, "HELD", 32)
    monkeypatch.setattr(limits, "SLAB", 3000)
    monkeypatch.setattr(samples, "_PENDING", 200)
    monkeypatch.setattr(samples, "_TILES", 2)
    monkeypatch.setattr(type(_backend.host()), "block_bytes", 4000)


@pytest.mark.parametrize(("alpha", "spread"), [(0.8, 0), (0.35, 0), (0.4, 0.5), (50, 0)])
def test_the_conditions_for_an_optimum(alpha, spread, device, small_pieces, monkeypatch):
    X, solved = modules(0, 90) * np.exp(spread * np.random.default_rng(1).normal(size=90)), []
    solve = streamed.solve
    monkeypatch.setattr(streamed, "solve", lambda *given: solved.append(solve(*given)) or solved[-1])
    model, dense = sg.GraphicalLasso(alpha, sparse=True, device=device).fit(X), sg.GraphicalLasso(alpha).fit(X)
    assert all(solved) and bool(solved) == (alpha < 0.5)
    theta, spreads = model.precision_.toarray(), np.outer(X.std(axis=0), X.std(axis=0))
    slack, signs = np.linalg.inv(theta) - np.cov(X.T, bias=True), np.sign(theta) - np.eye(90)
    assert (abs(slack) <= alpha + 1e-3 * spreads).all()
    assert (abs(slack - alpha * signs) / spreads)[theta != 0].max() < 1e-3
    np.testing.assert_allclose(model.partial_correlation_.toarray(), dense.partial_correlation_, atol=5e-4)
    assert model.costs_[0][0] == pytest.approx(dense.costs_[0][0], abs=1e-4)
    assert model.score(X[:9]) == pytest.approx(dense.score(X[:9]), rel=1e-4)
    np.testing.assert_allclose(model.mahalanobis(X[:9]), dense.mahalanobis(X[:9]), rtol=1e-3)


@pytest.mark.parametrize("sweeps", [3, 4, 5])
def test_the_certificate_bounds_the_distance_from_the_optimum(sweeps, small_pieces):
    X = modules(0, 90)
    with pytest.warns(sg.ConvergenceWarning):
        ((objective, gap),) = sg.GraphicalLasso(0.35, sparse=True, max_iter=sweeps).fit(X).costs_
    assert 0 < objective - sg.GraphicalLasso(0.35).fit(X).costs_[0][0] + 1e-5 <= gap + 2e-5 < 1


@pytest.mark.parametrize("criterion", ["ebic", "cv"])
def test_a_chosen_penalty_is_that_of_the_dense_form(criterion, small_pieces):
    X = modules(1, 60, 200)
    model, dense = (sg.GraphicalLasso(criterion, sparse=own, device="cpu").fit(X) for own in (True, False))
    assert model.alpha_ == pytest.approx(dense.alpha_, rel=0.05)  # a step of the grid is 28%
    model = pickle.loads(pickle.dumps(model))
    assert sp.issparse(model.precision_) and not hasattr(model, "covariance_")
    assert ari(np.arange(60) // 10, detect(model.partial_correlation_).labels) == 1


@pytest.mark.parametrize("sparse", [False, True])
def test_an_empty_network_is_said_to_be(sparse):
    with pytest.warns(UserWarning, match="empty network"):
        sg.GraphicalLasso("ebic", sparse=sparse).fit(np.random.default_rng(0).normal(size=(100, 30)))


def test_no_array_of_all_pairs_is_formed():
    X = modules(0, 6000, 200)
    sg.GraphicalLasso(0.9, sparse=True, device="cpu").fit(X[:, :50])
    tracemalloc.start()
    sg.GraphicalLasso(0.9, sparse=True, device="cpu").fit(X)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 2 * 6000**2


def test_refusals(monkeypatch):
    X = modules(0, 3000, 30)
    with pytest.raises(ValueError, match="the first is 2"):
        sg.GraphicalLasso(0.5, sparse=True).fit(np.c_[X[:, :2], np.full(30, 0.1)])
    with pytest.raises(ValueError, match="needs the samples"):
        sg.GraphicalLasso(0.5, sparse=True, covariance="precomputed").fit(np.eye(3))
    monkeypatch.setattr(type(_backend.host()), "free_bytes", lambda self: 40 << 20)
    with pytest.raises(MemoryError, match="sparse=True"):
        sg.GraphicalLasso(0.5, device="cpu").fit(X)
    with pytest.raises(MemoryError, match=r"component of 3,000 variables.*larger alpha"):
        sg.GraphicalLasso(0.5, sparse=True, device="cpu").fit(X)
