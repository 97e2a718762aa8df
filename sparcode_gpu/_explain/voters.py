"""Labels for new rows of a table, by the vote of their nearest among the fitted rows that a result keeps.

A row is like none if, in the input's own columns, the nearest of those is too far away: beside the distances among all
fitted rows, or beside those around it. Both limits come from the fitted rows, each left out in turn.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from .._arrays.base import Array, Backend
from .._arrays.blocks import row_products
from .._backend.workers import Workers, joined
from .._embedding import axes

_CANDIDATES = 16  # in the embedding, whose true distances are measured
_VOTERS = 8
_TINY = 1e-30


def _transform(parts: dict[str, Any]) -> axes.Transform:
    """A pickle of format 3 has no powers. They followed from the metric and the columns."""
    by_direction = float(parts["metric"] != "euclidean")
    parts = {"row_power": by_direction, "point_power": by_direction * (len(parts["unit"]) >= 20), **parts}
    return axes.Transform(*(parts[name] for name in axes.Transform._fields))


class Voters:
    """The `stored` exemplars on a device. `members` is the host's mask of those that are no outliers."""

    def __init__(self, backend: Backend, stored: dict[str, Any], members: Any) -> None:
        xp = backend.xp
        parts = {name: backend.upload(part) if isinstance(part, np.ndarray) else part for name, part in stored.items()}
        self.backend, self.transform, self.has_sketch = backend, _transform(parts), "sketch" in parts
        self.rows = parts.get("sketch", parts["coordinates"])  # in format 3, and in a narrow table
        points = self.transform.points(xp, parts["coordinates"])
        self.origin = points[len(points) // 2]
        self.points = points - self.origin
        self.halves = row_products(xp, self.points, self.points) / 2
        lists, squares = self._search(parts["coordinates"], self.rows, themselves=True)
        self.scales = xp.log(squares[:, :_VOTERS].mean(axis=1))
        self.limits = np.full(2, np.inf)
        if members.sum() > 1:
            logs = backend.download(self._logarithms(lists, squares))[:, members]
            high, top = np.quantile(logs, [0.9, 0.99], axis=1)
            # In a few dimensions the tail is long, and a row that is not twice as far as is usual is no stranger.
            margins = (top - high) * [np.clip((top - high)[0] / 2, 1 / 5, 1), 1]
            self.limits = np.maximum(top + margins, [-np.inf, np.log(2)])

    def _nearest(self, backend: Backend, item: tuple[Array, Array, int]) -> tuple[Array, Array]:
        """The nearest exemplars of some rows, and the true squared distances. Row i skips exemplar first + i."""
        xp, (X, rows, first) = backend.xp, item
        closeness = (self.transform.points(xp, X) - self.origin) @ self.points.T
        closeness -= self.halves
        lists = backend.largest(closeness, first, max(min(_CANDIDATES, len(self.points) - 1), 1))[0]
        offsets = (self.rows[lists] - rows[:, None]).reshape(lists.size, -1)
        return lists, row_products(xp, offsets, offsets).reshape(lists.shape).astype(np.float64) + _TINY

    def _search(self, X: Array, rows: Array, themselves: bool) -> tuple[Array, ...]:
        backend, width = self.backend, len(self.points)
        step = max(backend.block_bytes // (4 * max(width, _CANDIDATES * rows.shape[1])), backend.least_rows)
        items = [
            (X[at : at + step], rows[at : at + step], at if themselves else width) for at in range(0, len(X), step)
        ]
        return joined(backend, Workers(backend).map(self._nearest, items))

    def _logarithms(self, lists: Array, squares: Array) -> Array:
        """Of the squared distance to the nearest: as it is, and beside those around it."""
        xp = self.backend.xp
        nearest = xp.log(squares.min(axis=1))
        return xp.stack([nearest, nearest - self.scales[lists[:, :_VOTERS]].mean(axis=1)])

    def vote(self, X: Array, sketch: Array, labels: Array) -> tuple[Array, Array]:
        """For projected rows: their choice of the exemplars' `labels`, and their distance as a share of the limit.

        A vote weighs 1 / distance**2, so a fitted row that was kept gets its own label.
        """
        xp = self.backend.xp
        lists, squares = self._search(X, sketch if self.has_sketch else X, themselves=False)
        options, weights = labels[lists[:, :_VOTERS]], 1 / squares[:, :_VOTERS]
        support = (weights[:, None] * (options[:, None] == options[:, :, None])).sum(axis=2)
        excess = (self._logarithms(lists, squares) - self.backend.upload(self.limits)[:, None]).max(axis=0)
        return options[xp.arange(len(X)), support.argmax(axis=1)].astype(np.int64), xp.exp(excess / 2)
