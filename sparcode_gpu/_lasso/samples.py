"""Samples in place of their covariance, and the connected components of |S| > rho, found a tile of S at a time.

What is kept is a spanning forest of the greatest entries, which has the same components at every penalty above the one
that it was grown for.
"""

from __future__ import annotations

from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components, minimum_spanning_tree

from .._arrays.base import Array, Backend

_ROUND_OFF = 1e-5  # of a correlation in float32. An entry that near to the penalty counts as an edge
_AHEAD = 32  # edges for each variable, down to which a path's forest is grown at once
_PENDING = 1 << 22  # edges that wait to be merged into the forest
_TILES = 16  # at a time
_FLOOR = 1e-6  # of a variance, which is added in a fold: a variable that is constant there would make it unsolvable


class Samples:
    """Some `rows` of the host's (samples, variables) X. `added` is what their covariance gains on its diagonal."""

    def __init__(self, backend: Backend, X: Any, rows: Any, centred: bool, added: Any = None) -> None:
        self.backend, self.X, self.rows, self.centred, n = backend, X, rows, centred, X.shape[1]
        self.mean, self.added = np.zeros(n), np.zeros(n) if added is None else added
        self.pieces = np.array_split(np.arange(n), n * len(rows) // _PENDING + 1)
        if not centred:
            self.mean = np.concatenate([self.of(piece).mean(axis=1) for piece in self.pieces])
        self.variance = np.concatenate([(self.of(piece) ** 2).mean(axis=1) for piece in self.pieces]) + self.added
        if (constant := self.variance <= (1e-14 * self.mean) ** 2).any():
            raise ValueError(
                f"{constant.sum():,} variable(s) are constant, the first is {constant.argmax()}. Drop them."
            )
        self.forest, self.floor = sp.csr_array((n, n)), np.inf

    def fold(self, rows: Any) -> Samples:
        return Samples(self.backend, self.X, rows, self.centred, _FLOOR * self.variance)

    def of(self, variables: Any) -> Any:
        """(variables, samples) in float64, less their means."""
        return self.X.T[variables][:, self.rows] - self.mean[variables, None]

    def covariance(self, variables: Any) -> Any:
        Z = self.of(variables)
        return Z @ Z.T / len(self.rows) + np.diag(self.added[variables])

    def _single(self) -> tuple[Array, float]:
        """On the device, float32 rows whose products are the covariances over a unit, and that unit."""
        Z, unit = self.backend.xp.empty((len(self.mean), len(self.rows)), np.float32), float(self.variance.max())
        for piece in filter(len, self.pieces):
            Z[piece[0] : piece[-1] + 1] = self.backend.upload(
                self.of(piece) / (unit * len(self.rows)) ** 0.5, np.float32
            )
        return Z, unit

    def _ahead(self, Z: Array) -> float:
        """About the entry above which a variable has _AHEAD, by a few of them."""
        some = np.linspace(0, len(Z) - 1, min(len(Z), 64)).astype(int)
        sizes = np.abs(self.backend.download(Z[self.backend.upload(some)] @ Z.T))
        sizes[np.arange(len(some)), some] = 0
        return float(np.quantile(sizes, max(1 - _AHEAD / len(Z), 0)))

    def _merge(self, edges: list[Any]) -> None:
        if edges:
            rows, columns, sizes = map(np.concatenate, zip(*edges, strict=True))
            graph = self.forest + sp.csr_array((-sizes, (rows, columns)), shape=self.forest.shape)
            self.forest = sp.csr_array(minimum_spanning_tree(sp.csr_matrix(graph), overwrite=True))
            edges.clear()

    def _grow(self, rho: float, ahead: bool) -> None:
        """The forest, whose weights are minus the sizes of the entries, for all penalties from `rho` up."""
        backend, xp, (Z, unit), n = self.backend, self.backend.xp, self._single(), len(self.mean)
        floor, side = min(rho / unit, self._ahead(Z) if ahead else np.inf), int((backend.block_bytes // 4) ** 0.5)
        spreads, roots = np.sqrt(self.variance / unit), xp.arange(n, dtype=np.int32)

        def tile(corner: tuple[int, int]) -> tuple[Any, Any, Any]:
            ours, theirs = (slice(first, first + side) for first in corner)
            sizes = Z[ours] @ Z[theirs].T
            above = xp.abs(sizes, out=sizes) > floor - _ROUND_OFF * spreads[ours].max() * spreads[theirs].max()
            if joined or corner[0] == corner[1]:
                above &= roots[ours, None] != roots[theirs]
            found = xp.flatnonzero(above)
            (rows, columns), sizes = np.divmod(backend.download(found), sizes.shape[1]), sizes.ravel()[found]
            rows, columns = (rows + corner[0]).astype(np.int32), (columns + corner[1]).astype(np.int32)
            sizes = (backend.download(sizes) + _ROUND_OFF * spreads[rows] * spreads[columns]) * unit
            kept = (rows < columns) & (sizes > floor * unit)
            return rows[kept], columns[kept], sizes[kept]

        corners = [(top, left) for top in range(0, n, side) for left in range(top, n, side)]
        self.forest, edges, waiting, joined = sp.csr_array((n, n)), [], 0, False
        for first in range(0, len(corners), _TILES):
            edges += (found := backend.each(tile, corners[first : first + _TILES]))
            if (waiting := waiting + sum(len(own[0]) for own in found)) > _PENDING:
                self._merge(edges)
                waiting = 0
                if joined := not ahead:  # for a single penalty, an edge within a component adds nothing
                    roots = backend.upload(connected_components(self.forest, directed=False)[1])
        self._merge(edges)
        self.floor = floor * unit if ahead else np.inf

    def greatest(self) -> float:
        """About the least penalty that leaves no edge, and no less."""
        self._grow(np.inf, ahead=True)
        return float(-self.forest.data.min(initial=0))

    def components(self, rho: float, ahead: bool) -> Any:
        """A label for each variable. Looking `ahead` may spare the next, lower penalties a pass over S."""
        if rho < self.floor:
            self._grow(rho, ahead)
        return connected_components(self.forest < -rho, directed=False)[1]
