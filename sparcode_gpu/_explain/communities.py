"""The table of a level's communities, as plain columns. All of this is on the host."""

from __future__ import annotations

from collections.abc import Hashable, Iterator, Sequence
from itertools import pairwise
from typing import Any

import numpy as np
import scipy.sparse as sp

from .._arrays.labels import parents
from .._input import cells, edge_frames
from .._input.containers import Unwrapped, unwrap
from .._record import Candidate, Record, gapless, on_host
from . import metadata

LISTED = 5  # members, hubs or columns of a community
_BLOCK = 1 << 22  # values that are read at a time
_APART = 0.2  # standard deviations; a column that differs by less is not listed


def _leaders(labels: Any, merit: Any, names: Sequence[Hashable] | None) -> list[list[Hashable]]:
    """Each community's members of greatest merit."""
    order = np.lexsort((-merit, labels))
    bounds = np.searchsorted(labels[order], np.arange(labels.max(initial=-1) + 2))
    return [
        [names[node] if names else node for node in order[start : min(start + LISTED, stop)].tolist()]
        for start, stop in pairwise(bounds)
    ]


def _blocks(matrix: Any) -> Iterator[tuple[int, Any]]:
    """Host rows, a few at a time, each with the number of its first."""
    entries = getattr(matrix, "nnz", matrix.shape[0] * matrix.shape[1])
    step = max(_BLOCK * matrix.shape[0] // max(entries, 1), 1)
    for first in range(0, matrix.shape[0], step):
        block = matrix[first : first + step]
        block = block.compute() if hasattr(block, "dask") else block
        yield first, block if sp.issparse(block) else on_host(block)


def _inside(matrix: Any, labels: Any) -> Any:
    """The sum of each node's entries to and from the others of its community."""
    inside = np.zeros(len(labels))
    for first, rows in _blocks(matrix):
        entries = sp.coo_array(rows.astype(float))
        sources = entries.row + first
        own = (labels[sources] == labels[entries.col]) & (sources != entries.col)
        for ends in (sources, entries.col):
            inside += np.bincount(ends[own], np.nan_to_num(entries.data[own]), len(labels))
    return inside


def strength(graph: Any, labels: Any) -> Any:
    return (labels >= 0) * _inside(graph, labels) / 2 / np.maximum(graph.sum(axis=1, dtype=float), 1e-300)


def _typical(result: Record, labels: Any) -> list[list[Hashable]]:
    """Those with much weight in their community, little outside it, and a firm place in the repeats."""
    inside = _inside(result.graph, labels)
    share = inside / np.maximum(result.graph.sum(axis=1, dtype=float), 1e-300)
    return _leaders(labels, inside * share * np.nan_to_num(on_host(result.confidence), nan=1), result.names)


def _hubs(result: Record, labels: Any, matrix: Any) -> list[list[Hashable]]:
    """By the input's weight within the community. Distances count against a node, unless only near ones are listed."""
    if result.kind != "distance":
        return _leaders(labels, _inside(matrix, labels), result.names)
    merit = _inside(matrix != 0, labels) if hasattr(matrix, "nnz") else -_inside(matrix, labels)
    return _leaders(labels, merit, result.names)


def _contrasts(table: Any, labels: Any) -> Any:
    """(communities, columns): the mean less that of the other rows, in standard deviations of the column."""
    groups = labels.max(initial=-1) + 2  # the outliers come first
    sums, counts = np.zeros((2, groups, table.shape[1]))
    squares, origin = np.zeros(table.shape[1]), None
    for first, rows in _blocks(table):
        own, at = labels[first : first + rows.shape[0]] + 1, np.arange(rows.shape[0])
        members = sp.csr_array((np.ones(len(at)), (own, at)), shape=(groups, len(at)))
        if sp.issparse(rows):
            rows = sp.csr_array(rows).astype(float)
            rows.data = np.nan_to_num(rows.data)
            sums += (members @ rows).toarray()
            counts += np.bincount(own, minlength=groups)[:, None]
        else:
            origin = np.nan_to_num(rows[0].astype(float)) if origin is None else origin  # against cancellation
            counts += members @ ~np.isnan(rows)
            rows = np.nan_to_num(rows - origin)
            sums += members @ rows
        squares += (rows * rows).sum(axis=0)
    total, known = sums.sum(axis=0), np.maximum(counts.sum(axis=0), 1)
    spread = np.sqrt(np.maximum(squares / known - (total / known) ** 2, 0))
    difference = sums / np.maximum(counts, 1) - (total - sums) / np.maximum(known - counts, 1)
    return (difference * ((counts > 0) & (counts < known)) / np.where(spread > 0, spread, np.inf))[1:]


def _telling_columns(labels: Any, given: Unwrapped) -> dict[str, list[list[Hashable]]]:
    contrasts, names = _contrasts(given.matrix, labels), given.columns or range(given.matrix.shape[1])
    return {
        side: [[names[i] for i in np.argsort(-row, kind="stable")[:LISTED] if row[i] > _APART] for row in signed]
        for side, signed in (("high", contrasts), ("low", -contrasts))
    }


def opened(result: Record, data: Any, genes: bool = True) -> Unwrapped:
    """The data behind a result. Of an AnnData that is X, if it has one and `genes` are wanted."""
    if edge_frames.lists_edges(data, result.kind):  # its edges stay on the cluster
        return Unwrapped(result.graph, result.names, result.kind)
    use_rep = (
        "X" if genes and cells.is_anndata(data) and data.X is not None else (result._exemplars or {}).get("use_rep")
    )
    given = unwrap(data, result.kind, use_rep=use_rep)
    if given.matrix.shape[0] != len(result.labels):
        raise ValueError(
            f"The data has {given.matrix.shape[0]:,} nodes and the result {len(result.labels):,}. "
            "Pass what detect was given."
        )
    return given


def outline(result: Record, level: Candidate) -> dict[str, Any]:
    """The columns that take little work."""
    labels = gapless(level)
    unknown = np.full(level.n_communities, np.nan)
    return {
        "size": np.bincount(labels[labels >= 0], minlength=level.n_communities),
        "stability": unknown if level._stabilities is None else level._stabilities,
        "typical": _typical(result, labels),
    }


def _parents(result: Record, level: Candidate) -> dict[str, Any]:
    labels = gapless(level)
    return {
        f"level_{coarser.n_communities}": parents(labels[labels >= 0], on_host(coarser.labels)[labels >= 0])
        for coarser in result.levels
        if coarser.n_communities < level.n_communities
    }


def table(
    result: Record, level: Candidate, given: Unwrapped | None, separation: Any, known: Any = None
) -> dict[str, Any]:
    """`known` is the user's `metadata.by_node`."""
    if given and given.names and result.names and [*map(str, given.names)] != [*map(str, result.names)]:
        raise ValueError("The data does not name the result's nodes in their order. Pass what detect was given.")
    found, labels = outline(result, level), gapless(level)
    typical = found.pop("typical")
    found |= {"separation": separation, **_parents(result, level), "typical": typical}
    if given is not None and result.kind == "features":
        found |= _telling_columns(labels, given)
    elif given is not None:
        found["hubs"] = _hubs(result, labels, given.matrix)
    added = {} if known is None else metadata.summaries(known, labels, level.n_communities)
    return found | {f"{title}_" if title in found else title: values for title, values in added.items()}
