"""Matrices and feature tables in delimited text and spreadsheets, and the way to an edge list in those."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np

from ...._errors import optional, warn
from ... import names as matching
from ...containers import Loaded
from ..checks import Options, loaded_array, reading
from ..source import Source
from . import edge_lists, long_lists
from .cells import Grid, column_titles, is_numeric, without_dropped
from .decimals import numbers
from .layouts import layout_of, margins, names_first, without_remarks
from .splitting import grid

_LABELS = ("label", "class", "target")


def _ends_in_summary(values: Any, names: Sequence[Hashable] | None) -> bool:
    """By its name, or because it holds the other rows' sums."""
    if names and str(names[-1]).lower() in ("total", "sum", "mean", "average"):
        return True
    sums = np.sum(values[:-1], axis=0, where=np.isfinite(values[:-1]))
    return len(values) > 3 and bool(sums.any()) and np.allclose(values[-1], sums, rtol=1e-3, atol=0)


def features(values: Any, names: Sequence[Hashable] | None, titles: list[str]) -> Loaded:
    if _ends_in_summary(values, names):
        warn(f"The last row{f', {names[-1]},' if names else ''} is read as a node. If it is a summary, delete it.")
    if names and 2 * len(set(names)) <= len(names):
        warn("The rows' names mostly repeat, and each row is read as a node. An edge list needs two columns of nodes.")
    if labels := [title for title in titles if title.lower() in _LABELS]:
        warn(f"The column {labels[0]} is used as a feature. If it holds known labels, pass --drop {labels[0]}.")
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
    given = numbers(table, rows, columns, options, column_titles(cells, header=False))
    down = tuple(cells[rows, 0]) if index else None
    across = [cell for cell in cells[0, int(index) :] if cell] if header else None

    # With no names to count, a diagonal shows by being constant. Without one, the shortest row is not written.
    edge = given[np.arange(len(given)), np.array(lengths) - 1] if growing else given[:, 0]
    lacks_diagonal = min(lengths) == 1 and len(np.unique(edge)) > 1
    n = len(down or across or ()) or len(given) + int(lacks_diagonal)
    if not 0 <= n - len(given) <= 1 or max(lengths) > n:
        raise ValueError(f"The triangle has {len(given)} rows and {n} names. Check --header and --index.")

    values = np.full((n, n), np.nan)
    for row, length in enumerate(lengths):
        if growing:
            values[row + n - len(given), :length] = given[row, :length]
        else:
            values[row, n - length :] = given[row, :length]
    return matrix(np.where(np.isnan(values), values.T, values), down, across, options)


def _block(table: Grid, options: Options, square: bool) -> Loaded:
    table = names_first(table, options)
    header, index = margins(table.cells, options)
    titles = column_titles(table.cells, header)
    rows = slice(int(header), None)
    columns = [i for i in range(len(titles)) if i or not index]
    values = numbers(table, rows, columns, options, titles)
    if not values.size:
        raise ValueError("The file has names and no values. Check --delimiter, --header and --index.")
    down = tuple(table.cells[rows, 0]) if index and any(table.cells[rows, 0]) else None
    across = [titles[i] for i in columns]
    if square:
        return matrix(values, down, across if header else None, options)
    return features(values, down, across)


def _of_text(text: str, options: Options) -> Loaded:
    table, options = without_dropped(grid(text, options), options)
    table = without_remarks(table, options)
    layout = layout_of(table, options)
    if layout == "edges":
        return edge_lists.read(table, options)
    if layout == "matrix" and table.slope:
        return _triangle(table, options)
    return _block(table, options, square=layout == "matrix")


def text(source: Source, options: Options) -> Loaded:
    return long_lists.read(source.read(), options) or _of_text(source.text(), options)


def xlsx(source: Source, options: Options) -> Loaded:
    pd = optional("pandas", "files")
    optional("openpyxl", "excel")
    with reading("an Excel workbook"):
        sheets = pd.read_excel(source.opened(), None, header=None, dtype=object, na_filter=False, engine="openpyxl")
    filled = [name for name, sheet in sheets.items() if sheet.size]
    chosen = filled if options.variable is None else [name for name in filled if name == options.variable]
    wide = [name for name in chosen if sheets[name].shape[1] > 1]
    if len(chosen) > 1 and len(wide) == 1:
        warn(f"The sheet {wide[0]!r} was read, since the others have one column. Choose another with --variable.")
        chosen = wide
    if len(chosen) != 1:
        raise ValueError(f"The workbook's sheets with data are {filled}. Choose one with --variable.")
    content = sheets[chosen[0]].to_csv(sep="\t", header=False, index=False, lineterminator="\n")
    return _of_text(content, options._replace(delimiter="\t"))
