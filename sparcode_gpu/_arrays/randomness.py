"""Random numbers that are the same on every device, made where they are used."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from .base import Array, Backend


def scramble(values: Array) -> Array:
    """A 32-bit hash of each uint32."""
    values = values ^ (values >> np.uint32(16))
    values *= np.uint32(0x45D9F3B5)
    values ^= values >> np.uint32(15)
    values *= np.uint32(0x2C1B3C6D)
    values ^= values >> np.uint32(16)
    return values


def _salt(seed: int, stream: int) -> Any:
    return np.random.SeedSequence([seed, stream]).generate_state(1)[0]


def _on_host(count: int, seed: int, stream: int) -> Any:
    return scramble(scramble(np.arange(count, dtype=np.uint32)) + _salt(seed, stream))


def bits(backend: Backend, count: int, seed: int, stream: int) -> Array:
    """Random uint32. `stream` tells apart the uses of one seed."""
    return backend.scrambled(backend.scrambled(backend.xp.arange(count, dtype=np.uint32)) + _salt(seed, stream))


def uniform(backend: Backend, shape: tuple[int, ...], seed: int, stream: int, dtype: Any = np.float32) -> Array:
    """Values in [-1, 1]."""
    return (bits(backend, math.prod(shape), seed, stream).astype(dtype) * dtype(2**-31) - dtype(1)).reshape(shape)


def permutation(n: int, seed: int, stream: int) -> Any:
    """On the host."""
    return np.argsort(_on_host(n, seed, stream))  # the hash is one-to-one, so there are no ties


def sample(n: int, size: int, seed: int, stream: int) -> Any:
    """On the host, at most `size` of range(n), in rising order: one from each of so many equal stretches."""
    if n <= size:
        return np.arange(n)
    bounds = np.arange(size + 1) * n // size
    return bounds[:-1] + _on_host(size, seed, stream) % np.diff(bounds)


def key(seed: int, stream: int) -> int:
    """A counter for the loops' own random orders, small enough to be doubled and added to in 31 bits."""
    return int(_salt(seed, stream) >> 4)
