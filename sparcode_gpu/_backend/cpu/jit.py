"""How the CPU loops are compiled, and the random order that they share with kernels/common.cuh."""

from __future__ import annotations

import sys
from collections.abc import Callable
from typing import Any

import numba
from numba.core import event
from numba.extending import intrinsic

# All of fastmath but its promise of finite values: a diverging lasso must be able to report NaN.
_OPTIONS: dict[str, Any] = {
    "nogil": True,
    "fastmath": {"reassoc", "contract", "arcp", "nsz"},
    "error_model": "numpy",
    "no_cfunc_wrapper": True,
}


class _Announcer(event.Listener):
    """Tells the user, once, why the first call is slow. Numba sends no event for code that it loads from disk."""

    told = False

    def on_start(self, started: Any) -> None:
        if not self.told and started.data["dispatcher"].py_func.__module__.startswith(__package__):
            self.told = True
            print(
                "sparcode_gpu: compiling for this CPU. It takes a few seconds, and is kept for later runs.",
                file=sys.stderr,
            )

    def on_end(self, ended: Any) -> None:
        """Nothing to add."""


event.register("numba:compile", _Announcer())


def loop(function: Callable[..., Any]) -> Any:
    """Compile on first use, and keep the code on disk if there is anywhere to write it."""
    try:
        return numba.njit(cache=True, **_OPTIONS)(function)
    except RuntimeError:
        return numba.njit(**_OPTIONS)(function)


def helper(function: Callable[..., Any]) -> Any:
    """A function that only compiled loops call."""
    options: dict[str, Any] = {**_OPTIONS, "no_cpython_wrapper": True, "forceinline": True}
    return numba.njit(**options)(function)


@helper
def mix(key: int) -> int:
    """A 31-bit hash of a counter."""
    key &= 0x7FFFFFFF
    key = ((key ^ (key >> 15)) * 0x2C1B3C6D) & 0x7FFFFFFF
    key = ((key ^ (key >> 13)) * 0x297A2D39) & 0x7FFFFFFF
    return key ^ (key >> 16)


@helper
def coprime_stride(key: int, size: int) -> int:
    """A random step with which `size` steps visit all of `range(size)`."""
    stride = mix(key) % size
    for _ in range(size):
        a, b = size, stride
        while b:  # Euclid: at most 45 rounds below 2**31
            a, b = b, a % b
        if a == 1:
            break
        stride += 1
    return stride % size


def _fetch_add(typing_context: Any, counters: Any, index: Any, amount: Any) -> Any:
    """Add to an int64 counter atomically, and return what it held. Writes before it are seen by whoever reads it."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        data = context.make_array(signature.args[0])(context, builder, arguments[0]).data
        return builder.atomic_rmw("add", builder.gep(data, [arguments[1]]), arguments[2], "seq_cst")

    return numba.int64(counters, numba.int64, numba.int64), generate


fetch_add: Any = intrinsic(_fetch_add)  # called without its typing context
