"""Formats with an edge or a node on each line: Cytoscape's SIF, KONECT, and NetworkX's lists with dictionaries."""

from __future__ import annotations

import ast
import io
import re

import numpy as np

from ..._errors import flag, optional
from ..containers import Loaded
from ..edges import weights_among
from ..links import edge_matrix, numbered, refuse_gaps
from .checks import Options, loaded_edges, reading
from .source import Source


def content_lines(text: str) -> list[tuple[int, str]]:
    """Those with content, and their numbers."""
    return [
        (number, line)
        for number, line in enumerate(map(str.strip, text.split("\n")), 1)
        if line and not re.match(r"#(\s|$|[^\t ,;]*$|\S*\.py\b|-)", line)
    ]


def sif(source: Source, options: Options) -> Loaded:
    """A line is a node, a relation and any number of other nodes, or a node alone. Tabs, if any, separate them."""
    lines, pairs, alone = content_lines(source.text()), [], []
    delimiter = options.delimiter or ("\t" if any("\t" in line for _, line in lines) else None)
    for number, line in lines:
        first, *rest = [cell.strip() for cell in line.split(delimiter) if cell.strip()]
        if len(rest) == 1:
            raise ValueError(
                f"Line {number} has two cells, and SIF needs a relation between two nodes. "
                f"For an edge list, pass {flag('format', 'edges')}."
            )
        pairs += [(first, other) for other in rest[1:]]
        alone += [] if rest else [first]
    ends = np.array(pairs, object).reshape(-1, 2)
    return loaded_edges(ends[:, 0], ends[:, 1], None, options, "Cytoscape SIF", alone)


def has_dictionaries(head: bytes) -> bool:
    """Whether the first line with content ends in a dictionary, as networkx.write_edgelist writes it."""
    return re.match(rb"\s*+(#.*+\s++)*[^\n{]+[\s,;]\{('|\}).*\s", head.replace(b"\0", b"") + b"\n") is not None


def with_dictionaries(text: str, options: Options) -> Loaded:
    pairs, attributes = [], []
    for number, line in content_lines(text):
        try:
            ends, _, rest = line.partition("{")
            literal = re.sub(r"\bnp\.\w+\(([^()]*)\)", r"\1", rest or "}")  # np.float64(0.5) is 0.5
            attributes.append(ast.literal_eval("{" + literal).copy())
            source, target = ends[:-1].split(ends[-1]) if rest and ends[-1] != " " else ends.split()
        except (ValueError, SyntaxError, TypeError, MemoryError, RecursionError):
            raise ValueError(
                f"Line {number} is not two nodes and a dictionary, as networkx.write_edgelist writes them."
            ) from None
        pairs.append((source, target))
    names = dict.fromkeys(name for data in attributes for name in data)
    weights = weights_among({name: [data.get(name) for data in attributes] for name in names}, options.weight)
    found = np.array(pairs, object).reshape(-1, 2)
    layout = "NetworkX edge list" if weights is None else "NetworkX edge list with weights"
    return loaded_edges(found[:, 0], found[:, 1], weights, options, layout)


def konect(source: Source, options: Options) -> Loaded:
    """The first line gives the type. Then come two ends, and perhaps a weight and a time."""
    text = re.sub(r"(?m)^[ \t]+", "", source.text())
    kind = re.search(r"(?im)^%\s*(sym|asym|bip)\b\s*(\w*)", text)
    with reading("KONECT"):
        frame = optional("pandas", "files").read_csv(
            io.StringIO(text), sep=r"\s+", comment="%", header=None, names=range(4), index_col=False, dtype=float
        )
        if frame[[0, 1]].isna().any(axis=None) or not len(frame):
            raise ValueError("each line needs two nodes")
        if (frame[[0, 1]] % 1).any(axis=None):
            raise ValueError("its nodes must be whole numbers")
    sources, targets = (frame[end].to_numpy(np.int64) for end in (0, 1))
    weights = None
    if options.weight is not None and not (kind and kind[2].lower() == "unweighted"):  # repeated edges count
        given = frame[2].to_numpy()
        weights = np.ones(len(given)) if np.isnan(given).all() else given
        refuse_gaps(weights, range(1, len(given) + 1))
    if not kind or kind[1].lower() != "bip":
        return loaded_edges(sources, targets, weights, options, "KONECT")
    (left, rows), (right, columns) = numbered(sources), numbered(targets)  # each side is numbered from 1
    names = (*(f"left {name}" for name in rows), *(f"right {name}" for name in columns))
    matrix = edge_matrix(left, right + np.int32(len(rows)), weights, len(names), "bipartite")
    return Loaded(matrix, names, options.kind.replace("auto", "bipartite"), "KONECT, bipartite", True)
