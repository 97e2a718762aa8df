"""The local solver's loops on the CPU: twins of kernels/local.cu."""

from __future__ import annotations

from numba import uint64

from ..base import MAX_PASSES, NEIGHBOURS, WIDTH, Array
from .jit import loop, mix

_RUN = 16  # scores tested against the bar at once; late in a row most runs hold no winner


@loop
def keep_best(first: int, last: int, scores: Array, nodes: Array, columns: Array, best: Array, values: Array) -> None:
    """Items run over blocks x height. Lists are kept in falling order, and the earlier of equal scores stays."""
    height, width = scores.shape[1], scores.shape[2]
    for item in range(first, last):
        block = item // height
        node = nodes[block, item % height]
        if node < 0:
            continue
        score, column, ids, top = scores[block, item % height], columns[block], best[item], values[item]
        bar = top[NEIGHBOURS - 1]
        for start in range(0, width, _RUN):
            if start + _RUN <= width:
                winners = 0
                for t in range(uint64(_RUN)):
                    winners += score[uint64(start) + t] > bar
                if not winners:
                    continue
            for t in range(uint64(start), uint64(min(start + _RUN, width))):
                value, other = score[t], column[t]
                if not value > bar or other < 0 or other == node:
                    continue
                known, place = False, 0
                for u in range(uint64(NEIGHBOURS)):
                    known |= ids[u] == other
                    place += top[u] >= value
                if known:
                    continue
                for v in range(NEIGHBOURS - 1, place, -1):
                    ids[uint64(v)], top[uint64(v)] = ids[uint64(v - 1)], top[uint64(v - 1)]
                ids[place], top[place] = other, value
                bar = top[NEIGHBOURS - 1]


@loop
def local_lasso(
    first: int, last: int, Z: Array, offset: int, neighbours: Array, rho: Array, tolerance: float, key: int,
    out: Array, basis: Array, gram: Array, vectors: Array,
) -> None:  # fmt: skip
    """Non-negative lassos on S = ZZ' with a unit diagonal. Scratch is flat, so that all strides are constants.

    A Gram row is computed when its coefficient first moves, which many never do.
    """
    k, d = uint64(NEIGHBOURS), uint64(WIDTH)
    zero = Z.dtype.type(0)
    target, residual, beta, ready = vectors[0], vectors[1], vectors[2], vectors[3]
    for item in range(first, last):
        node = offset + item
        for t in range(k):
            other, total = neighbours[item, t], zero
            row, present = uint64(max(other, 0)), Z.dtype.type(other >= 0)
            for u in range(d):
                basis[u * k + t] = present * Z[row, u]
            for u in range(d):
                total += Z[row, u] * Z[node, u]
            target[t], beta[t], ready[t] = present * total, zero, zero
        for t in range(k):
            residual[t] = target[t]
        for r in range(len(rho)):
            penalty = rho[r]
            inverse = Z.dtype.type(1 / (1 + penalty))
            for t in range(k):
                beta[t], residual[t] = zero, target[t]
            for sweep in range(MAX_PASSES):
                draw = mix(mix(key + sweep) + node)
                at, stride, progress = uint64(draw), uint64((draw >> 8) | 1), zero
                for _ in range(NEIGHBOURS):
                    at = (at + stride) % k
                    step = max((residual[at] - penalty) * inverse, -beta[at])
                    if step == zero:
                        continue
                    row = at * k
                    if not ready[at]:
                        ready[at] = 1
                        for t in range(k):
                            gram[row + t] = zero
                        for u in range(uint64(0), d, uint64(4)):
                            p, q, v, w = u * k, (u + uint64(1)) * k, (u + uint64(2)) * k, (u + uint64(3)) * k
                            zp, zq, zv, zw = basis[p + at], basis[q + at], basis[v + at], basis[w + at]
                            for t in range(k):
                                gram[row + t] += (
                                    zp * basis[p + t] + zq * basis[q + t] + zv * basis[v + t] + zw * basis[w + t]
                                )
                    own = residual[at] - step / inverse
                    for t in range(k):
                        residual[t] -= step * gram[row + t]
                    residual[at] = own
                    beta[at] += step
                    progress += step * step
                if not progress > tolerance:
                    break
            for t in range(k):
                out[r, item, t] = beta[t]
