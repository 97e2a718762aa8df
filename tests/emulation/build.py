"""Compile CUDA source for the CPU with emulator.h, and launch it as CuPy's RawModule would, but with checks."""

import ctypes
import hashlib
import itertools
import os
import re
import subprocess
import tempfile
import threading
from functools import cache
from pathlib import Path

import numpy as np

HEADERS = [Path(__file__).with_name(name) for name in ("fibers.h", "emulator.h")]
SANITIZE = "SPARCODE_TEST_ASAN"
_seeds = itertools.count(1)
_one_at_a_time = threading.Lock()


def kernel_names(code):
    return re.findall(r"^KERNEL (\w+)", code, re.MULTILINE)


def scratch_folder():
    folder = Path(tempfile.gettempdir()) / f"sparcode-tests-{os.getuid()}"
    folder.mkdir(mode=0o700, exist_ok=True)
    return folder


def compiled(text, flags):
    """The path of a shared library built from `text`. It is kept between runs."""
    path = scratch_folder() / f"{hashlib.sha256(repr((text, flags)).encode()).hexdigest()[:24]}.so"
    if not path.exists():
        draft = path.with_suffix(f".{os.getpid()}.{threading.get_ident()}")
        common = ["-shared", "-fPIC", "-fcf-protection=none", "-w"]
        subprocess.run(["g++", *flags, *common, "-", "-o", draft], input=text, text=True, check=True)
        draft.replace(path)
    return str(path)


@cache
def library(code, options):
    text = "\n".join(
        [*(header.read_text() for header in HEADERS), code, *(f"EXPORT({name})" for name in kernel_names(code))]
    )
    # Fibers change stacks behind AddressSanitizer's back, so it guards only the heap: global and shared memory.
    flags = ["-O1", "-fsanitize=address", "--param=asan-stack=0"] if os.environ.get(SANITIZE) else ["-O2"]
    flags += [*options, "-fno-gnu-unique"]
    return ctypes.CDLL(compiled(text, ["-x", "c++", *flags]))


def launch(built, name, grid, block, arguments):
    """`arguments` are NumPy arrays that stand for device memory, and NumPy scalars."""
    describe = getattr(built, f"signature_{name}")
    describe.restype = ctypes.c_char_p
    expected = describe().decode().split()
    given = [
        f"{part.dtype.kind}{part.dtype.itemsize}" + "*" * isinstance(part, np.ndarray)
        if isinstance(part, np.ndarray | np.generic)
        else type(part).__name__
        for part in arguments
    ]
    if given != expected:
        raise TypeError(f"{name} takes {expected}, and was given {given}")
    if not all(part.flags.c_contiguous for part in arguments):
        raise TypeError(f"{name} was given a strided array")
    (blocks,), (threads,) = grid, block
    if not 0 < blocks < 2**31 or threads % 32 or not 0 < threads <= 256:
        raise ValueError(f"{name} was launched with {grid} x {block}")
    cells = [
        np.array(part.ctypes.data, np.uintp) if isinstance(part, np.ndarray) else np.array(part) for part in arguments
    ]
    pointers = (ctypes.c_void_p * len(cells))(*(cell.ctypes.data for cell in cells))
    with _one_at_a_time:
        if getattr(built, f"launch_{name}")(blocks, threads, pointers, ctypes.c_uint64(next(_seeds))):
            raise RuntimeError(f"{name} deadlocked: some threads missed a barrier")
