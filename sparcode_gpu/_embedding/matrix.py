"""A dense matrix as its leading eigenvectors, and two lists of candidates for each node.

The eigenvectors see a weak, broad signal that no single entry shows. A row's greatest entries see communities that are
too small or too many to show in the spectrum. Where one of the two lists holds only noise, its edges fall at random.

Many small classes differ along the minor axes, so neighbours are sought, and regressed on, with the great axes evened
out. That would leave all groups equally far apart, so whatever compares communities takes the axes as they are.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from .. import _backend
from .. import _tuning as tuning
from .._arrays import graphs, randomness
from .._arrays.base import Array, Backend, Clipping, Graph
from .._arrays.blocks import row_products
from .._arrays.labels import compact
from .._backend.workers import Workers
from .._input.survey import Rows
from .._similarity.affinity import unit_rows
from . import dimension, greatest, kernel, neighbours, spectrum, weights
from .records import Candidates, Embedding, Lists, Nodes

_HOPS = 3  # of the walks for the contrast, beyond their first step, each of whose ends counts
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


def _entries(backend: Backend, block: Array, first: int, columns: Array, clipping: Clipping) -> tuple[Array]:
    """The mean clipped entry at some `columns` of each row."""
    xp, own = backend.xp, slice(first, first + len(block))
    entries, limits = block[xp.arange(len(block))[:, None], columns[own]], clipping.limits[own]
    return (xp.clip(entries, limits[:, :1], limits[:, 1:2]).mean(axis=1),)


def _mean_entries(workers: Workers, matrix: Any, clipping: Clipping, order: Array, lists: Array) -> Array:
    in_input_order = workers.backend.xp.zeros((len(order), lists.shape[1]), np.int32)
    in_input_order[order[: len(lists)]] = order[lists]
    return workers.map_rows(_entries, matrix, 0, in_input_order, clipping)[0][order[: len(lists)]]


def _walk_ends(xp: Any, nearest: Array) -> Array:
    """Of some walks from each node. Its own nearest were chosen for their entries with it, and these were not."""
    (n, count), ends = nearest.shape, [nearest]
    for step in range(_HOPS):
        onward = nearest[ends[-1], (xp.arange(count) * (2 * step + 3) + step) % count]
        ends.append(xp.where(onward == xp.arange(n)[:, None], ends[-1], onward))
    return xp.concatenate(ends[1:], axis=1)


def _as_network(backend: Backend, edges: Graph, order: Array, n: int, density: float) -> Graph:
    """The edges among the first n nodes of `order`. They outweigh the other candidates at the density of a network,
    and weigh nothing at twice that. So no answer jumps at either."""
    edges = weights.in_order(backend, edges, order, n, n)
    share = float(np.clip(np.log2(density / tuning.NETWORK_DENSITY), 1 / 32, 1))
    return edges._replace(data=edges.data * np.float32(2 * (1 / share - 1) * n / float(edges.data.sum())))


def embed(workers: Workers, matrix: Any, rows: Rows, edges: Graph | None, seed: int) -> Embedding:
    """`edges` are the positive entries, if those are nearly as few as a network's."""
    backend, xp = workers.backend, workers.backend.xp
    by_total, n = np.lexsort((rows.total, rows.filled == 0)), int(np.count_nonzero(rows.filled))
    order, clipping = backend.upload(by_total, np.int32), spectrum.clipping_of(backend, rows)
    means, firsts = backend.upload(rows.total / (len(order) - 1))[order[:n]], rows.greatest[by_total[:n], 0]
    columns, values = greatest.lists(backend, rows, order, n)
    walk = greatest.walk(backend, columns, values, means)
    coordinates, evening = spectrum.embedding(workers, matrix, clipping, order[:n], walk, seed)
    blur = _BLUR * randomness.uniform(backend, coordinates.shape, seed, 8)
    (points, offsets), (search_points, _) = (
        _directions(backend, X, blur) for X in (coordinates, coordinates * evening)
    )
    components = compact(_components(workers, matrix, rows)[by_total[:n]])
    dimensions, transitivity = dimension.of_matrix(rows, by_total[:n], components, points.shape[1])

    nearest = neighbours.nearest(workers, search_points, seed)
    contrast = _mean_entries(workers, matrix, clipping, order, _walk_ends(xp, nearest)) - means
    lengths = offsets * xp.sqrt(row_products(xp, coordinates, coordinates))
    linear = kernel.points(workers, matrix, by_total[:n]) if rows.facts.low > 0 else None
    coordinates = coordinates if linear is None else backend.upload(linear, np.float32)
    nodes = Nodes(order, points, xp.ones(n, np.int64), backend.upload(components), dimensions)
    given = [Candidates(greatest.sharpened(backend, walk, backend.upload(transitivity[components])), given=True)]
    if edges is not None:
        given.append(Candidates(_as_network(backend, edges, order, n, rows.facts.density), given=True))
    return Embedding(
        nodes._replace(coordinates=coordinates, spectral=linear is None),
        search_points,
        given,
        nearest,
        Lists(columns, greatest.as_distances(values, firsts)),
        xp.stack([backend.relative(contrast, rows.facts.peak), lengths]),
    )
