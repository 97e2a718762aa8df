"""A first reading of the input's values: what is wrong with them, and whether they are a network's."""

from __future__ import annotations

from typing import Any, NamedTuple, NoReturn

import numpy as np

from .._backend import graphs, randomness
from .._backend.base import Array, Backend, Graph
from .._backend.blocks import first_of, off_diagonal
from .._backend.workers import SparseRows, Workers
from .._errors import warn

SPARSE = 0.1  # with fewer pairs linked than this, zeros mean "no edge", not "a low similarity"
_HALF_FULL, _REPEATED = 0.5, 0.1  # up to half full, weights are counts if a tenth of them equal the least


class Survey(NamedTuple):
    """Of the entries off the diagonal."""

    entries: int  # that are not zero
    low: float
    high: float
    strength: Array  # row sums, relative to the peak

    @property
    def peak(self) -> float:
        return max(self.high, -self.low) or 1.0

    @property
    def density(self) -> float:
        return self.entries / max(len(self.strength) * (len(self.strength) - 1), 1)


def _row_facts(backend: Backend, block: Array, first: int, square: bool) -> tuple[Array, ...]:
    xp = backend.xp
    if not square:
        return (xp.stack([block.min(axis=1), block.max(axis=1)], axis=1).astype(np.float64),)
    R = off_diagonal(xp, block, first)
    finite = xp.isfinite(block[xp.arange(len(R)), xp.arange(first, first + len(R))])
    with np.errstate(invalid="ignore", over="ignore"):
        total = R.sum(axis=1, dtype=np.float64)
    extremes = xp.stack([xp.where(finite, R.min(axis=1), np.nan), R.max(axis=1)], axis=1).astype(np.float64)
    return extremes, total, (R != 0).sum(axis=1, dtype=np.int32)


def _not_finite(backend: Backend, block: Array, first: int) -> tuple[Array, Array]:
    bad = ~backend.xp.isfinite(block)
    return bad.sum(axis=1), bad.argmax(axis=1)


def refuse_not_finite(count: int, row: int, column: int) -> NoReturn:
    raise ValueError(
        f"The input has {count:,} NaN or infinite value(s), the first at row {row}, column {column}. "
        "Drop those rows, or fill the values in (numpy.nan_to_num sets a missing affinity to 0)."
    )


def of_rows(workers: Workers, matrix: Any, square: bool) -> Survey:
    """Refuses values that are not finite. Of a table, only `low` and `high` are read."""
    extremes, *rest = workers.map_rows(_row_facts, matrix, 0, square)
    low, high = float(extremes.min()), float(extremes.max())
    if not np.isfinite([low, high]).all():
        refuse_not_finite(*first_of(*workers.map_rows(_not_finite, matrix, 0)))
    if not square:
        return Survey(0, low, high, extremes[:, 0])
    return Survey(int(rest[1].sum()), low, high, rest[0] / (max(high, -low) or 1))


def check_finite(backend: Backend, graph: Graph) -> None:
    bad = ~backend.xp.isfinite(graph.data)
    if count := int(bad.sum()):
        at = int(bad.argmax())
        refuse_not_finite(count, int(backend.rows(graph)[at]), int(graph.indices[at]))


def of_graph(backend: Backend, graph: Graph) -> Survey:
    """`graph` has no diagonal and no stored zeros."""
    if not len(graph.data):
        return Survey(0, 0.0, 0.0, backend.xp.zeros(graph.n))
    low, high = min(float(graph.data.min()), 0.0), max(float(graph.data.max()), 0.0)
    relative = graph._replace(data=graph.data.astype(np.float64) / max(high, -low))
    return Survey(len(graph.data), low, high, graphs.row_sums(backend, relative))


def _least(backend: Backend, block: Array, first: int) -> tuple[Array, Array]:
    R = off_diagonal(backend.xp, block, first)
    least = backend.xp.where(R > 0, R, np.inf).min(axis=1)
    return least, (least[:, None] == R).sum(axis=1)


def looks_like_network(workers: Workers, matrix: Any, facts: Survey) -> bool:
    """Few links, one weight, or counts. None of these depends on the scale or the container."""
    if facts.low < 0 or facts.density < SPARSE:
        return facts.low >= 0
    if facts.density > _HALF_FULL:
        return abs(float(facts.strength.sum()) / facts.entries - 1) < 1e-6
    least, count = workers.map_rows(_least, matrix, 0)
    return int((count * (least == least.min())).sum()) >= _REPEATED * facts.entries


def _entries(backend: Backend, block: Array, first: int) -> tuple[Array, Array, Array]:
    part = graphs.from_dense(backend, off_diagonal(backend.xp, block, first))
    return backend.xp.diff(part.indptr), part.indices, part.data


def as_graph(workers: Workers, matrix: Any) -> Graph:
    if isinstance(matrix, SparseRows):
        return matrix.graph
    xp = workers.backend.xp
    counts, indices, data = workers.map_rows(_entries, matrix, 0)
    return Graph(xp.concatenate([xp.zeros(1, np.int64), xp.cumsum(counts)]), indices, data)


def warn_if_distances(workers: Workers, matrix: Any, facts: Survey) -> None:
    """Centred similarities have their large eigenvalues above 0, and centred distances below."""
    xp, n = workers.backend.xp, len(facts.strength)
    if facts.low < 0 or facts.density < 0.9 or n < 8:
        return
    nodes = randomness.sample(xp, n, 128, 0, 0)
    C, at = xp.take(workers.take(matrix, nodes), nodes, axis=1).astype(np.float64), xp.arange(len(nodes))
    diagonal = C[at, at]
    C[at, at] = 0
    C /= facts.peak
    C[at, at] = C.sum(axis=1) / (len(C) - 1)
    C = C - C.mean(axis=0) - C.mean(axis=1, keepdims=True) + C.mean()
    power, skew = float((C * C).sum()), float((C @ C * C).sum())
    if power > 1e-9 and skew < -max(0.1, 4 / len(C)) * power**1.5 and not bool(diagonal.any()):
        warn(
            "The matrix looks like distances: nodes with like rows have small entries. It is read as similarities. "
            "If it holds distances D, pass exp(-(D / median(D))**2)."
        )
