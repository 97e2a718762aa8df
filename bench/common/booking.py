"""NumPy arrays that stand for a card's. Every operation on them is booked as its time. The rest is the host's."""

from __future__ import annotations

import sys
import time
from collections import Counter
from collections.abc import Callable
from typing import Any

import numpy as np

from sparcode_gpu._arrays.base import Graph

# What CuPy makes of some calls: their launches, and their waits for a size that only the card knows. Others are (1, 0).
_COSTS = {
    "flatnonzero": (6, 1),
    "unique": (20, 1),
    "bincount": (4, 2),
    "cumsum": (3, 0),
    "argsort": (12, 0),
    "sort": (12, 0),
    "argpartition": (12, 0),
    "partition": (12, 0),
    "stack": (2, 0),
    "concatenate": (2, 0),
    **dict.fromkeys(("empty", "empty_like", "broadcast_to", "array_split", "ravel"), (0, 0)),
}
_SORT_PASSES = 8  # over the keys and their places
_LARGE = 1 << 20  # bytes, whose pages take the host a while to give back


class Ledger:
    """Counts of launches, waits, bytes that the card moves, bytes on the bus, and the stand-ins' own seconds."""

    def __init__(self) -> None:
        self.counts = Counter()
        self.inside = False
        self._large: dict[int, np.ndarray] = {}

    def _collect(self, result: Any) -> None:
        """Hold on to large results, and free those that nothing else holds. CuPy only puts them back in its pool."""
        for part in _arrays(result):
            owner = part.base if isinstance(part.base, np.ndarray) else part
            if owner.nbytes >= _LARGE:
                self._large[id(owner)] = owner
        for key in [key for key in self._large if sys.getrefcount(self._large[key]) <= 2]:
            del self._large[key]

    def book(self, task: Callable[..., Any], name: str = "", traffic: bool = True) -> Callable[..., Any]:
        def booked(*arguments: Any, **options: Any) -> Any:
            if self.inside:
                return task(*arguments, **options)
            start, self.inside = time.perf_counter(), True
            try:
                arguments, options = plain(arguments), plain(options)
                result = task(*arguments, **options)
                if traffic:
                    self._count(name, arguments, result)
                self._collect(result)
                return on_card(result)
            finally:
                self.inside = False
                self.counts["card seconds"] += time.perf_counter() - start

        return booked

    def _count(self, name: str, arguments: tuple[Any, ...], result: Any) -> None:
        given, made = size(arguments), size(result)
        may_be_view = name in ("__getitem__", "astype", "asarray", "ascontiguousarray")
        if may_be_view and any(np.may_share_memory(result, part) for part in _arrays(arguments[:1])):
            return
        launches, waits = _COSTS.get(name, (1, 0))
        if name in ("__getitem__", "__setitem__", "take"):
            masked = any(part.dtype == bool for part in _arrays(arguments[1:2]))
            launches, waits = _COSTS["flatnonzero"] if masked else (1, 0)
            given = size(arguments[1:]) + max(made, size(arguments[2:]))
        passes = _SORT_PASSES if launches >= _COSTS["argsort"][0] else min(launches, 1)
        self.counts.update(launches=launches, waits=waits, bytes=passes * (given + made))


ledger = Ledger()


class CardArray(np.ndarray):
    def __array_ufunc__(self, ufunc: Any, method: str, *arguments: Any, **options: Any) -> Any:
        return ledger.book(getattr(ufunc, method))(*arguments, **options)

    def __array_function__(self, function: Any, types: Any, arguments: Any, options: Any) -> Any:
        return ledger.book(function, function.__name__)(*arguments, **options)

    def __iter__(self) -> Any:
        return (self[row] for row in range(len(self)))


def _waiting(convert: Callable[[Any], Any]) -> Callable[[Any], Any]:
    def read(array: CardArray) -> Any:
        ledger.counts["waits"] += not ledger.inside
        return convert(plain(array))

    return read


for _name in ("__getitem__", "__setitem__", "astype", "copy", "take", "ravel", "argmax", "argmin", "sort"):
    setattr(CardArray, _name, ledger.book(getattr(np.ndarray, _name), _name))
for _name in ("max", "min", "sum", "mean", "std", "any", "all"):
    setattr(CardArray, _name, ledger.book(getattr(np.ndarray, _name), _name))
for _convert in (int, float, bool):
    setattr(CardArray, f"__{_convert.__name__}__", _waiting(_convert))


class Namespace:
    """In CuPy's place."""

    ndarray = CardArray

    def __getattr__(self, name: str) -> Any:
        found = getattr(np, name)
        if callable(found) and not isinstance(found, type | np.ufunc):
            found = ledger.book(found, name)
        setattr(self, name, found)
        return found


def _mapped(value: Any, change: Callable[[Any], Any]) -> Any:
    if type(value) in (tuple, list):
        return type(value)(_mapped(part, change) for part in value)
    if isinstance(value, dict):
        return {key: _mapped(part, change) for key, part in value.items()}
    return Graph(*map(change, value)) if isinstance(value, Graph) else change(value)


def plain(value: Any) -> Any:
    return _mapped(value, lambda part: np.ndarray.view(part, np.ndarray) if isinstance(part, CardArray) else part)


def on_card(value: Any) -> Any:
    """As in CuPy, a reduction gives an array with no axes, and reading it waits for the card."""
    return _mapped(
        value, lambda part: np.asarray(part).view(CardArray) if isinstance(part, np.ndarray | np.generic) else part
    )


def _arrays(value: Any) -> list[np.ndarray]:
    found = []
    _mapped(value, lambda part: found.append(part) if isinstance(part, np.ndarray) else None)
    return found


def size(value: Any) -> int:
    return sum(part.nbytes for part in _arrays(value))
