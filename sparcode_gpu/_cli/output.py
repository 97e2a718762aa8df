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

import numpy as np

from .._result import Candidate, Result, columns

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


def write_labels(result: Result, file: IO[str], details: bool = False) -> None:
    values = columns(result, details) if details else {"community": result.labels}
    cells = [(column.round(4) if column.dtype.kind == "f" else column).tolist() for column in values.values()]
    writer = csv.writer(file, lineterminator="\n")
    writer.writerow(["node", *values])
    writer.writerows(zip(map(_as_text, result.names or range(len(result.labels))), *cells, strict=True))


def _finite(value: float) -> float | None:
    return value if math.isfinite(value) else None


def _figures(candidate: Candidate) -> dict[str, Any]:
    names = "score", "modularity", "silhouette", "stability", "resolution"
    return {"n_communities": candidate.n_communities, **{name: _finite(getattr(candidate, name)) for name in names}}


def as_json(result: Result) -> dict[str, Any]:
    plain = ("n_communities", "modularity", "device", "kind", "metric", "standardized", "method", "solver", "seconds")
    return {
        "n_nodes": len(result.labels),
        "n_outliers": len(result.outliers),
        **{name: getattr(result, name) for name in plain},
        "rho": _finite(result.rho),
        "stability": _finite(result.stability),
        "candidates": [_figures(candidate) for candidate in result.candidates],
        "levels": [{**_figures(level), "labels": level.labels.tolist()} for level in result.levels],
        "nodes": [str(name) for name in result.names or range(len(result.labels))],
        "labels": result.labels.tolist(),
        "confidence": [_finite(value) for value in result.confidence.round(4).tolist()],
    }


def describe(result: Result) -> str:
    sizes = np.bincount(result.labels[result.labels >= 0]).tolist()
    rivals = ", ".join(str(candidate.n_communities) for candidate in result.candidates[1:4])
    reading = result.kind
    if result.metric:
        reading += f", {result.metric} metric"
    if result.standardized:
        reading += ", standardized"
    lines = {
        "nodes": f"{len(result.labels):,}",
        "communities": f"{result.n_communities:,}" + (f" (runners-up: {rivals})" if rivals else ""),
        "sizes": ", ".join(map(str, sizes[:12])) + (", ..." if len(sizes) > 12 else ""),
        "outliers": f"{len(result.outliers):,}",
        "modularity": f"{result.modularity:.3f}",
    }
    if math.isfinite(result.stability):
        lines["stability"] = f"{result.stability:.2f}"
        lines["levels"] = ", ".join(
            f"{level.n_communities:,} (stability {level.stability:.2f})" for level in result.levels
        )
    lines["run"] = f"{reading}, {result.method} method, {result.solver} solver, on {result.device}"
    return "\n".join(f"{name:12}{text}" for name, text in lines.items())
