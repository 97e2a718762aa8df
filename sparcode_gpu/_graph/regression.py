"""The robust method's sparse graph: each node regressed on its candidates by a lasso with non-negative coefficients.

With the Gaussian kernel k(a, b) = exp(-|z_a - z_b|**2 / h), node i's coefficients minimise

    b'(K + RIDGE I) b / 2  -  k(i, .)'b  +  rho sum(b)      over b >= 0

Among its nearest nodes, h is the squared distance to the farthest, and the coefficients, scaled to a sum of 1, are the
weights. Among the edges that the input gives, h is their mean squared length, and at least that of unrelated nodes.
There the lasso only selects: an edge with a positive coefficient keeps its own weight. A large network's edge also
fades, by a kernel of half the width, k**4. Its own weights would leave to chance which nodes join first, and where the
communities are large and sparse no later move makes up for that.

The graph is the sum of both directions. Its weights are those at the lowest penalty of a grid, and each edge has a
mask of the penalties that it outlasts.

The local solver takes each node alone, 32 candidates at a time. The exact solver runs the graphical lasso on the whole
kernel matrix, with all other pairs forbidden, which couples the regressions.
"""

from __future__ import annotations

from itertools import chain, pairwise
from typing import Any

import numpy as np

from .. import _tuning as tuning
from .._arrays import graphs
from .._arrays.base import BATCH, Array, Backend, Graph, Regression
from .._backend.workers import Workers, is_sharded, joined
from .._embedding.records import Candidates
from .._errors import ConvergenceWarning, warn
from .._lasso.bounds import Settings
from .._lasso.screening import solve_path
from .._spectral import penalty

_EXACT = Settings(
    signed=False, tolerance=1e-4, max_sweeps=200, floor=1, stepwise=True
)  # labels settle long before the objective
_LOCAL_TOLERANCE = 1e-4
_SELECTING_TOLERANCE = 1e-2  # where only the coefficients' signs count, which settle first
_UNRELATED = 2.0  # the squared distance between orthogonal unit rows
_FARTHEST = float(np.exp(-1))  # the kernel at a node's farthest candidate: under this penalty no node is isolated


def penalties(rho: float | None) -> Any:
    """The rising grid: the paper's range, as shares of the kernel at the farthest candidate, or else `rho` alone."""
    return np.linspace(penalty.GRID[0], penalty.GRID[-1], BATCH) * _FARTHEST if rho is None else np.array([rho])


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


def _exact(workers: Workers, Z: Array, lists: Graph, rhos: Any, settings: Regression) -> tuple[Array, Array]:
    """The candidates' weights and masks from the graphical lasso, as `Backend.local_lasso` gives them."""
    backend, xp = workers.backend, workers.backend.xp
    at, rows = xp.arange(len(Z)), backend.rows(lists)
    kernel = _kernel(backend, Z, lists, settings)
    allowed = xp.full(kernel.shape, np.inf, np.float32)
    allowed[rows, lists.indices] = allowed[lists.indices, rows] = allowed[at, at] = 1
    path = xp.empty((len(rhos), len(rows)), np.float32)
    # The lowest penalty is solved alone, so that giving it as `rho` gives the same graph.
    lowest, others = (solve_path(backend, kernel, part.tolist(), _EXACT, allowed) for part in (rhos[:1], rhos[1:]))
    for slot, found in chain(lowest, ((slot + 1, found) for slot, found in others)):
        if not found.converged:
            warn(
                f"The graphical lasso stopped at rho={rhos[slot]:.3g} with a gap of {found.gap:.3g}.",
                ConvergenceWarning,
            )
        path[slot] = lists.data * xp.maximum(-found.precision[rows, lists.indices], 0)
    masks = (path[0] > 0).astype(np.uint8)
    for k in range(1, len(rhos)):
        masks |= (masks << np.uint8(1)) & ((path[k] > 0).astype(np.uint8) << np.uint8(k))
    if settings.least_bandwidth:
        return lists.data * (path[0] > 0) * (1 - settings.fading * (1 - kernel[rows, lists.indices] ** 4)), masks
    scale = backend.degrees(lists) / xp.maximum(backend.degrees(lists._replace(data=path[0])), 1e-30)
    return path[0] * scale.astype(np.float32)[rows], masks


def _lassos(
    backend: Backend, item: tuple[int, Graph], Z: Array, rhos: list[float], settings: Regression
) -> tuple[Array, Array]:
    return backend.local_lasso(Z, *item, rhos, settings)


def _local(workers: Workers, Z: Array, lists: Graph, rhos: Any, settings: Regression) -> tuple[Array, ...]:
    backend, xp, entries = workers.backend, workers.backend.xp, len(lists.data)
    step = workers.block_bytes // 32
    if not backend.wide:  # a small graph is still shared among threads
        step = min(step, max(entries // 4, step // 32))
    rows = xp.searchsorted(lists.indptr, xp.arange(0, entries, step))
    starts = backend.download(xp.stack([rows, lists.indptr[rows]])).T.tolist()
    bounds = sorted({(0, 0), *map(tuple, starts), (lists.n, entries)})
    items = [(a, graphs.rows_between(lists, a, b, start, stop)) for (a, start), (b, stop) in pairwise(bounds)]
    return joined(backend, workers.map(_lassos, items, Z, rhos.tolist(), settings))


def _on_worker(backend: Backend, lists: Graph, Z: Array, rhos: list[float], settings: Regression) -> tuple[Array, ...]:
    return _local(Workers(backend), Z, lists, np.array(rhos), settings)


def _solved(workers: Workers, Z: Array, candidates: Candidates, rhos: Any, solver: str) -> tuple[Graph, Array]:
    lists, given, fading = candidates
    bandwidth, tolerance = (_UNRELATED, _SELECTING_TOLERANCE) if given else (0, _LOCAL_TOLERANCE)
    settings = Regression(tuning.RIDGE, bandwidth, fading, tolerance)
    if is_sharded(lists):
        dtypes = [np.float32, np.uint8]
        weights, masks = workers.backend.entrywise(lists, _on_worker, dtypes, Z, rhos.tolist(), settings)
    else:
        weights, masks = (_exact if solver == "exact" else _local)(workers, Z, lists, rhos, settings)
    return lists._replace(data=weights), masks


def regressed(workers: Workers, Z: Array, lists: list[Candidates], rhos: Any, solver: str) -> tuple[Graph, Array]:
    """The directed graph of the coefficients, and its masks."""
    backend, xp = workers.backend, workers.backend.xp
    (graph, masks), *others = (_solved(workers, Z, candidates, rhos, solver) for candidates in lists)
    for other, other_masks in others:
        indptr, sources = graphs.side_by_side(backend, graph, other)
        pairs = (graph.indices, other.indices), (graph.data, other.data), (masks, other_masks)
        indices, data, masks = (xp.concatenate(pair)[sources] for pair in pairs)
        graph = Graph(indptr, indices, data)
    return graph, masks
