"""A valley in the density of some values. Only a histogram reaches the host."""

from __future__ import annotations

import numpy as np

from .. import _tuning as tuning
from .._arrays.base import Array, Backend

# These three set only how finely the density is computed.
_BINS = 4  # to a bandwidth
_REACH = 2000  # bandwidths, beyond which values share the last bin
_BELOW = 64  # and those under an excess of 0, beyond which they share the first

_KERNEL = np.exp(-0.5 * (np.arange(-4 * _BINS, 4 * _BINS + 1) / _BINS) ** 2)


def beyond(backend: Backend, excess: Array, bandwidth: float, spread: float = 1.0) -> Array:
    """The mask of the nodes beyond the first deep valley in the density of their `excess`, above 0.

    The `bandwidth` is in units of `spread`. A valley is first raised by its standard error, since a long tail has
    many, and one of them deep by chance.
    """
    xp = backend.xp
    bins = xp.rint(xp.clip(excess / np.float32(bandwidth * spread) + _BELOW, 0, _REACH) * _BINS).astype(np.int32)
    counts = backend.download(xp.bincount(bins, minlength=3))
    density = np.convolve(counts, _KERNEL)[4 * _BINS : -4 * _BINS]  # a node that is alone has a density of 1
    modes = np.minimum(np.maximum.accumulate(density), np.maximum.accumulate(density[::-1])[::-1])
    deep = density + np.sqrt(density) + 1 / (len(bins) * bandwidth) < tuning.VALLEY * modes
    deep[: _BELOW * _BINS] = False
    if not deep.any():
        return bins < 0
    first = int(deep.argmax())
    return bins > first + int(density[first : first + deep[first:].argmin()].argmin())
