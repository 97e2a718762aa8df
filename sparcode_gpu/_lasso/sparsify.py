"""The robust method's sparse graph: partial correlations from a lasso with non-negative coefficients.

With signs left free, |Theta| would also join communities that repel each other.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from .._backend import graphs
from .._backend.base import Array, Backend, Graph
from .._backend.workers import Workers, joined
from .._errors import ConvergenceWarning, warn
from .._similarity import neighbours
from .._similarity.covariance import Similarity
from .glasso import Settings
from .screening import solve_path

_EXACT = Settings(signed=False, tolerance=3e-3, max_sweeps=200, floor=1)  # labels settle long before the objective
_LOCAL_TOLERANCE = 1e-5  # squared change of the coefficients in a pass
THIRD = 2  # the scale looks past a node's two nearest, which may be near-copies


def scale_of(xp: Any, ranked: Array) -> float:
    """The median over nodes of their third-largest correlation: the penalty that isolates about half of them.

    `ranked` holds each node's largest correlations with others, falling.
    """
    for place in range(min(THIRD, ranked.shape[1] - 1), -1, -1):
        level = ranked[:, place]
        level = level[level > 1e-3]
        if len(level):
            return float(xp.sort(level)[len(level) // 2])
    return 0.0


def ranked_correlations(backend: Backend, S: Array) -> Array:
    return neighbours.top_entries(backend, S, 0)[1]


def exact(backend: Backend, S: Array, rhos: Sequence[float]) -> Array:
    """(penalties, n, n) partial correlations."""
    xp, at = backend.xp, backend.xp.arange(len(S))
    out = xp.empty((len(rhos), *S.shape), np.float32)
    for r, found in solve_path(backend, S, rhos, _EXACT):
        if not found.converged:
            warn(f"The graphical lasso stopped at rho={rhos[r]:.3g} with a gap of {found.gap:.3g}.", ConvergenceWarning)
        scale = 1 / xp.sqrt(found.precision[at, at])
        out[r] = xp.maximum(found.precision * (-scale[:, None] * scale), 0)
    return out


def _lassos(backend: Backend, item: tuple[int, Array], Z: Array, rho: float, key: int) -> tuple[Array]:
    return (backend.local_lasso(Z, item[0], item[1], [rho], _LOCAL_TOLERANCE, key)[0],)


def local(workers: Workers, Z: Array, nearest: Array, rho: float, key: int) -> Graph:
    """Each node regressed on its nearest alone. An edge is the mean of its two coefficients."""
    backend = workers.backend
    items = [(first, nearest[first:last]) for first, last in neighbours.spans(backend, len(Z), 2048)]
    (coefficients,) = joined(backend, workers.map(_lassos, items, Z, rho, key))
    return graphs.from_neighbours(backend, nearest, coefficients)


def on_sample(backend: Backend, similarity: Similarity, nodes: Array, key: int) -> tuple[float, Any]:
    """The sample's own scale, and a function from penalties to its stack of dense sparse graphs."""
    xp, m = backend.xp, len(nodes)
    if not similarity.factored:
        S = similarity.among(xp, nodes)
        return scale_of(xp, ranked_correlations(backend, S)), lambda rhos: exact(backend, S, rhos)
    Z = similarity.values[nodes]
    nearest, values = neighbours.among_all(backend, (0, m), Z)

    def solve(rhos: Sequence[float]) -> Array:
        stack = xp.zeros((len(rhos), m, m + 1), np.float32)  # missing neighbours write to the last column
        stack[:, xp.arange(m)[:, None], nearest] = backend.local_lasso(Z, 0, nearest, rhos, _LOCAL_TOLERANCE, key)
        return (stack[:, :, :m] + stack[:, :, :m].transpose(0, 2, 1)) / 2

    return scale_of(xp, values), solve
