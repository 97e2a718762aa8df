"""The lasso loops on the CPU: twins of kernels/lasso.cu.

Column j minimises  b'Wb / 2 - s'b + sum(p |b|)  over b with b_j = 0 (and b >= 0 unless `signed`), where s is
column j of S, and p is rho times row j of the weights. Row j of B holds its b.
Scratch arrays come from the caller, which keeps compilation short.
"""

from __future__ import annotations

import numpy as np
from numba import uint64

from ..._arrays.base import FIRST_ENTRANTS, MAX_PASSES, MAX_ROUNDS, Array
from .jit import coprime_stride, fetch_add, helper, loop, mix

_LANES = 32  # Gram rows are padded to the unrolled vector loop's width, so that no scalar tail runs
_SPINS = 200_000  # about a millisecond; if the other thread is not running, the caller gives way


@helper
def _descend(
    gram: Array,
    width: int,
    size: int,
    beta: Array,
    residual: Array,
    penalty: Array,
    signed: bool,
    limit: float,
    key: int,
) -> None:
    """Shuffled coordinate descent, until a pass lowers the objective by about `limit` or less."""
    zero = limit - limit
    for sweep in range(MAX_PASSES if size else 0):
        stride = coprime_stride(key + 2 * sweep, size)
        at = np.int64(np.uint32(mix(key + 2 * sweep + 1)) % np.uint32(size))
        progress = zero
        for _ in range(size):
            at += stride
            at -= size if at >= size else 0
            k = uint64(at)
            row = k * uint64(width)
            curvature = gram[row + k]
            inverse = curvature / (curvature * curvature)
            pull = residual[k] + curvature * beta[k]
            rho = penalty[k]
            new = pull - rho if pull > rho else zero
            new = pull + rho if signed and pull < -rho else new
            step = new * inverse - beta[k]
            if step != zero:
                beta[k] = new * inverse
                progress += step * step * curvature
                for t in range(uint64(width)):
                    residual[t] -= step * gram[row + t]
        if not progress > limit:
            break


@helper
def _combine(W: Array, members: Array, beta: Array, size: int, out: Array) -> None:
    """out = sum of beta[t] * W[members[t]], four rows at a time to spare stores."""
    n = uint64(len(out))
    for i in range(n):
        out[i] = 0
    for t in range(0, size - 3, 4):
        a = uint64(members[t])
        b = uint64(members[t + 1])
        c = uint64(members[t + 2])
        d = uint64(members[t + 3])
        wa = beta[t]
        wb = beta[t + 1]
        wc = beta[t + 2]
        wd = beta[t + 3]
        for i in range(n):
            out[i] += wa * W[a, i] + wb * W[b, i] + wc * W[c, i] + wd * W[d, i]
    for t in range(size - size % 4, size):
        a, wa = uint64(members[t]), beta[t]
        for i in range(n):
            out[i] += wa * W[a, i]


@helper
def _gather(W: Array, members: Array, size: int, width: int, beta: Array, gram: Array, residual: Array) -> None:
    """Copy the members' block of W into `gram`, in rows of `width`, and take gram @ beta from `residual`."""
    for t in range(uint64(size)):
        k = uint64(members[t])
        row = t * uint64(width)
        weight = beta[t]
        for u in range(uint64(size)):
            gram[row + u] = W[k, members[u]]
        for u in range(uint64(size), uint64(width)):
            gram[row + u] = 0
        for u in range(uint64(width)):
            residual[u] -= weight * gram[row + u]


@helper
def _entry_bar(excess: Array, n: int, waiting: int, room: int, zero: float) -> float:
    """The excess above which about `room` of the `waiting` coefficients lie, by taking means of means."""
    bar = zero
    for _ in range(MAX_ROUNDS):
        if waiting <= room:
            break
        mass, above = zero, 0
        for i in range(uint64(n)):
            mass += excess[i] if excess[i] > bar else zero
        mean = excess.dtype.type(mass / waiting)
        for i in range(uint64(n)):
            above += excess[i] > mean
        if above == 0 or above == waiting:
            break
        bar, waiting = mean, above
    return bar


@helper
def _solve_columns(
    first: int, last: int, top: int, S: Array, W: Array, B: Array, fresh: Array, report: Array, weights: Array,
    rho: float, signed: bool, tolerance: float, relaxation: float, key: int, members: Array, vectors: Array,
    gram: Array,
) -> None:  # fmt: skip
    """Solve columns against a frozen W. Row j of `fresh` gets W's new column, `report` its change and 1 / Theta_jj.

    S, B, `fresh` and the weights begin with row `top`. A working set holds no more than `gram` has room for.
    """
    n, room = len(W), int(np.sqrt(len(gram))) - _LANES
    zero = rho - rho
    overshoot = S.dtype.type(relaxation - 1)
    beta, residual, excess, penalty = vectors[0], vectors[1], vectors[2], vectors[3]
    for j in range(first, last):
        s = S[j - top]
        b = B[j - top]
        w = fresh[j - top]
        old = W[j]
        scale = weights[(j - top) % len(weights)]
        limit = tolerance * old[j]
        size = 0
        for i in range(uint64(n)):
            members[uint64(size)] = i
            size += b[i] != zero
        for attempt in range(MAX_ROUNDS):
            # Solve on the working set, and drop its zeros.
            width = (size + _LANES - 1) // _LANES * _LANES
            for t in range(uint64(size)):
                k = uint64(members[t])
                beta[t] = b[k]
                residual[t] = s[k]
                penalty[t] = rho * scale[k]
            for t in range(size, width):
                residual[t] = zero
            _gather(W, members, size, width, beta, gram, residual)
            _descend(gram, width, size, beta, residual, penalty, signed, limit, mix(mix(key + attempt) + j))
            kept = 0
            for t in range(size):
                b[members[t]] = beta[t]
                members[kept], beta[kept] = members[t], beta[t]
                kept += beta[t] != zero
            size = kept
            _combine(W, members, beta, size, w)

            # By how much each coefficient at zero breaks its optimality condition.
            total, waiting = zero, 0
            for i in range(uint64(n)):
                over = (abs(s[i] - w[i]) if signed else s[i] - w[i]) - rho * scale[i]
                over = over if (over > zero) & (b[i] == zero) & (i != uint64(j)) else zero
                excess[i] = over
                total += over * over
                waiting += over > zero
            if not total > limit * old[j] or attempt == MAX_ROUNDS - 1:
                break
            # Most of them meet it once the worst have entered, so the set at most doubles in a round.
            bar = _entry_bar(excess, n, waiting, FIRST_ENTRANTS + size, zero)
            for i in range(uint64(n)):
                members[uint64(size)] = i
                size += excess[i] > bar
            size = min(size, room)

        explained, change = 0.0, zero
        for t in range(size):
            explained += np.float64(w[members[t]]) * beta[t]
        for i in range(uint64(n)):
            low, high = s[i] - rho * scale[i], s[i] + rho * scale[i]
            value = w[i] + overshoot * (w[i] - old[i])
            value = low if value < low else value
            value = high if signed and value > high else value
            value = old[i] if i == uint64(j) else value
            w[i] = value
            change += (value - old[i]) * (value - old[i])
        report[0, j] = change / (old[j] * old[j])
        report[1, j] = old[j] - explained


@helper
def _commit_columns(first: int, last: int, top: int, W: Array, fresh: Array, start: int, stop: int) -> None:
    """Write columns start..stop into rows first..last of W. Where two new columns cross, they are averaged."""
    above = uint64(top)
    for i in range(uint64(first), uint64(last)):
        if uint64(start) <= i < uint64(stop):
            for k in range(uint64(len(W))):
                W[i, k] = fresh[i - above, k]
            for k in range(uint64(start), uint64(stop)):
                W[i, k] = (fresh[i - above, k] + fresh[k - above, i]) / 2
        else:
            for k in range(uint64(start), uint64(stop)):
                W[i, k] = fresh[k - above, i]


@loop("i8 i8[]! i8[,]! i8 i8 f4[,]! f4[,]! f4[,]! f4[,]! f4[,]! f4[,]! f4 b1 f4 f4 i8 u4[]! f4[,]! f4[]!", closed=False)
def sweep_steps(
    ticket: int, counters: Array, steps: Array, budget: int, top: int, S: Array, W: Array, B: Array, fresh: Array,
    report: Array, weights: Array, rho: float, signed: bool, tolerance: float, relaxation: float, key: int,
    members: Array, vectors: Array, gram: Array,
) -> int:  # fmt: skip
    """Take up to `budget` steps of a sweep that any number of threads share, and return the ticket then held.

    A row of `steps` is (steps that must be done before it, first, last, start, stop): it commits if start < stop, and
    solves otherwise. `counters` holds the next ticket and the steps done. A phase lasts about a millisecond, so threads
    spin between phases: sleeping and waking would take as long as the work.
    """
    for _ in range(budget):
        ticket = fetch_add(counters, 0, 1) if ticket < 0 else ticket
        if ticket >= len(steps):
            return ticket
        step, spins = steps[ticket], 0
        while spins < _SPINS and fetch_add(counters, 1, 0) < step[0]:
            spins += 1
        if spins == _SPINS:
            return ticket
        if step[3] < step[4]:
            _commit_columns(step[1], step[2], top, W, fresh, step[3], step[4])
        else:
            _solve_columns(
                step[1], step[2], top, S, W, B, fresh, report, weights, rho, signed, tolerance, relaxation, key,
                members, vectors, gram,
            )  # fmt: skip
        fetch_add(counters, 1, 1)
        ticket = -1
    return ticket


@loop("i8 i8 f4[,]! f4[,]! f4[,]! f4[,]! f4[]! f8 b1 f4[,]! f4[,]! f8[]!", closed=False)
def read_precision(
    first: int, last: int, S: Array, weights: Array, W: Array, B: Array, diagonal: Array, rho: float, signed: bool,
    theta: Array, dual: Array, linear: Array,
) -> None:  # fmt: skip
    """Theta from the coefficients; W moved onto its bounds on Theta's support; rows of tr(S Theta) + rho |Theta|."""
    n, tile = len(S), 16
    for top in range(first, last, tile):
        bottom = top + tile if top + tile < last else last
        for k in range(uint64(n)):
            for i in range(uint64(top), uint64(bottom)):
                theta[i, k] = B[k, i] * diagonal[k]
        for i in range(uint64(top), uint64(bottom)):
            for k in range(uint64(n)):
                dual[i, k] = B[i, k] * diagonal[i]
            for k in range(uint64(n)):  # apart from the product, which if fused would round Theta out of symmetry
                theta[i, k] = 0 - (theta[i, k] + dual[i, k]) / 2
            theta[i, i] = diagonal[i]
            total, scale = 0.0, weights[i % uint64(len(weights))]
            for k in range(uint64(n)):
                penalty = S.dtype.type(rho) * scale[k]
                low = S[i, k] - penalty
                high = S[i, k] + penalty
                value = S.dtype.type(W[i, k])
                value = low if theta[i, k] < 0 or value < low else value
                value = high if theta[i, k] > 0 or (signed and value > high) else value
                dual[i, k] = value
                total += np.float64(theta[i, k]) * value
            linear[i] = total
