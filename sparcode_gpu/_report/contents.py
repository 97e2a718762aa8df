"""The data that the report's script reads."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np

from .._arrays.labels import intersected, parents
from .._explain import communities
from .._input.containers import Unwrapped
from .._record import Candidate, on_host
from .._result import Result, separation_at

_DESCRIBED = 1000  # communities of a level, the largest
_SEPARATED = 4_000_000  # entries of a graph on which the separation at every level takes some seconds


def separation(result: Result, level: Candidate | None = None) -> Any:
    """NaN for a large graph, unless the caller has already asked for it."""
    level = level or result.candidates[0]
    known = level is result.candidates[0] and "separation" in vars(result)
    return (
        separation_at(result, level)
        if known or result.graph.nnz <= _SEPARATED
        else np.full(level.n_communities, np.nan)
    )


def _number(value: float) -> float | str | None:
    """JSON has no NaN and no infinity."""
    return None if np.isnan(value) else "inf" if np.isinf(value) else round(float(value), 2)


def _column(values: Any) -> list[Any]:
    if isinstance(values, list):
        return [[str(name) for name in names] for names in values[:_DESCRIBED]]
    return [_number(value) for value in values[:_DESCRIBED]]


def _level(result: Result, level: Candidate, leaves: Any, given: Unwrapped | None) -> dict[str, Any]:
    table = communities.table(result, level, given, separation(result, level))
    if coarser := [table.pop(name).tolist() for name in [*table] if name.startswith("level_")]:
        table = {name: table.pop(name) for name in [*table][:3]} | {"parents": [*zip(*coarser, strict=True)]} | table
    return {
        "count": level.n_communities,
        "chosen": level is result.candidates[0],
        "stability": _number(level.stability),
        "ofLeaves": parents(leaves, on_host(level.labels)).tolist(),
        "table": {name: _column(values) for name, values in table.items()},
    }


def _by_position(names: Sequence[Hashable]) -> dict[str, Any]:
    """All first letters, then all second letters, and so on, which compresses far better. A letter is a UTF-16 unit."""
    encoded = [str(name).encode("utf-16-le", "surrogatepass") for name in names]
    lengths = np.fromiter(map(len, encoded), np.int64) // 2
    letters = np.frombuffer(b"".join(encoded), "<u2")
    positions = np.arange(len(letters)) - np.repeat(lengths.cumsum() - lengths, lengths)
    order = np.argsort(positions.astype(np.min_scalar_type(lengths.max(initial=0))), kind="stable")
    return {"lengths": lengths.tolist(), "letters": letters[order].tobytes().decode("utf-16-le", "surrogatepass")}


def of_result(result: Result, data: Any) -> dict[str, Any]:
    """The labels are stored once, as leaves: groups of nodes that no level divides."""
    given = None if data is None else communities.opened(result, data)
    leaves = np.zeros(len(result.labels), np.int32)
    for level in result.levels:
        leaves = intersected(leaves, on_host(level.labels) + 1)
    nodes, points, _ = result._layout
    return {
        "names": None if result.names is None else _by_position(result.names),
        "leaves": leaves.tolist(),
        "levels": [_level(result, level, leaves, given) for level in result.levels],
        "map": {"nodes": nodes.tolist(), "x": points[:, 0].round(4).tolist(), "y": points[:, 1].round(4).tolist()},
    }
