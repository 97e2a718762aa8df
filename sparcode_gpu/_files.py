"""Files are written whole or not at all."""

from __future__ import annotations

import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path


def check_target(path: Path, source: Path | None) -> None:
    """Refuse, before any work, a path that cannot be written or that is the input."""
    if path.is_dir() or not path.parent.is_dir():
        raise ValueError(
            f"{path} cannot be written: " + ("it is a folder." if path.is_dir() else "its folder does not exist.")
        )
    if source is not None and path.exists() and source.exists() and path.samefile(source):
        raise ValueError(f"{path} is the input file. Choose another name for the output.")


@contextmanager
def whole(path: Path) -> Iterator[Path]:
    """A draft to write to, which replaces `path` only when it is complete."""
    if path.exists() and not path.is_file():  # a pipe or a device, such as /dev/stdout
        yield path
        return
    path = path.resolve()
    draft = path.with_name(f".{os.getpid()}.{path.name}")
    try:
        yield draft
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)
