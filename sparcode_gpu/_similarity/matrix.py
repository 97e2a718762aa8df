"""A dense matrix as its leading eigenvectors, and two lists of candidates for each node.

The eigenvectors see a weak, broad signal that no single entry shows. A row's greatest entries see communities that are
too small or too many to show in the spectrum. Where one of the two lists holds only noise, its edges fall at random.
But the groups that the spectrum leaves out all lie in one place. So a closed group has no part in the first list.

Many small classes differ along the minor axes, so neighbours are sought, and regressed on, with the great axes evened
out. That would leave all groups equally far apart, so whatever compares communities takes the axes as they are.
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
from .._arrays.labels import compact
from .._backend.workers import Workers
from .._input.survey import Rows
from .._partition import outliers
from .._partition.clouds import Sample, sampled
from .._partition.modularity import strength
from . import dimension, greatest, islands, kernel, neighbours, spectrum
from .affinity import unit_rows
from .nodes import Candidates, Nodes

_BLUR = 0.002  # hides round-off, and makes equal nodes choose their neighbours at random, not all the same few


def _directions(backend: Backend, coordinates: Array, blur: Array) -> tuple[Array, Array]:
    """Unit rows from the mean direction to each one's own, and how far apart the two are.

    As with a table's rows, directions are centred. Centring the matrix would make a gradient of loadings.
    """
    xp, offsets = backend.xp, unit_rows(backend.xp, coordinates)
    offsets -= offsets.mean(axis=0)
    distances = xp.sqrt(row_products(xp, offsets, offsets))
    return offsets / xp.maximum(distances, _BLUR)[:, None] + blur, distances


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
    backend: Backend, block: Array, first: int, clipping: Clipping, labels: Array, weights: Array, few: list[int]
) -> tuple[Array, Array]:
    """And the block's entries among a `few` rows, which rise. On their own they would take another reading."""
    rows = [row - first for row in few if 0 <= row - first < len(block)]
    among = backend.xp.empty((0, len(few)), block.dtype)
    if rows:
        among = block[backend.upload(np.array(rows))[:, None], backend.upload(np.array(few))]
    return backend.clipped_sums(block, first, clipping, labels, weights), among


@dataclass(kw_only=True)
class Matrix(Nodes):
    workers: Workers
    matrix: Any
    rows: Array  # of the matrix, for each node
    clipping: Clipping
    floor: float  # the greatest eigenvalue that Z leaves out, in ranges of a row
    walk: Graph  # to each row's greatest entries
    lengths: Array  # of the rows of Z, before they were scaled to 1
    unsure: float = -1  # piles are more stable than any weak groups

    def are_alike(self) -> bool:
        """Many blocks of one size have equal eigenvalues, and so Z shows none of them either."""
        return float(abs(self.Z).max()) < 2 * _BLUR and self.floor < 2

    def _some_of(self, backend: Backend, mask: Array) -> tuple[Any, list[int]]:
        """On the host, a sample of the nodes of a mask, and their rows, which rise."""
        rows = backend.download(backend.xp.where(mask, self.rows, -1))
        few = np.flatnonzero(rows >= 0)
        few = few[sampled(np, len(few), 2 * tuning.WIDTH)] if len(few) else few
        few = few[np.argsort(rows[few])]
        return few, rows[few].tolist()

    def _contrast(self, backend: Backend, labels: Array, few: list[int]) -> tuple[Array, Any]:
        """Each node's mean clipped affinity to its own community, less that to the rest. And on the host, the entries
        among a `few` rows, which rise.

        Among the rest, all communities of GROUP nodes or more count alike. Otherwise the other part of a large module
        that was cut in two would be all the rest, and the weaker part would have no contrast.
        """
        xp, n, nodes = backend.xp, self.matrix.shape[0], self.rows
        sizes = xp.bincount(labels)
        counts = xp.minimum(sizes, tuning.GROUP)
        in_input_order, weights = xp.full(n, -1, np.int32), xp.zeros(n, np.float32)
        in_input_order[nodes], weights[nodes] = labels, (counts / sizes)[labels]
        shared = self.clipping, in_input_order, weights, few
        sums, among = self.workers.map_rows(_sums, self.matrix, 0, *shared)
        inside, total = sums[nodes].T
        own = inside * (sizes / counts / xp.maximum(sizes - 1, 1))[labels]
        contrast = (own - (total - inside) / (counts.sum() - counts)[labels]) * (sizes > 1)[labels]
        return contrast, backend.download(among).astype(np.float64)

    def outlying(self, backend: Backend, sparse: Graph, labels: Array, groups: int) -> Array:
        """typicality = |contrast| x length x strength

        Strength is the share of a node's weight that stays in its community. Each term is taken relative to the
        surroundings, and the last two count as at most 1. An outlier is low in all three, so their product gathers the
        outliers into a narrow mode.

        A weak community beside strong ones falls into that mode too. But its rows' greatest entries stay among
        themselves, and those of outliers fall at random. So the flagged part of a community is spared if the share
        that stays in it is over halfway from chance to 1.

        Nodes that are only small in scale, as series of little variance are among covariances, are flagged too. So all
        are spared if the entries among the short ones still show the communities.
        """
        xp, walk = backend.xp, self.walk
        if groups == 1:
            return xp.zeros(self.n, bool)

        def relative(values: Array) -> Array:
            values = values.astype(np.float32)
            around = outliers.surroundings(backend, walk, values)
            return xp.where(around > 0, values / xp.maximum(around, 1e-20), 1)

        lengths = xp.minimum(relative(self.lengths), 1)
        few, rows = self._some_of(backend, lengths < 1 / 3)
        contrast, among = self._contrast(backend, labels, rows)
        typicality = xp.abs(relative(contrast)) * lengths
        flagged = outliers.at_zero(backend, typicality * xp.minimum(relative(strength(backend, sparse, labels)), 1))
        parts = 2 * labels + flagged.astype(np.int32)
        staying = (backend.inside(walk, parts) * (UNITS / self.n)).astype(np.int64)
        sums = [backend.group_sums(parts[None], values, 2 * groups)[0] for values in (staying, xp.ones_like(staying))]
        found = backend.download(xp.concatenate([*sums, parts[backend.upload(few)].astype(np.int64)]))
        staying, sizes, own = np.split(found, [2 * groups, 4 * groups])
        shares = sizes / self.n
        outlying = (2 * (staying / UNITS) <= shares * (1 + shares)) & (np.arange(2 * groups) % 2 == 1)
        short = outlying[own]
        scaled = outliers.keep_to_communities(among[np.ix_(short, short)], own[short])
        return backend.upload(outlying & (not scaled))[parts]


def _sample(workers: Workers, matrix: Any, rows: Rows, nodes: Any, coordinates: Array, walk: Graph) -> Sample:
    """`nodes` is on the host. The points behind a kernel are tested as a table's rows are."""
    backend, n = workers.backend, len(nodes)
    places = sampled(np, n, n)
    few = backend.upload(places)
    found = kernel.points(workers, matrix, nodes[places]) if rows.facts.low > 0 else None
    if found is not None:
        return Sample(few, found)
    leads = walk.indices.reshape(n, -1)[few, : tuning.FEW]
    return Sample(few, backend.download(coordinates[few]).astype(np.float64), leads)


def nodes(workers: Workers, matrix: Any, rows: Rows, seed: int) -> Matrix:
    backend, xp = workers.backend, workers.backend.xp
    by_total, n = np.lexsort((rows.total, rows.filled == 0)), int(np.count_nonzero(rows.filled))
    order = backend.upload(by_total, np.int32)
    clipping = spectrum.clipping_of(backend, rows)
    walk, closed = greatest.of_rows(backend, rows, order, n)
    coordinates, weights, floor = spectrum.embedding(workers, matrix, clipping, order[:n], walk, seed)
    blur = _BLUR * randomness.uniform(backend, coordinates.shape, seed, 8)
    (Z, distances), (points, _) = (_directions(backend, X, blur) for X in (coordinates, coordinates * weights))
    pieces = compact(_components(workers, matrix, rows)[by_total[:n]])
    components = backend.upload(pieces)
    lists = neighbours.nearest(workers, points, seed)
    nearest = graphs.within(backend, islands.nearest(backend, points, lists), components)
    nearest = nearest._replace(data=nearest.data * ~(closed[backend.rows(nearest)] | closed[nearest.indices]))
    sample = _sample(workers, matrix, rows, by_total[:n], coordinates, walk)
    walk = graphs.within(backend, walk, components)
    dimensions, transitivity = dimension.of_matrix(rows, by_total[:n], pieces, Z.shape[1])
    sharpened = greatest.sharpened(backend, walk, backend.upload(transitivity[pieces]))
    found = Matrix(
        order=order,
        Z=Z,
        candidates=[
            Candidates(nearest, given=False, points=points),
            Candidates(sharpened, given=True, points=points),
        ],
        components=components,
        copies=xp.ones(n, np.int64),
        sample=sample,
        workers=workers,
        matrix=matrix,
        rows=order[:n],
        clipping=clipping,
        floor=floor,
        walk=walk,
        lengths=distances * xp.sqrt(row_products(xp, coordinates, coordinates)),
    )
    found.dimensions = dimensions
    return found
