"""The local solver on large graphs, beside igraph's Leiden (its solve alone, 2 iterations)."""

from __future__ import annotations

import argparse
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import scipy.sparse as sp
from sklearn.metrics import adjusted_rand_score

import sparcode_gpu as sg

from . import generators
from .common import as_igraph, count, hardware, isolated, leiden, load_suite, peak_bytes, row, timed

_LEIDEN_EDGES = 50_000_000  # beyond this igraph's copy of the graph needs more memory than the benchmark may assume


def job(method: str, path: Path) -> Callable[[], tuple[float, Any, int]]:
    """Each run has a process of its own, so that its peak memory, which includes the input, is its own."""
    data = np.load(path) if path.suffix == ".npy" else sp.load_npz(path)
    if method == "leiden":
        graph = as_igraph(data)
        return lambda: (*timed(lambda: leiden(graph)), peak_bytes())
    for warm_up in (sg.datasets.scenario2()[0], generators.sparse_planted(0, 300, 3).data):
        sg.detect(warm_up, solver="local", device="cpu")
    return lambda: (*timed(lambda: sg.detect(data, device="cpu").labels), peak_bytes())


def compare(name: str, data: Any, truth: Any) -> None:
    dense = isinstance(data, np.ndarray)
    size, edges = (data.nbytes, data.size // 2) if dense else (data.data.nbytes + data.indices.nbytes, data.nnz // 2)
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "W.npy" if dense else "W.npz")
        np.save(path, data) if dense else sp.save_npz(path, data, compressed=False)
        del data
        seconds, labels, peak = isolated(job, "sparcode", path, cap=3600)
        cells = [f"{count(labels)} / {adjusted_rand_score(truth, labels):.3f}", f"{seconds:.1f}", f"{peak / 2**30:.2f}"]
        if edges <= _LEIDEN_EDGES:
            theirs, labels, _ = isolated(job, "leiden", path, cap=3600)
            cells += [
                f"{count(labels)} / {adjusted_rand_score(truth, labels):.3f}",
                f"{theirs:.2f}",
                f"{seconds / theirs:.2f}",
            ]
    row([name, f"{len(truth):,}", count(truth), f"{size / 2**30:.2f}", *cells, *[""] * (6 - len(cells))])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("suite", type=Path, help="the folder with suite.py and data/")
    parser.add_argument("--quick", action="store_true", help="leave out the two largest, which need 8 GiB and minutes")
    args = parser.parse_args()
    suite = load_suite(args.suite)
    print(hardware(), "\n")
    row(
        [
            "graph",
            "n",
            "K",
            "input GiB",
            "K / ARI",
            "seconds",
            "peak GiB",
            "Leiden K / ARI",
            "Leiden seconds",
            "time ratio",
        ],
        True,
    )
    compare("Scenario 2", *sg.datasets.scenario2(6000))
    if not args.quick:
        compare("Scenario 2, float32", *sg.datasets.scenario2(30_000, dtype=np.float32))
    for n, k in [(100_000, 50), (100_000, 500), *[(1_000_000, 50)] * (not args.quick)]:
        compare("sparse_planted", *suite.sparse_planted(0, n, k)[2:])
    for case in (
        *map(suite.network, ("cora", "lastfm_asia")),
        *(generators.lfr(0, 20_000, mu) for mu in (0.2, 0.4, 0.5)),
    ):
        compare(case.name, case.data, case.truth)


if __name__ == "__main__":
    main()
