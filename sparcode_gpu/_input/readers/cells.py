"""Delimited text to a grid of cells: comments, titles, empty rows, the delimiter and the decimal mark."""

from __future__ import annotations

import csv
import io
import re
from collections import Counter
from typing import Any, NamedTuple

import numpy as np

from ..._errors import optional
from .checks import Options
from .headers import end_columns

_DELIMITERS = ("\t", ";", ",", "|", " ")  # in order of precedence: the later ones also occur within cells
_SAMPLE_LINES = 300
LOOK = 2000  # rows that settle what a column holds
_NUMBER = re.compile(r"[-+\u2212]?(\d[\d.,' \xa0\u202f]*|[.,]\d+)([eE][-+]?\d+)?|[-+]?inf(inity)?", re.IGNORECASE)
MISSING = frozenset(["", "na", "n/a", "nan", "null", "none", "#n/a", "?", "-", ".", "<na>", "#div/0!"])


class Grid(NamedTuple):
    cells: Any  # (rows, columns) of str
    lines: Any  # each row's line in the file
    delimiter: str
    slope: int  # 1 or -1 if the rows grow or shrink as a triangle's do
    places: Any  # each column's place in the file, in which some may be empty


def is_number(cell: str) -> bool:
    return _NUMBER.fullmatch(cell) is not None


def is_numeric(cells: Any) -> bool:
    """Whether these are mostly numbers, gaps aside."""
    given = [cell for cell in cells[:LOOK] if cell.lower() not in MISSING]
    return sum(map(is_number, given)) > len(given) / 2 or (not given and len(cells) > 0)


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
    # Bars are often part of a name, as in "sp|P1|HUMAN sp|P2|HUMAN 80". Then two words have as many of them each.
    if (
        sum(
            len(bars := {word.count("|") for word in line.split()[:2]}) == 1 and 0 not in bars and " " in line.strip()
            for line in sample
        )
        > len(sample) / 2
    ):
        shapes["|"].clear()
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


def _triangle(lines: list[str], delimiter: str) -> int:
    """1 if each of the last lines has one cell more than the line before, -1 if one fewer, and otherwise 0."""
    steps = set(np.diff([_width(line, delimiter) for line in lines[-8:]])[1 if len(lines) <= 8 else 0 :].tolist())
    return steps.pop() if len(lines) > 3 and steps in ({1}, {-1}) else 0


def _above_triangle(rows: list[list[str]]) -> int:
    """How many rows are a title: one cell of several words, at the top."""
    return int(len([cell for cell in rows[0] if cell]) == 1 and " " in rows[0][0])


def _commented_header(lines: list[str], first: int, delimiter: str, width: int) -> bool:
    """Whether the comment above the first row names an edge list's columns, as STRING's and SNAP's do."""
    titles = _split(lines[first - 1].lstrip("#% \t"), delimiter) if first else []
    return len(titles) == width and end_columns(titles) is not None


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
    if _commented_header(lines, numbers[0], delimiter, width) and end_columns(rows[0]) is None:
        lines[numbers[0] - 1] = lines[numbers[0] - 1].lstrip("#% \t")
        numbers.insert(0, numbers[0] - 1)
    slope = _triangle([lines[i] for i in numbers[-9:]], delimiter)
    skip = _above_triangle(rows) if slope else _preamble(rows, width)
    if delimiter == " " and not slope:
        skip = next((place for place in range(skip, len(rows)) if not _prose(rows[place], width)), 0)
    numbers = numbers[skip:]
    body = "\n".join([lines[i] if delimiter == ";" else lines[i].rstrip("; ") for i in numbers])
    last = _split(lines[numbers[-1]], delimiter) if slope else []
    del lines
    most = max(len(row) for row in [*rows[skip:], last]) + 1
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
    if (
        len(cells) > 3
        and not filled[0]
        and filled[1 : len(cells) + 1].all()
        and filled.sum() == len(cells)
        and not np.tril(cells != "").any()
    ):
        # An upper triangle with a blank diagonal: its first column and its last row are empty.
        cells, numbers = np.r_[cells, [[""] * cells.shape[1]]], [*numbers, numbers[-1] + 1]
        filled[0] = True
    return Grid(cells[:, filled], np.array(numbers[: len(cells)]) + 1, delimiter, slope, np.flatnonzero(filled))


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
        text = cell.replace("\u2212", "-")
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


def _names_come_last(rows: Any) -> bool:
    """Whether the last column is distinct words or row numbers, while the first holds fractions or repeats."""
    first, last = rows[:, 0], rows[:, -1]
    counts = any(list(last) == [str(i + start) for i in range(len(last))] for start in (0, 1))
    words = not is_numeric(last) and len(set(last)) == len(last) and all(last)
    fractions = is_numeric(first) and not all(cell.isdigit() for cell in first)
    return (counts or words) and (fractions or len(set(first)) < len(first))


def with_corner(table: Grid) -> Grid:
    """R writes a header with no cell above the row names. An untitled last column may hold the names itself."""
    cells = table.cells
    if len(cells) > 4 and not table.slope and cells[0, -1] == "" != cells[0, 0] and _names_come_last(cells[1:LOOK]):
        return table._replace(cells=np.roll(cells, 1, axis=1))
    if (
        len(cells) > 1
        and cells[0, -1] == ""
        and cells[0, 0] != ""
        and not (table.slope and is_numeric(cells[0]))
        and ((cells[1:LOOK, -1] != "").all() or (table.slope > 0 and cells[0, -2] != ""))
    ):
        cells = cells.copy()
        cells[0] = np.roll(cells[0], 1)
    return table._replace(cells=cells)


def kept_columns(titles: list[str], options: Options) -> list[int]:
    numbered = [str(i + 1) for i in range(len(titles))]
    if unknown := [name for name in options.drop if name not in titles + numbered]:
        raise ValueError(f"--drop names no column {unknown[0]!r}. The first are {titles[:6]}.")
    dropped = {titles.index(name) if name in titles else int(name) - 1 for name in options.drop}
    return [i for i in range(len(titles)) if i not in dropped]
