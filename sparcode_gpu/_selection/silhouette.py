"""The silhouette of each candidate. It is reported, and has no part in the choice.

A node's silhouette is (far - near) / max(far, near), where `near` is its mean distance to the rest of its community,
and `far` is that to the nearest other community.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from .. import _backend
from .._arrays import randomness
from .._arrays.base import Array, Backend

_NODES = 128


def means(backend: Backend, Z: Array, groups: Array, names: Any, seed: int) -> Any:
    """The mean silhouette among a few nodes, for each host row of `names` of their `groups`. NaN if undefined."""
    few = backend.upload(randomness.sample(len(Z), _NODES, seed, 7))
    Z, labels = backend.download(Z[few]), names[:, backend.download(groups[few])]
    lengths = (Z * Z).sum(axis=1)
    distances = np.sqrt(np.maximum(lengths[:, None] + lengths - 2 * Z @ Z.T, 0))
    np.fill_diagonal(distances, 0)
    return _backend.host().silhouettes(distances, labels)
