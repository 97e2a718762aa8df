"""Large arrays cross the bus through two pinned buffers: the host's threads fill or empty one while the other travels.

`cupy.asarray` would pin a second copy of the whole array, and keep it. A plain copy is staged by one thread.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from ..._arrays.base import Array
from ..cpu import threads
from . import settings


def _copy(target: Any, source: Any) -> None:
    def rows(first: int, last: int) -> None:
        np.copyto(target[first:last], source[first:last], "unsafe")

    threads.spread(rows, 0, len(target), target.size)


def _bands(array: Array) -> list[tuple[slice, Any]]:
    """The row bands of a device array, each with its buffer. CuPy's pool keeps the buffers for the next transfer."""
    import cupyx

    step = max(1, settings.STAGED_BYTES * len(array) // array.nbytes)
    buffers = [cupyx.empty_pinned((step, *array.shape[1:]), array.dtype) for _ in range(2)]
    tops = range(0, len(array), step)
    return [(slice(top, top + step), buffers[turn % 2][: len(array) - top]) for turn, top in enumerate(tops)]


def upload(cupy: Any, array: Any, dtype: Any) -> Array:
    out, stream = cupy.empty(array.shape, dtype), cupy.cuda.get_current_stream()
    if out.nbytes <= settings.STAGED_BYTES:
        if out.size:
            out.set(np.asarray(array, dtype, order="C"))
        return out
    for rows, buffer in _bands(out):
        _copy(buffer, array[rows])
        stream.synchronize()  # the band before has arrived, so its buffer is free for the next
        out[rows].set(buffer, stream)
    stream.synchronize()
    return out


def download(cupy: Any, array: Array) -> Any:
    if array.nbytes <= settings.STAGED_BYTES:
        return array.get()
    out, stream, bands = np.empty(array.shape, array.dtype), cupy.cuda.get_current_stream(), _bands(array)
    array[bands[0][0]].get(stream, out=bands[0][1], blocking=False)
    for turn, (rows, buffer) in enumerate(bands, 1):
        stream.synchronize()
        if turn < len(bands):
            array[bands[turn][0]].get(stream, out=bands[turn][1], blocking=False)
        _copy(out[rows], buffer)
    return out
