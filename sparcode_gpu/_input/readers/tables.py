"""Edge lists, matrices and feature tables in delimited text, and telling them apart."""

from __future__ import annotations

import re
import unicodedata
from pathlib import Path
from typing import Any

import numpy as np

from ..._errors import optional, warn
from ..edges import from_edges
from .cells import MISSING, Grid, grid, is_number, numbers
from .common import Loaded, Options, read_text

_LOOK = 2000  # rows that settle what a column holds
_END = re.compile(
    r"(source|target|from|to|src|dst|dest|start|end|head|tail|(from|to|source|target)?_?(node|vertex|id|name|user|gene|"
    r"protein|item|character|author)_?(id)?_?[12abuv]?)"
)
_WEIGHT = ("weight", "weights", "value", "w", "score", "strength", "count", "similarity", "correlation")
_NAMES = ("", "id", "name", "node", "index", "unnamed: 0")
_LABELS = ("label", "class", "target")


def _numeric(cells: Any) -> bool:
    """Whether these are mostly numbers, gaps aside."""
    given = [cell for cell in cells[:_LOOK] if cell.lower() not in MISSING]
    return sum(map(is_number, given)) > len(given) / 2


def _names_ends(row: Any) -> bool:
    """Whether this is the header of an edge list."""
    titles = [cell.lower().replace(" ", "_") for cell in row]
    return {"source", "target"} <= set(titles) or (len(titles) > 1 and all(map(_END.fullmatch, titles[:2])))


def _edge_header(cells: Any, options: Options) -> bool:
    if options.header is not None:
        return options.header
    first, rest = cells[0], cells[1:]
    if any(
        not is_number(cell) and cell and _numeric(column) for cell, column in zip(first[2:], rest.T[2:], strict=True)
    ):
        return True
    if _names_ends(first) and not (rest[:, :2] == first[0]).any():
        return True
    if (
        any(map(is_number, first))
        or not len(rest)
        or (rest[:, :2] == first[0]).any()
        or (rest[:, :2] == first[1]).any()
    ):
        return False
    if _numeric(rest[:, 0]) and _numeric(rest[:, 1]):
        return True
    raise ValueError(
        f"The first row ({first[0]}, {first[1]}) could be a header or an edge. Pass --header yes or --header no."
    )


def _note_look_alikes(names: Any) -> None:
    seen: dict[str, str] = {}
    for name in names:
        first = seen.setdefault(unicodedata.normalize("NFKC", name).casefold().rstrip("."), name)
        if first != name:
            return warn(f"{first!r} and {name!r} look alike, and were read as two nodes.")


def _edges(table: Grid, options: Options) -> Loaded:
    pd, cells = optional("pandas", "files"), table.cells
    if cells.shape[1] < 2:
        raise ValueError("An edge list needs two columns. Name the delimiter with --delimiter.")
    start = int(_edge_header(cells, options))
    titles = list(cells[0]) if start else [str(i + 1) for i in range(cells.shape[1])]
    columns, lowered = _kept(titles, options), [title.lower() for title in titles]
    ends = (
        [lowered.index(name) for name in ("source", "target")] if {"source", "target"} <= set(lowered) else columns[:2]
    )
    others = [i for i in columns if i not in ends]
    weight = [i for i in others if lowered[i] in _WEIGHT][:1] or [i for i in others if _numeric(cells[start:, i])]
    if len(weight) > 1 or len(ends) < 2:
        raise ValueError(
            f"Columns {[titles[i] for i in weight]} could each be the weight. Leave the others out with --drop."
        )
    pairs = cells[start:][:, ends]
    if not len(pairs):
        raise ValueError("The file has a header and no edges.")
    if (pairs == "").any():
        line = table.lines[start + (pairs == "").any(axis=1).argmax()]
        raise ValueError(f"Line {line} names only one node. Mend it, or name the delimiter with --delimiter.")
    weights = None
    if weight:
        column = cells[start:, weight[0]]
        if (gaps := column == "").any():
            warn(
                f"{gaps.sum():,} edge(s) have no weight and get 1, the first on line "
                f"{table.lines[start + gaps.argmax()]}."
            )
            column[gaps] = "1"
        weights = numbers(table, slice(start, None), weight, options, titles)[:, 0]
    elif others and cells[start, others[0]].startswith("{"):
        raise ValueError("The edges carry Python dictionaries. Write the file with networkx.write_weighted_edgelist.")
    codes, names = pd.factorize(pairs.ravel())
    if all(name.isascii() and name.isdigit() for name in names):
        order = sorted(range(len(names)), key=lambda i: (len(names[i].lstrip("0")), names[i].lstrip("0")))
        codes, names = np.argsort(order)[codes], names[order]
    else:
        _note_look_alikes(names)
    matrix = from_edges(codes[::2], codes[1::2], weights, len(names), directed=True)
    if not matrix.multiply(matrix.T).count_nonzero() > np.count_nonzero(matrix.diagonal()):  # each edge is listed once
        matrix = matrix + matrix.T
    layout = "edge list" + (f" with weights in column {titles[weight[0]]}" if weight else "")
    return Loaded(
        matrix, tuple(names), "adjacency" if options.kind == "auto" and not weight else options.kind, layout, True
    )


def _kept(titles: list[str], options: Options) -> list[int]:
    numbered = [str(i + 1) for i in range(len(titles))]
    if unknown := [name for name in options.drop if name not in titles + numbered]:
        raise ValueError(f"--drop names no column {unknown[0]!r}. The first are {titles[:6]}.")
    dropped = {titles.index(name) if name in titles else int(name) - 1 for name in options.drop}
    return [i for i in range(len(titles)) if i not in dropped]


def _cornered(table: Grid) -> Grid:
    """R writes a header with no cell above the row names."""
    cells = table.cells
    if len(cells) > 1 and cells[0, -1] == "" and cells[0, 0] != "" and (cells[1:_LOOK, -1] != "").all():
        cells = cells.copy()
        cells[0] = np.roll(cells[0], 1)
    return table._replace(cells=cells)


def _names_first(table: Grid, options: Options) -> Grid:
    """The one column of distinct words, wherever it stands, names the rows."""
    cells = table.cells
    words = [i for i in _kept(list(cells[0]), options) if len(cells) > 2 and not _numeric(cells[1:, i])]
    if (
        options.row_names is not None
        or options.drop
        or len(words) != 1
        or len(set(cells[1:, words[0]])) < len(cells) - 1
    ):
        return table
    return table._replace(cells=cells[:, [words[0], *(i for i in range(cells.shape[1]) if i != words[0])]])


def _margins(cells: Any, options: Options) -> tuple[bool, bool]:
    """Whether the first row names the columns, and the first column the rows."""
    corner, top, side = cells[0, 0], cells[0, 1:], cells[1:, 0]
    mirrored = (
        len(top) == len(side) > 1 and len(set(top)) == len(top) and set(top) == set(side) and not is_number(corner)
    )
    counting = [list(map(str, range(start, start + cells.shape[1]))) for start in (0, 1)]
    header = (
        mirrored
        or corner == ""
        or not _numeric(top if len(top) else cells[0])
        or (len(top) > 2 and list(cells[0]) == counting[0])
    )
    header = header or (len(cells) == cells.shape[1] + 1 and options.kind != "features" and options.format != "table")
    header = header if options.header is None else options.header
    index = mirrored or not _numeric(cells[int(header) :, 0]) or (header and corner.lower() in _NAMES)
    return header, index if options.row_names is None else options.row_names


def _block(table: Grid, options: Options, square: bool) -> Loaded:
    table = _names_first(_cornered(table), options)
    cells = table.cells
    header, index = _margins(cells, options)
    titles = list(cells[0]) if header else [str(i + 1) for i in range(cells.shape[1])]
    columns, rows = [i for i in _kept(titles, options) if i or not index], slice(int(header), None)
    values = numbers(table, rows, columns, options, titles)
    if not values.size:
        raise ValueError("The file has names and no values. Check --delimiter, --header and --index.")
    names, across = tuple(cells[rows, 0]) if index else None, [titles[i] for i in columns]
    if not square:
        if names and names[-1].lower() in ("total", "sum", "mean", "average"):
            warn(f"The last row, {names[-1]}, is read as a node. If it is a summary, delete it.")
        if labels := [title for title in across if title.lower() in _LABELS]:
            warn(f"The column {labels[0]} is used as a feature. If it holds known labels, pass --drop {labels[0]}.")
        return Loaded(values, names, "features", f"table of {len(columns):,} features")
    if len(values) != len(columns):
        raise ValueError(
            f"The matrix is {len(values):,} x {len(columns):,}. If each row is a node, pass --kind features."
        )
    if names and header and list(names) != across:
        if len(set(names)) == len(names) and set(names) == set(across):
            place = {name: i for i, name in enumerate(across)}
            values = values[:, [place[name] for name in names]]
        elif set(names) & set(across):
            raise ValueError(
                f"The rows and the columns name different nodes, such as {min(set(names) ^ set(across))!r}."
            )
    return Loaded(values, names or (tuple(across) if header else None), options.kind, "matrix")


def _layout(table: Grid, options: Options) -> str:
    if options.kind == "features":
        return "table"
    cells = _cornered(table).cells
    cells = _names_first(table._replace(cells=cells), options).cells if cells.shape[1] > 3 else cells
    header, index = _margins(cells, options)
    height, width = len(cells) - header, len(_kept(list(cells[0]), options)) - index
    body = cells[1:]
    if _names_ends(cells[0]) and (height != width or height <= 3):
        return "edges"
    ids = cells.shape[1] > 1 and (
        not _numeric(body[:, 1]) or all(cell.isdigit() or not is_number(cell) for cell in body[:_LOOK, :2].ravel())
    )
    if height == width and (cells.shape[1] < 2 or _numeric(body[:, 1])):
        block = cells[int(header) :, int(index) :]
        if height > 3 or not ids or header or (block == block.T).all():
            return "matrix"
        raise ValueError("These few rows could be edges or a matrix. Pass --format edges or --format matrix.")
    if ids and (cells.shape[1] <= 3 or options.drop or options.kind != "auto") and not (index and _numeric(body[:, 1])):
        return "edges"
    if options.kind != "auto":
        return "matrix"
    if cells.shape[1] <= 4 and ids:
        raise ValueError(
            "The file could be an edge list or a table of features. Pass --format edges or --kind features."
        )
    if abs(height - width) == 1 and height > 4:
        raise ValueError(
            f"There are {height} x {width} values. For a matrix, check --header and --index; "
            "for a table, pass --kind features."
        )
    return "table"


def read(path: Path, options: Options) -> Loaded:
    table = grid(read_text(path, options), options)
    layout = _layout(table, options) if options.format == "auto" else options.format
    return _edges(table, options) if layout == "edges" else _block(table, options, square=layout == "matrix")
