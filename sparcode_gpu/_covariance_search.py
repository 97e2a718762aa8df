"""The covariance estimator with the interface of scikit-learn's `GraphicalLassoCV`."""

from __future__ import annotations

from functools import partial
from numbers import Integral
from typing import Any

import numpy as np

from . import _backend
from ._arrays.base import Backend
from ._backend.progress import counted
from ._covariance_estimator import EmpiricalCovariance, SparsePrecision, check_cv, precisions
from ._input import arguments
from ._lasso import selection

_SPAN = 0.01  # the least penalty of a grid, as a share of its greatest
_TOLERANCE = 1e-6  # the penalties of a refined grid differ little in their scores


def _scores(backend: Backend, rhos: list[float], fold: tuple[Any, Any]) -> list[float]:
    return [
        selection.log_likelihood(fold[1], precision)
        for precision in precisions(backend, fold[0], rhos, None, _TOLERANCE)
    ]


def _refined(scores: dict[float, Any], count: int) -> list[float]:
    """`count` penalties between the neighbours of the best so far, or below it if it is the least."""
    rhos = sorted(scores, reverse=True)
    best = int(np.argmax([scores[rho].mean() for rho in rhos]))
    high, low = (rhos[best], _SPAN * rhos[best]) if best == len(rhos) - 1 else (rhos[max(best - 1, 0)], rhos[best + 1])
    return np.geomspace(high, low, count + 2)[1:-1].tolist()


class GraphicalLassoCV(SparsePrecision):
    """A sparse inverse covariance whose penalty is chosen by cross-validation, in place of scikit-learn's.

    It searches the same grids. `GraphicalLasso("cv")` is quicker, since it stops once the likelihood has peaked.

    Parameters
    ----------
    alphas : int or array of float
        The number of penalties in each grid, or else the penalties to try.
    n_refinements : int
        Grids, each around the best penalty so far. Given penalties are not refined.
    cv : int, splitter, iterable or None
        By default five folds.
    tol, max_iter, verbose, assume_centered, device
        As for `GraphicalLasso`.
    mode, enet_tol, eps, n_jobs
        Accepted so that a program for scikit-learn runs unchanged. They have no effect.

    Attributes
    ----------
    alpha_, precision_, covariance_, location_, n_iter_, costs_, partial_correlation_
        As for `GraphicalLasso`.
    cv_results_ : dict of ndarray
        "alphas", falling and distinct, and the held-out log-likelihoods: "split0_test_score", ..., "mean_test_score"
        and "std_test_score". As in scikit-learn, the last entry is for no penalty, and is never chosen.
    """

    def __init__(
        self,
        *,
        alphas: Any = 4,
        n_refinements: int = 4,
        cv: Any = None,
        tol: float = 1e-4,
        enet_tol: float = 1e-4,
        max_iter: int = 100,
        mode: str = "cd",
        n_jobs: int | None = None,
        verbose: bool = False,
        eps: float = float(np.finfo(np.float64).eps),
        assume_centered: bool = False,
        device: str = "auto",
    ) -> None:
        super().__init__(assume_centered=assume_centered)
        self.alphas, self.n_refinements, self.cv = alphas, n_refinements, cv
        self.tol, self.max_iter, self.verbose, self.device = tol, max_iter, verbose, device
        self.mode, self.enet_tol, self.eps, self.n_jobs = mode, enet_tol, eps, n_jobs

    def _first_grid(self, S: Any) -> tuple[list[float], int]:
        """The falling penalties, and the number of grids in all."""
        if isinstance(self.alphas, Integral):
            top, count = selection.greatest(S) or 1.0, arguments.whole("alphas", self.alphas, 2)
            return np.geomspace(top, _SPAN * top, count).tolist(), arguments.whole(
                "n_refinements", self.n_refinements, 1
            )
        if np.ndim(self.alphas) != 1 or not len(self.alphas):
            raise ValueError(f"alphas must be a whole number or a flat sequence of penalties, not {self.alphas!r}.")
        return sorted({arguments.positive("Each of alphas", alpha) for alpha in self.alphas}, reverse=True), 1

    def _search(self, S: Any, folds: list[tuple[Any, Any]]) -> dict[float, Any]:
        """The folds' scores at each penalty that was tried."""
        backend, (rhos, grids), scores = _backend.select(self.device, S), self._first_grid(S), dict[float, Any]()
        with backend.active(), counted(range(grids), grids, "grids", bool(self.verbose) or None) as shown:
            for grid in shown:
                rhos = _refined(scores, len(rhos)) if grid else rhos
                scores |= zip(rhos, np.array(backend.each(partial(_scores, backend, rhos), folds)).T, strict=True)
        return scores

    def fit(self, X: Any, y: Any = None, **params: Any) -> GraphicalLassoCV:
        """Estimate from the (samples, variables) X. `y` and `params`, such as `groups`, go to the splitter."""
        cv = check_cv(self.cv)
        X = self._checked(X, 3 * cv.get_n_splits(X, y, **params))
        splits = list(cv.split(X, y, **params))
        S, folds = self._covariance_of(X), self._folds(X, splits)
        self.location_ = np.zeros(X.shape[1]) if self.assume_centered else X.mean(axis=0)
        scores = self._search(S, folds)
        rhos = sorted(scores, reverse=True)
        unpenalised = [EmpiricalCovariance().fit(X[train]).score(X[test]) for train, test in splits]
        table = np.array([*(scores[rho] for rho in rhos), unpenalised])
        self.cv_results_ = {
            "alphas": np.array([*rhos, 0.0]),
            **{f"split{fold}_test_score": column for fold, column in enumerate(table.T)},
            "mean_test_score": table.mean(axis=1),
            "std_test_score": table.std(axis=1),
        }
        self._solve(S, rhos[int(table[:-1].mean(axis=1).argmax())])
        self._say_if_empty("Cross-validation")
        return self
