"""A dense matrix as its leading eigenvectors, and two lists of candidates for each node.

The eigenvectors see a weak, broad signal that no single entry shows. A row's greatest entries see communities that are
too small or too many to show in the spectrum. Where one of the two lists holds only noise, its edges fall at random.
"""

from __future__ import annotations

from functools import partial
from typing import Any, NamedTuple

import numpy as np

from .. import _backend
from .. import _tuning as tuning
from .._backend import graphs, randomness
from .._backend.base import Array, Backend, Graph
from .._backend.labels import compact, inverse_permutation
from .._backend.workers import Workers
from .._input.survey import Rows
from .._spectral import eigen
from . import neighbours
from .affinity import unit_rows
from .model import Model


class Clipping(NamedTuple):
    """The last arguments of `Backend.clipped`."""

    limits: Array
    centre: float
    scale: float

    def apply(self, backend: Backend, block: Array, first: int) -> Array:
        return backend.clipped(block, first, self.limits[first : first + len(block)], self.centre, self.scale)


def _clipping(backend: Backend, rows: Rows) -> Clipping:
    """Each row is clipped at its CLIPPED-th entry from either end (in a small matrix sooner), against heavy tails."""
    n = len(rows.total)
    rank, mean = min(rows.least.shape[1], rows.greatest.shape[1], max(int(n**0.5 / 3), 1)) - 1, rows.total / (n - 1)
    # In a mostly flat row, the few entries that stand out are all there is to know.
    low = np.where(rows.least[:, rank] < mean, rows.least[:, rank], rows.least[:, 0])
    high = np.where(rows.greatest[:, rank] > mean, rows.greatest[:, rank], rows.greatest[:, 0])
    return Clipping(backend.upload(np.c_[low, high, mean]), float(mean.mean()), float((high - low).max()) or np.inf)


def _greatest_entries(rows: Rows, order: Any, n: int) -> Graph:
    """On the host: each row's greatest entries, weighted by their excess over the last, which sum to 1.

    The first two count as the third, so that a wild entry does not make a community of its pair.
    """
    values, columns = rows.greatest[order[:n]], inverse_permutation(np, order)[rows.columns[order[:n]]]
    third = values[:, min(2, values.shape[1] - 1), None]
    excess = (np.minimum(values, np.where(third > values[:, -1:], third, np.inf)) - values[:, -1:]) * (columns < n)
    excess /= np.maximum(excess.sum(axis=1, keepdims=True), np.finfo(float).tiny)
    return graphs.from_lists(_backend.host(), np.minimum(columns, n - 1), excess)


def _product(backend: Backend, block: Array, first: int, clipping: Clipping, basis: Array) -> tuple[Array]:
    return (clipping.apply(backend, block, first) @ basis,)


def _embedding(workers: Workers, matrix: Any, clipping: Clipping, nodes: Any, greatest: Graph, seed: int) -> Array:
    """Unit rows of V diag(values - floor), for the leading eigenpairs of the clipped and double-centred matrix.

    The floor is the first eigenvalue that is left out. Without it, the many vectors of a flat, noisy spectrum would
    together outweigh a weak signal.
    """
    backend, xp, nodes = workers.backend, workers.backend.xp, workers.backend.upload(nodes)
    image = backend.upload(randomness.uniform(np, (len(nodes), tuning.WIDTH), seed, 1))
    for _ in range(round(tuning.SMOOTHING * np.log(len(nodes)))):
        image = backend.spmm(greatest, image, image, 1.0, 0.5, 0.0)
    scattered = xp.zeros((matrix.shape[0], tuning.WIDTH), np.float32)
    for _ in range(tuning.PRODUCTS):
        scattered[nodes] = basis = eigen.orthonormal(backend, image - image.mean(axis=0))
        image = workers.map_rows(_product, matrix, 0, clipping, scattered)[0][nodes]
    image -= image.mean(axis=0)
    small = backend.download(basis.T @ image)
    values, rotation = np.linalg.eigh(small + small.T)
    half, floor = len(values) // 2, max(values[len(values) // 2 - 1], 0)
    shrinkage = np.maximum(values[half:] - floor, 0) / np.maximum(values[half:], 1e-30)
    kept = np.ascontiguousarray(rotation[:, half:] * (shrinkage if shrinkage.any() else np.float32(1)))
    return unit_rows(xp, image @ backend.upload(kept))


def _touched(backend: Backend, block: Array, first: int, piece: Array, count: int) -> tuple[Array]:
    """The distinct pairs of pieces that the block's entries link, each as one number."""
    pairs = piece[first : first + len(block), None] * count + piece
    return (backend.xp.unique(pairs[(block != 0) & (piece[first : first + len(block), None] != piece)]),)


def _components(workers: Workers, matrix: Any, rows: Rows) -> Any:
    """On the host, labels for the connected components. The greatest entries nearly always settle them unread."""
    host, n = _backend.host(), len(rows.total)
    linked = rows.filled > 0
    if rows.filled.max() + rows.filled[linked].min() >= linked.sum() - 1:  # all share a neighbour with the fullest row
        return np.zeros(n, np.int32)
    known = host.symmetrised(graphs.from_lists(host, rows.columns, rows.greatest != 0))
    piece = compact(host.components(known)).astype(np.int64)
    count = int(piece.max()) + 1
    if piece[linked].min() == piece[linked].max():
        return np.zeros(n, np.int32)
    (pairs,) = workers.read_rows(_touched, matrix, workers.backend.upload(piece), count)
    links = host.assemble(pairs // count, pairs % count, np.ones(len(pairs), np.float32), count)
    return host.components(host.symmetrised(links))[piece]


def _sums(backend: Backend, block: Array, first: int, clipping: Clipping, labels: Array) -> tuple[Array]:
    return (backend.own_sums(clipping.apply(backend, block, first), first, labels),)


def _typicality(workers: Workers, matrix: Any, clipping: Clipping, nodes: Any, closeness: Any, labels: Any) -> Any:
    """Each node's contrast times the square of its `closeness` to its nearest, both relative to the upper quartile.

    The contrast is its mean affinity to its community less that to the rest.
    """
    n = matrix.shape[0]
    everyone = np.full(n, -1, np.int32)
    everyone[nodes] = labels
    inside, total = workers.read_rows(_sums, matrix, clipping, workers.backend.upload(everyone))[0][nodes].T
    others = np.bincount(labels)[labels] - 1
    contrast = (inside / np.maximum(others, 1) - (total - inside) / np.maximum(n - 1 - others, 1)) * (others > 0)
    typical = np.quantile([contrast, closeness], 0.75, axis=1)
    return (
        contrast / typical[0] * np.clip(closeness / typical[1], 0, 1) ** 2 if typical.min() > 0 else np.ones(len(nodes))
    )


def model(workers: Workers, matrix: Any, rows: Rows, seed: int) -> Model:
    backend, n = workers.backend, int((rows.filled > 0).sum())
    order = np.lexsort((rows.total, rows.filled == 0)).astype(np.int32)
    clipping, greatest = _clipping(backend, rows), graphs.on_device(backend, _greatest_entries(rows, order, n))
    Z = _embedding(workers, matrix, clipping, order[:n], greatest, seed)
    lists = [neighbours.graph(workers, Z, seed), greatest]
    components = _components(workers, matrix, rows)[order[:n]]
    if components.min() < components.max():
        there = backend.upload(components)
        lists = [graphs.filtered(backend, each, there[backend.rows(each)] == there[each.indices]) for each in lists]
    closeness = backend.download((Z * backend.spmm(lists[0], Z, Z, 1.0, 0.0, 0.0)).sum(axis=1))
    typicality = partial(_typicality, workers, matrix, clipping, order[:n], closeness)
    return Model(order, Z, lists[0], lists[1], components, typicality)
