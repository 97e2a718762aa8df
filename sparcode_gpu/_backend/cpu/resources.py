"""The memory and the cores that this process may take. A container or a batch system can limit both."""

from __future__ import annotations

import math
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

import psutil

_MEMBERSHIP, _CGROUPS = Path("/proc/self/cgroup"), Path("/sys/fs/cgroup")
_NO_LIMIT = 1 << 62  # as version 1 writes it

# In versions 2 and 1 of cgroups: the limit, what is in use, and the lines of memory.stat that count files' pages.
_MEMORY_FILES = (
    ("memory.max", "memory.current", ("active_file", "inactive_file")),
    ("memory.limit_in_bytes", "memory.usage_in_bytes", ("total_active_file", "total_inactive_file")),
)


def _cgroups(controller: str) -> Iterator[Path]:
    """The folders of this process's cgroup and of all above it, any of which may set the tightest limit."""
    with suppress(OSError, ValueError):
        for line in _MEMBERSHIP.read_text().splitlines():
            _, controllers, path = line.split(":", 2)
            if not controllers or controller in controllers.split(","):
                own = Path(path.lstrip("/"))
                yield from (_CGROUPS / controllers / part for part in (own, *own.parents))


def _memory_allowances() -> Iterator[int]:
    yield psutil.virtual_memory().available
    for folder in _cgroups("memory"):
        for limit, usage, files in _MEMORY_FILES:
            with suppress(OSError, ValueError):  # also where the limit is "max"
                if (most := int((folder / limit).read_text())) >= _NO_LIMIT:
                    continue
                room = most - int((folder / usage).read_text())
                statistics = dict(line.split() for line in (folder / "memory.stat").read_text().splitlines())
                yield room + sum(int(statistics.get(name, 0)) for name in files)  # a mapped file's pages give way
    process = psutil.Process()
    if hasattr(process, "rlimit"):  # ulimit -v and -d
        held = process.memory_info()
        for kind, used in ((psutil.RLIMIT_AS, held.vms), (psutil.RLIMIT_DATA, getattr(held, "data", 0))):
            if (soft := process.rlimit(kind)[0]) != psutil.RLIM_INFINITY:
                yield soft - used


def free_bytes() -> int:
    return max(min(_memory_allowances()), 0)


def cpu_quotas() -> Iterator[int]:
    """The cores' worth of time that each cgroup allows, rounded up."""
    for folder in _cgroups("cpu"):
        for names in (["cpu.max"], ["cpu.cfs_quota_us", "cpu.cfs_period_us"]):
            with suppress(OSError, ValueError):
                quota, period = (int(word) for name in names for word in (folder / name).read_text().split())
                if quota > 0:
                    yield math.ceil(quota / period)
