"""How the CPU loops are compiled, and their random orders."""

from __future__ import annotations

import hashlib
import os
import re
import subprocess
import sys
import threading
from collections.abc import Callable, Iterable
from contextlib import suppress
from functools import cache
from pathlib import Path
from subprocess import DEVNULL
from typing import Any

import numba
import numpy as np
from numba.core import event
from numba.extending import intrinsic

# All of fastmath but its promise of finite values: a diverging lasso must be able to report NaN.
_OPTIONS: dict[str, Any] = {
    "nogil": True,
    "fastmath": {"reassoc", "contract", "arcp", "nsz"},
    "error_model": "numpy",
    "no_cfunc_wrapper": True,
    "_nrt": False,  # no loop allocates, and counting references to arrays would cost more than many loops do
}


def _primes(count: int, start: int) -> Any:
    candidates = np.arange(start + 1, start + 64 * count, 2, dtype=np.uint32)
    divisors = np.arange(3, int(candidates[-1] ** 0.5) + 1, 2, dtype=np.uint32)
    return candidates[(candidates[:, None] % divisors).all(axis=1)][:count]


_PRIMES = _primes(32, 1 << 20)  # no dense matrix has as many columns


class _FirstCompilation(event.Listener):
    """Tells the user why the first call is slow, and starts a second compiler.

    Numba sends no event for code that it loads from disk.
    """

    def __init__(self, beside_gpu: bool) -> None:
        self.started, self.beside_gpu = False, beside_gpu
        self.second: subprocess.Popen[bytes] | None = None

    def on_start(self, started: Any) -> None:
        if not self.started and any(started.data["dispatcher"] is compiled for compiled, _, _ in _signatures):
            self.started = True
            message = "sparcode_gpu: compiling for this CPU. It takes some seconds, and is kept for later runs."
            print(message, file=sys.stderr)
            self.second = _second_compiler(self.beside_gpu)

    def on_end(self, ended: Any) -> None:
        """Nothing to add."""


_signatures: list[tuple[Any, list[Any], bool]] = []  # that are not yet compiled
_ON_THE_GPU = ".dense", ".lasso", ".local", ".products", ".signals"  # modules whose loops a GPU leaves none of
_preparing = threading.Lock()


def _type(word: str) -> Any:
    """In a signature, "f4" is a scalar, "f4[]" and "f4[,]" are contiguous arrays, and "!" marks a written one."""
    name, bracket, rest = word.partition("[")
    scalar = getattr(numba, name)
    return numba.types.Array(scalar, 1 + rest.count(","), "C", readonly="!" not in rest) if bracket else scalar


@cache
def _sources() -> str:
    """A hash of all that the loops use: each other, their helpers, and the constants in base.py."""
    folder = Path(__file__).parent
    texts = [path.read_bytes() for path in (*sorted(folder.glob("*.py")), folder.parents[1] / "_arrays" / "base.py")]
    used = (text for text in texts if re.search(rb"(?m)^@loop|intrinsic|^LANES", text))
    return hashlib.sha256(b"".join(used)).hexdigest()


def _adjust(stored: Any) -> None:
    """Numba stamps its cache with the loop's file alone. And before it loads a loop it sets up its whole compiler,
    which takes longer than loading them all, and which loops that allocate nothing do not need."""
    stored._cache_file._source_stamp = _sources()
    with suppress(AttributeError):
        stored.load_overload = stored._guard_against_spurious_io_errors()(stored._load_overload)


def loop(signature: str, reals: str = "f4", closed: bool = True) -> Callable[[Callable[..., Any]], Any]:
    """A hot loop, kept on disk if there is anywhere to write it. "real" in the signature stands for each of `reals`.

    `prepare` compiles all signatures together, so that no later input waits for the compiler. A loop that is not
    `closed` takes other types too, and is compiled for them when they first come.
    """

    def decorate(function: Callable[..., Any]) -> Any:
        try:
            compiled: Any = numba.njit(cache=True, **_OPTIONS)(function)
            _adjust(compiled._cache)
        except RuntimeError:
            compiled = numba.njit(**_OPTIONS)(function)
        forms = [tuple(map(_type, signature.replace("real", real).split())) for real in reals.split()]
        _signatures.append((compiled, forms, closed))
        _signatures.sort(key=lambda entry: not entry[2])  # the lasso's, which take longest, go last
        return compiled

    return decorate


def _waiting(beside_gpu: bool) -> list[tuple[Any, list[Any], bool]]:
    """The loops that are still to be compiled."""
    return [entry for entry in _signatures if not (beside_gpu and entry[0].__module__.endswith(_ON_THE_GPU))]


def _compile(entries: Iterable[tuple[Any, list[Any], bool]]) -> None:
    for entry in entries:
        compiled, forms, closed = entry
        for form in forms:
            compiled.compile(form)
        compiled.disable_compile(closed)
        _signatures.remove(entry)


def compile_backwards(beside_gpu: bool) -> None:
    """The second process's part: it fills the cache from the other end of the list."""
    _compile(reversed(_waiting(beside_gpu)))


def _second_compiler(beside_gpu: bool) -> subprocess.Popen[bytes] | None:
    """Numba compiles on one thread, so a second process nearly halves the wait. It is only a help, and may fail."""
    if (os.cpu_count() or 1) < 2 or not Path(sys.executable).name.lower().startswith("python"):
        return None
    script = f"import sys; sys.path[:] = {sys.path!r}; from {__package__} import backend, jit"
    script += f"; jit.compile_backwards({beside_gpu})"
    try:
        return subprocess.Popen([sys.executable, "-c", script], stdin=DEVNULL, stdout=DEVNULL, stderr=DEVNULL)
    except OSError:
        return None


def prepare(beside_gpu: bool) -> None:
    """Compile the loops, or load them from disk. The host needs only some of them `beside_gpu`."""
    with _preparing:
        if not (waiting := _waiting(beside_gpu)):
            return
        listener = _FirstCompilation(beside_gpu)
        try:
            with event.install_listener("numba:compile", listener):
                _compile(waiting)
        finally:
            if listener.second is not None:
                listener.second.kill()
                listener.second.wait()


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
def coprime_stride(key: int, size: int) -> Any:
    """A random step with which `size` steps visit all of `range(size)`. It is a prime above any size, modulo that."""
    return np.int64(_PRIMES[mix(key) & (len(_PRIMES) - 1)] % np.uint32(size))


def _fetch_add(typing_context: Any, counters: Any, index: Any, amount: Any) -> Any:
    """Add to an int64 counter atomically, and return what it held. Writes before it are seen by whoever reads it."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        data = context.make_array(signature.args[0])(context, builder, arguments[0]).data
        return builder.atomic_rmw("add", builder.gep(data, [arguments[1]]), arguments[2], "seq_cst")

    return numba.int64(counters, numba.int64, numba.int64), generate


# It is called without its typing context.
fetch_add: Any = intrinsic(_fetch_add)
