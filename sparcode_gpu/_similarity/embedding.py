"""The local solver's stand-in for S: WIDTH numbers a node, with S = ZZ' off the diagonal."""

from __future__ import annotations

from functools import partial

import numpy as np

from .._backend import randomness
from .._backend.base import WIDTH, Array, Backend, Graph
from .._backend.graphs import inverse_permutation
from .._backend.workers import Workers
from .._spectral import eigen
from .affinity import View, hops, normalised_network, unit_rows
from .covariance import Similarity, Source, profiles

_POWER_PASSES = 2  # over a dense matrix, before the one that gives Z
_FILTER_DEGREE, _FILTER_ROUNDS = 8, 2  # lifts a typical community some 100,000 times above the noise
_RADIUS_STEPS = 12
_BUNDLE = 32  # columns filtered by one task


def _project(backend: Backend, block: Array, first: int, view: View, basis: Array, limits: Array) -> tuple[Array, ...]:
    R, length, limits = profiles(backend.xp, block, first, view, limits)
    return R @ basis, length, limits


def of_rows(workers: Workers, source: Source, reference_rows: Array, seed: int) -> tuple[Similarity, Array]:
    """Each unit profile's coordinates in the leading subspace of all of them, and the limits of the clipping."""
    backend, xp, width = workers.backend, workers.backend.xp, len(source.references)
    table = source.view.references is not None
    basis = randomness.uniform(xp, (width, WIDTH), seed, 1)
    if table:  # the references alone span the subspace, and they are already in canonical order
        matrix, view = reference_rows, source.view._replace(own=xp.arange(width))
    else:
        matrix, view, basis = source.matrix, source.view, basis[inverse_permutation(xp, source.order)]
    limits = None
    for _ in range(_POWER_PASSES):
        image, _, limits = workers.map_rows(_project, matrix, width, view, basis, limits)
        basis = eigen.orthonormal(backend, image - image.mean(axis=0))
    Z, length, limits = workers.map_rows(_project, source.matrix, width, source.view, basis, None if table else limits)
    return Similarity((Z / length[:, None])[source.order], True), limits


def _filtered(backend: Backend, X: Array, N: Graph, low: float, cut: float, top: float) -> tuple[Array]:
    return (eigen.chebyshev(partial(backend.spmm, N), X, low, cut, top, _FILTER_DEGREE),)


def _spectral_radius(backend: Backend, N: Graph) -> float:
    lead = backend.xp.ones((N.n, 1), np.float32)
    for _ in range(_RADIUS_STEPS):
        lead = backend.spmm(N, lead, lead, 1.0, 0.0, 0.0)
        length = backend.xp.sqrt((lead * lead).sum())
        lead /= length
    return float(length)


def of_network(workers: Workers, graph: Graph, seed: int) -> Similarity:
    """Random signals, smoothed over the network.

    The iteration stops well short of convergence on purpose. With more communities than columns, the eigenvectors
    would describe a few of them, where smoothed signals keep a random projection of all.
    """
    backend, xp = workers.backend, workers.backend.xp
    N = normalised_network(backend, graph)
    top = _spectral_radius(backend, N)
    cut = min(2 * float(xp.sqrt((N.data * N.data).sum() / graph.n)), 0.8 * top)  # a random graph's spectrum ends here
    X = randomness.uniform(xp, (graph.n, WIDTH), seed, 1)
    for _ in range(_FILTER_ROUNDS):
        bundles = [xp.ascontiguousarray(X[:, first : first + _BUNDLE]) for first in range(0, WIDTH, _BUNDLE)]
        X = xp.concatenate([part[0] for part in workers.map(_filtered, bundles, N, -top, cut, top)], axis=1)
        X = eigen.orthonormal(backend, X)
        found = eigen.rayleigh_ritz(backend, X[None], backend.spmm(N, X, X, 1.0, 0.0, 0.0)[None], 1)
        X, values = found.vectors[0], found.values[0]
        cut = float(np.clip(values[-1], -0.5 * top, 0.95 * top))
    weights = np.maximum(values / top, 0) ** (2 * hops(backend, graph))
    return Similarity(unit_rows(xp, X * backend.upload(weights, np.float32)), True)
