"""Partitions at every resolution, repeated on randomly reweighted copies of the sparse graph.

One descent serves all resolutions. Nodes first form small groups at the highest, and the graph between those groups is
carried down from each resolution to the next. Last, single nodes move in all partitions, on one common graph.
"""

from __future__ import annotations

from itertools import chain, pairwise
from typing import Any, NamedTuple

import numpy as np

from .. import _backend
from .. import _tuning as tuning
from .._arrays import graphs, randomness
from .._arrays.base import Array, Backend, Graph, Partitions
from .._arrays.labels import count
from .._backend.workers import is_sharded
from .._errors import flag
from .._partition import multilevel
from .._partition.modularity import PLAIN, Null, Weighted, numbered, weighted

_STEPS = 18  # by then only long, thin shapes are still in pieces
_AT_ONCE = 1 << 22  # entries that keep a GPU busy
_ENTRY_BYTES = 64  # at the peak for each of those: the copies, a quotient and its hash tables


class Ensemble(NamedTuple):
    """Row step * repeats + r is repeat r at `resolutions[step]`. A resolution that changed no repeat is left out."""

    partitions: Partitions
    resolutions: Any  # on the host, falling
    repeats: int
    spans: Any  # on the host: how many resolutions each step stands for

    def by_step(self, values: Any) -> Any:
        """An array whose last axis is the rows, with the axes (..., steps, repeats)."""
        return values.reshape(*values.shape[:-1], -1, self.repeats)


def grid(finest: float, resolution: float | None) -> Any:
    """The falling resolutions, from FINEST, and before that in wide steps from near a higher `finest`.

    They end at `resolution`, or else at 0, where only what no edge joins stays apart.
    """
    finer = np.arange(-3 * int(np.log(max(finest / tuning.FINEST, 1)) / np.log(tuning.STEP**3) + 1 / 2), 0, 3)
    steps, last = tuning.FINEST / tuning.STEP ** np.r_[finer, :_STEPS], resolution or 0.0
    return np.r_[steps[steps > last], last]


def _affordable(graph: Graph) -> int:
    """How many such graphs make a LARGE one. Each partition has work for each node, however few entries it has."""
    return tuning.LARGE // max(len(graph.data), tuning.NEIGHBOURS * graph.n, 1)


def _tried(graph: Graph, resolutions: Any) -> Any:
    """Places in the grid. A large graph skips every other, but none just under 1: weak groups may show at only one."""
    places = np.arange(len(resolutions))
    kept = ((places - (resolutions > tuning.FINEST).sum()) % 2 == 0) | (places == places[-1])
    kept |= (resolutions > tuning.FINEST) | ((resolutions > 1 / 5) & (resolutions < 1))
    return places if _affordable(graph) else places[kept]


def _factors(copies: int, seed: int) -> Any:
    """(copies, 256) exponential draws, as a Latin hypercube: a column has one from each equally likely stratum.

    An edge takes a column, and so is light in some copies and heavy in others. Less of the consensus is then chance.
    """
    strata = np.argsort(randomness.uniform(_backend.host(), (copies, 256), seed, 4), axis=0)
    return -np.log((strata + (np.arange(256) + 0.5) / 256) / copies).astype(np.float32)


def _at_least(backend: Backend, graph: Graph, floor: float) -> tuple[Array]:
    return (graph.data >= np.float32(floor),)


def _heavy(backend: Backend, graph: Graph, weights: list[Array], floor: float) -> Array:
    """The mask of the entries of at least `floor`, in copies of the graph with these weights."""
    masks = [backend.entrywise(graph._replace(data=own), _at_least, [bool], floor)[0] for own in weights]
    return masks[0] if len(masks) == 1 else backend.xp.concatenate(masks)


def _descent(backend: Backend, level: Weighted, heavy: Array, resolutions: Any, copies: int) -> tuple[Array, Array]:
    """Each node's small group, and the (resolutions, groups) communities of those.

    Light edges mostly lead far away, and would keep the first levels as large as the graph. So the groups first form
    on the `heavy` entries, if those are given. Nodes keep their masses, and what fails to join can do so later.
    """
    (groups,) = multilevel.descend(backend, level, resolutions[:1], False, copies, heavy)
    groups, size = multilevel.moved(backend, level, groups, count(groups), resolutions[0], tuning.ROUNDS)
    between = level.quotient(backend, groups, size)
    return groups, backend.xp.stack(multilevel.descend(backend, between, resolutions, True, copies))


def _together(backend: Backend, graph: Graph, weights: list[Array], components: Array | None, null: Null) -> Weighted:
    """Copies of the graph with these weights, as the components of one."""
    xp, copies = backend.xp, len(weights)
    if copies == 1:
        return weighted(backend, graph._replace(data=weights[0]), components, null)
    at, size = xp.arange(copies, dtype=np.int32)[:, None], np.int64(len(graph.data))
    indptr = xp.concatenate([graph.indptr[:1], (graph.indptr[1:] + at * size).ravel()])
    own = xp.zeros(graph.n, np.int32) if components is None else components
    whole = Graph(indptr, (graph.indices + at * graph.n).ravel(), xp.concatenate(weights))
    return weighted(backend, whole, (own * copies + at).ravel(), null.of(xp.tile(xp.arange(graph.n), copies)))


def _apart(backend: Backend, groups: Array, merged: Array, copies: int) -> list[tuple[Array, Array]]:
    """The descent of each copy. Its groups, and its communities, have consecutive numbers."""
    if copies == 1:
        return [(groups, merged)]
    groups = groups.reshape(copies, -1)
    firsts = groups.min(axis=1)
    parts = [merged[:, first:last] for first, last in pairwise([*backend.download(firsts).tolist(), None])]
    return [*zip(groups - firsts[:, None], (part - part.min(axis=1, keepdims=True) for part in parts), strict=True)]


def _descents(
    backend: Backend, graph: Graph, components: Array, resolutions: Any, seed: int, least: int, null: Null
) -> list[tuple[Array, Array]]:
    """One descent on the graph as it is, and the others on copies whose weights are multiplied by exponential draws.

    The levels of one small graph would leave a GPU idle between launches, so it takes several copies at once.
    """
    repeats = min(max(2 * _affordable(graph), least * (2 if least > 2 and _affordable(graph) else 1)), tuning.REPEATS)
    factors, key = backend.upload(_factors(repeats - 1, seed)), randomness.key(seed, 3)
    at_once = min(_AT_ONCE, 4 * backend.block_bytes // _ENTRY_BYTES)  # by the card's size, and not by what is free
    step = max(at_once // len(graph.data), 1) if backend.wide and not is_sharded(graph) else 1
    floor = (
        0.0 if _affordable(graph) or null.signed else float(backend.degrees(graph).sum()) / max(len(graph.data), 1) / 4
    )

    if step > 1:
        entries = min(step, repeats) * len(graph.data)
        backend.require(
            _ENTRY_BYTES * entries, f"Partitioning {entries:,} entries at once", f"Pass {flag('device', 'cpu')}."
        )

    def some(first: int) -> list[tuple[Array, Array]]:
        numbers = range(first, min(first + step, repeats))
        weights = [backend.perturbed(graph, factors[number - 1], key) if number else graph.data for number in numbers]
        level = _together(backend, graph, weights, components, null)
        heavy = _heavy(backend, graph, weights, floor) if floor else None
        del weights
        return _apart(backend, *_descent(backend, level, heavy, resolutions, len(numbers)), len(numbers))

    return [*chain(*backend.each_or_within(some, range(0, repeats, step), 20 * repeats * len(graph.data)))]


def _partitions(
    backend: Backend,
    graph: Graph,
    components: Array | None,
    resolutions: Any,
    seed: int,
    least: int,
    null: Null = PLAIN,
) -> Ensemble:
    """The descents, node by node."""
    if backend.wide and len(graph.data) <= multilevel.HOST_ENTRIES:  # each level would go to the host by itself
        graph = graphs.sorted_on_host(backend, graph)
        components = None if components is None else backend.download(components)
        null = null if null.balance is None else null._replace(balance=backend.download(null.balance))
        found = _partitions(_backend.host(), graph, components, resolutions, seed, least, null)
        return found._replace(partitions=found.partitions._replace(labels=backend.upload(found.partitions.labels)))

    xp, tried = backend.xp, _tried(graph, resolutions)
    descents = _descents(backend, graph, components, resolutions[tried], seed, least, null)
    changed = backend.download(xp.stack([(merged[1:] != merged[:-1]).any(axis=1) for _, merged in descents]))
    steps = np.flatnonzero(np.r_[True, changed.any(axis=0)])
    rows = [(merged[step], groups) for step in steps.tolist() for groups, merged in descents]
    labels = xp.empty((len(rows), graph.n), np.int32)
    for row, out in zip(rows, labels, strict=True):
        backend.renamed(*row, out)
    counts = backend.download(xp.stack([merged.max(axis=1) + 1 for _, merged in descents])).T[steps].ravel()
    spans = np.diff(tried[steps], append=len(resolutions))
    return Ensemble(numbered(labels, counts), resolutions[tried[steps]], len(descents), spans)


def descend(
    backend: Backend,
    graph: Graph,
    common: Weighted,
    components: Array | None,
    resolutions: Any,
    seed: int,
    drift: int = 1,
    least: int = 2,
    null: Null = PLAIN,
) -> Ensemble:
    """Partition `graph` at `least` so many times, and then let single nodes move on `common`.

    They move one resolution lower, because communities that were fitted to random weights are too many. But not from
    above 1 to below it, where the faint groups of a dense graph would all join. Among fine ones
    they would only churn, and get two rounds, or one in a large graph. Among coarse ones they get `drift` x ROUNDS.
    """
    found = _partitions(backend, graph, components, resolutions, seed, least, null)
    labels, counts = found.partitions.labels, np.diff(found.partitions.offsets)
    own = np.repeat(
        np.maximum(found.resolutions / tuning.STEP, np.maximum(found.resolutions >= 1, resolutions[-1])), found.repeats
    )
    fine = int((found.resolutions[:-1] > 2).sum()) * found.repeats
    for part, rounds in (slice(fine), 1 + (found.repeats > 4)), (slice(fine, None), drift * tuning.ROUNDS):
        if len(own[part]):
            labels[part] = backend.move(*common, labels[part], int(counts[part].max()), own[part], rounds)
    return found
