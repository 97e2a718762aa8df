"""Delimited text to a grid of cells: which lines are its rows, and one call of pandas that splits them."""

from __future__ import annotations

import io
import re
import warnings
from collections.abc import Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from ...._errors import flag, optional, warn
from ..checks import Options
from . import lines
from .cells import LOOK, MISSING, Grid, are_distinct, counts_rows, head_rows, is_number, is_numeric

_GAPS = ["", "NA", "NaN", "nan"]  # the usual ones, which pandas then takes at its own speed


class _Text(NamedTuple):
    rows: lines.Rows
    content: bytes
    head: Any

    def split(self, **how: Any) -> Any:
        pd, rows = optional("pandas", "files"), self.rows
        try:
            with warnings.catch_warnings(action="error", category=pd.errors.ParserWarning):
                return pd.read_csv(
                    io.BytesIO(self.content), sep=r"\s+" if rows.delimiter == " " else rows.delimiter, header=None,
                    names=range(rows.width + 1), index_col=False, keep_default_na=False, skipinitialspace=True,
                    low_memory=False, **how,
                )  # fmt: skip
        except (pd.errors.ParserError, pd.errors.ParserWarning):
            raise lines.fault(self.content.decode(), rows) from None

    def check_quotes(self, cells: Any) -> None:
        """A quoted cell may have several lines, but not so many delimiters that it may have swallowed rows."""
        rows = self.rows
        if any("\n" in cell and cell.count(rows.delimiter) >= rows.width - 1 for cell in cells.ravel()):
            raise lines.fault(self.content.decode(), rows)

    def _integers(self, words: Sequence[int], first: int) -> list[int]:
        """The long columns whose ids can be read as integers, which is ten times as fast. 007 must not become 7."""
        whole = [place for place in words if all(map(str.isdigit, self.head[first:, place]))]
        if not whole or len(self.head) == len(self.rows.numbers):
            return []
        starts = {"\n", self.rows.delimiter, " ", '"'}
        return [] if any(re.search(re.escape(start.encode()) + rb"0\d", self.content) for start in starts) else whole

    def body(self, empty: Any, first: int, words: Sequence[int], numbers: Sequence[int], decimal: str) -> Any:
        """See `Grid`. The columns that were `empty` in the first rows must be so in all."""
        gaps = dict.fromkeys([*numbers, *empty], _GAPS)
        how = {"skiprows": first, "na_values": gaps, "decimal": decimal}
        integers = self._integers(words, first)
        frame = self.split(dtype=dict.fromkeys({*words} - {*integers}, object), **how)
        if any(frame[place].dtype.kind in "uf" for place in integers):  # a later id is no such integer
            frame = self.split(dtype=dict.fromkeys(words, object), **how)
        if len(frame) != len(self.rows.numbers) - first:
            self.check_quotes(frame.select_dtypes(exclude="number").fillna("").to_numpy(object))
        for place in empty:
            if len(extra := frame[place].dropna().astype(str).str.strip().loc[lambda cells: cells != ""]):
                line = self.rows.numbers[first + extra.index[0]]
                raise ValueError(f"Line {line} has too many cells. Mend it, or name the {flag('delimiter')}.")
        return frame


def _names_come_last(rows: Any) -> bool:
    """Whether the last column is distinct words or row numbers, while the first holds fractions or repeats."""
    first, last = rows[:, 0], rows[:, -1]
    numbered = all(map(str.isdigit, last)) and counts_rows(last)
    words = not is_numeric(last) and are_distinct(last) and all(last)
    fractions = is_numeric(first) and not all(map(str.isdigit, first))
    return (numbered or words) and (fractions or not are_distinct(first))


def _with_corner(table: Grid) -> Grid:
    """R writes a header with no cell above the row names. An untitled last column may hold the names itself."""
    cells = table.cells
    header_is_short = len(cells) > 1 and cells[0, 0] != "" and cells[0, -1] == ""
    if not header_is_short or (table.slope and is_numeric(cells[0])):
        return table
    if len(cells) > 4 and not table.slope and _names_come_last(cells[1:LOOK]):
        return table.of(np.roll(np.arange(cells.shape[1]), 1))
    if (cells[1:LOOK, -1] != "").all() or (table.slope > 0 and cells[0, -2] != ""):
        cells = cells.copy()
        cells[0] = np.roll(cells[0], 1)
    return table._replace(cells=cells)


def _without_units(table: Grid) -> Grid:
    """Below the header may be a row of units: words or dashes over the numbers, and nothing over the text."""
    cells = table.cells
    if len(cells) < 4 or table.slope or any(map(is_number, cells[1::-1].ravel())):
        return table
    numeric = np.array([is_numeric(column) for column in cells[2:].T])
    worded = all(cell == "-" or cell.lower() not in MISSING for cell in cells[1, numeric])
    if not (numeric.any() and worded and all(cell in ("", "-") for cell in cells[1, ~numeric])):
        return table
    warn(f"Line {table.lines[1]} holds no numbers, and was left out as the columns' units.")
    return table._replace(
        cells=np.delete(cells, 1, axis=0),
        lines=np.delete(table.lines, 1),
        body=lambda first, *columns: table.body(first + 1, *columns),
    )


def grid(content: str, options: Options) -> Grid:
    """The table of a text, without what stands above it, and without empty rows and columns."""
    content, rows = lines.rows_of(content, options)
    cells = lines.head(content, rows, len(rows.numbers) if rows.slope else head_rows(rows.width))
    text = _Text(rows, content.encode(), cells)
    text.check_quotes(cells)
    filled = (cells != "").any(axis=0)
    body = partial(text.body, np.flatnonzero(~filled).tolist())
    table = Grid(cells[:, filled], rows.numbers, np.flatnonzero(filled), body, rows.delimiter, rows.slope)
    return _without_units(_with_corner(table))
