"""One JSON file for each run, with the hardware and the commit."""

from __future__ import annotations

import importlib.metadata
import json
import shutil
import subprocess
import time
from pathlib import Path
from typing import Any

from sparcode_gpu._backend.cuda import device
from sparcode_gpu._files import whole

from ..common.measuring import hardware
from .plan import ROOT

FOLDER = ROOT / "bench" / "records"


def _commit() -> str:
    command = ["git", "describe", "--always", "--dirty"]
    found = shutil.which("git") and subprocess.run(command, cwd=ROOT, capture_output=True, text=True).stdout.strip()
    return found or "unknown"


class Record:
    """Making one raises `DeviceError` if there is no card."""

    def __init__(self, folder: Path, simulated: bool, commit: str | None) -> None:
        cupy, now = device.load_cupy(), time.gmtime()
        device.device_count(cupy)
        runtime = cupy.cuda.runtime
        card = runtime.getDeviceProperties(runtime.getDevice())
        versions = {name: importlib.metadata.version(name) for name in ("numpy", "scipy", "numba")}
        self.facts: dict[str, Any] = {
            "simulated": simulated,
            "date": time.strftime("%Y-%m-%d", now),
            "commit": commit or _commit(),
            "card": card["name"].decode(),
            "capability": f"{card['major']}.{card['minor']}",
            "host": hardware(),
            "versions": versions | {"cupy": cupy.__version__, "driver": runtime.driverGetVersion()},
            "parts": {},
        }
        folder.mkdir(parents=True, exist_ok=True)
        self.path = folder / f"{'simulated' if simulated else time.strftime('%Y-%m-%dT%H%M%S', now)}.json"

    def save(self, name: str, part: dict[str, Any]) -> None:
        self.facts["parts"][name] = part
        with whole(self.path) as draft:
            Path(draft).write_text(json.dumps(self.facts, indent=1) + "\n")

    def faults(self) -> list[str]:
        parts = self.facts["parts"].items()
        unended = [f"{name}: {part['status']}" for name, part in parts if part["status"] != "ended"]
        failed = [(name, row) for name, part in parts for row in part["rows"] if row.get("passed") is False]
        return unended + [f"{name}: {row['name']} failed" for name, row in failed]


def newest(folder: Path) -> dict[str, Any] | None:
    """The newest run on a real card. A part that it left out comes from an earlier run of that commit on that card."""
    runs = [run for path in sorted(folder.glob("*.json")) if not (run := json.loads(path.read_text()))["simulated"]]
    if not runs:
        return None
    alike = [run for run in runs if (run["commit"], run["card"]) == (runs[-1]["commit"], runs[-1]["card"])]
    return runs[-1] | {"parts": {name: part for run in alike for name, part in run["parts"].items()}}
