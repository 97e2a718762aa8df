"""Greedy merges of communities: down to a given number, or up to a given size. These run on the host."""

from __future__ import annotations

from typing import Any

import numpy as np

from .. import _backend
from .._arrays import graphs
from .._arrays.base import Graph
from .._arrays.labels import by_falling_size, compact, count, parents

_MAX_ROUNDS = 32  # of absorbing; each halves the number of small communities that have a neighbour


def _best_merges(graph: Graph, wholes: Any, resolution: float, most: int) -> Any:
    """New names for the nodes of a quotient graph, after up to `most` disjoint merges of greatest modularity gain."""
    host = _backend.host()
    volume, rows = host.degrees(graph), host.rows(graph)
    upper = rows < graph.indices
    # Of the pairs with no edge between them, those of the least volume lose the least.
    small = np.lexsort((volume, wholes)).astype(np.int32)
    a, b = np.r_[rows[upper], small[:-1]], np.r_[graph.indices[upper], small[1:]]
    gain = np.r_[graph.data[upper], np.zeros(graph.n - 1)] - resolution * volume[a] * volume[b] / (volume.sum() or 1)
    a, b, gain = (values[wholes[a] == wholes[b]] for values in (a, b, gain))
    names = np.arange(graph.n, dtype=np.int32)
    taken = np.zeros(graph.n, bool)
    for pair in np.argsort(-gain, kind="stable")[:most]:
        if not (taken[a[pair]] or taken[b[pair]]):
            names[b[pair]], taken[a[pair]], taken[b[pair]] = a[pair], True, True
    return compact(names)


def merged(graph: Graph, labels: Any, wanted: int, resolution: float, wholes: Any = None) -> Any:
    """Gapless `labels` merged down to `wanted` communities, within those of `wholes`. Outliers stay."""
    host, members = _backend.host(), labels >= 0
    names = np.arange(count(labels), dtype=np.int32)
    wholes = np.zeros_like(names) if wholes is None else parents(labels[members], wholes[members])
    graph = host.quotient(graphs.without(host, graph, ~members), np.maximum(labels, 0).astype(np.int32), len(names))
    for _ in range(len(names) - wanted):  # each round merges at least one pair, and mostly a fixed share of them
        if graph.n == wanted:
            break
        step = _best_merges(graph, wholes, resolution, max((graph.n - wanted) // 2, 1))
        names, wholes = step[names], parents(step, wholes)
        graph = host.quotient(graph, step, count(step))
    return np.where(members, names[labels], -1).astype(np.int32)


def absorbed(graph: Graph, labels: Any, sizes: Any, least: float, wholes: Any) -> Any:
    """Gapless `labels`, after each community under `least` has joined the one that it has most weight to.

    That is within its community of `wholes`. One with no edge to another stays. `sizes` are those of the nodes.
    """
    host = _backend.host()
    for _ in range(_MAX_ROUNDS):
        small = np.bincount(labels, sizes) < least
        if not small.any():
            break
        nodes = np.flatnonzero(small.take(labels))
        links = graphs.of_rows(host, graph, nodes)
        ours, theirs = nodes.repeat(np.diff(links.indptr)), links.indices
        open_ = (wholes[ours] == wholes[theirs]) & (labels[ours] != labels[theirs]) & (links.data > 0)
        if not open_.any():
            break
        keys = labels[ours[open_]].astype(np.int64) * len(small) + labels[theirs[open_]]
        pairs, places = np.unique(keys, return_inverse=True)
        pairs = pairs[np.argsort(np.bincount(places, links.data[open_]), kind="stable")]  # the heaviest is written last
        targets = np.arange(len(small), dtype=np.int32)
        targets[pairs // len(small)] = pairs % len(small)
        labels = compact(host.joined(targets)).take(labels)
    return labels


def coarsened(matrix: Any, labels: Any, wanted: int, resolution: float) -> Any:
    """`merged` for a result's SciPy graph and labels, and numbered as those are."""
    host = _backend.host()
    graph = graphs.of_result(host, matrix)
    with host.active():
        return by_falling_size(merged(graph, labels, wanted, resolution if resolution > 0 else 1.0))
