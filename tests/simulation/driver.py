"""CUDA's runtime and driver calls, answered by the simulated machine.

CuPy's compiled modules reach each call through a function pointer that they copy from a capsule when they are imported.
So the capsules are repointed first, and the Python names are replaced as well.
"""

import ctypes
import os
import re
import threading
import traceback
from pathlib import Path

from cupy_backends.cuda.api import driver, runtime
from emulation import build

from . import ptx
from .card import PINNED, machine

OBJECT, INT, POINTER = ctypes.py_object, ctypes.c_int, ctypes.c_ssize_t
_UPLOAD, _DOWNLOAD = 1, 2  # cudaMemcpyKind
_callbacks = []
_modules = [None]
_kernels = [None]
_running = threading.Lock()


def _repoint(module, name, function):
    set_pointer = ctypes.pythonapi.PyCapsule_SetPointer
    set_pointer(OBJECT(module.__pyx_capi__[name]), ctypes.cast(function, ctypes.c_void_p))


def _answer(module, name, result, arguments, function):
    """An exception cannot cross compiled code, so a fault of the simulator ends the process, with its traceback."""

    def guarded(*values):
        try:
            return function(*values)
        except BaseException:
            traceback.print_exc()
            traceback.print_stack()
            os._exit(70)

    _callbacks.append(ctypes.CFUNCTYPE(result, *arguments)(guarded))
    _repoint(module, name, _callbacks[-1])
    setattr(module, name, function)


def _attribute(attribute, card):
    """By cudaDeviceAttr. One multiprocessor means few warps, so that each takes several items."""
    threads_in_block = 1
    warp_size = 10
    multiprocessors = 16
    capability_major = 75
    capability_minor = 76
    known = {threads_in_block: 1024, warp_size: 32, multiprocessors: 1}
    return (known | dict(zip((capability_major, capability_minor), machine.capability, strict=True))).get(attribute, 0)


def _copy(target, source, size, kind, stream=0):
    if name := {_UPLOAD: "upload", _DOWNLOAD: "download"}.get(kind):
        machine.counts.update({f"{name}s": 1, f"{name}ed": size})
        machine.events.append((name, size))
    elif size and {machine.owner(target), machine.owner(source)} == {0, 1}:
        machine.counts["peer copies"] += 1
    ctypes.memmove(target, source, size)


def _copy_between_cards(target, target_card, source, source_card, size, stream=0):
    _copy(target, source, size, None)


def _fill(address, value, size, stream=0):
    ctypes.memset(address, value, size)


def _pin(size, flags):
    machine.counts["pinned"] += size
    return machine.allocate(size, PINNED)


def _describe_pointer(address):
    card = machine.owner(address)
    on_card = card not in (None, PINNED)
    return runtime.PointerAttributes(card if on_card else -1, address, 0, runtime.memoryTypeDevice * on_card)


def _properties(card):
    return {"name": b"simulated", "warpSize": 32, "major": machine.capability[0], "minor": machine.capability[1]}


def _load_module(image):
    text = image.rstrip(b"\0").decode()
    flags = ["-x", "c", "-O1", "-march=native", "-ffp-contract=off", "-fwrapv", "-fno-strict-aliasing"]
    _modules.append((ctypes.CDLL(build.compiled(ptx.translate(text), flags)), text))
    return len(_modules) - 1


def _get_kernel(module, name):
    library, text = _modules[module]
    waits = re.search(r"\b(bar|barrier|shfl|vote)\.", text) is not None
    _kernels.append((ctypes.cast(library[ptx.c_name(name)], ctypes.c_void_p), waits, name, hash(text)))
    return len(_kernels) - 1


def _launcher():
    text = build.HEADERS[0].read_text() + Path(__file__).with_name("threads.cpp").read_text()
    threads = ctypes.CDLL(build.compiled(text, ["-x", "c++", "-O2"]), mode=ctypes.RTLD_GLOBAL)

    def launch(kernel, blocks, grid_y, grid_z, size, block_y, block_z, shared, stream, arguments, extra):
        address, waits, name, module = _kernels[kernel]
        assert grid_y == grid_z == block_y == block_z == 1 and 0 < blocks < 2**31 and 0 < size <= 1024, name
        machine.counts["launches"] += 1
        machine.events.append((name, blocks * size))
        machine.modules.add(module)
        machine.cards_used.add(machine.card)
        with _running:
            assert not threads.launch(address, ctypes.c_void_p(arguments), blocks, size, waits), f"{name} deadlocked"

    return launch


def install():
    answers = {
        "getDeviceCount": (INT, [], lambda: machine.cards),
        "getDevice": (INT, [], lambda: machine.card),
        "setDevice": (OBJECT, [INT], lambda card: setattr(machine.current, "card", card)),
        "driverGetVersion": (INT, [], lambda: machine.driver),
        "runtimeGetVersion": (INT, [], lambda: 13000),
        "deviceGetAttribute": (INT, [INT, INT], _attribute),
        "getDeviceProperties": (OBJECT, [INT], _properties),
        "deviceCanAccessPeer": (INT, [INT, INT], lambda card, other: 0),
        "memGetInfo": (OBJECT, [], lambda: (machine.bytes - machine.used(), machine.bytes)),
        "malloc": (POINTER, [POINTER], lambda size: machine.allocate(size, machine.card)),
        "hostAlloc": (POINTER, [POINTER, INT], _pin),
        "free": (OBJECT, [POINTER], machine.release),
        "freeHost": (OBJECT, [POINTER], machine.release),
        "memcpy": (OBJECT, [POINTER] * 3 + [INT], _copy),
        "memcpyAsync": (OBJECT, [POINTER] * 3 + [INT, POINTER], _copy),
        "memcpyPeer": (OBJECT, [POINTER, INT, POINTER, INT, POINTER], _copy_between_cards),
        "memcpyPeerAsync": (OBJECT, [POINTER, INT, POINTER, INT, POINTER, POINTER], _copy_between_cards),
        "memset": (OBJECT, [POINTER, INT, POINTER], _fill),
        "memsetAsync": (OBJECT, [POINTER, INT, POINTER, POINTER], _fill),
        "pointerGetAttributes": (OBJECT, [POINTER], _describe_pointer),
        "pointerGetMemoryType": (INT, [POINTER], lambda address: _describe_pointer(address).type),
        "streamIsCapturing": (INT, [], lambda *stream: 0),
        "eventElapsedTime": (ctypes.c_float, [], lambda *events: 0.0),
        "eventQuery": (OBJECT, [], lambda *event: 0),
    }
    # Work is done when it is launched, so streams and events are mere handles, and there is nothing to wait for.
    for name in (
        "eventCreate",
        "eventCreateWithFlags",
        "streamCreate",
        "streamCreateWithFlags",
        "streamCreateWithPriority",
    ):
        answers[name] = POINTER, [], lambda *options: 0x100
    for name in (
        "_ensure_context",
        "deviceSynchronize",
        "streamSynchronize",
        "streamWaitEvent",
        "eventRecord",
        "eventSynchronize",
    ):
        answers[name] = OBJECT, [], lambda *arguments: None
    for name, answer in answers.items():
        _answer(runtime, name, *answer)
    _answer(driver, "ctxGetCurrent", POINTER, [], lambda: 1)
    _answer(driver, "moduleLoadData", POINTER, [OBJECT], _load_module)
    _answer(driver, "moduleGetFunction", POINTER, [POINTER, OBJECT], _get_kernel)
    _answer(driver, "launchKernel", OBJECT, [POINTER, *[ctypes.c_uint] * 7, *[POINTER] * 3], _launcher())
    # These are called while the interpreter shuts down, when no Python callback can run. Any C function that returns a
    # new object will do.
    for module, name in ((driver, "moduleUnload"), (runtime, "eventDestroy"), (runtime, "streamDestroy")):
        _repoint(module, name, ctypes.pythonapi.PyLong_FromLong)
