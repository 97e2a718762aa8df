"""A grid of cells, and what its columns hold."""

from __future__ import annotations

import re
from collections.abc import Callable
from typing import Any, NamedTuple

from ...._errors import flag
from ...links import as_whole
from ..checks import Options

LOOK = 2000  # rows that settle what a column holds
_CELLS = 50_000  # in those rows, of a wide table
_NUMBER = re.compile(r"[-+]?(\d[\d.,' \u202f]*|[.,]\d+)([eE][-+]?\d+)?|[-+]?inf(inity)?", re.IGNORECASE)
_PLAIN = re.compile(r"(?:-?\d[\d.]*+(?:e[-+]?\d+)?(?:\n|$))++")  # a whole column at once
_FULL_WIDTH = {code + 0xFEE0: chr(code) for code in range(0x21, 0x7F)}
_IN_ACCOUNTS = re.compile(r"\((\d[\d,]*\.\d+|\d+)\)|(\d[\d.,]*)-")  # how a ledger writes a negative number
SHEET_ERRORS = ("#n/a", "#div/0!", "#value!", "#ref!", "#num!", "#name?", "#null!")
MISSING = frozenset(["", "na", "n/a", "nan", "null", "none", "?", "-", ".", "<na>", *SHEET_ERRORS])


class Grid(NamedTuple):
    """A table, whose first rows are at hand as text. They settle how the others are read.

    body(first, words, numbers, decimal mark) is a pandas frame of the rows from `first` on. Its columns go by their
    `places`. Those of `words` are text, or integers if that loses nothing, and those of `numbers`
    are numbers if they are plainly written.
    """

    cells: Any  # (first rows, columns) of str
    lines: Any  # the line in the file of each of all rows
    places: Any  # each column's place in the file
    body: Callable[..., Any]
    delimiter: str = ","
    slope: int = 0  # 1 or -1 if the rows grow or shrink as a triangle's do. Then `cells` has them all

    def of(self, columns: Any) -> Grid:
        return self._replace(cells=self.cells[:, columns], places=self.places[columns])


def head_rows(width: int) -> int:
    return min(max(_CELLS // width, 8), LOOK)


def as_typed(cell: str) -> str:
    """A number in plain characters, with its sign in front."""
    if cell.isascii() and not cell.endswith((")", "-")):
        return cell
    cell = cell.translate(_FULL_WIDTH).replace("\u2212", "-")
    return f"-{found[1] or found[2]}" if (found := _IN_ACCOUNTS.fullmatch(cell)) else cell


def is_number(cell: str) -> bool:
    return _NUMBER.fullmatch(as_typed(cell)) is not None


def is_numeric(cells: Any) -> bool:
    """Whether these are mostly numbers, gaps aside."""
    if len(cells) and _PLAIN.fullmatch("\n".join(cells[:LOOK])):
        return True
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


def _titled(name: str, titles: list[str]) -> list[int]:
    """The columns with this title, or else those that have it in another case."""
    exact = [i for i, title in enumerate(titles) if title == name]
    return exact or [i for i, title in enumerate(titles) if title.casefold() == name.casefold()]


def column_named(name: str, titles: list[str], option: str) -> int:
    """By its title, or else by its number from 1."""
    if found := _titled(name, titles):
        return found[0]
    if name.isdecimal() and 1 <= int(name) <= len(titles):
        return int(name) - 1
    raise ValueError(f"{option} names no column {name!r}. The first are {titles[:6]}.")


def kept_columns(titles: list[str], options: Options) -> tuple[list[int], Options]:
    """The columns that are not dropped, and the options for a file that has only those."""
    dropped = {column_named(name, titles, flag("drop")) for name in options.drop} - ({0} if options.index else set())
    kept = [i for i in range(len(titles)) if i not in dropped]
    if not kept:
        raise ValueError(f"{flag('drop')} leaves no column. Drop fewer.")

    def renumbered(name: str, option: str) -> str:
        if (column := column_named(name, titles, option)) in dropped:
            raise ValueError(f"{option} and {flag('drop')} both name the column {name!r}. Leave one of them out.")
        return titles[column] if _titled(name, titles) else str(kept.index(column) + 1)

    titled = any(_titled(name, titles) and not is_number(name) for name in (*options.drop, *(options.ends or ())))
    return kept, options._replace(
        drop=(),
        header=True if titled and options.header is None else options.header,
        weight=renumbered(str(options.weight), flag("weight"))
        if dropped and str(options.weight).isdecimal()
        else options.weight,
        ends=options.ends
        and (renumbered(options.ends[0], flag("source")), renumbered(options.ends[1], flag("target"))),
    )


def without_dropped(table: Grid, options: Options) -> tuple[Grid, Options]:
    """Dropped columns go before anything is guessed, so that they play no part in it."""
    kept, options = kept_columns(list(table.cells[0]), options)
    return table.of(kept), options
