"""The scikit-learn covariance estimator."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from numbers import Real
from typing import Any

import numpy as np
import scipy.sparse as sp

from . import _backend, _sparse_lasso
from ._arrays.base import Backend
from ._backend.progress import counted
from ._errors import optional, warn
from ._graphical_lasso import fits, graphical_lasso, warn_unless_converged
from ._input import arguments, limits
from ._lasso import selection
from ._lasso.bounds import Settings
from ._lasso.samples import Samples

optional("sklearn", "sklearn")

from sklearn.covariance import EmpiricalCovariance, empirical_covariance  # noqa: E402
from sklearn.model_selection import check_cv  # noqa: E402
from sklearn.utils.validation import validate_data  # noqa: E402


def _for_a_path(tolerance: float = 1e-4) -> Settings:
    """The default is enough to rank a coarse grid."""
    return Settings(signed=True, tolerance=tolerance, max_sweeps=200, floor=1, stepwise=True)


def precisions(backend: Backend, S: Any, rhos: list[float], weights: Any, tolerance: float = 1e-4) -> Iterator[Any]:
    """On the host, at falling penalties."""
    settings = _for_a_path(tolerance)
    weights = None if weights is None else backend.upload(weights)
    return (
        backend.download(fit.precision) for _, fit in fits(backend, backend.upload(S), rhos, settings, weights, False)
    )


class SparsePrecision(EmpiricalCovariance):
    """What the estimators share. Each has `tol`, `max_iter` and `device`."""

    def _checked(self, X: Any, penalties: int) -> Any:
        """The memory is checked before a covariance is formed."""
        X = validate_data(self, X, dtype=np.float64, ensure_min_features=2, ensure_min_samples=2)
        backend = _backend.select(self.device, np.broadcast_to(0.0, (X.shape[1],) * 2))  # as the covariance will be
        with backend.active():
            limits.require_lasso(backend, X.shape[1], penalties)
        return X

    def _covariance_of(self, X: Any) -> Any:
        return np.atleast_2d(empirical_covariance(X, assume_centered=self.assume_centered))

    def _folds(self, X: Any, splits: Iterable[tuple[Any, Any]]) -> list[tuple[Any, Any]]:
        """The covariances to fit and to test."""
        floor = np.diag(1e-6 * X.var(axis=0))  # a variable that is constant within a fold would make it unsolvable
        return [(self._covariance_of(X[train]) + floor, self._covariance_of(X[test])) for train, test in splits]

    def _solve(self, S: Any, alpha: float, weights: Any = None) -> None:
        if not alpha:  # only the forbidden pairs are left to hold
            weights = np.where(np.isinf(np.zeros(S.shape) if weights is None else weights), np.inf, 0)
        tolerance = arguments.positive("tol", self.tol) / (100 * len(S))
        options = {"device": self.device, "tol": tolerance, "max_iter": self.max_iter, "weights": weights}
        fit = graphical_lasso(S, alpha or 1.0, penalize_diagonal=False, **options)
        self.alpha_, self.precision_, self.covariance_ = alpha, fit.precision, fit.covariance
        self.n_iter_ = max(fit.n_iter, 1)
        self.costs_ = [(fit.objective + 2 * len(S) * np.log(2 * np.pi), fit.gap)]  # with scikit-learn's constant
        scale = 1 / np.sqrt(fit.precision.diagonal())
        self.partial_correlation_ = 0 - fit.precision * np.outer(scale, scale)
        np.fill_diagonal(self.partial_correlation_, 1)

    def _say_if_empty(self, criterion: str) -> None:
        if not selection.edges(self.precision_):
            warn(
                f"{criterion} chose an empty network: no edge is worth its cost with so few samples. "
                f"To see the strongest edges all the same, pass an alpha under {self.alpha_:.3g}."
            )


class GraphicalLasso(SparsePrecision):
    """A sparse inverse covariance, in place of scikit-learn's `GraphicalLasso`, which can also choose its penalty.

    Parameters
    ----------
    alpha : float, "cv" or "ebic"
        The penalty off the diagonal, as in scikit-learn. "cv" chooses it by held-out likelihood. "ebic" chooses it by
        the extended BIC, which is quicker and gives fewer edges.
    covariance : "precomputed" or None
        Whether `fit` is given a covariance matrix, or else samples.
    tol : float
        The duality gap. The solver goes on to a hundredth of it, which makes entries as exact as scikit-learn's.
    max_iter : int
    verbose : bool
        Show a path's progress. By default it is shown only if it takes long, on a terminal or in a notebook.
    assume_centered : bool
    mode, enet_tol, eps
        Accepted so that a program for scikit-learn runs unchanged. They tune its solver, and have no effect.
    cv : int, splitter or iterable
        The folds of alpha="cv", as in scikit-learn.
    gamma : float
        The extended BIC's weight on the number of variables. 0 gives the ordinary BIC.
    n_samples : int, optional
        For alpha="ebic" with a precomputed covariance.
    weights, device
        As for `graphical_lasso`.
    sparse : bool
        Never form the covariance, so that the memory goes by the largest connected component. `precision_` and
        `partial_correlation_` are then SciPy's sparse arrays, and there is no `covariance_`. It needs the samples, and
        takes no `weights`.

    Attributes
    ----------
    precision_, covariance_, location_, n_iter_
        As in scikit-learn.
    costs_ : list
        One pair: the final objective, as scikit-learn defines it, and the duality gap.
    partial_correlation_ : (n, n) ndarray
        With a unit diagonal. `detect` takes it.
    alpha_ : float
        The penalty that was used.
    path_ : dict of ndarray
        If alpha was chosen: "alpha", "criterion" and "edges" along the path, which `plot.path` draws.
    """

    def __init__(
        self,
        alpha: float | str = 0.01,
        *,
        mode: str = "cd",
        covariance: str | None = None,
        tol: float = 1e-4,
        enet_tol: float = 1e-4,
        max_iter: int = 200,
        verbose: bool = False,
        eps: float = float(np.finfo(np.float64).eps),
        assume_centered: bool = False,
        cv: Any = 5,
        gamma: float = 0.5,
        n_samples: int | None = None,
        weights: Any = None,
        device: str = "auto",
        sparse: bool = False,
    ) -> None:
        super().__init__(assume_centered=assume_centered)
        self.alpha = alpha
        self.covariance = covariance
        self.tol = tol
        self.max_iter = max_iter
        self.verbose = verbose
        self.mode, self.enet_tol, self.eps = mode, enet_tol, eps
        self.cv = cv
        self.gamma = gamma
        self.n_samples = n_samples
        self.weights = weights
        self.device = device
        self.sparse = sparse

    def __setstate__(self, state: dict[str, Any]) -> None:
        """An older pickle is of the dense form."""
        super().__setstate__({"sparse": False, **state})

    def _held_out(self, backend: Backend, X: Any, cv: Any, rhos: list[float]) -> Iterator[tuple[float, float]]:
        """The folds take each step together, so that all stop once the likelihood has passed its peak."""
        if self.covariance == "precomputed":
            raise ValueError('alpha="cv" needs the samples. With a covariance matrix, use alpha="ebic" and n_samples.')
        paths = [(precisions(backend, train, rhos, self.weights), test) for train, test in self._folds(X, cv.split(X))]

        def step(fold: tuple[Iterator[Any], Any]) -> tuple[float, float]:
            precision = next(fold[0])
            return selection.log_likelihood(fold[1], precision), selection.edges(precision)

        return (tuple(np.mean(backend.each(step, paths), axis=0)) for _ in rhos)

    def _ebic(self, backend: Backend, S: Any, samples: int, rhos: list[float]) -> Iterator[tuple[float, float]]:
        if self.covariance == "precomputed":
            samples = arguments.whole(
                'n_samples, which alpha="ebic" needs with a covariance matrix,', self.n_samples, 2
            )
        return (
            self._merit(selection.log_likelihood(S, theta), theta, samples)
            for theta in precisions(backend, S, rhos, self.weights)
        )

    def _merit(self, likelihood: float, precision: Any, samples: int) -> tuple[float, float]:
        return -selection.extended_bic(likelihood, precision, samples, self.gamma), selection.edges(precision)

    def _search(self, rhos: list[float], steps: Iterable[tuple[float, float]]) -> float:
        with counted(steps, len(rhos), "penalties", bool(self.verbose) or None) as shown:
            alpha, self.path_ = selection.search(rhos, shown, self.n_features_in_)
        self.path_["criterion"] *= 1 if self.alpha == "cv" else -1
        return float(alpha)

    def _choose(self, X: Any, S: Any, cv: Any) -> float:
        backend, rhos = _backend.select(self.device, S), selection.grid(selection.greatest(S))
        with backend.active():
            steps = self._held_out(backend, X, cv, rhos) if cv else self._ebic(backend, S, len(X), rhos)
            return self._search(rhos, steps)

    def _sparse_steps(self, whole: Samples, cv: Any, rhos: list[float]) -> Iterator[tuple[float, float]]:
        """They end where a component no longer fits."""
        X, merits = whole.X, list[float]()
        folds = [(whole.fold(train), test) for train, test in cv.split(X)] if cv else [(whole, np.arange(len(X)))]
        for rho in rhos:
            figures = []
            try:
                for samples, test in folds:
                    fit = _sparse_lasso.solve(samples, rho, _for_a_path(), ahead=True)
                    likelihood = selection.likelihood_of(fit.precision, fit.log_det, X, test, whole.fold(test).mean)
                    merit = self._merit(likelihood, fit.precision, len(X))
                    figures.append((likelihood, merit[1]) if cv else merit)
            except MemoryError as error:
                if merits and np.argmax(merits) < len(merits) - 1:
                    return
                raise MemoryError(f'alpha="{self.alpha}" was still gaining when memory ran out. {error}') from None
            merit, edges = np.mean(figures, axis=0)
            merits.append(merit)
            yield merit, edges

    def _fit_sparse(self, X: Any, cv: Any) -> None:
        if self.covariance or self.weights is not None or self.alpha == 0:
            raise ValueError("sparse=True needs the samples and an alpha above 0, and takes no weights.")
        X = validate_data(self, X, dtype=[np.float64, np.float32], ensure_min_features=2, ensure_min_samples=2)
        n, backend = X.shape[1], _backend.select(self.device, X)
        tolerance, sweeps = (
            arguments.positive("tol", self.tol) / (100 * n),
            arguments.whole("max_iter", self.max_iter, 1),
        )
        with backend.active():
            samples, alpha = Samples(backend, X, np.arange(len(X)), self.assume_centered), self.alpha
            if isinstance(alpha, str):
                rhos = selection.grid(samples.greatest())
                alpha = self._search(rhos, self._sparse_steps(samples, cv, rhos))
            fit = _sparse_lasso.solve(samples, float(alpha), Settings(True, tolerance, sweeps))
        warn_unless_converged(fit)
        self.alpha_, self.location_, self.precision_, self._log_det = fit.rho, samples.mean, fit.precision, fit.log_det
        self.n_iter_, self.costs_ = max(fit.n_iter, 1), [(fit.objective + 2 * n * np.log(2 * np.pi), fit.gap)]
        scale, entries = 1 / np.sqrt(fit.precision.diagonal()), fit.precision.tocoo()
        values = np.where(entries.row == entries.col, 1, -entries.data * (scale[entries.row] * scale[entries.col]))
        self.partial_correlation_ = sp.csr_array((values, (entries.row, entries.col)), shape=(n, n))

    def mahalanobis(self, X: Any) -> Any:
        """The squared Mahalanobis distances of some samples."""
        if not sp.issparse(getattr(self, "precision_", None)):
            return super().mahalanobis(X)
        X = validate_data(self, X, reset=False)
        return selection.distances(self.precision_, X, np.arange(len(X)), self.location_)

    def score(self, X_test: Any, y: Any = None) -> float:
        """The mean Gaussian log-likelihood of some samples."""
        if not sp.issparse(getattr(self, "precision_", None)):
            return float(super().score(X_test, y))
        X = validate_data(self, X_test, reset=False)
        return selection.likelihood_of(self.precision_, self._log_det, X, np.arange(len(X)), self.location_)

    def fit(self, X: Any, y: Any = None) -> GraphicalLasso:
        """Estimate from the (samples, variables) X, or from a precomputed covariance. `y` is ignored."""
        if self.alpha not in ("cv", "ebic") and not (isinstance(self.alpha, Real) and 0 <= self.alpha < np.inf):
            raise ValueError(f'alpha must be a number from 0 up, "cv" or "ebic", not {self.alpha!r}.')
        if self.covariance not in (None, "precomputed"):
            raise ValueError(f'covariance must be None or "precomputed", not {self.covariance!r}.')
        cv = check_cv(self.cv) if self.alpha == "cv" else None  # once, because that uses up a generator
        for name in "path_", "covariance_", "_log_det":
            self.__dict__.pop(name, None)
        if self.sparse:
            self._fit_sparse(X, cv)
        else:
            X = self._checked(X, 3 * cv.get_n_splits(X) if cv else 1)
            S = X if self.covariance else self._covariance_of(X)
            self.location_ = np.zeros(X.shape[1]) if self.covariance or self.assume_centered else X.mean(axis=0)
            self._solve(S, self._choose(X, S, cv) if isinstance(self.alpha, str) else float(self.alpha), self.weights)
        if isinstance(self.alpha, str):
            self._say_if_empty(f'alpha="{self.alpha}"')
        return self
