"""Labels for new rows of a table, by the vote of their nearest among some of the fitted rows.

A row is like none if the nearest of those is too far away, beside the distances among its neighbours themselves. The
limit comes from the same figure for the fitted rows, each left out in turn.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from .. import _tuning as tuning
from .._arrays.base import Array, Backend
from .._arrays.blocks import closeness, row_products
from .._backend.workers import Workers, joined
from . import axes

# None of these affects a fit.
_KEPT = 2 * tuning.SAMPLE  # rows in all, or about so many
_LEAST = 16  # of a community, however small its share
_VOTERS = 8
_TINY = 1e-30


class Exemplars(NamedTuple):
    """A result keeps these as a dictionary of host arrays, so that its pickle names no private class."""

    transform: axes.Transform
    coordinates: Array  # (rows, components)
    nodes: Array  # their places in the input

    def stored(self, backend: Backend) -> dict[str, Any]:
        parts = self.transform._asdict() | {"coordinates": self.coordinates, "nodes": self.nodes}
        return {
            name: backend.download(part) if isinstance(part, backend.xp.ndarray) else part
            for name, part in parts.items()
        }


def restored(backend: Backend, stored: dict[str, Any]) -> Exemplars:
    parts = {name: backend.upload(part) if isinstance(part, np.ndarray) else part for name, part in stored.items()}
    transform = axes.Transform(*(parts[name] for name in axes.Transform._fields))
    return Exemplars(transform, parts["coordinates"], parts["nodes"])


def chosen(backend: Backend, labels: Array) -> Array:
    """Evenly spaced nodes of each community of the gapless `labels`, in proportion to its size."""
    xp, order = backend.xp, backend.argsort(labels)
    sizes = xp.bincount(labels)
    quotas = xp.minimum(xp.maximum(sizes * _KEPT // len(labels), _LEAST), sizes)
    own = labels[order]
    rank = xp.arange(len(order)) - (xp.cumsum(sizes) - sizes)[own]
    return order[rank * quotas[own] % sizes[own] < quotas[own]]


def _nearest(backend: Backend, item: tuple[Array, int], known: Exemplars, points: Array) -> tuple[Array, Array]:
    """The nearest exemplars of some coordinates, and the squared distances to them. Row i skips exemplar first + i."""
    xp, (X, first) = backend.xp, item
    count = max(min(_VOTERS, len(points) - 1), 1)
    lists = backend.largest(closeness(xp, known.transform.points(xp, X), points, points[0]), first, count)[0]
    offsets = (known.coordinates[lists] - X[:, None]).reshape(lists.size, -1)
    return lists, row_products(xp, offsets, offsets).reshape(lists.shape).astype(np.float64) + _TINY


class Voters:
    """The exemplars, with their `labels`. One that is an outlier votes for -1."""

    def __init__(self, workers: Workers, known: Exemplars, labels: Array) -> None:
        backend = workers.backend
        self.workers, self.known, self.labels = workers, known, labels
        self.points = known.transform.points(backend.xp, known.coordinates)
        lists, squares = self._search(known.coordinates, themselves=True)
        self.scales = backend.xp.log(squares.mean(axis=1))
        usual = backend.download(self._remoteness(lists, squares)[labels >= 0])
        middle, top = np.quantile(usual, [0.5, 0.99]) if len(usual) else (0, 0)
        self.limit = max(top + (top - middle) / 2, np.log(2))

    def _search(self, X: Array, themselves: bool) -> tuple[Array, ...]:
        backend, width = self.workers.backend, len(self.points)
        step = max(backend.block_bytes // (4 * width), backend.least_rows)
        items = [(X[first : first + step], first if themselves else width) for first in range(0, len(X), step)]
        return joined(backend, self.workers.map(_nearest, items, self.known, self.points))

    def _remoteness(self, lists: Array, squares: Array) -> Array:
        return self.workers.backend.xp.log(squares.min(axis=1)) - self.scales[lists].mean(axis=1)

    def vote(self, X: Array, outliers: bool) -> Array:
        """Labels for coordinates. A vote weighs 1 / distance**2, so a fitted row that was kept gets its own label."""
        xp = self.workers.backend.xp
        lists, squares = self._search(X, themselves=False)
        options, weights = self.labels[lists], 1 / squares
        support = xp.stack([(weights * (options == own[:, None])).sum(axis=1) for own in options.T], axis=1)
        labels = options[xp.arange(len(X)), support.argmax(axis=1)].astype(np.int64)
        return xp.where(self._remoteness(lists, squares) > self.limit, -1, labels) if outliers else labels
