"""The loops of the Fiedler batch on the CPU: twins of kernels/batch.cu."""

from __future__ import annotations

from typing import Any

import numpy as np
from numba import uint64

from ..._arrays.base import BATCH, TINY, Array
from .jit import helper, loop
from .lanes import (
    AHEAD,
    CACHED_NODES,
    add_scaled,
    add_widened,
    affine,
    filled_batch,
    load_batch,
    plus,
    prefetch,
    product,
    store,
    where_positive,
)

BITS = (np.arange(1 << BATCH)[:, None] >> np.arange(BATCH) & 1).astype(np.float32)  # row m holds those of the mask m


@helper
def _place(e: Any, indices: Array, masks: Array) -> Any:
    """An entry that is in no graph mostly leads far away, and reads node 0 instead."""
    return indices[e] * BATCH * (masks[e] != 0)


@helper
def _present(e: Any, indices: Array, masks: Array, bits: Array, X: Array) -> Any:
    """The values at the end of an entry, in the graphs that have it."""
    return product(load_batch(bits, masks[e] * BATCH), load_batch(X, _place(e, indices, masks)))


@loop("i8 i8 i8[] i4[] f4[] u1[] f4[,] f4[,] f4[,] f4[,] f4[,] f4[,]!")
def walk(
    first: int, last: int, indptr: Array, indices: Array, data: Array, masks: Array, bits: Array, X: Array, Y: Array,
    scale: Array, shift: Array, out: Array,
) -> None:  # fmt: skip
    early, one = uint64(max(len(indices) - 2 * AHEAD - 1, 0)), uint64(1)
    for i in range(first, last):
        start, stop, at = uint64(indptr[i]), uint64(indptr[i + 1]), i * BATCH
        total = other = filled_batch(0)  # two sums, so that an addition need not wait for the last
        for pair in range((stop - start) >> one):
            e = start + pair + pair
            if len(X) > CACHED_NODES // 4:
                soon = e + uint64(2 * AHEAD) if e < early else e
                prefetch(X, _place(soon, indices, masks))
                prefetch(X, _place(soon + one, indices, masks))
            total = add_scaled(total, data[e], _present(e, indices, masks, bits, X))
            other = add_scaled(other, data[e + one], _present(e + one, indices, masks, bits, X))
        if (stop - start) & one:
            total = add_scaled(total, data[stop - one], _present(stop - one, indices, masks, bits, X))
        total = plus(total, other)
        total = add_scaled(product(total, load_batch(scale, at)), -1, load_batch(Y, at))
        store(out, at, add_scaled(total, 1, product(load_batch(shift, at), load_batch(X, at))))


@loop("i8 i8 i4[] f4[,] f4[,] f4[,] f8[,,]!")
def moments(first: int, last: int, labels: Array, weights: Array, X: Array, Y: Array, out: Array) -> None:
    for i in range(first, last):
        own, at, x = np.int64(labels[i]) * 4 * BATCH, i * BATCH, load_batch(X, i * BATCH)
        weighted = product(load_batch(weights, at), x)
        add_widened(out, own, load_batch(weights, at))
        add_widened(out, own + BATCH, weighted)
        add_widened(out, own + 2 * BATCH, product(weighted, x))
        add_widened(out, own + 3 * BATCH, product(weighted, load_batch(Y, at)))


def terms(moments: Array, margin: float) -> Array:
    """(groups, 3, BATCH): the mean, the factor to a length of 1, and what maps the damped modes to [-1, 1]."""
    volume = np.maximum(moments[:, 0], TINY)
    mean, square, across = moments[:, 1:].transpose(1, 0, 2) / volume
    variance = np.maximum(square - mean * mean, 1e-6 * square + TINY)
    stretch = 2 / (1 + np.clip((across - mean * mean) / variance - margin, 0, 1))
    return np.stack([mean, (volume > TINY) / np.sqrt(variance * volume), stretch], axis=1, dtype=np.float32)


@loop("i8 i8 i4[] f4[,,] f4[,] f4[,] f4[,] f4[,]! f4[,]! f4[,]! f4[,]!")
def first_step(
    first: int, last: int, labels: Array, terms: Array, inverse: Array, X: Array, walked: Array, older: Array,
    newer: Array, scale: Array, shift: Array,
) -> None:  # fmt: skip
    for i in range(first, last):
        own, at = np.int64(labels[i]) * 3 * BATCH, i * BATCH
        mean, stretch, share = load_batch(terms, own), load_batch(terms, own + 2 * BATCH), load_batch(inverse, at)
        factor = where_positive(share, load_batch(terms, own + BATCH))
        x = product(add_scaled(load_batch(X, at), -1, mean), factor)
        step = plus(product(add_scaled(load_batch(walked, at), -1, mean), factor), x)
        store(older, at, x)
        store(newer, at, add_scaled(product(stretch, step), -1, x))
        store(scale, at, product(plus(stretch, stretch), share))
        store(shift, at, affine(stretch, 2, -2))
