"""Bytes and text of a file, as people save them."""

from __future__ import annotations

import codecs
import gzip
import re
import unicodedata
import zlib
from pathlib import Path
from typing import NamedTuple

import psutil

from ..._errors import size_text, warn
from ..containers import Loaded as Loaded

_PARSED = 12  # bytes of memory that a byte of text can take while it is parsed
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"), (codecs.BOM_UTF32_BE, "utf-32"), (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"), (codecs.BOM_UTF16_BE, "utf-16"),
)  # fmt: skip


class Options(NamedTuple):
    """What the command line's flags settle. None leaves it to the file."""

    kind: str = "auto"
    format: str = "auto"
    encoding: str | None = None
    delimiter: str | None = None
    decimal: str | None = None
    header: bool | None = None
    row_names: bool | None = None
    drop: tuple[str, ...] = ()
    variable: str | None = None


def check_room(needed: float, what: str) -> None:
    free = psutil.virtual_memory().available
    if needed > free:
        raise MemoryError(
            f"{what} needs {size_text(needed)}, and {size_text(free)} is free. A .npy file is read in blocks."
        )


def read_bytes(path: Path, most: int | None = None) -> bytes:
    """The file's contents, or their start, unzipped if they are gzipped."""
    with path.open("rb") as file:
        if file.peek(2)[:2] != b"\x1f\x8b":
            check_room(0 if most else _PARSED * path.stat().st_size, "Reading the file")
            return file.read(most)
        parts, total = [], 0
        try:
            with gzip.GzipFile(fileobj=file) as unzipped:
                for part in iter(lambda: unzipped.read(most or 1 << 24), b""):
                    parts.append(part)
                    total += len(part)
                    if most:
                        break
                    check_room(_PARSED * total, "Reading the unzipped file")
        except (EOFError, zlib.error, gzip.BadGzipFile) as error:
            raise ValueError(f"The gzip file is damaged or cut short ({error}). Fetch or save it again.") from None
        return b"".join(parts)


def _encoding(raw: bytes) -> str:
    for mark, name in _MARKS:
        if raw.startswith(mark):
            return name
    start = raw[:2000]
    if start.count(0) > len(start) / 4:  # UTF-16 with no mark: the zeros are on one side
        return "utf-16-le" if start[1::2].count(0) > start[::2].count(0) else "utf-16-be"
    declared = re.match(rb"""\s*<\?xml[^>]*encoding=["']([\w.-]+)""", start)
    return declared[1].decode() if declared else "utf-8"


def _western(raw: bytes) -> str | None:
    """The text in Windows-1252, if all its accents stand among plain letters, as those of Western names do.

    Other code pages give runs of accented letters, or symbols within words.
    """
    text = raw.decode("cp1252", "replace")
    letter, symbol = r"[^\W\d_]", r"[\xa1-\xb3\xb5-\xbf\xd7\xf7\u0192\u02c6\u02dc\u201a\u201e\u2020-\u2022\u2030]"
    odd = r"\ufffd|[^\x00-\x7f]{3}|" + letter + symbol + letter
    return None if re.search(odd, text) else text


def read_text(path: Path, options: Options) -> str:
    """The decoded text, with \\n for every line ending."""
    raw = read_bytes(path)
    encoding = options.encoding or _encoding(raw)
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
