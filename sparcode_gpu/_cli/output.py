"""What the command line writes."""

from __future__ import annotations

import csv
import math
import os
import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO, Any

from .._result import Result

_PLAIN_NUMBER = re.compile(r"[-+]?\d+(\.\d+)?")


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


def _as_text(name: Any) -> str:
    """A spreadsheet runs a cell that starts with one of these as a formula. An apostrophe keeps it text."""
    text = str(name)
    return f"'{text}" if text.lstrip().startswith(("=", "+", "-", "@")) and not _PLAIN_NUMBER.fullmatch(text) else text


def write_labels(result: Result, file: IO[str]) -> None:
    writer = csv.writer(file, lineterminator="\n")
    writer.writerow(["node", "community"])
    writer.writerows(zip(map(_as_text, result.names or range(len(result.labels))), result.labels.tolist(), strict=True))


def _finite(value: float) -> float | None:
    return value if math.isfinite(value) else None


def as_json(result: Result) -> dict[str, Any]:
    plain = ("n_communities", "modularity", "device", "kind", "method", "solver", "seconds")
    return {
        "n_nodes": len(result.labels),
        "n_outliers": len(result.outliers),
        **{name: getattr(result, name) for name in plain},
        "rho": _finite(result.rho),
        "candidates": [
            {
                "n_communities": c.n_communities,
                "score": c.score,
                "modularity": c.modularity,
                "silhouette": _finite(c.silhouette),
            }
            for c in result.candidates
        ],
        "nodes": [str(name) for name in result.names or range(len(result.labels))],
        "labels": result.labels.tolist(),
    }


def describe(result: Result) -> str:
    sizes = [len(members) for members in result.to_sets()]
    rivals = ", ".join(str(candidate.n_communities) for candidate in result.candidates[1:4])
    lines = {
        "nodes": f"{len(result.labels):,}",
        "communities": f"{result.n_communities:,}" + f" (runners-up: {rivals})" * bool(rivals),
        "sizes": ", ".join(map(str, sizes[:12])) + ", ..." * (len(sizes) > 12),
        "outliers": f"{len(result.outliers):,}",
        "modularity": f"{result.modularity:.3f}",
        "run": f"{result.kind}, {result.method} method, {result.solver} solver, on {result.device}",
    }
    return "\n".join(f"{name:12}{text}" for name, text in lines.items())
