"""The levels above the communities of a table or a matrix. This is the host's work.

A low resolution joins all communities that touch, and leaves the tight ones over, whatever they are near to. So they
join by the average linkage of their nodes instead, with

    distance = squared distance in the embedding / its mean - (8 / dimensions) x weight / its mean between communities

Shapes in a few dimensions are often curved, and only edges follow them. Communities that touch join before any others.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from .. import _backend
from .. import _tuning as tuning
from .._arrays.base import Graph
from .._arrays.labels import compact

_FEW_UNIONS = 8  # up to which every cut is a candidate
_UNLINKED = 0.01  # of the smaller community's weight: so few edges are chance


class Communities(NamedTuple):
    sizes: Any
    centres: Any
    spreads: Any  # the mean squared distance of its nodes from the centre
    graph: Graph  # between them
    components: Any  # which no union may span
    dimensions: Any  # of each one's component


class Unions(NamedTuple):
    """Partitions of the communities, by their number of unions."""

    cuts: dict[int, Any]
    pieces: int  # the unions that do not touch each other
    broad: int | None  # the one that stands out, if any does


def _distances(of: Communities, centres: Any) -> Any:
    """Between the communities, whose `centres` have a mean of 0."""
    shares, rows = of.sizes / of.sizes.sum(), _backend.host().rows(of.graph)
    distances, squares = centres @ (-2 * centres.T), (centres * centres).sum(axis=1) + of.spreads
    distances += squares
    distances += squares[:, None]
    distances /= max(shares @ distances @ shares, 1e-300)
    chance = shares[rows] * shares[of.graph.indices] * max(of.graph.data.sum(dtype=np.float64), 1e-300)
    distances[rows, of.graph.indices] -= of.graph.data / chance * (8 / of.dimensions[rows])
    for row in range(len(distances)):  # round-off must not lead a chain in a circle
        distances[row, :row] = distances[:row, row]
    np.fill_diagonal(distances, np.inf)
    return distances


def _touching(graph: Graph) -> Graph:
    """Without loops, and without the edges that are chance."""
    host = _backend.host()
    volumes, rows = host.degrees(graph), host.rows(graph)
    least = _UNLINKED * np.minimum(volumes[rows], volumes[graph.indices])
    return host.filtered(graph, (graph.data > least) & (rows != graph.indices))


def _merges(distances: Any, sizes: Any, wholes: Any) -> list[tuple[int, int]]:
    """The pairs that join within `wholes`, nearest first, by chains of nearest neighbours.

    The first of a pair stands for both from then on. `distances` and `sizes` are updated, and the second gets size 0.
    """
    found = []
    for whole in np.flatnonzero(np.bincount(wholes[sizes > 0]) > 1):
        members, chain = np.flatnonzero((wholes == whole) & (sizes > 0)), list[int]()
        for _ in range(3 * len(members)):
            chain = chain or [int(members[0])]
            row = distances[chain[-1]]
            nearest = int(members[row[members].argmin()])
            if len(chain) < 2 or row[nearest] < row[chain[-2]]:
                chain.append(nearest)
                continue
            first, second = sorted((chain.pop(), chain.pop()))
            found.append((distances[first, second], first, second))
            share = sizes[second] / (sizes[first] + sizes[second])
            distances[first] = distances[:, first] = (1 - share) * distances[first] + share * distances[second]
            sizes[first], sizes[second] = sizes[first] + sizes[second], 0
            if len(members := members[members != second]) == 1:
                break
    return [pair[1:] for pair in sorted(found, key=lambda pair: pair[0])]


def _until_broad(centres: Any, sizes: Any, merges: list[tuple[int, int]], within: int) -> int:
    """How many `merges` make the broad cut. The first so many lie `within` the pieces. `sizes` are updated.

    It is at a gap among the pieces, where all that join later are STEP times as far apart as all that joined before.
    With no gap, it is the cut whose nodes are most alike, by the sum of their centred products.
    """
    sums, products, apart = centres * sizes[:, None], np.zeros(len(merges) + 1), np.zeros(len(merges))
    for step, (first, second) in enumerate(merges):
        products[step + 1] = products[step] + sums[first] @ sums[second]
        apart[step] = np.linalg.norm(sums[first] / sizes[first] - sums[second] / sizes[second])
        sums[first] += sums[second]
        sizes[first] += sizes[second]
    before, later = np.maximum.accumulate(apart[within:])[:-1], np.minimum.accumulate(apart[within:][::-1])[::-1][1:]
    gaps = later / np.maximum(before, 1e-30)
    return int(within + 1 + gaps.argmax() if gaps.max(initial=0) >= tuning.STEP else products.argmax())


def unions(of: Communities, wanted: list[int]) -> Unions:
    """Cuts of the linkage: into a few unions, the numbers `wanted`, the pieces, and the broad one."""
    total, sizes = len(of.sizes), of.sizes.astype(np.float64)
    centres = of.centres - sizes @ of.centres / sizes.sum()
    of = of._replace(graph=_touching(of.graph))
    distances, left = _distances(of, centres), sizes.copy()
    merges = _merges(distances, left, compact(_backend.host().components(of.graph)))
    within = len(merges)
    merges += _merges(distances, left, of.components)
    joined = _until_broad(centres, sizes, merges, within)
    broad = total - joined if joined else None

    cuts, owners = {}, np.arange(total, dtype=np.int32)
    for step, (first, second) in enumerate(merges, 1):
        owners[owners == owners[second]] = owners[first]
        if (number := total - step) <= _FEW_UNIONS or number in (*wanted, total - within, broad):
            cuts[number] = compact(owners)
    return Unions(cuts, total - within, broad)
