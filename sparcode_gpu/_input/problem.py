"""From a matrix in any of its containers to a checked problem on the device."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from .. import _tuning as tuning
from .._arrays import graphs
from .._arrays.base import Array, Backend, Graph
from .._arrays.blocks import off_diagonal
from .._backend.workers import SparseRows, Workers
from .._errors import warn
from .._partition.modularity import PLAIN, Null
from . import kinds, limits, repair, survey, symmetry

_TINY = 2.0**-100  # smaller weights are scaled up, since CuPy reads a subnormal float32 as zero
_MOST_LISTED = 50_000_000  # a well-filled "network" with more entries than this is read in row blocks, not listed


class Problem(NamedTuple):
    """A table has `matrix` and `fingerprints`, a dense matrix has `matrix` and `rows`, and a network has `network`.

    A matrix that is nearly as sparse as a network has that too.
    """

    kind: str
    facts: survey.Facts
    matrix: Any = None  # dense, SparseRows or a Dask array
    fingerprints: Any = None  # survey.Fingerprints, whose key is NaN for a row that has no values
    rows: survey.Rows | None = None
    network: Any = None  # a Graph: symmetric, with no loops, and float32 weights whose greatest magnitude is about 1
    null: Null = PLAIN

    @property
    def n(self) -> int:
        return self.facts.n


def _csr(backend: Backend, matrix: Any) -> Graph:
    """`matrix` is SciPy's or CuPy's canonical CSR."""
    real = np.float32 if matrix.dtype == np.float32 else np.float64
    parts = zip((matrix.indptr, matrix.indices, matrix.data), (np.int64, np.int32, real), strict=True)
    return Graph(*(backend.xp.ascontiguousarray(backend.upload(part, dtype)) for part, dtype in parts))


def _placed(workers: Workers, matrix: Any) -> Any:
    """A dense matrix goes to a GPU once, unless it would crowd out the work: then each pass streams it."""
    backend = workers.backend
    if workers.remote or (isinstance(matrix, np.ndarray) and not limits.worth_uploading(backend, matrix)):
        return matrix
    return backend.upload(matrix)


def as_table(workers: Workers, matrix: Any) -> Any:
    """A table as `Workers` read it."""
    if hasattr(matrix, "indptr"):
        return SparseRows(_csr(workers.backend, matrix), matrix.shape[1])
    return _placed(workers, matrix)


def _table(workers: Workers, matrix: Any) -> Problem:
    sparse, table = hasattr(matrix, "indptr"), as_table(workers, matrix)
    found = survey.fingerprints(workers, table)
    xp = workers.backend.xp
    if bool(xp.isnan(found.keys).any()):
        table, blank = repair.complete_table(table.dense(workers.backend) if sparse else table)
        keys, hashes = survey.fingerprints(workers, table)
        blank = workers.backend.upload(blank)
        found = survey.Fingerprints(xp.where(blank, np.nan, keys), xp.where(blank, ~np.uint64(0), hashes))
    return Problem("features", survey.Facts(len(found.keys), 0, 0.0, 0.0, 0.0), table, found)


def _edges(backend: Backend, matrix: Any) -> Graph:
    """A sparse matrix without its diagonal, its stored zeros and its NaNs."""
    xp, graph = backend.xp, _csr(backend, matrix)
    single = graph.data.dtype == np.float32 and len(graph.data)
    if single and float(graph.data.max()) < _TINY and float(graph.data.min()) > -_TINY:
        graph = graph._replace(data=backend.relative(graph.data, _TINY))
    keep = (backend.same(graph, xp.arange(graph.n, dtype=np.int32)) == 0) & (graph.data != 0)
    if not bool(xp.isfinite(graph.data).all()):
        infinite = xp.isinf(graph.data) & keep
        missing = xp.isnan(graph.data) & keep
        if count := int(infinite.sum()):
            at = int(infinite.argmax())
            survey.refuse_infinite(count, int(backend.rows(graph)[at]), int(graph.indices[at]))
        if count := int(missing.sum()):
            warn(f"{count:,} stored value(s) are NaN, and were read as having no edge.")
        keep &= ~missing
    return graph if bool(keep.all()) else backend.filtered(graph, keep)


def _entries(backend: Backend, block: Array, first: int) -> tuple[Array, Array, Array]:
    part = graphs.from_dense(backend, off_diagonal(backend.xp, block, first))
    return backend.xp.diff(part.indptr), part.indices, part.data


def _listed(workers: Workers, matrix: Any, facts: survey.Facts) -> Graph:
    """The entries of a square matrix, in float32 and relative to the greatest magnitude."""
    xp = workers.backend.xp
    if isinstance(matrix, SparseRows):
        graph = matrix.graph
    else:
        limits.require_edges(workers.backend, facts.entries)
        counts, indices, data = workers.map_rows(_entries, matrix, 0)
        graph = Graph(xp.concatenate([xp.zeros(1, np.int64), xp.cumsum(counts)]), indices, data)
    return graph._replace(data=workers.backend.relative(graph.data, facts.peak))


def _network(workers: Workers, matrix: Any, kind: str, facts: survey.Facts, reading: str) -> Problem:
    backend, limit = workers.backend, symmetry.tolerance(matrix.dtype, 1.0)
    graph, balance = symmetry.undirected(backend, _listed(workers, matrix, facts), limit, reading)
    if facts.low < 0 or len(graph.data) != facts.entries or not bool(graph.data.all()):
        graph = backend.filtered(graph, graph.data != 0)
    if balance is not None and kind == "adjacency":
        kind = "directed"
    return Problem(kind, facts, network=graph, null=Null(facts.low < 0, balance))


def _may_be_asymmetric(rows: survey.Rows, dtype: Any) -> bool:
    """Whether the skew is beyond the round-off of a symmetric matrix. If so, the pairs are compared one by one."""
    facts = rows.facts
    precision = np.finfo(np.float32 if dtype == np.float32 else np.float64).eps
    return not abs(rows.skew) <= facts.peak * max(1e-8, float(precision) * facts.n / 4)


def _symmetric(workers: Workers, matrix: Any, rows: survey.Rows, directed_is_fine: bool) -> tuple[Any, survey.Rows]:
    """A well-filled matrix as it is, or mirrored, or made undirected. Any other asymmetry is refused."""
    if not _may_be_asymmetric(rows, matrix.dtype):
        return matrix, rows
    dense = matrix.dense(workers.backend) if isinstance(matrix, SparseRows) else matrix
    count, row, column = workers.unequal_pairs(dense, symmetry.tolerance(matrix.dtype, rows.facts.peak))
    if not count:
        return matrix, rows
    if (whole := repair.one_triangle(dense)) is None:
        if not directed_is_fine:
            symmetry.refuse_asymmetry(count, row, column)
        symmetry.note_directed(count)
        whole = np.maximum(dense, dense.T)
    return whole, survey.of_rows(workers, whole)


def _guess(workers: Workers, matrix: Any, facts: survey.Facts, links: bool) -> str:
    linked = links and not facts.nearly_full
    return "adjacency" if linked or kinds.looks_like_network(workers, matrix, facts) else "affinity"


def prepare(
    workers: Workers, matrix: Any, kind: str, links: bool, by_values: bool = False, directed: bool = False
) -> Problem:
    """Check the values of an input with at least two nodes.

    `links` says that it came as a list of edges. That makes it a network, unless the kind is guessed `by_values` alone.
    A graph object may say that it is `directed`. The paper's method, which goes by values, has no use for directions.
    """
    if kind == "features":
        return _table(workers, matrix)
    sparse, rows, guessed = hasattr(matrix, "indptr"), None, kind == "auto"
    if kind == "distance":
        read_as = "auto" if sparse else "affinity"  # a graph of nearest neighbours is a network, however small
        return prepare(workers, repair.similarities(workers, matrix), read_as, sparse)._replace(kind=kind)
    if sparse:
        matrix = SparseRows(_edges(workers.backend, matrix), matrix.shape[1])
        facts = survey.of_graph(matrix.graph)
    else:
        matrix = _placed(workers, matrix)
        rows = survey.of_rows(workers, matrix)
        if rows.missing.any():
            matrix = repair.complete_matrix(matrix, kind)
            rows = survey.of_rows(workers, matrix)
        facts = rows.facts
    # Few would call a matrix a table or a mistake if it is mostly zeros and has no negative entries.
    directed_is_fine = links or (kind == "auto" and facts.low >= 0 and not facts.mostly_full)
    kind = _guess(workers, matrix, facts, links and not by_values) if kind == "auto" else kind
    directed_is_fine |= kind == "adjacency"
    if kind in ("directed", "bipartite") or (directed and kind == "adjacency" and not by_values):
        return _network(workers, matrix, kind, facts, "declared")
    if facts.density < tuning.NETWORK_DENSITY or (kind == "adjacency" and facts.entries <= _MOST_LISTED):
        reading = (
            "directed"
            if kind == "adjacency" and not links and not by_values
            else "list"
            if directed_is_fine
            else "refused"
        )
        return _network(workers, matrix, kind, facts, reading)
    matrix, rows = _symmetric(workers, matrix, rows or survey.of_rows(workers, matrix), directed_is_fine)
    if guessed:
        kinds.refuse_distances(workers, matrix, rows.facts)
    if isinstance(matrix, np.ndarray) and matrix.flags.f_contiguous:  # as frames give: rows are read far faster
        matrix = matrix.T
    found = Problem(kind, rows.facts, matrix, rows=rows)
    if rows.facts.density < 2 * tuning.NETWORK_DENSITY and rows.facts.high > 0:
        edges = _network(workers, matrix, kind, rows.facts, "list").network
        return found._replace(network=graphs.positive(workers.backend, edges))
    return found
