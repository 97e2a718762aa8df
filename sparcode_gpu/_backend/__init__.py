"""Devices. Only this package knows Numba or CuPy, and it imports each when it is first needed."""

from __future__ import annotations

import math
import re
from functools import cache
from typing import TYPE_CHECKING, Any

from .._arrays.base import Array, Backend, Graph
from .._errors import DeviceError, size_text, warn

if TYPE_CHECKING:
    from .cpu.backend import Cpu

__all__ = ["Array", "Backend", "Graph", "check_device", "gpu_index", "host", "select", "survey"]

LEAST_FOR_A_GPU = 250_000  # values: the CPU is done with fewer in about the time that a GPU takes for its launches
_DLPACK_CUDA = (2, 13)  # device and managed memory


@cache
def host() -> Cpu:
    from .cpu.backend import Cpu

    return Cpu()


def is_cupyx_sparse(data: Any) -> bool:
    """By its ancestors too: AnnData's views of such a matrix are subclasses from another package."""
    return any(kind.__module__.startswith("cupyx.") for kind in type(data).__mro__)


def gpu_index(data: Any) -> int | None:
    """The GPU that holds `data`, or None for host data."""
    if is_cupyx_sparse(data):
        data = data.data
    if hasattr(type(data), "__dlpack_device__"):
        kind, index = data.__dlpack_device__()
        return int(index) if kind in _DLPACK_CUDA else None
    if hasattr(type(data), "__cuda_array_interface__"):
        from .cuda.device import owner

        return owner(data)
    return None


def check_device(device: str) -> None:
    if not isinstance(device, str) or not re.fullmatch(r"auto|cpu|cuda(:-?\d+)?", device):
        raise ValueError(f'device must be "auto", "cpu", "cuda" or "cuda:N", not {device!r}.')


def _is_small(inputs: tuple[Any, ...]) -> bool:
    return bool(inputs) and sum(getattr(data, "nnz", math.prod(data.shape)) for data in inputs) < LEAST_FOR_A_GPU


def select(device: str, *inputs: Any) -> Backend:
    """The backend for `device`. Without an index, the GPU is the one that holds the first input, or else the current.

    "auto" leaves small `inputs` on the host.
    """
    check_device(device)
    if device == "cpu":
        return host()
    from .cuda.device import NoGpu, has_no_driver

    index = int(device[5:]) if ":" in device else gpu_index(inputs[0]) if inputs else None
    if device == "auto" and index is None and (_is_small(inputs) or has_no_driver()):
        return host()
    from .cuda.backend import Cuda

    try:
        return Cuda(index)
    except DeviceError as error:
        if device != "auto" or index is not None:
            raise
        if not isinstance(error, NoGpu):
            warn(f"There is a GPU, but the CPU is used. {error}")
        return host()


def survey() -> list[tuple[str, str]]:
    """Each device with a description, and for CUDA the reason if it cannot be used."""
    from .cpu import threads
    from .cuda.device import device_count, load_cupy

    with threads.claimed():
        found = [("cpu", f"{threads.count()} thread(s), {size_text(host().free_bytes())} free")]
    try:
        cupy = load_cupy()
        found.append(("cupy", cupy.__version__))
        for index in range(device_count(cupy)):
            backend = select(f"cuda:{index}")
            with cupy.cuda.Device(index):
                name = cupy.cuda.runtime.getDeviceProperties(index)["name"].decode()
                found.append((backend.name, f"{name}, {size_text(backend.free_bytes())} free"))
    except DeviceError as error:
        found.append(("cuda", f"unavailable: {error}"))
    return found
