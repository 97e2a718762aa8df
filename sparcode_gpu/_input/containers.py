"""From what users have to a real 2-D array or a CSR matrix, with the nodes' names. No value is read or changed here."""

from __future__ import annotations

import sys
from collections.abc import Hashable
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from .._backend import Array, Backend, gpu_index

MAX_NODES = 100_000_000  # labels, which reach 2n inside, are 32-bit; so large a graph already needs some 300 GB


class Unwrapped(NamedTuple):
    matrix: Any
    names: tuple[Hashable, ...] | None
    on_gpu: bool = False


def _is(data: Any, module: str, name: str) -> bool:
    """isinstance, without importing a library that the caller has not."""
    return module in sys.modules and isinstance(data, getattr(sys.modules[module], name))


def is_dask(data: Any) -> bool:
    return _is(data, "dask.array", "Array")


def check_size(n: int) -> None:
    if n > MAX_NODES:
        raise ValueError(
            f"The input claims {n:,} nodes, and the limit is {MAX_NODES:,}. If ids have gaps, renumber them."
        )


def from_edges(sources: Any, targets: Any, weights: Any, n: int, directed: bool) -> Any:
    """A CSR matrix in which repeated weighted edges add up. Without weights, a repeated edge is still one edge."""
    check_size(n)
    try:
        values = np.ones(len(sources)) if weights is None else np.array(weights, float)
    except (TypeError, ValueError) as error:
        raise ValueError(f"Edge weights must be numbers: {error}") from None
    matrix = sp.csr_array((values, (np.asarray(sources, np.int64), np.asarray(targets, np.int64))), shape=(n, n))
    matrix = matrix if directed else (matrix + matrix.T).tocsr()
    if weights is None:
        matrix.data[:] = 1
    return matrix


def _networkx(graph: Any) -> tuple[Any, tuple[Hashable, ...]]:
    place = {node: i for i, node in enumerate(graph)}
    edges = [(place[u], place[v], weight) for u, v, weight in graph.edges(data="weight", default=1)]
    sources, targets, weights = zip(*edges, strict=True) if edges else ((), (), ())
    return from_edges(sources, targets, weights, len(place), graph.is_directed()), tuple(place)


def _igraph(graph: Any) -> tuple[Any, tuple[Hashable, ...] | None]:
    edges = np.array(graph.get_edgelist(), np.int64).reshape(-1, 2)
    weights = [1 if w is None else w for w in graph.es["weight"]] if graph.is_weighted() else np.ones(len(edges))
    matrix = from_edges(edges[:, 0], edges[:, 1], weights, graph.vcount(), graph.is_directed())
    return matrix, tuple(graph.vs["name"]) if graph.is_named() else None


def _frame(frame: Any, kind: str) -> tuple[Any, tuple[Hashable, ...]]:
    text = [str(name) for name, dtype in frame.dtypes.items() if dtype.kind not in "biuf" and not _numeric(frame[name])]
    if text:
        raise ValueError(
            f"Column(s) {text[:3]} are not real numbers. Drop them, or make the names the index (set_index)."
        )
    names, values = (
        tuple(frame.index),
        frame.to_numpy(None if _plain(frame) else float, **({} if _plain(frame) else {"na_value": np.nan})),
    )
    if kind == "features" or frame.shape[0] != frame.shape[1] or frame.index.equals(frame.columns):
        return values, names
    rows, columns = (
        frame.index.map(str),
        frame.columns.map(str),
    )  # a CSV gives numbers on one side and text on the other
    if rows.equals(columns):
        return values, names
    if rows.is_unique and set(rows) == set(columns):
        return values[:, columns.get_indexer(rows)], names
    unnamed = [
        side.equals(type(side)(map(str, range(len(side))))) for side in (rows.to_flat_index(), columns.to_flat_index())
    ]
    if any(unnamed):
        return values, tuple(frame.columns) if unnamed[0] else names
    raise ValueError(
        "The frame's index and columns do not name the same nodes once each "
        f"({sorted(set(rows) ^ set(columns))[:3]} differ). "
        'Rename them alike, pass frame.to_numpy() to go by position, or use kind="features" for a table.'
    )


def _plain(frame: Any) -> bool:
    return (
        frame.dtypes.nunique() == 1
        and isinstance(frame.dtypes.iloc[0], np.dtype)
        and frame.dtypes.iloc[0].kind in "biuf"
    )


def _numeric(column: Any) -> bool:
    return column.dtype == object and all(isinstance(value, int | float | np.integer | np.floating) for value in column)


def _on_gpu(data: Any) -> Any:
    from .._backend.cuda.device import load_cupy

    cupy = load_cupy()
    if type(data).__module__.startswith("cupyx."):
        return data
    data = data.detach() if hasattr(data, "detach") else data  # a tensor that tracks gradients refuses to be shared
    return cupy.asarray(data) if hasattr(data, "__cuda_array_interface__") else cupy.from_dlpack(data)


def _dense(data: Any) -> Any:
    if isinstance(data, str | bytes) or hasattr(data, "__fspath__"):
        raise TypeError(
            "The input must be a matrix or a graph, not a file name. To read a file, run: sparcode detect FILE"
        )
    if np.ma.is_masked(data):
        raise ValueError(
            f"The input has {np.ma.count_masked(data):,} masked value(s). Fill them in first (array.filled(0))."
        )
    data = data.detach() if hasattr(data, "detach") else data
    try:
        array = (
            np.from_dlpack(data) if hasattr(data, "__dlpack__") and not hasattr(data, "__array__") else np.asarray(data)
        )
        return array.astype(float) if array.dtype == object else array
    except (TypeError, ValueError) as error:
        raise ValueError(f"The input ({type(data).__name__}) is not a matrix of real numbers: {error}") from None


def _canonical(matrix: Any) -> Any:
    csr = matrix.tocsr()
    if not csr.has_canonical_format:
        csr = csr.copy()
        csr.sum_duplicates()
    return csr


def unwrap(data: Any, kind: str) -> Unwrapped:
    names: tuple[Hashable, ...] | None = None
    on_gpu = gpu_index(data) is not None
    if _is(data, "networkx", "Graph") or _is(data, "igraph", "Graph"):
        data, names = _igraph(data) if _is(data, "igraph", "Graph") else _networkx(data)
    elif _is(data, "pandas", "DataFrame"):
        data, names = _frame(data, kind)
    elif on_gpu:
        data = _on_gpu(data)
    elif not (sp.issparse(data) or is_dask(data)):
        data = _dense(data)
    if len(data.shape) != 2:
        raise ValueError(
            f"The input must be a 2-D matrix, not of shape {data.shape}. "
            "Reshape it (for a condensed one, use squareform)."
        )
    if data.dtype.kind not in "biuf":
        raise ValueError(
            f"The input must hold real numbers, not {data.dtype}. Convert it first (for complex values, take abs)."
        )
    check_size(data.shape[0])
    if kind != "features" and data.shape[0] != data.shape[1]:
        cure = (
            "Pass numpy.cov(X.T)." if kind == "covariance" else 'For a table with one row a node, use kind="features".'
        )
        raise ValueError(f"The matrix is {data.shape[0]:,} x {data.shape[1]:,}, and it must be square. {cure}")
    if data.shape[0] and not data.shape[1]:
        raise ValueError("The table has no columns, so its rows cannot be compared.")
    return Unwrapped(_canonical(data) if hasattr(data, "tocsr") else data, names, on_gpu)


def dense_on(backend: Backend, matrix: Any) -> Array:
    """An unwrapped matrix, whole and on the device."""
    return backend.upload(matrix.toarray() if hasattr(matrix, "toarray") else matrix)
