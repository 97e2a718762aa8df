"""What a file is, from its first bytes."""

from __future__ import annotations

import re

HEAD = 1 << 16

_BINARY = {
    rb"\x1f\x8b|BZh[1-9](1AY&SY|\x17rE8P)|\xfd7zXZ\x00": "compressed",
    rb"PK(\x03\x04|\x05\x06)": "zip",
    rb"\x93NUMPY": "npy", rb"MATLAB \d": "mat", rb"PAR1\x15": "parquet", rb"\x89HDF\r\n": "h5ad",
}  # fmt: skip
_EXPORT = "Export it as CSV, Parquet or .npy."
_UNPACK = "Unpack it first; gzip, bzip2, xz and zip are read as they are."
_REFUSED = {
    rb"\x80[\x02-\x05]": "a Python pickle, which can run code and is not read. Save the matrix as .npy or .npz.",
    rb"\xd0\xcf\x11\xe0": "an old Excel or Office file. Save it as .xlsx or CSV.",
    rb"RD[XA]\d\n|X\n\x00\x00": "R's own data. In R, export it with write.csv.",
    rb"ARROW1|FEA1": f"an Arrow or Feather file. {_EXPORT}",
    rb"SQLite format": f"an SQLite database. {_EXPORT}",
    rb"CDF[\x01\x02\x05]": f"a NetCDF file. {_EXPORT}",
    rb"\$FL[23]@|<stata_dta>": f"an SPSS or Stata file. {_EXPORT}",
    rb"\x28\xb5\x2f\xfd": f"compressed with Zstandard. {_UNPACK}",
    rb"7z\xbc\xaf": f"a 7-Zip archive. {_UNPACK}",
    rb"Rar!\x1a": f"a RAR archive. {_UNPACK}",
    rb"(?s).{257}ustar": f"a tar archive. {_UNPACK}",
    rb"%PDF-": "a PDF document, which holds no matrix that can be read.",
    rb"\x89PNG": "a PNG picture, not a matrix.",
    rb"\xff\xd8\xff": "a JPEG picture, not a matrix.",
    rb"GIF8[79]a|II\*\x00|MM\x00\*": "a GIF or TIFF picture, not a matrix.",
}
_TEXT = {
    rb'\{\s*"': "json",
    rb"%%matrixmarket": "mtx", rb"(%.*+\s++)*+\*(vertices|network)\s": "pajek", rb"(?s)<.*<gexf\b|<gexf\b": "gexf",
    rb"<\?xml|<graphml\b": "graphml", rb"%\s*(sym|asym|bip)\b": "konect", rb"(?s)(creator [^\n]*\s+)?graph\s*\[": "gml",
}  # fmt: skip


def identify(head: bytes) -> str | None:
    """The name of a format or of a compression, or None. A binary format that is known and not read is refused."""
    for pattern, cause in _REFUSED.items():
        if re.match(pattern, head):
            raise ValueError(f"The file is {cause}")
    text = head[:2000].replace(b"\0", b"").lstrip(b"\xef\xbb\xbf\xff\xfe \t\r\n").lower()
    for patterns, start in ((_BINARY, head), (_TEXT, text)):
        for pattern, name in patterns.items():
            if re.match(pattern, start):
                return name
    return None
