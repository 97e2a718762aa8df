"""Earlier communities, carried to a graph that has changed. Each change needs a margin, so chance makes none.

    a merge   the weight between two is over that of the null at the resolution, and their border is BLURRED
    a move    the node has MARGIN times as much weight in another community as in its own
    a split   the weight between the parts is under that of the null at the resolution / MARGIN

New nodes, and parts that break off, need no margin to join. A newborn community is such a part.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from .. import _backend
from .. import _tuning as tuning
from .._arrays import graphs
from .._arrays.base import UNITS, Array, Backend, Graph
from .._arrays.labels import compact, count, parents, sizes_of
from .._ensemble import descents
from .._hierarchy import pieces
from .._hierarchy.groups import adjusted_rand
from .._partition import multilevel
from .._partition.modularity import Weighted
from . import ids

_MERGES = 8  # rounds, in each of which every community may join another
_WHOLE = 0.8  # of a community, which its greatest part must hold
_PLATEAU = 0.9  # of the best agreement with the earlier labels


def agreement(left: Any, right: Any) -> float:
    """The adjusted Rand index of host labels, in which the outliers are one community."""
    table = ids.shared(left + 1, right + 1)
    both, ours, theirs = (sizes @ (sizes - 1.0) for sizes in (table.data, table.sum(axis=1), table.sum(axis=0)))
    return float(adjusted_rand(both, ours, theirs, len(left) * (len(left) - 1.0)))


def resolution_of(backend: Backend, level: Weighted, earlier: Any) -> float:
    """The middle of the resolutions at which a descent agrees best with the host's `earlier` labels."""
    grid, known = descents.grid(count(earlier) / 3, None)[:-1], earlier >= 0
    found = multilevel.descend(backend, level, grid, refine=False)
    scores = np.array([agreement(earlier[known], backend.download(labels)[known]) for labels in found])
    return float(np.exp(np.log(grid[scores >= scores.max() - (1 - _PLATEAU) * abs(scores.max())]).mean()))


def _joins(between: Weighted, settled: Any, sizes: Any, resolution: float) -> Any:
    """For each community of a host graph, the one that it joins, or itself. Only the `settled` need a margin."""
    host, graph = _backend.host(), between.graph
    a, b, weight = host.rows(graph), graph.indices, graph.data.astype(np.float64)
    first, *second = between.mass.reshape(-1, graph.n) / UNITS
    null = resolution * (first[a] * first[b] - (second[0][a] * second[0][b] if second else 0))
    inside = np.bincount(a, weight * (a == b), graph.n)
    blur = (
        weight * (inside[a] + inside[b] + 2 * weight) / np.maximum((inside[a] + weight) * (inside[b] + weight), 1e-30)
    )
    # The further the weight is over the null, the less blurred the border need be.
    firm = settled[b] & (blur * np.clip(weight / np.maximum(null, 1e-30), 1, tuning.MARGIN**2) > tuning.BLURRED)
    open_ = (a != b) & (weight > 0) & ((weight > null) | (sizes[a] < 2)) & (firm | ~settled[a])
    open_ &= (sizes[a] <= sizes[b]) | ~settled[a]
    best = np.flatnonzero(open_)[np.argsort((weight - null)[open_], kind="stable")]  # the greatest is written last
    targets = np.arange(graph.n, dtype=np.int32)
    targets[a[best]] = b[best]
    return targets


def _merged(backend: Backend, level: Weighted, labels: Array, settled: Any, resolution: float) -> Array:
    """Gapless labels. `settled` is the host's mask of the communities that have a past."""
    host, groups = _backend.host(), len(settled)
    between, names = level.quotient(backend, labels, groups).on_host(backend), np.arange(groups, dtype=np.int32)
    sizes = backend.download(sizes_of(backend, labels, groups))
    for _ in range(_MERGES):
        step = compact(host.joined(_joins(between, settled, sizes, resolution)))
        if count(step) == len(step):
            break
        names, between = step[names], between.quotient(host, step, count(step))
        settled, sizes = np.bincount(step, settled) > 0, np.bincount(step, sizes)
    return backend.upload(names)[labels]


def _moved(backend: Backend, level: Weighted, labels: Array, new: Array, resolution: float) -> Array:
    xp, graph = backend.xp, level.graph
    wanted = backend.move(*level, labels[None], count(labels), np.array([resolution]), tuning.ROUNDS)[0]
    clear = backend.inside(graph, wanted) > tuning.MARGIN * backend.inside(graph, labels)
    return compact(xp.where(new | clear, wanted, labels), xp)


def _most_fall_apart(wholes: Any, parts: Any) -> bool:
    """That is no change of the input, but a level that no resolution gives: unions of groups that hardly touch."""
    sizes, greatest = np.bincount(wholes), np.zeros(count(wholes))
    np.maximum.at(greatest, parents(parts, wholes), np.bincount(parts))
    broken = greatest < _WHOLE * sizes
    return bool(broken.sum() > 1 and 2 * sizes[broken].sum() > len(wholes))


def followed(
    backend: Backend, level: Weighted, ties: Graph | None, earlier: Any, resolution: float, given: bool
) -> Array:
    """Gapless labels, from the host's `earlier` ones, which are -1 for new nodes. They are connected by `ties`.

    A resolution that was `given` may change the level.
    """
    new = earlier < 0
    start = compact(np.where(new, count(earlier) - 1 + new.cumsum(), earlier).astype(np.int32))
    labels = _merged(backend, level, backend.upload(start), parents(start, ~new), resolution)
    labels = _moved(backend, level, labels, backend.upload(new), resolution)
    inner = level._replace(graph=graphs.within(backend, level.graph, labels))
    (parts,) = multilevel.descend(backend, inner, [resolution / tuning.MARGIN], refine=False)
    if not given and _most_fall_apart(backend.download(labels), backend.download(parts)):
        parts = labels
    if ties is not None:
        parts = pieces.connected(backend, ties, parts)
    settled = ids.forebears(earlier, np.bincount(earlier + 1)[1:], backend.download(parts)) >= 0
    return _merged(backend, level, parts, settled, resolution)
