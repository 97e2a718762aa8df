"""Which of today's nodes and communities are yesterday's. All of this is on the host."""

from __future__ import annotations

from collections.abc import Hashable, Mapping, Sequence
from itertools import repeat
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from .._arrays.labels import count
from .._errors import optional
from .._record import Record, gapless, ids_of, on_host

Names = Sequence[Hashable] | None
_HEIR = 0.1  # of the smaller of two communities, which they must share to have one id


class Previous(NamedTuple):
    labels: Any  # int32 places in `ids`; -1 for a node that had no community
    ids: Any
    sizes: Any  # with the nodes that have gone
    next_id: int
    resolution: float  # NaN if it is not known
    names: Names


def _whole_numbers(labels: Any) -> Any:
    """A missing label, and the "outlier" that `annotate` writes, are -1."""
    if getattr(labels, "dtype", None) in (np.int32, np.int64):
        return on_host(labels) if hasattr(labels, "__cuda_array_interface__") else np.asarray(labels)
    pd = optional("pandas", "files")
    values = pd.Series(np.asarray(labels, object))
    numbers = pd.to_numeric(values.mask(values.isna() | (values == "outlier"), -1), errors="coerce")
    if (wrong := ~(numbers % 1 == 0)).any():
        raise ValueError(
            f"Earlier labels must be whole numbers, not {values[wrong].iloc[0]!r}. Number them with pandas.factorize."
        )
    return numbers.to_numpy(np.int64)


def opened(earlier: Any) -> Previous:
    """From a result, a frame like `Result.to_frame`'s, a Series, a mapping, or labels in the order of the nodes."""
    if isinstance(earlier, Record):
        labels, ids = gapless(earlier), ids_of(earlier)
        resolution = earlier._resolution or earlier.candidates[0].resolution or np.nan
        return Previous(
            labels, ids, np.bincount(labels + 1)[1:], max(earlier._next_id, count(ids)), resolution, earlier.names
        )
    next_id, names = 0, None
    if "community" in getattr(earlier, "columns", ()):
        next_id, earlier = int(earlier["next_id"].max()) if "next_id" in earlier else 0, earlier["community"]
    if isinstance(earlier, Mapping):
        names, earlier = [*earlier], [*earlier.values()]
    elif hasattr(earlier, "iloc"):
        names = earlier.index.tolist()
    if np.ndim(earlier) != 1:
        raise TypeError(f"Earlier labels must be a Result, or one label for each node, not {type(earlier).__name__}.")
    ids, labels, sizes = np.unique(np.r_[-1, _whole_numbers(earlier).clip(-1)], return_inverse=True, return_counts=True)
    return Previous(labels[1:].astype(np.int32) - 1, ids[1:], sizes[1:], max(next_id, count(ids)), np.nan, names)


def positions(names: Names, n: int, among: Names, total: int) -> Any:
    """For each of n nodes, its place `among` a `total` of others, or -1. Without names, a node is its position.

    A name matches its text, since a file does not tell 7 from "7".
    """
    if (names is None and among is None) or names == among:
        return np.where(np.arange(n) < total, np.arange(n), -1)
    ours, theirs = range(n) if names is None else names, range(total) if among is None else among
    if n and total and isinstance(ours[0], str) != isinstance(theirs[0], str):
        ours, theirs = [*map(str, ours)], [*map(str, theirs)]
    if len(places := dict(zip(theirs, range(total), strict=True))) < total:
        raise ValueError("Nodes are matched by name, and some names occur twice. Make them unique.")
    return np.fromiter(map(places.get, ours, repeat(-1)), np.int64, n)


def aligned(previous: Previous, names: Names, n: int) -> Previous:
    """For n nodes with these names."""
    places = positions(names, n, previous.names, len(previous.labels))
    if n and len(previous.labels) and places.max() < 0:
        raise ValueError(
            f"The earlier labels name none of these nodes: they begin with {[*(previous.names or range(2))][:2]}, "
            f"and the nodes with {[*(names or range(2))][:2]}. Name them alike."
        )
    return previous._replace(labels=np.r_[previous.labels, np.int32(-1)][places], names=names)


def shared(before: Any, after: Any) -> Any:
    """SciPy's COO table of the nodes that the communities of two partitions share."""
    both = (before >= 0) & (after >= 0)
    ones, shape = np.ones(both.sum(), np.int64), (count(before), count(after))
    return sp.csr_array((ones, (before[both], after[both])), shape=shape).tocoo()


def _greatest(keys: Any, values: Any) -> Any:
    """The mask of the first greatest value of each key."""
    order, mask = np.lexsort((-values, keys)), np.zeros(len(keys), bool)
    mask[order[np.diff(keys[order], prepend=-1) > 0]] = True
    return mask


def forebears(before: Any, sizes: Any, after: Any) -> Any:
    """For each community `after`, the one `before` that it continues, or -1. Each is the other's greatest overlap."""
    table, found = shared(before, after), np.full(count(after), -1)
    mutual = _greatest(table.row, table.data) & _greatest(table.col, table.data)
    mutual &= table.data >= _HEIR * np.minimum(sizes[table.row], np.bincount(after + 1)[1:][table.col])
    found[table.col[mutual]] = table.row[mutual]
    return found


def continued(previous: Previous, labels: Any) -> tuple[Any, int]:
    """The id of each community of gapless `labels`, and the first id that has never been given."""
    ids = np.r_[previous.ids, -1][forebears(previous.labels, previous.sizes, labels)]
    born = ids < 0
    ids[born] = previous.next_id + np.arange(born.sum())
    return ids, previous.next_id + int(born.sum())
