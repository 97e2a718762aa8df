"""The local lasso on the CPU: the twin of kernels/local.cu.

Eight regressions of about the same size are solved side by side, one in each lane of an octet. An octet for each
penalty makes LANES values. The lanes never mix, so a node's result does not depend on which others share its octet.
"""

from __future__ import annotations

from typing import Any

import numpy as np
from numba import uint64

from ..._arrays.base import BATCH, LANES, MAX_PASSES, Array
from .jit import helper, loop
from .lanes import (
    add_scaled,
    affine,
    filled,
    filled_octet,
    load,
    load_columns,
    load_octet,
    maximum,
    plus,
    prefetch_far,
    product,
    repeated,
    squared,
    store,
    summed,
    where_positive,
)

# For each number of candidates, some random orders. More candidates leave the order among the first ones as it is.
_ORDERS = 16
_DRAWS = np.random.default_rng(0).random((_ORDERS, LANES))
ORDERS = np.concatenate([np.where(np.arange(LANES) < size, _DRAWS, 1).argsort() for size in range(LANES + 1)]).astype(
    "u1"
)

# The parts of `vectors`: an octet for each candidate, for each pair of a candidate and a penalty, and for each penalty.
_DISTANCES, _TARGETS, _BETAS = 0, 8 * LANES, 16 * LANES
_RHO, _SCALES = _BETAS + LANES * LANES, _BETAS + LANES * LANES + LANES
VECTORS = _SCALES + 8
_NODE, _START, _SIZE = range(3)  # the columns of `plan`


@loop("i8 i8[] i8[]! i8[,]!")
def planned(first: int, indptr: Array, ends: Array, plan: Array) -> int:
    """List the regressions by falling size, and count them. Each takes up to LANES of a node's candidates.

    `ends` has a place for each size. It starts as zeros, and so does `plan`.
    """
    for row in range(len(indptr) - 1):
        for start in range(indptr[row], indptr[row + 1], LANES):
            ends[uint64(min(LANES, indptr[row + 1] - start) - 1)] += 1
    for size in range(LANES - 1, -1, -1):
        ends[size] += ends[size + 1]
    for row in range(len(indptr) - 1):
        for start in range(indptr[row], indptr[row + 1], LANES):
            size = min(LANES, indptr[row + 1] - start)
            at = uint64(ends[uint64(size)])
            plan[at, _NODE], plan[at, _START], plan[at, _SIZE] = first + row, start, size
            ends[uint64(size)] += 1
    return ends[0]


@helper
def _gaussian(distances: Any, scales: Any) -> Any:
    """(1 - x / 64)**64 for x = scales * distances. It stands for exp(-x) on [0, 4], and is alike on all devices."""
    base = affine(product(distances, scales), np.float32(-1 / 64), 1)
    return squared(squared(squared(squared(squared(squared(base))))))


@helper
def _list(plan: Array, top: int, indices: Array, width: int, rows: Array) -> None:
    """Where the candidates of eight regressions start in Z. Their nodes fill the empty places, and the last row."""
    for lane in range(8):
        node, start, size = plan[top + lane, _NODE], plan[top + lane, _START], plan[top + lane, _SIZE]
        for t in range(uint64(size)):
            rows[t, lane] = indices[uint64(start) + t] * width
        for t in range(uint64(size), uint64(plan[top, _SIZE] + 3 & ~3)):
            rows[t, lane] = node * width
        rows[LANES, lane] = node * width


@helper
def _fetch(Z: Array, rows: Array, at: int, end: int) -> int:
    """Ask for a few more rows of the next regressions, since all at once would stall. Returns `end`."""
    for place in range(uint64(at), uint64(end)):
        row = rows[place >> uint64(3), place & uint64(7)]
        prefetch_far(Z, row)
        prefetch_far(Z, row + Z.shape[1] - 1)
        for u in range(16, Z.shape[1] - 1, 16):
            prefetch_far(Z, row + u)
    return end


@helper
def _gather(Z: Array, size: int, rows: Array, offsets: Array, vectors: Array) -> None:
    """Row t of `offsets` gets the t-th candidates less their nodes, column by column."""
    width, length, flat = Z.shape[1], offsets.shape[1], Z.flat
    whole = width & ~7
    for u in range(0, whole, 8):
        own = load_columns(Z, u, rows[LANES])
        for t in range(size):
            store(offsets, t * length + 8 * u, add_scaled(load_columns(Z, u, rows[uint64(t)]), -1, own))
    for u in range(whole, width):
        for t in range(uint64(size)):
            for lane in range(8):
                offsets[t, uint64(8 * u + lane)] = flat[rows[t, lane] + u] - flat[rows[LANES, lane] + u]
    for t in range(0, size, 4):
        a = b = c = d = filled_octet(0)
        for at in range(t * length, (t + 1) * length, 8):
            a, b = plus(a, squared(load_octet(offsets, at))), plus(b, squared(load_octet(offsets, at + length)))
            c = plus(c, squared(load_octet(offsets, at + 2 * length)))
            d = plus(d, squared(load_octet(offsets, at + 3 * length)))
        for k, total in enumerate((a, b, c, d)):
            store(vectors, _DISTANCES + 8 * (t + k), total)


@helper
def _put(products: Any, t: int, s: int, gram: Array, vectors: Array) -> None:
    lengths = plus(load_octet(vectors, _DISTANCES + 8 * t), load_octet(vectors, _DISTANCES + 8 * s))
    kernel = _gaussian(add_scaled(lengths, -2, products), load_octet(vectors, _SCALES))
    store(gram, 8 * (t * LANES + s), kernel)
    store(gram, 8 * (s * LANES + t), kernel)


@helper
def _kernel(t: int, s: int, offsets: Array, gram: Array, vectors: Array) -> None:
    """Between the four candidates from t on and the two from s on."""
    length = offsets.shape[1]
    a0 = a1 = a2 = a3 = b0 = b1 = b2 = b3 = filled_octet(0)
    for u in range(0, length, 8):
        a, b = load_octet(offsets, s * length + u), load_octet(offsets, (s + 1) * length + u)
        c0, c1 = load_octet(offsets, t * length + u), load_octet(offsets, (t + 1) * length + u)
        c2, c3 = load_octet(offsets, (t + 2) * length + u), load_octet(offsets, (t + 3) * length + u)
        a0, b0 = plus(a0, product(a, c0)), plus(b0, product(b, c0))
        a1, b1 = plus(a1, product(a, c1)), plus(b1, product(b, c1))
        a2, b2 = plus(a2, product(a, c2)), plus(b2, product(b, c2))
        a3, b3 = plus(a3, product(a, c3)), plus(b3, product(b, c3))
    for k, products in enumerate((a0, a1, a2, a3, b0, b1, b2, b3)):
        _put(products, t + (k & 3), s + (k >> 2), gram, vectors)


@helper
def _step(t: int, size: int, rates: Any, gram: Array, vectors: Array) -> Any:
    """Update a coefficient, and return its change."""
    even, odd = load(vectors, _RHO), filled(0)
    for s in range(0, size, 2):
        at, betas = 8 * (t * LANES + s), _BETAS + s * LANES
        even = plus(even, product(repeated(load_octet(gram, at)), load(vectors, betas)))
        odd = plus(odd, product(repeated(load_octet(gram, at + 8)), load(vectors, betas + LANES)))
    residual = add_scaled(repeated(load_octet(vectors, _TARGETS + 8 * t)), -1, plus(even, odd))
    beta = load(vectors, _BETAS + t * LANES)
    step = maximum(product(residual, rates), affine(beta, -1, 0))
    store(vectors, _BETAS + t * LANES, plus(beta, step))
    return step


@helper
def _scales(plan: Array, top: int, least_bandwidth: float, vectors: Array) -> Any:
    """One over each lane's bandwidth."""
    farthest, total = filled_octet(1e-30), filled_octet(0)
    for t in range(plan[top, _SIZE]):
        distances = load_octet(vectors, _DISTANCES + 8 * t)
        farthest, total = maximum(farthest, distances), plus(total, distances)
    store(vectors, _SCALES, total if least_bandwidth else farthest)
    for lane in range(8):
        size = np.float32(max(plan[top + lane, _SIZE], 1) if least_bandwidth else 1)
        vectors[_SCALES + lane] = np.float32(1) / max(vectors[_SCALES + lane] / size, least_bandwidth)
    return load_octet(vectors, _SCALES)


@helper
def _read(
    lane: int, size: int, prior: Array, selecting: bool, fading: float, vectors: Array, out: Array, masks: Array
) -> None:
    """The arrays begin at the lane's first entry."""
    zero = before = after = np.float32(0)
    for t in range(uint64(0 if selecting else size)):
        before += prior[t]
        after += prior[t] * vectors[uint64(_BETAS + lane) + t * uint64(LANES)]
    factor = before / after if after > zero else zero
    for t in range(uint64(size)):
        betas = uint64(_BETAS + lane) + t * uint64(LANES)
        near = vectors[uint64(_TARGETS + lane) + t * uint64(8)]
        share = (
            np.float32(1) - fading + fading * (near * near) * (near * near) if selecting else vectors[betas] * factor
        )
        weight = out[t] = prior[t] * share * (vectors[betas] > zero)
        mask = np.int64(weight > zero)
        for r in range(1, BATCH):
            mask |= (mask << 1) & (np.int64(vectors[betas + uint64(8 * r)] > zero) << r)
        masks[t] = mask


@loop("f4[,] i8 i8[,] i4[] f4[] f4[] f4 f4 f4 f4 u1[,] f4[]! u1[]! i8[,]! f4[,]! f4[]! f4[]!")
def local_lasso(
    Z: Array, count: int, plan: Array, indices: Array, prior: Array, rho: Array, ridge: float, least_bandwidth: float,
    fading: float, tolerance: float, orders: Array, out: Array, masks: Array, rows: Array, offsets: Array, gram: Array,
    vectors: Array,
) -> None:  # fmt: skip
    """The `plan` has `count` regressions, and then 16 empty ones."""
    one = np.float32(1)
    for r in range(BATCH):
        store(vectors, _RHO + 8 * r, filled_octet(rho[r] if r < len(rho) else one))  # at 1, nothing is kept
    _list(plan, 0, indices, Z.shape[1], rows)
    for top in range(0, count, 8):
        size = plan[top, _SIZE]
        padded, fetched, end = size + 3 & ~3, 0, 8 * plan[top + 8, _SIZE]
        _gather(Z, padded, rows, offsets, vectors)
        _list(plan, top + 8, indices, Z.shape[1], rows)
        scales = _scales(plan, top, least_bandwidth, vectors)
        for t in range(0, padded, 4):
            for s in range(0, min(t + 4, size), 2):
                fetched = _fetch(Z, rows, fetched, min(fetched + 4, end))
                _kernel(t, s, offsets, gram, vectors)
        for t in range(padded):
            store(gram, 8 * (LANES + 1) * t, filled_octet(one + ridge))
            store(vectors, _TARGETS + 8 * t, _gaussian(load_octet(vectors, _DISTANCES + 8 * t), scales))
            store(vectors, _BETAS + LANES * t, filled(0))
        for lane in range(8):
            for t in range(plan[top + lane, _SIZE], size):
                vectors[uint64(_TARGETS + 8 * t + lane)] = 0  # so that the coefficient of an empty place stays 0

        rates = filled(one / (one + ridge))
        for sweep in range(MAX_PASSES):
            changes = filled(0)
            for t in range(uint64(size)):
                fetched = _fetch(Z, rows, fetched, min(fetched + 2, end))
                at = np.int64(orders[uint64(size * _ORDERS + sweep % _ORDERS), t])
                changes = plus(changes, squared(_step(at, size, rates, gram, vectors)))
            rates = where_positive(affine(changes, 1, -tolerance), rates)  # a settled lane takes steps of 0
            if not summed(rates) > 0:
                break

        for lane in range(8):
            start, own = plan[top + lane, _START], plan[top + lane, _SIZE]
            _read(lane, own, prior[start:], least_bandwidth > 0, fading, vectors, out[start:], masks[start:])
