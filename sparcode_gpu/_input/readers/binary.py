"""NumPy's and MATLAB's files."""

from __future__ import annotations

import dataclasses
import io
import math
import zipfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import scipy.io
import scipy.sparse as sp

from ..limits import check_size
from .common import Loaded, Options, check_room, read_bytes


@contextmanager
def _reading(what: str) -> Iterator[None]:
    """The libraries report a damaged file by many types of error."""
    try:
        yield
    except (MemoryError, FileNotFoundError, PermissionError, IsADirectoryError):
        raise
    except Exception as error:
        cause = (
            "it holds Python objects, which are never unpickled"
            if "pickle" in str(error) or "Python objects" in str(error)
            else error
        )
        raise ValueError(f"The file cannot be read as {what}: {cause}") from error


def _opened(path: Path) -> Any:
    return io.BytesIO(read_bytes(path)) if path.suffix.lower() == ".gz" else path


def _check_header(file: Any) -> tuple[int, ...]:
    version = np.lib.format.read_magic(file)
    read = np.lib.format.read_array_header_1_0 if version == (1, 0) else np.lib.format.read_array_header_2_0
    return read(file)[0]


def _loaded(matrix: Any, options: Options, layout: str) -> Loaded:
    oblong = len(matrix.shape) == 2 and matrix.shape[0] != matrix.shape[1]
    if oblong and options.kind == "auto":
        raise ValueError(
            f"The matrix is {matrix.shape[0]:,} x {matrix.shape[1]:,}. If each row is a node, pass --kind features."
        )
    if sp.issparse(matrix) and hasattr(matrix, "check_format"):
        matrix.check_format()  # compiled code trusts the indices
    return Loaded(matrix, None, options.kind, layout)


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
        raise ValueError(f"The file holds {len(names)} matrices among {list(arrays)}. Choose one with --variable.")
    return names[0]


def npy(path: Path, options: Options) -> Loaded:
    source = _opened(path)
    with _reading("a .npy array"):
        shape = _check_header(io.BytesIO(read_bytes(path, 1 << 16)))
        check_size(max(shape, default=0))
        check_room(0 if source is path else math.prod(shape), "The array")
        matrix = np.load(source, mmap_mode="r" if source is path else None, allow_pickle=False)
    return _loaded(matrix, options, "NumPy array")


def npz(path: Path, options: Options) -> Loaded:
    source, shapes = _opened(path), {}
    with _reading("a .npz archive"), zipfile.ZipFile(source) as archive:
        for member in archive.infolist():
            with archive.open(member) as file:
                shapes[member.filename.removesuffix(".npy")] = shape = _check_header(file)
            check_room(max(member.file_size, math.prod(shape)), f"The array {member.filename}")
    name = None if {"format", "shape", "data"} <= set(shapes) else _choose(shapes, options)
    rewound: Callable[[], Any] = lambda: source if source is path else io.BytesIO(source.getvalue())  # noqa: E731
    with _reading("a .npz archive"), np.load(rewound(), allow_pickle=False) as arrays:
        if name is None:
            check_size(int(arrays["shape"].max()))
        matrix = sp.load_npz(rewound()) if name is None else arrays[name]
    return _loaded(matrix, options, "SciPy sparse matrix" if name is None else f"NumPy array {name}")


def _matrices(value: Any, name: str, depth: int = 0) -> Iterator[tuple[str, Any]]:
    """Numeric variables, and the numeric fields of structures, as in the SuiteSparse collection's `Problem.A`."""
    if isinstance(value, dict) and depth < 4:
        for key, part in value.items():
            yield from _matrices(part, f"{name}.{key}".lstrip("."), depth + 1)
    elif (sp.issparse(value) or isinstance(value, np.ndarray)) and value.dtype.kind in "biufc":
        yield name, value


def mat(path: Path, options: Options) -> Loaded:
    raw = read_bytes(path)
    if raw.startswith(b"MATLAB 7.3"):
        raise ValueError("MATLAB 7.3 files are HDF5, which is not read. In MATLAB, run save(name, '-v7').")
    with _reading("a MATLAB file"):
        for name, shape, kind in scipy.io.whosmat(io.BytesIO(raw)):
            check_size(max(shape, default=0))
            check_room(0 if kind == "sparse" else math.prod(shape), f"The variable {name}")
        found = dict(_matrices(scipy.io.loadmat(io.BytesIO(raw), simplify_cells=True), ""))
    name = _choose({name: value.shape for name, value in found.items()}, options)
    loaded = _loaded(found[name], options, f"MATLAB variable {name}")
    return dataclasses.replace(loaded, names=tuple(range(1, found[name].shape[0] + 1)))
