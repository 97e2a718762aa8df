"""What the real CuPy and NVIDIA's compiler can show without a GPU."""

import re
import subprocess
import sys

import numpy as np
import pytest
from emulation import build

import sparcode_gpu as sg
from bench.kernels import ARCHITECTURES, occupancy, resources
from sparcode_gpu._backend.cuda import settings
from sparcode_gpu._backend.cuda import source as cuda_source


@pytest.mark.parametrize("architecture", ARCHITECTURES)
@pytest.mark.parametrize(
    ("name", "types"), cuda_source.INSTANCES, ids=lambda part: re.sub(r"<class 'numpy.|'>", "", str(part))
)
def test_nvrtc_compiles_every_kernel_without_spills(name, types, architecture):
    found = resources(name, types, architecture)
    assert set(found) == set(build.kernel_names(cuda_source.source(name)))
    for kernel in found.values():
        assert kernel.spilled == kernel.stack == 0
        assert kernel.shared <= 48 << 10


def test_the_instances_cover_every_file():
    from pathlib import Path

    assert {name for name, _ in cuda_source.INSTANCES} == {
        path.stem for path in Path(__file__).parents[2].glob("kernels/*.cu")
    }


def test_the_real_error_without_a_driver():
    script = "import sparcode_gpu as sg; print(sg.detect([[0, 1], [1, 0]]).device); sg.detect([[0]], device='cuda')"
    # Where there is a GPU, it is hidden.
    script = f"import os; os.environ['CUDA_VISIBLE_DEVICES'] = ''; {script}"
    run = subprocess.run([sys.executable, "-W", "error::UserWarning", "-c", script], capture_output=True, text=True)
    assert run.stdout.strip() == "cpu"
    assert re.search(r'NoGpu: No (usable NVIDIA driver|NVIDIA GPU).*device="cpu"', run.stderr)


def test_the_error_without_cupy(monkeypatch):
    monkeypatch.setitem(sys.modules, "cupy", None)
    with pytest.raises(sg.DeviceError, match=r'not installed.*pip install "cupy-cuda13x.*device="cpu"'):
        sg.detect(np.eye(3), device="cuda")
    assert sg.detect(np.eye(3)).device == "cpu"


def test_the_lassos_grid_is_what_a_card_holds():
    kernel = resources("lasso", (np.float32,), "sm_90")["solve_columns"]
    assert occupancy(kernel, "sm_90") * ARCHITECTURES["sm_90"][0] == settings.LASSO_WARPS
