"""Each CUDA kernel's registers, shared memory and occupancy, from the compiler's log. It needs no GPU."""

from __future__ import annotations

import re
from typing import Any, NamedTuple

import numpy as np

from sparcode_gpu._backend.cuda import source as cuda_source

from .common.measuring import row

# Warps and KiB of shared memory that a multiprocessor holds. Each has 65,536 registers.
ARCHITECTURES = {"sm_75": (32, 64), "sm_80": (64, 164), "sm_90": (64, 228), "sm_120": (48, 100)}


class Resources(NamedTuple):
    registers: int
    shared: int
    spilled: int
    stack: int


def resources(name: str, types: tuple[Any, ...], architecture: str) -> dict[str, Resources]:
    from cupy.cuda import nvrtc

    program = nvrtc.createProgram(cuda_source.source(name), f"{name}.cu", [], [])
    as_cupy_does = "-ftz=true", "--device-as-default-execution-space"
    try:
        nvrtc.compileProgram(
            program, [*cuda_source.options(types), *as_cupy_does, f"-arch={architecture}", "--ptxas-options=-v"]
        )
    except nvrtc.NVRTCError as error:
        raise RuntimeError(nvrtc.getProgramLog(program)) from error
    log, found = nvrtc.getProgramLog(program), {}
    nvrtc.destroyProgram(program)
    for part in log.split("Compiling entry function '")[1:]:
        stack, stores, loads = map(
            int, re.search(r"(\d+) bytes stack frame, (\d+) bytes spill stores, (\d+) bytes spill", part).groups()
        )
        shared = sum(map(int, re.findall(r"(\d+) bytes smem", part)))
        found[part.split("'")[0]] = Resources(
            int(re.search(r"Used (\d+) registers", part)[1]), shared, stores + loads, stack
        )
    return found


def occupancy(kernel: Resources, architecture: str) -> float:
    warps, shared = ARCHITECTURES[architecture]
    by_registers = 65536 // (-(-kernel.registers // 8) * 8 * 32 * cuda_source.WARPS)
    by_shared = shared * 1024 // (kernel.shared + 1024)  # the driver keeps 1 KiB of each block's
    return min(by_registers, by_shared, warps // cuda_source.WARPS) * cuda_source.WARPS / warps


def main() -> None:
    row(["kernel", "type", "shared bytes", *ARCHITECTURES], header=True)
    for name, types in cuda_source.INSTANCES:
        if len(set(types)) > 1:
            continue
        logs = {architecture: resources(name, types, architecture) for architecture in ARCHITECTURES}
        for kernel in sorted(logs["sm_80"]):
            cells = [f"{log[kernel].registers}, {occupancy(log[kernel], arch):.0%}" for arch, log in logs.items()]
            dtype = "integer" if name == "moves" else np.dtype(types[0]).name
            row([f"`{kernel}`", dtype, f"{logs['sm_80'][kernel].shared:,}", *cells])


if __name__ == "__main__":
    main()
