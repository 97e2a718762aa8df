"""The numbers behind the plots: small images of large matrices."""

from __future__ import annotations

import warnings
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from .. import _backend
from .._backend.workers import Workers
from .._embedding import axes
from .._explain.communities import opened
from .._input import repair
from .._lineage import ids
from .._record import on_host
from .._result import Result

_PIXELS, _SPARSE_PIXELS = 600, 300  # a sparse matrix needs larger cells to collect enough edges
_THINNEST = 1 / 500  # of the nodes, in a box or a band of a flow
_HALF_BOX = 0.14  # of the distance between two columns


class Shapes(NamedTuple):
    outlines: list[Any]  # each (corners, 2)
    ids: Any


def by_community(labels: Any) -> Any:
    return np.argsort(np.where(labels < 0, len(labels), labels), kind="stable")


def _evenly(values: Any, most: int) -> Any:
    return values[np.linspace(0, len(values) - 1, min(most, len(values))).astype(int)]


def sparse_image(matrix: Any, order: Any) -> Any:
    """The mean positive weight in each cell."""
    side = min(_SPARSE_PIXELS, len(order))
    entries = matrix.tocoo()
    cell = np.empty(len(order), np.int64)
    cell[order] = np.arange(len(order)) * side // max(len(order), 1)
    weights = np.where(entries.row != entries.col, np.fmax(entries.data, 0), 0)
    sums = np.bincount(cell[entries.row] * side + cell[entries.col], weights, side * side).reshape(side, side)
    members = np.bincount(cell, minlength=side)
    return (sums + sums.T) / np.outer(members, members)


def _row_affinities(rows: Any, result: Result) -> Any:
    """A Gaussian kernel of a table's rows, as the result's method compared them."""
    workers = Workers(_backend.host())
    with workers.backend.active(), warnings.catch_warnings():
        warnings.simplefilter("ignore")  # detect has given its notices
        rows = repair.complete_table(rows)[0]
        metric = result.metric or "correlation"
        transform = axes.fit(workers, rows, np.arange(len(rows)), metric, bool(result.standardized), seed=0)
        Z = transform.points(np, axes.coordinates(workers, rows, transform)[0])
    lengths = (Z * Z).sum(axis=1)
    squares = np.maximum(lengths[:, None] + lengths - 2 * Z @ Z.T, 0)
    return np.exp(-2 * squares / (np.median(squares) or 1))


def input_image(data: Any, result: Result, order: Any) -> Any:
    """Similarities among evenly spaced nodes of `order`, with NaN where none is known."""
    kind, given = result.kind, opened(result, data, genes=False)
    matrix = given.matrix.get() if given.on_gpu and hasattr(given.matrix, "indptr") else given.matrix
    if not len(order):
        return np.zeros((0, 0))
    if sp.issparse(matrix) and kind != "features":
        return sparse_image(sp.coo_array(matrix != 0 if kind == "distance" else matrix), order)
    nodes = _evenly(order, _PIXELS)
    rows = matrix[nodes] if kind == "features" else matrix[nodes][:, nodes]
    if sp.issparse(rows):
        rows = rows.toarray()
    rows = np.array(on_host(rows) if hasattr(rows, "get") else rows, float)
    if kind == "features":
        rows = _row_affinities(rows, result)
    elif not np.triu(np.nan_to_num(rows), 1).any() or not np.tril(np.nan_to_num(rows), -1).any():
        rows = np.nan_to_num(rows) + np.nan_to_num(rows).T  # one triangle
    np.fill_diagonal(rows, np.nan)
    return np.where(np.isfinite(rows), -rows if kind == "distance" else rows, np.nan)


def nesting(levels: Any) -> Any:
    """(levels, nodes) labels of evenly spaced nodes, sorted so that each community lies within its coarser one."""
    order = np.lexsort(np.where(levels < 0, levels.shape[1], levels)[::-1])
    return levels[:, _evenly(order, 2 * _PIXELS)]


def _band(left: float, right: float, start: float, end: float, size: float) -> Any:
    way = np.linspace(0, 1, 16)
    upper = np.c_[left + (right - left) * way, start + (end - start) * way * way * (3 - 2 * way)]
    return np.r_[upper, upper[::-1] + np.array([0, size])]


def flow(steps: Sequence[ids.Previous]) -> tuple[Shapes, Shapes]:
    """Boxes and bands. A box lies level with where most of its nodes come from, so that few bands cross."""
    least = _THINNEST * max(step.sizes.sum() for step in steps)
    boxes, bands, tops = list[tuple[Any, int]](), list[tuple[Any, int]](), np.zeros(0)
    for at, step in enumerate(steps):
        before = ids.aligned(steps[at - 1], step.names, len(step.labels)) if at else step
        table, heights = ids.shared(before.labels, step.labels), np.full(len(step.ids), np.inf)
        if at:
            order = np.argsort(table.data, kind="stable")  # the greatest is written last
            heights[table.col[order]] = tops[table.row[order]]
        order = np.lexsort((step.ids, heights))
        room = (step.sizes + 4 * least) * (step.sizes >= least)
        leaving, tops = tops, np.empty(len(order))
        tops[order] = room[order].cumsum() - room[order]
        for own in np.flatnonzero(room):
            boxes.append((_band(at - _HALF_BOX, at + _HALF_BOX, tops[own], tops[own], step.sizes[own]), step.ids[own]))
        arriving = tops.copy()
        for entry in np.lexsort((tops[table.col], leaving[table.row])) if at else ():
            if (size := table.data[entry]) >= least:
                old, new = table.row[entry], table.col[entry]
                outline = _band(at - 1 + _HALF_BOX, at - _HALF_BOX, leaving[old], arriving[new], size)
                bands.append((outline, before.ids[old]))
                leaving[old], arriving[new] = leaving[old] + size, arriving[new] + size
    first, second = (
        Shapes([own for own, _ in kind], np.array([own for _, own in kind], int)) for kind in (boxes, bands)
    )
    return first, second
