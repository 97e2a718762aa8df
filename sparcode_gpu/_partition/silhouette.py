"""The silhouette of each candidate. It is reported, and has no part in the choice.

A node's silhouette is (far - near) / max(far, near), where `near` is its mean distance to the rest of its community,
and `far` is that to the nearest other community.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from .._backend import randomness
from .choice import Sample

_NODES = 128


def means(among: Sample, labels: Any, seed: int) -> Any:
    """The mean silhouette of each row of host `labels`, among a few of the sampled nodes. NaN if undefined."""
    few = randomness.sample(len(among.points), _NODES, seed, 7)
    Z = among.points[few]
    labels = labels[:, among.nodes[among.ranked[few]]]
    lengths = (Z * Z).sum(axis=1)
    distances = np.sqrt(np.maximum(lengths[:, None] + lengths - 2 * Z @ Z.T, 0))
    np.fill_diagonal(distances, 0)

    member = labels >= 0
    together = (labels[:, :, None] == labels[:, None, :]) & member[:, :, None]
    sizes = np.maximum(together.sum(axis=1, dtype=np.float32), 1)
    to_communities = distances @ together.astype(np.float32) / sizes[:, None, :]  # from node i to that of node j
    near = np.einsum("cii->ci", to_communities) * sizes / np.maximum(sizes - 1, 1)
    far = np.where(together | ~member[:, None, :], np.inf, to_communities).min(axis=2)

    defined = (sizes > 1) & np.isfinite(far)
    far = np.where(defined, far, near)
    total = ((far - near) / np.maximum(np.maximum(near, far), 1e-30)).sum(axis=1)
    return np.where(defined.any(axis=1), total / np.maximum(defined.sum(axis=1), 1), np.nan)
