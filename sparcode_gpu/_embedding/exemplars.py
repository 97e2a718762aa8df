"""What the result of a table keeps of it, to place new rows."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from .. import _tuning as tuning
from .._arrays.base import Array, Backend
from .._arrays.labels import count, sizes_of
from .axes import Transform

# Neither affects a fit.
_KEPT = 2 * tuning.SAMPLE  # rows in all, or about so many
_LEAST = 16  # of a community, however small its share


class Projection(NamedTuple):
    transform: Transform
    coordinates: Array  # of all rows, in input order
    sketch: Array
    distinct: Array  # the rows that are no copies

    def exemplars(self, backend: Backend, labels: Array) -> dict[str, Any]:
        """The transform, and evenly spaced rows of each community, in proportion to its size.

        They are a dictionary of host arrays, so that a pickle names no private class.
        """
        xp, labels = backend.xp, labels[self.distinct] + np.int32(1)
        order, sizes = backend.argsort(labels), sizes_of(backend, labels, count(labels))
        quotas = xp.minimum(xp.maximum(sizes * _KEPT // len(labels), _LEAST), sizes)
        own = labels[order]
        rank = xp.arange(len(order)) - (xp.cumsum(sizes) - sizes)[own]
        nodes = self.distinct[order[rank * quotas[own] % sizes[own] < quotas[own]]]
        parts = self.transform._asdict() | {"coordinates": self.coordinates[nodes], "nodes": nodes}
        if self.transform.axes is not None:  # or else the coordinates are the rows themselves
            parts["sketch"] = self.sketch[nodes]
        return {name: backend.download(part) if isinstance(part, xp.ndarray) else part for name, part in parts.items()}
