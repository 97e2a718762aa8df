import numpy as np
import pytest
from helpers import correlation
from sklearn.covariance import graphical_lasso as sklearn_lasso

import sparcode_gpu as sg
from sparcode_gpu._lasso import glasso


def objective(S, theta, rho):
    sign, log_det = np.linalg.slogdet(theta)
    assert sign > 0
    return (S * theta).sum() - log_det + rho * np.abs(theta).sum()


def assert_optimal(S, theta, rho, nonnegative=False, slack=1e-4):
    excess = (np.linalg.inv(theta) - S) / rho
    assert np.abs(excess - np.sign(theta))[theta != 0].max() < slack
    assert excess.min() > -1 - slack
    if nonnegative:
        assert (theta - np.diag(theta.diagonal()) <= 0).all()
    else:
        assert excess.max() < 1 + slack


@pytest.mark.parametrize("nonnegative", [False, True])
@pytest.mark.parametrize(("n", "samples"), [(37, 200), (45, 12)])
def test_optimality_conditions(device, n, samples, nonnegative):
    S = correlation(n, n, samples)
    fit = sg.graphical_lasso(S, [0.2, 0.45], device=device, nonnegative=nonnegative, tol=1e-12)
    assert fit.converged.all()
    for theta, rho in zip(fit.precision, fit.rho, strict=True):
        assert np.array_equal(theta, theta.T)
        assert_optimal(S, theta, rho, nonnegative)


def test_agrees_with_scikit_learn(device):
    S, rho = correlation(1, 30, 300), 0.15
    # scikit-learn does not penalise the diagonal, which is the same as adding rho to it.
    expected = sklearn_lasso(S + rho * np.eye(30), rho, tol=1e-10, enet_tol=1e-12, max_iter=500)[1]
    np.testing.assert_allclose(sg.graphical_lasso(S, rho, device=device, tol=1e-12).precision, expected, atol=1e-5)


@pytest.mark.parametrize("seed", range(12))
def test_the_gap_bounds_the_error(seed):
    rng = np.random.default_rng(seed)
    n = int(rng.integers(2, 260))
    scale = rng.lognormal(0, seed % 3 / 2, n)
    S = correlation(seed, n, int(rng.integers(5, 300)), int(rng.integers(1, 12))) * np.outer(scale, scale)
    rho = rng.uniform(0.1, 0.7)
    rough, fine = (sg.graphical_lasso(S, rho, device="cpu", tol=tol) for tol in (5e-6, 1e-11))
    assert rough.objective == pytest.approx(objective(S, rough.precision, rho), abs=1e-5 * n)
    assert -1e-8 < objective(S, rough.precision, rho) - objective(S, fine.precision, rho) <= rough.gap + 1e-8
    assert rough.gap <= 5e-6 * n
    assert np.abs(rough.covariance - S).max() <= rho * (1 + 1e-9)


def test_a_path_equals_its_single_solves():
    S, rhos = correlation(2, 230, 150, 9), [0.3, 0.6, 0.2, 0.3]
    path = sg.graphical_lasso(S, rhos, device="cpu", tol=1e-11)
    for theta, rho in zip(path.precision, rhos, strict=True):
        np.testing.assert_allclose(theta, sg.graphical_lasso(S, rho, device="cpu", tol=1e-11).precision, atol=1e-4)


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
@pytest.mark.parametrize("scale", [1e-30, 1e30])
def test_any_scale(scale, dtype):
    S = correlation(3, 40, 100)
    fit = sg.graphical_lasso((S * scale).astype(dtype), 0.3 * scale, device="cpu")
    assert fit.precision.dtype == dtype
    assert_optimal(S, fit.precision.astype(float) * scale, 0.3, slack=0.05)


def test_a_penalty_above_every_entry_gives_a_diagonal(device):
    S = correlation(4, 20, 50)
    fit = sg.graphical_lasso(S, 1.5, device=device)
    np.testing.assert_allclose(fit.precision, np.eye(20) / 2.5, rtol=1e-6)
    assert fit.converged is True


@pytest.mark.parametrize("S", [np.zeros((5, 5)), np.ones((33, 33)), np.array([[2.0]])], ids=["zero", "rank 1", "1 x 1"])
def test_degenerate_matrices(device, S):
    assert_optimal(S, sg.graphical_lasso(S, 0.1, device=device, tol=1e-12).precision, 0.1)


def test_an_indefinite_matrix_within_reach_is_solved():
    S = np.clip(correlation(5, 60, 15), 0, 1)
    assert np.linalg.eigvalsh(S)[0] < -0.2
    assert_optimal(S, sg.graphical_lasso(S, 0.15, device="cpu", tol=1e-12).precision, 0.15)


def test_stopping_short_warns():
    with pytest.warns(sg.ConvergenceWarning, match="stopped short"):
        fit = sg.graphical_lasso(correlation(6, 80, 30), 0.05, device="cpu", max_iter=1)
    assert not fit.converged
    assert fit.gap > 1e-3


def test_a_diverging_sweep_falls_back_to_fewer_columns(cuda, monkeypatch):
    from sparcode_gpu._backend.cuda.backend import Cuda

    sweep, seen = Cuda.sweep, set()

    def spoiled(self, state, rho, tolerance, chunks, key):
        sweep(self, state, rho, tolerance, chunks, key)
        seen.add(chunks)
        if chunks == 1:
            state.report[:] = np.nan

    monkeypatch.setattr(Cuda, "sweep", spoiled)
    S = correlation(7, 35, 80)
    assert_optimal(S, sg.graphical_lasso(S, 0.2, device=cuda).precision, 0.2, slack=0.05)
    assert seen == {1, 8}


def test_the_last_resort_is_one_column_at_a_time(backend):
    assert glasso._attempts(backend, np.eye(900), glasso.Settings(True, 1e-5, 10))[-1] == (np.float64, 900)


@pytest.mark.parametrize(
    ("S", "rho", "cause"),
    [
        ([[1, 0.5], [0.1, 1]], 0.1, "not symmetric"),
        ([[1, np.nan], [np.nan, 1]], 0.1, "NaN"),
        ([[1, 5], [5, 1]], 0.1, "not solvable"),
        ([[-1, 0], [0, 1]], 0.1, "not solvable"),
        (np.ones((2, 3)), 0.1, "square"),
        (np.ones((0, 0)), 0.1, "empty"),
        (np.eye(2), 0, "rho"),
        (np.eye(2), [], "rho"),
        (np.eye(2), [0.1, np.inf], "rho"),
    ],
)
def test_refusals(S, rho, cause):
    with pytest.raises(ValueError, match=cause):
        sg.graphical_lasso(S, rho, device="cpu")
