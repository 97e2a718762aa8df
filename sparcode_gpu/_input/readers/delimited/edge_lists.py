"""Edge lists in columns: which of them are the ends, which is the weight, and which only number the rows."""

from __future__ import annotations

from itertools import combinations
from typing import Any, NamedTuple

from ...._errors import flag, warn
from ... import headers
from ...containers import Loaded
from ...links import as_whole, refuse_gaps
from ..checks import Options, loaded_edges
from .cells import LOOK, Grid, are_distinct, as_typed, column_named, column_titles, counts_rows, is_number, is_numeric
from .decimals import values_of


class Plan(NamedTuple):
    header: bool
    titles: list[str]
    ends: tuple[int, int]
    weight: int | None

    @property
    def layout(self) -> str:
        return "edge list" + ("" if self.weight is None else f" with weights in column {self.titles[self.weight]}")


def holds_ids(column: Any) -> bool:
    """Whether these could name nodes: words, or whole numbers."""
    return all(as_whole(as_typed(cell)) is not None or not is_number(cell) for cell in column[:LOOK])


def _overlap(a: Any, b: Any) -> float:
    """The share of the values of one column that the other has too."""
    first, second = set(a[:LOOK]), set(b[:LOOK])
    return len(first & second) / max(min(len(first), len(second)), 1)


def has_row_names(cells: Any, options: Options) -> bool:
    """Whether the first column names its rows: it has no title, or it counts and two columns of ids follow."""
    if options.index is not None or cells.shape[1] < 3:
        return bool(options.index)
    untitled = headers.plain(cells[0, 0]) in ("", "unnamed0", "index")
    if untitled and are_distinct(cells[1:LOOK, 0]):
        return True
    named_ends = headers.end_columns(cells[0]) or ()
    body = cells if is_number(cells[0, 0]) else cells[1:]
    first, second, third = body.T[:3]
    if 0 in named_ends or not counts_rows(first) or not (holds_ids(second) and holds_ids(third)):
        return False
    if not is_numeric(second) or not is_numeric(third):
        return True
    # Three columns of whole numbers: the third could be a weight, unless it draws on the second's values.
    as_varied = len(set(third[:LOOK])) > len(set(second[:LOOK])) / 2
    return len(body) > 8 and _overlap(second, third) > 0.5 and as_varied


def titles_numbers(cell: str, column: Any) -> bool:
    """Whether this is a word above a column of numbers."""
    is_word = bool(cell) and not is_number(cell) and cell.lower() not in ("na", "nan")
    return is_word and any(column) and is_numeric(column)


def _has_header(cells: Any, named_rows: bool, options: Options) -> bool:
    if options.header is not None:
        return options.header
    if options.ends:  # they are numbers, or else the header would be known
        ends = [
            column_named(end, column_titles(cells, header=False), f"{flag('source')} or {flag('target')}")
            for end in options.ends
        ]
        cells = cells[:, [*ends, *(i for i in range(cells.shape[1]) if i not in ends)]]
    if named_rows and not is_number(cells[0, 0]):
        return True
    cells = cells[:, int(named_rows) :]
    first, rest = cells[0], cells[1:LOOK]
    if any(map(titles_numbers, first[2:], rest.T[2:])):
        return True
    recurs = any((cells[1:, :3] == name).any() for name in first[:2])
    if headers.end_columns(first) is not None and not (rest[:, :2] == first[0]).any():
        return True
    if list(first) == [str(i) for i in range(len(first))] and len(rest) and not is_numeric(rest[:, 0]):
        return True  # pandas numbers the columns that have no name
    if any(map(is_number, first)) or not len(rest) or recurs:
        return False
    if (is_numeric(rest[:, 0]) and is_numeric(rest[:, 1])) or list(first[:2]) in (["V1", "V2"], ["X1", "X2"]):
        return True
    raise ValueError(
        f"The first row ({first[0]}, {first[1]}) could be a header or an edge. Pass {flag('header', True)} or "
        f"{flag('header', False)}."
    )


def _ends(body: Any, titles: list[str], columns: list[int]) -> tuple[int, int]:
    """By their titles, or else the first two columns, unless two others share their names and those do not."""
    if (named := headers.end_columns([titles[i] for i in columns])) is not None:
        return columns[named[0]], columns[named[1]]
    if len(columns) < 2:
        raise ValueError(f"An edge list needs two columns. Name the delimiter with {flag('delimiter')}.")
    words = [i for i in columns if not is_numeric(body[:, i])]
    sharing = [(a, b) for a, b in combinations(words, 2) if _overlap(body[:, a], body[:, b]) > 0]
    first = columns[0], columns[1]
    return sharing[0] if sharing and not _overlap(body[:, first[0]], body[:, first[1]]) else first


def _weight(body: Any, titles: list[str], others: list[int], options: Options) -> int | None:
    """A column that counts the rows is no weight, unless it is named."""
    numeric = {
        titles[i]: any(body[:LOOK, i]) and is_numeric(body[:, i]) and not counts_rows(body[:, i]) for i in others[::-1]
    }
    chosen = headers.weight_column(dict(reversed(numeric.items())), options.weight)
    return None if chosen is None else next(i for i in others if titles[i] == chosen)


def _check_ends(body: Any, titles: list[str], ends: tuple[int, int], header: bool, options: Options) -> None:
    """Refuse columns that may be no ends of edges, or that may number two kinds of nodes."""
    if options.kind != "auto" or headers.end_columns(titles):
        return
    (a, b), (first, second) = body[:LOOK, ends].T, (titles[end] for end in ends)
    declared = (
        options.ends or options.format == "edges" or any(headers.plain(own) in ("weight", "weights") for own in titles)
    )
    titled = header and (headers.plain(first), headers.plain(second)) not in headers.PLACEHOLDERS
    if titled and is_numeric(a) and is_numeric(b) and (not declared or all(map(headers.is_id, (first, second)))):
        raise ValueError(
            f"Columns {first} and {second} hold whole numbers. If they number the same nodes, pass "
            f"{flag('kind', 'adjacency')}; "
            f"if two kinds of nodes, {flag('kind', 'bipartite')}; and if they are measurements, "
            f"{flag('kind', 'features')}."
        )
    if not declared and not _overlap(a, b) and 2 * len(set(zip(a, b, strict=True))) < len(a):
        raise ValueError(
            f"Columns {first} and {second} could be the ends of edges, which mostly repeat, or a table's categories. "
            f"Pass {flag('format', 'edges')}, or else {flag('kind', 'features')} and {flag('drop')} for the "
            "columns of text."
        )


def plan(cells: Any, options: Options) -> Plan:
    if cells.shape[1] < 2:
        raise ValueError(f"An edge list needs two columns. Name the delimiter with {flag('delimiter')}.")
    named_rows = not options.ends and has_row_names(cells, options)
    header = _has_header(cells, named_rows, options)
    titles = column_titles(cells, header)
    body = cells[int(header) :]
    if named_rows and not header and options.index is None:
        warn(f"The first column counts the rows, and was left out. If it names nodes, pass {flag('index', False)}.")
    columns = [i for i in range(len(titles)) if i or not named_rows]
    if options.ends:
        ends = (
            column_named(options.ends[0], titles, flag("source")),
            column_named(options.ends[1], titles, flag("target")),
        )
    else:
        ends = _ends(body, titles, columns)
    for end in ends:
        if header and headers.plain(titles[end]) in ("weight", "weights"):
            raise ValueError(f"The column {titles[end]} would be an end of the edges. Add the missing column of nodes.")
    _check_ends(body, titles, ends, header, options)
    return Plan(header, titles, ends, _weight(body, titles, [i for i in columns if i not in ends], options))


def read(table: Grid, options: Options) -> Loaded:
    found = plan(table.cells, options)
    lines, weighted = table.lines[int(found.header) :], [] if found.weight is None else [found.weight]
    (sources, targets), weights = values_of(table, found.header, [*found.ends], weighted, options)
    for ends in sources, targets:
        if ends.dtype.kind == "O" and (lone := ends == "").any():
            raise ValueError(
                f"Line {lines[lone.argmax()]} names only one node. Mend it, or name the {flag('delimiter')}."
            )
    if weighted:
        refuse_gaps(weights[:, 0], lines)
    return loaded_edges(sources, targets, weights[:, 0] if weighted else None, options, found.layout)
