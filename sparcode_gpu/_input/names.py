"""Matching a matrix's columns to its rows by name, for frames and files alike."""

from __future__ import annotations

import re
from collections.abc import Hashable, Sequence
from typing import Any


def as_r_writes(name: str) -> str:
    """What R's `make.names` makes of a name, as `read.csv` and `data.frame` do to a header."""
    name = name if re.match(r"[^\W\d_]|\.(?!\d)", name) else f"X{name}"
    return re.sub(r"[^\w.]", ".", name)


def _unnamed(names: list[str]) -> bool:
    """Whether these are only positions: 0, 1, ... or 1, 2, ..., or R's V1, V2, ... or X1, X2, ..."""
    return any(
        names == [f"{mark}{i + start}" for i in range(len(names))]
        for mark, start in (("", 0), ("", 1), ("V", 1), ("X", 1), ("column_", 0))
    )


def _match_in_order(rows: list[str], columns: list[str]) -> bool:
    """Repeated names can be matched only by position. R and pandas number the repeats in a header: a, a.1, a.2."""
    if len(rows) != len(columns):
        return False
    return all(re.fullmatch(re.escape(row) + r"(\.\d*)?", column) for row, column in zip(rows, columns, strict=True))


def column_order(rows: Sequence[Hashable], columns: Sequence[Hashable]) -> list[int] | None:
    """For each row, the place of the column that has its name. None if the two do not name the same nodes."""
    down = [str(name) for name in rows]
    across = [str(name) for name in columns]
    for spelled in (down, [as_r_writes(name) for name in down]):
        reordered = set(spelled) == set(across) and spelled != across
        if _match_in_order(spelled, across) and not reordered:
            return list(range(len(across)))
        if len(set(spelled)) == len(across) == len(spelled) and set(spelled) == set(across):
            place = {name: i for i, name in enumerate(across)}
            return [place[name] for name in spelled]
    return None


def aligned(
    values: Any, rows: Sequence[Hashable] | None, columns: Sequence[Hashable] | None
) -> tuple[Any, tuple[Hashable, ...] | None] | None:
    """A square matrix with its columns in the order of its rows, and the nodes' names. None if the names disagree."""
    if rows is None or columns is None:
        names = columns if rows is None else rows
        return values, None if names is None else tuple(names)
    if (order := column_order(rows, columns)) is not None:
        return values if order == sorted(order) else values[:, order], tuple(rows)
    if _unnamed([str(name) for name in columns]):
        return values, tuple(rows)
    return (values, tuple(columns)) if _unnamed([str(name) for name in rows]) else None


def disagreement(rows: Sequence[Hashable], columns: Sequence[Hashable]) -> list[str]:
    """A few of the names that stand on one side only."""
    return sorted(set(map(str, rows)) ^ set(map(str, columns)))[:3]


def of_sides(rows: Any, columns: Any) -> tuple[Hashable, ...]:
    """The names of a bipartite network's nodes. If the sides share any, all become pairs such as ("row", name)."""
    if set(rows).isdisjoint(columns):
        return (*rows, *columns)
    return (*(("row", name) for name in rows), *(("column", name) for name in columns))
