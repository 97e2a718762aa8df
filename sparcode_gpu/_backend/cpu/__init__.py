"""The CPU: NumPy, with the hot loops in Numba."""
