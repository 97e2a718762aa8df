"""The real CuPy with no GPU.

`install`, called before CuPy is imported, puts two simulated cards behind CuPy's runtime and driver calls. Device
memory is host memory. NVRTC compiles every kernel to PTX as usual, `ptx` translates that to C, and `threads.cpp` runs
its threads. So CuPy's own type rules, indexing, generated kernels and memory pool all run, and so does kernels/.

NumPy stands in for cuBLAS, cuSOLVER and Thrust, and CUB is off. It shows no races between blocks, no streams and no
speed.
"""

import os
import sys

from emulation.build import scratch_folder

from .card import machine

__all__ = ["install", "machine"]


def install():
    """Simulate the cards in this process. `machine.cards` says how many of them CuPy sees."""
    if machine.installed:
        return
    if "cupy" in sys.modules:
        raise RuntimeError("The simulator must be installed before CuPy is imported.")
    cache = str(scratch_folder() / "cupy")
    os.environ.update(CUPY_COMPILE_WITH_PTX="1", CUPY_CACHE_DIR=cache, CUPY_ACCELERATORS="")
    from . import driver, libraries

    driver.install()
    libraries.install()
    machine.installed = True
