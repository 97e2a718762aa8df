"""Cells as numbers, with a decimal point or comma, and any thousands separator."""

from __future__ import annotations

import re
from typing import Any

import numpy as np

from ..checks import Options
from .cells import MISSING, Grid, as_typed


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
        f"{marked[0]!r} could have a decimal comma or a thousands separator. Pass --decimal , or --decimal ."
    )


def numbers(table: Grid, rows: slice, columns: Any, options: Options, titles: list[str]) -> Any:
    """Some cells as floats, with NaN for those that are missing."""
    cells = table.cells[rows][:, columns]
    if options.decimal != ",":
        try:
            return np.where(cells == "", "nan", cells).astype(float)
        except ValueError:
            pass
    mark = options.decimal or _decimal_mark(cells, table)
    group = "." if mark == "," else ","
    whole = re.compile(rf"[-+]?\d{{1,3}}([{group}' \xa0\u202f]\d{{3}})+(?!\d)")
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
            where = f"Line {table.lines[rows][row]}, column {titles[columns[column]]}"
            raise ValueError(
                f"{where}: {cell!r} is not a number. Leave the column out with --drop, or check --header and --decimal."
            ) from None
    return values
