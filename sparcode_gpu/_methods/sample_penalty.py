"""The robust method's choice of rho: the paper's search, on the sparse graphs of a small sample."""

from __future__ import annotations

from typing import Any

import numpy as np

from .. import _backend
from .. import _tuning as tuning
from .._backend import randomness
from .._backend.workers import Workers
from .._lasso import sparsify
from .._similarity import neighbours
from .._spectral import penalty
from .._spectral.fiedler import polarization, rough_fiedler_vectors, start_block

_SCALE = float(np.exp(-1))  # the kernel at a node's farthest candidate: under this penalty no node is isolated


def choose(Z: Any, seed: int) -> tuple[float, Any]:
    """rho for a sample of the host rows Z, and the curve that it was chosen from.

    The score is the Fiedler vector's polarisation, made free of the weights' scale, times the share of the candidates
    that keep their edge. Without that share, the penalty that cuts the graph into the most pieces would win.
    """
    Z = Z[randomness.sample(len(Z), tuning.SMALL, seed, 6)]
    host, n = _backend.host(), len(Z)
    lists = neighbours.graph(Workers(host), Z, seed)
    start = start_block(np, n, seed, np.float32)

    def score(shares: Any) -> Any:
        stack = sparsify.dense_graphs(host, Z, lists, shares * _SCALE)
        polarised = polarization(np, rough_fiedler_vectors(np, stack, start), stack.any(axis=2))
        kept = np.count_nonzero(stack, axis=(1, 2)) / (2 * len(lists.data))
        return polarised * np.sqrt(stack.sum(axis=(1, 2))) * kept

    share, curve = penalty.search(score)
    return share * _SCALE, curve * [_SCALE, 1]
