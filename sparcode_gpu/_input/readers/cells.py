"""Delimited text to a grid of cells: comments, titles, empty rows, the delimiter and the decimal mark."""

from __future__ import annotations

import csv
import io
import re
from collections import Counter
from typing import Any, NamedTuple

import numpy as np

from ..._errors import optional
from .common import Options

_DELIMITERS = ("\t", ";", ",", "|", " ")  # in order of precedence: the later ones also occur within cells
_SAMPLE_LINES = 300
_NUMBER = re.compile(r"[-+\u2212]?(\d[\d.,' \xa0\u202f]*|[.,]\d+)([eE][-+]?\d+)?|[-+]?inf(inity)?", re.IGNORECASE)
MISSING = frozenset(["", "na", "n/a", "nan", "null", "none", "#n/a", "?", "-"])


class Grid(NamedTuple):
    cells: Any  # (rows, columns) of str
    lines: Any  # each row's line in the file
    delimiter: str


def is_number(cell: str) -> bool:
    return _NUMBER.fullmatch(cell) is not None


def _split(line: str, delimiter: str) -> list[str]:
    line = line.replace("\t", " ").strip() if delimiter == " " else line
    try:
        return [cell.strip() for cell in next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])]
    except csv.Error:
        return [line]


def _width(line: str, delimiter: str) -> int:
    cells = _split(line, delimiter)
    return max((place + 1 for place, cell in enumerate(cells) if cell), default=0)


def _delimiter(sample: list[str]) -> str:
    """The first that cuts most lines into the same number of cells, or failing that, cuts most lines at all."""
    shapes = {mark: Counter(_width(line, mark) for line in sample) for mark in _DELIMITERS}
    for mark, widths in shapes.items():
        if any(width > 1 and count >= 0.8 * len(sample) for width, count in widths.items()):
            return mark
    return max(_DELIMITERS, key=lambda mark: sum(count for width, count in shapes[mark].items() if width > 1))


def _comments(lines: list[str]) -> list[bool]:
    """Lines that start with #, % or //. But where such marks also start later cells, #words are names."""
    tags = any(re.search(r'\w"?[,;\t ]"?#\w', line) for line in lines[:_SAMPLE_LINES] if not line.startswith("# "))
    comment = re.compile(r"[ \t]*(%|//|#(?!\w))" if tags else r'[ \t]*(%|//|#|"# )')
    return [comment.match(line) is not None for line in lines]


def _preamble(rows: list[list[str]], width: int) -> int:
    """How many rows at the top are a title or notes: those well short of the table's width."""
    for place, row in enumerate(rows):
        filled = [cell for cell in row if cell]
        if len(filled) >= max(min(2, width), width - 1 if width <= 3 else width // 2) or all(map(is_number, filled)):
            return place
    return 0


def _prose(row: list[str], width: int) -> bool:
    """A title in a file that spaces delimit: words, and not as many as the table has columns."""
    return len(row) not in (width, width - 1) and not all(map(is_number, row[1:] or row))


def grid(text: str, options: Options) -> Grid:
    pd, lines = optional("pandas", "files"), text.split("\n")
    delimiter = options.delimiter
    if declared := re.fullmatch(r'"?sep=(.)"?\s*', lines[0]):  # Excel's hint
        delimiter, lines[0] = delimiter or declared[1], ""
    comments = _comments(lines) if re.search(r"#|%|//", text) else [False] * len(lines)
    numbers = [i for i, line in enumerate(lines) if not comments[i] and line.strip(' \t;,"\xa0')]
    if not numbers:
        raise ValueError("The file holds only comments and empty rows.")
    sample = [lines[i].rstrip("; ") for i in numbers[:_SAMPLE_LINES]]
    delimiter = delimiter or _delimiter(sample)
    rows = [_split(line, delimiter) for line in sample]
    width = Counter(_width(line, delimiter) for line in reversed(sample)).most_common(1)[0][0]
    skip = _preamble(rows, width)
    if delimiter == " ":
        skip = next((place for place in range(skip, len(rows)) if not _prose(rows[place], width)), 0)
    numbers = numbers[skip:]
    body = "\n".join([lines[i] if delimiter == ";" else lines[i].rstrip("; ") for i in numbers])
    del lines
    most = max(len(row) for row in rows[skip:]) + 1
    separator = r"\s+" if delimiter == " " else delimiter
    try:
        frame = pd.read_csv(
            io.StringIO(body), sep=separator, header=None, names=range(most), index_col=False, dtype=object,
            na_filter=False, skipinitialspace=True,
        )  # fmt: skip
    except (pd.errors.ParserError, pd.errors.ParserWarning) as error:
        where = re.search(r"line (\d+)", str(error))
        fault = (
            f"Line {numbers[int(where[1]) - 1] + 1} has too many cells" if where else "A quotation mark is not closed"
        )
        raise ValueError(f"{fault}. Mend it, or name the delimiter with --delimiter.") from None
    cells = frame.to_numpy(object)
    if re.search(r"[ \xa0]" if delimiter != " " else "\xa0", body):
        cells = np.frompyfunc(str.strip, 1, 1)(cells)
    filled = (cells != "").any(axis=0)
    return Grid(cells[:, filled], np.array(numbers[: len(cells)]) + 1, delimiter)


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
    """Some cells as floats."""
    cells = table.cells[rows][:, columns]
    if options.decimal != ",":
        try:
            return cells.astype(float)
        except ValueError:
            pass
    mark = options.decimal or _decimal_mark(cells, table)
    group = "." if mark == "," else ","
    whole = re.compile(rf"[-+]?\d{{1,3}}([{group}' \xa0\u202f]\d{{3}})+(?!\d)")
    values = np.empty(cells.shape)
    for (row, column), cell in np.ndenumerate(cells):
        text = cell.replace("\u2212", "-")
        if match := whole.match(text):
            text = re.sub(r"[^-+\d]", "", match[0]) + text[match.end() :]
        try:
            values[row, column] = float("" if group in text else text.replace(mark, "."))
        except ValueError:
            where = f"Line {table.lines[rows][row]}, column {titles[columns[column]]}"
            if cell.lower() in MISSING:
                raise ValueError(
                    f"{where}: the value is missing. Fill it in, or leave the column out with --drop."
                ) from None
            raise ValueError(
                f"{where}: {cell!r} is not a number. Leave the column out with --drop, or check --header and --decimal."
            ) from None
    return values
