"""A table's values. Numbers may have a decimal point or comma, and any thousands separator."""

from __future__ import annotations

import re
from typing import Any

import numpy as np

from ...._errors import flag
from ..checks import Options
from .cells import MISSING, Grid, as_typed, column_titles


def _decimal_mark(cells: Any, table: Grid) -> str:
    marked = [cell for cell in cells.ravel() if "," in cell or "." in cell]
    if not any("," in cell for cell in marked):
        return "."
    for cell in marked:
        if "," in cell and "." in cell:
            return "," if cell.rfind(",") > cell.rfind(".") else "."
    grouped = re.compile(r"[-+]?[1-9]\d{0,2}([.,]\d{3})+")
    if plain := next((cell for cell in marked if not grouped.fullmatch(cell)), None):
        return "," if "," in plain else "."
    if table.delimiter == ";":
        return ","
    raise ValueError(
        f"{marked[0]!r} could have a decimal comma or a thousands separator. Pass {flag('decimal', ',')} or "
        f"{flag('decimal', '.')}"
    )


def _mark(cells: Any, table: Grid, options: Options) -> str:
    return options.decimal or (_decimal_mark(cells, table) if "," in "".join(cells.ravel()) else ".")


def values_of(
    table: Grid, header: bool, words: list[int], columns: list[int], options: Options
) -> tuple[list[Any], Any]:
    """Below the header: the columns of `words`, and the floats of the other `columns`."""
    first, titles, places = int(header), column_titles(table.cells, header), table.places
    mark = _mark(table.cells[first:, columns], table, options)
    frame = table.body(first, places[words].tolist(), places[columns].tolist(), mark)
    block = frame[places[columns]]
    plain = np.array([dtype.kind in "biuf" for dtype in block.dtypes], bool)
    if plain.all():
        values = block.to_numpy(float, na_value=np.nan)
    else:
        values = np.empty(block.shape)
        values[:, plain] = block.loc[:, plain].to_numpy(float, na_value=np.nan)
        cells = np.frompyfunc(lambda cell: str(cell).strip(), 1, 1)(block.loc[:, ~plain].to_numpy(object))
        odd = [titles[column] for column in np.array(columns)[~plain]]
        values[:, ~plain] = numbers(
            cells, table, first, odd, options._replace(decimal=mark) if mark == "," else options
        )
    return [frame[place].to_numpy() for place in places[words]], values


def numbers(cells: Any, table: Grid, first: int, titles: list[str], options: Options) -> Any:
    """Cells from row `first` on as floats, one at a time, with NaN for those that are missing."""
    mark = _mark(cells, table, options)
    group = "." if mark == "," else ","
    whole = re.compile(rf"[-+]?\d{{1,3}}([{group}' \u202f]\d{{3}})+(?!\d)")
    values = np.empty(cells.shape)
    for (row, column), cell in np.ndenumerate(cells):
        text = as_typed(cell)
        if match := whole.match(text):
            text = re.sub(r"[^-+\d]", "", match[0]) + text[match.end() :]
        try:
            values[row, column] = float("" if group in text else text.replace(mark, "."))
        except ValueError:
            if cell.lower() in MISSING:
                values[row, column] = np.nan
                continue
            where = f"Line {table.lines[first + row]}, column {titles[column]}"
            raise ValueError(
                f"{where}: {cell!r} is not a number. Leave the column out with {flag('drop')}, or check "
                f"{flag('header')} and {flag('decimal')}."
            ) from None
    return values
