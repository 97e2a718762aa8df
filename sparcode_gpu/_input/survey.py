"""One reading of a matrix's values: what is wrong with them, and all that later stages need to know of each row."""

from __future__ import annotations

from typing import Any, NamedTuple, NoReturn

import numpy as np

from .. import _backend
from .. import _tuning as tuning
from .._arrays import graphs, randomness
from .._arrays.base import Array, Backend, Graph
from .._arrays.blocks import first_of
from .._backend.workers import SparseRows, Workers


class Facts(NamedTuple):
    """Of the entries off the diagonal."""

    n: int
    entries: int  # that are not zero
    low: float
    high: float
    total: float

    @property
    def peak(self) -> float:
        return max(self.high, -self.low) or 1.0

    @property
    def density(self) -> float:
        return self.entries / max(self.n * (self.n - 1), 1)

    @property
    def mostly_full(self) -> bool:
        return self.density > 1 / 2

    @property
    def nearly_full(self) -> bool:
        return self.density >= 9 / 10


class Rows(NamedTuple):
    """On the host, for each row of a square matrix."""

    total: Any
    filled: Any  # entries that are not zero
    missing: Any  # entries that are NaN
    columns: Any  # of its greatest entries, falling
    greatest: Any  # their values
    least: Any  # its least entries, rising
    skew: float  # 1'Wv - v'W1 for a random v, which is 0 if the matrix is symmetric

    @property
    def facts(self) -> Facts:
        low = float(self.least[:, 0].min())
        high = float(self.greatest[:, 0].max())
        return Facts(len(self.total), int(self.filled.sum()), low, high, float(self.total.sum()))


def _scan(backend: Backend, block: Array, first: int, probe: Array, most: int, fewest: int) -> tuple[Array, ...]:
    return backend.scan(block, first, probe, most, fewest)


def of_rows(workers: Workers, matrix: Any) -> Rows:
    """For a square matrix of at least two rows. Infinite values are refused, and NaNs are counted."""
    n = matrix.shape[0]
    probe = randomness.uniform(_backend.host(), (n,), 0, 0).astype(np.float64)
    shared = workers.backend.upload(probe), tuning.neighbours(n), min(tuning.CLIPPED, n - 1)
    sums, columns, greatest, least = workers.read_rows(_scan, matrix, *shared)
    if np.isposinf(greatest[:, 0]).any() or np.isposinf(least[:, 0]).any():
        refuse_infinite(*first_of(*workers.read_rows(_infinite, matrix, True)))
    total, probed, filled, missing = sums.T
    with np.errstate(over="ignore", invalid="ignore"):
        skew = float((probed - probe * total).sum())
    return Rows(total, filled, missing, columns, greatest, -least, skew)


def of_graph(graph: Graph) -> Facts:
    """`graph` has no diagonal, no stored zeros and no NaNs."""
    if not len(graph.data):
        return Facts(graph.n, 0, 0.0, 0.0, 0.0)
    low = min(float(graph.data.min()), 0.0)
    high = max(float(graph.data.max()), 0.0)
    with np.errstate(over="ignore"):
        return Facts(graph.n, len(graph.data), low, high, float(graph.data.sum(dtype=np.float64)))


def _infinite(backend: Backend, block: Array, first: int, square: bool) -> tuple[Array, Array]:
    bad = backend.xp.isinf(block)
    at = backend.xp.arange(len(block))
    if square:
        bad[at, at + first] = False
    return bad.sum(axis=1), bad.argmax(axis=1)


def refuse_infinite(count: int, row: int, column: int) -> NoReturn:
    raise ValueError(
        f"The input has {count:,} infinite value(s), the first at row {row}, column {column}. "
        "Drop those rows, or replace the values: by NaN if they are unknown."
    )


class Fingerprints(NamedTuple):
    """On the device, two numbers for each row of a table, which depend on its values alone."""

    keys: Array  # float64, whose order does not change with the table's scale; NaN if any value is
    hashes: Array  # uint64, which only equal rows share


def _fingerprints(backend: Backend, block: Array, first: int, weights: Array, factors: Array) -> tuple[Array, Array]:
    words = (block + block.dtype.type(0)).view(np.uint32)  # the sum makes -0 and 0 alike
    factors = factors[: words.shape[1]]
    hashes = np.einsum("ij,j->i", words, factors) if backend.xp is np else (words * factors).sum(axis=1)
    with np.errstate(invalid="ignore", over="ignore"):
        return block @ weights, hashes


def fingerprints(workers: Workers, table: Any) -> Fingerprints:
    """Infinite values are refused."""
    backend, xp, columns = workers.backend, workers.backend.xp, table.shape[1]
    weights = backend.upload(np.cos(np.arange(columns, dtype=float) ** 2) / columns)
    factors = backend.upload(np.random.default_rng(0).integers(2**64, size=2 * columns, dtype=np.uint64))
    if isinstance(table, SparseRows) and bool(xp.isfinite(table.graph.data).all()):
        data = table.graph.data
        single = table.graph._replace(data=backend.relative(data, (len(data) and float(xp.abs(data).max())) or 1) + 0)
        keys = graphs.times(backend, single, weights.astype(np.float32)[:, None])[:, 0].astype(np.float64)
        return Fingerprints(keys, backend.checksums(single, factors, True))
    found = Fingerprints(*workers.map_rows(_fingerprints, table, 0, weights, factors))
    if not bool(xp.isfinite(found.keys).all()) and (faults := first_of(*workers.read_rows(_infinite, table, False)))[0]:
        refuse_infinite(*faults)
    return found


def _not_finite(backend: Backend, block: Array, first: int) -> tuple[Array, Array]:
    bad = ~backend.xp.isfinite(block)
    return bad.sum(axis=1), bad.argmax(axis=1)


def finite_peak(workers: Workers, matrix: Array) -> float:
    """The greatest magnitude in a matrix on the device, all of which must be finite."""
    low, high = float(matrix.min()), float(matrix.max())
    if not np.isfinite([low, high]).all():
        count, row, column = first_of(*workers.read_rows(_not_finite, matrix))
        raise ValueError(
            f"The input has {count:,} NaN or infinite value(s), the first at row {row}, column {column}. "
            "Drop those rows, or fill the values in."
        )
    return max(high, -low) or 1.0
