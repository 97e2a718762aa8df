"""Bytes and text of a file, as people save them: compressed or not, and in any encoding."""

from __future__ import annotations

import bz2
import codecs
import gzip
import io
import lzma
import re
import unicodedata
import zipfile
import zlib
from collections.abc import Callable
from pathlib import Path
from typing import Any

from ..._errors import warn
from . import magic
from .checks import Options, check_room

_PARSED = 12  # bytes of memory that a byte of text can take while it is parsed
_UNPACKERS: dict[str, Callable[..., Any]] = {"gzip": gzip.open, "bzip2": bz2.open, "xz": lzma.open}
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"), (codecs.BOM_UTF32_BE, "utf-32"), (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"), (codecs.BOM_UTF16_BE, "utf-16"),
)  # fmt: skip


def _unpacked(file: Any) -> bytes:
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
        raise ValueError(f"The zip archive holds {len(names)} files: {names[:6]}. Choose one with --variable.")
    return chosen[0]


class Source:
    """A file, unpacked if it is compressed. `name` is then the inner file's."""

    def __init__(self, path: Path, options: Options) -> None:
        self.path, self.name, self.options = path, path.name, options
        self._raw: bytes | None = None
        with path.open("rb") as file:
            self.head = file.read(magic.HEAD)
            if not file.seekable():  # a pipe can be read only once
                self._raw = self.head + _unpacked(file)
        packing = magic.identify(self.head)
        try:
            if packing in _UNPACKERS:
                with _UNPACKERS[packing](self.opened()) as inner:
                    self._raw = _unpacked(inner)
                    self.name = re.sub(r"(?i)\.(gz|bz2|xz)$", "", path.name)
            elif packing == "zip":
                with zipfile.ZipFile(self.opened()) as archive:
                    if (member := _member(archive, options.variable)) is not None:
                        self._raw = _unpacked(archive.open(member))
                        self.name = Path(member).name
        except (EOFError, OSError, zlib.error, lzma.LZMAError, zipfile.BadZipFile, RuntimeError) as error:
            raise ValueError(
                f"The {packing} file is damaged, locked or cut short ({error}). Fetch or save it again."
            ) from None
        self.head = self.head if self._raw is None else self._raw[: magic.HEAD]

    def opened(self) -> Any:
        """The path, or else a file in memory."""
        return self.path if self._raw is None else io.BytesIO(self._raw)

    def read(self) -> bytes:
        if self._raw is None:
            check_room(_PARSED * self.path.stat().st_size, "Reading the file")
            self._raw = self.path.read_bytes()
        return self._raw

    def text(self) -> str:
        return decoded(self.read(), self.options)


def encoding_of(raw: bytes) -> str:
    for mark, name in _MARKS:
        if raw.startswith(mark):
            return name
    start = raw[:2000]
    for name, zeros, others in (("utf-16-le", start[1::2], start[::2]), ("utf-16-be", start[::2], start[1::2])):
        if zeros.count(0) > len(start) / 4 + 4 * others.count(0):  # UTF-16 with no mark: the zeros are on one side
            return name
    declared = re.match(rb"""\s*<\?xml[^>]*encoding=["']([\w.-]+)""", start)
    return declared[1].decode() if declared else "utf-8"


def _western(raw: bytes) -> str | None:
    """The text in Windows-1252, if all its accents stand among plain letters, as those of Western names do.

    Other code pages give runs of accented letters, or symbols within words.
    """
    text = raw.decode("cp1252", "replace")
    letter = r"[^\W\d_]"
    symbol = r"[\xa1-\xb3\xb5-\xbf\xd7\xf7\u0192\u02c6\u02dc\u201a\u201e\u2020-\u2022\u2030]"
    odd = r"\ufffd|[^\x00-\x7f]{3}|" + letter + symbol + letter
    return None if re.search(odd, text) else text


def decoded(raw: bytes, options: Options) -> str:
    """The text, with \\n for every line ending."""
    encoding = options.encoding or encoding_of(raw)
    if encoding == "utf-8" and magic.is_binary(raw[: magic.HEAD].rstrip(b"\x1a\0")):
        raise ValueError(
            f"This is not a text file, and its first bytes ({raw[:8].hex(' ')}) are those of no format that is read."
        )
    try:
        text = raw.decode(encoding)
    except LookupError:
        raise ValueError(f"The encoding {encoding!r} is unknown. Pass one such as --encoding cp1252.") from None
    except UnicodeDecodeError as error:
        guess = _western(raw) if encoding == "utf-8" and not options.encoding else None
        if guess is None:
            line = raw.count(b"\n", 0, error.start) + 1
            raise ValueError(
                f"Line {line} is not {encoding} text. "
                "Name its code page with --encoding (cp1250, cp1251, shift_jis, ...)."
            ) from None
        warn("The file is not UTF-8, and was read as Windows-1252. If names look wrong, pass --encoding.")
        text = guess
    text = text.lstrip("\ufeff").rstrip("\x1a\0")
    if "\0" in text:
        raise ValueError("This is not a text file. Name its format with --format, or its encoding with --encoding.")
    if not text or text.isspace():
        raise ValueError("The file is empty.")
    text = text if text.isascii() else unicodedata.normalize("NFC", text)  # an accent can be saved in two ways
    return text.replace("\r\n", "\n").replace("\r", "\n")
