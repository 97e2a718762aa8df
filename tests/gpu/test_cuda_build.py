"""What the real CuPy and NVIDIA's compiler can show without a GPU."""

import inspect
import operator
import re
import subprocess
import sys

import numpy as np
import pytest
from conftest import REAL_GPU
from emulation import build, standin

import sparcode_gpu as sg
from bench.kernels import ARCHITECTURES, resources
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
        path.stem for path in Path(__file__).parents[1].glob("kernels/*.cu")
    }


def parameters(function):
    try:
        return set(inspect.signature(function).parameters)
    except (TypeError, ValueError):  # compiled functions state theirs in the docstring's first line
        return set(re.findall(r"\w+", function.__doc__.splitlines()[0]))


def test_the_stand_in_offers_only_what_cupy_has():
    import cupy
    import cupyx
    import cupyx.scipy.sparse

    tables = [(cupy, standin.FUNCTIONS), (cupy.linalg, standin.LINALG), (cupy.ndarray, standin.METHODS)]
    tables += [(cupy, {"asarray": ("dtype",), "RawModule": ("code", "options")}), (cupyx, {"errstate": ("linalg",)})]
    for owner, table in tables:
        for name, keywords in table.items():
            assert set(keywords) <= parameters(getattr(owner, name)) or not keywords, name
    for name in standin.UFUNCS:
        assert isinstance(getattr(cupy, name), cupy.ufunc), name
    for name in standin.OTHERS:
        assert operator.attrgetter(name)(cupy) is not None
    assert {name for name in vars(standin.MODULES["cupy"]) if name[0] != "_"} <= set(dir(cupy))
    assert {name for name in vars(standin.ndarray) if name[0] != "_"} <= set(dir(cupy.ndarray))
    assert {"tocsr", "has_canonical_format", "nnz", "shape"} <= set(dir(cupyx.scipy.sparse.csr_matrix))


def test_the_real_error_without_a_driver():
    script = "import sparcode_gpu as sg; print(sg.detect([[0, 1], [1, 0]]).device); sg.detect([[0]], device='cuda')"
    # Where there is a GPU, it is hidden.
    script = f"import os; os.environ['CUDA_VISIBLE_DEVICES'] = ''; {script}" if REAL_GPU else script
    run = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert run.stdout.strip() == "cpu"
    assert re.search(r'DeviceError: No (usable NVIDIA driver|NVIDIA GPU).*device="cpu"', run.stderr)


def test_the_error_without_cupy(monkeypatch):
    monkeypatch.setitem(sys.modules, "cupy", None)
    with pytest.raises(sg.DeviceError, match=r'not installed.*pip install "cupy-cuda13x.*device="cpu"'):
        sg.detect(np.eye(3), device="cuda")
    assert sg.detect(np.eye(3)).device == "cpu"
