"""Devices for the tests. Every backend-parametrised test runs on the CPU and on the emulator of the kernels.

With --simulate they also run on the real CuPy, with simulated cards, and tests/simulated is collected. That needs the
`cuda-checks` extra, and is slow. Without it, a real GPU is added if there is one.
"""

import contextlib
import sys

import pytest
import simulation
from emulation.backend import Emulated

import sparcode_gpu as sg
from sparcode_gpu import _backend
from sparcode_gpu._backend.cuda import backend as cuda_backend

GPUS = ["emulated"]


def pytest_addoption(parser):
    parser.addoption("--simulate", action="store_true", help="add the real CuPy on simulated cards, and slow tests")


def pytest_configure(config):
    config.addinivalue_line("markers", "slow: runs only with --simulate")
    if not hasattr(config, "workerinput"):  # compile once, before the workers would each do so
        with _backend.host().active():
            pass
    if config.getoption("--simulate"):
        simulation.install()
        simulation.machine.cards = 0  # until a test asks for them, "auto" takes the CPU
        GPUS.append("simulated")
        return
    with contextlib.suppress(sg.DeviceError):
        _backend.select("cuda")
        GPUS.append("gpu")


def pytest_ignore_collect(collection_path, config):
    return True if collection_path.name == "simulated" and not config.getoption("--simulate") else None


def pytest_collection_modifyitems(config, items):
    if not config.getoption("--simulate"):
        items[:] = [item for item in items if not item.get_closest_marker("slow")]


def pytest_report_header():
    return f"CUDA tests run on: {', '.join(GPUS)}"


def pytest_generate_tests(metafunc):
    for name, devices in (("device", ["cpu", *GPUS]), ("cuda", GPUS)):
        if name in metafunc.fixturenames:
            metafunc.parametrize(name, devices, indirect=True)


@pytest.fixture
def machine():
    """Two simulated cards, with empty memory pools and an empty record."""
    simulation.machine.reset()
    cupy = sys.modules["cupy"]
    for card in (1, 0):
        cupy.cuda.Device(card).use()
        cupy.get_default_memory_pool().free_all_blocks()
    yield simulation.machine
    simulation.machine.cards = 0


def _device(request, monkeypatch):
    if request.param == "emulated":
        monkeypatch.setattr(cuda_backend, "Cuda", lambda index: Emulated())
    elif request.param == "simulated":
        request.getfixturevalue("machine")
    return "cpu" if request.param == "cpu" else "cuda"


@pytest.fixture
def device(request, monkeypatch):
    return _device(request, monkeypatch)


@pytest.fixture
def cuda(request, monkeypatch):
    return _device(request, monkeypatch)


@pytest.fixture
def backend(device):
    with (chosen := _backend.select(device)).active():
        yield chosen


@pytest.fixture(params=["exact", "local"])
def solver(request):
    return request.param
