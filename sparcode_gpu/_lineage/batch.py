"""The sparse graphs of several inputs as the components of one, which the later stages take at once."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import accumulate, pairwise
from typing import Any

import numpy as np

from .._arrays.base import Array, Backend, Graph
from .._arrays.labels import compact, sizes_of
from .._embedding.records import Nodes
from .._ensemble import votes as voting
from .._graph.ranks import Ranks
from .._graph.sparse_graph import SparseGraph
from .._hierarchy import tree as hierarchy
from .._partition.modularity import Weighted
from .._request import Request
from .._selection import structure


def _shifted(xp: Any, arrays: Sequence[Array], bounds: Sequence[int]) -> Array:
    """End to end, each counted on from the `bounds` of those before it."""
    starts = accumulate(bounds[:-1], initial=0)
    return xp.concatenate([own + own.dtype.type(start) for own, start in zip(arrays, starts, strict=True)])


def _graphs(xp: Any, parts: Sequence[Graph]) -> Graph:
    ends = _shifted(xp, [own.indptr[1:] for own in parts], [len(own.data) for own in parts])
    indices = _shifted(xp, [own.indices for own in parts], [own.n for own in parts])
    return Graph(xp.concatenate([parts[0].indptr[:1], ends]), indices, xp.concatenate([own.data for own in parts]))


def _weighted(xp: Any, parts: Sequence[Weighted]) -> Weighted:
    masses = [own.mass.reshape(-1, own.graph.n) for own in parts]
    return Weighted(_graphs(xp, [own.graph for own in parts]), xp.concatenate(masses, axis=1).ravel())


def _rows(xp: Any, parts: Sequence[Array]) -> Array:
    """The narrower ones are filled with zeros."""
    out, first = xp.zeros((sum(map(len, parts)), max(own.shape[1] for own in parts)), np.float32), 0
    for own in parts:
        out[first : first + len(own), : own.shape[1]], first = own, first + len(own)
    return out


def _nodes(xp: Any, parts: Sequence[Nodes]) -> Nodes:
    components = _shifted(xp, [own.components for own in parts], [len(own.dimensions) for own in parts])
    nodes = Nodes(
        order=xp.arange(len(components), dtype=np.int32),
        points=None,  # which only the stages before and the figures after need
        multiplicity=xp.concatenate([own.multiplicity for own in parts]),
        components=components,
        dimensions=np.concatenate([own.dimensions for own in parts]),
    )
    if parts[0].is_network:
        return nodes
    return nodes._replace(
        coordinates=_rows(xp, [own.coordinates for own in parts]),
        spectral=all(own.spectral for own in parts),
        radii=xp.concatenate([own.radii for own in parts]),
        closed=xp.concatenate([xp.zeros(own.n, bool) if own.closed is None else own.closed for own in parts]),
    )


def _together(backend: Backend, parts: Sequence[SparseGraph]) -> SparseGraph:
    xp, sizes, null = backend.xp, [own.nodes.n for own in parts], parts[0].null
    nodes, judged = _nodes(xp, [own.nodes for own in parts]), _weighted(xp, [own.judged for own in parts])
    if null.balance is not None:
        null = null._replace(balance=xp.concatenate([own.null.balance for own in parts]))
    members = backend.download(sizes_of(backend, nodes.components, len(nodes.dimensions)))
    bounds = pairwise(accumulate((len(own.nodes.dimensions) for own in parts), initial=0))
    return SparseGraph(
        nodes=nodes,
        graph=_graphs(xp, [own.graph for own in parts]),
        masks=xp.concatenate([own.masks for own in parts]),
        penalties=parts[0].penalties,
        judged=judged,
        objective=judged if null.is_plain else _weighted(xp, [own.objective for own in parts]),
        null=null,
        ranks=Ranks(
            _shifted(xp, [own.ranks.nodes for own in parts], sizes), _weighted(xp, [own.ranks.links for own in parts])
        ),
        finest=max(own.finest for own in parts),
        pooled=np.array([first + members[first:last].argmax() for first, last in bounds]),
    )


def route(sparse: SparseGraph) -> tuple[bool, ...]:
    """Graphs can go together if this is equal."""
    return sparse.nodes.is_network, sparse.null.signed, sparse.null.balance is None


def partitions(backend: Backend, parts: Sequence[SparseGraph], request: Request) -> tuple[list[Array], float]:
    """Gapless labels for the nodes of each graph, and their common resolution."""
    sparse = _together(backend, parts)
    votes = voting.cast(backend, sparse, request)
    tree = hierarchy.grow(backend, sparse, votes, request)
    labels = backend.download(
        backend.upload(structure.judged(backend, sparse, votes, tree, request.seed)[0])[tree.leaves]
    )
    bounds = pairwise(accumulate((own.nodes.n for own in parts), initial=0))
    found = [compact(labels[first:last] - labels[first:last].min()) for first, last in bounds]
    shares = votes.ensemble.by_step(votes.shares[:, sparse.pooled].mean(axis=1)).sum(axis=1)
    return [*map(backend.upload, found)], float(votes.ensemble.resolutions[(shares.cumsum() >= 1 / 2).argmax()])
