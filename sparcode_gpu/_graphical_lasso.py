"""The graphical lasso as a public function."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from . import _backend
from ._arrays.base import Array, Backend
from ._errors import ConvergenceWarning, warn
from ._input import arguments, covariance, limits
from ._input.containers import dense_on, unwrap
from ._lasso.bounds import Settings, Unsolvable
from ._lasso.screening import solve_path


@dataclass(frozen=True, eq=False, kw_only=True)
class LassoFit:
    """A solution of the graphical lasso. For a sequence of penalties, every field gains a first axis in their order.

    Attributes
    ----------
    precision : (n, n) array
        Theta, with exact zeros.
    covariance : (n, n) array
        The dual solution, within the penalty of S. It is Theta's inverse up to the tolerance.
    objective : float
    gap : float
        The duality gap: `objective` is at most this far above the minimum.
    converged : bool
    n_iter : int
        Sweeps over the columns.
    rho : float
    """

    precision: Any = field(repr=False)
    covariance: Any = field(repr=False)
    objective: Any
    gap: Any
    converged: Any
    n_iter: Any
    rho: Any


def fits(
    backend: Backend, S: Array, rhos: list[float], settings: Settings, weights: Array, penalize_diagonal: bool
) -> Iterator[tuple[int, LassoFit]]:
    """(position in `rhos`, float64 fit on the device), from the largest penalty down, each started from the last."""
    problem = covariance.rescaled(backend, S, rhos, weights, penalize_diagonal)
    try:
        for r, found in solve_path(backend, problem.S, problem.rhos, settings, problem.weights):
            fit = LassoFit(
                precision=covariance.convert(backend, backend.xp.divide, found.precision, problem.units),
                covariance=covariance.convert(backend, backend.xp.multiply, found.covariance, problem.units),
                objective=float(found.objective + problem.log_volume),
                gap=float(found.gap),
                converged=found.converged,
                n_iter=found.sweeps,
                rho=rhos[r],
            )
            yield r, fit
    except Unsolvable as error:
        raise ValueError(
            f"S is not solvable at rho={rhos[problem.rhos.index(error.args[0])]:g}: "
            "no positive definite matrix was found within that penalty of it. "
            "Pass a positive semidefinite S (a covariance or correlation matrix), or a larger rho. "
            "If S is singular, penalise the diagonal or every pair."
        ) from None


def warn_unless_converged(fit: Any) -> None:
    if not fit.converged:
        message = f"The graphical lasso stopped short at rho={fit.rho:g}, with a duality gap of {fit.gap:.3g}."
        warn(f"{message} Raise max_iter, tol or rho.", ConvergenceWarning)


def _stacked(xp: Any, path: list[LassoFit]) -> LassoFit:
    """One fit whose fields have a first axis. Its matrices are arrays of `xp`, and the rest are NumPy's."""
    columns = {name: [getattr(fit, name) for fit in path] for name in vars(path[0])}
    matrices = {name: xp.stack(columns.pop(name)) for name in ("precision", "covariance")}
    return LassoFit(**matrices, **{name: np.array(values) for name, values in columns.items()})


def graphical_lasso(
    S: Any,
    rho: Any,
    *,
    device: str = "auto",
    nonnegative: bool = False,
    tol: float = 5e-6,
    max_iter: int = 200,
    weights: Any = None,
    penalize_diagonal: bool = True,
) -> LassoFit:
    """Minimise  tr(S Theta) - log det Theta + rho * sum(weights * |Theta|)  (Eq. 4 of the paper).

    Parameters
    ----------
    S : (n, n) array
        A covariance or correlation matrix, which may be singular. float32 gives float32 results, and all else float64.
        An array on the GPU gives results there.
    rho : float or sequence of float
        Positive.
    device : {"auto", "cpu", "cuda", "cuda:N"}
    nonnegative : bool
        Allow only non-negative partial correlations: Theta_ij <= 0 off the diagonal.
    tol : float
        Stop when the duality gap is at most `tol` times the size of the objective in the units of the correlation
        matrix, which is held between n / 100 and n. The error of single entries is about the square root of it.
    max_iter : int
        Sweeps. Running out of them gives a `ConvergenceWarning`.
    weights : (n, n) array, optional
        Symmetric multipliers of rho. 0 leaves a pair unpenalised, and infinity forbids it.
    penalize_diagonal : bool
        True, as in R's glasso and huge. False, as in scikit-learn.

    Returns
    -------
    LassoFit

    Examples
    --------
    >>> import sparcode_gpu as sg
    >>> fit = sg.graphical_lasso([[1.0, 0.5], [0.5, 1.0]], 0.25, device="cpu")
    >>> fit.covariance.round(3).tolist()
    [[1.25, 0.25], [0.25, 1.25]]
    """
    values = np.asarray(rho.get() if hasattr(rho, "__cuda_array_interface__") else rho)
    if values.ndim > 1 or not values.size:
        raise ValueError(f"rho must be a number or a flat sequence of numbers, not of shape {values.shape}.")
    rhos = [arguments.positive("rho", value) for value in values.ravel().tolist()]
    settings = Settings(not nonnegative, arguments.positive("tol", tol), arguments.whole("max_iter", max_iter, 1))
    given = unwrap(S, "covariance")
    backend = _backend.select(device, given.matrix)
    dtype = np.float32 if given.matrix.dtype == np.float32 else np.float64

    def as_given(matrix: Array) -> Array:
        matrix = matrix.astype(dtype, copy=False)
        return matrix if given.on_gpu else backend.download(matrix)

    with backend.active():
        limits.require_lasso(backend, given.matrix.shape[0], len(rhos))
        if weights is not None:
            weights = dense_on(backend, unwrap(weights, "features").matrix)
        found = {}
        for r, fit in fits(backend, dense_on(backend, given.matrix), rhos, settings, weights, bool(penalize_diagonal)):
            warn_unless_converged(fit)
            found[r] = replace(fit, precision=as_given(fit.precision), covariance=as_given(fit.covariance))
        if not values.ndim:
            return found[0]
        return _stacked(backend.xp if given.on_gpu else np, [found[r] for r in range(len(rhos))])
