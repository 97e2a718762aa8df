"""Values on their way to a worker or back."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from ..._arrays.base import Backend
from ..workers import SparseRows


class Parcel:
    """Hides tuples and lists from Dask, which would read them as tasks."""

    def __init__(self, content: Any) -> None:
        self.content = content
        self._on_device = dict[str, Any]()

    def __getstate__(self) -> dict[str, Any]:
        return {"content": self.content, "_on_device": {}}

    def __sizeof__(self) -> int:
        """Dask places tasks, and spills memory, by this."""
        sizes: list[int] = []
        moved(self.content, np.ndarray, lambda array: sizes.append(array.nbytes))
        return sum(sizes)

    def on(self, backend: Backend) -> Any:
        """The content on a worker's device. It is uploaded once, and freed with the parcel."""
        if backend.name not in self._on_device:
            self._on_device[backend.name] = moved(self.content, np.ndarray, backend.upload)
        return self._on_device[backend.name]


def moved(value: Any, kind: type, move: Callable[[Any], Any]) -> Any:
    """`value` with each array of that kind within it moved."""
    if isinstance(value, kind):
        return move(value)
    if isinstance(value, SparseRows):
        return SparseRows(moved(value.graph, kind, move), value.shape[1])
    if isinstance(value, tuple):
        parts = [moved(part, kind, move) for part in value]
        return type(value)(*parts) if hasattr(value, "_fields") else tuple(parts)
    return value
