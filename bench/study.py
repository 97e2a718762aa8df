"""Time, peak memory and ARI against the number of nodes, on every device present, beside the peers.

Each measurement has its own process and a warm-up, whose time (with any compilation) is recorded apart. A method that
passes the cap, or is forecast to at the next size, is dropped. Rows are saved as they come, and a second run resumes.
"""

from __future__ import annotations

import argparse
import importlib.util
import warnings
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import psutil
import scipy.sparse as sp
from sklearn.metrics import adjusted_rand_score

import sparcode_gpu as sg
from sparcode_gpu import _backend
from sparcode_gpu._cli.output import whole

from . import generators
from .common import count, hardware, isolated, peak_bytes, timed
from .peers import as_igraph, as_networkit, infomap, leiden, plm

SIZES = {"dense": (300, 1000, 3000, 10_000, 30_000), "sparse": (1000, 10_000, 100_000, 1_000_000)}
TITLES = {"dense": "Scenario 2, dense", "sparse": "Sparse planted network, degree 20"}
PEERS = ("Leiden", "PLM", "Infomap", "spectral")
_PEER_BYTES = {"Leiden": 120, "PLM": 80, "Infomap": 240, "spectral": 24, "cuGraph": 60}  # for each entry, roughly


def problem(family: str, n: int) -> tuple[Any, Any]:
    if family == "dense":
        return sg.datasets.scenario2(n, dtype=np.float32)
    return generators.sparse_planted(0, n, min(50, n // 100))[2:]


def solver(method: str, W: Any, k: int) -> Callable[[], Any]:
    """A call that returns labels, or our result. A peer's graph is built beforehand, and ours is not."""
    if method.startswith("sparcode"):
        return lambda: sg.detect(W, device=method.split()[1])  # it returns with the GPU synchronised
    if method == "spectral":
        from sklearn.cluster import SpectralClustering

        if sp.issparse(W):
            W.indices, W.indptr = W.indices.astype(np.int32), W.indptr.astype(np.int32)
        how = {"eigen_solver": "lobpcg"} if sp.issparse(W) else {}  # the default would factorise the Laplacian
        model = SpectralClustering(k, affinity="precomputed", assign_labels="cluster_qr", random_state=0, **how)
        return lambda: model.fit_predict(W)
    if method == "PLM":
        return partial(plm, as_networkit(W))
    if method == "cuGraph":
        import cudf
        import cugraph

        upper, on_gpu = sp.triu(sp.coo_array(W), 1), cugraph.Graph()
        on_gpu.from_cudf_edgelist(
            cudf.DataFrame({"source": upper.row, "destination": upper.col, "w": upper.data}), edge_attr="w"
        )
        return lambda: (
            cugraph.leiden(on_gpu)[0]
            .to_pandas()
            .set_index("vertex")["partition"]
            .reindex(range(W.shape[0]), fill_value=-1)
        )
    return partial(leiden if method == "Leiden" else infomap, as_igraph(W))


def job(family: str, n: int, method: str) -> Callable[[], dict[str, Any]]:
    warnings.simplefilter("ignore")
    small = problem(family, 2100 if method.startswith("sparcode") and n > 2000 else 200)[0]
    warm_up, _ = timed(solver(method, small, 2))
    W, truth = problem(family, n)
    solve = solver(method, W, len(set(truth.tolist())))

    def measure() -> dict[str, Any]:
        seconds, found = timed(solve)
        labels, stages = (found.labels, found.seconds) if isinstance(found, sg.Result) else (np.array(found), {})
        facts = {"seconds": seconds, "warm_up_seconds": warm_up, "peak_GiB": peak_bytes() / 2**30}
        return facts | {"ari": adjusted_rand_score(truth, labels), "k": count(labels)} | stages

    return measure


def forecast(done: pd.DataFrame, n: int) -> float:
    """Seconds at n, from the growth between the last two sizes."""
    last = done.tail(2)
    growth = np.polyfit(np.log(last.n), np.log(last.seconds), 1)[0] if len(last) > 1 else 1.5
    return last.seconds.iloc[-1] * (n / last.n.iloc[-1]) ** max(growth, 1)


def next_row(done: pd.DataFrame, family: str, n: int, method: str, cap: float) -> dict[str, Any]:
    entries = n * n if family == "dense" else 20 * n
    needed = _PEER_BYTES.get(method, 5) * entries
    if len(done) and (done.status.iloc[-1] != "ok" or forecast(done, n) > 1.2 * cap):
        return {"status": "dropped"}
    if needed > psutil.virtual_memory().available / 2:
        return {"status": "too large for memory"}
    try:
        return {"status": "ok"} | isolated(job, family, n, method, cap=cap)
    except TimeoutError:
        return {"status": f"over {cap:g} s"}
    except RuntimeError as error:
        return {"status": str(error)}


def draw(table: pd.DataFrame, path: Path) -> None:
    from matplotlib.figure import Figure

    figure, table = Figure((11, 6.5), layout="constrained"), table[table.status == "ok"]
    axes = figure.subplots(2, 2, sharex="col", height_ratios=(3, 1))
    for (times, scores), family in zip(axes.T, SIZES, strict=True):
        for colour, method in enumerate(table.method.unique()):
            rows = table[(table.family == family) & (table.method == method)].sort_values("n")
            style = {"color": f"C{colour}", "linewidth": 2.5 if method.startswith("sparcode") else 1.2, "markersize": 4}
            slope = f", $n^{{{np.polyfit(np.log(rows.n), np.log(rows.seconds), 1)[0]:.2f}}}$" if len(rows) > 1 else ""
            times.loglog(rows.n, rows.seconds, "o-", label=method + slope if len(rows) else None, **style)
            scores.plot(rows.n, rows.ari, "o-", **style)
        times.set(title=TITLES[family], ylabel="seconds")
        times.legend(frameon=False)
        times.grid(alpha=0.25)
        scores.set(xlabel="nodes", ylabel="ARI", ylim=(-0.05, 1.05))
    figure.suptitle("; ".join(table.hardware.unique()) + ". Spectral clustering is told K.", fontsize=10)
    with whole(path) as draft:
        figure.savefig(draft, dpi=100)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--out", type=Path, default=Path("bench/out"), help="the folder for study.csv and study.png")
    parser.add_argument("--cap", type=float, default=120, help="seconds for one run")
    parser.add_argument("--most", type=int, default=10**6, help="the most nodes")
    parser.add_argument("--most-dense", type=int, default=30_000, help="the most nodes of a dense matrix")
    args = parser.parse_args()
    args.out.mkdir(parents=True, exist_ok=True)
    devices = {
        name: text.split(",")[0] for name, text in _backend.survey() if name == "cpu" or name.startswith("cuda:")
    }
    machine = "; ".join([hardware(), *(text for name, text in devices.items() if name != "cpu")])
    methods = [
        *(f"sparcode {name}" for name in devices),
        *PEERS,
        *["cuGraph"] * bool(importlib.util.find_spec("cugraph")),
    ]
    path = args.out / "study.csv"
    rows = pd.read_csv(path).to_dict("records") if path.exists() else []
    try:
        for family, n, method in ((name, n, method) for name in SIZES for n in SIZES[name] for method in methods):
            done = pd.DataFrame([row for row in rows if (row["family"], row["method"]) == (family, method)])
            if n > (min(args.most, args.most_dense) if family == "dense" else args.most) or (
                len(done) and n in done.n.tolist()
            ):
                continue
            rows.append(
                {"family": family, "n": n, "method": method, "hardware": machine}
                | next_row(done, family, n, method, args.cap)
            )
            print(family, n, method, *(rows[-1].get(key, "") for key in ("status", "seconds", "ari")), flush=True)
            with whole(path) as draft:
                pd.DataFrame(rows).to_csv(draft, index=False, float_format="%.4g")
    except KeyboardInterrupt:
        print("Interrupted. Run it again to resume.")
    if any(row["status"] == "ok" for row in rows):
        draw(pd.DataFrame(rows), args.out / "study.png")


if __name__ == "__main__":
    main()
