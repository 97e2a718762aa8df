"""The options and the checks that all readers share."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from ..._backend.cpu import resources
from ..._errors import flag, size_text
from ..containers import Loaded, Names
from ..limits import check_size
from ..links import edge_matrix, numbered
from ..names import of_sides

_NODE_BYTES = 1000  # the least that a node takes, from its name to its labels


class Options(NamedTuple):
    """What the command line's flags settle. None leaves it to the file."""

    kind: str = "auto"
    format: str = "auto"
    encoding: str | None = None
    delimiter: str | None = None
    decimal: str | None = None
    header: bool | None = None
    index: bool | None = None  # type: ignore[assignment]
    drop: tuple[str, ...] = ()
    variable: str | None = None
    weight: str | None = "weight"
    transpose: bool = False
    ends: tuple[str, str] | None = None  # the columns of an edge list's sources and targets


def named_ends(source: str | int | None, target: str | int | None) -> tuple[str, str] | None:
    if source is None and target is None:
        return None
    if source is None or target is None or source == target:
        raise ValueError(f"Pass both {flag('source')} and {flag('target')}, and name two different columns.")
    return str(source), str(target)


def check_room(needed: float, what: str, cure: str = "A .npy file is read in blocks.") -> None:
    free = resources.free_bytes()
    if needed > free:
        raise MemoryError(f"{what} needs {size_text(needed)}, and {size_text(free)} is free. {cure}")


def check_nodes(n: int) -> None:
    """Refuse a header's claim before anything is allocated for it."""
    check_size(n)
    check_room(_NODE_BYTES * n, f"The file claims {n:,} nodes, which", "If ids have gaps, renumber them.")


@contextmanager
def reading(what: str) -> Iterator[None]:
    """The libraries report a damaged file by many types of error."""
    try:
        yield
    except (MemoryError, ImportError, FileNotFoundError, PermissionError, IsADirectoryError):
        raise
    except Exception as error:
        pickled = "pickle" in str(error) or "Python objects" in str(error)
        cause = "it holds Python objects, which are never unpickled" if pickled else error
        raise ValueError(f"The file cannot be read as {what}: {cause}") from error


def loaded_array(matrix: Any, names: Names, options: Options, layout: str) -> Loaded:
    if len(matrix.shape) == 2 and matrix.shape[0] != matrix.shape[1] and options.kind not in ("features", "bipartite"):
        raise ValueError(
            f"The matrix is {matrix.shape[0]:,} x {matrix.shape[1]:,}. If each row is a node, pass "
            f"{flag('kind', 'features')}."
        )
    if sp.issparse(matrix) and hasattr(matrix, "check_format"):
        matrix.check_format()  # compiled code trusts the indices
    return Loaded(matrix, names, options.kind, layout)


def loaded_edges(sources: Any, targets: Any, weights: Any, options: Options, layout: str, others: Any = ()) -> Loaded:
    """`others` are nodes that have no edge."""
    count = len(sources)
    if not count:
        raise ValueError("The file has a header and no edges.")
    if options.kind == "bipartite":
        (sources, rows), (targets, columns) = numbered(np.asarray(sources)), numbered(np.asarray(targets))
        matrix = edge_matrix(sources, targets + np.int32(len(rows)), weights, len(rows) + len(columns), options.kind)
        return Loaded(matrix, of_sides(rows, columns), options.kind, layout, True)
    ends = np.stack([sources, targets], axis=1).ravel()
    codes, names = numbered(np.r_[ends, np.array(others, object)] if len(others) else ends)
    matrix = edge_matrix(codes[: 2 * count : 2], codes[1 : 2 * count : 2], weights, len(names), options.kind)
    kind = "adjacency" if options.kind == "auto" and weights is None else options.kind
    return Loaded(matrix, names, kind, layout, True)
