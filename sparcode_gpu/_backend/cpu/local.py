"""The local lasso on the CPU: the twin of kernels/local.cu.

Candidates are taken in octets, so that a node with few does little work. Their kernel is held as tiles of 8 x 8.
"""

from __future__ import annotations

from typing import Any

import numpy as np
from numba import uint64

from ..._arrays.base import BATCH, LANES, MAX_PASSES, Array
from .jit import helper, loop
from .lanes import (
    add_outer,
    add_scaled,
    affine,
    crossed,
    filled,
    filled_batch,
    filled_octet,
    filled_tile,
    load,
    load_batch,
    load_octet,
    load_tile,
    maximum,
    plus,
    prefetch,
    product,
    squared,
    store,
    transposed,
)  # fmt: skip

_ORDERS = 16  # random orders of the candidates, for each number of them
_DRAWS = np.random.default_rng(0).random((_ORDERS, LANES))
ORDERS = np.concatenate([np.where(np.arange(LANES) < size, _DRAWS, 1).argsort() for size in range(LANES + 1)]).astype(
    "u1"
)


# The parts of `vectors`: a value for each candidate, for each penalty, and for each pair of the two.
_DISTANCES, _ONES = 0, LANES
_RHO, _RATES, _CHANGES = (2 * LANES + part * BATCH for part in range(3))
_RESIDUALS, _BETAS = 3 * LANES, (3 + BATCH) * LANES
VECTORS = _BETAS + BATCH * LANES


@helper
def _gaussian(distances: Any, scale: float) -> Any:
    """(1 - x / 64)**64 for x = scale * distances. It stands for exp(-x) on [0, 4], and is alike on all devices."""
    return squared(squared(squared(squared(squared(squared(affine(distances, scale * np.float32(-1 / 64), 1)))))))


@helper
def _place(t: int) -> int:
    """Of candidate t's residuals or coefficients, as `crossed` orders them."""
    return ((t & ~7) + (t & 3) * 2 + (t >> 2 & 1)) * BATCH


@helper
def _gather(Z: Array, node: int, indices: Array, start: int, size: int, offsets: Array, vectors: Array) -> None:
    """Row b of `offsets` gets the b-th octet of candidates less the node, column by column."""
    width, length = Z.shape[1], offsets.shape[1]
    whole = width & ~7
    for t in range(size + 7 & ~7):
        other, to = indices[uint64(start + t)] if t < size else node, (t >> 3) * length + (t & 7) * 8
        for u in range(0, whole, 8):
            store(
                offsets, to + 8 * u, add_scaled(load_octet(Z, other * width + u), -1, load_octet(Z, node * width + u))
            )
        for u in range(whole, width):
            offsets[uint64(t >> 3), uint64(8 * u + (t & 7))] = Z[uint64(other), uint64(u)] - Z[uint64(node), uint64(u)]
    for b in range(size + 7 >> 3):
        for at in range(b * length, b * length + 8 * whole, 64):
            store(offsets, at, transposed(load_tile(offsets, at)))
        distances = filled_octet(0)
        for u in range(width):
            distances = plus(distances, squared(load_octet(offsets, b * length + 8 * u)))
        store(vectors, _DISTANCES + 8 * b, distances)


@helper
def _kernel(width: int, a: int, b: int, scale: float, offsets: Array, vectors: Array) -> Any:
    """The tile between the octets a and b."""
    products, length = filled_tile(0), offsets.shape[1]
    for u in range(width):
        products = add_outer(products, offsets, a * length + 8 * u, load_octet(offsets, b * length + 8 * u))
    distances = add_outer(affine(products, -2, 0), vectors, _DISTANCES + 8 * a, filled_octet(1))
    return _gaussian(add_outer(distances, vectors, _ONES, load_octet(vectors, _DISTANCES + 8 * b)), scale)


@helper
def _descend(node: int, size: int, ridge: float, tolerance: float, orders: Array, gram: Array, vectors: Array) -> None:
    """A step must wait for the last one's residual, so the penalties take theirs side by side, in the same time."""
    for r in range(BATCH):
        vectors[_RATES + r] = np.float32(1) / (np.float32(1) + ridge)
    for sweep in range(MAX_PASSES):
        order, changes = uint64(size * _ORDERS + (node + sweep) % _ORDERS), filled_batch(0)
        rates = load_batch(vectors, _RATES)
        for t in range(uint64(size)):
            at = np.int64(orders[order, t])
            beta = load_batch(vectors, _BETAS + _place(at))
            step = maximum(product(load_batch(vectors, _RESIDUALS + _place(at)), rates), affine(beta, -1, 0))
            store(vectors, _BETAS + _place(at), plus(beta, step))
            changes, row = plus(changes, squared(step)), (at >> 3) * 8 * LANES + (at & 7) * 8
            for b in range(size + 7 >> 3):
                place = _RESIDUALS + b * 8 * BATCH
                store(
                    vectors, place, add_scaled(load(vectors, place), -1, crossed(load_octet(gram, row + 64 * b), step))
                )
        store(vectors, _CHANGES, changes)
        unsettled = False
        for r in range(BATCH):  # a settled penalty takes steps of 0
            unsettled |= vectors[_CHANGES + r] > tolerance
            vectors[_RATES + r] *= vectors[_CHANGES + r] > tolerance
        if not unsettled:
            break


@loop("f4[,] i8 i8[] i4[] f4[] f4[] f4 f4 f4 f4 u1[,] f4[]! u1[]! f4[,]! f4[]! f4[]!")
def local_lasso(
    Z: Array, first: int, indptr: Array, indices: Array, prior: Array, rho: Array, ridge: float, least_bandwidth: float,
    fading: float, tolerance: float, orders: Array, out: Array, masks: Array, offsets: Array, gram: Array,
    vectors: Array,
) -> None:  # fmt: skip
    width, zero, one = Z.shape[1], np.float32(0), np.float32(1)
    store(vectors, _ONES, filled(1))
    for r in range(BATCH):
        vectors[_RHO + r] = rho[r] if r < len(rho) else one  # at which nothing is kept
    for row in range(len(indptr) - 1):
        for start in range(indptr[row], indptr[row + 1], LANES):
            size = min(LANES, indptr[row + 1] - start)
            _gather(Z, first + row, indices, start, size, offsets, vectors)
            farthest: Any = np.float32(1e-30)
            total: Any = zero
            for t in range(uint64(size)):
                farthest, total = max(farthest, vectors[t]), total + vectors[t]
            scale = one / (max(total / np.float32(size), least_bandwidth) if least_bandwidth else farthest)

            ahead = start + size  # the next node's rows, a few at a time: all at once would stall
            for b in range(size + 7 >> 3):
                for a in range(b + 1):
                    for e in range(ahead, min(ahead + (8 if a == b else 0), len(indices))):
                        for u in range(0, width + 15, 16):
                            prefetch(Z, indices[uint64(e)] * width + min(u, width - 1))
                    ahead += 8 * (a == b)
                    tile = _kernel(width, a, b, scale, offsets, vectors)
                    store(gram, 8 * LANES * b + 64 * a, transposed(tile))
                    store(gram, 8 * LANES * a + 64 * b, tile)
                to_node = crossed(_gaussian(load_octet(vectors, _DISTANCES + 8 * b), scale), filled_batch(1))
                penalties = crossed(filled_octet(1), load_batch(vectors, _RHO))
                store(vectors, _RESIDUALS + 8 * BATCH * b, add_scaled(to_node, -1, penalties))
                store(vectors, _BETAS + 8 * BATCH * b, filled(0))
            for t in range(size):
                gram[uint64((t >> 3) * (8 * LANES + 64) + (t & 7) * 9)] = one + ridge
            _descend(first + row, size, ridge, tolerance, orders, gram, vectors)

            before, after = zero, zero
            for t in range(0 if least_bandwidth else size):
                before += prior[uint64(start + t)]
                after += prior[uint64(start + t)] * vectors[uint64(_BETAS + _place(t))]
            factor = before / after if after > zero else zero
            store(vectors, _DISTANCES, squared(squared(_gaussian(load(vectors, _DISTANCES), scale * fading))))
            for t in range(size):
                entry, betas = uint64(start + t), uint64(_BETAS + _place(t))
                share = vectors[uint64(_DISTANCES + t)] if least_bandwidth else vectors[betas] * factor
                out[entry] = prior[entry] * share * (vectors[betas] > zero)
                mask = np.int64(out[entry] > zero)
                for r in range(1, BATCH):
                    mask |= (mask << 1) & (np.int64(vectors[betas + uint64(r)] > zero) << r)
                masks[entry] = mask
