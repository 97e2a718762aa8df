"""Telling an edge list, a matrix and a feature table apart, in a grid of cells."""

from __future__ import annotations

from typing import Any

from ..names import column_order
from . import edge_lists, headers
from .cells import LOOK, Grid, is_number, is_numeric, kept_columns
from .checks import Options


def names_first(table: Grid, options: Options) -> Grid:
    """The one column of distinct words, wherever it stands, names the rows."""
    cells = table.cells
    words = [i for i in kept_columns(list(cells[0]), options) if len(cells) > 2 and not is_numeric(cells[1:, i])]
    if options.index is not None or options.drop or len(words) != 1 or len(set(cells[1:, words[0]])) < len(cells) - 1:
        return table
    return table._replace(cells=cells[:, [words[0], *(i for i in range(cells.shape[1]) if i != words[0])]])


def margins(cells: Any, options: Options) -> tuple[bool, bool]:
    """Whether the first row names the columns, and the first column the rows."""
    corner, top, side = cells[0, 0], cells[0, 1:], cells[1:, 0]
    mirrored = (
        len(top) == len(side) > 1
        and len(set(top)) == len(top)
        and not is_number(corner)
        and column_order(side, top) is not None
    )
    blank_diagonal = (
        corner == ""
        and len(cells) == cells.shape[1] > 2
        and not any(cells.diagonal())
        and is_numeric(top)
        and is_numeric(side)
        and not all(cell.isdigit() for cell in top)
    )
    header = (
        (mirrored or corner == "" or not is_numeric(top if len(top) else cells[0]))
        or (len(top) > 2 and list(cells[0]) == [str(i) for i in range(cells.shape[1])])
        or (len(cells) == cells.shape[1] + 1 and options.kind != "features" and options.format != "table")
    ) and not blank_diagonal
    header = header if options.header is None else options.header
    index = not is_numeric(cells[int(header) :, 0]) or (
        header and (mirrored or headers.plain(corner) in headers.ROW_NAMES)
    )
    return header, index if options.index is None else options.index


def _numbered_edges(cells: Any, options: Options) -> bool:
    """Whether this is two columns of ids that share names, and at most a weight, behind a column of row names."""
    if not 3 <= cells.shape[1] <= 4 or len(cells) <= cells.shape[1] or not edge_lists.has_row_names(cells, options):
        return False
    a, b = cells[1:LOOK, 1], cells[1:LOOK, 2]
    return edge_lists.holds_ids(a) and edge_lists.holds_ids(b) and (bool(set(a) & set(b)) or not is_numeric(b))


def layout_of(table: Grid, options: Options) -> str:
    """ "edges", "matrix" or "table"."""
    if options.format in ("edges", "matrix", "table"):
        return options.format
    if options.kind == "features":
        return "table"
    if table.slope:
        return "matrix"
    if _numbered_edges(table.cells, options):
        return "edges"
    cells = names_first(table, options).cells if table.cells.shape[1] > 3 else table.cells
    (header, index), body = margins(cells, options), cells[1:]
    height, width = len(cells) - header, len(kept_columns(list(cells[0]), options)) - index
    ends = headers.end_columns(table.cells[0])
    if (
        ends
        and all(edge_lists.holds_ids(table.cells[1:, end]) for end in ends)
        and (height != width or height <= 3 or not is_numeric(table.cells[1:, ends[1]]))
    ):
        return "edges"
    ids = cells.shape[1] > 1 and (not is_numeric(body[:, 1]) or all(map(edge_lists.holds_ids, body.T[:2])))
    if height == width and (cells.shape[1] < 2 or is_numeric(body[:, 1])):
        block = cells[int(header) :, int(index) :]
        if height > 3 or not ids or header or (block == block.T).all():
            return "matrix"
        raise ValueError("These few rows could be edges or a matrix. Pass --format edges or --format matrix.")
    named_ends = ids and not is_numeric(body[:, 1]) and bool(set(body[:LOOK, 0]) & set(body[:LOOK, 1]))
    if named_ends or (
        ids
        and (cells.shape[1] <= 3 or options.drop or options.kind != "auto" or options.weight != "weight")
        and not (index and is_numeric(body[:, 1]))
    ):
        return "edges"
    if options.kind != "auto":
        return "matrix"
    if cells.shape[1] <= 4 and ids and not index:
        raise ValueError(
            "The file could be an edge list or a table of features. Pass --format edges or --kind features."
        )
    if abs(height - width) == 1 and height > 4:
        raise ValueError(
            f"There are {height} x {width} values. For a matrix, check --header and --index; "
            "for a table, pass --kind features."
        )
    return "table"
