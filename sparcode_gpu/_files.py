"""Files are written whole or not at all."""

from __future__ import annotations

import os
import shutil
import stat
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path


def check_target(path: Path, source: Path | None) -> None:
    """Refuse, before any work, a path that cannot be written or that is the input."""
    if path.is_dir() or not path.parent.is_dir():
        raise ValueError(
            f"{path} cannot be written: " + ("it is a folder." if path.is_dir() else "its folder does not exist.")
        )
    if path.is_file() and not (os.access(path, os.W_OK) and path.stat().st_mode & stat.S_IWUSR):
        raise ValueError(f"{path} is read-only. Choose another name for the output, or make it writable.")
    if source is not None and path.exists() and source.exists() and path.samefile(source):
        raise ValueError(f"{path} is the input file. Choose another name for the output.")


@contextmanager
def whole(path: Path) -> Iterator[Path]:
    """A draft to write to, which replaces `path` only when it is complete, and has its permissions."""
    if path.exists() and not path.is_file():  # a pipe or a device, such as /dev/stdout
        yield path
        return
    path = path.resolve()
    draft = path.with_name(f".{os.getpid()}.{path.name}")
    try:
        if path.exists():  # before anything private is in it
            draft.touch(0o600)
            shutil.copymode(path, draft)
        yield draft
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)
