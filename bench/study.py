"""Time, ARI, peak memory and each stage's share against the number of nodes, on every device, beside the peers.

Each measurement has its own process and a warm-up, whose time (with any compilation) is recorded apart. A method that
passes the cap, or is forecast to at the next size, is dropped. Rows are saved as they come, and a second run resumes.
"""

from __future__ import annotations

import importlib.util
import warnings
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import psutil
import scipy.sparse as sp
from matplotlib.figure import Figure
from sklearn.metrics import adjusted_rand_score

import sparcode_gpu as sg
from sparcode_gpu import _backend
from sparcode_gpu._backend.progress import STAGES
from sparcode_gpu._files import whole

from .common import data, generators
from .common.measuring import count, hardware, isolated, output, parser, peak_bytes, timed
from .common.peers import as_igraph, as_networkit, cugraph_leiden, infomap, leiden, plm

SIZES = {"dense": (300, 1000, 3000, 10_000, 30_000), "sparse": (1000, 10_000, 100_000, 1_000_000, 10_000_000)}
TITLES = {"dense": "Scenario 2, dense", "sparse": "Planted network, degree 20", "real": "Real networks"}
PEERS = ("Leiden", "PLM", "Infomap", "spectral")
_PEER_BYTES = {"Leiden": 120, "PLM": 80, "Infomap": 240, "spectral": 24, "cuGraph": 60}  # for each entry, roughly


class Problem(NamedTuple):
    family: str
    name: str
    n: int
    path: Path | None = None  # of a real network

    def load(self) -> tuple[Any, Any]:
        """The matrix, and the true labels."""
        if self.family == "dense":
            return sg.datasets.scenario2(self.n, dtype=np.float32)
        if self.path is None:
            return generators.sparse_planted(0, self.n, min(50, self.n // 100))[2:]
        return data.archive(self.path)[1][2:]


def problems(folder: Path | None, most: int, most_dense: int) -> Iterator[Problem]:
    for family, limit in (("dense", min(most, most_dense)), ("sparse", most)):
        yield from (Problem(family, f"{n:,}", n) for n in SIZES[family] if n <= limit)
    for name in data.LARGE_NETWORKS if folder else ():
        path = folder / "real" / f"{name}.npz"
        yield Problem("real", name, len(data.archive(path)[1].truth), path)


def solver(method: str, W: Any, k: int) -> Callable[[], Any]:
    """A call that returns labels, or our result. A peer's graph is built beforehand, and ours is not."""
    if method.startswith("sparcode"):
        return lambda: sg.detect(W, device=method.split()[1])  # it returns with the GPU synchronised
    if method == "spectral":
        from sklearn.cluster import SpectralClustering

        if sp.issparse(W):
            W.indices = W.indices.astype(np.int32)
            W.indptr = W.indptr.astype(np.int32)
        how = {"eigen_solver": "lobpcg"} if sp.issparse(W) else {}  # the default would factorise the Laplacian
        model = SpectralClustering(k, affinity="precomputed", assign_labels="cluster_qr", random_state=0, **how)
        return lambda: model.fit_predict(W)
    if method == "PLM":
        return partial(plm, as_networkit(W))
    if method == "cuGraph":
        return cugraph_leiden(W)
    return partial(leiden if method == "Leiden" else infomap, as_igraph(W))


def job(problem: Problem, method: str) -> Callable[[], dict[str, Any]]:
    warnings.simplefilter("ignore")
    small, _ = problem._replace(n=200, path=None).load()
    warm_up, _ = timed(solver(method, small, 2))
    W, truth = problem.load()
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


def next_row(done: pd.DataFrame, problem: Problem, method: str, cap: float) -> dict[str, Any]:
    """`done` has the method's earlier rows in this family."""
    entries = problem.n**2 if problem.family == "dense" else 20 * problem.n
    needed = _PEER_BYTES.get(method, 5) * entries
    growing = len(done) and problem.family != "real"
    if growing and (done.status.iloc[-1] != "ok" or forecast(done, problem.n) > 1.2 * cap):
        return {"status": "dropped"}
    if needed > psutil.virtual_memory().available / 2:
        return {"status": "too large for memory"}
    try:
        return {"status": "ok"} | isolated(job, problem, method, cap=cap)
    except TimeoutError:
        return {"status": f"over {cap:g} s"}
    except RuntimeError as error:
        return {"status": str(error)}


def exponents(table: pd.DataFrame) -> pd.Series:
    """For each generated family and method, the slope of log seconds against log n over its three largest sizes."""
    lines = table[(table.status == "ok") & (table.family != "real")].sort_values("n").groupby(["family", "method"])
    tails = {name: line.tail(3) for name, line in lines if len(line) > 1}
    return pd.Series({name: np.polyfit(np.log(tail.n), np.log(tail.seconds), 1)[0] for name, tail in tails.items()})


def _draw_family(table: pd.DataFrame, methods: list[str], times: Any, scores: Any, shares: Any) -> None:
    names = list(table.sort_values("n").name.unique())
    line = "" if table.family.iloc[0] == "real" else "-"
    for colour, method in enumerate(methods):
        rows = table[table.method == method].sort_values("n")
        places = rows.name.map(names.index)
        ours = method.startswith("sparcode")
        style = {"color": f"C{colour}", "linewidth": 2.5 if ours else 1.2, "markersize": 7 if ours else 4}
        times.semilogy(places, rows.seconds, "o" + line, label=method, **style)
        scores.plot(places, rows.ari, "o" + line, **style)
    ours = table[table.method == methods[0]].sort_values("n").set_index("name")[list(STAGES)].fillna(0)
    ours.div(ours.sum(axis=1), axis=0).plot.bar(ax=shares, stacked=True, rot=25, legend=False, colormap="Set2")
    times.grid(alpha=0.25)
    scores.set(ylim=(-0.05, 1.05))
    shares.set(xlabel="" if not line else "nodes")


def draw(table: pd.DataFrame, path: Path) -> None:
    table = table[table.status == "ok"]
    families = list(table.family.unique())
    figure = Figure((4 * len(families) + 1, 7.5), layout="constrained")
    axes = figure.subplots(3, len(families), sharex="col", height_ratios=(3, 1.3, 1.5), squeeze=False)
    for column, family in zip(axes.T, families, strict=True):
        _draw_family(table[table.family == family], list(table.method.unique()), *column)
        column[0].set_title(TITLES[family])
    for ax, label in zip(axes[:, 0], ("seconds", "ARI", "share of our time"), strict=True):
        ax.set_ylabel(label)
    for ax in axes[0, -1], axes[2, -1]:
        ax.legend(frameon=False, fontsize=8, loc="upper left", bbox_to_anchor=(1, 1))
    figure.suptitle("; ".join(table.hardware.unique()) + ". Spectral clustering is told K.", fontsize=10)
    with whole(path) as draft:
        figure.savefig(draft, dpi=90)


def main() -> None:
    arguments = parser(__doc__)
    arguments.add_argument("--out", type=Path, help="the folder for study.csv and study.png; by default bench/out")
    arguments.add_argument("--cap", type=float, default=120, help="seconds for one run")
    arguments.add_argument("--most", type=int, default=10**6, help="the most nodes of a generated input")
    arguments.add_argument("--most-dense", type=int, default=30_000, help="the most nodes of a dense matrix")
    args = arguments.parse_args()
    path = args.out / "study.csv" if args.out else output("study.csv")
    path.parent.mkdir(parents=True, exist_ok=True)

    cards = {name: text.split(",")[0] for name, text in _backend.survey() if name.startswith("cuda:")}
    machine = "; ".join([hardware(), *cards.values()])
    methods = [f"sparcode {device}" for device in ("cpu", *cards)] + list(PEERS)
    if importlib.util.find_spec("cugraph"):
        methods.append("cuGraph")

    rows = pd.read_csv(path, dtype={"name": str}).to_dict("records") if path.exists() else []
    try:
        for problem in problems(args.folder, args.most, args.most_dense):
            for method in methods:
                done = [row for row in rows if (row["family"], row["method"]) == (problem.family, method)]
                if any(row["name"] == problem.name for row in done):
                    continue
                found = next_row(pd.DataFrame(done), problem, method, args.cap)
                print(*problem[:2], method, *(found.get(key, "") for key in ("status", "seconds", "ari")), flush=True)
                known = {"family": problem.family, "name": problem.name, "n": problem.n}
                rows.append(known | {"method": method, "hardware": machine} | found)
                with whole(path) as draft:
                    pd.DataFrame(rows).to_csv(draft, index=False, float_format="%.4g")
    except KeyboardInterrupt:
        print("Interrupted. Run it again to resume.")
    if any(row["status"] == "ok" for row in rows):
        draw(pd.DataFrame(rows), path.with_suffix(".png"))
        print(exponents(pd.DataFrame(rows)).round(2).to_string())


if __name__ == "__main__":
    main()
