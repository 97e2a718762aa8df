"""From a method's outcome to the fields of a result."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from functools import cache
from typing import Any

import numpy as np

from .._arrays import graphs
from .._arrays.base import Array, Backend, Graph
from .._arrays.labels import by_falling_size, compact, count, intersected, sizes_of
from .._outcome import Outcome
from .._partition.modularity import Null, modularity, of_strength, strength, weighted
from .._record import Candidate, like, on_host


def all_labelled(outcome: Outcome, apart: bool) -> Outcome:
    """Nodes that are like no other each become a community if they may stay `apart`, and else join the largest."""
    backend, xp = outcome.backend, outcome.backend.xp
    names, groups = outcome.names, outcome.groups
    if apart:
        loose = backend.upload(names[0] < 0)[groups]
        groups = xp.where(loose, names.shape[1] - 1 + xp.cumsum(loose), groups).astype(np.int32)
        names = np.c_[names, names.max(axis=1, initial=-1)[:, None] + 1 + np.arange(int(loose.sum()))]
    elif len(groups):
        sizes = backend.download(sizes_of(backend, groups, names.shape[1]))
        members = names[0] >= 0
        largest = np.bincount(names[0, members], sizes[members], minlength=1).argmax()
        anchor = (sizes * (names[0] == largest)).argmax()  # one group for all levels, which so stay nested
        names = np.where(names < 0, np.maximum(names[:, anchor, None], 0), names)
    return outcome._replace(groups=groups, names=names)


def within_size(outcome: Outcome, most: int) -> Outcome:
    """A group of over the `most` nodes, which nothing tells apart, is cut by their order. Each is a community."""
    backend, xp, groups, names = outcome.backend, outcome.backend.xp, outcome.groups, outcome.names
    order, sizes = backend.argsort(groups), sizes_of(backend, groups, names.shape[1])
    pieces = xp.zeros_like(groups)
    pieces[order] = (xp.arange(len(groups)) - (xp.cumsum(sizes) - sizes)[groups[order]]) // most
    pieces *= backend.upload(names[0] >= 0)[groups]
    if not bool(pieces.any()):
        return outcome
    new = compact(xp.where(pieces > 0, intersected(groups, pieces, xp), np.int32(-1)), xp)
    names = np.c_[names, names.max(axis=1)[:, None] + 1 + np.arange(count(new), dtype=np.int32)]
    return outcome._replace(groups=xp.where(pieces > 0, new + np.int32(outcome.names.shape[1]), groups), names=names)


def _numbered_by_size(outcome: Outcome) -> Any:
    backend, xp, width = outcome.backend, outcome.backend.xp, outcome.names.shape[1]
    n = len(outcome.groups)
    firsts = xp.full(width, n, np.int32)
    xp.minimum.at(firsts, outcome.groups, xp.arange(n, dtype=np.int32))
    sizes = backend.download(sizes_of(backend, outcome.groups, width))
    firsts = backend.download(firsts).astype(np.int64)
    return np.stack([by_falling_size(row, sizes, firsts) for row in outcome.names])


def _modularities(outcome: Outcome, graph: Graph, names: Array) -> Any:
    """On the graph between the groups, which gives the same values."""
    backend = outcome.backend
    if not len(graph.data):
        return np.zeros(len(names))
    between = weighted(backend, graph).quotient(backend, outcome.groups, names.shape[1])
    return modularity(backend, between, names)


def _stabilities(outcome: Outcome, row: int, names: Any) -> Any:
    """Of each community of a candidate. One that is made of nodes that took no part has none."""
    found = np.full(names.max(initial=-1) + 1, np.nan)
    if outcome.stabilities is not None:
        own = np.flatnonzero(names[: outcome.stabilities.shape[1]] >= 0)
        np.fmax.at(found, names[own], outcome.stabilities[row, own])
    return found


def _exported(backend: Backend, graph: Graph) -> Any:
    """SciPy's form of the graph, or on a GPU what downloads it."""
    graph = backend.exported(graph)
    if not backend.wide:
        return graphs.to_scipy(backend, graph)
    local = getattr(backend, "local", backend)  # a cluster need not outlive the call

    def download() -> Any:
        with local.active():
            return graphs.to_scipy(local, graph)

    return download


def _on_the_input(backend: Backend, network: Graph, null: Null, labels: Array) -> tuple[Array, float]:
    """Each node's strength, and the modularity of the right kind."""
    ties = null.ties(backend, network)
    degree = backend.degrees(ties)
    shares = strength(backend, ties, labels, degree)
    if null.is_plain:
        return shares, of_strength(backend, shares, degree, labels)
    return shares, float(modularity(backend, weighted(backend, network, None, null), labels[None])[0])


def answer(outcome: Outcome, network: Graph | None, null: Null, place: Callable[[Array], Any]) -> dict[str, Any]:
    """The fields that follow from the labels alone."""
    backend, names = outcome.backend, _numbered_by_size(outcome)[0]
    labels = backend.renamed(backend.upload(names), outcome.groups)
    found = {
        "labels": place(labels.astype(np.int64)),
        "n_communities": count(names),
        "outliers": place(backend.xp.flatnonzero(labels < 0)),
    }
    if network is None:
        return found
    shares, score = _on_the_input(backend, network, null, labels)
    return found | {"strength": place(shares), "input_modularity": score}


def with_ids(fields: dict[str, Any], ids: Any, next_id: int) -> dict[str, Any]:
    """The fields after the answer's communities have taken these ids. Functions stay functions."""
    labels = like(np.r_[ids, -1][on_host(fields["labels"])], fields["labels"])

    def value(name: str) -> Any:
        return own() if callable(own := fields[name]) else own

    @cache
    def candidates() -> tuple[Candidate, ...]:
        first, *others = value("candidates")
        return replace(first, labels=labels, _ids=ids), *others

    def levels() -> tuple[Candidate, ...]:
        return tuple(candidates()[value("candidates").index(level)] for level in value("levels"))

    return fields | {"labels": labels, "candidates": candidates, "levels": levels, "_ids": ids, "_next_id": next_id}


def fields(outcome: Outcome, network: Graph | None, null: Null, place: Callable[[Array], Any]) -> dict[str, Any]:
    """`network` is the input, if it was one. `place` puts an array where the input is."""
    backend, xp, graph = outcome.backend, outcome.backend.xp, outcome.graph
    names = _numbered_by_size(outcome)
    counts = (names.max(axis=1, initial=-1) + 1).tolist()
    rows = [row for row, count in enumerate(counts) if count not in counts[:row]]  # labelling loose nodes makes ties
    placed = backend.upload(names)
    labels = [backend.renamed(placed[row], outcome.groups) for row in rows]
    outliers = xp.flatnonzero(labels[0] < 0)
    if len(outliers) and bool(xp.diff(graph.indptr)[outliers].any()):
        graph = graphs.without(backend, graph, labels[0] < 0)
    single = graph  # in single precision, as the loops take it
    if graph.data.dtype != np.float32:
        single = graph._replace(data=backend.relative(graph.data, graph.data.max(initial=1e-300)))
    figures = {
        "modularity": _modularities(outcome, single, placed),
        "silhouette": np.full(len(names), np.nan),
        **outcome.figures,
    }
    candidates = {
        row: Candidate(
            n_communities=counts[row],
            labels=place(own),
            _stabilities=_stabilities(outcome, row, names[row]),
            **{name: float(values[row]) for name, values in figures.items()},
        )
        for row, own in zip(rows, labels, strict=True)
    }
    shares, score = (
        (strength(backend, single, labels[0]), np.nan)
        if network is None
        else _on_the_input(backend, network, null, labels[0])
    )
    return {
        "labels": place(labels[0].astype(np.int64)),
        "n_communities": counts[0],
        "outliers": place(outliers),
        "strength": place(shares if outcome.originals is None or network is not None else shares[outcome.originals]),
        "confidence": place(xp.full(graph.n, np.nan) if outcome.confidence is None else outcome.confidence),
        "modularity": candidates[0].modularity,
        "input_modularity": score,
        "has_structure": bool(outcome.has_structure),
        "stability": candidates[0].stability,
        "graph": _exported(backend, graph),
        "rho": float(outcome.rho),
        "polarization": outcome.curve,
        "candidates": tuple(candidates.values()),
        "levels": tuple(candidates[row] for row in outcome.levels if row in candidates),
        "_votes": outcome.votes,
        "metric": outcome.metric,
        "standardized": outcome.standardized,
    }
