"""From a matrix in any of its containers to a checked problem on the device."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from .._backend import graphs
from .._backend.base import Backend, Graph
from .._backend.workers import SparseRows, Workers
from . import limits, survey, symmetry

_MOST_LISTED = 50_000_000  # a well-filled "network" with more entries than this is read in row blocks, not listed


class Problem(NamedTuple):
    kind: str
    matrix: Any  # dense, SparseRows or a Dask array; None for a network
    network: Graph | None  # undirected, positive float32 weights with a peak of 1, no loops
    facts: survey.Survey

    @property
    def n(self) -> int:
        return len(self.facts.strength)


def _csr(backend: Backend, matrix: Any) -> Graph:
    """`matrix` is SciPy's or CuPy's canonical CSR."""
    real = np.float32 if matrix.dtype == np.float32 else np.float64
    return Graph(
        backend.upload(matrix.indptr, np.int64),
        backend.upload(matrix.indices, np.int32),
        backend.upload(matrix.data, real),
    )


def _placed(backend: Backend, matrix: Any) -> Any:
    """A dense matrix goes to a GPU once, unless it would crowd out the work: then each pass streams it."""
    if isinstance(matrix, np.ndarray) and (not backend.wide or matrix.nbytes > backend.free_bytes() / 2):
        return matrix
    return backend.upload(matrix)


def prepare(workers: Workers, matrix: Any, kind: str) -> Problem:
    backend, sparse = workers.backend, hasattr(matrix, "indptr")
    if sparse:
        graph = _csr(backend, matrix)
        survey.check_finite(backend, graph)
        if kind != "features":
            keep = (graph.data != 0) & (graph.indices != backend.rows(graph))
            graph = graph if bool(keep.all()) else graphs.filtered(backend, graph, keep)
        matrix = SparseRows(graph, matrix.shape[1])
    elif not workers.remote:
        matrix = _placed(backend, matrix)
    if kind == "features":
        return Problem(kind, matrix, None, survey.of_rows(workers, matrix, square=False))

    facts = survey.of_graph(backend, graph) if sparse else survey.of_rows(workers, matrix, square=True)
    if kind == "auto":
        kind = "adjacency" if survey.looks_like_network(workers, matrix, facts) else "affinity"
    limit = symmetry.tolerance(matrix.dtype, facts.peak)
    if facts.density >= survey.SPARSE and (kind == "affinity" or facts.entries > _MOST_LISTED):
        if sparse:
            symmetry.undirected(backend, graph, limit, directed_is_fine=False)
        elif (found := workers.unequal_pairs(matrix, limit))[0]:
            symmetry.refuse_asymmetry(*found)
        survey.warn_if_distances(workers, matrix, facts)
        return Problem(kind, matrix, None, facts)

    if not sparse:
        limits.require_edges(backend, facts.entries)
    graph = symmetry.undirected(backend, survey.as_graph(workers, matrix), limit, directed_is_fine=kind == "adjacency")
    weights = (graph.data / graph.data.dtype.type(facts.high or 1)).astype(np.float32, copy=False)
    graph, keep = graph._replace(data=weights), weights > 0  # a negative link is no reason to join two nodes
    return Problem(kind, None, graph if bool(keep.all()) else graphs.filtered(backend, graph, keep), facts)
