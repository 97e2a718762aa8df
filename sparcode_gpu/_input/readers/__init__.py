"""Files to matrices, for the command line. Nothing is ever unpickled."""

from __future__ import annotations

from pathlib import Path

from . import binary, networks, tables
from .common import Loaded, Options, read_bytes

__all__ = ["FORMATS", "Loaded", "Options", "read"]

_BY_SUFFIX = {
    ".npy": "npy", ".npz": "npz", ".mat": "mat", ".mtx": "mtx", ".mm": "mtx", ".gml": "gml", ".graphml": "graphml",
    ".net": "pajek", ".paj": "pajek", ".pajek": "pajek",
}  # fmt: skip
_READERS = {
    "npy": binary.npy, "npz": binary.npz, "mat": binary.mat, "mtx": networks.matrix_market, "gml": networks.gml,
    "graphml": networks.graphml, "pajek": networks.pajek,
}  # fmt: skip
_REFUSED = {
    (
        ".pkl",
        ".pickle",
        ".gpickle",
        ".joblib",
    ): "Pickles can run code, so they are not read. Save the matrix as .npy or .npz.",
    (
        ".xlsx",
        ".xls",
        ".ods",
        ".parquet",
        ".h5",
        ".hdf5",
        ".zip",
        ".json",
    ): "This format is not read. Export it as CSV or .npy.",
}
FORMATS = ("auto", "edges", "matrix", "table", *_READERS)


def _sniffed(start: bytes) -> str:
    """The format of a file whose name says nothing."""
    text = start.replace(b"\0", b"").lstrip(b"\xef\xbb\xbf\xff\xfe \t\r\n").lower()
    marks = {
        b"\x93numpy": "npy",
        b"matlab": "mat",
        b"%%matrixmarket": "mtx",
        b"*vertices": "pajek",
        b"<?xml": "graphml",
    }
    return next((name for mark, name in marks.items() if text.startswith(mark)), "auto")


def read(path: Path, options: Options) -> Loaded:
    suffix = Path(path.name.lower().removesuffix(".gz")).suffix
    for suffixes, reason in _REFUSED.items():
        if suffix in suffixes and options.format == "auto":
            raise ValueError(reason)
    name = options.format if options.format != "auto" else _BY_SUFFIX.get(suffix) or _sniffed(read_bytes(path, 128))
    return _READERS.get(name, tables.read)(path, options)
