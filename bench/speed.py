"""`detect` on large inputs beside the strongest peer: time, each stage's share, memory, threads and starting up."""

from __future__ import annotations

import compileall
import os
import subprocess
import sys
import tempfile
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import scipy.sparse as sp
from scipy.stats import gmean
from sklearn.datasets import make_blobs
from sklearn.metrics import adjusted_rand_score as ari
from threadpoolctl import threadpool_limits

import sparcode_gpu as sg

from .common import data, generators, peers
from .common.generators import Case
from .common.measuring import in_turn, row, run_parts, timed

_STAGES = ("embed", "graph", "ensemble", "hierarchy", "select")
_FIRST_CALLS = """
import time, numpy as np, scipy.sparse as sp, sparcode_gpu as sg
W = sg.datasets.scenario2()[0]
for data, kind in (W, "auto"), (np.float32(W), "auto"), (sp.csr_array(W > 0.8), "auto"), (W[:, :9], "features"):
    start = time.perf_counter()
    sg.detect(data, kind=kind, device="cpu")
    print(f"{time.perf_counter() - start:.1f}")
"""
_ALONE = """
import sys, numpy as np, scipy.sparse as sp, sparcode_gpu as sg
from bench.common.measuring import peak_bytes, timed
path, kind, output = sys.argv[1:]
X = np.load(path) if path.endswith(".npy") else sp.load_npz(path)
sg.detect(sg.datasets.scenario2()[0], device="cpu")
seconds, result = timed(lambda: sg.detect(X, kind=kind, device="cpu"))
print(seconds, peak_bytes())
np.save(output, result.labels)
"""


def scenario(n: int, dtype: Any) -> Case:
    return Case(f"Scenario 2, {np.dtype(dtype).name}", "affinity", *sg.datasets.scenario2(n, dtype=dtype))


def planted(n: int) -> Case:
    return generators.sparse_planted(0, n)._replace(name="planted network")


def blobs(n: int) -> Case:
    return Case("table of 50 columns", "features", *make_blobs(n, 50, centers=20, cluster_std=6, random_state=0))


def peer(name: str, case: Case) -> Callable[[], Any]:
    """A call that returns labels. A graph that exists already is converted beforehand."""
    if name == "neighbours, Leiden":
        return lambda: peers.leiden(peers.as_igraph(peers.neighbour_graph(case)))
    return partial(peers.plm, peers.as_networkit(case.data))


def compare(case: Case, *names: str, repeats: int = 3) -> float:
    """Print a row, and return our time over that of the first peer."""
    detect = partial(sg.detect, case.data, kind=case.kind, device="cpu")
    found = {}

    def seconds(name: str, task: Callable[[], Any]) -> float:
        taken, found[name] = timed(task)
        return taken

    def on_one_thread() -> Any:
        with threadpool_limits(1):
            return detect()

    tasks = {"ours": detect, "one thread": on_one_thread, **{name: peer(name, case) for name in names}}
    ours, alone, *theirs = in_turn(*(partial(seconds, *item) for item in tasks.items()), repeats=repeats)
    stages = found["ours"].seconds
    shares = " / ".join(f"{100 * stages[name] / sum(stages.values()):.0f}" for name in _STAGES)
    cells = [
        f"{ours / taken:.2f}x {name} (ARI {ari(case.truth, found[name]):.2f})"
        for name, taken in zip(names, theirs, strict=True)
    ]
    figures = f"{ari(case.truth, found['ours'].labels):.3f}", f"{ours:.2f}", shares, f"{alone / ours:.2f}"
    row([case.name, f"{len(case.truth):,}", *figures, "; ".join(cells)])
    return ours / theirs[0]


def memory(case: Case) -> None:
    """In a process that holds the input and the library, and none of the peers' modules."""
    X, dense = case.data, isinstance(case.data, np.ndarray)
    size = X.nbytes if dense else X.data.nbytes + X.indices.nbytes
    with tempfile.TemporaryDirectory() as folder:
        path, labels = Path(folder, "X.npy" if dense else "X.npz"), Path(folder, "labels.npy")
        np.save(path, X) if dense else sp.save_npz(path, X, compressed=False)
        words = subprocess.check_output([sys.executable, "-c", _ALONE, path, case.kind, labels], timeout=3600)
        (seconds, peak), score = map(float, words.split()), ari(case.truth, np.load(labels))
    figures = f"{score:.3f}", f"{seconds:.1f}", f"{size / 2**30:.2f}", f"{peak / 2**30:.2f}"
    row([case.name, f"{len(case.truth):,}", *figures])


def comparisons(folder: Path | None) -> None:
    sg.detect(sg.datasets.scenario2()[0], device="cpu")
    row(["input", "n", "ARI", "seconds", "stages, %", "gain from threads", "our time over a peer's"], header=True)
    compare(scenario(6000, np.float64), "PLM")
    compare(blobs(50_000), "neighbours, Leiden", repeats=1)
    compare(planted(100_000), "PLM")
    if folder:
        ratios = [compare(data.archive(folder / "real" / f"{name}.npz")[1], "PLM") for name in data.LARGE_NETWORKS]
        print(f"\nOn the real networks, the geometric mean of our time over PLM's is {gmean(ratios):.1f}.")


def largest(folder: Path | None) -> None:
    row(["input", "n", "ARI", "seconds", "input GiB", "peak GiB"], header=True)
    for make in (partial(scenario, 30_000, np.float32), partial(planted, 10**6), partial(blobs, 10**6)):
        memory(make())


def ten_million(folder: Path | None) -> None:
    row(["input", "n", "ARI", "seconds", "input GiB", "peak GiB"], header=True)
    memory(planted(10**7))


def starting(folder: Path | None) -> None:
    print("Seconds of the first calls on a float64 matrix, a float32 matrix, a network and a table.")
    with tempfile.TemporaryDirectory() as cache:
        for title in ("A fresh install", "A later process"):
            environment = os.environ | {"NUMBA_CACHE_DIR": cache}
            done = subprocess.run(
                [sys.executable, "-c", _FIRST_CALLS], env=environment, capture_output=True, check=True
            )
            print(f"{title}: {', '.join(done.stdout.decode().split())}")


def command(folder: Path | None) -> None:
    """A small file, for which starting up is all there is. Both sides have their bytecode, as pip leaves it."""
    compileall.compile_dir(Path(sg.__file__).parent, quiet=2)
    with tempfile.TemporaryDirectory() as scratch:
        path = Path(scratch, "edges.csv")
        np.savetxt(path, np.transpose(sp.triu(generators.sparse_planted(0, 115, 12, 10).data).nonzero()), "%d", ",")
        programs = ["-m", "sparcode_gpu", "detect", path], ["-c", "import pandas, scipy.sparse, numba"]
        calls = [
            partial(subprocess.run, [sys.executable, *words], capture_output=True, check=True) for words in programs
        ]
        ours, theirs = in_turn(*(lambda call=call: timed(call)[0] for call in calls), repeats=5)
    print(f"The command on 115 nodes: {ours:.2f} s, which is {ours / theirs:.2f}x importing pandas, SciPy and Numba.")


def reading(folder: Path | None) -> None:
    rng = np.random.default_rng(0)
    edges = pd.DataFrame(rng.integers(10**6, size=(10**7, 2)), columns=["source", "target"])
    frames = {
        "An edge list of ten million lines": edges.assign(weight=rng.integers(1, 1000, len(edges)) / 1000),
        "A table of 20,000 columns": pd.DataFrame(rng.normal(size=(500, 20_000)).round(3)).add_prefix("gene "),
    }
    with tempfile.TemporaryDirectory() as scratch:
        path = Path(scratch, "input.csv")
        for name, frame in frames.items():
            frame.to_csv(path, index=False)
            ours, theirs = in_turn(lambda: timed(lambda: sg.read(path))[0], lambda: timed(lambda: pd.read_csv(path))[0])
            print(f"{name}: {ours:.1f} s, which is {ours / theirs:.2f}x pandas.read_csv.")


def main() -> None:
    run_parts(__doc__, comparisons, largest, ten_million, starting, command, reading)


if __name__ == "__main__":
    main()
