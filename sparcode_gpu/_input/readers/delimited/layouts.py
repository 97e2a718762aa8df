"""Telling an edge list, a matrix and a feature table apart, in a grid of cells."""

from __future__ import annotations

from typing import Any

import numpy as np

from ...._errors import flag, warn
from ... import headers
from ...links import as_whole
from ...names import column_order
from ..checks import Options
from . import edge_lists
from .cells import LOOK, Grid, are_distinct, as_typed, column_titles, is_number, is_numeric


def names_first(table: Grid, options: Options) -> Grid:
    """The one column of distinct words, wherever it stands, names the rows."""
    cells = table.cells
    words = [i for i in range(cells.shape[1]) if len(cells) > 2 and not is_numeric(cells[1:, i])]
    if options.index is not None or len(words) != 1 or not are_distinct(cells[1:, words[0]]):
        return table
    return table.of([words[0], *(i for i in range(cells.shape[1]) if i != words[0])])


def without_remarks(table: Grid, options: Options) -> Grid:
    """Columns of words behind four or more of numbers are no ends of edges. They go, unless they name the rows."""
    cells = table.cells
    if options.ends or options.format == "edges" or headers.end_columns(cells[0]) or len(cells) < 3:
        return table
    words = [i for i in range(cells.shape[1]) if not is_numeric(cells[1:, i])]
    if len(words) == 1 and are_distinct(cells[1:, words[0]]):
        return table
    behind = [i for before, i in enumerate(words) if i - before >= 4]
    remarks = [i for i in behind if all(not cell or cell[0].isalpha() for cell in cells[1:LOOK, i])]
    if not remarks:
        return table
    titles = column_titles(cells, not is_numeric(cells[0]))
    warn(
        f"The column(s) {[titles[i] for i in remarks]} hold text, and were left out. To spare this notice, pass "
        f"{flag('drop')}."
    )
    return table.of(np.delete(np.arange(cells.shape[1]), remarks))


def _names_its_rows(table: Grid) -> bool:
    """Whether the first row and the first column hold the same names."""
    top, side = table.cells[0, 1:], table.cells[1:, 0]
    if len(top) != len(table.lines) - 1 or len(top) < 2 or is_number(table.cells[0, 0]) or not are_distinct(top):
        return False
    return set(side) <= set(top) or column_order(side, top[: len(side)]) is not None


def _names_by_numbers(cells: Any) -> bool:
    """Whether the first row is whole numbers that rise, as years do, and the rows below are not."""

    def steps(row: Any) -> Any:
        wholes = [as_whole(cell) for cell in row[1:]]
        return np.zeros(1) if None in wholes else np.diff(np.array(wholes, float))

    if cells.shape[1] < 4 or len(cells) < 4 or not ((top := steps(cells[0])) > 0).all():
        return False
    below = [steps(row) for row in cells[1:20]]
    fractions = all(any(is_number(cell) and as_whole(cell) is None for cell in row[1:]) for row in cells[1:20])
    return fractions or (len(top) > 2 and np.ptp(top) == 0 and not any(own.all() and not np.ptp(own) for own in below))


def _starts_with_data(cells: Any, height: int) -> bool:
    """Whether the first row has fractions in no order. Numbers that name columns are whole, or else rise or fall."""
    top = [as_typed(cell).replace(",", ".") for cell in cells[0, 1:] if is_number(cell)]
    if len(top) < 2 or not is_numeric(cells[0, 1:]) or all(as_whole(cell) is not None for cell in top):
        return False
    if height == cells.shape[1] and not any(cells.diagonal()):  # its empty corner belongs to the diagonal
        return is_numeric(cells[1:, 0])
    try:
        return len(set(np.sign(np.diff(np.array(top, float))))) > 1
    except ValueError:  # separators of thousands
        return True


def _has_header(table: Grid, options: Options) -> bool:
    cells, height, width = table.cells, len(table.lines), table.cells.shape[1]
    if options.header is not None:
        return options.header
    if _starts_with_data(cells, height):
        return False
    words = not is_numeric(cells[0, 1:] if width > 1 else cells[0]) or edge_lists.titles_numbers(
        cells[0, 0], cells[1:, 0]
    )
    numbered = (width > 3 and list(cells[0]) == [str(i) for i in range(width)]) or _names_by_numbers(cells)
    above_a_square = height == width + 1 and options.kind != "features" and options.format != "table"
    return cells[0, 0] == "" or words or numbered or above_a_square or _names_its_rows(table)


def margins(table: Grid, options: Options) -> tuple[bool, bool]:
    """Whether the first row names the columns, and the first column the rows."""
    cells, header = table.cells, _has_header(table, options)
    if options.index is not None:
        return header, options.index
    titled = header and (headers.plain(cells[0, 0]) in headers.ROW_NAMES or _names_its_rows(table))
    return header, titled or not is_numeric(cells[int(header) :, 0])


def _numbered_edges(cells: Any, options: Options) -> bool:
    """Whether this is two columns of ids that share names, and at most a weight, behind a column of row names."""
    if not 3 <= cells.shape[1] <= 4 or len(cells) <= cells.shape[1] or not edge_lists.has_row_names(cells, options):
        return False
    a, b = cells[1:LOOK, 1], cells[1:LOOK, 2]
    return edge_lists.holds_ids(a) and edge_lists.holds_ids(b) and (bool(set(a) & set(b)) or not is_numeric(b))


def _has_titled_ends(cells: Any, square: int) -> bool:
    """Whether two columns are titled as an edge's ends and hold ids. A `square` of that many numbers may be too."""
    ends = headers.end_columns(cells[0])
    if ends is None or not all(edge_lists.holds_ids(cells[1:, end]) for end in ends):
        return False
    return square <= 3 or not is_numeric(cells[1:, ends[1]])


def _by_shape(table: Grid, options: Options) -> str:
    ordered = names_first(table, options) if table.cells.shape[1] > 3 else table
    cells, (header, index) = ordered.cells, margins(ordered, options)
    body, columns = cells[1:], cells.shape[1]
    height = len(table.lines) - header
    width = columns - index
    if _has_titled_ends(table.cells, square=height if height == width else 0):
        return "edges"

    second_is_words = columns > 1 and not is_numeric(body[:, 1])
    could_be_ends = second_is_words or (columns > 1 and all(map(edge_lists.holds_ids, body.T[:2])))
    if height == width and not second_is_words:
        block = cells[int(header) :, int(index) :]
        if height > 3 or not could_be_ends or header or (block == block.T).all():
            return "matrix"
        raise ValueError(
            f"These few rows could be edges or a matrix. Pass {flag('format', 'edges')} or {flag('format', 'matrix')}."
        )

    if second_is_words and set(body[:LOOK, 0]) & set(body[:LOOK, 1]):
        return "edges"
    flags_suggest_edges = options.kind != "auto" or options.weight != "weight"
    names_then_numbers = index and not second_is_words
    if could_be_ends and (columns <= 3 or flags_suggest_edges) and not names_then_numbers:
        return "edges"

    if options.kind != "auto":
        return "matrix"
    if columns <= 4 and could_be_ends and not index:
        raise ValueError(
            f"The file could be an edge list or a table of features. Pass {flag('format', 'edges')} or "
            f"{flag('kind', 'features')}."
        )
    if abs(height - width) == 1 and height > 4:
        raise ValueError(
            f"There are {height} x {width} values. For a matrix, check {flag('header')} and {flag('index')}; "
            f"for a table, pass {flag('kind', 'features')}."
        )
    return "table"


def layout_of(table: Grid, options: Options) -> str:
    """One of "edges", "matrix" and "table"."""
    if options.ends:
        return "edges"
    if options.format in ("edges", "matrix", "table"):
        return options.format
    if options.kind == "features":
        return "table"
    if table.slope:
        return "matrix"
    return "edges" if _numbered_edges(table.cells, options) else _by_shape(table, options)
