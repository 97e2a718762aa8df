"""A matrix's second list of candidates: each row's greatest entries."""

from __future__ import annotations

from typing import Any

import numpy as np

from .._arrays import graphs
from .._arrays.base import Array, Backend, Graph
from .._arrays.labels import inverse_permutation
from .._input.survey import Rows

_NOISE_TRANSITIVITY = 1 / 8  # at most; real matrices have over 1/5
_ROUND_OFF = 1e-6  # of an entry, relative to the greatest


def lists(backend: Backend, rows: Rows, order: Array, n: int) -> tuple[Array, Array]:
    """The nodes and the falling values, for the first n rows of `order`. A row that takes no part stands as the node
    itself, with the row's last value."""
    xp, values = backend.xp, backend.upload(rows.greatest)[order[:n]]
    columns = inverse_permutation(xp, order)[backend.upload(rows.columns)[order[:n]]]
    present = columns < n
    return xp.where(present, columns, xp.arange(n, dtype=np.int32)[:, None]), xp.where(present, values, values[:, -1:])


def walk(backend: Backend, columns: Array, values: Array, means: Array) -> Graph:
    """Rows that sum to 1. An entry weighs by its excess over the last, or over the row's mean if all are equal.

    The first two count as the third, so that neither makes a community of its pair.
    """
    xp, last = backend.xp, values[:, -1:]
    third = values[:, min(2, values.shape[1] - 1), None]
    values = xp.minimum(values, xp.where(third > last, third, np.inf))
    excess = values - xp.where(values[:, :1] > last, last, xp.minimum(means[:, None], last))
    return graphs.from_lists(backend, columns, excess / xp.maximum(excess.sum(axis=1, keepdims=True), 1e-300))


def sharpened(backend: Backend, graph: Graph, transitivity: Array) -> Graph:
    """Cubed weights, without which a group of five would hold only a small share of its rows'.

    They sum to 1, as a row's nearest do, and to as much as 2 where they close many triangles. Noise closes few, and
    would then drown a weak, broad signal.
    """
    xp, cubes = backend.xp, graph._replace(data=graph.data * graph.data * graph.data)
    totals = xp.clip(transitivity / _NOISE_TRANSITIVITY, 1, 2)
    return backend.scaled_rows(cubes, (totals / xp.maximum(backend.degrees(cubes), 1e-30)).astype(np.float32))


def as_distances(entries: Array, firsts: Any) -> Array:
    """Near its peak, a kernel or a correlation falls with the squared distance. `firsts` is each row's greatest entry,
    on the host. The diagonal is not to be trusted, so the peak is taken to lie as far above all as the median below."""
    top, scale = firsts.max(), np.abs(firsts).max() or 1.0
    return ((top / scale - entries / scale) + ((top - np.median(firsts)) / scale + _ROUND_OFF)).astype(np.float32)
