"""A Zarr matrix twice the size of the workers' memory, on one Dask worker and on two."""

from __future__ import annotations

import argparse
import tempfile
from pathlib import Path
from typing import Any

import dask.array as da
import numpy as np
import psutil
import zarr
from distributed import Client, LocalCluster
from sklearn.metrics import adjusted_rand_score

import sparcode_gpu as sg

from .common.measuring import hardware, peak_bytes, row, timed

_CHUNK_BYTES = 32 << 20


def write(path: Path, n: int) -> Any:
    """Ten communities and 9% outliers. A pair's noise depends on i + j, so chunks can be written one at a time."""
    rng = np.random.default_rng(0)
    height = max(1, _CHUNK_BYTES // (4 * n))
    truth = rng.integers(-1, 10, n)
    noise = rng.random(2 * n, np.float32)
    place = rng.permutation(n)
    store = zarr.create_array(path, shape=(n, n), chunks=(height, n), dtype=np.float32, compressors=None)
    for top in range(0, n, height):
        rows = slice(top, top + height)
        store[rows] = noise[place[rows, None] + place] + np.float32(0.3) * ((truth[rows, None] == truth) & (truth >= 0))
    return truth


def loopback_bytes() -> int:
    return sum(card.bytes_sent for name, card in psutil.net_io_counters(pernic=True).items() if name.startswith("lo"))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--nodes", type=int, default=30_000)
    n = parser.parse_args().nodes
    limit = n * n  # a quarter of the matrix, for each worker
    print(
        f"{hardware()}\n{n:,} nodes: "
        f"{4 * n * n / 2**30:.2f} GiB in Zarr, and {limit / 2**30:.2f} GiB for each worker.\n"
    )
    row(["workers", "seconds", "speed-up", "ARI", "GiB between processes", "workers' peak GiB"], header=True)
    with tempfile.TemporaryDirectory() as folder:
        truth, times = write(Path(folder, "W.zarr"), n), []
        for workers in (1, 2):
            loopback = {
                "host": "127.0.0.1",
                "dashboard_address": None,
                "scheduler_kwargs": {"dashboard_address": "127.0.0.1:0"},
            }
            with (
                LocalCluster(n_workers=workers, threads_per_worker=1, memory_limit=limit, **loopback) as cluster,
                Client(cluster) as client,
            ):
                sg.detect(da.from_array(sg.datasets.scenario2()[0], chunks=50), client=client, device="cpu")
                before = loopback_bytes()
                W = da.from_zarr(Path(folder, "W.zarr"))
                seconds, result = timed(lambda W=W, client=client: sg.detect(W, client=client, device="cpu"))
                moved = loopback_bytes() - before
                peak = max(client.run(peak_bytes).values())
            times.append(seconds)
            ari = adjusted_rand_score(truth, result.labels)
            figures = times[0] / seconds, ari, moved / 2**30, peak / 2**30
            row([workers, f"{seconds:.1f}", *(f"{figure:.2f}" for figure in figures)])


if __name__ == "__main__":
    main()
