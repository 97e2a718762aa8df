"""Arrays as NumPy, SciPy, MATLAB and AnnData save them, and Matrix Market."""

from __future__ import annotations

import io
import math
import re
import zipfile
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
import scipy.sparse as sp

from ..._errors import flag, optional
from ..containers import Loaded, unwrap
from .checks import Options, check_nodes, check_room, loaded_array, reading
from .source import Source


def _check_header(file: Any) -> tuple[int, ...]:
    version = np.lib.format.read_magic(file)
    read = np.lib.format.read_array_header_1_0 if version == (1, 0) else np.lib.format.read_array_header_2_0
    return read(file)[0]


def _choose(arrays: dict[str, tuple[int, ...]], options: Options) -> str:
    """The name of the one matrix among arrays of these shapes."""
    if options.variable is not None:
        if options.variable not in arrays:
            raise ValueError(f"There is no variable {options.variable!r}, only {list(arrays)}.")
        return options.variable
    names = [name for name, shape in arrays.items() if len(shape) == 2 and min(shape) > 1]
    square = [name for name in names if arrays[name][0] == arrays[name][1]]
    names = square if square and options.kind != "features" else names
    if len(names) != 1:
        raise ValueError(
            f"The file holds {len(names)} matrices among {list(arrays)}. Choose one with {flag('variable')}."
        )
    return names[0]


def npy(source: Source, options: Options) -> Loaded:
    on_disk = source.opened() is source.path
    with reading("a .npy array"):
        shape = _check_header(io.BytesIO(source.head))
    check_nodes(shape[0] if shape else 0)
    check_room(0 if on_disk else math.prod(shape), "The array")
    with reading("a .npy array"):
        matrix = np.load(source.opened(), mmap_mode="r" if on_disk else None, allow_pickle=False)
    return loaded_array(matrix, None, options, "NumPy array")


def npz(source: Source, options: Options) -> Loaded:
    shapes = {}
    with reading("a .npz archive"), zipfile.ZipFile(source.opened()) as archive:
        for member in archive.infolist():
            with archive.open(member) as file:
                shapes[member.filename.removesuffix(".npy")] = shape = _check_header(file)
            check_room(max(member.file_size, math.prod(shape)), f"The array {member.filename}")
    name = None if {"format", "shape", "data"} <= set(shapes) else _choose(shapes, options)
    with reading("a .npz archive"), np.load(source.opened(), allow_pickle=False) as arrays:
        if name is None:
            check_nodes(int(arrays["shape"].max()))
        matrix = sp.load_npz(source.opened()) if name is None else arrays[name]
    return loaded_array(matrix, None, options, "SciPy sparse matrix" if name is None else f"NumPy array {name}")


def _matrices(value: Any, name: str, depth: int = 0) -> Iterator[tuple[str, Any]]:
    """Numeric variables, and the numeric fields of structures, as in the SuiteSparse collection's `Problem.A`."""
    if isinstance(value, dict) and depth < 4:
        for key, part in value.items():
            yield from _matrices(part, f"{name}.{key}".lstrip("."), depth + 1)
    elif (sp.issparse(value) or isinstance(value, np.ndarray)) and value.dtype.kind in "biufc":
        yield name, value


def mat(source: Source, options: Options) -> Loaded:
    import scipy.io

    if source.head.startswith(b"MATLAB 7.3"):
        raise ValueError("MATLAB 7.3 files are HDF5, which is not read. In MATLAB, run save(name, '-v7').")
    with reading("a MATLAB file"):
        for name, shape, kind in scipy.io.whosmat(io.BytesIO(source.read())):
            check_nodes(shape[0] if shape and kind == "sparse" else 0)
            check_room(0 if kind == "sparse" else math.prod(shape), f"The variable {name}")
        found = dict(_matrices(scipy.io.loadmat(io.BytesIO(source.read()), simplify_cells=True), ""))
    name = _choose({name: value.shape for name, value in found.items()}, options)
    return loaded_array(found[name], tuple(range(1, found[name].shape[0] + 1)), options, f"MATLAB variable {name}")


def matrix_market(source: Source, options: Options) -> Loaded:
    import scipy.io

    banner, _, body = source.text().lstrip().partition("\n")
    body = re.sub(r"(?m)^[ \t]*(%.*)?\n", "", body + "\n")
    raw = f"%%MatrixMarket {banner.lower().partition('matrixmarket')[2].strip()}\n{body}".encode()
    with reading("Matrix Market"):
        rows, _, entries, *_ = scipy.io.mminfo(io.BytesIO(raw))
        check_nodes(rows)
        if entries > len(raw):
            raise ValueError(f"its header claims {entries:,} entries, more than the file can hold")
        matrix = scipy.io.mmread(io.BytesIO(raw))
    found = loaded_array(matrix, tuple(range(1, rows + 1)), options, "Matrix Market")
    return replace(found, _columns=tuple(range(1, matrix.shape[1] + 1))) if options.transpose else found


def h5ad(source: Source, options: Options) -> Loaded:
    anndata = optional("anndata", "anndata")
    with reading("AnnData, the only HDF5 format that is read"):
        on_disk = source.opened() is source.path  # then X is read only if it is needed
        cells = anndata.read_h5ad(source.opened(), backed="r" if on_disk else None)
        try:
            found = unwrap(cells, "features", use_rep=options.variable)
        finally:
            cells.file.close()
    layout = "AnnData's " + ("X" if found.use_rep == "X" else f'obsm["{found.use_rep}"]')
    return Loaded(found.matrix, found.names, options.kind.replace("auto", "features"), layout, _columns=found.columns)
