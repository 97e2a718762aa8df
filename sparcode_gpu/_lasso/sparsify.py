"""The robust method's sparse graph: each node regressed on its candidates by a lasso with non-negative coefficients.

With the Gaussian kernel k(a, b) = exp(-|z_a - z_b|**2 / h), node i's coefficients minimise

    b'(K + RIDGE I) b / 2  -  k(i, .)'b  +  rho sum(b)      over b >= 0

Among its nearest nodes, h is the squared distance to the farthest, and the coefficients, scaled to a sum of 1, are the
weights. Among the edges that the input gives, h is their mean squared length, and at least that of unrelated nodes.
There the lasso only selects: an edge with a positive coefficient keeps its own weight.
The graph is the sum of both directions.

The local solver takes each node alone, 32 candidates at a time. The exact solver runs the graphical lasso on the whole
kernel matrix, with all other pairs forbidden, which couples the regressions.
"""

from __future__ import annotations

from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from .. import _tuning as tuning
from .._backend import graphs
from .._backend.base import Array, Backend, Graph, Regression
from .._backend.workers import Workers, joined
from .._errors import ConvergenceWarning, warn
from .._similarity.model import Model
from .bounds import Settings
from .screening import solve_path

_EXACT = Settings(signed=False, tolerance=1e-4, max_sweeps=200, floor=1)  # labels settle long before the objective
_LOCAL_TOLERANCE = 1e-4
_UNRELATED = 2.0  # the squared distance between orthogonal unit rows


def _settings(least_bandwidth: float) -> Regression:
    return Regression(tuning.RIDGE, least_bandwidth, _LOCAL_TOLERANCE)


def _kernel(backend: Backend, Z: Array, lists: Graph, settings: Regression) -> Array:
    """The whole kernel matrix, with the ridge. The bandwidth for a pair is the mean of the two nodes'."""
    xp, at = backend.xp, backend.xp.arange(len(Z))
    products = backend.matmul(Z.astype(np.float64), Z.T.astype(np.float64))
    lengths = products[at, at]
    distances = xp.maximum(lengths[:, None] + lengths - products - products.T, 0).astype(np.float32)
    del products

    rows = backend.rows(lists)
    to_candidates = distances[rows, lists.indices]
    if settings.least_bandwidth:
        means = backend.degrees(lists._replace(data=to_candidates)) / xp.maximum(xp.diff(lists.indptr), 1)
        to_candidates = means.astype(np.float32)[rows]
    bandwidth = xp.full(len(Z), settings.least_bandwidth or 1e-30, np.float32)
    xp.maximum.at(bandwidth, rows, to_candidates)

    both = bandwidth[:, None] + bandwidth
    kernel = xp.exp(-2 * xp.minimum(distances, 8 * both) / both)  # smaller values make subnormals, which are slow
    kernel[at, at] = 1 + settings.ridge
    return kernel


def _exact(workers: Workers, Z: Array, lists: Graph, rho: float, settings: Regression) -> Array:
    """The candidates' weights from the graphical lasso. Each node's keep their sum."""
    backend, xp = workers.backend, workers.backend.xp
    at, rows = xp.arange(len(Z)), backend.rows(lists)
    kernel = _kernel(backend, Z, lists, settings)
    allowed = xp.full(kernel.shape, np.inf, np.float32)
    allowed[rows, lists.indices] = allowed[lists.indices, rows] = allowed[at, at] = 1
    _, found = next(solve_path(backend, kernel, [rho], _EXACT, allowed))
    if not found.converged:
        warn(f"The graphical lasso stopped at rho={rho:.3g} with a gap of {found.gap:.3g}.", ConvergenceWarning)
    weights = (lists.data * xp.maximum(-found.precision[rows, lists.indices], 0)).astype(np.float32)
    scale = backend.degrees(lists) / xp.maximum(backend.degrees(lists._replace(data=weights)), 1e-30)
    return weights * scale.astype(np.float32)[rows]


def _lassos(backend: Backend, item: tuple[int, Graph], Z: Array, rho: float, settings: Regression) -> tuple[Array]:
    return (backend.local_lasso(Z, *item, [rho], settings)[0],)


def _local(workers: Workers, Z: Array, lists: Graph, rho: float, settings: Regression) -> Array:
    backend = workers.backend
    indptr = workers.backend.download(lists.indptr)
    step = workers.block_bytes // 32
    step = min(step, max(len(lists.data) // 4, step // 32))  # a small graph is still shared among threads
    bounds = np.unique(np.r_[0, np.searchsorted(indptr, np.arange(0, indptr[-1], step)), lists.n]).tolist()
    items = [(a, graphs.rows_between(lists, a, b, int(indptr[a]), int(indptr[b]))) for a, b in pairwise(bounds)]
    return joined(backend, workers.map(_lassos, items, Z, rho, settings))[0]


def sparse_graph(workers: Workers, model: Model, rho: float, solver: str) -> Graph:
    backend = workers.backend
    solve = _exact if solver == "exact" else _local
    directed = []
    if (nearest := model.nearest) is not None:
        directed.append(nearest._replace(data=solve(workers, model.Z, nearest, rho, _settings(0))))
    if (links := model.links) is not None:
        selected = solve(workers, model.Z, links, rho, _settings(_UNRELATED)) > 0
        directed.append(links._replace(data=links.data * selected))
    return backend.symmetrised(graphs.side_by_side(backend, *directed) if len(directed) > 1 else directed[0])


def dense_graphs(backend: Backend, Z: Array, lists: Graph, rhos: Sequence[float]) -> Array:
    """The local solver's (penalties, n, n) graphs of a small sample."""
    stack = backend.xp.zeros((len(rhos), len(Z), len(Z)), np.float32)
    stack[:, backend.rows(lists), lists.indices] = backend.local_lasso(Z, 0, lists, rhos, _settings(0))
    return stack + stack.transpose(0, 2, 1)
