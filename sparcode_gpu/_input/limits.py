"""Which solver takes which size, and the memory that each needs."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from .. import _tuning as tuning
from .._arrays.base import Backend
from .._backend.workers import block_entries
from .._errors import flag, size_text

MAX_NODES = 100_000_000  # labels are 32-bit; so large a graph already needs some 300 GB
SLAB = 1 << 23  # entries of the covariance that the sparse lasso holds at a time

# Bytes at the peak, beyond the input.
_EXACT = 76  # per pair of nodes: S and its factor, the lasso's eight matrices, and the graph as it is read off
_LASSO, _LASSO_PENALTY = 88, 16  # per pair: the solver, and the result of each penalty
_SLABS = 40  # per entry of a slab: the covariances, the weights, the coefficients, the new columns, and temporaries
_PAPER = 240  # per pair: five penalties at once, in float64
_NODE, _FEW_NODES = 500, 900  # the second comes on top in a smaller graph, whose groups can be a few nodes each
_COMPARED = 590  # per node and repeat
_EDGE, _SORTED_EDGE = 36, 100  # per stored entry of a network; a GPU sorts them, or hashes them in a quotient
_TABLE_NODE, _MATRIX_NODE = 2500, 4200  # a node's list of candidates, or two, with the graph that they become
_WORKER = 500 << 20  # Python, with Dask, its buffers and the compiled loops
_WORKER_NODE = 200  # the embedding, or a batch of partitions
_BLOCK_ENTRY, _SHARDED_ENTRY = 60, 48  # of a block while it is assembled, and of all that they keep or shuffle


def check_size(n: int) -> None:
    if n > MAX_NODES:
        raise ValueError(
            f"The input claims {n:,} nodes, and the limit is {MAX_NODES:,}. If ids have gaps, renumber them."
        )


def _edge_bytes(backend: Backend) -> int:
    return _SORTED_EDGE if backend.wide else _EDGE


def local_bytes(backend: Backend, n: int, entries: int) -> int:
    """What the local solver's stages take for a sparse graph."""
    return _NODE * n + _FEW_NODES * min(n, tuning.LARGE // 2) + _edge_bytes(backend) * entries


def _comparing_bytes(backend: Backend, n: int, entries: int) -> int:
    """The peak of a small graph on a GPU, which compares all its partitions at once."""
    labels = min(tuning.REPEATS * n, 2 * tuning.LARGE // tuning.NEIGHBOURS)
    return backend.wide * (_COMPARED * labels + _EDGE * entries)


def require_edges(backend: Backend, entries: int) -> None:
    """For a network that came as a dense matrix, whose edges are known only once it has been read."""
    backend.require(
        _edge_bytes(backend) * entries, f"A network of {entries:,} entries", "Keep fewer edges for each node."
    )


def worth_uploading(backend: Backend, matrix: Any) -> bool:
    """Whether a dense matrix on the host leaves room on the device for the work."""
    return backend.wide and matrix.nbytes <= backend.free_bytes() / 2


def solver_for(backend: Backend, matrix: Any, kind: str, method: str, solver: str) -> str:
    """Resolve "auto", and refuse what cannot fit before any of it is allocated."""
    n = matrix.shape[0]
    if method == "paper" and solver == "local":
        raise ValueError(
            f"{flag('method', 'paper')} has only the exact solver. Use {flag('method', 'robust')} with "
            f"{flag('solver', 'local')}."
        )
    rows = 32 * n * matrix.shape[1] if kind == "features" else 0
    uploaded = matrix.nbytes if isinstance(matrix, np.ndarray) and worth_uploading(backend, matrix) else 0
    if method == "paper":
        backend.require(
            _PAPER * n * n + rows,
            f"{flag('method', 'paper')} on {n:,} nodes",
            f"Use {flag('method', 'robust')} with {flag('solver', 'local')}.",
        )
        return "exact"
    if solver == "exact":
        backend.require(
            _EXACT * n * n + rows + uploaded,
            f"{flag('solver', 'exact')} on {n:,} nodes",
            f"Use {flag('solver', 'local')}.",
        )
        return "exact"
    if kind != "features" and hasattr(matrix, "nnz"):
        needed = max(local_bytes(backend, n, matrix.nnz), _comparing_bytes(backend, n, matrix.nnz))
    else:
        fitted = min(rows, 1 << 30)  # the rows that a table's axes come from
        if hasattr(matrix, "nnz"):  # a wide one stays sparse, and its axes take the room instead
            fitted = min(fitted, 32 * tuning.WIDTH * (n + matrix.shape[1])) + _edge_bytes(backend) * matrix.nnz
        blocks = min(4 * n * matrix.shape[1], 4 * backend.block_bytes)
        needed = local_bytes(backend, n, 0) + (_TABLE_NODE if rows else _MATRIX_NODE) * n + fitted + blocks
        needed = max(needed, _comparing_bytes(backend, n, 2 * tuning.NEIGHBOURS * n))
    needed += uploaded
    cure = "Use a machine with more memory, or drop the isolated nodes."
    if backend.wide:
        cure = f"Use a larger GPU, or {flag('device', 'cpu')}."
    backend.require(needed, f"{flag('solver', 'local')} on {n:,} nodes", cure)
    return "local"


def worker_bytes(n: int, entries: int, threads: int) -> tuple[int, int]:
    """What each worker needs for a sharded network however many there are, and what they need together."""
    return _WORKER + _WORKER_NODE * n + _BLOCK_ENTRY * block_entries(n, entries) * threads, _SHARDED_ENTRY * entries


def require_cluster(rooms: list[tuple[int, int]], n: int, entries: int) -> None:
    """`rooms` are each worker's bytes and threads. Dask deals blocks out evenly, so the tightest worker decides."""
    room, threads = min(rooms, key=lambda own: own[0] - worker_bytes(n, entries, own[1])[0])
    fixed, shared = worker_bytes(n, entries, threads)
    if fixed + shared / len(rooms) <= room:
        return
    cure = f"No number of such workers would do: give each more than {size_text(fixed)}, or fewer threads."
    if room > fixed:
        cure = f"Use {math.ceil(shared / (room - fixed)):,} workers of this size, or give each more memory."
    raise MemoryError(
        f"A network of {n:,} nodes and {entries // 2:,} edges needs {size_text(fixed + shared / len(rooms))} on each "
        f"of {len(rooms)} worker(s), where one has {size_text(room)}. {cure}"
    )


def require_lasso(backend: Backend, n: int, penalties: int) -> None:
    needed = (_LASSO + _LASSO_PENALTY * penalties) * n * n
    cure = "Start from the samples, with GraphicalLasso(alpha, sparse=True), or pass fewer penalties at once."
    backend.require(needed, f"The graphical lasso of {n:,} variables", cure)


def require_component(backend: Backend, n: int, samples: int, rho: float) -> None:
    """For the sparse form."""
    needed = 4 * n * n + 16 * n * samples + _SLABS * min(n * n, SLAB)
    backend.require(needed, f"At alpha={rho:.3g}, a connected component of {n:,} variables", "Pass a larger alpha.")


def require_ill_conditioned(backend: Backend, n: int, rho: float) -> None:
    """For a component of the sparse form that needs float64, and so the dense form."""
    purpose = f"At alpha={rho:.3g}, a nearly singular component of {n:,} variables"
    backend.require((_LASSO + _LASSO_PENALTY) * n * n, purpose, "Pass a larger alpha, or drop repeated variables.")
