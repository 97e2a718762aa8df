"""The data that the report's script reads."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np

from .._arrays import randomness
from .._arrays.labels import intersected, parents
from .._explain import communities, layout, metadata
from .._input.containers import Unwrapped
from .._record import Candidate, gapless, ids_of, on_host
from .._result import Result, separation_at

_DESCRIBED = 1000  # communities of a level, the largest
_COLOURS = 18  # categories that the map tells apart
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
    return (
        None
        if np.isnan(value)
        else "inf"
        if np.isinf(value)
        else float(f"{value:.3g}" if abs(value) < 0.1 else f"{value:.2f}")
    )


def _words(cell: Any) -> list[str]:
    return [f"{name} {cell[name]:.0%}" if isinstance(cell, dict) else str(name) for name in cell]


def _column(values: Any) -> list[Any]:
    if isinstance(values, list):
        return [*map(_words, values[:_DESCRIBED])]
    return [_number(value) for value in values[:_DESCRIBED]]


def _level(result: Result, level: Candidate, leaves: Any, given: Unwrapped | None, known: Any) -> dict[str, Any]:
    table = communities.table(result, level, given, separation(result, level), known)
    above = [f"level_{own.n_communities}" for own in result.levels if own.n_communities < level.n_communities]
    if coarser := [table.pop(name).tolist() for name in [*table] if name in above]:
        table = {name: table.pop(name) for name in [*table][:3]} | {"parents": [*zip(*coarser, strict=True)]} | table
    return {
        "count": level.n_communities,
        "chosen": level is result.candidates[0],
        "stability": _number(level.stability),
        "ofLeaves": parents(leaves, gapless(level)).tolist(),
        "ids": None if level._ids is None else ids_of(level).tolist(),
        "table": [[name, _column(values)] for name, values in table.items()],
    }


def _by_position(names: Sequence[Hashable]) -> dict[str, Any]:
    """All first letters, then all second letters, and so on, which compresses far better. A letter is a UTF-16 unit."""
    encoded = [str(name).encode("utf-16-le", "surrogatepass") for name in names]
    lengths = np.fromiter(map(len, encoded), np.int64) // 2
    letters = np.frombuffer(b"".join(encoded), "<u2")
    positions = np.arange(len(letters)) - np.repeat(lengths.cumsum() - lengths, lengths)
    order = np.argsort(positions.astype(np.min_scalar_type(lengths.max(initial=0))), kind="stable")
    return {"lengths": lengths.tolist(), "letters": letters[order].tobytes().decode("utf-16-le", "surrogatepass")}


def _placed(result: Result, coordinates: Any) -> tuple[Any, Any]:
    """The nodes that the map shows, and their points."""
    if coordinates is None:
        return result._layout[:2]
    points = metadata.by_node(
        result, on_host(coordinates) if hasattr(coordinates, "__cuda_array_interface__") else coordinates
    )
    if points.shape[1] != 2 or not all(dtype.kind in "iuf" for dtype in points.dtypes):
        raise ValueError(f"coordinates must be two columns of numbers, not {points.dtypes.astype(str).tolist()[:4]}.")
    points = points.to_numpy(float, na_value=np.nan)
    nodes = np.flatnonzero(np.isfinite(points).all(axis=1))
    nodes = nodes[randomness.sample(len(nodes), 4 * layout.NODES, 0, 31)]
    points = points[nodes] - (points[nodes].mean(axis=0) if len(nodes) else 0)
    return nodes, points / (np.abs(points).max(initial=0) or 1)


def _colourings(known: Any, nodes: Any) -> list[dict[str, Any]]:
    """For the nodes of the map: numbers, or else places among the commonest categories, with -1 for the others."""
    found = []
    for title, column in known.iloc[nodes].items():
        if metadata.is_measure(column):
            values = column.to_numpy(float, na_value=np.nan)
            found.append({"title": str(title), "values": [float(own) if np.isfinite(own) else None for own in values]})
        elif not metadata.is_text(column):
            common = column.astype(object).value_counts().index[:_COLOURS]
            places = common.get_indexer(column.astype(object)).tolist()
            found.append({"title": str(title), "values": places, "categories": [*map(str, common)]})
    return found


def of_result(result: Result, data: Any, known: Any = None, coordinates: Any = None) -> dict[str, Any]:
    """The labels are stored once, as leaves: groups of nodes that no level divides."""
    given = None if data is None else communities.opened(result, data)
    known = None if known is None else metadata.by_node(result, known)
    leaves = np.zeros(len(result.labels), np.int32)
    for level in result.levels:
        leaves = intersected(leaves, gapless(level) + 1)
    nodes, points = _placed(result, coordinates)
    return {
        "names": None if result.names is None else _by_position(result.names),
        "leaves": leaves.tolist(),
        "levels": [_level(result, level, leaves, given, known) for level in result.levels],
        "colourings": [] if known is None else _colourings(known, nodes),
        "ownMap": coordinates is not None,
        "map": {"nodes": nodes.tolist(), "x": points[:, 0].round(4).tolist(), "y": points[:, 1].round(4).tolist()},
    }
