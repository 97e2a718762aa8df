"""The graphical lasso along a list of penalties, one connected component at a time.

Theta is block diagonal over the components of |S| > rho weights (without the bars in the non-negative form), so they
are solved apart, and an isolated node needs no solving at all.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from .._arrays.base import Array, Backend
from .._arrays.graphs import from_dense
from .bounds import Bounds, Settings, Solution
from .glasso import solve_block

_MOST_NODES = 0.9  # a component with this share of them is solved along with the rest, which spares the copies
MATRICES_PER_PENALTY = 8  # W, B, fresh, Theta, the dual, a factor, and two for the start or an extrapolation


def _mostly_connected(xp: Any, linked: Array) -> bool:
    """Whether a breadth-first search from the fullest row reaches so many nodes that cutting would not pay."""
    reached = xp.zeros(len(linked), bool)
    frontier = xp.count_nonzero(linked, axis=1).argmax(keepdims=True)
    for _ in range(len(linked)):
        reached[frontier] = True
        frontier = xp.flatnonzero(linked[frontier].any(axis=0) & ~reached)
        if not len(frontier):
            break
    return bool(reached.mean() >= _MOST_NODES)


def _blocks(backend: Backend, bounds: Bounds) -> list[Array]:
    """On the host, sets of whole components that cover all nodes with an edge."""
    if backend.wide and len(bounds.S) <= backend.lasso_block:
        return [np.arange(len(bounds.S))]
    penalty = bounds.rho * bounds.weights
    linked = penalty < bounds.S
    if bounds.signed:
        linked |= -penalty > bounds.S
    if _mostly_connected(backend.xp, linked):
        return [np.arange(len(linked))]
    return packed(backend.download(backend.components(from_dense(backend, linked))), backend.lasso_block)


def packed(root: Any, most: int) -> list[Any]:
    """The components of over one node, the largest first. Small ones are put together, up to the `most` nodes."""
    order = np.argsort(root, kind="stable")
    components = [part for part in np.split(order, np.flatnonzero(np.diff(root[order])) + 1) if len(part) > 1]
    packs: list[list[Array]] = []
    room = 0
    for part in sorted(components, key=len, reverse=True):
        if len(part) > room:
            packs.append([])
            room = most
        packs[-1].append(part)
        room -= len(part)
    return [np.concatenate(pack) for pack in packs]


def _joined(xp: Any, bounds: Bounds, blocks: list[Array], parts: list[Solution]) -> Solution:
    """The solution of the whole from those of the blocks. A node in none has only its diagonal entry."""
    n = len(bounds.S)
    covariance = bounds.with_diagonal(xp, xp.zeros_like(bounds.S))
    variance = covariance.diagonal().copy()
    precision = xp.diag(1 / variance)
    coefficients = xp.zeros((n, n), np.float32)
    isolated = xp.ones(n, bool)
    for nodes, part in zip(blocks, parts, strict=True):
        where = nodes[:, None], nodes
        precision[where] = part.precision
        covariance[where] = part.covariance
        coefficients[where] = part.coefficients
        isolated[nodes] = False
    return Solution(
        precision,
        covariance,
        coefficients,
        objective=float((xp.log(variance[isolated]) + 1).sum()) + sum(part.objective for part in parts),
        gap=sum(part.gap for part in parts),
        sweeps=max((part.sweeps for part in parts), default=0),
        converged=all(part.converged for part in parts),
    )


def _screened(
    backend: Backend, problems: list[Bounds], settings: Settings, last: tuple[float, Solution] | None = None
) -> list[Solution]:
    """Solve for some falling penalties, block by block. The blocks of the least hold for all.

    `last` is a greater penalty and its solution, for a single one to start from.
    """
    bounds = problems[-1]
    blocks = [*map(backend.upload, _blocks(backend, bounds))]
    whole = len(blocks) == 1 and len(blocks[0]) == len(bounds.S)

    def solve(nodes: Array) -> list[Solution]:
        def part(matrix: Array) -> Array:
            rows = matrix if whole or len(matrix) == 1 else matrix[nodes]
            return rows if whole else rows.take(nodes, axis=1)

        S, weights, warm = part(bounds.S), part(bounds.weights), None
        if last is not None:
            # Drawing the last W toward S in step with the penalty keeps it feasible and positive definite.
            rho, before = last
            warm = S + (bounds.rho / rho) * (part(before.covariance) - S), part(before.coefficients)
        return solve_block(backend, [own._replace(S=S, weights=weights) for own in problems], settings, warm)

    if whole:
        return solve(blocks[0])
    # A block that is much of the work gets all threads; the others get one each.
    cost = np.array([len(nodes) for nodes in blocks], float) ** 2
    large = int((cost > cost.sum() / 4).sum())
    parts = [*map(solve, blocks[:large]), *backend.each(solve, blocks[large:])]
    return [_joined(backend.xp, own, blocks, [part[slot] for part in parts]) for slot, own in enumerate(problems)]


def solve_path(
    backend: Backend, S: Array, rhos: Sequence[float], settings: Settings, weights: Array = None
) -> Iterator[tuple[int, Solution]]:
    """(position in `rhos`, solution), from the largest penalty down. `weights` are as in `Bounds`, and 1 by default.

    The CPU takes one penalty at a time, started from the last. A GPU takes as many as fit, unless it is `stepwise`.
    """
    weights = backend.xp.ones((1, len(S)), S.dtype) if weights is None else weights
    problems = [Bounds(S, weights, float(rho), settings.signed) for rho in rhos]
    order = sorted(range(len(rhos)), key=lambda r: -rhos[r])
    if backend.wide and not settings.stepwise:
        batch = max(1, backend.free_bytes() // (2 * MATRICES_PER_PENALTY * S.nbytes))
        for first in range(0, len(order), batch):
            chosen = order[first : first + batch]
            yield from zip(chosen, _screened(backend, [problems[r] for r in chosen], settings), strict=True)
        return
    last = None
    for r in order:
        last = rhos[r], _screened(backend, [problems[r]], settings, last)[0]
        yield r, last[1]
