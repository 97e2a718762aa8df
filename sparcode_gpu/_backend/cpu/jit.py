"""How the CPU loops are compiled, and the random order that they share with kernels/common.cuh."""

from __future__ import annotations

import sys
import threading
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
                "sparcode_gpu: compiling for this CPU. It takes some seconds, and is kept for later runs.",
                file=sys.stderr,
            )

    def on_end(self, ended: Any) -> None:
        """Nothing to add."""


event.register("numba:compile", _Announcer())


_signatures: list[tuple[Any, list[Any]]] = []  # that are not yet compiled
_preparing = threading.Lock()


def _type(word: str) -> Any:
    """ "f4" is a scalar, "f4[]" and "f4[,]" are contiguous arrays that are read, and "!" marks one that is written."""
    name, bracket, rest = word.partition("[")
    scalar = getattr(numba, name)
    return numba.types.Array(scalar, 1 + rest.count(","), "C", readonly="!" not in rest) if bracket else scalar


def loop(signature: str = "", reals: str = "f4") -> Callable[[Callable[..., Any]], Any]:
    """A hot loop, kept on disk if there is anywhere to write it. "real" in the signature stands for each of `reals`.

    `prepare` compiles all signatures together, so that no later input waits for the compiler. A loop without a
    signature is compiled when it is first called.
    """

    def decorate(function: Callable[..., Any]) -> Any:
        try:
            compiled = numba.njit(cache=True, **_OPTIONS)(function)
        except RuntimeError:
            compiled = numba.njit(**_OPTIONS)(function)
        if signature:
            forms = [tuple(map(_type, signature.replace("real", real).split())) for real in reals.split()]
            _signatures.append((compiled, forms))
        return compiled

    return decorate


def prepare() -> None:
    """Compile the loops, or load them from disk."""
    with _preparing:
        for _ in range(len(_signatures)):
            compiled, forms = _signatures[0]
            for form in forms:
                compiled.compile(form)
            compiled.disable_compile()
            del _signatures[0]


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
