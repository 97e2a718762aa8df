"""The weighted graphs of neighbours that single-cell tools build from a table."""

from __future__ import annotations

from typing import Any

import numpy as np
import scipy.sparse as sp
from sklearn.neighbors import kneighbors_graph

_HALVINGS = 40  # of the interval in which a row's bandwidth lies


def fuzzy(X: Any, k: int = 15) -> Any:
    """In the manner of UMAP and Scanpy. A row's weights fall from 1 at its nearest, and sum to log2(k)."""
    near = sp.csr_array(kneighbors_graph(X, k - 1, mode="distance"))
    distances = near.data.reshape(len(X), -1)
    beyond = distances - distances.min(axis=1, keepdims=True)
    low, high = np.full((2, len(X), 1), [[[1e-3]], [[1e3]]]) * distances.mean()
    for _ in range(_HALVINGS):
        middle = (low + high) / 2
        wide = np.exp(-beyond / middle).sum(axis=1, keepdims=True) > np.log2(k)
        low, high = np.where(wide, low, middle), np.where(wide, middle, high)
    near.data = np.exp(-beyond / high).ravel()
    return near + near.T - near * near.T


def shared(X: Any, k: int = 20, least: float = 1 / 15) -> Any:
    """In the manner of Seurat: the Jaccard index of two rows' k nearest, themselves included, where it is `least`."""
    near = sp.csr_array(kneighbors_graph(X, k, include_self=True))
    both = sp.triu(near @ near.T, 1, format="csr")
    both.data /= 2 * k - both.data
    both.data[both.data < least] = 0
    return both + both.T
