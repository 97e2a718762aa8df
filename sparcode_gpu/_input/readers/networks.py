"""Graph formats in text. SciPy and igraph parse them, after the text is decoded and its claims are checked."""

from __future__ import annotations

import html
import io
import re
import tempfile
import warnings
from collections.abc import Hashable
from pathlib import Path
from typing import Any

import numpy as np
import scipy.io

from ..._errors import optional
from ..edges import from_edges
from ..limits import check_size
from .common import Loaded, Options, check_room, read_text

_NODE_BYTES = 200  # that igraph and the names take for each node


def _graph_kind(options: Options) -> str:
    return "adjacency" if options.kind == "auto" else options.kind


def matrix_market(path: Path, options: Options) -> Loaded:
    text = read_text(path, options).replace("\xa0", " ").lstrip()
    banner, _, body = text.partition("\n")
    body = re.sub(r"(?m)^[ \t]*(%.*)?\n", "", body + "\n")
    raw = f"%%MatrixMarket {banner.lower().partition('matrixmarket')[2].strip()}\n{body}".encode()
    try:
        rows, columns, entries, *_ = scipy.io.mminfo(io.BytesIO(raw))
        check_size(max(rows, columns))
        if entries > len(raw):
            raise ValueError(f"its header claims {entries:,} entries, more than the file can hold")
        matrix = scipy.io.mmread(io.BytesIO(raw))
    except (ValueError, OverflowError, RuntimeError) as error:
        raise ValueError(f"The file cannot be read as Matrix Market: {error}") from None
    if rows != columns and options.kind == "auto":
        raise ValueError(f"The matrix is {rows:,} x {columns:,}. If each row is a node, pass --kind features.")
    check_room(_NODE_BYTES * rows, f"A graph of {rows:,} nodes")
    return Loaded(matrix, tuple(range(1, rows + 1)), options.kind, "Matrix Market")


def _parsed(text: str, reader: str, what: str) -> Any:
    igraph = optional("igraph", "files")
    with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings():
        warnings.simplefilter("ignore")  # about attributes that are not used here
        copy = Path(folder, "graph")
        copy.write_text(text, encoding="utf-8")
        try:
            return getattr(igraph.Graph, reader)(str(copy))
        except igraph.InternalError as error:
            cause = re.sub(r"^Error at \S+: ", "", str(error))
            raise ValueError(f"The file cannot be read as {what}: {cause}") from None


def _names(graph: Any, attributes: tuple[str, ...]) -> tuple[Hashable, ...]:
    """The first attribute that tells all nodes apart, or else their numbers from 1."""
    for attribute in attributes:
        if attribute in graph.vs.attributes():
            names = [
                f"{name:.0f}" if isinstance(name, float) and name.is_integer() else name for name in graph.vs[attribute]
            ]
            if len(set(names)) == len(names) and all(name and name == name for name in names):
                return tuple(names)
    return tuple(range(1, graph.vcount() + 1))


def _loaded(graph: Any, attributes: tuple[str, ...], options: Options, layout: str, directed: bool) -> Loaded:
    edges, weights = np.array(graph.get_edgelist(), np.int64).reshape(-1, 2), None
    named = {name.lower(): name for name in graph.es.attributes()}
    if attribute := named.get("weight", named.get("value")):
        weights = [1 if weight in (None, "") or weight != weight else weight for weight in graph.es[attribute]]
    matrix = from_edges(edges[:, 0], edges[:, 1], weights, graph.vcount(), directed)
    return Loaded(matrix, _names(graph, attributes), _graph_kind(options), layout)


def gml(path: Path, options: Options) -> Loaded:
    graph = _parsed(read_text(path, options), "Read_GML", "GML")
    if "label" in graph.vs.attributes():
        graph.vs["label"] = [html.unescape(name) if isinstance(name, str) else name for name in graph.vs["label"]]
    return _loaded(graph, ("label", "name", "id"), options, "GML", graph.is_directed())


def graphml(path: Path, options: Options) -> Loaded:
    text = re.sub(r"^\s*(<\?xml[^>]*\?>)?", "", read_text(path, options))  # the copy is UTF-8, whatever this declares
    if "<!ENTITY" in text:
        raise ValueError("The GraphML file defines XML entities, which are not expanded. Save it without them.")
    graph = _parsed(text, "Read_GraphML", "GraphML")
    return _loaded(graph, ("name", "label", "id"), options, "GraphML", graph.is_directed())


def pajek(path: Path, options: Options) -> Loaded:
    text = re.sub(r"(?m)^[ \t]+|[ \t]+$", "", read_text(path, options)) + "\n"
    text = re.sub(r"(?m)^(%.*)?\n", "", text)
    for claim in re.findall(r"(?im)^\*vertices\s+(\d+)", text):
        check_size(int(claim))
        check_room(_NODE_BYTES * int(claim), f"A graph of {int(claim):,} nodes")
    text = re.sub(r"(?im)^\*(arcs|edges)(list)?\b.*\n(?=\*|\Z)", "", text)  # an empty section would set the direction
    graph = _parsed(text, "Read_Pajek", "Pajek")
    return _loaded(graph, ("name", "id"), options, "Pajek", graph.is_directed())
