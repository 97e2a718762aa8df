"""How long NVIDIA's compiler takes for a card's first calls, by kind of input. It needs `cuda-checks`, and no GPU.

The calls run on the simulator of tests/, with CUB's reductions on as they are on a card. Every module that they ask for
is then compiled again for the architecture, down to machine code, and that is timed.
"""

from __future__ import annotations

import argparse
from functools import partial
from typing import Any
from unittest import mock

from .card.plan import Plan, generated, task
from .common.measuring import hardware, row, timed

# The least sizes at which the routes of large inputs are taken.
_SIZES = {"network": 5000, "table": 4200, "matrix": 700, "lasso": 60}


def _compile(source: str, options: tuple[str, ...], architecture: str) -> None:
    from cupy.cuda import nvrtc

    program = nvrtc.createProgram(source, "module.cu", [], [])
    given = [*options, "-ftz=true", "--device-as-default-execution-space"]
    nvrtc.compileProgram(program, [*given, f"-arch={architecture}"])
    nvrtc.getCUBIN(program)
    nvrtc.destroyProgram(program)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--architecture", default="sm_90")
    architecture = parser.parse_args().architecture
    Plan(True, None, 0).prepare()
    import cupy
    from cupy.cuda import compiler

    cupy._core.set_reduction_accelerators(["cub"])
    modules, plain, totals = dict[tuple[str, tuple[str, ...]], None](), compiler._compile_with_cache_cuda, []

    def noting(source: str, options: Any, *rest: Any, **named: Any) -> Any:
        modules[source, tuple(options)] = None
        return plain(source, options, *rest, **named)

    print(f"{hardware()}. One thread compiles for {architecture}.\n")
    row(["input", "further modules", "of them ours", "of them CUB's", "seconds"], header=True)
    for family, n in _SIZES.items():
        known = len(modules)
        with mock.patch.object(compiler, "_compile_with_cache_cuda", noting):
            task(generated(family, n))(device="cuda")
        new = [*modules][known:]
        seconds = sum(timed(partial(_compile, *module, architecture))[0] for module in new)
        counts = [sum(word in source for source, _ in new) for word in ("", "#define KERNEL", "cub::")]
        totals.append([*counts, seconds])
        row([family, *counts, f"{seconds:.1f}"])
    row(["all", *(f"{sum(column):.3g}" for column in zip(*totals, strict=True))])


if __name__ == "__main__":
    main()
