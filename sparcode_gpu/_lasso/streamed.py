"""One large component, of which only W is held whole, in float32 and in the units of the correlation matrix.

Each sweep forms S anew from the samples, a slab of rows at a time. The coefficients are lists.

The certificate needs no factor of W. Where W lies on its bounds at the entries of Theta, the duality gap is the sum of
e - log(1 + e) over the eigenvalues of E = Theta W - I. That is at most |E|**2 / 2 / (1 - |E|) in Frobenius's norm.
Theta is factorised once, in W's place, which shows that both are positive definite.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import Any

import numpy as np
import scipy.sparse as sp

from .._arrays import graphs, randomness
from .._arrays.base import Array, Backend, Lasso, Sweep
from .._input import limits
from .bounds import Bounds, Settings, Solution
from .glasso import Progress, attempts_for, descend

_FILL = 1e-12  # in place of Theta's zeros, whose fill-in would otherwise be subnormal, and slow


class _Streamed(Progress):
    """Z has unit rows, and the penalty of a pair is rho times the product of their `scales`. Both are on the host."""

    def __init__(self, backend: Backend, Z: Any, scales: Any, rho: float, settings: Settings) -> None:
        xp, n = backend.xp, len(Z)
        self.exact, self.scales, self.Z = Z, scales, backend.upload(Z, np.float32)
        self.weights = backend.upload(scales, np.float32)
        self.step = max(limits.SLAB // n, 1)
        self.coefficients = {
            first: (xp.zeros(0, np.int64), xp.zeros(0, np.float32)) for first in range(0, n, self.step)
        }
        state = Lasso(None, xp.empty((1, n, n), np.float32), None, None, xp.ones((1, 2, n), np.float32), None, True)
        super().__init__(backend, Bounds(None, None, rho, True), state, 0, settings)
        # S shrunk toward its diagonal as far as the bounds allow is positive definite.
        W, peak = state.W[0], rho
        for first, S, weights in self._slabs():
            W[first : first + len(S)] = S
            peak = max(peak, float((xp.abs(S) / weights).max()))
        W *= np.float32(1 - rho / peak)
        W.ravel()[:: n + 1] = 1

    def _slabs(self) -> Iterator[tuple[int, Array, Array]]:
        """The first row, S without its diagonal, and the weights."""
        n, alike = len(self.Z), np.ptp(self.scales) < 1e-7
        for first in self.coefficients:
            rows = slice(first, first + self.step)
            S = self.backend.matmul(self.Z[rows], self.Z.T)
            S.ravel()[first :: n + 1] = 0
            yield first, S, self.weights[slice(1) if alike else rows, None] * self.weights

    def swept(self, settings: Sweep) -> None:
        xp, n = self.backend.xp, len(self.Z)
        both = xp.zeros((2, min(self.step, n), n), np.float32)
        for first, S, weights in self._slabs():
            (B, fresh), (places, values) = both[:, : len(S)], self.coefficients[first]
            B.ravel()[places] = values
            state = self.state._replace(S=S, B=B[None], fresh=fresh[None], weights=weights, first=first)
            self.backend.sweep(state, settings._replace(chunks=math.ceil(settings.chunks * len(S) / n)))
            places = xp.flatnonzero(B != 0)
            self.coefficients[first], B.ravel()[places] = (places, B.ravel()[places]), 0

    def _precision(self) -> Any:
        backend, n = self.backend, len(self.Z)
        places = np.concatenate([backend.download(own[0]) + first * n for first, own in self.coefficients.items()])
        values = np.concatenate([backend.download(own[1]) for own in self.coefficients.values()])
        (rows, columns), diagonal = np.divmod(places, n), 1 / backend.download(self.state.report[0, 1]).astype(float)
        half = sp.csr_array((-values * diagonal[rows] / 2, (rows, columns)), shape=(n, n))
        return sp.csr_array(half + half.T + sp.diags_array(diagonal))

    def _on_the_bounds(self, entries: Any) -> Any:
        """What W is at the COO `entries` of Theta, in the optimum."""
        pieces = np.array_split(np.arange(entries.nnz), entries.nnz * self.exact.shape[1] // (limits.SLAB // 8) + 1)
        ends = ((self.exact[entries.row[piece]], self.exact[entries.col[piece]]) for piece in pieces)
        S = np.concatenate([np.einsum("ij,ij->i", *pair) for pair in ends])
        penalties = self.bounds.rho * self.scales[entries.row] * self.scales[entries.col]
        return np.where(entries.row == entries.col, 1, S + np.sign(entries.data) * penalties)

    def _certified(self, sweep: int) -> Solution:
        """The objective still lacks the determinant."""
        backend, n, W, theta = self.backend, len(self.Z), self.state.W[0], self._precision()
        entries, squares = theta.tocoo(), 0.0
        places, bounds = backend.upload(entries.row.astype(np.int64) * n + entries.col), self._on_the_bounds(entries)
        before, W.ravel()[places] = W.ravel()[places], backend.upload(bounds, np.float32)
        for first in self.coefficients:
            rows = graphs.from_scipy(theta[first : first + self.step].astype(np.float32))
            E = graphs.times(backend, graphs.on_device(backend, rows), W)
            E.ravel()[first :: n + 1] -= 1
            squares += float((E * E).sum(axis=1).sum(dtype=np.float64))
        W.ravel()[places] = before
        gap = squares / 2 / (1 - squares**0.5) if squares < 1 else np.inf
        return Solution(theta, None, None, float(entries.data @ bounds), gap, sweep, gap <= self.settings.goal(n, n))

    def _dual(self) -> float:
        """There is no room to factorise W, so a change that does not fall is a stall."""
        return -np.inf

    def _accelerate(self, ratio: float) -> None:
        """There is no room for the W before."""

    def log_det(self, theta: Any) -> float:
        """This overwrites W."""
        backend, entries, W = self.backend, theta.tocoo(), self.state.W[0]
        W.fill(_FILL)
        places = backend.upload(entries.row.astype(np.int64) * len(W) + entries.col)
        W.ravel()[places] = backend.upload(entries.data, np.float32)
        return float(backend.log_dets([W], overwrite=True)[0])


def solve(backend: Backend, Z: Any, variance: Any, rho: float, settings: Settings) -> tuple[Solution, float] | None:
    """For the host's centred (variables, samples) Z: the solution with SciPy's precision, and its log-determinant.

    None if the problem is too ill-conditioned for float32.
    """
    n, spread = len(Z), np.sqrt(variance)
    order = randomness.permutation(n, 0, 60)  # neighbours that are solved together would fight each other
    Z, scales, back = (
        Z[order] / (spread[order, None] * Z.shape[1] ** 0.5),
        spread.min() / spread[order],
        order.argsort(),
    )
    for attempt in attempts_for(backend, n, settings):
        problem = _Streamed(backend, Z, scales, rho / variance.min(), settings)
        (found,) = descend([problem], attempt, problem.swept)
        if found and np.isfinite(log_det := problem.log_det(found.precision) - np.log(variance).sum()):
            entries = found.precision[back][:, back].tocoo()
            entries.data /= spread[entries.row] * spread[entries.col]
            return found._replace(precision=entries, objective=found.objective - log_det), log_det
        del problem  # before the next attempt allocates its own
    return None
