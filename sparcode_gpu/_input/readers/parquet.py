"""Parquet, as a file or a folder of parts."""

from __future__ import annotations

from decimal import Decimal
from pathlib import Path
from typing import Any

import numpy as np

from ..._errors import optional
from .. import frames
from ..containers import Loaded
from .checks import Options, reading
from .delimited import edge_lists, tables
from .delimited.cells import LOOK, Grid, head_rows, kept_columns, without_dropped
from .delimited.layouts import layout_of
from .source import Source


def _with_numbers(frame: Any) -> Any:
    """DECIMAL columns as floats, or as integers if they are whole, since those may be long ids."""
    for title, column in frame.items():
        if column.dtype == object and isinstance(next(iter(column.dropna()), None), Decimal):
            whole = column.notna().all() and all(value == int(value) and abs(value) < 2**63 for value in column)
            frame[title] = column.astype(np.int64 if whole else float)
    return frame


def _grid(frame: Any, options: Options) -> tuple[Grid, Options]:
    """An index that is more than the rows' numbers comes first, and names them."""
    named = not isinstance(frame.index, optional("pandas", "files").RangeIndex) and frame.index.nlevels == 1
    named &= not options.ends and options.format != "edges" and not frames.lists_edges(frame)
    titles, frame = [*[""] * named, *frame], frame.reset_index(drop=not named, names="\0" if named else None)
    frame = frame.set_axis(range(len(titles)), axis=1)
    for place in np.flatnonzero([dtype.kind not in "biuf" for dtype in frame.dtypes]):
        frame[place] = frame[place].astype(object).fillna("")
    head = frame.head(head_rows(max(len(titles), 1))).to_numpy(object, na_value="")
    cells = np.vstack([np.array(titles, object), np.frompyfunc(str, 1, 1)(head)])
    options = options._replace(header=True, decimal=".", format=options.format.replace("parquet", "auto"))
    return Grid(cells, np.arange(len(frame) + 1), np.arange(len(titles)), lambda *how: frame), options


def _check_parts(path: Path) -> None:
    if path.is_dir() and not any(part.is_file() and part.name[0] not in "._" for part in path.rglob("*")):
        raise ValueError(f"{path} is a folder with no Parquet files in it. Name a file, or a folder of Parquet parts.")


def _what(path: Any) -> str:
    return (
        "a folder of Parquet parts, the only folder that is read"
        if isinstance(path, Path) and path.is_dir()
        else "Parquet"
    )


def _schema(path: Any) -> Any:
    """That of all parts together. Arrow would go by the first, and lose the other parts' further columns."""
    if not isinstance(path, Path) or not path.is_dir():
        return None
    parts = optional("pyarrow.dataset", "parquet").dataset(path, partitioning="hive")
    schemas = [parts.schema, *(part.physical_schema for part in parts.get_fragments())]
    return optional("pyarrow", "parquet").unify_schemas(schemas, promote_options="permissive")


def of_path(path: Any, options: Options) -> Loaded:
    """`path` may be a file in memory."""
    pd = optional("pandas", "files")
    optional("pyarrow", "parquet")
    if isinstance(path, Path):
        _check_parts(path)
    with reading(_what(path)):
        frame = _with_numbers(pd.read_parquet(path, schema=_schema(path)).rename(columns=str))
    frame = (
        frame
        if not options.drop or not frames.vector_columns(frame)
        else frame.iloc[:, kept_columns([*frame], options)[0]]
    )
    if found := frames.vectors_of(frame, options.variable):
        return Loaded(*found, "features", f"vectors of {found[0].shape[1]:,} features")
    return tables.of_grid(*_grid(frame, options))


def of_source(source: Source, options: Options) -> Loaded:
    return of_path(source.opened(), options)


def edges_for_cluster(path: Path, options: Options) -> tuple[Any, str] | None:
    """An edge list as a Dask frame, and its layout. Only its first rows are read here. None for any other file."""
    if not (path.is_dir() or path.suffix.lower() == ".parquet"):
        return None
    _check_parts(path)
    with reading(_what(path)):
        first = optional("pyarrow.dataset", "parquet").dataset(path, partitioning="hive").head(LOOK).to_pandas()
        frame = optional("dask.dataframe", "dask").read_parquet(str(path.resolve()))
    head, options = without_dropped(*_grid(_with_numbers(first), options))
    if not options.ends and (len(first) == first.shape[1] or layout_of(head, options) != "edges"):
        return None
    plan = edge_lists.plan(head.cells, options)
    titles = [plan.titles[column] for column in (*plan.ends, plan.weight) if column is not None]
    return frame[titles].rename(columns=dict(zip(titles, ("source", "target", "weight"), strict=False))), plan.layout
