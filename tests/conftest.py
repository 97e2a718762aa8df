import pytest
from emulation import standin

import sparcode_gpu as sg
from sparcode_gpu import _backend


def _real_gpu():
    try:
        _backend.select("cuda")
    except sg.DeviceError:
        return False
    return True


REAL_GPU = _real_gpu()
GPUS = ["emulated", *["gpu"] * REAL_GPU]


def pytest_report_header():
    return "CUDA tests run on: " + ("the CPU emulator and a real GPU" if REAL_GPU else "the CPU emulator alone")


def _device(name):
    if name == "emulated":
        with standin.installed():
            yield "cuda"
    else:
        yield "cpu" if name == "cpu" else "cuda"


@pytest.fixture(params=["cpu", *GPUS])
def device(request):
    yield from _device(request.param)


@pytest.fixture(params=GPUS)
def cuda(request):
    yield from _device(request.param)


@pytest.fixture
def backend(device):
    with (chosen := _backend.select(device)).active():
        yield chosen


@pytest.fixture
def emulated():
    with standin.installed() as cupy:
        yield cupy


@pytest.fixture(params=["exact", "local"])
def solver(request):
    return request.param
