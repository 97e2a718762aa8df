"""Whether the best partition is more than noise would give. If not, the answer is one community.

A partition that is clearly separated passes at once, which small or very clean inputs need: a handful of nodes is
never significant. Any other faces the null model of its kind of input.
"""

from __future__ import annotations

import numpy as np

from .._backend import randomness
from .._backend.base import Array, Backend
from .._backend.workers import Workers
from .._similarity.affinity import View, affinity_rows
from .._similarity.covariance import Source
from . import modularity

_CLEAR = 0.82  # a silhouette that noise seldom reaches, even at n=30
_TINY = 12  # groups no larger than this form around wild entries, with good silhouettes
_REPAID = 0.9  # the best partitions of random networks repay up to 0.8 of their description
_SAMPLE = 1024
_EDGE_SPREAD = 4.0  # margin over a random spectrum's edge, times n**(-2/3): its Tracy-Widom scale


def in_network(backend: Backend, net: modularity.Network, labels: Array, silhouette: float) -> bool:
    """Whether no candidate tells more about the edges than it takes to write down."""
    if silhouette >= _CLEAR:
        return False
    fit = modularity.measure(backend, net, labels, int(labels.max()) + 1)
    edges = net.total**2 / float((net.graph.data.astype(np.float64) ** 2).sum()) / 2  # unequal weights count for fewer
    return not (edges * fit.divergence > _REPAID * net.graph.n * fit.entropy).any()


def _independent_columns(backend: Backend, X: Array) -> bool:
    """Whether the top eigenvalue of the columns' correlations is within the Marchenko-Pastur edge."""
    xp = backend.xp
    X = X - X.mean(axis=0)
    length = xp.sqrt((X * X).sum(axis=0))
    X = X / xp.where(length > 1e-6, length, np.float32(np.inf))
    rows, columns = len(X), max(int((length > 1e-6).sum()), 1)
    top = float(xp.linalg.eigvalsh(X.T @ X if X.shape[1] < rows else X @ X.T)[-1])
    reach = rows**0.5 + columns**0.5
    return top <= (reach**2 + _EDGE_SPREAD * reach * (rows**-0.5 + columns**-0.5) ** (1 / 3)) / rows


def _sampled(backend: Backend, block: Array, first: int, view: View, limits: Array, nodes: Array) -> tuple[Array]:
    xp = backend.xp
    here = nodes[(nodes >= first) & (nodes < first + len(block))]
    R = xp.take(affinity_rows(xp, block, first, view)[here - first], nodes, axis=1)
    return (xp.minimum(xp.maximum(R, limits[here, :1]), limits[here, 1:]),)


def _ranks(backend: Backend, R: Array) -> Array:
    xp, ranked = backend.xp, backend.xp.sort(R.ravel())
    return (xp.searchsorted(ranked, R) + xp.searchsorted(ranked, R, side="right")).astype(np.float32) / R.size


def _no_spike(backend: Backend, R: Array) -> bool:
    """Whether the top eigenvalue is within the edge of a random spectrum with the same variance and skew.

    In units of the standard deviation that edge is 2 + skew, both for independent entries (Wigner, no skew) and for
    correlations of independent series of any length (Marchenko-Pastur).
    """
    xp, n = backend.xp, len(R)
    R, at = (R + R.T) / 2, xp.arange(n)
    R[at, at] = 0
    degree = R.sum(axis=1) / (n - 1)
    # Nodes that are merely more strongly tied to everything are no community.
    positive = float(degree.min()) > 0
    R -= degree[:, None] * degree / degree.mean() if positive else degree[:, None] + degree - degree.mean()
    R[at, at] = 0
    values = backend.download(xp.linalg.eigvalsh(R)).astype(float)
    values /= max(np.sqrt(np.mean(values**2)), 1e-30)
    return bool(values[-1] <= (2 + max(np.mean(values**3), 0)) * (1 + _EDGE_SPREAD / 2 * n ** (-2 / 3)))


def _noise_silhouette(n: int, columns: int | None) -> float:
    """About the most that noise was measured to reach. Cuts of one cloud in a few columns do well at any n."""
    if columns is None:
        return max(7 / n**0.5, 0.3)
    return 1.0 if columns == 1 else max(0.5 + 2.3 / n**0.5, 0.56)


def in_rows(workers: Workers, source: Source, limits: Array, count: int, silhouette: float, seed: int) -> bool:
    """For a matrix or a table, whose best partition has `count` communities."""
    backend, n, table = workers.backend, len(source.order), source.view.references
    reach = _noise_silhouette(n, None if table is None else table.shape[1]) if n > _TINY * count else 1
    if silhouette >= min(reach, _CLEAR):
        return False
    if table is not None:
        return _independent_columns(backend, table[randomness.sample(backend.xp, len(table), _SAMPLE, seed, 8)])
    nodes = backend.xp.sort(source.order[randomness.sample(backend.xp, n, _SAMPLE, seed, 8)])
    R = workers.map_rows(_sampled, source.matrix, n, source.view, limits, nodes)[0]
    # Heavy tails widen a random spectrum, and ranks have none. Ranks distort correlations, so both must show a spike.
    return _no_spike(backend, R) or _no_spike(backend, _ranks(backend, R))
