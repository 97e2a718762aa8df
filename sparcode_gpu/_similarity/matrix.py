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
from .affinity import row_products, unit_rows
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
    clipped = max(int(np.sqrt(n / tuning.CLIPPED)), 1)
    rank = min(clipped, rows.least.shape[1], rows.greatest.shape[1]) - 1
    mean = rows.total / (n - 1)
    # In a mostly flat row, the few entries that stand out are all there is to know.
    low = np.where(rows.least[:, rank] < mean, rows.least[:, rank], rows.least[:, 0])
    high = np.where(rows.greatest[:, rank] > mean, rows.greatest[:, rank], rows.greatest[:, 0])
    return Clipping(backend.upload(np.c_[low, high, mean]), float(mean.mean()), float((high - low).max()) or np.inf)


def _greatest_entries(rows: Rows, order: Any, n: int) -> Graph:
    """On the host: each row's greatest entries, weighted by their excess over the last, which sum to 1.

    The first EXTREME count as the next one, so that none of them makes a community of its pair.
    """
    values = rows.greatest[order[:n]]
    columns = inverse_permutation(np, order)[rows.columns[order[:n]]]
    last = values[:, -1:]
    ceiling = values[:, min(tuning.EXTREME, values.shape[1] - 1), None]
    ceiling = np.where(ceiling > last, ceiling, np.inf)
    excess = (np.minimum(values, ceiling) - last) * (columns < n)
    excess /= np.maximum(excess.sum(axis=1, keepdims=True), np.finfo(float).tiny)
    return graphs.from_lists(_backend.host(), np.minimum(columns, n - 1), excess)


def _product(backend: Backend, block: Array, first: int, clipping: Clipping, basis: Array) -> tuple[Array]:
    return (clipping.apply(backend, block, first) @ basis,)


def _embedding(workers: Workers, matrix: Any, clipping: Clipping, nodes: Any, greatest: Graph, seed: int) -> Array:
    """V diag(values - floor), for the leading eigenpairs of the clipped and double-centred matrix.

    Subspace iteration starts from random signals that a lazy walk has smoothed over the `greatest` entries. The floor
    is the first eigenvalue that is left out. Without it, the many vectors of a flat, noisy spectrum would together
    outweigh a weak signal.
    """
    backend = workers.backend
    nodes = backend.upload(nodes)
    image = backend.upload(randomness.uniform(np, (len(nodes), tuning.WIDTH), seed, 1))
    for _ in range(round(tuning.SMOOTHING * np.log(len(nodes)))):
        image = backend.spmm(greatest, image, image, 1.0, 1.0, 0.0)

    in_input_order = backend.xp.zeros((matrix.shape[0], tuning.WIDTH), np.float32)
    for _ in range(tuning.PRODUCTS):
        basis = eigen.orthonormal(backend, image - image.mean(axis=0))
        in_input_order[nodes] = basis
        image = workers.map_rows(_product, matrix, 0, clipping, in_input_order)[0][nodes]
    image -= image.mean(axis=0)

    projected = backend.download(basis.T @ image)
    values, rotation = np.linalg.eigh(projected + projected.T)
    half = len(values) // 2
    floor = max(values[half - 1], 0)
    shrinkage = np.maximum(values[half:] - floor, 0) / np.maximum(values[half:], 1e-30)
    axes = rotation[:, half:] * shrinkage if shrinkage.any() else rotation[:, half:]
    return image @ backend.upload(np.ascontiguousarray(axes))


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


def _contrast(workers: Workers, matrix: Any, clipping: Clipping, nodes: Any, labels: Any) -> Any:
    """On the host: each node's mean clipped affinity to its own community, less that to the rest."""
    n = matrix.shape[0]
    in_input_order = np.full(n, -1, np.int32)
    in_input_order[nodes] = labels
    (sums,) = workers.read_rows(_sums, matrix, clipping, workers.backend.upload(in_input_order))
    inside, total = sums[nodes].T
    fellows = np.bincount(labels)[labels] - 1
    contrast = inside / np.maximum(fellows, 1) - (total - inside) / np.maximum(n - 1 - fellows, 1)
    return np.where(fellows > 0, contrast, 0)


def _within_components(backend: Backend, graph: Graph, components: Any) -> Graph:
    if components.min() == components.max():
        return graph
    components = backend.upload(components)
    return graphs.filtered(backend, graph, components[backend.rows(graph)] == components[graph.indices])


def model(workers: Workers, matrix: Any, rows: Rows, seed: int) -> Model:
    backend = workers.backend
    order = np.lexsort((rows.total, rows.filled == 0)).astype(np.int32)
    nodes = order[: np.count_nonzero(rows.filled)]
    clipping = _clipping(backend, rows)
    greatest = graphs.on_device(backend, _greatest_entries(rows, order, len(nodes)))
    coordinates = _embedding(workers, matrix, clipping, nodes, greatest, seed)
    Z = unit_rows(backend.xp, coordinates)
    components = _components(workers, matrix, rows)[nodes]
    return Model(
        order,
        Z,
        nearest=_within_components(backend, neighbours.graph(workers, Z, seed), components),
        links=_within_components(backend, greatest, components),
        components=components,
        contrast=partial(_contrast, workers, matrix, clipping, nodes),
        lengths=backend.download(row_products(backend.xp, Z, coordinates)),
    )
