"""Frames that are no plain block of numbers: a list of edges, or a column of vectors."""

from __future__ import annotations

from collections.abc import Hashable
from typing import Any

import numpy as np

from .._errors import flag, optional
from . import headers, links, names


def lists_edges(frame: Any) -> bool:
    """Whether two columns are titled as an edge's ends. A square frame whose rows have the same names is a matrix."""
    titles = [*frame.columns]
    if headers.end_columns([*map(str, titles)]) is None:
        return False
    return len(frame) != len(titles) or set(getattr(frame, "index", ())) != set(titles)


def _is_numeric(dtype: Any) -> bool:
    return dtype.is_numeric() if hasattr(dtype, "is_numeric") else dtype.kind in "iuf" or "decimal" in str(dtype)


def columns_of(frame: Any, weight: str | None) -> list[Any]:
    """The titles of the sources, the targets and perhaps the weights."""
    titles = [*frame.columns]
    if (places := headers.end_columns([*map(str, titles)])) is None:
        raise ValueError(
            f"A frame of edges needs the columns source and target, and this has {titles[:6]}. "
            f"Rename them, or for a table with one row a node pass {flag('kind', 'features')}."
        )
    others = {
        title: _is_numeric(dtype)
        for i, (title, dtype) in enumerate(zip(titles, frame.dtypes, strict=True))
        if i not in places
    }
    chosen = headers.weight_column(others, weight)
    return [*(titles[place] for place in places), *([] if chosen is None else [chosen])]


def edges_of(frame: Any, weight: str | None, kind: str) -> tuple[Any, tuple[Hashable, ...]]:
    """The matrix, and the nodes in the order of their ids, as on a cluster."""
    pd = optional("pandas", "files")
    sources, targets, *rest = (frame[title].to_numpy() for title in columns_of(frame, weight))
    if lone := int((pd.isna(sources) | pd.isna(targets)).sum()):
        raise ValueError(f"{lone:,} row(s) name only one node. Drop the rows with a missing end (dropna).")
    try:
        weights = pd.Series(rest[0]).to_numpy(float, na_value=np.nan) if rest else None
    except (TypeError, ValueError) as error:
        raise ValueError(f"Edge weights must be numbers: {error}. Convert them first.") from None
    if weights is not None:
        links.refuse_gaps(weights, range(len(weights)), "row")
    if kind == "bipartite":
        (sources, rows), (targets, columns) = (pd.factorize(ends, sort=True) for ends in (sources, targets))
        nodes, targets = names.of_sides(rows.tolist(), columns.tolist()), targets + len(rows)
    else:
        codes, ids = pd.factorize(np.concatenate([sources, targets]), sort=True)
        nodes, (sources, targets) = tuple(ids.tolist()), np.split(codes, 2)
    return links.edge_matrix(sources.astype(np.int32), targets.astype(np.int32), weights, len(nodes), kind), nodes


def vector_columns(frame: Any) -> list[Any]:
    """Of a pandas or Polars frame: the titles of those whose first cell is a list of numbers."""
    pairs = zip(frame.columns, frame.dtypes, strict=True) if len(frame) else ()
    nested = [
        title
        for title, dtype in pairs
        if str(dtype).lower().startswith(("object", "list", "array", "fixed", "large_list"))
    ]
    firsts = {title: np.asarray(frame[title].head(1).to_numpy().ravel().tolist()).squeeze() for title in nested}
    return [title for title, first in firsts.items() if first.ndim == 1 and first.dtype.kind in "iuf"]


def vectors_of(frame: Any, wanted: str | None = None) -> tuple[Any, tuple[Hashable, ...] | None] | None:
    """The table that such a column holds, if there is one, and the rows' names: the index, or else a column of ids."""
    if not (titles := vector_columns(frame)):
        return None
    if len(chosen := [title for title in titles if wanted in (None, title)]) != 1:
        raise ValueError(
            f"The columns of vectors are {titles}. Keep one, or in a file choose it with {flag('variable')}."
        )
    try:
        table = np.stack([*frame[chosen[0]].to_numpy()])
    except ValueError:
        raise ValueError(
            f"The vectors in {chosen[0]!r} differ in length, or some are missing. Drop those rows."
        ) from None
    if hasattr(frame, "index") and type(frame.index).__name__ != "RangeIndex":
        return table, tuple(frame.index)
    naming = (
        title for title in frame.columns if headers.is_id(str(title)) or headers.plain(str(title)) in headers.ROW_NAMES
    )
    columns = (tuple(frame[title].to_list()) for title in naming if title not in titles)
    return table, next((names for names in columns if len(set(names)) == len(table)), None)
