"""From the lists of a table or a matrix to the nodes that take part, and their candidates.

A closed group is either a small community, which keeps only its own edges, or near-copies, which become one node.
Outliers take no part.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from .. import _tuning as tuning
from .._arrays import randomness
from .._arrays.base import Array, Backend, Graph
from .._arrays.labels import compact, parents, sizes_of
from .._embedding.records import Candidates, Embedding, Lists, Nodes
from . import density, gaps, outliers


class Sifted(NamedTuple):
    nodes: Nodes
    search_points: Array
    candidates: list[Candidates]
    groups: int  # that are closed


def _kinds(backend: Backend, lists: Lists, closed: gaps.Closed, sizes: Array, ordinary: Array) -> tuple[Array, Array]:
    """The masks of the nodes whose group is a community, and of those whose group is near-copies.

    The `ordinary` nodes' distances to their nearest are the measure. A community is farther than those from the rest,
    and copies are far nearer than those to each other. Other groups are left to the votes, and so are mere pairs of
    copies. Where the ordinary nodes are too few to be a measure, all groups are communities.
    """
    xp, some = backend.xp, backend.xp.flatnonzero(ordinary)
    if len(some) <= tuning.GROUP:
        return sizes > 1, xp.zeros(len(sizes), bool)
    some = some[backend.upload(randomness.sample(len(some), tuning.SAMPLE, 0, 17))]
    firsts = backend.download(gaps.logarithms(lists.distances[some]).min(axis=1))
    near, usual, far = np.quantile(firsts, [0.05, 0.5, 0.95]).astype(np.float32)
    least = float(lists.distances.min())  # which in a matrix stands for 0
    apart = (sizes > 1) & (closed.outer > 2 * far - usual)
    return apart, (sizes > 2) & ~apart & (
        closed.inner < min(2 * near - usual, np.log(least + (np.exp(usual) - least) / tuning.NEARER))
    )


def _outliers(backend: Backend, embedding: Embedding, judged: Array) -> Array:
    if int(judged.sum()) <= tuning.GROUP:
        return backend.xp.zeros(len(judged), bool)
    return (outliers.of_matrix if embedding.given else outliers.of_table)(backend, embedding, judged)


def _kept(backend: Backend, nodes: Nodes, kept: Array, firsts: Array, parts: Array, apart: Array) -> Nodes:
    """The nodes of a mask. Each of the others joins its node of `firsts`, and takes no part if that is not kept."""
    xp, own = backend.xp, nodes.order[: nodes.n]
    originals = xp.arange(len(nodes.order), dtype=np.int32)
    originals[own] = own[firsts]
    components = compact(parts[kept], xp)
    return Nodes(
        order=xp.concatenate([own[kept], own[~kept], nodes.order[nodes.n :]]),
        points=nodes.points[kept],
        multiplicity=nodes.sizes(backend, firsts, nodes.n)[kept],
        components=components,
        dimensions=nodes.dimensions[backend.download(parents(components, nodes.components[kept], xp))],
        originals=originals if nodes.originals is None else originals[nodes.originals],
        coordinates=nodes.coordinates[kept],
        radii=nodes.radii[kept],
        spectral=nodes.spectral,
        closed=apart[kept],
        domains=compact(nodes.components[kept], xp),
    )


def _placed(backend: Backend, nodes: Nodes, loose: Array, kept: Array) -> Array:
    """For each of the `loose`, the nearest of a sample of the `kept`."""
    members = backend.xp.flatnonzero(kept)
    members = members[backend.upload(randomness.sample(len(members), tuning.SAMPLE, 0, 17))]
    return members[backend.nearest_centre(nodes.points[loose], nodes.points[members])]


def _cut(backend: Backend, graph: Graph, parts: Array, kept: Array) -> Graph:
    """The entries within `parts`, among the `kept`. Each row is scaled back to its sum."""
    xp, before = backend.xp, backend.degrees(graph)[kept]
    graph, keep = backend.among(graph, xp.flatnonzero(kept), backend.same(graph, xp.where(kept, parts, np.int32(-1))))
    graph = graph if bool(keep.all()) else backend.filtered(graph, keep)
    return backend.scaled_rows(graph, (before / xp.maximum(backend.degrees(graph), 1e-30)).astype(np.float32))


def sift(backend: Backend, embedding: Embedding, least: int, all_labelled: bool) -> Sifted:
    """A closed group of under `least` nodes is outliers. If nodes are `all_labelled`, those join their nearest.

    Where such groups hold most of the nodes they are no strays, and keep the edges by which they can join.
    """
    xp, closed = backend.xp, gaps.closed_groups(backend, embedding.closest, embedding.nodes.components)
    nodes = embedding.nodes._replace(radii=density.radii(backend, embedding))
    at = xp.arange(nodes.n, dtype=np.int32)
    firsts = at if closed is None else closed.firsts
    sizes = sizes_of(backend, firsts, nodes.n)[firsts]
    flagged, groups = _outliers(backend, embedding, sizes == 1), int(((sizes > 1) & (firsts == at)).sum())
    nearest = density.nearest(backend, embedding, nodes.radii, float((sizes > 1).mean()))
    lists = [Candidates(nearest, given=False), *embedding.given]
    apart, copies = xp.zeros((2, nodes.n), bool)
    if closed is not None:
        apart, copies = _kinds(backend, embedding.closest, closed, sizes, (sizes == 1) & ~flagged)
        small = apart & (nodes.sizes(backend, firsts, nodes.n)[firsts] < least)
        apart &= ~(small & (small.mean() > 1 / 2))
        firsts = xp.where(apart | copies, firsts, at)

    # Equal rows that lie far from all are a closed group too.
    apart |= flagged
    loose = apart & (nodes.sizes(backend, firsts, nodes.n)[firsts] < least)
    loose &= ~loose.all()
    kept = ~loose & ~(copies & (firsts != at))
    firsts, parts = xp.where(copies, firsts, at), firsts
    if all_labelled and bool(loose.any()):
        firsts[loose] = _placed(backend, nodes, loose, kept)
        firsts = xp.where(nodes.components[firsts] == nodes.components, firsts, at)
    parts = xp.where(apart, parts + np.int32(len(nodes.dimensions)), nodes.components)
    if bool((parts != parts[0]).any() | ~kept.all()):
        lists = [own._replace(graph=_cut(backend, own.graph, parts, kept)) for own in lists]
    if not bool((apart | copies).any()):
        return Sifted(nodes, embedding.search_points, lists, groups)
    return Sifted(_kept(backend, nodes, kept, firsts, parts, apart), embedding.search_points[kept], lists, groups)
