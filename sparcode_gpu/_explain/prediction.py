"""`Result.predict`: new rows are checked, and placed with the transform and the exemplars that the fit kept."""

from __future__ import annotations

from typing import Any

import numpy as np

from .. import _backend
from .._arrays.base import Array, Backend
from .._backend.workers import Workers
from .._embedding import axes
from .._errors import warn
from .._input import problem, survey
from .._input.containers import Unwrapped, unwrap
from .._record import Candidate, Record, ids_of, on_host
from .voters import Voters


def _stored(result: Record) -> dict[str, Any]:
    if result._exemplars is not None:
        return result._exemplars
    if result.kind != "features":
        reason = (
            f'it came from kind="{result.kind}", where a new node has no row to be compared by. '
            'Run detect again with the new nodes, or fit the table behind the matrix with kind="features".'
        )
    elif result.method == "paper":
        reason = 'method="paper" keeps no embedding. Run detect again with method="robust".'
    elif result.metric is None and not result.graph.nnz:
        reason = "its table had fewer than two rows with values. Run detect on more rows."
    else:
        reason = "it was stored by a release that kept no fitted rows. Run detect again."
    raise ValueError(f"This result cannot predict: {reason}")


def _in_fitted_order(given: Unwrapped, stored: dict[str, Any]) -> Any:
    """The table, with its columns matched to those of the fit by name if both have names."""
    table, fitted, columns = given.matrix, stored["columns"], given.columns
    if table.shape[1] != len(stored["unit"]):
        raise ValueError(
            f"The new rows have {table.shape[1]:,} column(s), and the fitted ones had {len(stored['unit']):,}. "
            "Pass the same columns."
        )
    if fitted is None or columns is None or fitted == columns:
        return table
    if set(fitted) != set(columns) or len(set(fitted)) < len(fitted):
        odd = sorted(map(str, set(fitted) ^ set(columns)))[:3]
        raise ValueError(
            f"The new rows do not have the fitted columns once each ({odd} differ). "
            "Rename them, or pass the bare array to go by position."
        )
    place = {name: i for i, name in enumerate(columns)}
    return table[:, [place[name] for name in fitted]]


def _gaps(backend: Backend, block: Array, first: int) -> tuple[Array]:
    return (backend.xp.isnan(block).sum(axis=1),)


def _coordinates(workers: Workers, matrix: Any, transform: axes.Transform) -> tuple[tuple[Array, ...], Array]:
    """The rows' `axes.project`ion, and the mask of those that have no values."""
    xp, table = workers.backend.xp, problem.as_table(workers, matrix)
    incomplete = xp.isnan(survey.fingerprints(workers, table).keys)  # which also refuses infinite values
    if not bool(incomplete.any()):
        return axes.coordinates(workers, table, transform), incomplete
    (gaps,) = workers.map_rows(_gaps, table, 0)
    blank = gaps == table.shape[1]
    if count := int(gaps[~blank].sum()):
        warn(f"{count:,} missing value(s) were each given the fitted mean of their column.")

    def filled(backend: Backend, block: Array, first: int) -> tuple[Array, ...]:
        return axes.project(backend, xp.where(xp.isnan(block), transform.mean, block), first, transform)

    return workers.map_rows(filled, table, 2 * table.shape[1]), blank


def predict(result: Record, rows: Any, level: Candidate, device: str, voters: dict[str, Voters]) -> tuple[Any, Any]:
    """The labels and the distances. `voters` keeps what was worked out for each device."""
    stored = _stored(result)
    given = unwrap(rows, "features", use_rep=stored["use_rep"])
    matrix = _in_fitted_order(given, stored)
    backend = _backend.select(device, matrix)
    xp, nodes = backend.xp, stored["nodes"]
    with backend.active():
        found = xp.zeros(0, np.int64), xp.zeros(0)
        if matrix.shape[0]:
            if backend.name not in voters:
                voters[backend.name] = Voters(backend, stored, on_host(result.labels)[nodes] >= 0)
            own = voters[backend.name]
            (X, sketch, _), blank = _coordinates(Workers(backend), matrix, own.transform)
            labels, distances = own.vote(X, sketch, backend.upload(on_host(level.labels)[nodes]))
            distances[blank] = np.inf
            found = (
                xp.where(distances > 1, -1, labels)
                if stored["outliers"]
                else xp.where(blank, ids_of(level)[0], labels),
                distances,
            )
        return found if given.on_gpu else (backend.download(found[0]), backend.download(found[1]))
