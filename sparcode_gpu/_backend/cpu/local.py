"""The local lasso on the CPU: the twin of kernels/local.cu."""

from __future__ import annotations

import numpy as np
from numba import uint64

from ..base import LANES, MAX_PASSES, Array
from .jit import helper, loop, mix


@helper
def _gaussian(x: float) -> float:
    """(1 - x / 64)**64, which stands for exp(-x) on [0, 4]. Unlike exp it vectorises, and is alike on all devices."""
    y = np.float32(1) - x * np.float32(1 / 64)
    y *= y
    y *= y
    y *= y
    y *= y
    y *= y
    return y * y


@loop("f4[,] i8 i8[] i4[] f4[] f4[] f4 f4 f4 f4[,]! f4[]! f4[]! f4[]!")
def local_lasso(
    Z: Array, first: int, indptr: Array, indices: Array, prior: Array, rho: Array, ridge: float,
    least_bandwidth: float, tolerance: float, out: Array, offsets: Array, gram: Array, vectors: Array,
) -> None:  # fmt: skip
    """Scratch is flat, so that all strides are constants. Z's width is a multiple of 4.

    `offsets` holds the candidates less the node, one in each column. A Gram row is computed when its coefficient first
    moves, which some never do.
    """
    k, width, zero, one = uint64(LANES), uint64(Z.shape[1]), np.float32(0), np.float32(1)
    DISTANCE, RESIDUAL, BETA, READY = uint64(0), k, uint64(2) * k, uint64(3) * k
    inverse = one / (one + ridge)
    for row in range(len(indptr) - 1):
        node = uint64(first + row)
        for start in range(indptr[row], indptr[row + 1], LANES):
            size = uint64(LANES if start + LANES <= indptr[row + 1] else indptr[row + 1] - start)
            bandwidth = least_bandwidth
            for t in range(k):
                vectors[DISTANCE + t], vectors[READY + t] = zero, zero
            for t in range(size):
                other, distance = uint64(indices[uint64(start) + t]), zero
                for u in range(width):
                    distance += (Z[other, u] - Z[node, u]) * (Z[other, u] - Z[node, u])
                for u in range(width):
                    offsets[u * k + t] = Z[other, u] - Z[node, u]
                vectors[DISTANCE + t] = distance
                bandwidth = distance if distance > bandwidth else bandwidth
            scale = one / bandwidth
            for r in range(len(rho)):
                for t in range(k):
                    vectors[RESIDUAL + t], vectors[BETA + t] = _gaussian(vectors[DISTANCE + t] * scale) - rho[r], zero
                for sweep in range(MAX_PASSES):
                    draw = mix(mix(sweep) + first + row)
                    at, stride, progress = uint64(draw), uint64((draw >> 8) | 1), zero
                    for _ in range(LANES):
                        at = (at + stride) % k
                        if at >= size:
                            continue
                        beta = vectors[BETA + at]
                        step = (vectors[RESIDUAL + at] - ridge * beta) * inverse
                        step = step if step > -beta else -beta
                        if step == zero:
                            continue
                        line = at * k
                        if not vectors[READY + at]:
                            vectors[READY + at] = one
                            for t in range(k):
                                gram[line + t] = zero
                            for u in range(uint64(0), width * k, uint64(4) * k):
                                v, w, x = u + k, u + uint64(2) * k, u + uint64(3) * k
                                a, b, c, d = offsets[u + at], offsets[v + at], offsets[w + at], offsets[x + at]
                                for t in range(k):
                                    gram[line + t] += (
                                        a * offsets[u + t]
                                        + b * offsets[v + t]
                                        + c * offsets[w + t]
                                        + d * offsets[x + t]
                                    )
                            own = vectors[DISTANCE + at]
                            for t in range(k):
                                apart = (own + vectors[DISTANCE + t] - gram[line + t] - gram[line + t]) * scale
                                gram[line + t] = _gaussian(apart if t < size else zero)
                        for t in range(k):
                            vectors[RESIDUAL + t] -= step * gram[line + t]
                        vectors[BETA + at] = beta + step
                        progress += step * step
                    if not progress > tolerance:
                        break
                before, after = zero, zero
                for t in range(size):
                    before += prior[uint64(start) + t]
                    after += prior[uint64(start) + t] * vectors[BETA + t]
                factor = before / after if after > zero else zero
                for t in range(size):
                    out[r, uint64(start) + t] = prior[uint64(start) + t] * vectors[BETA + t] * factor
