"""A matrix's second list of candidates: each row's greatest entries."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from .. import _tuning as tuning
from .._arrays import graphs
from .._arrays.base import UNITS, Array, Backend, Graph
from .._arrays.labels import inverse_permutation
from .._input.survey import Rows

_TRANSITIVE = 1 / 5  # real matrices have more, and noise has under 1/8


class Greatest(NamedTuple):
    walk: Graph  # whose rows sum to 1
    closed: Array  # for each node, whether it is in a small group whose entries dwarf all its others


def _shares(backend: Backend, weights: Array) -> Array:
    return weights / backend.xp.maximum(weights.sum(axis=1, keepdims=True), np.finfo(float).tiny)


def _closed(backend: Backend, columns: Array, leads: Array) -> Array:
    """After two entries or more, a row falls by over half of its greatest lead, and to under a GAP-th of what it was.
    The rows that those two lead to fall at the same place."""
    before, after = leads[:, :-1], leads[:, 1:]
    places = ((before - after > leads[:, :1] / 2) & (before / tuning.GAP > after)).argmax(axis=1)
    return (places > 0) & (places[columns[:, :2]] == places[:, None]).all(axis=1)


def _without_hubs(backend: Backend, columns: Array, shares: Array) -> Array:
    """A node that is near to all would take most of every row. So an entry falls with the square of the weight that
    its column has beyond that of GAP rows."""
    n = len(columns)
    loads = backend.group_sums(columns.reshape(1, -1), (shares.ravel() * (UNITS / n)).astype(np.int64), n)[0]
    return _shares(backend, shares / (backend.xp.maximum(loads * (n / UNITS / tuning.GAP), 1) ** 2)[columns])


def of_rows(backend: Backend, rows: Rows, order: Array, n: int) -> Greatest:
    """For the first n rows of `order`. An entry weighs by its excess over the last, or in a pile over the mean.

    Unless the row is closed, the first two count as the third, so that neither makes a community of its pair.
    """
    xp, values = backend.xp, backend.upload(rows.greatest)[order[:n]]
    columns = inverse_permutation(xp, order)[backend.upload(rows.columns)[order[:n]]]
    last, ceiling = values[:, -1:], values[:, min(2, values.shape[1] - 1), None]
    usual = xp.minimum(backend.upload(rows.total / (len(order) - 1))[order[:n], None], last)
    present, columns = columns < n, xp.minimum(columns, n - 1)
    closed = _closed(backend, columns, values - usual) if values.shape[1] > 2 else xp.zeros(n, bool)
    last = xp.where(backend.upload(rows.equal(slice(None), rows.columns[:, -1]))[order[:n], None], usual, last)
    ceiling = xp.where((ceiling > last) & ~closed[:, None], ceiling, np.inf)
    shares = _shares(backend, (xp.minimum(values, ceiling) - last) * present)
    return Greatest(graphs.from_lists(backend, columns, _without_hubs(backend, columns, shares)), closed)


def sharpened(backend: Backend, graph: Graph, transitivity: Array) -> Graph:
    """Cubed weights, without which a group of five would hold only a small share of its rows'.

    They sum to 1, as a row's nearest do, or to 2 where they close many triangles. Noise closes few, and would then
    drown a weak, broad signal.
    """
    xp, cubes = backend.xp, graph._replace(data=graph.data * graph.data * graph.data)
    totals = 1 + (transitivity > _TRANSITIVE)
    return backend.scaled_rows(cubes, (totals / xp.maximum(backend.degrees(cubes), 1e-30)).astype(np.float32))
