"""Formats that list each node's neighbours: METIS, and NetworkX's adjacency lists."""

from __future__ import annotations

import numpy as np
import scipy.sparse as sp

from ..._errors import flag
from ..containers import Loaded
from .checks import Options, check_nodes, loaded_edges, reading
from .graph_lines import content_lines
from .source import Source


def metis(source: Source, options: Options) -> Loaded:
    """A header of nodes, edges and perhaps a format, and then a line for each node. Nodes count from 1."""
    header, *lines = (line for line in source.text().lstrip().split("\n") if not line.lstrip().startswith("%"))
    with reading(f"METIS (for an edge list, pass {flag('format', 'edges')})"):
        n, edges, code, constraints = [*map(int, header.split()), *[0, 1][len(header.split()) - 2 :]]
        check_nodes(n)
        skipped, step = code // 100 + code // 10 % 10 * constraints, 1 + code % 10  # the nodes' own sizes and weights
        if len(lines) < n - 1 or any(map(str.strip, lines[n:])):
            raise ValueError(f"its header gives {n:,} nodes, and it has another number of lines")
        rows = [line.split()[skipped:] for line in [*lines, ""][:n]]
        values = np.array([cell for row in rows for cell in row], float).reshape(-1, step)
        if len(values) != 2 * edges:
            raise ValueError(f"its header gives {edges:,} edges, and it lists {len(values) / 2:,g}")
        weights = values[:, 1] if step > 1 and options.weight else np.ones(len(values))
        ends = np.repeat(np.arange(n), [len(row) // step for row in rows]), values[:, 0].astype(np.int64) - 1
        matrix = sp.csr_array((weights, ends), shape=(n, n))
    return Loaded(matrix, tuple(range(1, n + 1)), options.kind.replace("auto", "adjacency"), "METIS", True)


def adjlist(source: Source, options: Options) -> Loaded:
    """A line is a node, perhaps a colon, and its neighbours."""
    lines, pairs, nodes = [line for _, line in content_lines(source.text())], [], []
    delimiter = options.delimiter or next((mark for mark in "\t,;" if any(mark in line for line in lines)), None)
    for line in lines:
        node, *others = filter(None, map(str.strip, f"{line} ".replace(": ", delimiter or " ", 1).split(delimiter)))
        pairs += [(node, other) for other in others]
        nodes.append(node)
    ends = np.array(pairs, object).reshape(-1, 2)
    return loaded_edges(ends[:, 0], ends[:, 1], None, options, "adjacency list", nodes)
