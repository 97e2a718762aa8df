"""The manual's cluster commands on two hosts, one of which is cut off in mid-run. Exits with 1 if the labels change.

It runs a dense matrix in Zarr, and then a network in Parquet whose edges stay on the workers.

The hosts are two network namespaces that this makes and removes, joined by a cable and linked to nothing else. It needs
Linux, iproute2 and root. The first host has the scheduler, a worker and the caller, and the second has a worker.
"""

from __future__ import annotations

import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from contextlib import ExitStack
from functools import partial
from pathlib import Path
from typing import Any

import dask.array as da
import dask.dataframe as dd
import numpy as np
import zarr
from distributed import Client, get_worker

import sparcode_gpu as sg
from sparcode_gpu._backend.cluster.backend import Sharded

from . import sharded

_ADDRESSES = "192.0.2.1", "192.0.2.2"  # from the range that is reserved for examples
_SCHEDULER = f"tcp://{_ADDRESSES[0]}:8786"
_PATIENCE = {"DASK_DISTRIBUTED__SCHEDULER__WORKER_TTL": "10s", "DASK_DISTRIBUTED__COMM__TIMEOUTS__CONNECT": "10s",
             "DASK_DISTRIBUTED__COMM__TIMEOUTS__TCP": "15s"}  # fmt: skip


def ip(*words: str) -> None:
    subprocess.run(["ip", *words], check=True)


def _matrix(store: Path, cut: Callable[[], None]) -> tuple[Any, Any]:
    """The input, and a copy that pulls the cable when the far worker starts on its second block."""
    W, mark = da.from_zarr(store), store.with_name("reads")

    def cutting(block: np.ndarray) -> np.ndarray:
        if _ADDRESSES[1] in get_worker().address:
            if mark.exists():
                cut()
            mark.touch()
        return block

    return W, W.map_blocks(cutting, meta=W._meta)


def _cut_during_moves(cut: Callable[[], None]) -> None:
    move = Sharded.move

    def cutting(self: Sharded, *arguments: Any) -> Any:
        cut()
        return move(self, *arguments)

    Sharded.move = cutting


def call(store: str, far_host: str) -> int:
    """Runs on the first host."""
    cut = partial(subprocess.run, ["ip", "-n", far_host, "link", "set", "cable", "down"], check=True)
    is_matrix = store.endswith(".zarr")
    inputs = _matrix(Path(store), cut) if is_matrix else [dd.read_parquet(store)] * 2
    with Client(_SCHEDULER, timeout=60) as client:
        client.wait_for_workers(2, timeout=90)
        labels, left = [], 2
        for title, data in zip(("Both hosts", "One cut off"), inputs, strict=True):
            if labels and not is_matrix:
                _cut_during_moves(cut)
            start = time.perf_counter()
            labels.append(sg.detect(data, client=client, device="cpu").labels)
            left = len(client.nthreads())
            print(f"{title}: {time.perf_counter() - start:.0f} s, and {left} worker(s) at the end.", flush=True)
    same = np.array_equal(*labels)
    print("The labels are", "the same." if same else "different.")
    return int(not same or left != 1)


def on_two_hosts(name: str, write: Callable[[Path], Any]) -> int:
    print(name, flush=True)
    near, far = hosts = [f"sparcode-{os.getpid()}-{side}" for side in ("near", "far")]
    dask = str(Path(sys.executable).with_name("dask"))
    environment = os.environ | _PATIENCE
    with ExitStack() as stack:
        store = Path(stack.enter_context(tempfile.TemporaryDirectory()), name)
        write(store)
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
        return subprocess.run(caller, env=environment, timeout=900).returncode


def write_matrix(path: Path, n: int) -> Any:
    """Ten communities and 9% outliers. A pair's noise depends on i + j, so chunks can be written one at a time."""
    rng = np.random.default_rng(0)
    height = max(1, (32 << 20) // (4 * n))
    truth = rng.integers(-1, 10, n)
    noise = rng.random(2 * n, np.float32)
    place = rng.permutation(n)
    store = zarr.create_array(path, shape=(n, n), chunks=(height, n), dtype=np.float32, compressors=None)
    for top in range(0, n, height):
        rows = slice(top, top + height)
        store[rows] = noise[place[rows, None] + place] + np.float32(0.3) * ((truth[rows, None] == truth) & (truth >= 0))
    return truth


def main() -> int:
    writers = {"W.zarr": partial(write_matrix, n=8000), "edges": partial(sharded.write, n=20_000, degree=40)}
    return max(on_two_hosts(name, write) for name, write in writers.items())


if __name__ == "__main__":
    raise SystemExit(call(*sys.argv[1:]) if sys.argv[1:] else main())
