"""What the command line prints."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from .._explain import communities
from .._record import Candidate, gapless
from .._result import Result

_LARGEST = 5  # communities that the summary lists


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
    for label, size, stability, typical in zip(*(own[:_LARGEST] for own in (result.ids, *table.values())), strict=True):
        names = ", ".join(name if name.isprintable() else repr(name) for name in (str(own)[:30] for own in typical[:3]))
        lines.append(f"{label:9}{size:11,}{f'{stability:.2f}' if math.isfinite(stability) else '-':>11}  {names}")
    return lines if result.n_communities > 1 else []


def describe(result: Result) -> str:
    sizes = np.bincount(gapless(result) + 1)[1:].tolist()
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
