"""Delimited text to a grid of cells: the delimiter, comments, titles and empty rows."""

from __future__ import annotations

import csv
import io
import re
from collections import Counter
from typing import Any

import numpy as np

from ...._errors import optional, warn
from ...headers import end_columns
from ..checks import Options
from .cells import LOOK, MISSING, SHEET_ERRORS, Grid, are_distinct, counts_rows, is_number, is_numeric

_DELIMITERS = ("\t", ";", ",", "|", " ")  # in order of precedence: the later ones also occur within cells
_SAMPLE_LINES = 300


def _split(line: str, delimiter: str) -> list[str]:
    line = line.replace("\t", " ").strip() if delimiter == " " else line
    try:
        return [cell.strip() for cell in next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])]
    except csv.Error:
        return [line]


def _width(line: str, delimiter: str) -> int:
    cells = _split(line, delimiter)
    return max((place + 1 for place, cell in enumerate(cells) if cell), default=0)


def _has_bars_in_names(line: str) -> bool:
    """Whether its first two words have the same number of bars, as in "sp|P1|HUMAN sp|P2|HUMAN 80"."""
    bars = {word.count("|") for word in line.split()[:2]}
    return len(bars) == 1 and 0 not in bars and " " in line.strip()


def _delimiter(sample: list[str]) -> str:
    """The first that cuts most lines into the same number of cells, or failing that, cuts most lines at all."""
    shapes = {mark: Counter(_width(line, mark) for line in sample) for mark in _DELIMITERS}
    if sum(map(_has_bars_in_names, sample)) > len(sample) / 2:
        shapes["|"].clear()
    for mark, widths in shapes.items():
        if any(width > 1 and count >= 0.8 * len(sample) for width, count in widths.items()):
            return mark
    return max(_DELIMITERS, key=lambda mark: sum(count for width, count in shapes[mark].items() if width > 1))


def _comments(lines: list[str]) -> list[bool]:
    """Lines that start with #, % or //, and Markdown's fences.

    But #N/A is a cell, and where such marks also start later cells, #words are names.
    """
    tags = any(re.search(r'\w"?[,;\t ]"?#\w', line) for line in lines[:_SAMPLE_LINES] if not line.startswith("# "))
    comment = re.compile(r"[ \t]*(%|//|```|#(?!\w))" if tags else r'[ \t]*(%|//|```|#|"# )')
    return [bool(comment.match(line)) and not line.lstrip().lower().startswith(SHEET_ERRORS) for line in lines]


def _preamble(rows: list[list[str]], width: int) -> int:
    """How many rows at the top are a title or notes: those well short of the table's width."""
    for place, row in enumerate(rows):
        filled = [cell for cell in row if cell]
        below = [cell for cell in rows[min(place + 1, len(rows) - 1)] if cell]
        if len(filled) < len(below) and end_columns(below) and not any(map(is_number, below)):
            continue  # merged cells above an edge list's header
        if len(filled) >= max(min(2, width), width - 1 if width <= 3 else width // 2) or all(map(is_number, filled)):
            return place
    return 0


def _prose(row: list[str], width: int) -> bool:
    """A title in a file that spaces delimit: words, and not as many as the table has columns."""
    return len(row) not in (width, width - 1) and not all(map(is_number, row[1:] or row))


def _triangle(lines: list[str], delimiter: str) -> int:
    """1 if each of the last lines has one cell more than the line before, -1 if one fewer, and otherwise 0."""
    widths = [_width(line, delimiter) for line in lines[1:]]  # the first may be a header
    steps = set(np.diff(widths).tolist())
    return steps.pop() if len(lines) > 3 and steps in ({1}, {-1}) else 0


def _above_triangle(rows: list[list[str]]) -> int:
    """How many rows are a title: one cell of several words, at the top."""
    return int(len([cell for cell in rows[0] if cell]) == 1 and " " in rows[0][0])


def _note_skipped(above: list[list[str]], body: list[list[str]], numbers: list[int]) -> None:
    """A title has its own words. A row that starts with the table's cells is more likely data with some missing."""
    known = {cell for row in body for cell in row if cell}
    for row, number in zip(above, numbers, strict=False):
        if sum(map(bool, row)) > 1 and row[0] in known:
            return warn(
                f"Line {number + 1} has too few cells, and was left out as a title. If it is data, complete it."
            )


def _commented_header(lines: list[str], first: int, delimiter: str, width: int) -> bool:
    """Whether the comment above the first row names an edge list's columns, as STRING's and SNAP's do."""
    titles = _split(lines[first - 1].lstrip("#% \t"), delimiter) if first else []
    return len(titles) == width and end_columns(titles) is not None


def _parsed(lines: list[str], numbers: list[int], delimiter: str, most: int) -> Any:
    """The stripped cells of the lines with those `numbers`, in `most` columns."""
    pd = optional("pandas", "files")
    body = "\n".join([lines[i] if delimiter == ";" else lines[i].rstrip("; ") for i in numbers])
    lines.clear()  # a second copy of the text
    try:
        frame = pd.read_csv(
            io.StringIO(body), sep=r"\s+" if delimiter == " " else delimiter, header=None, names=range(most),
            index_col=False, dtype=object, na_filter=False, skipinitialspace=True,
        )  # fmt: skip
    except (pd.errors.ParserError, pd.errors.ParserWarning) as error:
        fault = "A quotation mark is not closed"
        if where := re.search(r"line (\d+)", str(error)):
            fault = f"Line {numbers[int(where[1]) - 1] + 1} has too many cells"
        raise ValueError(f"{fault}. Mend it, or name the delimiter with --delimiter.") from None
    cells = frame.to_numpy(object)
    padded = "\xa0" in body or (delimiter != " " and " " in body)
    return np.frompyfunc(str.strip, 1, 1)(cells) if padded else cells


def _is_strict_upper_triangle(cells: Any, filled: Any) -> bool:
    """Whether only the cells above the diagonal are written, so that the first column and the last row are empty."""
    n = len(cells)
    if n <= 3 or filled[0] or filled.sum() != n or not filled[1 : n + 1].all():
        return False
    return not np.tril(cells != "").any()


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
        return table._replace(cells=np.roll(cells, 1, axis=1))
    if (cells[1:LOOK, -1] != "").all() or (table.slope > 0 and cells[0, -2] != ""):
        cells = cells.copy()
        cells[0] = np.roll(cells[0], 1)
    return table._replace(cells=cells)


def _without_units(table: Grid) -> Grid:
    """Below the header may be a row of units: words or dashes over the numbers, and nothing over the text."""
    cells = table.cells
    if len(cells) < 4 or table.slope or any(map(is_number, cells[:2].ravel())):
        return table
    numeric = np.array([is_numeric(column) for column in cells[2:].T])
    worded = all(cell == "-" or cell.lower() not in MISSING for cell in cells[1, numeric])
    if not (numeric.any() and worded and all(cell in ("", "-") for cell in cells[1, ~numeric])):
        return table
    warn(f"Line {table.lines[1]} holds no numbers, and was left out as the columns' units.")
    return table._replace(cells=np.delete(cells, 1, axis=0), lines=np.delete(table.lines, 1))


def grid(text: str, options: Options) -> Grid:
    """The cells of the text's table, without what stands above it, and without empty rows and columns."""
    lines = text.split("\n")
    delimiter = options.delimiter
    if declared := re.fullmatch(r'"?sep=(.)"?\s*', lines[0]):  # Excel's hint
        delimiter = delimiter or declared[1]
        lines[0] = ""
    comments = _comments(lines) if re.search(r"#|%|//|```", text) else [False] * len(lines)
    numbers = [i for i, line in enumerate(lines) if not comments[i] and line.strip(' \t;,"\xa0')]
    if not numbers:
        raise ValueError("The file holds only comments and empty rows.")

    sample = [lines[i].rstrip("; ") for i in numbers[:_SAMPLE_LINES]]
    delimiter = delimiter or _delimiter(sample)
    rows = [_split(line, delimiter) for line in sample]
    widths = Counter(_width(line, delimiter) for line in reversed(sample))
    width = widths.most_common(1)[0][0]
    if _commented_header(lines, numbers[0], delimiter, width) and end_columns(rows[0]) is None:
        above = numbers[0] - 1
        lines[above] = lines[above].lstrip("#% \t")
        numbers.insert(0, above)

    slope = _triangle([lines[i] for i in numbers[-9:]], delimiter)
    skip = _above_triangle(rows) if slope else _preamble(rows, width)
    if delimiter == " " and not slope:
        skip = next((place for place in range(skip, len(rows)) if not _prose(rows[place], width)), 0)
    _note_skipped(rows[:skip], rows[skip + 1 :], numbers)
    numbers = numbers[skip:]
    last_row = _split(lines[numbers[-1]], delimiter) if slope else []
    cells = _parsed(lines, numbers, delimiter, most=max(map(len, [*rows[skip:], last_row])) + 1)

    filled = (cells != "").any(axis=0)
    if _is_strict_upper_triangle(cells, filled):
        cells = np.r_[cells, [[""] * cells.shape[1]]]
        numbers.append(numbers[-1] + 1)
        filled[0] = True
    line_numbers = np.array(numbers[: len(cells)]) + 1
    return _without_units(_with_corner(Grid(cells[:, filled], line_numbers, delimiter, slope, np.flatnonzero(filled))))
