"""Matrices and feature tables in delimited text and spreadsheets, and the way to an edge list in those."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np

from ...._errors import flag, optional, warn
from ... import headers
from ... import names as matching
from ...containers import Loaded
from ..checks import Options, loaded_array, reading
from ..source import Source
from . import edge_lists
from .cells import LOOK, Grid, are_distinct, column_titles, is_numeric, without_dropped
from .decimals import numbers, values_of
from .layouts import layout_of, margins, names_first, without_remarks
from .splitting import grid

_LABELS = ("label", "class", "target")


def _ends_in_summary(values: Any) -> bool:
    """Whether the last row holds the other rows' sums."""
    known = np.isfinite(values[:-1])
    sums = np.sum(values[:-1], axis=0, where=known)
    return bool(sums.any()) and np.allclose(values[-1], sums, rtol=1e-3, atol=0)


def _without_ids(values: Any, names: Any, titles: list[str], options: Options) -> tuple[Any, Any, list[str]]:
    """A column that is titled as ids names the rows, or else is left out, as known labels are."""
    left_out = [i for i, title in enumerate(titles) if headers.is_id(title) or title.lower() in _LABELS]
    left_out = left_out if len(left_out) < len(titles) and not options.transpose else []
    steps = np.diff(values[:LOOK], axis=0)
    for column in (
        np.flatnonzero((steps == 1).all(axis=0) & (values[0] % 1 == 0))
        if len(steps) > 8 and options.index is None
        else ()
    ):
        if column not in left_out:
            raise ValueError(
                f"Column {titles[column]} counts the rows. Leave it out with {flag('drop')}, or if it comes "
                "first, "
                f"name the rows by it with {flag('index', True)}. To keep it as a feature, pass "
                f"{flag('index', False)}."
            )
    if not left_out:
        return values, names, titles
    ids = [
        i for i in left_out if headers.is_id(titles[i]) and (values[:, i] % 1 == 0).all() and are_distinct(values[:, i])
    ]
    if naming := ids[:1] if names is None else []:
        names = tuple(f"{number:.0f}" for number in values[:, ids[0]])
    if others := [titles[i] for i in left_out if i not in naming]:
        warn(f"The column(s) {others} hold ids or known labels, and were left out. To keep one, give it another title.")
    return np.delete(values, left_out, axis=1), names, np.delete(np.array(titles, object), left_out).tolist()


def features(values: Any, names: Sequence[Hashable] | None, titles: list[str], options: Options) -> Loaded:
    values, names, titles = _without_ids(values, names, titles, options)
    named = names and str(names[-1]).lower() in ("total", "totals", "sum", "mean", "average")
    if named or (len(values) > 4 and values.shape[1] > 1 and _ends_in_summary(values)):
        warn(f"The last row{f', {names[-1]},' if names else ''} sums up the others, and was left out.")
        values, names = values[:-1], names and names[:-1]
    layout = f"table of {values.shape[1]:,} features"
    return Loaded(values, tuple(names) if names else None, "features", layout, _columns=tuple(titles))


def matrix(values: Any, down: Sequence[Hashable] | None, across: list[str] | None, options: Options) -> Loaded:
    found = matching.aligned(values, down, across) if len(values) == values.shape[1] else (values, None)
    if found is None and down and across and set(map(str, down)) & set(across):
        raise ValueError(
            f"The rows and the columns name different nodes, such as {matching.disagreement(down, across)[0]!r}."
        )
    values, names = found or (values, tuple(down or ()))
    return loaded_array(values, names, options, "matrix")


def _triangle_margins(cells: Any, options: Options) -> tuple[bool, bool]:
    """Whether the first row names the columns, and the first column the rows."""
    blank_corner = cells[0, 0] == ""
    header, index = options.header, options.index
    if header is None:
        header = blank_corner or (any(cells[0, 1:]) and not is_numeric(cells[0, 1:]))
    if index is None:
        index = blank_corner or not is_numeric(cells[1:, 0])
    return header, index


def _triangle(table: Grid, options: Options) -> Loaded:
    """Rows of growing or shrinking length, with or without a header, names and the diagonal."""
    cells, growing = table.cells, table.slope > 0
    header, index = _triangle_margins(cells, options)
    rows = slice(int(header), None)
    columns = list(range(int(index), cells.shape[1]))
    lengths = [max(np.flatnonzero(row != ""), default=-1) + 1 for row in cells[rows][:, columns]]
    given = numbers(cells[rows][:, columns], table, int(header), [str(i + 1) for i in columns], options)
    down = tuple(cells[rows, 0]) if index else None
    across = [cell for cell in cells[0, int(index) :] if cell] if header else None

    # With no names to count, a diagonal shows by being constant. Without one, the shortest row is not written.
    edge = given[np.arange(len(given)), np.array(lengths) - 1] if growing else given[:, 0]
    lacks_diagonal = min(lengths) == 1 and len(np.unique(edge)) > 1
    n = len(down or across or ()) or len(given) + int(lacks_diagonal)
    if not 0 <= n - len(given) <= 1 or max(lengths) > n:
        raise ValueError(
            f"The triangle has {len(given)} rows and {n} names. Check {flag('header')} and {flag('index')}."
        )

    values = np.full((n, n), np.nan)
    for row, length in enumerate(lengths):
        if growing:
            values[row + n - len(given), :length] = given[row, :length]
        else:
            values[row, n - length :] = given[row, :length]
    return matrix(np.where(np.isnan(values), values.T, values), down, across, options)


def _block(table: Grid, options: Options, square: bool) -> Loaded:
    table = names_first(table, options)
    header, index = margins(table, options)
    titles = column_titles(table.cells, header)
    columns = [i for i in range(len(titles)) if i or not index]
    if not columns or len(table.lines) <= header:
        raise ValueError(
            f"The file has names and no values. Check {flag('delimiter')}, {flag('header')} and {flag('index')}."
        )
    if table.delimiter == " " and len(short := np.flatnonzero(table.cells[int(header) :, -1] == "")):
        raise ValueError(
            f"Line {table.lines[header + short[0]]} has too few cells. Write NA for those that are missing."
        )
    words, values = values_of(table, header, [0] if index else [], columns, options)
    down = tuple(str(name).strip() for name in words[0].tolist()) if index else None
    down, across = down if down and any(name != "" for name in down) else None, [titles[i] for i in columns]
    if square:
        return matrix(values, down, across if header else None, options)
    return features(values, down, across, options)


def of_grid(table: Grid, options: Options) -> Loaded:
    table, options = without_dropped(table, options)
    table = without_remarks(table, options)
    layout = layout_of(table, options)
    if layout == "edges":
        return edge_lists.read(table, options)
    if layout == "matrix" and table.slope:
        return _triangle(table, options)
    return _block(table, options, square=layout == "matrix")


def text(source: Source, options: Options) -> Loaded:
    return of_grid(grid(source.text(), options), options)


def xlsx(source: Source, options: Options) -> Loaded:
    pd = optional("pandas", "files")
    optional("openpyxl", "excel")
    with reading("an Excel workbook"):
        sheets = pd.read_excel(source.opened(), None, header=None, dtype=object, na_filter=False, engine="openpyxl")
    filled = [name for name, sheet in sheets.items() if sheet.size]
    chosen = filled if options.variable is None else [name for name in filled if name == options.variable]
    wide = [name for name in chosen if sheets[name].shape[1] > 1]
    if len(chosen) > 1 and len(wide) == 1:
        warn(
            f"The sheet {wide[0]!r} was read, since the others have one column. Choose another with {flag('variable')}."
        )
        chosen = wide
    if len(chosen) != 1:
        raise ValueError(f"The workbook's sheets with data are {filled}. Choose one with {flag('variable')}.")
    content = sheets[chosen[0]].to_csv(sep="\t", header=False, index=False, lineterminator="\n")
    return of_grid(grid(content, options._replace(delimiter="\t")), options)
