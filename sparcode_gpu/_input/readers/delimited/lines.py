"""Which lines of a text are the rows of its table. One that has the cells of a row is never a comment."""

from __future__ import annotations

import csv
import re
from collections import Counter
from itertools import islice
from typing import Any, NamedTuple

import numpy as np

from ...._errors import flag, warn
from ...headers import end_columns
from ..checks import Options
from .cells import MISSING, is_number

_DELIMITERS = ("\t", ";", ",", "|", " ")  # in order of precedence: the later ones also occur within cells
_SAMPLE_LINES, _SAMPLE_LETTERS = 300, 200_000
_MARKED = re.compile(r'[ \t]*"?(?:#|%|//|```)')
_REMARK = re.compile(r'[ \t]*"?(?:#+|%+|//)(?:\s|$)|[ \t]*```')  # a mark by itself, which starts no name
_BLANK = ' \t;,"'
_DOUBTFUL = re.compile(rf"\n(?=[{_BLANK}#%/`\n])(?:{_MARKED.pattern}[^\n]*|[{_BLANK}]*)(?=\n)")


class Rows(NamedTuple):
    numbers: Any  # each one's line in the file
    delimiter: str
    width: int  # the most cells of any, as far as was seen
    slope: int  # 1 or -1 if they grow or shrink as a triangle's do


def _split(line: str, delimiter: str) -> list[str]:
    line = line.replace("\t", " ").strip() if delimiter == " " else line
    return [cell.strip() for cell in next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])]


def _width(line: str, delimiter: str) -> int:
    cells = _split(line, delimiter) if delimiter in line or delimiter == " " else [line]
    return next((place for place in range(len(cells), 0, -1) if cells[place - 1]), 0)


def _delimiter(sample: list[str]) -> str:
    """The first that stands outside quotation marks in most lines. Bars may be parts of names, as in "sp|P1|HUMAN"."""
    bare = [re.sub(r'"[^"]*"', "x", line).strip().rstrip(";") for line in sample]
    named = sum(" " in line and len({word.count("|") for word in line.split()[:2]}) == 1 for line in bare)
    marks = [mark for mark in _DELIMITERS if mark != "|" or 2 * named <= len(bare)]
    return next((mark for mark in marks if 2 * sum(mark in line for line in bare) > len(bare)), " ")


def _is_row(line: str, model: list[str], delimiter: str) -> bool:
    """Whether a line that starts like a comment has as many cells as the `model`, and numbers where that has them."""
    cells = _split(line, delimiter)[: max(_width(line, delimiter), len(model))]
    if len(cells) != len(model) or _REMARK.fullmatch(cells[0]):
        return False
    pairs = zip(cells[1:], model[1:], strict=True)
    return all(is_number(cell) or cell.lower() in MISSING for cell, own in pairs if is_number(own))


def _slope(lines: list[str], delimiter: str) -> int:
    steps = set(np.diff([_width(line, delimiter) for line in lines[1:]]).tolist())  # the first may be a header
    return steps.pop() if len(lines) > 3 and steps in ({1}, {-1}) else 0


def _titles(rows: list[list[str]], width: int, delimiter: str, slope: int) -> int:
    """How many rows at the top are a title or notes: those well short of the table's width, or else prose."""
    if slope:
        return int(sum(map(bool, rows[0])) == 1 and " " in rows[0][0])
    for place, row in enumerate(rows):
        filled, below = ([cell for cell in own if cell] for own in (row, rows[min(place + 1, len(rows) - 1)]))
        if len(filled) < len(below) and end_columns(below) and not any(map(is_number, below)):
            continue  # merged cells above an edge list's header
        if delimiter == " " and len(row) not in (width, width - 1) and not all(map(is_number, row[1:] or row)):
            continue
        if len(filled) >= max(min(2, width), width - 1 if width <= 3 else width // 2) or all(map(is_number, filled)):
            return place
    return 0


def _first_lines(text: str) -> list[tuple[int, int, str]]:
    """Some that are not blank: the number, the place in the text, and the line."""
    found: list[tuple[int, int, str]] = []
    remarks = letters = 0
    for number, line in enumerate(re.finditer(r"(.*)\n", text), 1):
        if line[1].strip(_BLANK):
            found.append((number, line.start(), line[1]))
            remarks, letters = remarks + bool(_REMARK.match(line[1])), letters + len(line[1])
        if len(found) - remarks >= (_SAMPLE_LINES if letters < _SAMPLE_LETTERS else 12):
            break
    return found


def _start(text: str, options: Options) -> tuple[int, int, list[list[str]], str, int]:
    """The number and the place of the table's first line, its first rows, its delimiter and its slope."""
    first = _first_lines(text)
    sample = [line for *_, line in first if not _MARKED.match(line)]
    if not (sample := sample or [line for *_, line in first if not _REMARK.match(line)]):
        raise ValueError("The file holds only comments and empty rows.")
    delimiter = options.delimiter or _delimiter(sample)
    widths = [_width(line, delimiter) for line in sample]
    width, alike = Counter(reversed(widths)).most_common(1)[0]
    model = _split(sample[len(widths) - 1 - widths[::-1].index(width)], delimiter)[:width]

    def is_row(place: int) -> bool:
        line = first[place][2]
        if not _MARKED.match(line) or (not _REMARK.match(line) and _is_row(line, model, delimiter)):
            return True
        titles = _split(line.lstrip("#% \t"), delimiter)  # as STRING and SNAP write them
        below = _split(first[min(place + 1, len(first) - 1)][2], delimiter)
        return len(titles) == width and end_columns(titles) is not None and end_columns(below) is None

    top = next(filter(is_row, range(len(first))))
    first = [first[top], *(own for own in first[top + 1 :] if not _MARKED.match(own[2]) or own[2] in sample)]
    last = [line for line in text.rsplit("\n", 40)[-40:] if line.strip(_BLANK) and not _REMARK.match(line)]
    slope = _slope(last[-9:], delimiter)
    if delimiter == " " and not slope and len(sample) > 8 and alike < 0.6 * len(sample):
        raise ValueError(
            f"The lines have from {min(widths)} to {max(widths)} cells. If each lists a node's neighbours, pass "
            f"{flag('format', 'adjlist')} or {flag('format', 'metis')}. Otherwise name the {flag('delimiter')}."
        )
    rows = [_split(line, delimiter) for *_, line in first]
    skip = _titles(rows, width, delimiter, slope)
    known = {cell for row in rows[skip + 1 :] for cell in row} if skip else ()
    for (number, *_), row in zip(first[:skip], rows, strict=False):
        if sum(map(bool, row)) > 1 and row[0] and row[0] in known:  # a title has its own words
            raise ValueError(f"Line {number} has too few cells. Complete it, or if it is a title, start it with #.")
    return *first[skip][:2], [model, *rows[skip:], _split(last[-1], delimiter) if slope else []], delimiter, slope


def rows_of(text: str, options: Options) -> tuple[str, Rows]:
    """The text of the table's rows alone."""
    if declared := re.match(r'"?sep=(.)"?[^\S\n]*\n', text):  # Excel's hint
        text, options = text[declared.end() - 1 :], options._replace(delimiter=options.delimiter or declared[1])
    text += "" if text.endswith("\n") else "\n"
    if (
        options.delimiter != ";"
        and re.search(r"[,\t ][^;\n]*;\s*$", text[-200:])
        and text.count(";") <= text.count("\n")
    ):
        text = re.sub(r"; *\n", "\n", text) if not re.search(r";[^\n]*\S", text) else text  # as MATLAB ends a row
    number, place, (model, *rows), delimiter, slope = _start(text, options)
    text = re.sub(r"^[#%]+\s+", "", text[place:])
    gone, comments, line, seen = [], [], 0, 0

    def unless_row(found: re.Match[str]) -> str:
        nonlocal line, seen
        line, seen, own = line + text.count("\n", seen, found.end()), found.end(), found[0][1:]
        if own.strip(_BLANK) and (_is_row(own, model, delimiter) or (slope and not _REMARK.match(own))):
            return found[0]
        gone.append(line)
        comments.extend([number + line] if own.strip(_BLANK + "`") else [])
        return ""

    numbers = np.arange(number, number + text.count("\n"), dtype=np.int32)
    text = _DOUBTFUL.sub(unless_row, text)
    if comments:
        warn(f"{len(comments):,} line(s) among the rows were left out as comments, the first is line {comments[0]}.")
    if len(rows) > 4 and all(
        row[: at + 1] == [""] * (at + 1) and row[at + 1 : at + 2] != [""] for at, row in enumerate(rows[:-1])
    ):
        text, slope = re.sub(rf"(?m)^[ {re.escape(delimiter)}]+", "", text), -1  # only the cells above the diagonal
    return text, Rows(np.delete(numbers, gone), delimiter, max(map(len, [model, *rows])), slope)


def head(text: str, rows: Rows, count: int) -> Any:
    """The first rows' cells, without the spaces around them."""
    lines = (found[0] for found in re.finditer(r".*\n", text))
    lines = (line.replace("\t", " ").strip() + "\n" for line in lines) if rows.delimiter == " " else lines
    try:
        found = [*islice(csv.reader(lines, delimiter=rows.delimiter, skipinitialspace=True), count)]
    except csv.Error:
        raise fault(text, rows) from None
    if max(map(len, found)) > rows.width + 1:
        raise fault(text, rows)
    return np.array([[*map(str.strip, row), *[""] * (rows.width + 1 - len(row))] for row in found], object)


def fault(text: str, rows: Rows) -> ValueError:
    """Why the rows could not be split."""
    for number, line in zip(rows.numbers, islice(re.finditer(r".*\n", text), len(rows.numbers)), strict=False):
        if line[0].count('"') % 2 and re.search(rf'(^|[{re.escape(rows.delimiter)}]) *"', line[0]):
            return ValueError(
                f"Line {number} opens a quotation mark that it does not close, which would swallow the lines below. "
                "Remove it, or quote the cell and double the mark."
            )
        if line[0].count(rows.delimiter) >= rows.width and len(_split(line[0], rows.delimiter)) > rows.width:
            return ValueError(f"Line {number} has too many cells. Mend it, or name the {flag('delimiter')}.")
    return ValueError(
        f"The lines cannot be split into cells. Check their quotation marks, or name the {flag('delimiter')}."
    )
