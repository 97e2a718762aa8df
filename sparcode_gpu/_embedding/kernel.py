"""The points behind a Gaussian kernel, which is also what Euclidean distances become.

The kernel's logarithm is a constant less the squared distance. Centred on both sides, some of its rows are therefore
products of coordinates, and have their rank. That gives a linear image of the points, which is what their null
needs. The eigenvectors would bend one cloud into a shape.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from .. import _tuning as tuning
from .._backend.workers import Workers

_ROUND_OFF = 1e-4  # a singular value, relative to the greatest, that entries of five or six digits leave


def points(workers: Workers, matrix: Any, nodes: Any) -> Any:
    """On the host, for the rows `nodes` of a matrix. None unless it is such a kernel, in a few dimensions."""
    count = min(tuning.WIDTH, len(nodes) // 2)
    if count < tuning.LEAST_NEIGHBOURS:
        return None
    backend, marks, own = workers.backend, np.arange(count) * len(nodes) // count, np.arange(count)
    block = backend.download(workers.take(matrix, nodes[marks])[:, backend.upload(nodes)]).astype(np.float64)
    block[own, marks] = 1  # the diagonal is not to be trusted
    if block.min() <= 0:
        return None
    logs = np.log(block)
    others = np.delete(logs, marks, axis=1)
    logs -= (means := others.mean(axis=1, keepdims=True))
    others -= means
    others -= others.mean(axis=0)
    squares, axes = np.linalg.eigh(others @ others.T)
    axes = axes[:, squares > _ROUND_OFF**2 * squares[-1]]
    if not 0 < axes.shape[1] <= count // 2:
        return None
    # A diagonal entry is what the rest of its column predicts.
    projection = axes @ axes.T + 1 / count
    logs[own, marks] = 0
    logs[own, marks] = (projection @ logs[:, marks]).diagonal() / np.maximum(1 - projection.diagonal(), _ROUND_OFF)
    return logs.T @ axes
