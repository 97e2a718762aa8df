import matplotlib
import numpy as np
import pytest
from helpers import communities, detect
from sklearn import covariance
from sklearn.model_selection import KFold
from sklearn.utils.estimator_checks import check_estimator

import sparcode_gpu as sg
from sparcode_gpu._lasso import screening

matplotlib.use("agg")


def samples(seed, count, n=24):
    """Three groups of variables, each with a factor of its own."""
    rng = np.random.default_rng(seed)
    return rng.normal(size=(count, 3))[:, np.arange(n) % 3] + rng.normal(size=(count, n)) + 2


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.SkipTestWarning")
@pytest.mark.parametrize("alpha", [0.01, "ebic", "cv"])
def test_scikit_learns_checks(alpha):
    check_estimator(sg.GraphicalLasso(alpha, device="cpu"))


@pytest.mark.parametrize(
    "options",
    [
        {"alpha": 0.05},
        {"alpha": 0.3, "assume_centered": True},
        {"alpha": 0},
        {"alpha": 0.2, "covariance": "precomputed"},
    ],
    ids=str,
)
@pytest.mark.parametrize("seed", range(3))
def test_it_takes_the_place_of_scikit_learns(options, seed):
    X = samples(seed, 150) - 2 * ("assume_centered" in options)
    fresh = samples(9, 50)
    X = np.cov(X.T) if "covariance" in options else X
    ours = sg.GraphicalLasso(device="cpu", **options).fit(X)
    theirs = covariance.GraphicalLasso(tol=1e-8, enet_tol=1e-12, max_iter=500, **options).fit(X)
    for name in ("precision_", "covariance_", "location_"):
        np.testing.assert_allclose(getattr(ours, name), getattr(theirs, name), atol=1e-3)
    assert ours.score(fresh) == pytest.approx(theirs.score(fresh), rel=1e-4)
    np.testing.assert_allclose(ours.mahalanobis(fresh), theirs.mahalanobis(fresh), rtol=1e-3)


@pytest.mark.filterwarnings("ignore:invalid value:RuntimeWarning:numpy")  # in scikit-learn, where its solver fails
def test_cross_validation_does_as_well_as_scikit_learns(device):
    X, fresh = samples(0, 80), samples(1, 4000)
    ours = sg.GraphicalLasso("cv", device=device).fit(X)
    theirs = covariance.GraphicalLassoCV().fit(X)
    their_curve = theirs.cv_results_["mean_test_score"]  # it ends early, where their solver fails
    assert ours.path_["criterion"][0] == pytest.approx(their_curve[0], abs=0.01)
    assert ours.path_["criterion"].max() > their_curve.max() - 0.01
    assert ours.score(fresh) > theirs.score(fresh) - 0.01


def test_ebic_finds_the_groups_and_draws_its_path():
    X = samples(0, 600)
    model = sg.GraphicalLasso("ebic", device="cpu").fit(X)
    assert communities(detect(model.partial_correlation_).labels) == communities(np.arange(24) % 3)
    inverse = model.precision_
    assert model.partial_correlation_[0, 3] == pytest.approx(-inverse[0, 3] / np.sqrt(inverse[0, 0] * inverse[3, 3]))
    given = sg.GraphicalLasso("ebic", covariance="precomputed", n_samples=600, device="cpu").fit(np.cov(X.T, bias=True))
    assert given.alpha_ == pytest.approx(model.alpha_, rel=1e-3)
    figure = sg.plot.path(model)
    np.testing.assert_array_equal(figure.axes[0].lines[0].get_xdata(), model.path_["alpha"])
    matplotlib.pyplot.close(figure)


def test_progress_is_shown_when_asked(capsys):
    sg.GraphicalLasso("ebic", verbose=True, device="cpu").fit(samples(0, 60))
    assert "penalties" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("options", "cause"),
    [({"alpha": -1}, "alpha"), ({"alpha": "bic"}, "alpha"), ({"covariance": "given"}, "covariance"),
     ({"alpha": "cv", "covariance": "precomputed"}, "needs the samples"),
     ({"alpha": "ebic", "covariance": "precomputed"}, "n_samples")],
)  # fmt: skip
def test_refusals(options, cause):
    with pytest.raises(ValueError, match=cause):
        sg.GraphicalLasso(device="cpu", **options).fit(np.eye(6))


@pytest.mark.parametrize("alpha", ["cv", "ebic"])
def test_a_search_on_the_gpu_is_warm_and_stops_early(cuda, alpha, monkeypatch):
    rng, sweeps, solve = np.random.default_rng(0), [], screening.solve_block
    X = rng.normal(size=(80, 10)) + rng.normal(size=(80, 2)).repeat(5, axis=1)

    def counted(*arguments):
        solutions = solve(*arguments)
        sweeps[-1] += sum(solution.sweeps for solution in solutions)
        return solutions

    monkeypatch.setattr(screening, "solve_block", counted)
    found = [
        sweeps.append(0) or sg.GraphicalLasso(alpha, cv=3, device=device).fit(X).alpha_ for device in ("cpu", cuda)
    ]
    assert found[1] == pytest.approx(found[0], rel=0.05)
    assert sweeps[1] <= 3 * sweeps[0]


def test_folds_from_a_generator():
    X = np.random.default_rng(0).normal(size=(90, 6)).cumsum(axis=1)
    assert sg.GraphicalLasso("cv", cv=KFold(3).split(X)).fit(X).alpha_ == sg.GraphicalLasso("cv", cv=3).fit(X).alpha_


def chain_samples():
    rng = np.random.default_rng(0)
    return rng.normal(size=(120, 12)) + rng.normal(size=(120, 3)).repeat(4, axis=1)


@pytest.mark.parametrize(
    "options", [{}, {"alphas": [0.3, 0.02, 0.1], "cv": 3}, {"alphas": 6, "n_refinements": 2}], ids=str
)
def test_the_search_is_that_of_scikit_learn(options):
    from sklearn.covariance import GraphicalLassoCV

    X = chain_samples()
    ours, theirs = sg.GraphicalLassoCV(**options).fit(X), GraphicalLassoCV(**options, enet_tol=1e-9, tol=1e-7).fit(X)
    assert set(theirs.get_params()) < set(ours.get_params())
    assert ours.cv_results_.keys() == theirs.cv_results_.keys()
    for name, values in theirs.cv_results_.items():
        np.testing.assert_allclose(ours.cv_results_[name], values, atol=0.01, err_msg=name)
    assert ours.alpha_ == pytest.approx(theirs.alpha_)
    np.testing.assert_allclose(ours.precision_, theirs.precision_, atol=2e-3)
    assert ours.costs_[-1][0] == pytest.approx(theirs.costs_[-1][0], abs=1e-3)


def test_the_search_is_an_estimator():
    from sklearn.model_selection import GroupKFold, KFold
    from sklearn.utils.estimator_checks import check_estimator

    check_estimator(sg.GraphicalLassoCV(alphas=[0.1], cv=2), on_skip=None)
    X = chain_samples()
    for cv, more in ((KFold(3).split(X), {}), (GroupKFold(3), {"groups": np.arange(120) % 3})):
        assert "split2_test_score" in sg.GraphicalLassoCV(alphas=[0.1], cv=cv).fit(X, **more).cv_results_
    for alphas in (1, [], [0.1, -1]):
        with pytest.raises(ValueError, match="alphas"):
            sg.GraphicalLassoCV(alphas=alphas).fit(X)


@pytest.mark.parametrize("name", ["GraphicalLasso", "GraphicalLassoCV"])
def test_memory_is_checked_before_the_covariance_is_formed(name):
    with pytest.raises(MemoryError, match="is free"):
        getattr(sg, name)(device="cpu").fit(np.ones((5, 400_000)))
