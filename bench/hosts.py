"""The manual's cluster commands on two hosts, one of which is cut off in mid-run. Exits with 1 if the labels change.

The hosts are two network namespaces that this makes and removes, joined by a cable and linked to nothing else. It needs
Linux, iproute2 and root. The first host has the scheduler, a worker and the caller, and the second has a worker.
"""

from __future__ import annotations

import os
import subprocess
import sys
import tempfile
import time
from contextlib import ExitStack
from pathlib import Path

import dask.array as da
import numpy as np
from distributed import Client

import sparcode_gpu as sg

from .cluster import write

_ADDRESSES = "192.0.2.1", "192.0.2.2"  # from the range that is reserved for examples
_SCHEDULER = f"tcp://{_ADDRESSES[0]}:8786"
_PATIENCE = {"DASK_DISTRIBUTED__SCHEDULER__WORKER_TTL": "10s", "DASK_DISTRIBUTED__COMM__TIMEOUTS__CONNECT": "10s",
             "DASK_DISTRIBUTED__COMM__TIMEOUTS__TCP": "15s"}  # fmt: skip


def ip(*words: str) -> None:
    subprocess.run(["ip", *words], check=True)


def call(store: str, far_host: str) -> int:
    """Runs on the first host. The cable is pulled when the far worker starts on its second block of the matrix."""
    W = da.from_zarr(store)
    mark = Path(store).with_name("reads")

    def cutting(block: np.ndarray) -> np.ndarray:
        from distributed import get_worker

        if _ADDRESSES[1] in get_worker().address:
            if mark.exists():
                subprocess.run(["ip", "-n", far_host, "link", "set", "cable", "down"], check=True)
            mark.touch()
        return block

    with Client(_SCHEDULER, timeout=60) as client:
        client.wait_for_workers(2, timeout=90)
        labels, left = [], 2
        for title, data in (("Both hosts", W), ("One cut off", W.map_blocks(cutting, meta=W._meta))):
            start = time.perf_counter()
            labels.append(sg.detect(data, client=client, device="cpu").labels)
            left = len(client.nthreads())
            print(f"{title}: {time.perf_counter() - start:.0f} s, and {left} worker(s) at the end.", flush=True)
    same = np.array_equal(*labels)
    print("The labels are", "the same." if same else "different.")
    return int(not same or left != 1)


def main() -> int:
    near, far = hosts = [f"sparcode-{os.getpid()}-{side}" for side in ("near", "far")]
    dask = str(Path(sys.executable).with_name("dask"))
    environment = os.environ | _PATIENCE
    with ExitStack() as stack:
        store = Path(stack.enter_context(tempfile.TemporaryDirectory()), "W.zarr")
        write(store, 8000)
        for host in hosts:
            ip("netns", "add", host)
            stack.callback(ip, "netns", "delete", host)
        ip("-n", near, "link", "add", "cable", "type", "veth", "peer", "name", "cable", "netns", far)
        for host, address in zip(hosts, _ADDRESSES, strict=True):
            ip("-n", host, "address", "add", f"{address}/24", "dev", "cable")
            for link in ("lo", "cable"):
                ip("-n", host, "link", "set", link, "up")
        worker = ["worker", _SCHEDULER, "--nthreads", "1", "--no-nanny"]
        for host, words in ((near, ["scheduler", "--host", _ADDRESSES[0]]), (near, worker), (far, worker)):
            command = ["ip", "netns", "exec", host, dask, *words]
            process = stack.enter_context(subprocess.Popen(command, env=environment, stderr=subprocess.DEVNULL))
            stack.callback(process.kill)
        caller = ["ip", "netns", "exec", near, sys.executable, "-m", "bench.hosts", str(store), far]
        return subprocess.run(caller, env=environment, timeout=300).returncode


if __name__ == "__main__":
    raise SystemExit(call(*sys.argv[1:]) if sys.argv[1:] else main())
