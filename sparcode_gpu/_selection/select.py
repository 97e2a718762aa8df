"""The stage itself: one pass down the tree.

The answer is what stands of the voted communities. Below it, a split needs evidence to be a level.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from .. import _backend
from .. import _tuning as tuning
from .._arrays.base import Backend
from .._arrays.labels import compact, count, intersected, parents
from .._ensemble.votes import Votes
from .._graph.sparse_graph import SparseGraph
from .._hierarchy import upper
from .._hierarchy.groups import Groups, Level
from .._hierarchy.tree import Tree
from .._partition import merging
from .._request import Request
from . import levels, structure

_DUST = 1 / 16  # of the nodes, which small components may hold beside noise


_CRUMB = 1 / 8  # of the least of a given number of communities


class Selection(NamedTuple):
    """Levels name the tree's leaves, with -1 for those that are outliers."""

    answer: Level
    has_structure: bool
    stability: float | None  # of the answer, unless it was merged to a given number
    supported: list[Level]
    refused: list[Level]  # finer ones without evidence
    upper: upper.Upper


def _supported(groups: Groups, finer: list[Level], wholes: Any, closed: Any, least: int) -> list[Level]:
    """The `finer` levels within `wholes`, with only the splits that have evidence. One that fails is tried again with
    the next finer parts. The leaves of the mask `closed` are not split."""
    found, step = list[Level](), len(groups.ensemble.resolutions)
    for parts, resolution in finer:
        # A level is compared with the repeats from just before it forms until the next one does.
        step, last = int((groups.ensemble.resolutions > resolution).sum()), step
        parts = merging.absorbed(groups.graph, parts, groups.multiplicity, least, wholes)
        if count(parts) == count(wholes):
            continue
        passed = groups.evidence(parts, wholes, max(step - 1, 0), last) >= tuning.EVIDENCE
        passed &= np.bincount(wholes, closed | (np.bincount(parts, groups.multiplicity) < least)[parts]) == 0
        names = compact(np.where(passed[wholes], parts + len(wholes), wholes))
        if count(names) > count(wholes):
            found.append(Level(wholes := names, resolution))
    return found


def _joined(names: Any, others: Any) -> Any:
    """The finest partition that is as coarse as both."""
    host, n = _backend.host(), count(names)
    links = host.assemble(names, others + np.int32(n), np.ones(len(names), np.float32), n + count(others))
    return compact(host.components(host.symmetrised(links))[names])


def select(backend: Backend, sparse: SparseGraph, votes: Votes, tree: Tree, request: Request) -> Selection:
    groups, wanted, voted = tree.groups, request.n_communities, tree.communities
    free = not request.is_whole(sparse.nodes.is_network)
    least, (judged, noise) = request.min_size or 1 + free, structure.judged(backend, sparse, votes, tree, request.seed)
    if not len(sparse.graph.data) and len(sparse.nodes.dimensions) == 1:
        judged = groups.components
    names = judged if free else voted.names
    if free and wanted and count(names) > wanted:  # a crumb must not take up one of the number
        crumb = np.sort(np.bincount(names, groups.multiplicity))[-wanted] * _CRUMB
        names = merging.absorbed(groups.graph, names, groups.multiplicity, crumb, groups.domains)
    # In noise, one community has most of the nodes, and all others are components too small to count.
    sizes = np.bincount(judged, groups.multiplicity)
    others = np.delete(sizes, sizes.argmax())
    dust = count(judged) == count(groups.components) and others.max(initial=0) < tuning.GROUP
    has_structure = not (dust and _DUST * sizes.max() > others.sum())

    outlying = (np.bincount(names, groups.multiplicity) < least)[names]
    answer = Level(names, voted.resolution if count(names) > count(groups.components) or not free else 0.0)
    coarser = (
        tree.coarser
        if count(names) == count(voted.names)
        else [own._replace(names=_joined(own.names, names)) for own in tree.coarser]
    )
    if count(groups.domains) < count(groups.components):
        coarser = [Level(groups.domains, 0.0), *coarser]
    finer = _supported(groups, tree.finer, names, noise & free, least)
    refused, finest = [], [answer, *finer][-1].names
    for level in [*(tree.coarser[1:] if noise.any() else []), voted, *tree.finer[::-2][::-1]]:
        finest = merging.absorbed(
            groups.graph, intersected(finest, level.names), groups.multiplicity, request.min_size or 1, finest
        )
        refused.append(level._replace(names=finest))

    fitting = levels.fitting(groups, [*(own.names for own in (*coarser, answer, *finer, *refused))], request.max_size)
    if request.max_size and request.min_size:
        parts = intersected(names, fitting)
        outlying = (np.bincount(parts, groups.multiplicity) < least)[parts]

    def public(level: Level) -> Level:
        capped = intersected(level.names + 1, fitting) if request.max_size else level.names
        return level._replace(names=compact(np.where(outlying, -1, capped)))

    groups.drop(outlying)
    answer, refused = public(answer), [*map(public, refused)]
    coarser = [*map(public, coarser), answer]
    above = (
        upper.Upper(coarser, [], None, {})
        if request.max_size
        else upper.above(backend, groups, tree.leaves, coarser, wanted)
    )
    supported = [*above.linked, *map(public, finer)]
    if wanted not in (None, count(answer.names)):
        nested = sorted(above.apart + supported + refused, key=lambda level: count(level.names))
        return Selection(levels.with_count(groups, nested, wanted), has_structure, None, supported, refused, above)
    if request.labels is not None and request.resolution is None:  # the votes did not choose this level
        return Selection(answer, has_structure, None, supported, refused, above)
    # If all is noise, the figure is that of the split that was refused.
    shown = answer.names if count(answer.names) > 1 else public(voted).names
    settled = noise & free  # another seed would make these whole again, whatever the votes say
    if sparse.nodes.closed is not None and free:
        settled |= backend.download(parents(tree.leaves, sparse.nodes.closed, backend.xp, len(names)))
    members, stability = shown >= 0, np.nan
    if members.any():
        homes, whole = (
            parents(shown[members], own[members]) for own in (groups.components, settled & (shown is answer.names))
        )
        stability = levels.expected_agreement(groups, shown, votes, homes, 1.0 - whole)
    return Selection(answer, has_structure, stability, supported, refused, above)
