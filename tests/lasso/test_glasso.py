import numpy as np
import pytest
from helpers import correlation, mirrored
from sklearn.covariance import graphical_lasso as sklearn_lasso
from sklearn.datasets import load_breast_cancer

import sparcode_gpu as sg
from sparcode_gpu._backend.cuda.backend import Cuda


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
    sweep, seen = Cuda.sweep, set()

    def spoiled(self, state, settings):
        sweep(self, state, settings)
        seen.add(settings.chunks)
        if settings.chunks == 6:
            state.report[:] = np.nan

    monkeypatch.setattr(Cuda, "sweep", spoiled)
    S = correlation(7, 35, 80)
    assert_optimal(S, sg.graphical_lasso(S, 0.2, device=cuda).precision, 0.2, slack=0.05)
    assert seen == {6, 35}


def assert_stationary(S, fit, penalty, slack):
    """The optimality conditions, in the units of the correlation matrix."""
    scale = np.sqrt(S.diagonal() + penalty.diagonal())
    units = np.outer(scale, scale)
    theta, penalty = fit.precision * units, penalty / units
    excess, support = np.linalg.inv(theta) - S / units, theta != 0
    assert fit.converged
    assert np.linalg.eigvalsh(theta)[0] > 0
    assert not support[np.isinf(penalty)].any()
    assert (np.abs(excess) <= penalty + slack).all()
    assert np.abs(excess[support] - penalty[support] * np.sign(theta[support])).max() < slack


def awkward_problem(seed):
    """Variances over up to twelve orders of magnitude, often singular, with duplicated variables and random weights."""
    rng = np.random.default_rng(seed)
    n = int(rng.integers(3, 40))
    X = rng.normal(size=(int(rng.integers(3, 80)), n)) @ (
        np.eye(n) + rng.normal(size=(n, n)) * (rng.random((n, n)) < 0.15)
    )
    if seed % 4 == 0:
        X[:, -1] = X[:, 0]
    weights = mirrored(rng.choice([0.2, 1, 3, np.inf], (n, n))) + np.eye(n) if seed % 3 == 0 else np.ones((n, n))
    if seed % 6 == 0:
        weights[mirrored(rng.random((n, n))) > 0.85] = 0
    return np.cov((X * 10 ** rng.uniform(-3, 3, n)).T), 10 ** rng.uniform(-2, 0), weights


@pytest.mark.parametrize("seed", range(48))
def test_any_semidefinite_matrix_converges(seed):
    (S, rho, weights), diagonal = awkward_problem(seed), seed % 2 == 0
    fit = sg.graphical_lasso(S, rho, device="cpu", weights=weights, penalize_diagonal=diagonal, tol=1e-7, max_iter=1000)
    assert_stationary(S, fit, rho * np.where(np.eye(len(S)), diagonal, weights), slack=2e-3)
    assert sg.graphical_lasso(S, rho, device="cpu", weights=weights, penalize_diagonal=diagonal).converged


@pytest.mark.parametrize("diagonal", [False, True])
def test_weights_on_every_device_and_their_gap(device, diagonal):
    rng = np.random.default_rng(0)
    S = correlation(8, 35, 90) * np.outer(*[np.geomspace(0.3, 9, 35)] * 2)
    weights = mirrored(rng.choice([0, 0.5, 2, np.inf], (35, 35), p=[0.1, 0.4, 0.4, 0.1])) + 3 * np.eye(35)
    penalty = 0.4 * np.where(np.eye(35), 3 * diagonal, weights)
    rough, fine = (
        sg.graphical_lasso(S, 0.4, device=device, weights=weights, penalize_diagonal=diagonal, tol=tol)
        for tol in (1e-3, 1e-12)
    )
    assert_stationary(S, fine, penalty, slack=1e-5)
    support = rough.precision != 0
    value = objective(S, rough.precision, 0) + penalty[support] @ np.abs(rough.precision[support])
    assert rough.objective == pytest.approx(value, abs=1e-6)
    assert -1e-9 <= value - fine.objective <= rough.gap + 1e-9


def test_an_ill_conditioned_problem_on_every_device(device):
    S = np.cov(load_breast_cancer().data.T)
    assert_stationary(S, sg.graphical_lasso(S, 0.01, device=device, tol=1e-9), np.full(S.shape, 0.01), slack=1e-4)


def test_the_penalty_that_fails_is_named():
    with pytest.raises(ValueError, match=r"not solvable at rho=0\.002"):
        sg.graphical_lasso([[1, 0.8, -0.9], [0.8, 1, 0.9], [-0.9, 0.9, 1]], [0.002, 0.7], device="cpu")


@pytest.mark.parametrize(
    ("weights", "cause"),
    [([[1, -1], [-1, 1]], "negative"), ([[1, 2], [1, 1]], "symmetric"),
     ([[np.inf, 1], [1, 1]], "diagonal"), (np.ones((3, 3)), "2 x 2")],
)  # fmt: skip
def test_bad_weights(weights, cause):
    with pytest.raises(ValueError, match=cause):
        sg.graphical_lasso(np.eye(2), 0.1, weights=weights, device="cpu")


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


def test_a_gpu_screens_a_batch_of_penalties_by_the_least(cuda, monkeypatch):
    monkeypatch.setattr(sg._backend.cuda.settings, "LASSO_BLOCK", 8)
    S, sizes = np.eye(31), []
    for first, last in (0, 12), (12, 17), (17, 20), (20, 30):
        S[first:last, first:last] = correlation(first, last - first, 40, factors=1)
    solve = sg._lasso.screening.solve_block
    monkeypatch.setattr(
        sg._lasso.screening, "solve_block", lambda *given: sizes.append(len(given[1][0].S)) or solve(*given)
    )
    found = sg.graphical_lasso(S, [0.1, 0.3], device=cuda)
    assert sizes == [12, 10, 8]
    np.testing.assert_allclose(found.precision, sg.graphical_lasso(S, [0.1, 0.3], device="cpu").precision, atol=1e-2)
