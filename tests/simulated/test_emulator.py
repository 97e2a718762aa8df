"""The emulator catches the faults that it is there to catch."""

import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from emulation import build

from sparcode_gpu._backend.cuda import source as cuda_source

LOOPS = Path(__file__).parents[1] / "backend" / "test_loops.py"
RUN = """
import sys, pytest
from sparcode_gpu._backend.cuda import source as cuda_source
source, (old, new) = cuda_source.source, sys.argv[1:3]
cuda_source.source = lambda name: source(name).replace(old, new)
sys.exit(pytest.main(["-q", "-x", "-s", "-p", "no:cacheprovider", *sys.argv[3:]]))
"""


def run_loops(selection, old="", new="", sanitize=False):
    """Run tests of test_loops.py on the emulator, with `old` replaced by `new` in the kernels."""
    assert any(old in cuda_source.source(name) for name, _ in cuda_source.INSTANCES)
    environment = {key: value for key, value in os.environ.items() if not key.startswith("PYTEST")}
    if sanitize:
        found = [
            subprocess.check_output(["g++", f"-print-file-name={name}"], text=True).strip()
            for name in ("libasan.so", "libstdc++.so")
        ]
        environment |= {build.SANITIZE: "1", "LD_PRELOAD": " ".join(found), "ASAN_OPTIONS": "detect_leaks=0"}
    command = [sys.executable, "-c", RUN, old, new, LOOPS, "-k", f"emulated and ({selection})"]
    return subprocess.run(command, env=environment, capture_output=True, text=True, cwd=LOOPS.parents[2])


def test_all_kernels_are_clean_under_address_sanitizer():
    run = run_loops("not (203 and float64)", sanitize=True)
    assert run.returncode == 0, run.stdout + run.stderr


@pytest.mark.parametrize(
    ("selection", "old", "new"),
    [
        ("sweep and 45", "__syncwarp();  // the residual is whole again", ""),
        ("sweep and 45", "__syncthreads();", "{}"),
        ("moves_against and 150", "tallies[slot] = 0;\n    }\n    team.sync();", "tallies[slot] = 0;\n    }"),
        ("local_lasso", "if (lane < columns) tile[", "if (lane + 1 < columns) tile["),
    ],
    ids=["warp barrier", "block barrier", "team barrier", "unwritten shared memory"],
)
def test_a_removed_line_is_caught(selection, old, new):
    run = run_loops(selection, old, new)
    assert "AssertionError" in run.stdout or "deadlocked" in run.stdout or "Segmentation fault" in run.stderr


@pytest.mark.parametrize(
    ("selection", "old", "new"),
    [
        ("spmm", "mine && column + 32 * half < width", "mine && column + 32 * half <= width"),
        ("sweep and 45", "SHARED(real, tile, 32 * 33)", "SHARED(real, tile, 32 * 32)"),
    ],
    ids=["global", "shared"],
)
def test_an_overrun_is_caught(selection, old, new):
    assert "heap-buffer-overflow" in run_loops(selection, old, new, sanitize=True).stderr


def test_a_launch_with_the_wrong_types_or_strides_is_refused():
    library = build.library(cuda_source.source("tallies"), cuda_source.options((np.float32,)))
    labels = np.zeros(8, np.int32)
    values = np.ones(4, np.int64)
    out = np.zeros(1, np.int64)
    four = np.int64(4)
    build.launch(library, "group_sums", (1,), (128,), (labels[:4], values, four, four, np.int64(1), out))
    assert out[0] == 4
    for first, second, count in ((labels[::2], values, four), (labels, np.ones(4), four), (labels, values, 4)):
        with pytest.raises(TypeError):
            build.launch(library, "group_sums", (1,), (128,), (first, second, count, four, np.int64(1), out))
