"""The silhouette of each candidate. It is reported, and has no part in the choice.

A node's silhouette is (far - near) / max(far, near), where `near` is its mean distance to the rest of its community,
and `far` is that to the nearest other community.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from .._arrays import randomness
from .._arrays.base import Array, Backend

_NODES = 128


def means(backend: Backend, Z: Array, groups: Array, names: Any, seed: int) -> Any:
    """The mean silhouette among a few nodes, for each host row of `names` of their `groups`. NaN if undefined."""
    few = randomness.sample(len(Z), _NODES, seed, 7, backend.xp)
    Z, labels = backend.download(Z[few]), names[:, backend.download(groups[few])]
    lengths = (Z * Z).sum(axis=1)
    distances = np.sqrt(np.maximum(lengths[:, None] + lengths - 2 * Z @ Z.T, 0))
    np.fill_diagonal(distances, 0)

    out = np.full(len(labels), np.nan)
    for row, own in enumerate(labels):
        order = np.argsort(own, kind="stable")[(own < 0).sum() :]
        _, starts, own, sizes = np.unique(own[order], return_index=True, return_inverse=True, return_counts=True)
        defined = sizes[own] > 1
        if len(sizes) > 1 and defined.any():
            sums, at = np.add.reduceat(distances[order][:, order], starts), np.arange(len(own))
            near = sums[own, at] / np.maximum(sizes[own] - 1, 1)
            sums[own, at] = np.inf
            far = (sums / sizes[:, None]).min(axis=0)
            out[row] = ((far - near) / np.maximum(np.maximum(near, far), 1e-30))[defined].mean()
    return out
