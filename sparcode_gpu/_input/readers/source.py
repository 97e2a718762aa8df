"""Bytes and text of a file."""

from __future__ import annotations

import io
import re
import unicodedata
import zipfile
from pathlib import Path
from typing import Any

from ..._errors import flag, optional, warn
from . import magic
from .checks import Options, check_room, reading

_PARSED = 12  # bytes of memory that a byte of text can take while it is parsed
_ODD = 0.2  # the share of a text that may look garbled
_ENCODINGS = ["utf_8", "utf_16", "utf_16_le", "utf_16_be", "utf_32", "cp1252"]  # other code pages look too alike


def _all_of(file: Any) -> bytes:
    parts, total = [], 0
    for part in iter(lambda: file.read(1 << 24), b""):
        parts.append(part)
        total += len(part)
        check_room(_PARSED * total, "Reading the unpacked file")
    return b"".join(parts)


def _member(archive: zipfile.ZipFile, wanted: str | None) -> str | None:
    """The one file of a zip archive, or None if the archive is itself a format."""
    names = [
        name for name in archive.namelist() if not re.search(r"/$|^__MACOSX/|(^|/)(\.|readme)", name, re.IGNORECASE)
    ]
    if "xl/workbook.xml" in names or (names and all(name.endswith(".npy") for name in names)):
        return None
    chosen = [name for name in names if wanted in (name, Path(name).name)] or names
    if len(chosen) != 1:
        raise ValueError(f"it holds {len(names)} files: {names[:6]}. Choose one with {flag('variable')}.")
    return chosen[0]


class Source:
    """A file, unpacked if it is compressed. `name` is then the inner file's."""

    def __init__(self, path: Path, options: Options) -> None:
        self.path, self.name, self.options = path, path.name, options
        self._raw: bytes | None = None
        with path.open("rb") as file:
            self.head = file.read(magic.HEAD)
            if not file.seekable():  # a pipe can be read only once
                self._raw = self.head + _all_of(file)
        if (packing := magic.identify(self.head)) == "compressed":
            with reading("a compressed file"), optional("xopen", "files").xopen(self.opened(), "rb", threads=0) as file:
                self._raw, self.name = _all_of(file), re.sub(r"(?i)\.(gz|bz2|xz)$", "", path.name)
        elif packing == "zip":
            with reading("a zip archive"), zipfile.ZipFile(self.opened()) as archive:
                if (member := _member(archive, options.variable)) is not None:
                    self._raw, self.name = _all_of(archive.open(member)), Path(member).name
        self.head = self.head if self._raw is None else self._raw[: magic.HEAD]

    def opened(self) -> Any:
        """The path, or else a file in memory."""
        return self.path if self._raw is None else io.BytesIO(self._raw)

    def read(self) -> bytes:
        if self._raw is not None:
            return self._raw
        check_room(_PARSED * self.path.stat().st_size, "Reading the file")
        return self.path.read_bytes()

    def text(self) -> str:
        """With \\n for every line ending."""
        named = self.options.encoding
        found = optional("charset_normalizer", "files").from_bytes(
            self.read(), cp_isolation=[named] if named else _ENCODINGS, threshold=1.0
        )
        # Names in several scripts look odd to the library, but bytes are hardly ever valid UTF-8 by chance.
        sure = (own for own in found if named or "utf_8" in own.could_be_from_charset)
        best = next(
            (own for own in (*sure, *(own for own in found if own.chaos < _ODD)) if "\0" not in str(own).rstrip("\0")),
            None,
        )
        if best is None:
            raise ValueError(
                f"This is not text in {named or 'UTF-8, UTF-16 or Windows-1252'}. Name its code page, such as "
                f"{flag('encoding', 'cp1251')}, or its format, with {flag('format')}."
            )
        text = str(best).lstrip("\ufeff").rstrip("\x1a\0").replace("\xa0", " ")
        if best.encoding == "cp1252" and not named and not text.isascii():
            warn(f"The file is not UTF-8, and was read as Windows-1252. If names look wrong, pass {flag('encoding')}.")
        if not text or text.isspace():
            raise ValueError("The file is empty.")
        text = text if text.isascii() else unicodedata.normalize("NFC", text)  # an accent can be saved in two ways
        return text.replace("\r\n", "\n").replace("\r", "\n") if "\r" in text else text
