"""The graphical lasso along a list of penalties, one connected component at a time.

Theta is block diagonal over the components of |S| > rho weights (without the bars in the non-negative form), so they
are solved apart, and an isolated node needs no solving at all.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np

from .._backend.base import Array, Backend
from .._backend.graphs import from_dense
from .bounds import Bounds, Settings, Solution
from .glasso import solve_block

_LEAST_BLOCK = 96  # smaller components are packed together: below this a block costs its Python calls, not its size
MATRICES_PER_PENALTY = 8  # W, B, fresh, Theta, the dual, a factor, and two for the start or an extrapolation


def _blocks(backend: Backend, bounds: Bounds) -> list[Array]:
    """Sets of whole components that cover all nodes with an edge."""
    linked = (np.abs(bounds.S) if bounds.signed else bounds.S) > bounds.rho * bounds.weights
    root = backend.components(from_dense(backend, linked))
    order = np.argsort(root, kind="stable")
    components = [part for part in np.split(order, np.flatnonzero(np.diff(root[order])) + 1) if len(part) > 1]
    packs: list[list[Array]] = []
    room = 0
    for part in sorted(components, key=len, reverse=True):
        if len(part) > room:
            packs.append([])
            room = _LEAST_BLOCK
        packs[-1].append(part)
        room -= len(part)
    return [np.concatenate(pack) for pack in packs]


def _screened(backend: Backend, bounds: Bounds, settings: Settings, last: tuple[float, Solution] | None) -> Solution:
    (S, weights, rho, _), n, blocks = bounds, len(bounds.S), _blocks(backend, bounds)
    whole = len(blocks) == 1 and len(blocks[0]) == n

    def solve(nodes: Array) -> Solution:
        def part(matrix: Array) -> Array:
            return matrix if whole else (matrix if len(matrix) == 1 else matrix[nodes]).take(nodes, axis=1)

        block, warm = part(S), None
        if last is not None:
            # Drawing the last W toward S in step with the penalty keeps it feasible and positive definite.
            warm = block + (rho / last[0]) * (part(last[1].covariance) - block), part(last[1].coefficients)
        return solve_block(backend, [bounds._replace(S=block, weights=part(weights))], settings, warm)[0]

    if whole:
        return solve(blocks[0])
    # A block that is most of the work gets all threads; the others get one each.
    cost = np.array([len(nodes) for nodes in blocks], float) ** 2
    alone = int((cost > cost.sum() / 4).sum())
    parts = [*map(solve, blocks[:alone]), *backend.each(solve, blocks[alone:])]
    covariance = bounds.with_diagonal(np, np.zeros_like(S))
    variance = covariance.diagonal().copy()
    precision, coefficients = np.diag(1 / variance), np.zeros((n, n), np.float32)
    isolated = np.ones(n, bool)
    for nodes, found in zip(blocks, parts, strict=True):
        where = np.ix_(nodes, nodes)
        precision[where], covariance[where], coefficients[where] = found[:3]
        isolated[nodes] = False
    objective = float((np.log(variance[isolated]) + 1).sum()) + sum(found.objective for found in parts)
    gap, sweeps = sum(found.gap for found in parts), max((found.sweeps for found in parts), default=0)
    return Solution(precision, covariance, coefficients, objective, gap, sweeps, all(p.converged for p in parts))


def solve_path(
    backend: Backend, S: Array, rhos: Sequence[float], settings: Settings, weights: Array = None
) -> Iterator[tuple[int, Solution]]:
    """(position in `rhos`, solution), from the largest penalty down. `weights` are as in `Bounds`, and 1 by default.

    The CPU takes one penalty at a time, screened and started from the last. A GPU takes as many as fit, whole: the
    launches that blocks would add cost more than the zeros between them.
    """
    weights = backend.xp.ones((1, len(S)), S.dtype) if weights is None else weights
    problems = [Bounds(S, weights, float(rho), settings.signed) for rho in rhos]
    order = sorted(range(len(rhos)), key=lambda r: -rhos[r])
    if backend.wide:
        batch = max(1, backend.free_bytes() // (2 * MATRICES_PER_PENALTY * S.nbytes))
        for first in range(0, len(order), batch):
            chosen = order[first : first + batch]
            yield from zip(chosen, solve_block(backend, [problems[r] for r in chosen], settings), strict=True)
        return
    last = None
    for r in order:
        last = rhos[r], _screened(backend, problems[r], settings, last)
        yield r, last[1]
