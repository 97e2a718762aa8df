"""The paper's candidates: equal cuts of the sorted Fiedler vector, for all K at once."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ..._arrays import graphs, randomness
from ..._arrays.base import Array, Backend
from ..._arrays.labels import inverse_permutation
from ..._spectral.fiedler import fiedler_vectors, start_block

TOLERANCE = 1e-9  # of Fiedler vectors, far below the rounding that follows
_STEPS = 1e6  # entries are rounded to this many steps, so that round-off cannot order equal ones


def line(backend: Backend, W: Array, seed: int) -> Array:
    """Each node's place on the real line, for a graph with no isolated node.

    A disconnected graph has no single Fiedler vector. Its components are laid side by side in a seeded random order,
    each along its own vector, scaled to a width of 1 with gaps of 1 between them.
    """
    xp, n = backend.xp, len(W)
    root = backend.download(backend.components(graphs.from_dense(backend, W)))
    order = np.argsort(root, kind="stable")
    parts = np.split(order, np.flatnonzero(np.diff(root[order])) + 1)
    slots = randomness.permutation(len(parts), seed, 9)
    place = xp.zeros(n + 1)  # the last entry takes the padding
    for size in sorted({len(part).bit_length() for part in parts}):  # like sizes share a batch
        batch = [c for c, part in enumerate(parts) if len(part).bit_length() == size]
        width = max(len(parts[c]) for c in batch)
        padded = [np.pad(parts[c], (0, width - len(parts[c])), constant_values=n) for c in batch]
        nodes = backend.upload(np.array(padded))
        real, inside = nodes < n, xp.minimum(nodes, n - 1)
        stack = W[inside[:, :, None], inside[:, None, :]] * (real[:, :, None] & real[:, None, :])
        y = fiedler_vectors(backend, stack, start_block(backend, width, seed, np.float64), TOLERANCE)
        y -= y.min(axis=1, keepdims=True)
        y /= xp.maximum(y.max(axis=1, keepdims=True), 1e-300)
        place[nodes] = xp.rint(y * _STEPS) + backend.upload(2 * _STEPS * slots[batch, None])
    return place[:n]


def cuts(backend: Backend, place: Array, counts: Sequence[int]) -> Array:
    """(len(counts), n) labels. The n mod K nodes whose neighbours lie farthest apart join the nearest centre."""
    xp, n = backend.xp, len(place)
    order = xp.argsort(place, kind="stable")
    K = backend.upload(np.array(counts))[:, None]
    y, at = place[order], xp.arange(n)
    gap = y[xp.minimum(at + 1, n - 1)] - y[xp.maximum(at - 1, 0)]
    aside = inverse_permutation(xp, xp.argsort(-gap, kind="stable")) < n % K
    left = xp.clip((xp.cumsum(~aside, axis=1) - 1) // (n // K), 0, K - 1).astype(np.int32)
    members = xp.where(aside, np.int32(-1), left)
    centres = backend.group_sums(members, y.astype(np.int64), max(counts)) / (n // K)
    # Centres rise along the line, so the nearest is that of the cut around the node or of one beside it.
    choices = xp.stack([xp.clip(left + step, 0, K - 1) for step in (0, 1, -1)])
    rows = xp.arange(len(counts))[:, None]
    nearest = choices[xp.abs(centres[rows, choices] - y).argmin(axis=0), rows, at]
    return xp.take(xp.where(aside, nearest, members).astype(np.int32), inverse_permutation(xp, order), axis=1)
