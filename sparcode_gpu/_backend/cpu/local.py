"""The local lasso on the CPU: the twin of kernels/local.cu."""

from __future__ import annotations

from typing import Any

import numpy as np
from numba import uint64

from ..._arrays.base import BATCH, LANES, MAX_PASSES, Array
from .jit import helper, loop
from .lanes import add_scaled, filled, load, prefetch, squared, store

_ORDERS = 16  # random orders of the candidates, for each number of them
_DRAWS = np.random.default_rng(0).random((_ORDERS, LANES))
ORDERS = np.concatenate([np.where(np.arange(LANES) < size, _DRAWS, 1).argsort() for size in range(LANES + 1)]).astype(
    "u1"
)


@helper
def _gaussian(distances: Any, scale: float) -> Any:
    """(1 - x / 64)**64 for x = scale * distances. It stands for exp(-x) on [0, 4], and is alike on all devices."""
    value = add_scaled(filled(1), scale * np.float32(-1 / 64), distances)
    return squared(squared(squared(squared(squared(squared(value))))))


@loop("f4[,] i8 i8[] i4[] f4[] f4[] f4 f4 f4 f4 u1[,] f4[]! u1[]! f4[,]! f4[,]! f4[,]!")
def local_lasso(
    Z: Array, first: int, indptr: Array, indices: Array, prior: Array, rho: Array, ridge: float, least_bandwidth: float,
    fading: float, tolerance: float, orders: Array, out: Array, masks: Array, offsets: Array, gram: Array,
    vectors: Array,
) -> None:  # fmt: skip
    """The rows of the scratch arrays have LANES entries. `offsets` holds the candidates less the node, as columns."""
    width = uint64(Z.shape[1])
    zero = np.float32(0)
    one = np.float32(1)
    DISTANCE = CHANGE = uint64(0)
    RESIDUAL, BETA = uint64(1), uint64(1 + BATCH)  # the first of a row for each penalty
    RATE = uint64(1 + 2 * BATCH)
    penalties = uint64(len(rho))
    inverse = one / (one + ridge)
    for row in range(len(indptr) - 1):
        node = uint64(first + row)
        for start in range(indptr[row], indptr[row + 1], LANES):
            size = uint64(LANES if start + LANES <= indptr[row + 1] else indptr[row + 1] - start)
            entry = uint64(start)
            for t in range(size):
                other = uint64(indices[entry + t])
                for u in range(width):
                    offsets[u, t] = Z[other, u]
            distances = filled(0)
            for u in range(width):
                offset = add_scaled(load(offsets, u * LANES), -Z[node, u], filled(1))
                store(offsets, u * LANES, offset)
                distances = add_scaled(distances, 1, squared(offset))
            store(vectors, DISTANCE * LANES, distances)
            farthest, mean = np.float32(1e-30), zero
            for t in range(size):
                farthest = vectors[DISTANCE, t] if vectors[DISTANCE, t] > farthest else farthest
                mean += vectors[DISTANCE, t] / np.float32(size)
            scale = one / (farthest if not least_bandwidth else mean if mean > least_bandwidth else least_bandwidth)
            for t in range(uint64(0), size, uint64(2)):  # two rows at a time share their loads
                s = t + uint64(1)
                ahead: Any = np.int64(entry + size + t)  # the next node's rows, two at a time: all at once would stall
                for e in range(ahead, min(ahead + 2, len(indices))):
                    for u in range(0, Z.shape[1] + 15, 16):
                        prefetch(Z, indices[e] * Z.shape[1] + min(u, Z.shape[1] - 1))
                upper, lower = filled(0), filled(0)
                for u in range(width):
                    column = load(offsets, u * LANES)
                    upper = add_scaled(upper, offsets[u, t], column)
                    lower = add_scaled(lower, offsets[u, s], column)
                upper = add_scaled(add_scaled(distances, vectors[DISTANCE, t], filled(1)), -2, upper)
                lower = add_scaled(add_scaled(distances, vectors[DISTANCE, s], filled(1)), -2, lower)
                store(gram, t * LANES, _gaussian(upper, scale))
                store(gram, s * LANES, _gaussian(lower, scale))
            for r in range(penalties):
                store(vectors, (RESIDUAL + r) * LANES, add_scaled(_gaussian(distances, scale), -rho[r], filled(1)))
                store(vectors, (BETA + r) * LANES, filled(0))
                vectors[RATE, r] = inverse

            # A step must wait for the last one's residual, so the penalties take theirs side by side, in the same time.
            for sweep in range(MAX_PASSES):
                order = size * uint64(_ORDERS) + uint64((first + row + sweep) % _ORDERS)
                store(vectors, CHANGE * LANES, filled(0))
                for t in range(size):
                    at = uint64(orders[order, t])
                    column = load(gram, at * LANES)
                    for r in range(penalties):
                        beta = vectors[BETA + r, at]
                        step = (vectors[RESIDUAL + r, at] - ridge * beta) * vectors[RATE, r]
                        step = step if step > -beta else -beta
                        place = (RESIDUAL + r) * LANES
                        store(vectors, place, add_scaled(load(vectors, place), -step, column))
                        vectors[BETA + r, at] = beta + step
                        vectors[CHANGE, r] += step * step
                unsettled = False
                for r in range(penalties):  # a settled penalty takes steps of 0
                    unsettled |= vectors[CHANGE, r] > tolerance
                    vectors[RATE, r] = inverse if vectors[CHANGE, r] > tolerance else zero
                if not unsettled:
                    break

            before, after = zero, zero
            for t in range(size):
                before += prior[entry + t]
                after += prior[entry + t] * vectors[BETA, t]
            factor = before / after if after > zero else zero
            store(vectors, DISTANCE * LANES, squared(squared(_gaussian(distances, scale * fading))))
            for t in range(size):
                share = vectors[DISTANCE, t] if least_bandwidth else vectors[BETA, t] * factor
                out[entry + t] = prior[entry + t] * share if vectors[BETA, t] > zero else zero
                mask = np.int64(out[entry + t] > zero)
                for r in range(1, len(rho)):
                    mask |= (mask << 1) & (np.int64(vectors[1 + BATCH + r, t] > zero) << r)
                masks[entry + t] = mask
