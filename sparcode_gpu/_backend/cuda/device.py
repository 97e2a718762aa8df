"""Finding a GPU that works, or saying why there is none."""

from __future__ import annotations

import ctypes
import os
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import cache
from pathlib import Path
from typing import Any

from ..._errors import DeviceError, flag
from .. import is_cupyx_sparse
from . import cholesky

_CUDA12, _CUDA13 = (f'pip install "cupy-cuda{version}x[ctk]"' for version in (12, 13))
_INSTALL = f"{_CUDA13} (for a CUDA 12 driver, or a card below compute capability 7.5, {_CUDA12})"
_NO_DEVICE = 100  # cudaErrorNoDevice


class NoGpu(DeviceError):
    """There is no GPU at all, so that "auto" has nothing to warn of."""


def _or_cpu() -> str:
    return f"or pass {flag('device', 'cpu')}."


def _brief(error: BaseException) -> str:
    return next((line.strip() for line in str(error).splitlines() if line.strip(" =")), type(error).__name__)


def _driver_lists_a_card() -> bool:
    """What can be told without CuPy, on Linux."""
    hidden = os.environ.get("CUDA_VISIBLE_DEVICES") in ("", "-1")
    return not hidden and any(Path("/proc/driver/nvidia/gpus").glob("*"))


def has_no_driver() -> bool:
    """Whether that is certain without importing CuPy, which is slow. CUDA's runtime loads the driver by this name."""
    if sys.platform != "linux" or "cupy" in sys.modules or _driver_lists_a_card():
        return False
    try:
        ctypes.CDLL("libcuda.so.1")
    except OSError:
        return True
    return False


def load_cupy() -> Any:
    try:
        import cupy
    except (ImportError, OSError) as error:
        cause = "is not installed" if getattr(error, "name", "") == "cupy" else f"cannot be imported ({_brief(error)})"
        cure = f"Run {_INSTALL}" if isinstance(error, ImportError) else "Set CUPY_CACHE_DIR to a writable folder"
        raise (DeviceError if _driver_lists_a_card() else NoGpu)(f"CuPy {cause}. {cure}, {_or_cpu()}") from error
    return cupy


def device_count(cupy: Any) -> int:
    runtime = cupy.cuda.runtime
    try:
        count = int(runtime.getDeviceCount())
    except runtime.CUDARuntimeError as error:
        if error.status != _NO_DEVICE:
            fault = DeviceError if runtime.driverGetVersion() else NoGpu
            raise fault(
                f"No usable NVIDIA driver was found ({_brief(error)}). Install or update the driver; "
                f"for a CUDA 12 driver, run {_CUDA12}; {_or_cpu()}"
            ) from error
        count = 0
    if not count:
        raise NoGpu(f"No NVIDIA GPU is visible. Check nvidia-smi and CUDA_VISIBLE_DEVICES, {_or_cpu()}")
    return count


def owner(data: Any) -> int:
    """The GPU that holds an array with the CUDA array interface, found without touching the array."""
    runtime = load_cupy().cuda.runtime
    address = data.__cuda_array_interface__["data"][0]
    return int(runtime.pointerGetAttributes(address).device if address else runtime.getDevice())


def shared(data: Any) -> Any:
    """CuPy's view of an array on the current GPU. DLPack comes first, because it waits for the producer's stream."""
    cupy = load_cupy()
    if isinstance(data, cupy.ndarray) or is_cupyx_sparse(data):
        return data
    return cupy.from_dlpack(data) if hasattr(data, "__dlpack__") else cupy.asarray(data)


_cub_lock = threading.Lock()
_cub: dict[str, Any] = {"calls": 0}


@contextmanager
def without_cub(cupy: Any) -> Iterator[None]:
    """Set aside CUB's block reductions, each of which takes seconds to compile, until the last overlapping call ends.

    CuPy's own reductions take their place. CUB's whole-array routines come compiled, and stay as the user has them.
    """
    with _cub_lock:
        if not _cub["calls"]:
            _cub["theirs"] = cupy._core.get_reduction_accelerators()
            cupy._core.set_reduction_accelerators([])
        _cub["calls"] += 1
    try:
        yield
    finally:
        with _cub_lock:
            _cub["calls"] -= 1
            if not _cub["calls"]:
                cupy._core.set_reduction_accelerators(_cub["theirs"])


def _capability(cupy: Any, index: int) -> tuple[int, int]:
    properties = cupy.cuda.runtime.getDeviceProperties(index)
    return properties["major"], properties["minor"]


@cache
def _try_out(cupy: Any, index: int) -> None:
    """CuPy loads the compiler, cuBLAS and cuSOLVER on first use. A missing one should not end a run halfway."""
    try:
        with cupy.cuda.Device(index):
            unit = cupy.ones((1, 1), "float32")
            with without_cub(cupy):
                cholesky.log_det(cupy, unit @ unit).get()
    except Exception as error:
        raise DeviceError(
            f"GPU {index} failed a trial computation ({_brief(error)}). If a CUDA library is missing, run {_INSTALL}; "
            f"otherwise free the GPU, {_or_cpu()}"
        ) from error


def usable_index(cupy: Any, index: int | None) -> int:
    count = device_count(cupy)
    index = int(cupy.cuda.runtime.getDevice()) if index is None else index
    if not 0 <= index < count:
        raise DeviceError(f'There is no GPU {index}: {count} found. Use "cuda:0" to "cuda:{count - 1}", {_or_cpu()}')
    major, minor = _capability(cupy, index)
    if (major, minor) < (7, 5) and cupy.cuda.runtime.runtimeGetVersion() >= 13000:
        raise DeviceError(
            f"GPU {index} has compute capability {major}.{minor}, and CUDA 13 compiles only for 7.5 and above. "
            f"Run pip uninstall cupy-cuda13x and then {_CUDA12}, {_or_cpu()}"
        )
    _try_out(cupy, index)
    return index


def announce_compilation(cupy: Any, index: int) -> None:
    """Say why the first call is slow. A mark beside CuPy's compiled kernels shows that it has been said."""
    folder = Path(os.environ.get("CUPY_CACHE_DIR", Path.home() / ".cupy" / "kernel_cache"))
    mark = folder / "sparcode_gpu-cupy{}-sm{}{}".format(cupy.__version__, *_capability(cupy, index))
    if not mark.exists():
        print(
            "sparcode_gpu: compiling some hundreds of kernels for this GPU. "
            "It may take half a minute, and is kept for later runs.",
            file=sys.stderr,
        )
        with suppress(OSError):
            folder.mkdir(parents=True, exist_ok=True)
            mark.touch()
