"""What a stage may ask of a device, beyond its array namespace."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager
from typing import Any, NamedTuple, TypeAlias, TypeVar

from .._errors import size_text

Array: TypeAlias = Any  # numpy.ndarray or cupy.ndarray
_Item = TypeVar("_Item")
_Out = TypeVar("_Out")

# The CUDA kernels get these as macros, so that both forms of a loop share them.
FIRST_ENTRANTS = 24  # a lasso's first working set: about the degree of a typical sparse graph
MAX_PASSES = 200  # over one working set; the next sweep resumes an unfinished lasso
MAX_ROUNDS = 24  # of doubling a working set, enough for any n that fits in memory
NEIGHBOURS = 32  # a node's candidates in the local solver: one per lane of a warp
WIDTH = 64  # columns of the local solver's embedding: two per lane


class Graph(NamedTuple):
    """A CSR matrix on a device, with distinct columns in each row."""

    indptr: Array  # int64
    indices: Array  # int32
    data: Array

    @property
    def n(self) -> int:
        return len(self.indptr) - 1


class Lasso(NamedTuple):
    """The state of block coordinate descent for several penalties. The matrices are (penalties, n, n)."""

    S: Array  # (n, n)
    W: Array  # the dual iterate
    B: Array  # row j holds the coefficients of column j
    fresh: Array  # row j holds the new column j of W until it is committed
    report: Array  # (penalties, 2, n): each column's squared relative change, and 1 / Theta_jj
    signed: bool


class Backend(ABC):
    """A device. Arrays given to the hot loops are C-contiguous and on it, except where a method says "host"."""

    name: str
    xp: Any
    block_bytes: int  # size of a row block that keeps the device busy
    wide: bool  # whether it takes all columns and penalties of a lasso at once

    @abstractmethod
    def active(self) -> AbstractContextManager[Any]:
        """The context in which all work on the device is done."""

    @abstractmethod
    def upload(self, array: Any, dtype: Any = None) -> Array:
        """`array` on the device. It is not copied if it is already there, so the result must not be written to."""

    @abstractmethod
    def download(self, array: Array) -> Any:
        """`array` on the host."""

    @abstractmethod
    def synchronize(self) -> None:
        """Wait for queued work."""

    @abstractmethod
    def free_bytes(self) -> int:
        """Memory that new arrays can take."""

    def require(self, needed: float, purpose: str, cure: str) -> None:
        """Refuse work that cannot fit."""
        free = self.free_bytes()
        if needed > free:
            raise MemoryError(
                f"{purpose} needs {size_text(needed)} on {self.name}, where {size_text(free)} is free. {cure}"
            )

    def each(self, task: Callable[[_Item], _Out], items: Sequence[_Item]) -> list[_Out]:
        """`task` of every item, side by side if that helps."""
        return [task(item) for item in items]

    def side_by_side(self, entries: int) -> int:
        """How many matrices of that size `log_dets` takes in the time of one."""
        return 1

    def matmul(self, a: Array, b: Array) -> Array:
        """The product of two large matrices, or of two stacks."""
        return a @ b

    def rowwise(self, formula: Callable[..., Array], *matrices: Array) -> Array:
        """An elementwise formula of matrices of one shape, in the dtype of the first."""
        return formula(*matrices)

    @abstractmethod
    def components(self, graph: Graph) -> Array:
        """For each node of a symmetric graph, the least node of its connected component."""

    @abstractmethod
    def assemble(self, rows: Array, columns: Array, weights: Array, n: int) -> Graph:
        """The graph of these entries. Repeats are summed, in an order that is the same on every run."""

    @abstractmethod
    def rows(self, graph: Graph) -> Array:
        """The row of every entry, as int32."""

    @abstractmethod
    def spmm(self, graph: Graph, X: Array, Y: Array, a: float, b: float, c: float) -> Array:
        """a * graph @ X + b * X + c * Y, for matrices X and Y. The graph may be oblong if b and c are 0."""

    @abstractmethod
    def sweep(self, state: Lasso, rho: Any, tolerance: Any, chunks: int, key: int) -> None:
        """Update all columns, 1 / `chunks` of them at a time. A penalty whose (host) tolerance is 0 is left alone."""

    @abstractmethod
    def precision(self, S: Array, W: Array, B: Array, diagonal: Array, rho: float, signed: bool) -> tuple[Array, Array]:
        """For one penalty, in S's dtype: the stack (Theta, a feasible W), and rows of tr(S Theta) + rho |Theta|."""

    @abstractmethod
    def log_dets(self, matrices: Sequence[Array]) -> Any:
        """On the host, the log-determinant of each matrix: -inf if it is not positive definite."""

    @abstractmethod
    def keep_best(self, scores: Array, nodes: Array, columns: Array, best: Array, values: Array) -> None:
        """Merge into each node's NEIGHBOURS `best` other nodes and their `values`, which start at -1 and -inf.

        `scores` is (blocks, height, width), between `nodes` (blocks, height) and `columns` (blocks, width), where -1
        is padding. `best` and `values` have a row for each entry of `nodes`, most similar first.
        """

    @abstractmethod
    def local_lasso(self, Z: Array, first: int, neighbours: Array, rho: Any, tolerance: float, key: int) -> Array:
        """(penalties, nodes, NEIGHBOURS) non-negative coefficients of nodes `first`.. on their neighbours; host rho."""

    @abstractmethod
    def group_sums(self, labels: Array, values: Array, groups: int) -> Array:
        """(candidates, groups) sums of int64 `values` (n) by `labels` (candidates, n); -1 belongs to no group."""

    @abstractmethod
    def inside(self, graph: Graph, labels: Array) -> Array:
        """(candidates, n) int64: each node's weight to its own community, for int32 weights."""

    @abstractmethod
    def best_moves(self, graph: Graph, degree: Array, labels: Array, volumes: Array, price: Array, key: int) -> Array:
        """New labels, in which a random half of the nodes has joined the neighbouring community of greatest gain.

        The gain is the int32 weight to it less price * degree * its volume. Keys 2k and 2k + 1 take opposite halves.
        """
