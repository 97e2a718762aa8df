"""The GPU backend's launch code and kernels on NumPy arrays. It needs no CuPy, and AddressSanitizer can watch it."""

from functools import partial

import numpy as np

from sparcode_gpu import _backend
from sparcode_gpu._backend.cuda import source
from sparcode_gpu._backend.cuda.backend import Cuda

from . import build


class Emulated(Cuda):
    name, xp, block_bytes = "cuda:0", np, 64 << 20
    resident = 32  # few warps, so that each takes several items

    def __init__(self):
        host = _backend.host()
        self.active, self.upload, self.download = partial(host.active, True), host.upload, host.download
        self.synchronize, self.free_bytes = host.synchronize, host.free_bytes
        self.require, self.log_dets = host.require, host.log_dets

    def _kernel(self, file, types, name):
        library = build.library(source.source(file), source.options(types))
        return lambda grid, block, arguments: build.launch(library, name, grid, block, arguments)
