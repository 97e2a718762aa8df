"""The GPU: CuPy, with the hot loops in kernels/."""
