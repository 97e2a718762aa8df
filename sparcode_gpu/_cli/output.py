"""What the command line writes."""

from __future__ import annotations

import csv
import math
import re
from typing import IO, Any

import numpy as np

from .._explain import communities
from .._record import Candidate
from .._result import Result, columns

_PLAIN_NUMBER = re.compile(r"[-+]?\d+(\.\d+)?")
_LARGEST = 5  # communities that the summary lists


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
        "has_structure": result.has_structure,
        **{name: getattr(result, name) for name in plain},
        "input_modularity": _finite(result.input_modularity),
        "rho": _finite(result.rho),
        "stability": _finite(result.stability),
        "candidates": [_figures(candidate) for candidate in result.candidates],
        "levels": [{**_figures(level), "labels": level.labels.tolist()} for level in result.levels],
        "nodes": [str(name) for name in result.names or range(len(result.labels))],
        "labels": result.labels.tolist(),
        "confidence": [_finite(value) for value in result.confidence.round(4).tolist()],
    }


def _largest(result: Result) -> list[str]:
    """A line for each of the largest communities, under a line of titles."""
    table = communities.outline(result, result.candidates[0])
    lines = [f"\n{'community':>9}{'size':>11}{'stability':>11}  typical members"]
    for label, (size, stability, typical) in enumerate(
        zip(*(column[:_LARGEST] for column in table.values()), strict=True)
    ):
        names = ", ".join(name if name.isprintable() else repr(name) for name in (str(own)[:30] for own in typical[:3]))
        lines.append(f"{label:9}{size:11,}{f'{stability:.2f}' if math.isfinite(stability) else '-':>11}  {names}")
    return lines if result.n_communities > 1 else []


def describe(result: Result) -> str:
    sizes = np.bincount(result.labels[result.labels >= 0]).tolist()
    rivals = ", ".join(str(candidate.n_communities) for candidate in result.candidates[1:4] if candidate.n_communities)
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
        "modularity": f"{result.modularity:.3f} on the sparse graph",
    }
    if math.isfinite(result.input_modularity):
        lines["modularity"] = f"{result.input_modularity:.3f} on the input network, {lines['modularity']}"
    if not result.has_structure:
        lines["structure"] = "none: no split is better than chance"
    if math.isfinite(result.stability):
        lines["stability"] = f"{result.stability:.2f}"
        lines["levels"] = ", ".join(
            f"{level.n_communities:,} (stability {level.stability:.2f})" for level in result.levels
        )
    lines["run"] = f"{reading}, {result.method} method, {result.solver} solver, on {result.device}"
    return "\n".join([*(f"{name:12}{text}" for name, text in lines.items()), *_largest(result)])
