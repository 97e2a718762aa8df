"""A dense matrix as its leading eigenvectors, and two lists of candidates for each node.

The eigenvectors see a weak, broad signal that no single entry shows. A row's greatest entries see communities that are
too small or too many to show in the spectrum. Where one of the two lists holds only noise, its edges fall at random.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from .. import _backend
from .. import _tuning as tuning
from .._arrays import graphs, randomness
from .._arrays.base import UNITS, Array, Backend, Clipping, Graph
from .._arrays.blocks import row_products
from .._arrays.labels import compact, inverse_permutation
from .._backend.workers import Workers
from .._input.survey import Rows
from .._partition import outliers
from .._partition.clouds import Sample, sampled
from .._partition.modularity import strength
from .._spectral import eigen
from . import dimension, islands, neighbours
from .affinity import unit_rows
from .nodes import Candidates, Nodes

_BLUR = 0.002  # hides round-off, and makes equal nodes choose their neighbours at random, not all the same few
_GREATEST_MEAN = 10  # times the entries' range


def _clipping(backend: Backend, rows: Rows) -> Clipping:
    """Each row is clipped at its FEW-th entry from either end (in a small matrix sooner), against heavy tails."""
    n = len(rows.total)
    clipped = max(int(np.sqrt(n / tuning.FEW)), 1)
    rank = min(clipped, rows.least.shape[1], rows.greatest.shape[1]) - 1
    mean = rows.total / (n - 1)
    # In a mostly flat row, the few entries that stand out are all there is to know.
    low = np.where(rows.least[:, rank] < mean, rows.least[:, rank], rows.least[:, 0])
    high = np.where(rows.greatest[:, rank] > mean, rows.greatest[:, rank], rows.greatest[:, 0])
    return Clipping(backend.upload(np.c_[low, high, mean]), float(mean.mean()), float((high - low).max()) or np.inf)


def _greatest_entries(backend: Backend, rows: Rows, order: Array, n: int) -> Graph:
    """Each row's greatest entries, weighted by their excess over the last, which sum to 1.

    The first two count as the third, so that neither makes a community of its pair.
    """
    xp, values = backend.xp, backend.upload(rows.greatest)[order[:n]]
    columns = inverse_permutation(xp, order)[backend.upload(rows.columns)[order[:n]]]
    last = values[:, -1:]
    ceiling = values[:, min(2, values.shape[1] - 1), None]
    ceiling = xp.where(ceiling > last, ceiling, np.inf)
    excess = (xp.minimum(values, ceiling) - last) * (columns < n)
    excess /= xp.maximum(excess.sum(axis=1, keepdims=True), np.finfo(float).tiny)
    return graphs.from_lists(backend, xp.minimum(columns, n - 1), excess)


def _sharpened(backend: Backend, graph: Graph) -> Graph:
    """Cubed weights, which again sum to 1. A group of five would otherwise hold only a small share of its rows'."""
    cubes = graph._replace(data=graph.data * graph.data * graph.data)
    return backend.scaled_rows(cubes, (1 / backend.xp.maximum(backend.degrees(cubes), 1e-30)).astype(np.float32))


def _product(backend: Backend, block: Array, first: int, clipping: Clipping, basis: Array) -> tuple[Array]:
    return (backend.clipped_product(block, first, clipping, basis),)


def _embedding(workers: Workers, matrix: Any, clipping: Clipping, nodes: Any, greatest: Graph, seed: int) -> Array:
    """V diag(values - floor), for the leading eigenpairs of the clipped matrix.

    Subspace iteration starts from random signals that a lazy walk has smoothed over the `greatest` entries. The floor
    is the first eigenvalue that is left out. Without it, the many vectors of a flat, noisy spectrum would together
    outweigh a weak signal.
    """
    # The products are with the matrix less its mean, which is added back as far as float32 bears it.
    mean = np.float32(np.clip(clipping.centre / clipping.scale, 0, _GREATEST_MEAN))
    backend = workers.backend
    image = randomness.uniform(backend, (len(nodes), tuning.WIDTH), seed, 1)
    for _ in range(tuning.steps(len(nodes))):
        image = backend.spmm(greatest, image, image, 1.0, 1.0, 0.0)

    in_input_order = backend.filled((matrix.shape[0], tuning.WIDTH), 0)
    for _ in range(max(tuning.PRODUCTS // (1 if len(nodes) <= tuning.SAMPLE else 2), 1)):
        basis = eigen.orthonormal(backend, image)
        in_input_order[nodes] = basis
        image = workers.map_rows(_product, matrix, 0, clipping, in_input_order)[0][nodes]
        image += mean * basis.sum(axis=0)

    projected = backend.download(basis.T @ image)
    values, rotation = np.linalg.eigh(projected + projected.T)
    half = len(values) // 2
    floor = max(values[half - 1], 0)
    shrinkage = np.maximum(values[half:] - floor, 0) / np.maximum(values[half:], 1e-30)
    axes = rotation[:, half:] * shrinkage if shrinkage.any() else rotation[:, half:]
    return image @ backend.upload(np.ascontiguousarray(axes))


def _touched(backend: Backend, block: Array, first: int, piece: Array, pieces: int) -> tuple[Array]:
    """The distinct pairs of pieces that the block's entries link, each as one number."""
    pairs = piece[first : first + len(block), None] * pieces + piece
    return (backend.xp.unique(pairs[(block != 0) & (piece[first : first + len(block), None] != piece)]),)


def _components(workers: Workers, matrix: Any, rows: Rows) -> Any:
    """On the host, labels for the connected components. The greatest entries nearly always settle them unread."""
    host, n = _backend.host(), len(rows.total)
    linked = rows.filled > 0
    if rows.filled.max() + rows.filled[linked].min() >= linked.sum() - 1:  # all share a neighbour with the fullest row
        return np.zeros(n, np.int32)
    known = host.symmetrised(graphs.from_lists(host, rows.columns, rows.greatest != 0))
    piece = compact(host.components(known)).astype(np.int64)
    pieces = int(piece.max()) + 1
    if piece[linked].min() == piece[linked].max():
        return np.zeros(n, np.int32)
    (pairs,) = workers.read_rows(_touched, matrix, workers.backend.upload(piece), pieces)
    links = host.assemble(pairs // pieces, pairs % pieces, np.ones(len(pairs), np.float32), pieces)
    return host.components(host.symmetrised(links))[piece]


def _sums(
    backend: Backend, block: Array, first: int, clipping: Clipping, labels: Array, weights: Array
) -> tuple[Array]:
    return (backend.clipped_sums(block, first, clipping, labels, weights),)


@dataclass(kw_only=True)
class Matrix(Nodes):
    workers: Workers
    matrix: Any
    clipping: Clipping
    walk: Graph  # to each row's greatest entries
    lengths: Array  # of the rows of Z, before they were scaled to 1

    def are_alike(self) -> bool:
        return float(abs(self.Z).max()) < 2 * _BLUR

    def _contrast(self, backend: Backend, labels: Array) -> Array:
        """Each node's mean clipped affinity to its own community, less that to the rest.

        Among the rest, all communities of GROUP nodes or more count alike. Otherwise the other part of a large module
        that was cut in two would be all the rest, and the weaker part would have no contrast.
        """
        xp, n, nodes = backend.xp, len(self.order), self.order[: self.n]
        sizes = xp.bincount(labels)
        counts = xp.minimum(sizes, tuning.GROUP)
        in_input_order, weights = xp.full(n, -1, np.int32), xp.zeros(n, np.float32)
        in_input_order[nodes], weights[nodes] = labels, (counts / sizes)[labels]
        inside, total = self.workers.map_rows(_sums, self.matrix, 0, self.clipping, in_input_order, weights)[0][nodes].T
        own = inside * (sizes / counts / xp.maximum(sizes - 1, 1))[labels]
        return (own - (total - inside) / (counts.sum() - counts)[labels]) * (sizes > 1)[labels]

    def outlying(self, backend: Backend, sparse: Graph, labels: Array, groups: int) -> Array:
        """typicality = |contrast| x length x strength

        Strength is the share of a node's weight that stays in its community. Each term is taken relative to the
        surroundings, and the last two count as at most 1. An outlier is low in all three, so their product gathers the
        outliers into a narrow mode.

        A weak community beside strong ones falls into that mode too. But its rows' greatest entries stay among
        themselves, and those of outliers fall at random. So the flagged part of a community is spared if the share
        that stays in it is over halfway from chance to 1.
        """
        xp, walk = backend.xp, self.walk
        if groups == 1:
            return xp.zeros(self.n, bool)

        def relative(values: Array) -> Array:
            values = values.astype(np.float32)
            around = outliers.surroundings(backend, walk, values)
            return xp.where(around > 0, values / xp.maximum(around, 1e-20), 1)

        typicality = xp.abs(relative(self._contrast(backend, labels))) * xp.minimum(relative(self.lengths), 1)
        flagged = outliers.at_zero(backend, typicality * xp.minimum(relative(strength(backend, sparse, labels)), 1))
        parts = 2 * labels + flagged.astype(np.int32)
        staying = (backend.inside(walk, parts) * (UNITS / self.n)).astype(np.int64)
        sums = [backend.group_sums(parts[None], values, 2 * groups) for values in (staying, self.copies)]
        staying, sizes = backend.download(xp.concatenate(sums))
        shares = sizes / self.n
        return flagged & backend.upload(2 * (staying / UNITS) <= shares * (1 + shares))[parts]


def nodes(workers: Workers, matrix: Any, rows: Rows, seed: int) -> Matrix:
    backend, xp = workers.backend, workers.backend.xp
    by_total, n = np.lexsort((rows.total, rows.filled == 0)), int(np.count_nonzero(rows.filled))
    order = backend.upload(by_total, np.int32)
    clipping = _clipping(backend, rows)
    greatest = _greatest_entries(backend, rows, order, n)
    coordinates = _embedding(workers, matrix, clipping, order[:n], greatest, seed)
    # As with a table's rows, directions are centred. Centring the matrix would make a gradient of loadings.
    directions = unit_rows(xp, coordinates)
    offsets = directions - directions.mean(axis=0)
    distances = xp.sqrt(row_products(xp, offsets, offsets))
    Z = offsets / xp.maximum(distances, _BLUR)[:, None] + _BLUR * randomness.uniform(backend, offsets.shape, seed, 8)
    pieces = compact(_components(workers, matrix, rows)[by_total[:n]])
    components = backend.upload(pieces)
    lists = neighbours.nearest(workers, Z, seed)
    nearest = graphs.within(backend, islands.nearest(backend, Z, lists), components)
    few, leads = sampled(xp, n, n), greatest.indices.reshape(n, -1)
    sample = Sample(few, backend.download(coordinates[few]).astype(np.float64), leads[few, : tuning.FEW])
    greatest = graphs.within(backend, greatest, components)
    found = Matrix(
        order=order,
        Z=Z,
        candidates=[
            Candidates(nearest, given=False),
            Candidates(_sharpened(backend, greatest), given=True),
        ],
        components=components,
        copies=xp.ones(n, np.int64),
        sample=sample,
        workers=workers,
        matrix=matrix,
        clipping=clipping,
        walk=greatest,
        lengths=distances * row_products(xp, directions, coordinates),
    )
    found.dimensions = dimension.of_matrix(rows, by_total[:n], pieces, Z.shape[1])
    return found
