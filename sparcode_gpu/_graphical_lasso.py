"""The graphical lasso as a public function."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from . import _backend
from ._backend.base import Array, Backend
from ._backend.blocks import unequal_pairs
from ._backend.workers import Workers
from ._errors import ConvergenceWarning, warn
from ._input import arguments, survey, symmetry
from ._input.containers import dense_on, unwrap
from ._lasso.glasso import Settings, Unsolvable
from ._lasso.screening import MATRICES_PER_PENALTY, solve_path


@dataclass(frozen=True, eq=False, kw_only=True)
class LassoFit:
    """A solution of the graphical lasso. For a sequence of penalties, every field gains a first axis in their order.

    Attributes
    ----------
    precision : (n, n) array
        Theta, with exact zeros.
    covariance : (n, n) array
        The dual solution, within rho of S. It is Theta's inverse up to the tolerance.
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


def _checked(backend: Backend, S: Array, rhos: list[float]) -> tuple[Array, float]:
    """S in float64, exactly symmetric and with a typical variance of 1, and what it was divided by."""
    xp, peak = backend.xp, survey.finite_peak(Workers(backend), S)
    count, row, column = unequal_pairs(backend, S, symmetry.tolerance(S.dtype, peak))
    if count:
        raise ValueError(
            f"S is not symmetric: {count:,} pair(s) differ, the first at row {row}, column {column}. "
            "Pass (S + S.T) / 2."
        )
    variances = backend.download(S[xp.arange(len(S)), xp.arange(len(S))].astype(np.float64))
    if variances.min() + min(rhos) <= 0:
        raise ValueError(
            f"S is not solvable: its diagonal is negative at {variances.argmin()}. It must be a covariance matrix."
        )
    unit = 2.0 ** round(float(np.log2(np.median(np.maximum(variances, min(rhos))))))  # a power of two divides exactly
    scaled = S.astype(np.float64, order="C")
    scaled += S.T
    scaled /= 2 * unit
    return scaled, unit


def graphical_lasso(
    S: Any, rho: Any, *, device: str = "auto", nonnegative: bool = False, tol: float = 5e-6, max_iter: int = 200
) -> LassoFit:
    """Minimise  tr(S Theta) - log det Theta + rho * sum |Theta_ij|  (Eq. 4 of the paper; the diagonal is penalised).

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
        Stop when the duality gap is at most `tol` times the size of the objective, which is held between n / 100 and n.
        The error of single entries is about the square root of it.
    max_iter : int
        Sweeps. Running out of them gives a `ConvergenceWarning`.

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
    matrix, _, _, on_gpu, _ = unwrap(S, "covariance")
    backend, n = _backend.select(device, matrix), matrix.shape[0]
    if not n:
        raise ValueError("S is empty. It needs at least one row and column.")
    xp, dtype = backend.xp, np.float32 if matrix.dtype == np.float32 else np.float64
    with backend.active():
        needed = 8 * n * n * (MATRICES_PER_PENALTY + 2 * len(rhos))
        backend.require(
            needed, f"The graphical lasso of {n:,} variables", "Pass fewer penalties at once, or fewer variables."
        )
        scaled, unit = _checked(backend, dense_on(backend, matrix), rhos)
        precision, covariance = (xp.empty((len(rhos), n, n), dtype) for _ in range(2))
        facts = np.empty((4, len(rhos)))
        try:
            for r, found in solve_path(backend, scaled, [value / unit for value in rhos], settings):
                xp.multiply(found.precision, 1 / unit, out=precision[r])
                xp.multiply(found.covariance, unit, out=covariance[r])
                facts[:, r] = found.objective + n * np.log(unit), found.gap, found.converged, found.sweeps
        except Unsolvable:
            raise ValueError(
                "S is not solvable: no positive definite matrix was found within rho of it. "
                "Pass a positive semidefinite S (a covariance or correlation matrix), or a larger rho."
            ) from None
        if not on_gpu:
            precision, covariance = backend.download(precision), backend.download(covariance)
    if not facts[2].all():
        message = f"The graphical lasso stopped short, with a duality gap of {facts[1].max():.3g}."
        warn(f"{message} Raise max_iter, tol or rho.", ConvergenceWarning)
    parts = {
        "objective": facts[0],
        "gap": facts[1],
        "converged": facts[2] > 0,
        "n_iter": facts[3].astype(int),
        "rho": np.array(rhos),
    }
    if values.ndim:
        return LassoFit(precision=precision, covariance=covariance, **parts)
    return LassoFit(
        precision=precision[0], covariance=covariance[0], **{name: part.item() for name, part in parts.items()}
    )
