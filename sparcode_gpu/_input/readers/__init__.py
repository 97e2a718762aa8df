"""Files to matrices. Nothing is ever unpickled."""

from __future__ import annotations

import os
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from ..._errors import flag
from .. import arguments
from ..containers import Loaded
from . import adjacency, arrays, graph_lines, magic, networks, parquet
from .checks import Options, named_ends
from .delimited import tables
from .source import Source

__all__ = ["FORMATS", "Loaded", "Options", "load", "named_ends", "read"]

_READERS = {
    "npy": arrays.npy, "npz": arrays.npz, "mat": arrays.mat, "mtx": arrays.matrix_market, "h5ad": arrays.h5ad,
    "gml": networks.gml, "graphml": networks.graphml, "gexf": networks.gexf, "pajek": networks.pajek,
    "sif": graph_lines.sif, "konect": graph_lines.konect, "xlsx": tables.xlsx, "parquet": parquet.of_source,
    "metis": adjacency.metis, "adjlist": adjacency.adjlist, "json": networks.node_link,
}  # fmt: skip
_LAYOUTS = ("edges", "matrix", "table")
FORMATS = ("auto", *_LAYOUTS, *_READERS)
_BY_SUFFIX = {f".{name}": name for name in _READERS}
_BY_SUFFIX |= {".mm": "mtx", ".net": "pajek", ".paj": "pajek", ".graph": "metis", ".adj": "adjlist"}
_REFUSED = {
    **dict.fromkeys((".pkl", ".pickle", ".gpickle", ".joblib"),
                    "Pickles can run code, so they are not read. Save the matrix as .npy or .npz."),
    ".ods": "This format is not read. Export it as CSV or .xlsx.",
}  # fmt: skip


def _format_of(source: Source) -> str | None:
    """By its first bytes, or else by its name. None is delimited text."""
    found = magic.identify(source.head)
    suffix = Path(source.name.lower()).suffix
    if found == "zip":
        return "npz" if b".npy" in source.head[:512] else "xlsx"
    if suffix in _REFUSED and source.options.format == "auto":
        raise ValueError(_REFUSED[suffix])
    return found if found in _READERS else _BY_SUFFIX.get(suffix)


def _loaded(path: Path, options: Options) -> Loaded:
    if path.is_dir():
        return parquet.of_path(path, options)
    if options.format == "auto" and (reason := _REFUSED.get(path.suffix.lower())):
        raise ValueError(reason)
    source = Source(path, options)
    name = options.format if options.format in _READERS else _format_of(source)
    if options.format in _LAYOUTS and name not in ("xlsx", "parquet"):
        name = None
    if (options.ends or options.drop) and name not in (None, "xlsx", "parquet"):
        raise ValueError(
            f"This is a {name} file, which has no columns to name. Leave out {flag('drop')}, {flag('source')} and "
            f"{flag('target')}."
        )
    if name:
        return _READERS[name](source, options)
    if graph_lines.has_dictionaries(source.head):
        return graph_lines.with_dictionaries(source.text(), options)
    return tables.text(source, options)


def load(path: Path, options: Options) -> Loaded:
    if not options.transpose:
        return _loaded(path, options)
    if options.kind not in ("auto", "features") or options.ends:
        raise ValueError(
            f"{flag('transpose')} makes a table's columns its nodes, and goes with no other kind of input."
        )
    found = _loaded(path, options._replace(kind="features"))
    layout = f"{found.layout}, transposed: {found.matrix.shape[1]:,} nodes"
    return replace(found, matrix=found.matrix.T, names=found._columns, _columns=found.names, layout=layout)


def read(
    path: str | os.PathLike[str],
    *,
    kind: str = "auto",
    format: str = "auto",
    encoding: str | None = None,
    delimiter: str | None = None,
    decimal: str | None = None,
    header: bool | None = None,
    index: bool | None = None,
    drop: str | Sequence[str] = (),
    variable: str | None = None,
    weight: str | None = "weight",
    source: str | int | None = None,
    target: str | int | None = None,
    transpose: bool = False,
) -> Loaded:
    """Read a file as `sparcode detect` does: an edge list, a matrix, a table or a graph, in any format that it takes.

    The arguments are that command's flags. They are needed only for an ambiguous file, whose error names them.

    Parameters
    ----------
    path : str or path
        A file, or a folder of Parquet parts.
    kind : {"auto", "affinity", "adjacency", "directed", "bipartite", "features", "distance"}
    format : str
        "edges", "matrix" or "table" for a file of cells, or the name of a format whose file has an unusual suffix.
    encoding, delimiter, decimal : str, optional
    header, index : bool, optional
        Whether the first row names the columns, and the first column the rows.
    drop : str or sequence of str
        Columns to leave out, by name or by number from 1.
    variable : str, optional
        The matrix, sheet, network, embedding or file to take, where there are several.
    weight : str or None
        The column or attribute that holds the edges' weights. None gives every edge the weight 1.
    source, target : str or int, optional
        The columns of an edge list's two ends, by name or by number from 1.
    transpose : bool
        The file is a table with a column for each node, such as returns by day or a 10x matrix of genes by cells.

    Returns
    -------
    An object that `detect` and the plots take, with the fields `matrix`, `names`, `kind` and `layout`.
    """
    arguments.choice("kind", kind, *arguments.KINDS)
    arguments.choice("format", format, *FORMATS)
    columns = (drop,) if isinstance(drop, str) else tuple(map(str, drop))
    options = Options(kind, format, encoding, delimiter, decimal, header, index, columns, variable, weight)
    return load(Path(path), options._replace(ends=named_ends(source, target), transpose=bool(transpose)))
