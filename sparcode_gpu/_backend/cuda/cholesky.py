"""Log-determinants by cuSOLVER's Cholesky factorisation, called directly.

CuPy's own call takes the upper mode, which is reported to be half as fast, clears the other triangle, and waits.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from ..._arrays.base import Array

_LOWER = 0  # CUBLAS_FILL_MODE_LOWER


def log_det(cupy: Any, factor: Array) -> Array:
    """On the device, and in place. It is not finite unless the symmetric matrix is positive definite."""
    from cupy_backends.cuda.libs import cusolver

    n, handle = len(factor), cupy.cuda.device.get_cusolver_handle()
    name = "spotrf" if factor.dtype == np.float32 else "dpotrf"
    size = getattr(cusolver, f"{name}_bufferSize")(handle, _LOWER, n, factor.data.ptr, n)
    workspace, failure = cupy.empty(size, factor.dtype), cupy.empty(1, np.int32)
    getattr(cusolver, name)(handle, _LOWER, n, factor.data.ptr, n, workspace.data.ptr, size, failure.data.ptr)
    return cupy.where(failure[0] == 0, 2 * cupy.log(factor.diagonal().astype(np.float64)).sum(), np.nan)
