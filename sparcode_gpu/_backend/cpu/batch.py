"""The loops of the Fiedler batch on the CPU: twins of kernels/batch.cu."""

from __future__ import annotations

import numpy as np
from numba import uint64

from ..._arrays.base import BATCH, Array
from .jit import loop
from .lanes import AHEAD, add_scaled, filled_batch, load_batch, prefetch, product, store

BITS = (np.arange(1 << BATCH)[:, None] >> np.arange(BATCH) & 1).astype(np.float32)  # row m holds those of the mask m


@loop("i8 i8 i8[] i4[] f4[] u1[] f4[,] f4[,] f4[,] f4[,] f4[,] f4[,]!")
def walk(
    first: int, last: int, indptr: Array, indices: Array, data: Array, masks: Array, bits: Array, X: Array, Y: Array,
    scale: Array, shift: Array, out: Array,
) -> None:  # fmt: skip
    early = uint64(max(len(indices) - 2 * AHEAD, 0))
    for i in range(first, last):
        total, at = filled_batch(0), i * BATCH
        for e in range(uint64(indptr[i]), uint64(indptr[i + 1])):
            prefetch(X, indices[e + uint64(2 * AHEAD) if e < early else e] * BATCH)
            present = product(load_batch(bits, masks[e] * BATCH), load_batch(X, indices[e] * BATCH))
            total = add_scaled(total, data[e], present)
        total = add_scaled(product(total, load_batch(scale, at)), -1, load_batch(Y, at))
        store(out, at, add_scaled(total, 1, product(load_batch(shift, at), load_batch(X, at))))


@loop("i8 i8 i4[] f4[,] f4[,] f4[,] f8[,]!")
def moments(first: int, last: int, labels: Array, weights: Array, X: Array, Y: Array, out: Array) -> None:
    for i in range(uint64(first), uint64(last)):
        for k in range(uint64(BATCH)):
            out[uint64(labels[i]), k] += weights[i, k] * X[i, k] * Y[i, k]
