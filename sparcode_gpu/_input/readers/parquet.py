"""Parquet, as a file or a folder of parts. Its columns have titles and types, so few rows are looked at as text."""

from __future__ import annotations

from decimal import Decimal
from pathlib import Path
from typing import Any

import numpy as np

from ..._errors import optional
from ..containers import Loaded
from ..links import refuse_gaps
from .checks import Options, loaded_edges, reading
from .delimited import edge_lists, tables
from .delimited.cells import LOOK, Grid, kept_columns
from .delimited.layouts import layout_of
from .source import Source


def _with_numbers(frame: Any) -> Any:
    """DECIMAL columns as floats, or as integers if they are whole, since those may be long ids."""
    for title, column in frame.items():
        if column.dtype == object and isinstance(next(iter(column.dropna()), None), Decimal):
            whole = column.notna().all() and all(value == int(value) and abs(value) < 2**63 for value in column)
            frame[title] = column.astype(np.int64 if whole else float)
    return frame


def _edges_of_frame(frame: Any, plan: edge_lists.Plan, options: Options) -> Loaded:
    if frame.iloc[:, list(plan.ends)].isna().any(axis=None):
        raise ValueError("Some row names only one node. Drop the rows with a missing end.")
    weights = None
    if plan.weight is not None:
        weights = frame.iloc[:, plan.weight].to_numpy(float, na_value=np.nan)
        refuse_gaps(weights, range(1, len(frame) + 1), "row")
    sources, targets = (frame.iloc[:, end].to_numpy() for end in plan.ends)
    return loaded_edges(sources, targets, weights, options, plan.layout)


def _block_of_frame(frame: Any, options: Options) -> Loaded:
    """Its index names the rows, or else its one column of words."""
    unindexed = optional("pandas", "files").RangeIndex
    words = [title for title in frame if frame[title].dtype.kind not in "biuf"]
    if len(words) > int(isinstance(frame.index, unindexed)):
        raise ValueError(f"Column(s) {words[:3]} are not numbers. Leave them out with --drop.")
    if words:
        frame = frame.set_index(words[0])
    values = frame.to_numpy(float, na_value=np.nan)
    down = None if isinstance(frame.index, unindexed) else tuple(frame.index)
    if options.kind == "features" or (options.kind == "auto" and len(values) != values.shape[1]):
        return tables.features(values, down, list(frame))
    return tables.matrix(values, down, list(frame), options)


def _kept(frame: Any, options: Options) -> tuple[Any, Grid, Options]:
    """Without the dropped columns: the frame, its first rows as cells, and the options."""
    kept, options = kept_columns(list(frame), options)
    frame, options = (
        frame.iloc[:, kept],
        options._replace(header=True, format=options.format.replace("parquet", "auto")),
    )
    cells = np.vstack([np.array(list(frame), object), frame.head(LOOK).astype(str).to_numpy(object)])
    return frame, Grid(cells, lines=np.arange(len(cells)), delimiter=",", slope=0, places=None), options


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
    frame, head, options = _kept(frame, options)
    if options.ends or (len(frame) != frame.shape[1] and layout_of(head, options) == "edges"):
        return _edges_of_frame(frame, edge_lists.plan(head.cells, options), options)
    return _block_of_frame(frame, options)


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
    first, head, options = _kept(_with_numbers(first), options)
    if not options.ends and (len(first) == first.shape[1] or layout_of(head, options) != "edges"):
        return None
    plan = edge_lists.plan(head.cells, options)
    titles = [plan.titles[column] for column in (*plan.ends, plan.weight) if column is not None]
    return frame[titles].rename(columns=dict(zip(titles, ("source", "target", "weight"), strict=False))), plan.layout
