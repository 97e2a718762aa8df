"""The numbers behind the plots: small images of large matrices, and a layout of the graph."""

from __future__ import annotations

import warnings
from typing import Any

import numpy as np
import scipy.sparse as sp

from .. import _backend
from .._backend.workers import Workers
from .._input import repair
from .._input.containers import unwrap
from .._result import Result, on_host
from .._similarity import axes

_PIXELS, _SPARSE_PIXELS = 600, 300  # a sparse matrix needs larger cells to collect enough edges
_NODES, _EDGES = 4000, 6000
_GOLDEN_ANGLE = np.pi * (3 - 5**0.5)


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
        Z = transform.points(np, axes.coordinates(workers, rows, transform))
    lengths = (Z * Z).sum(axis=1)
    squares = np.maximum(lengths[:, None] + lengths - 2 * Z @ Z.T, 0)
    return np.exp(-2 * squares / (np.median(squares) or 1))


def input_image(data: Any, result: Result, order: Any) -> Any:
    """Similarities among evenly spaced nodes of `order`, with NaN where none is known."""
    kind, given = result.kind, unwrap(data, result.kind)
    matrix = given.matrix.get() if given.on_gpu and hasattr(given.matrix, "indptr") else given.matrix
    if matrix.shape[0] != len(order):
        raise ValueError(
            f"The data has {matrix.shape[0]:,} nodes and the result {len(order):,}. Pass what detect was given."
        )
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


def _sunflower(count: int) -> Any:
    """Points spread evenly over the unit disc, as complex numbers."""
    at = np.arange(count)
    return np.sqrt((at + 0.5) / max(count, 1)) * np.exp(1j * _GOLDEN_ANGLE * at)


def _discs(radii: Any) -> Any:
    """Centres of discs that do not overlap: each takes the first free place on a spiral, the largest first."""
    places = _sunflower(40 * len(radii) + 400) * (1.6 * np.sqrt((radii**2).sum()) + 2 * radii.max())
    clearance = np.full(len(places), np.inf)
    centres = np.empty(len(radii), complex)
    for k, radius in enumerate(radii):
        free = clearance >= 1.1 * radius
        centres[k] = places[free.argmax() if free.any() else clearance.argmax()]
        clearance = np.minimum(clearance, np.abs(places - centres[k]) - 1.1 * radius)
    return centres


def layout(graph: Any, labels: Any) -> tuple[Any, Any, Any]:
    """The nodes that are drawn, their (x, y), and the edges' segments."""
    nodes = _evenly(by_community(labels), _NODES)
    shown = labels[nodes]
    points = np.zeros(len(nodes), complex)
    _, starts, sizes = np.unique(shown[shown >= 0], return_index=True, return_counts=True)
    if len(sizes):
        for start, size, centre in zip(starts, sizes, _discs(np.sqrt(sizes) + 0.5), strict=True):
            points[start : start + size] = centre + np.sqrt(size) * _sunflower(size)
        inner = points[shown >= 0]
        points -= complex(inner.real.max() + inner.real.min(), inner.imag.max() + inner.imag.min()) / 2
    loose = int((shown < 0).sum())
    ring = 1.1 * np.abs(points[shown >= 0]).max(initial=1) + 1
    points[shown < 0] = ring * np.exp(2j * np.pi * np.arange(loose) / max(loose, 1))
    xy = np.c_[points.real, points.imag]
    edges = sp.triu(graph[nodes][:, nodes]).tocoo()
    strongest = np.argsort(-edges.data, kind="stable")[:_EDGES]
    return nodes, xy, np.stack([xy[edges.row[strongest]], xy[edges.col[strongest]]], axis=1)


def nesting(levels: Any) -> Any:
    """(levels, nodes) labels of evenly spaced nodes, sorted so that each community lies within its coarser one."""
    order = np.lexsort(np.where(levels < 0, levels.shape[1], levels)[::-1])
    return levels[:, _evenly(order, 2 * _PIXELS)]
