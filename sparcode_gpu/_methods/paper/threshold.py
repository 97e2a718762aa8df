"""The paper's edge threshold (Eqs. 8-11) and its range of K (Eq. 12). Both work on n numbers, on the host."""

from __future__ import annotations

from typing import Any

import numpy as np

from ..._errors import ConvergenceWarning, warn

_EM_ROUNDS, _EM_TOLERANCE = 2000, 1e-8  # on the mean log-likelihood
_LEAST_VARIANCE = 1e-6  # of the whole, so that a run of equal values does not give a component of no width


def mixture_threshold(u: Any) -> float:
    """The value of `u` at which the two components of a Gaussian mixture are nearest to equally likely."""
    if not np.ptp(u) > 1e-12 * np.abs(u).max():
        return 0.0
    x = (u - u.mean()) / u.std()
    posterior = np.stack([x <= 0, x > 0]).astype(float)
    last = -np.inf
    for _ in range(_EM_ROUNDS):
        mass = posterior.sum(axis=1, keepdims=True) + 1e-12
        mean = posterior @ x[:, None] / mass
        variance = (posterior * (x - mean) ** 2).sum(axis=1, keepdims=True) / mass + _LEAST_VARIANCE
        log_joint = np.log(mass / np.sqrt(variance)) - (x - mean) ** 2 / (2 * variance)
        log_density = np.logaddexp(*log_joint)
        posterior = np.exp(log_joint - log_density)
        if abs(log_density.mean() - last) < _EM_TOLERANCE:
            break
        last = log_density.mean()
    else:
        warn(f"The threshold's mixture did not settle in {_EM_ROUNDS} rounds.", ConvergenceWarning)
    return float(u[np.abs(log_joint[0] - log_joint[1]).argmin()])


def count_range(degrees: Any) -> range:
    """K from n / (largest typical degree + 1) to n / (smallest + 1). Typical ones occur more often than the median."""
    counts = np.bincount(degrees - degrees.min())
    typical = np.flatnonzero(counts > np.median(counts))
    typical = (typical if len(typical) else np.flatnonzero(counts)) + degrees.min()
    low, high = (int(len(degrees) / (degree + 1) + 0.5) for degree in (typical[-1], typical[0]))
    return range(max(low, 1), max(high, 1) + 1)
