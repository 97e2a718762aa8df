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
TURNS = 4  # in a round of moves: one node in so many moves at a time, unaware of the others
BATCH = 4  # graphs on the same edges whose Fiedler vectors are found together: 16 bytes a node

TINY = 1e-30  # a weight or a variance under this is none
UNITS = 2.0**60  # in a weight of 1. Sums by community are integers, which add alike in any order.


class Graph(NamedTuple):
    """A CSR matrix on a device, with distinct columns in each row."""

    indptr: Array  # int64
    indices: Array  # int32
    data: Array

    @property
    def n(self) -> int:
        return len(self.indptr) - 1


class Clipping(NamedTuple):
    """Of a square matrix: each row is clipped, and then taken less `centre` and over `scale`, in float32."""

    limits: Array  # (n, 3) float64: a row's low, its high, and the value for its diagonal
    centre: float
    scale: float

    def of(self, first: int) -> tuple[Array, float, float]:
        """As the loops take it for rows `first`.., with a factor for the scale."""
        return self.limits[first:], self.centre, 1 / self.scale


class Lasso(NamedTuple):
    """The state of block coordinate descent for several penalties. The matrices are (penalties, n, n).

    If a problem is too large to hold, all but W and `report` have only some rows, from `first` on.
    """

    S: Array  # (n, n)
    W: Array  # the dual iterate
    B: Array  # row j holds the coefficients of column j
    fresh: Array  # row j holds the new column j of W until it is committed
    report: Array  # (penalties, 2, n): each column's squared relative change, and 1 / Theta_jj
    weights: Array  # (n, n), or (1, n) if all rows are alike: an entry's penalty is rho times its weight
    signed: bool
    first: int = 0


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
    fading: float  # with a least bandwidth, a kept edge has its own weight, of which this share is times the kernel**4
    tolerance: float  # of the coefficients' squared change in a pass


class Moves(NamedTuple):
    """The state of modularity moves in several partitions of one graph. The first three are (partitions, n).

    A null model of two terms has a second `mass` for each node after the first n, and second `volumes` likewise. Their
    product counts against that of the first. Only then may weights be negative.
    """

    labels: Array
    wanted: Array  # the labels after this turn
    leads: Array  # int64, in UNITS: at least what a node's community leads the next by; it chooses again if under 0
    volumes: Array  # (partitions, groups) sums of `mass`
    mass: Array  # (n) int64 degrees, in UNITS
    resolutions: Array  # (partitions) float32

    @property
    def terms(self) -> int:
        return len(self.mass) // max(self.labels.shape[1], 1) or 1

    @property
    def groups(self) -> int:
        return int(self.volumes.shape[1]) // self.terms


class Partitions(NamedTuple):
    """Partitions whose communities are also numbered throughout: label c of row p is community offsets[p] + c."""

    labels: Array  # (partitions, n)
    offsets: Any  # on the host: (partitions + 1) int64


class Backend(ABC):
    """A device. Arrays given to the hot loops are C-contiguous and on it, except where a method says "host"."""

    name: str
    xp: Any
    block_bytes: int  # size of a row block that keeps the device busy
    least_rows: int  # of such a block: a matrix product with fewer runs far below its peak
    wide: bool  # whether it needs much work in each call, as a GPU does
    lasso_chunks: int  # turns in a sweep of the graphical lasso
    lasso_block: int  # variables up to which its components are packed together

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

    def each_or_within(self, task: Callable[[_Item], _Out], items: Sequence[_Item], work: float) -> list[_Out]:
        """`each` for tasks that can also share out their own work, which large ones do, one after another."""
        return [task(item) for item in items]

    def matmul(self, a: Array, b: Array) -> Array:
        """The product of two large matrices, or of two stacks."""
        return a @ b

    def real(self, block: Array) -> Array:
        """A block as the hot loops take it: contiguous, and float32 or float64. It is copied only if it must be."""
        return self.xp.ascontiguousarray(block, "float32" if block.dtype == "float32" else "float64")

    def relative(self, values: Array, peak: float) -> Array:
        """values / peak in float32. It may be `values` itself."""
        if peak == 1 and values.dtype == "float32":
            return values
        return (values / values.dtype.type(peak)).astype("float32", copy=False)

    def rowwise(self, formula: Callable[..., Array], *matrices: Array) -> Array:
        """A formula of each row of some matrices, in the first one's shape and dtype. A single row serves for all."""
        return formula(*matrices)

    @abstractmethod
    def to_directions(self, X: Array, factors: Array, centre: Array, weights: Array) -> Array:
        """In place, take `factors` times `centre` from the float32 rows of X, and scale them to length 1.

        Zero rows stay. Returns the rows' sum by `weights`.
        """

    def filled(self, shape: tuple[int, int], values: Any) -> Array:
        """A float32 matrix of `values`, which are broadcast."""
        out = self.xp.empty(shape, "float32")
        out[:] = values
        return out

    def concatenated(self, parts: Sequence[Array]) -> Array:
        """The arrays, one after another."""
        return self.xp.concatenate(list(parts))

    def taken(self, X: Array, places: Array) -> Array:
        """X[places], for many places that are all within range."""
        return self.xp.take(X, places, axis=0)

    def argsort(self, keys: Array) -> Array:
        """The stable order of 1-D keys, as int32."""
        return self.xp.argsort(keys, kind="stable").astype("int32")

    @abstractmethod
    def scrambled(self, values: Array) -> Array:
        """`randomness.scramble` of 1-D uint32."""

    # Dense rows. A block holds rows `first`.. of a square matrix, whose diagonal is passed over.

    @abstractmethod
    def largest(self, block: Array, first: int, count: int) -> tuple[Array, ...]:
        """The columns and float64 values of the `count` greatest in each row, falling.

        Each device settles ties in its own way, and NaN never wins. Short lists end in -1 and -inf.
        """

    @abstractmethod
    def scan(self, block: Array, first: int, probe: Array, most: int, fewest: int) -> tuple[Array, ...]:
        """Sums, both arrays of the `most` that are `largest`, and the values of the `fewest` that are so in -block.

        The sums are (rows, 4) float64: each row's sum, its product with a `probe` that is exact in float32, and its
        counts of non-zeros and of NaNs. `fewest` is at most `most`.
        """

    @abstractmethod
    def clipped_product(self, block: Array, first: int, clipping: Clipping, basis: Array) -> Array:
        """The clipped block, with its diagonal, times a float32 `basis`."""

    @abstractmethod
    def distances(self, X: Array, lists: Array) -> Array:
        """The squared distances from each float32 row of X to the rows that its row of `lists` names."""

    @abstractmethod
    def nearest(self, Z: Array, bounds: Any, probes: Array, first: int, count: int) -> Array:
        """For the nodes of the cells `first`.., the `count` nearest other rows of Z, the nearest first.

        Cell c is the rows bounds[c]..bounds[c + 1], which are on the host. A row of `probes` lists the cells that one
        cell is compared with, itself first, and ends in -1.
        """

    @abstractmethod
    def nearest_centre(self, Z: Array, centres: Array) -> Array:
        """For each row of Z, as int32."""

    @abstractmethod
    def ranked(self, points: Array, sizes: Any, ranks: Any) -> Array:
        """In each set of (sets, rows, columns) points, of which the first `sizes` count: each one's others at `ranks`.

        Those are (sets, ranks), and a point is its own 0th. Both are on the host. Distances that agree in all but
        the last log2(rows) bits go by row.
        """

    # Sparse graphs. Weights are float32.

    @abstractmethod
    def degrees(self, graph: Graph) -> Array:
        """The sums of the rows, as float64."""

    @abstractmethod
    def scaled_rows(self, graph: Graph, factors: Array) -> Graph:
        """The graph with each row times its float32 factor."""

    @abstractmethod
    def same(self, graph: Graph, labels: Array) -> Array:
        """For each entry, as uint8: whether its ends have the same label."""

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

    def symmetrised(self, graph: Graph) -> Graph:
        """graph + graph.T, without zeros. The rows of `graph` may be unsorted and may repeat a column."""
        return self.symmetrised_with_masks(graph, self.xp.zeros(len(graph.data), "uint8"))[0]

    @abstractmethod
    def symmetrised_with_masks(self, graph: Graph, masks: Array) -> tuple[Graph, Array]:
        """The same, and for each entry the union of the uint8 `masks` of those that it sums."""

    @abstractmethod
    def mirrored(self, graph: Graph, masks: Array) -> tuple[Graph, Array]:
        """`symmetrised_with_masks` of a graph with sorted rows, which already stores the mirror image of each entry."""

    @abstractmethod
    def quotient(self, graph: Graph, labels: Array, groups: int) -> Graph:
        """The weights between the groups of `labels`, none of which may exceed 1. Rows come in any order."""

    @abstractmethod
    def perturbed(self, graph: Graph, factors: Array, key: int) -> Array:
        """The weights, with each edge times a draw of the 256 `factors`."""

    @abstractmethod
    def assemble(self, rows: Array, columns: Array, weights: Array, n: int) -> Graph:
        """The graph of these entries. Repeats are summed, in an order that is the same on every run."""

    @abstractmethod
    def rows(self, graph: Graph) -> Array:
        """The row of every entry, as int32."""

    @abstractmethod
    def spmm(self, graph: Graph, X: Array, Y: Array, a: float, b: float, c: float) -> Array:
        """a * graph @ X + b * X + c * Y, for matrices X and Y. The graph may be oblong if b and c are 0."""

    def turned(self, graph: Graph, X: Array, totals: Array, weights: Array, steps: int) -> Array:
        """The rows of X, which it may overwrite, as directions after so many steps of

            x <- the direction of  graph @ X - totals x (weights @ X) + x - the x before

        Between the steps, X may be rounded to 8 bits.
        """
        older, mean = X, self.to_directions(X, totals, self.xp.zeros(X.shape[1], "float32"), weights)
        for step in range(steps):
            older, X = X, self.spmm(graph, X, older, 1.0, 1.0, -1.0 if step else 0.0)
            mean = self.to_directions(X, totals, mean, weights)
        return X

    # A cluster does these on each block of rows.

    def entrywise(self, graph: Graph, task: Callable[..., Any], dtypes: Sequence[Any], *values: Any) -> Any:
        """`task(backend, graph, *values)`, which returns a value of each of the `dtypes` for every entry."""
        return task(self, graph, *values)

    def filtered(self, graph: Graph, keep: Array) -> Graph:
        """The entries where `keep` holds."""
        kept = self.xp.flatnonzero(keep)
        return Graph(self.xp.searchsorted(kept, graph.indptr), graph.indices[kept], graph.data[kept])

    def entries_of(self, graph: Graph, rows: Array) -> tuple[Array, Array]:
        """The `indptr` of some rows, and the places of their entries."""
        xp, starts = self.xp, graph.indptr[rows]
        indptr = xp.concatenate([xp.zeros(1, "int64"), xp.cumsum(graph.indptr[rows + 1] - starts)])
        entries = xp.arange(int(indptr[-1]))
        return indptr, entries + (starts - indptr[:-1])[self.rows(Graph(indptr, entries, entries))]

    def among(self, graph: Graph, nodes: Array, masks: Array) -> tuple[Graph, Array]:
        """The graph among rising `nodes`, with its masks.

        An entry that leads to another node must have a mask of 0, and any that has may be left out.
        """
        place = self.xp.zeros(graph.n, "int32")
        place[nodes] = self.xp.arange(len(nodes), dtype="int32")
        indptr, entries = self.entries_of(graph, nodes)
        return Graph(indptr, place[graph.indices[entries]], graph.data[entries]), masks[entries]

    def columns_at(self, graph: Graph, places: Array) -> Array:
        return graph.indices[places]

    def exported(self, graph: Graph) -> Graph:
        """The graph for a result. Of one that is spread over a cluster, that is a sample of the edges."""
        return graph

    # BATCH graphs on the same edges. Bit k of an entry's uint8 mask puts it in graph k. Vectors are (n, BATCH).

    @abstractmethod
    def walk(self, graph: Graph, masks: Array, X: Array, Y: Array, scale: Array, shift: Array) -> Array:
        """scale * (graph k @ column k of X) + shift * X - Y."""

    @abstractmethod
    def moments(self, labels: Array, groups: int, weights: Array, X: Array, Y: Array) -> Array:
        """(groups, 4, BATCH) float64 sums by label of `weights` times 1, X, X * X and X * Y. None may exceed 2**36."""

    @abstractmethod
    def first_step(
        self, labels: Array, moments: Array, inverse: Array, X: Array, walked: Array, margin: float
    ) -> Array:
        """(4, n, BATCH): two Chebyshev iterates of a walk, and the `scale` and `shift` of the steps that follow.

        `walked` is X after a step, `moments` are those of the two by degree, and `inverse` is 1 / degree, or 0. The
        first iterate is X less its mean, with a length of 1 in each community. The polynomials are least from -1 to
        `margin` below its Rayleigh quotient.
        """

    # Lassos.

    @abstractmethod
    def sweep(self, state: Lasso, settings: Sweep) -> None:
        """Update the columns of W and of B that the state has rows for, once."""

    @abstractmethod
    def precision(self, S: Array, weights: Array, state: Lasso, slot: int, rho: float) -> tuple[Array, Array]:
        """For one penalty, in S's dtype: the stack (Theta, a feasible W), and rows of tr(S Theta) + Theta's penalty."""

    @abstractmethod
    def log_dets(self, matrices: Sequence[Array], overwrite: bool = False) -> Any:
        """On the host, the log-determinant of each matrix: -inf if it is not positive definite."""

    @abstractmethod
    def local_lasso(
        self, Z: Array, first: int, candidates: Graph, rho: Any, settings: Regression
    ) -> tuple[Array, Array]:
        """For the `candidates` of nodes `first`.., and rising penalties: see `_lasso.sparsify`.

        Returns each entry's weight at the first penalty, and a uint8 mask, whose bit k is set if it outlasts the
        first k + 1.
        """

    # Partitions, as int32 labels. A graph's weights are scaled so that no community's sum exceeds 1.

    def renamed(self, names: Array, labels: Array, out: Array = None) -> Array:
        """names[labels], for int32 names and 1-D labels that are all within range."""
        return self.xp.take(names, labels, out=out)

    @abstractmethod
    def group_sums(self, labels: Array, values: Array, groups: int) -> Array:
        """(partitions, groups) sums of int64 `values` (n) by `labels` (partitions, n). -1 is in no group."""

    @abstractmethod
    def inside(self, graph: Graph, labels: Array) -> Array:
        """Each node's float64 weight to the nodes with its own label. It is 0 for a label of -1."""

    @abstractmethod
    def community_weights(self, graph: Graph, mass: Array, partitions: Partitions) -> Array:
        """(2, communities) int64: the weight within each community, in UNITS, and its sum of `mass`."""

    @abstractmethod
    def crosstab(self, left: Partitions, right: Partitions, pairs: Any) -> Array:
        """(3, cells) int32, in any order: a community on the left, one on the right, and how many nodes they share.

        `pairs` is on the host, and lists the (row of left, row of right) to compare.
        """

    @abstractmethod
    def poll(
        self, voters: Partitions, table: Graph, favourites: Array, claims: Array, labels: Array
    ) -> tuple[Array, Array]:
        """Each node's label or its challenger, whichever has more support, and the float32 support of its label.

        A label's support is the sum of table[community, label] over the node's communities in `voters`. The rows of
        `table` are sorted. Each community claims its nodes for its favourite label, and a node's challenger is the
        other label with the greatest sum of float32 `claims`.
        """

    @abstractmethod
    def turns(self, graph: Graph, state: Moves, first: int = 0) -> Callable[[], None]:
        """A function that plays the next turn t, from `first` on: those whose turn it is choose, and then all move.

        Of nodes 4j..4j + 3, it is the turn of 4j + (t + mix(j + mix(t // 4))) % 4. A node without a lead
        chooses the neighbouring community of greatest gain, which is the weight to it less resolution * the node's mass
        * its volume. A choice reads only the state before the turn, so any blocks of rows may choose side by side. A
        move takes from each neighbour's lead the most that it can have cost.
        """

    def volumes(self, labels: Array, mass: Array, groups: int) -> Array:
        """`Moves.volumes`"""
        if len(mass) == labels.shape[1]:
            return self.group_sums(labels, mass, groups)
        return self.xp.concatenate([self.group_sums(labels, own, groups) for own in mass.reshape(2, -1)], axis=1)

    def play(self, graph: Graph, state: Moves, rounds: int) -> None:
        """The `turns` of so many rounds."""
        turn = self.turns(graph, state)
        for _ in range(rounds * TURNS):
            turn()

    def move(self, graph: Graph, mass: Array, labels: Array, groups: int, resolutions: Any, rounds: int) -> Array:
        """New (partitions, n) labels, after `rounds` of moves at each partition's (host) resolution."""
        xp, out = self.xp, labels.copy()
        batches = -(-len(out) // self.partitions_at_once(graph, len(out), groups))
        known = self.first_leads(graph, mass, labels, groups, resolutions)

        def batch(first: int) -> None:
            own = slice(first, None, batches)  # each batch has fine partitions, which cost more, and coarse ones
            part, prices = xp.ascontiguousarray(out[own]), self.upload(resolutions[own].astype("float32"))
            volumes = self.volumes(part, mass, groups)
            leads = xp.full(part.shape, -1, "int64") if known is None else xp.ascontiguousarray(known[own])
            self.play(graph, Moves(part, part.copy(), leads, volumes, mass, prices), rounds)
            if batches > 1:
                out[own] = part

        each = self.each if batches < len(out) else self.each_or_within  # partitions that move together are small
        each(batch, range(batches), 10 * len(out) * len(graph.data))
        return out

    def first_leads(self, graph: Graph, mass: Array, labels: Array, groups: int, resolutions: Any) -> Array | None:
        """`Moves.leads` at the start, if they are worth working out. Otherwise every node chooses."""
        return None

    @abstractmethod
    def partitions_at_once(self, graph: Graph, partitions: int, groups: int) -> int:
        """How many partitions to move together."""
