"""What a stage may ask of a device, beyond its array namespace."""

from __future__ import annotations

import math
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
LANES = 32  # of a warp: a local lasso takes this many candidates at a time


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
    weights: Array  # (n, n), or (1, n) if all rows are alike: an entry's penalty is rho times its weight
    signed: bool


class Sweep(NamedTuple):
    """The settings of one sweep. The first three are on the host, with an entry for each penalty."""

    rho: Any
    tolerance: Any  # of a column's lasso; a penalty whose tolerance is 0 is left alone
    relaxation: Any  # a column of W moves this many times the way to its optimum, within its bounds
    chunks: int  # the columns are updated in so many turns
    key: int  # of the coordinates' random order


class Regression(NamedTuple):
    """The settings of the local lasso."""

    ridge: float
    least_bandwidth: float  # of the candidates' mean squared distance; if it is 0, their greatest is the bandwidth
    tolerance: float  # of the coefficients' squared change in a pass


class Backend(ABC):
    """A device. Arrays given to the hot loops are C-contiguous and on it, except where a method says "host"."""

    name: str
    xp: Any
    block_bytes: int  # size of a row block that keeps the device busy
    least_rows: int  # of such a block: a matrix product with fewer runs far below its peak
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

    def each(self, task: Callable[[_Item], _Out], items: Sequence[_Item], work: float = math.inf) -> list[_Out]:
        """`task` of every item, side by side if that helps. `work` is about the number of operations in all."""
        return [task(item) for item in items]

    def matmul(self, a: Array, b: Array) -> Array:
        """The product of two large matrices, or of two stacks."""
        return a @ b

    def real(self, block: Array) -> Array:
        """A block as the hot loops take it: contiguous, and float32 or float64. It is copied only if it must be."""
        return self.xp.ascontiguousarray(block, "float32" if block.dtype == "float32" else "float64")

    def relative(self, values: Array, peak: float) -> Array:
        """values / peak in float32."""
        return (values / values.dtype.type(peak)).astype("float32", copy=False)

    def rowwise(self, formula: Callable[..., Array], *matrices: Array) -> Array:
        """An elementwise formula of matrices of one shape, or of a single row, in the dtype of the first."""
        return formula(*matrices)

    # Dense rows. A block holds rows `first`.. of a square matrix, whose diagonal is passed over.

    @abstractmethod
    def row_sums(self, block: Array, first: int, probe: Array) -> Array:
        """(rows, 4) float64: each row's sum, its product with `probe`, and its counts of non-zeros and of NaNs."""

    @abstractmethod
    def largest(self, block: Array, first: int, count: int, sign: int) -> tuple[Array, Array]:
        """The columns and float64 values of the `count` greatest of sign * block in each row, falling.

        Each device settles ties in its own way, and NaN never wins. Short lists end in -1 and -inf.
        """

    @abstractmethod
    def clipped(self, block: Array, first: int, limits: Array, centre: float, scale: float) -> Array:
        """(clip(block) - centre) / scale in float32. `limits` has a row's low, high, and value for the diagonal."""

    @abstractmethod
    def own_sums(self, block: Array, first: int, labels: Array) -> Array:
        """(rows, 2) float32: each row's sum over the columns with its own label, and over all."""

    # Sparse graphs. Weights are float32.

    def degrees(self, graph: Graph) -> Array:
        """The sums of the rows, in float64."""
        return self.inside(graph, self.xp.zeros((graph.n, 1), "int32"), 1)[:, 0]

    @abstractmethod
    def components(self, graph: Graph, labels: Array | None = None) -> Array:
        """For each node of a symmetric graph, the least node of its connected component.

        With (partitions, n) `labels`, the same for each partition, using only the edges within its communities.
        """

    @abstractmethod
    def checksums(self, graph: Graph, values: Array, weighted: bool) -> Array:
        """graph @ values in uint64, which adds alike in any order. A weight counts as its bits, or else as 1."""

    @abstractmethod
    def renumbered(self, graph: Graph, order: Array, place: Array) -> Graph:
        """A symmetric graph with node i as node place[i], and sorted rows. `order` is the inverse of `place`."""

    @abstractmethod
    def symmetrised(self, graph: Graph) -> Graph:
        """graph + graph.T, without zeros. The rows of `graph` may be unsorted and may repeat a column."""

    @abstractmethod
    def quotient(self, graph: Graph, labels: Array, groups: int) -> Graph:
        """The weights between the groups of `labels`. Those within a group become its loop."""

    @abstractmethod
    def perturbed(self, graph: Graph, factors: Array, repeats: int, key: int) -> Array:
        """(repeats, entries) weights: the graph's, and then copies with each edge times a draw of 256 `factors`."""

    @abstractmethod
    def assemble(self, rows: Array, columns: Array, weights: Array, n: int) -> Graph:
        """The graph of these entries. Repeats are summed, in an order that is the same on every run."""

    @abstractmethod
    def rows(self, graph: Graph) -> Array:
        """The row of every entry, as int32."""

    @abstractmethod
    def spmm(self, graph: Graph, X: Array, Y: Array, a: float, b: float, c: float) -> Array:
        """a * graph @ X + b * X + c * Y, for matrices X and Y. The graph may be oblong if b and c are 0."""

    # Lassos.

    @abstractmethod
    def sweep(self, state: Lasso, settings: Sweep) -> None:
        """Update every column of W and of B once."""

    @abstractmethod
    def precision(self, S: Array, weights: Array, state: Lasso, slot: int, rho: float) -> tuple[Array, Array]:
        """For one penalty, in S's dtype: the stack (Theta, a feasible W), and rows of tr(S Theta) + Theta's penalty."""

    @abstractmethod
    def log_dets(self, matrices: Sequence[Array]) -> Any:
        """On the host, the log-determinant of each matrix: -inf if it is not positive definite."""

    @abstractmethod
    def local_lasso(self, Z: Array, first: int, candidates: Graph, rho: Any, settings: Regression) -> Array:
        """(penalties, entries) weights of the `candidates` of nodes `first`.., as `_lasso.sparsify` defines them."""

    # Partitions, as int32 labels. -1 belongs to no community.

    @abstractmethod
    def group_sums(self, labels: Array, values: Array, groups: int) -> Array:
        """(partitions, groups) sums of int64 `values` (n) by `labels` (partitions, n)."""

    @abstractmethod
    def inside(self, graph: Graph, labels: Array, span: int) -> Array:
        """For (n, partitions) labels: the float64 weight that stays within communities, for every `span` nodes."""

    @abstractmethod
    def move(self, graph: Graph, degree: Array, labels: Array, groups: int, price: Any, rounds: int) -> Array:
        """New (partitions, n) labels, after nodes have joined the neighbouring community of greatest gain in turn.

        The gain is the weight to it less price * degree * its volume, with one (host) price for each partition.
        `graph.data` and the float64 `degree` are 2-D, with one row for all partitions or one for each.
        """
