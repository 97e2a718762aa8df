"""Finding a GPU that works, or saying why there is none."""

from __future__ import annotations

from functools import cache
from typing import Any

from ..._errors import DeviceError

_INSTALL = 'pip install "cupy-cuda13x[ctk]" (for a CUDA 12 driver, "cupy-cuda12x[ctk]")'
_OR_CPU = 'or pass device="cpu".'


def _brief(error: BaseException) -> str:
    return next((line.strip() for line in str(error).splitlines() if line.strip(" =")), type(error).__name__)


def load_cupy() -> Any:
    try:
        import cupy
    except ImportError as error:
        cause = "is not installed" if error.name == "cupy" else f"cannot be imported ({_brief(error)})"
        raise DeviceError(f"CuPy {cause}. Run {_INSTALL}, {_OR_CPU}") from error
    return cupy


def device_count(cupy: Any) -> int:
    try:
        count = int(cupy.cuda.runtime.getDeviceCount())
    except cupy.cuda.runtime.CUDARuntimeError as error:
        if error.status != 100:  # cudaErrorNoDevice
            raise DeviceError(
                f"No usable NVIDIA driver was found ({_brief(error)}). Install or update the driver, {_OR_CPU}"
            ) from error
        count = 0
    if not count:
        raise DeviceError(f"No NVIDIA GPU is visible. Check nvidia-smi and CUDA_VISIBLE_DEVICES, {_OR_CPU}")
    return count


@cache
def _try_out(cupy: Any, index: int) -> None:
    """CuPy loads the compiler, cuBLAS and cuSOLVER on first use. A missing one should not end a run halfway."""
    try:
        with cupy.cuda.Device(index):
            unit = cupy.eye(2)
            float(cupy.linalg.cholesky(unit @ unit).sum())
    except Exception as error:
        raise DeviceError(
            f"GPU {index} failed a trial computation ({_brief(error)}). If a CUDA library is missing, run {_INSTALL}; "
            f"otherwise free the GPU, {_OR_CPU}"
        ) from error


def usable_index(cupy: Any, index: int | None) -> int:
    count = device_count(cupy)
    index = int(cupy.cuda.runtime.getDevice()) if index is None else index
    if not 0 <= index < count:
        raise DeviceError(f'There is no GPU {index}: {count} found. Use "cuda:0" to "cuda:{count - 1}", {_OR_CPU}')
    _try_out(cupy, index)
    return index
