"""Matrices and feature tables in delimited text, spreadsheets and Parquet, and the way to an edge list in those."""

from __future__ import annotations

import re
from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np

from ..._errors import optional, warn
from .. import names as matching
from ..containers import Loaded
from . import edge_lists, graph_lines, long_lists
from .cells import LOOK, Grid, grid, is_numeric, kept_columns, numbers, with_corner
from .checks import Options, loaded_array, reading
from .layouts import layout_of, margins, names_first
from .links import loaded_edges
from .source import Source

_LABELS = ("label", "class", "target")


def _features(values: Any, names: Sequence[Hashable] | None, titles: list[str]) -> Loaded:
    if names and str(names[-1]).lower() in ("total", "sum", "mean", "average"):
        warn(f"The last row, {names[-1]}, is read as a node. If it is a summary, delete it.")
    if labels := [title for title in titles if title.lower() in _LABELS]:
        warn(f"The column {labels[0]} is used as a feature. If it holds known labels, pass --drop {labels[0]}.")
    return Loaded(values, tuple(names) if names else None, "features", f"table of {values.shape[1]:,} features")


def _matrix(values: Any, down: Sequence[Hashable] | None, across: list[str] | None, options: Options) -> Loaded:
    found = matching.aligned(values, down, across) if len(values) == values.shape[1] else (values, None)
    if found is None and down and across and set(map(str, down)) & set(across):
        raise ValueError(
            f"The rows and the columns name different nodes, such as {matching.disagreement(down, across)[0]!r}."
        )
    values, names = found or (values, tuple(down or ()))
    return loaded_array(values, names, options, "matrix")


def _triangle(table: Grid, options: Options) -> Loaded:
    """Rows of growing or shrinking length, with or without a header, names and the diagonal."""
    cells, long_row = table.cells, table.cells[-1 if table.slope > 0 else 1]
    index = not is_numeric(cells[1:, 0]) or cells[0, 0] == "" if options.index is None else options.index
    header = (
        cells[0, 0] == "" or (any(cells[0, 1:]) and not is_numeric(cells[0, 1:]))
        if options.header is None
        else options.header
    )
    rows, columns = slice(int(header), None), list(range(int(index), len(long_row)))
    lengths = [max(np.flatnonzero(row != ""), default=-1) + 1 for row in cells[rows][:, columns]]
    given = numbers(table, rows, columns, options, [str(i + 1) for i in range(len(long_row))])
    down, across = (
        tuple(cells[rows, 0]) if index else None,
        [cell for cell in cells[0, int(index) :] if cell] if header else None,
    )
    edge = given[np.arange(len(given)), np.array(lengths) - 1] if table.slope > 0 else given[:, 0]
    # With no names to count, a diagonal shows by being constant. Without one, the shortest row is not written.
    n = len(down or across or ()) or len(given) + int(min(lengths) == 1 and len(np.unique(edge)) > 1)
    values, skipped = np.full((n, n), np.nan), n - len(given) if table.slope > 0 else 0
    if not 0 <= n - len(given) <= 1 or max(lengths) > n:
        raise ValueError(f"The triangle has {len(given)} rows and {n} names. Check --header and --index.")
    for row, length in enumerate(lengths):
        values[row + skipped, slice(length) if table.slope > 0 else slice(n - length, n)] = given[row, :length]
    return _matrix(np.where(np.isnan(values), values.T, values), down, across, options)


def _block(table: Grid, options: Options, square: bool) -> Loaded:
    table = names_first(table, options)
    cells, (header, index) = table.cells, margins(table.cells, options)
    titles = list(cells[0]) if header else [str(i + 1) for i in range(cells.shape[1])]
    columns, rows = [i for i in kept_columns(titles, options) if i or not index], slice(int(header), None)
    values = numbers(table, rows, columns, options, titles)
    if not values.size:
        raise ValueError("The file has names and no values. Check --delimiter, --header and --index.")
    down, across = tuple(cells[rows, 0]) if index else None, [titles[i] for i in columns]
    return _matrix(values, down, across if header else None, options) if square else _features(values, down, across)


def _of_text(text: str, options: Options) -> Loaded:
    table = with_corner(grid(text, options))
    layout = layout_of(table, options)
    if layout == "edges":
        return edge_lists.read(table, options)
    return (
        _triangle(table, options) if table.slope and layout == "matrix" else _block(table, options, layout == "matrix")
    )


def delimited(source: Source, options: Options) -> Loaded:
    if re.match(rb"\s*(#.*\s+)*[^\n{]+[\s,;]\{('|\}).*\s", source.head.replace(b"\0", b"") + b"\n"):
        return graph_lines.with_dictionaries(source.text(), options)
    return long_lists.read(source.read(), options) or _of_text(source.text(), options)


def xlsx(source: Source, options: Options) -> Loaded:
    pd = optional("pandas", "files")
    optional("openpyxl", "excel")
    with reading("an Excel workbook"):
        sheets = pd.read_excel(source.opened(), None, header=None, dtype=object, na_filter=False, engine="openpyxl")
    filled = [name for name, sheet in sheets.items() if sheet.size]
    chosen = filled if options.variable is None else [name for name in filled if name == options.variable]
    if len(chosen) != 1:
        raise ValueError(f"The workbook's sheets with data are {filled}. Choose one with --variable.")
    text = sheets[chosen[0]].to_csv(sep="\t", header=False, index=False, lineterminator="\n")
    return _of_text(text, options._replace(delimiter="\t"))


def parquet(source: Source, options: Options) -> Loaded:
    """The columns have titles and types, so only a few rows are looked at as text."""
    pd = optional("pandas", "files")
    optional("pyarrow", "parquet")
    with reading("Parquet"):
        frame = pd.read_parquet(source.opened())
    frame = frame.rename(columns=str)
    frame = frame.iloc[:, kept_columns(list(frame), options)]
    options, titles = options._replace(header=True, drop=()), list(frame)
    cells = np.vstack([np.array(titles, object), frame.head(LOOK).astype(str).to_numpy(object)])
    layout = options.format if options.format != "parquet" else "auto"
    if (
        len(frame) != len(titles)
        and layout_of(Grid(cells, np.arange(len(cells)), ",", 0, None), options._replace(format=layout)) == "edges"
    ):
        found = edge_lists.plan(cells, options)
        if frame.iloc[:, list(found.ends)].isna().any(axis=None):
            raise ValueError("Some row names only one node. Drop the rows with a missing end.")
        weights = None if found.weight is None else frame.iloc[:, found.weight].to_numpy(float, na_value=np.nan)
        weights = None if weights is None else edge_lists.with_gaps_filled(weights, range(1, len(frame) + 1))
        sources, targets = (frame.iloc[:, end].to_numpy() for end in found.ends)
        return loaded_edges(sources, targets, weights, options, found.layout)
    text = [title for title in titles if frame[title].dtype.kind not in "biuf"]
    if len(text) > int(isinstance(frame.index, pd.RangeIndex)):
        raise ValueError(f"Column(s) {text[:3]} are not numbers. Leave them out with --drop.")
    frame = frame.set_index(text[0]) if text else frame
    values, down = (
        frame.to_numpy(float, na_value=np.nan),
        None if isinstance(frame.index, pd.RangeIndex) else tuple(frame.index),
    )
    if options.kind == "features" or (options.kind == "auto" and len(values) != values.shape[1]):
        return _features(values, down, list(frame))
    return _matrix(values, down, list(frame), options)
