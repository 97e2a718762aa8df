"""Limits that a container, a batch system or `ulimit` sets, and the key of the compiled loops' cache."""

import shutil
import subprocess
import sys
from pathlib import Path
from types import SimpleNamespace

import pytest

from sparcode_gpu import DeviceError, _backend
from sparcode_gpu._backend.cpu import jit, moves, resources, small
from sparcode_gpu._backend.cuda import device
from sparcode_gpu._backend.cuda.device import load_cupy

VERSIONS = {
    "0::/job/step\n": {
        "job/memory.max": "9000",
        "job/memory.current": "8000",
        "job/memory.stat": "anon 5000\nactive_file 1000\ninactive_file 2000",
        "job/cpu.max": "250000 100000",
        "job/step/memory.max": "max",
        "job/step/cpu.max": "max 100000",
    },
    "4:memory:/job/step\n3:cpu,cpuacct:/job\n2:pids:/\n": {
        "memory/job/memory.limit_in_bytes": "9000",
        "memory/job/memory.usage_in_bytes": "8000",
        "memory/job/memory.stat": "total_active_file 1000\ntotal_inactive_file 2000",
        "cpu,cpuacct/job/cpu.cfs_quota_us": "250000",
        "cpu,cpuacct/job/cpu.cfs_period_us": "100000",
        "cpu,cpuacct/cpu.cfs_quota_us": "-1",
        "cpu,cpuacct/cpu.cfs_period_us": "100000",
    },
}


@pytest.mark.parametrize("membership", VERSIONS, ids=["version 2", "version 1"])
def test_the_limits_of_a_cgroup_above_ours(membership, tmp_path, monkeypatch):
    for name, text in {**VERSIONS[membership], "own": membership}.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text)
    monkeypatch.setattr(resources, "_MEMBERSHIP", tmp_path / "own")
    monkeypatch.setattr(resources, "_CGROUPS", tmp_path)
    assert resources.free_bytes() == 4000  # files' pages count as free
    assert [*resources.cpu_quotas()] == [3]


def test_work_beyond_a_limit_on_the_address_space_is_refused():
    program = (
        "import resource; resource.setrlimit(resource.RLIMIT_AS, (3 * 10**9,) * 2)\n"
        "import numpy as np, sparcode_gpu as sg; sg.affinity(np.ones((19000, 3)), device='cpu')"
    )
    assert "is free" in subprocess.run([sys.executable, "-c", program], capture_output=True, text=True).stderr


@pytest.mark.parametrize("changed", ["cpu/moves.py", "cpu/lanes.py", "cpu/jit.py", "../_arrays/base.py"])
def test_the_cache_is_keyed_on_all_that_a_loop_uses(changed, tmp_path, monkeypatch):
    assert (
        small.descend._cache._cache_file._source_stamp
        == moves.choose._cache._cache_file._source_stamp
        == jit._sources()
    )
    copy = shutil.copytree(Path(jit.__file__).parents[2], tmp_path / "package", ignore=lambda *_: ["__pycache__"])
    copy /= "_backend"
    monkeypatch.setattr(jit, "__file__", str(copy / "cpu" / "jit.py"))
    assert jit._sources.__wrapped__() == jit._sources()
    (copy / changed).write_text((copy / changed).read_text() + "\n")
    assert jit._sources.__wrapped__() != jit._sources()


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux is asked for its driver")
@pytest.mark.parametrize("driver", [False, True])
def test_auto_imports_cupy_only_if_a_driver_loads(driver, monkeypatch, tmp_path):
    def load(name):
        if not driver:
            raise OSError(name)

    (tmp_path / "cupy.py").write_text(f"open({str(tmp_path / 'tried')!r}, 'w').close(); raise ImportError")
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.delitem(sys.modules, "cupy", raising=False)
    monkeypatch.setattr(device, "ctypes", SimpleNamespace(CDLL=load))
    monkeypatch.setattr(device, "_driver_lists_a_card", lambda: False)
    assert _backend.select("auto").name == "cpu"
    assert (tmp_path / "tried").exists() == driver


def test_cupy_without_a_writable_home_leaves_the_cpu(monkeypatch, tmp_path):
    (tmp_path / "cupy.py").write_text("raise PermissionError('no home')")
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.delitem(sys.modules, "cupy", raising=False)
    with pytest.raises(DeviceError, match=r"no home.*CUPY_CACHE_DIR"):
        load_cupy()
