"""The paper's affinity matrix and its sparse graph."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import cache

import numpy as np

from ..._arrays import graphs
from ..._arrays.base import Array, Backend
from ..._backend.workers import Workers
from ..._errors import ConvergenceWarning, warn
from ..._input.problem import Problem
from ..._lasso.bounds import Settings
from ..._lasso.screening import solve_path
from ..._similarity import affinity

_LASSO = Settings(signed=True, tolerance=1e-8, max_sweeps=500)
_ROUND_OFF = 1e-12  # of the diagonal: smaller entries of the ridge inverse are no edges


def affinities(workers: Workers, problem: Problem) -> Array:
    """The dense affinity matrix (Eqs. 1 and 2), with a zero diagonal."""
    backend = workers.backend
    xp = workers.backend.xp
    at = workers.backend.xp.arange(problem.n)
    if problem.matrix is not None:
        W = workers.take(problem.matrix, np.arange(problem.n)).astype(np.float64)
    else:
        W = graphs.to_dense(backend, problem.network).astype(np.float64).clip(0) * problem.facts.peak
    if problem.kind in ("adjacency", "features"):
        W = (affinity.cosine if problem.kind == "adjacency" else affinity.pearson)(xp, W)
    elif not 1e-100 < problem.facts.peak < 1e100:
        raise ValueError('method="paper" takes the weights as they are, and expects them in [0, 1]. Rescale them.')
    W[at, at] = 0
    return (W + W.T) / 2


def sparsifier(backend: Backend, S: Array) -> Callable[[Sequence[float]], Array]:
    """Penalties -> stack of |Theta|, or of the ridge inverse |(S + rho I)^-1| where the lasso would isolate a node."""
    xp, at = backend.xp, backend.xp.arange(len(S))
    reach = float(xp.abs(S - xp.diag(S[at, at])).max(axis=1).min())
    spectrum = cache(lambda: xp.linalg.eigh(S))

    def solve(rhos: Sequence[float]) -> Array:
        stack = xp.empty((len(rhos), *S.shape))
        lasso = [r for r, rho in enumerate(rhos) if rho < reach]
        for slot, found in solve_path(backend, S, [rhos[r] for r in lasso], _LASSO):
            if not found.converged:
                warn(f"The graphical lasso stopped with a gap of {found.gap:.3g}.", ConvergenceWarning)
            stack[lasso[slot]] = found.precision
        for r in sorted(set(range(len(rhos))) - set(lasso)):
            values, vectors = spectrum()
            stack[r] = backend.matmul(vectors / (xp.maximum(values, 0) + rhos[r]), vectors.T)
        xp.abs(stack, out=stack)
        stack *= stack > _ROUND_OFF * stack.max(axis=(1, 2), keepdims=True)
        stack[:, at, at] = 0
        return (stack + stack.transpose(0, 2, 1)) / 2

    return solve
