"""A grid of cells, and what its columns hold."""

from __future__ import annotations

import re
from typing import Any, NamedTuple

from ..checks import Options
from ..links import as_whole

LOOK = 2000  # rows that settle what a column holds
_NUMBER = re.compile(r"[-+\u2212]?(\d[\d.,' \xa0\u202f]*|[.,]\d+)([eE][-+]?\d+)?|[-+]?inf(inity)?", re.IGNORECASE)
MISSING = frozenset(["", "na", "n/a", "nan", "null", "none", "#n/a", "?", "-", ".", "<na>", "#div/0!"])


class Grid(NamedTuple):
    cells: Any  # (rows, columns) of str
    lines: Any  # each row's line in the file
    delimiter: str
    slope: int  # 1 or -1 if the rows grow or shrink as a triangle's do
    places: Any  # each column's place in the file, in which some may be empty


def is_number(cell: str) -> bool:
    return _NUMBER.fullmatch(cell) is not None


def is_numeric(cells: Any) -> bool:
    """Whether these are mostly numbers, gaps aside."""
    given = [cell for cell in cells[:LOOK] if cell.lower() not in MISSING]
    return sum(map(is_number, given)) > len(given) / 2 or (not given and len(cells) > 0)


def are_distinct(cells: Any) -> bool:
    return len(set(cells)) == len(cells)


def counts_rows(column: Any) -> bool:
    """Whether these are 0, 1, 2, ... or 1, 2, 3, ..."""
    digits = [as_whole(cell) for cell in column[:LOOK]]
    return len(digits) > 3 and any(digits == [str(i + start) for i in range(len(digits))] for start in (0, 1))


def column_titles(cells: Any, header: bool) -> list[str]:
    """Those of the header, or else the columns' numbers from 1."""
    return list(cells[0]) if header else [str(i + 1) for i in range(cells.shape[1])]


def kept_columns(titles: list[str], options: Options) -> list[int]:
    numbered = [str(i + 1) for i in range(len(titles))]
    if unknown := [name for name in options.drop if name not in titles + numbered]:
        raise ValueError(f"--drop names no column {unknown[0]!r}. The first are {titles[:6]}.")
    dropped = {titles.index(name) if name in titles else int(name) - 1 for name in options.drop}
    return [i for i in range(len(titles)) if i not in dropped]
