"""Files of labels, in the format of their suffix."""

from __future__ import annotations

import csv
import io
import re
import sys
from pathlib import Path
from typing import IO, Any

import numpy as np
import scipy.sparse as sp

from .. import _files
from .._annotate import categories
from .._errors import optional
from .._input.containers import Loaded, unwrap
from .._input.readers.checks import reading
from .._result import Result, columns

_DELIMITERS = {"": ",", ".csv": ",", ".txt": ",", ".tsv": "\t"}
_NEEDS = {
    ".parquet": ("pyarrow", "parquet"),
    ".graphml": ("networkx", "files"),
    ".gexf": ("networkx", "files"),
    ".h5ad": ("anndata", "anndata"),
}
_FORMULA = re.compile(r"(?![-+]?\d+(\.\d+)?$)\s*[=+\-@]")  # which a spreadsheet would run, but for an apostrophe


def check_format(path: Path) -> None:
    if (suffix := path.suffix.lower()) in _NEEDS:
        optional(*_NEEDS[suffix])
    elif suffix not in _DELIMITERS:
        raise ValueError(f"-o writes .csv, .tsv, {', '.join(_NEEDS)}, and not {path.suffix}. Choose one of those.")


def _delimited(names: list[str], values: dict[str, Any], file: IO[str], delimiter: str) -> None:
    cells = [(column.round(4) if column.dtype.kind == "f" else column).tolist() for column in values.values()]
    writer = csv.writer(file, delimiter=delimiter, lineterminator="\n")
    writer.writerow(["node", *values])
    writer.writerows(zip((f"'{name}" if _FORMULA.match(name) else name for name in names), *cells, strict=True))


def _graph(result: Result, names: list[str], values: dict[str, Any], data: Any) -> Any:
    """The input if it is a network, and else the sparse graph."""
    networkx, edges = optional("networkx", "files"), result.graph
    if len(set(names)) < len(names):
        raise ValueError("A graph file needs a different name for each node. Write the labels as .csv instead.")
    if isinstance(data, Loaded) and result.kind in ("adjacency", "directed", "bipartite"):
        edges = sp.csr_array(unwrap(data, result.kind).matrix)
    graph, edges = (networkx.DiGraph if result.kind == "directed" else networkx.Graph)(), edges.tocoo()
    rows = zip(*(column.tolist() for column in values.values()), strict=True)
    graph.add_nodes_from((name, dict(zip(values, row, strict=True))) for name, row in zip(names, rows, strict=True))
    triples = zip(edges.row.tolist(), edges.col.tolist(), np.nan_to_num(edges.data.astype(float)).tolist(), strict=True)
    graph.add_weighted_edges_from((names[a], names[b], weight) for a, b, weight in triples if weight)
    return graph


def _cells(result: Result, names: list[str], values: dict[str, Any], data: Any, source: Path | None) -> Any:
    """The input with the columns of `annotate`. One that is no AnnData becomes one, with X if it is a table."""
    anndata = optional("anndata", "anndata")
    whole = source is not None and source.suffix.lower() == ".h5ad"
    if (cells := anndata.read_h5ad(source) if whole else None) is None or cells.obs_names.tolist() != names:
        table = data.matrix if result.kind == "features" else None
        frame = optional("pandas", "files").DataFrame(index=names)
        cells = anndata.AnnData(sp.csr_matrix(table) if sp.issparse(table) else table, frame)
    levels = {
        f"level_{level.n_communities}": level for level in result.levels if f"level_{level.n_communities}" in values
    }
    cells.obs["sparcode"] = categories(result)
    for name in [*values][1:]:
        cells.obs[f"sparcode_{name}"] = categories(levels[name]) if name in levels else values[name]
    return cells


def write(result: Result, path: Path, details: bool, data: Any, source: Path | None) -> None:
    """After a start from earlier labels, a column holds the first id that no community has had."""
    names, suffix = [*map(str, result.names or range(len(result.labels)))], path.suffix.lower()
    values = columns(result, details) if details else {"community": result.labels}
    if result._next_id:
        values["next_id"] = np.full(len(names), result._next_id)
    if path == Path("-"):
        if isinstance(sys.stdout, io.TextIOWrapper):
            sys.stdout.reconfigure(encoding="utf-8")
        return _delimited(names, values, sys.stdout, ",")
    with _files.whole(path) as draft:
        if suffix in _DELIMITERS:
            with draft.open("w", encoding="utf-8", newline="") as file:
                _delimited(names, values, file, _DELIMITERS[suffix])
        elif suffix == ".parquet":
            optional("pandas", "files").DataFrame({"node": names} | values).to_parquet(draft, index=False)
        elif suffix == ".h5ad":
            _cells(result, names, values, data, source).write_h5ad(draft)
        else:
            getattr(optional("networkx", "files"), f"write_{suffix[1:]}")(_graph(result, names, values, data), draft)


def read(path: Path) -> Any:
    """A frame of the labels that `write` wrote as text or as Parquet, indexed by node."""
    pd = optional("pandas", "files")
    with reading("earlier labels, with the columns node and community"):
        if path.suffix.lower() == ".parquet":
            frame = pd.read_parquet(path)
        else:
            how = {"sep": None, "engine": "python", "encoding": "utf-8-sig", "keep_default_na": False}
            frame = pd.read_csv(path, dtype={"node": str}, na_values={"community": [""]}, **how)
        names = [name[1:] if name[:1] == "'" and _FORMULA.match(name[1:]) else name for name in map(str, frame["node"])]
        return frame[["community", *{"next_id"} & set(frame)]].set_axis(names)
