"""From what users have to a real 2-D array or a CSR matrix, with the nodes' names. No value is read or changed here."""

from __future__ import annotations

import sys
from collections.abc import Hashable
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from .._backend import Array, Backend, gpu_index
from .._backend.workers import is_dask
from .._errors import flag
from . import cells, edges, frames, names
from .limits import check_size

Names = tuple[Hashable, ...] | None


@dataclass(frozen=True, eq=False)
class Loaded:
    """What `read` returns. `detect` and the plots take it in place of a matrix.

    Attributes
    ----------
    matrix : ndarray or scipy.sparse array
    names : tuple or None
        Of the nodes. None numbers them from 0.
    kind : str
        As for `detect`; "auto" if the file does not say.
    layout : str
        How the file was understood.
    """

    matrix: Any = field(repr=False)
    names: Names = field(repr=False)
    kind: str
    layout: str
    _links: bool = field(default=False, repr=False)
    _columns: Names = field(default=None, repr=False)


class Unwrapped(NamedTuple):
    matrix: Any
    names: Names
    kind: str
    links: bool = False  # whether it came as a list of edges, and so is a network unless nearly every pair is linked
    columns: Names = None  # of a table
    use_rep: str | None = None  # the part of an AnnData that was taken
    on_gpu: bool = False
    directed: bool = False  # by a graph object's own word


def is_instance(data: Any, module: str, name: str) -> bool:
    """isinstance, without importing a library that the caller has not."""
    return module in sys.modules and isinstance(data, getattr(sys.modules[module], name))


def has_own_names(data: Any) -> bool:
    """Whether this is a container that only `unwrap` can open. A pandas frame is understood everywhere."""
    known = (
        ("networkx", "Graph"),
        ("igraph", "Graph"),
        ("anndata", "AnnData"),
        ("polars", "DataFrame"),
        ("xarray", "DataArray"),
    )
    return isinstance(data, Loaded) or any(is_instance(data, *name) for name in known)


def _labelled(values: Any, rows: Names, columns: Names, kind: str) -> Unwrapped:
    if kind in ("features", "bipartite") or values.shape[0] != values.shape[1]:
        return Unwrapped(values, rows, kind, columns=columns)
    if (found := names.aligned(values, rows, columns)) is None:
        raise ValueError(
            "The rows and the columns do not name the same nodes once each "
            f"({names.disagreement(rows or (), columns or ())} differ). "
            f"Rename them alike, pass the bare array to go by position, or use {flag('kind', 'features')} for a "
            "table."
        )
    return Unwrapped(*found, kind)


def _refuse_text(columns: list[str], cure: str) -> None:
    if columns:
        raise ValueError(f"Column(s) {columns[:3]} are not real numbers. Drop them, or {cure}.")


def _is_numeric(column: Any) -> bool:
    if column.dtype == object:
        return all(isinstance(value, int | float | np.integer | np.floating) for value in column)
    return column.dtype.kind in "biuf"


def _pandas(frame: Any, kind: str) -> Unwrapped:
    dtypes = set(frame.dtypes)
    if not all(dtype.kind in "biuf" for dtype in dtypes):
        text = [str(name) for name, column in frame.items() if not _is_numeric(column)]
        _refuse_text(text, "make the names the index (set_index)")
    plain = len(dtypes) == 1 and all(isinstance(dtype, np.dtype) and dtype.kind in "biuf" for dtype in dtypes)
    values = frame.to_numpy() if plain else frame.to_numpy(float, na_value=np.nan)
    return _labelled(values, tuple(frame.index), tuple(frame.columns), kind)


def _polars(frame: Any, kind: str) -> Unwrapped:
    """Polars has no index, so a single column of text names the rows."""
    text = [name for name, dtype in frame.schema.items() if not (dtype.is_numeric() or str(dtype) == "Boolean")]
    _refuse_text(text if len(text) > 1 else [], "keep only the one that names the rows")
    numbers = frame.drop(text)
    return _labelled(numbers.to_numpy(), tuple(frame[text[0]]) if text else None, tuple(numbers.columns), kind)


def _xarray(array: Any, kind: str) -> Unwrapped:
    if array.ndim != 2:
        return Unwrapped(array.data, None, kind)
    rows, columns = (tuple(array.indexes[dim]) if dim in array.indexes else None for dim in array.dims)
    return _labelled(array.data, rows, columns, kind)


def _tensor(tensor: Any) -> Any:
    """A PyTorch tensor that can be shared. NumPy has no bfloat16, and neither library takes sparse layouts."""
    torch, tensor = sys.modules["torch"], tensor.detach()
    tensor = tensor.float() if tensor.dtype == torch.bfloat16 else tensor
    if tensor.layout == torch.strided:
        return tensor if tensor.is_cuda else tensor.cpu()
    entries = tensor.cpu().to_sparse_coo().coalesce()
    return sp.coo_array((entries.values().numpy(), tuple(entries.indices().numpy())), shape=tuple(entries.shape))


def _dense(data: Any) -> Any:
    if isinstance(data, str | bytes) or hasattr(data, "__fspath__"):
        raise TypeError(
            "The input must be a matrix or a graph, not a file name. To read a file, pass sparcode_gpu.read(name)."
        )
    try:
        if np.ma.is_masked(data):
            return data.astype(float).filled(np.nan)
        only_by_dlpack = hasattr(data, "__dlpack__") and not hasattr(data, "__array__")
        array = np.from_dlpack(data) if only_by_dlpack else np.asarray(data)
        return array.astype(float) if array.dtype == object else array
    except (TypeError, ValueError) as error:
        raise ValueError(f"The input ({type(data).__name__}) is not a matrix of real numbers: {error}") from None


def _canonical(matrix: Any) -> Any:
    if not hasattr(matrix, "tocsr"):
        return matrix
    csr = matrix.tocsr()
    if not csr.has_canonical_format:
        csr = csr.copy()
        csr.sum_duplicates()
    return csr


def _checked(data: Any, kind: str) -> Any:
    if len(data.shape) != 2:
        raise ValueError(
            f"The input must be a 2-D matrix, not of shape {data.shape}. "
            "Reshape it (for a condensed one, use squareform). For a stack of matrices, use detect_many."
        )
    if data.dtype.kind not in "biuf":
        raise ValueError(
            f"The input must hold real numbers, not {data.dtype}. Convert it first (for complex values, take abs)."
        )
    check_size(data.shape[0])
    if kind not in ("features", "bipartite") and data.shape[0] != data.shape[1]:
        cure = (
            "Pass numpy.cov(X.T)."
            if kind == "covariance"
            else (
                f"For a table with one row a node, use {flag('kind', 'features')}. If rows link to columns, use "
                '"bipartite".'
            )
        )
        raise ValueError(f"The matrix is {data.shape[0]:,} x {data.shape[1]:,}, and it must be square. {cure}")
    if data.shape[0] and not data.shape[1]:
        raise ValueError("The table has no columns, so its rows cannot be compared.")
    return _canonical(data)


def _opened(data: Any, kind: str, weight: str | None, use_rep: str | None) -> Unwrapped:
    """The array within a container."""
    if isinstance(data, Loaded):
        matrix = data.matrix != 0 if data._links and weight is None else data.matrix
        return Unwrapped(matrix, data.names, data.kind if kind == "auto" else kind, data._links, data._columns)
    if is_instance(data, "networkx", "Graph"):
        return Unwrapped(
            edges.of_networkx(data, weight).counted().matrix(),
            tuple(data),
            kind,
            links=True,
            directed=data.is_directed(),
        )
    if is_instance(data, "igraph", "Graph"):
        nodes = tuple(data.vs["name"]) if data.is_named() else None
        return Unwrapped(
            edges.of_igraph(data, weight).counted().matrix(), nodes, kind, links=True, directed=data.is_directed()
        )
    if cells.is_anndata(data):
        key, values, columns = cells.representation(data, use_rep)
        return Unwrapped(values, tuple(data.obs_names), kind.replace("auto", "features"), columns=columns, use_rep=key)
    is_frame = is_instance(data, "pandas", "DataFrame") or is_instance(data, "polars", "DataFrame")
    if is_frame and (vectors := frames.vectors_of(data)):
        return Unwrapped(*vectors, kind.replace("auto", "features"))
    if is_frame and kind != "features" and frames.lists_edges(data):
        matrix, nodes = frames.edges_of(data, weight, kind)
        return Unwrapped(matrix, nodes, kind, links=True)
    for module, name, opener in (
        ("pandas", "DataFrame", _pandas),
        ("polars", "DataFrame", _polars),
        ("xarray", "DataArray", _xarray),
    ):
        if is_instance(data, module, name):
            return opener(data, kind)
    return Unwrapped(_tensor(data) if is_instance(data, "torch", "Tensor") else data, None, kind)


def _chunked(array: Any) -> Any:
    """A Dask array with a known shape and dense chunks. Sparse chunks are small enough to be gathered instead."""
    if np.isnan(array.shape).any():
        array = array.copy().compute_chunk_sizes()
    if array.ndim != 2 or not (sp.issparse(array._meta) or hasattr(array._meta, "tocsr")):
        return array
    blocks = sys.modules["dask"].compute(*array.to_delayed().tolist())
    return sp.block_array([[sp.csr_array(block.tocsr()) for block in row] for row in blocks], format="csr")


def _two_sided(given: Unwrapped) -> Unwrapped:
    """A bipartite network as a square matrix, with all edges from the first side to the second.

    An oblong's columns follow its rows. A graph object's sides are found from its edges.
    """
    matrix = given.matrix
    matrix = sp.csr_array(matrix.compute() if is_dask(matrix) else matrix.get() if given.on_gpu else matrix)
    if given.links:
        return given._replace(matrix=edges.from_side_to_side(matrix))
    rows, columns = matrix.shape
    check_size(rows + columns)
    indptr = np.r_[matrix.indptr, np.full(columns, matrix.nnz)]
    square = sp.csr_array((matrix.data, matrix.indices + rows, indptr), shape=(rows + columns,) * 2)
    named = given.names is not None and given.columns is not None
    return given._replace(
        matrix=square, names=names.of_sides(given.names, given.columns) if named else None, columns=None
    )


def unwrap(data: Any, kind: str, weight: str | None = "weight", use_rep: str | None = None) -> Unwrapped:
    """`use_rep` applies only to an AnnData."""
    given = _checked_on_its_device(_opened(data, kind, weight, use_rep))
    return _two_sided(given) if given.kind == "bipartite" else given


def _checked_on_its_device(given: Unwrapped) -> Unwrapped:
    data = _chunked(given.matrix) if is_dask(given.matrix) else given.matrix
    if (index := gpu_index(data)) is None:
        return given._replace(matrix=_checked(data if sp.issparse(data) or is_dask(data) else _dense(data), given.kind))
    from .._backend.cuda.device import load_cupy, shared

    with load_cupy().cuda.Device(index):  # CuPy would copy the array to whichever GPU is current
        return given._replace(matrix=_checked(shared(data), given.kind), on_gpu=True)


def dense_on(backend: Backend, matrix: Any) -> Array:
    """An unwrapped matrix, whole and on the device."""
    if hasattr(matrix, "toarray"):
        matrix = (matrix if sp.issparse(matrix) else matrix.get()).toarray()
    return backend.upload(matrix)
