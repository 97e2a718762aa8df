"""NumPy in place of the libraries that ship as machine code: Thrust's sorts, cuBLAS's products and cuSOLVER."""

import ctypes
import math
import sys
from types import ModuleType

import numpy as np
from emulation.build import scratch_folder
from scipy.linalg import get_lapack_funcs

from .card import machine, view

_REALS = {0: np.float32, 1: np.float64}  # cudaDataType


def _install_sorts(cupy):
    from cupy.cuda import thrust

    def keys(dtype, address, shape, indexed):
        """Thrust merges through a second buffer, which also holds the indices and, for several rows, the row."""
        count, size = math.prod(shape), np.dtype(dtype).itemsize
        cupy.empty(count * (size + 8 * indexed + 8 * (len(shape) > 1)), np.uint8)
        machine.events.append(("sort", count * size))
        return view(address, dtype, count).reshape(shape)

    def sort(dtype, address, rows, shape):
        keys(dtype, address, shape, False).sort(kind="stable")

    def argsort(dtype, out, address, rows, shape):
        view(out, np.int64, math.prod(shape))[:] = keys(dtype, address, shape, True).argsort(kind="stable").ravel()

    thrust.sort, thrust.argsort = sort, argsort


def _matrix(address, dtype, rows, columns, leading, transposed=False):
    """A column-major matrix, as BLAS describes one."""
    if transposed:
        return _matrix(address, dtype, columns, rows, leading).T
    if leading < max(rows, 1):
        raise ValueError("cuBLAS would refuse a leading dimension under the number of rows")
    flat = view(address, dtype, leading * (columns - 1) + rows)
    size = np.dtype(dtype).itemsize
    return np.lib.stride_tricks.as_strided(flat, (rows, columns), (size, size * leading))


def _multiply(dtype, flips, shape, addresses, leading):
    (m, n, k), (a, b, c) = shape, addresses
    left = _matrix(a, dtype, m, k, leading[0], flips[0])
    right = _matrix(b, dtype, k, n, leading[1], flips[1])
    machine.events.append(("product", max(left.nbytes, right.nbytes)))
    with np.errstate(all="ignore"):
        _matrix(c, dtype, m, n, leading[2])[:] = left @ right


def _gemm(handle, flip_a, flip_b, m, n, k, alpha, a, a_type, lda, b, b_type, ldb, beta, c, c_type, ldc, *options):
    machine.counts["library calls"] += 1
    _multiply(_REALS[a_type], (flip_a, flip_b), (m, n, k), (a, b, c), (lda, ldb, ldc))


def _gemm_strided(
    handle, flip_a, flip_b, m, n, k, alpha, a, a_type, lda, a_step, b, b_type, ldb, b_step, beta, c, c_type, ldc,
    c_step, count, *options,
):  # fmt: skip
    machine.counts["library calls"] += 1
    size = np.dtype(_REALS[a_type]).itemsize
    for item in range(count):
        addresses = (start + item * step * size for start, step in ((a, a_step), (b, b_step), (c, c_step)))
        _multiply(_REALS[a_type], (flip_a, flip_b), (m, n, k), addresses, (lda, ldb, ldc))


def _gemm_of_pointers(dtype):
    def multiply(handle, flip_a, flip_b, m, n, k, alpha, a, lda, b, ldb, beta, c, ldc, count):
        machine.counts["library calls"] += 1
        for addresses in zip(*(view(pointers, np.int64, count).tolist() for pointers in (a, b, c)), strict=True):
            _multiply(dtype, (flip_a, flip_b), (m, n, k), addresses, (lda, ldb, ldc))

    return multiply


class _Cublas(ModuleType):
    CUBLAS_OP_N, CUBLAS_OP_T, CUBLAS_OP_C = range(3)
    gemmEx = staticmethod(_gemm)
    gemmStridedBatchedEx = staticmethod(_gemm_strided)
    sgemmBatched, dgemmBatched = (staticmethod(_gemm_of_pointers(real)) for real in _REALS.values())

    def __getattr__(self, name):
        """Modes and handles mean nothing here. Any other routine is missing, so that its use shows."""
        if name.startswith("CUBLAS_"):
            return 0
        if name in ("create", "destroy", "setStream", "getPointerMode", "setPointerMode"):
            return lambda *arguments: 1
        raise AttributeError(name)


def _install_solvers(cupy):
    def through_numpy(solve):
        """cuSOLVER works in a copy of the matrix, and returns Fortran order."""

        def call(matrix, *arguments, **options):
            machine.counts["library calls"] += 1
            copy = matrix.copy()
            found = solve(view(copy.data.ptr, copy.dtype, copy.size).reshape(copy.shape), *arguments, **options)
            return tuple(map(on_card, found)) if isinstance(found, tuple) else on_card(found)

        return call

    def on_card(host):
        out = cupy.empty(host.shape, host.dtype, order="F")
        host = np.asfortranarray(host)
        ctypes.memmove(out.data.ptr, host.ctypes.data, host.nbytes)
        return out

    def potrf(dtype):
        def factorise(handle, mode, n, address, leading, workspace, size, failure):
            machine.counts["library calls"] += 1
            matrix = _matrix(address, dtype, n, n, leading)
            matrix[:], view(failure, np.int32, 1)[0] = get_lapack_funcs("potrf", [matrix])(matrix, mode == 0, False)

        return factorise

    cusolver = ModuleType("cusolver")
    cusolver.spotrf, cusolver.dpotrf = map(potrf, _REALS.values())
    cusolver.spotrf_bufferSize = cusolver.dpotrf_bufferSize = lambda handle, mode, n, address, leading: n
    sys.modules["cupy_backends.cuda.libs"].cusolver = sys.modules["cupy_backends.cuda.libs.cusolver"] = cusolver
    cupy.cuda.device.get_cusolver_handle = lambda: 1
    for name in ("eigh", "eigvalsh", "svd"):
        setattr(cupy.linalg, name, through_numpy(getattr(np.linalg, name)))


def _precompile_headers():
    """Most of NVRTC's time goes on CuPy's headers, which are the same for every kernel."""
    from cupy.cuda import compiler

    plain = compiler._NVRTCProgram.compile
    folder = scratch_folder() / "headers"
    folder.mkdir(exist_ok=True)
    flags = "--pch", f"--pch-dir={folder}", "--pch-messages=false"
    compiler._NVRTCProgram.compile = lambda self, options=(), log_stream=None: plain(
        self, (*options, *flags), log_stream
    )


def install():
    import cupy
    import cupy_backends.cuda.libs
    import cupyx

    cupy_backends.cuda.libs.cublas = sys.modules["cupy_backends.cuda.libs.cublas"] = _Cublas("cublas")
    cupyx.cusparse = sys.modules["cupyx.cusparse"] = ModuleType("cusparse")  # sparse containers work, and no routine
    cupyx.cusparse.MatDescriptor = type("MatDescriptor", (), {"create": object})
    # Dask receives a device array through RMM or Numba's CUDA, which are not simulated.
    received = sys.modules["distributed.protocol.rmm"] = ModuleType("rmm")
    received.dask_deserialize_rmm_device_buffer = lambda header, frames: cupy.asarray(np.frombuffer(frames[0], "u1"))
    _install_sorts(cupy)
    _install_solvers(cupy)
    _precompile_headers()
