"""The local solver's stand-in for S: WIDTH numbers a node, with S = ZZ' off the diagonal."""

from __future__ import annotations

import numpy as np

from .._backend.base import WIDTH, Array, Backend, Graph
from . import eigen, randomness
from .affinity import View, hops, normalised_network, unit_rows
from .covariance import Similarity, Source, profiles
from .graphs import inverse_permutation
from .workers import Workers

_POWER_PASSES = 2  # over a dense matrix, before the one that gives Z
_FILTER_DEGREE = 8
_FILTER_ROUNDS = 2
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


def _filtered(backend: Backend, X: Array, N: Graph, cut: float, top: float) -> tuple[Array]:
    def apply(X: Array, Y: Array, a: float, b: float, c: float) -> Array:
        return backend.spmm(N, X, Y, a, b, c)

    return (eigen.chebyshev(apply, X, cut, top, _FILTER_DEGREE, -top),)


def of_network(workers: Workers, graph: Graph, seed: int) -> Similarity:
    """Random signals, smoothed over the network.

    The iteration stops well short of convergence on purpose. With more communities than columns, the eigenvectors
    would describe a few of them, where smoothed signals keep a random projection of all.
    """
    backend, xp = workers.backend, workers.backend.xp
    N = normalised_network(backend, graph)

    def apply(X: Array, Y: Array, a: float, b: float, c: float) -> Array:
        return backend.spmm(N, X[0], Y[0], a, b, c)[None]

    lead = xp.ones((1, graph.n, 1), np.float32)
    for _ in range(20):
        lead = apply(lead, lead, 1.0, 0.0, 0.0)
        top = xp.sqrt((lead * lead).sum())
        lead /= top
    top = float(top)
    edge = min(2 * float(xp.sqrt((N.data * N.data).sum() / graph.n)), 0.8 * top)  # of a random graph's spectrum
    X, cut = randomness.uniform(xp, (graph.n, WIDTH), seed, 1), edge
    for _ in range(_FILTER_ROUNDS):
        bundles = [xp.ascontiguousarray(X[:, first : first + _BUNDLE]) for first in range(0, WIDTH, _BUNDLE)]
        X = xp.concatenate([part[0] for part in workers.map(_filtered, bundles, N, cut, top)], axis=1)
        found = eigen.rayleigh_ritz(backend, apply, eigen.orthonormal(backend, X)[None], 1)
        X, values = found.vectors[0], found.values[0]
        cut = float(np.clip(values[-1], -0.5 * top, 0.95 * top))
    weights = np.maximum(values / top, 0) ** (2 * hops(xp, graph))
    Z = unit_rows(xp, X * backend.upload(weights, np.float32))
    return Similarity(unit_rows(xp, Z - Z.mean(axis=0)), True)
