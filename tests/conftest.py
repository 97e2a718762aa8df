"""Devices for the tests. Every backend-parametrised test runs on the CPU and on the emulator of the kernels.

With --simulate they also run on the real CuPy, with simulated cards, and tests/simulated is collected. That needs the
`cuda-checks` extra, and is slow. Without it, a real GPU is added if there is one, and --require-gpu
fails if there is none. `-m gpu` keeps only the tests on such cards. A test that needs a missing extra is skipped.
"""

import sys

import pytest
import simulation
from emulation.backend import Emulated

import sparcode_gpu as sg
from sparcode_gpu import _backend
from sparcode_gpu._backend.cuda import backend as cuda_backend

GPUS = ["emulated"]
EXTRAS = {"anndata", "dask", "distributed", "igraph", "matplotlib", "nilearn", "openpyxl", "playwright", "plotly"}
EXTRAS |= {"polars", "pyarrow", "scanpy", "xarray", "zarr"}


def pytest_addoption(parser):
    parser.addoption("--simulate", action="store_true", help="add the real CuPy on simulated cards, and slow tests")
    parser.addoption("--require-gpu", action="store_true", help="fail unless a real GPU works")


def pytest_configure(config):
    config.addinivalue_line("markers", "slow: runs only with --simulate")
    config.addinivalue_line("markers", "gpu: runs on a real or a simulated card")
    if config.getoption("--simulate") and config.getoption("--require-gpu"):
        raise pytest.UsageError("--simulate hides a real GPU, which --require-gpu asks for")
    if not hasattr(config, "workerinput"):  # compile once, before the workers would each do so
        with _backend.host().active():
            pass
    if config.getoption("--simulate"):
        simulation.install()
        simulation.machine.cards = 0  # until a test asks for them, "auto" takes the CPU
        GPUS.append("simulated")
        return
    try:
        _backend.select("cuda")
        GPUS.append("gpu")
    except sg.DeviceError as error:
        if config.getoption("--require-gpu"):
            raise pytest.UsageError(f"--require-gpu: {error}") from error


def _skip_for_an_extra(report, error):
    """The import that failed may lie behind the library's own message, or behind pytest's."""
    while error is not None and not isinstance(error, ModuleNotFoundError):
        error = error.__cause__
    if report.failed and error is not None and (name := (error.name or "").split(".")[0]) in EXTRAS:
        report.outcome, report.longrepr = "skipped", (str(report.fspath), 0, f"Skipped: {name} is not installed")
    return report


@pytest.hookimpl(wrapper=True)
def pytest_make_collect_report():
    report = yield
    return _skip_for_an_extra(report, report.call.excinfo.value) if report.failed else report


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport(call):
    return _skip_for_an_extra((yield), call.excinfo and call.excinfo.value)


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
            marks = [[] if own in ("cpu", "emulated") else [pytest.mark.gpu] for own in devices]
            cases = [pytest.param(own, marks=mark) for own, mark in zip(devices, marks, strict=True)]
            metafunc.parametrize(name, cases, indirect=True)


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
