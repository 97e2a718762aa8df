"""The levels from the components down to the answer. Where nodes have distances, they are cuts of a linkage."""

from __future__ import annotations

from functools import partial
from typing import Any, NamedTuple

import numpy as np

from .. import _backend
from .. import _tuning as tuning
from .._arrays import graphs
from .._arrays.base import Array, Backend
from .._arrays.labels import compact, count, parents
from . import linkage
from .groups import Groups, Level


class Upper(NamedTuple):
    """Both lists go from coarse to fine."""

    linked: list[Level]
    apart: list[Level]  # unions of communities that do not touch
    broad: Level | None  # the one of either that stands out
    origins: dict[int, int]  # for each cut, from fine to coarse, the level that it follows from; by their counts


def _communities(backend: Backend, groups: Groups, leaves: Array, names: Any) -> linkage.Communities:
    """Those of a level, without the outliers."""
    host, Z, shifted = _backend.host(), groups.nodes.points, compact(names + 1)
    labels, members = backend.upload(shifted)[leaves], slice(count(shifted) - count(names), None)
    mean = partial(graphs.means, backend, labels=labels)
    centres = mean(Z)
    squares = backend.rowwise(lambda rows, own: (rows - centres[own[:, 0]]) ** 2, Z, labels[:, None])
    moments = backend.download(backend.xp.stack([centres, mean(squares)]))[:, members].astype(np.float64)
    components = parents(shifted, groups.components)[members]
    return linkage.Communities(
        sizes=np.bincount(shifted, groups.sizes)[members],
        centres=moments[0],
        spreads=moments[1].sum(axis=1),
        graph=host.quotient(graphs.without(host, groups.graph, names < 0), np.maximum(names, 0), count(names)),
        components=parents(shifted, groups.domains)[members],
        dimensions=groups.nodes.dimensions[components],
    )


def above(backend: Backend, groups: Groups, leaves: Array, coarser: list[Level], wanted: int | None) -> Upper:
    """`coarser` are the consensus's levels, and end with the answer. The linkage starts from the last that is not huge.

    It is cut at their counts too. A cut takes the resolution of the finest of them that has no more communities.
    """
    counts = np.array([count(level.names) for level in coarser])
    place = int((counts <= tuning.SAMPLE).sum()) - 1
    if groups.nodes.is_network or place < 1 or counts[place] <= counts[0] + 1:
        return Upper(coarser, [], None, {})
    names = coarser[place].names
    found = linkage.unions(_communities(backend, groups, leaves, names), [*counts, wanted or 0])
    cuts = {
        number: Level(np.r_[cut, np.int32(-1)][names], coarser[int((counts <= number).sum()) - 1].resolution)
        for number, cut in sorted(found.cuts.items())
        if number > counts[0]
    }
    return Upper(
        linked=[coarser[0], *(cuts[number] for number in cuts if number >= found.pieces), *coarser[place:]],
        apart=[cuts[number] for number in cuts if number < found.pieces],
        broad=cuts.get(found.broad or 0),
        origins={number: found.pieces if number < found.pieces else int(counts[place]) for number in reversed(cuts)},
    )
