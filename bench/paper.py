"""The paper's tables again: both scenarios and its real data sets, with both methods and the peers."""

from __future__ import annotations

import random
import warnings
from collections import defaultdict
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import scipy.sparse as sp
from sklearn.cluster import DBSCAN, HDBSCAN
from sklearn.decomposition import PCA
from sklearn.metrics import adjusted_rand_score
from sklearn.mixture import GaussianMixture
from sklearn.neighbors import NearestNeighbors
from sklearn.preprocessing import scale

import sparcode_gpu as sg

from .common import data
from .common.generators import Case
from .common.measuring import count, hardware, isolated, output, parser, row, timed
from .common.peers import as_igraph, leiden

# name: (the K that the paper counts as true, the K that it prints for SPARCODE)
NETWORKS = {
    "karate": ((2,), 2), "dolphins": ((2,), 2), "football": ((12,), 8), "polblogs": ((2,), 2), "jazz": ((4,), 4),
    "carpinteria": ((2, 4), 2), "celegans": ((3,), 3),
}  # fmt: skip
TABLES = {
    "iris": ((3,), 3), "ionosphere": ((2,), 2), "parkinson": ((2,), 2), "retinopathy": ((2,), 2), "sonar": ((2,), 2),
    "qsar_bioconcentration": ((3,), 3), "cardiotocography3": ((3, 10), 3), "divorce": ((2,), 2),
}  # fmt: skip
UNLABELLED = ("jazz", "carpinteria", "celegans")  # carpinteria's labels are trophic roles, not communities
BY_REPRESENTATION = ("ionosphere", "cardiotocography3")  # the paper applies Eq. 3 to these, and then Eq. 2
COMBO_CAP = 10  # seconds
_COMPONENTS = 10  # principal components that the mixture is fitted to; a full covariance needs few columns


def real_sets(folder: Path | None) -> Iterator[Case]:
    if folder is None:
        yield from (case for _, case in data.bundled() if case.name in NETWORKS | TABLES)
        return
    for name in NETWORKS:
        case = data.network(folder, name)
        yield case._replace(truth=None) if name in UNLABELLED else case
    yield from (data.table(folder, name) for name in TABLES)


def published(case: Case) -> sg.Result:
    if case.name in BY_REPRESENTATION:
        return sg.detect(sg.affinity(case.data, "sparse"), kind="features", method="paper")
    kind = "features" if case.name == "polblogs" else case.kind  # Pearson, as the paper has it
    return sg.detect(case.data, kind=kind, method="paper")


def combo(W: Any) -> Callable[[], tuple[float, Any]]:
    import networkx as nx
    import pycombo

    graph = nx.from_scipy_sparse_array(sp.csr_array(W))
    return lambda: timed(lambda: np.array([k for _, k in sorted(pycombo.execute(graph, random_seed=0)[0].items())]))


def dbscan(X: Any) -> Any:
    """The radius is that within which nine points in ten have five neighbours."""
    radius = np.quantile(NearestNeighbors(n_neighbors=5).fit(X).kneighbors()[0][:, -1], 0.9)
    return DBSCAN(max(radius, 1e-9)).fit_predict(X)


def mixture(X: Any) -> Any:
    X = PCA(min(_COMPONENTS, *X.shape), random_state=0).fit_transform(X)
    fits = [GaussianMixture(k, reg_covar=1e-3, random_state=0).fit(X) for k in range(1, 16)]
    return min(fits, key=lambda fit: fit.bic(X)).predict(X)


def run_all(case: Case) -> Iterator[tuple[str, Any, float, float]]:
    """(method, labels, Q, seconds). Our Q is on our sparse graph, as in the paper, and a peer's on the input graph."""
    for name, method in (("robust", lambda: sg.detect(case.data, kind=case.kind)), ("paper", lambda: published(case))):
        seconds, result = timed(method)
        yield name, result.labels, result.modularity, seconds
    table = case.kind == "features"
    W = np.maximum(sg.affinity(case.data, "pearson"), 0) if table else case.data
    graph = as_igraph(W)
    X = scale(case.data) if table else scale(sp.csr_array(W).toarray(), axis=1)
    peers = {
        "greedy": lambda: graph.community_fastgreedy("weight").as_clustering().membership,
        "eigenvector": lambda: graph.community_leading_eigenvector(weights="weight").membership,
        "Louvain": lambda: graph.community_multilevel("weight").membership,
        "Leiden": lambda: leiden(graph),
        "Infomap": lambda: graph.community_infomap("weight", trials=1).membership,
        "Combo": None,
        "DBSCAN": lambda: dbscan(X),
        "HDBSCAN": lambda: HDBSCAN(copy=True, algorithm="brute").fit_predict(X),
        "mixture": lambda: mixture(X),
    }
    for name, peer in peers.items():
        random.seed(0)
        try:
            seconds, labels = timed(peer or (lambda: None))
            if peer is None:
                seconds, labels = isolated(combo, W, cap=COMBO_CAP) if len(X) > 300 else combo(W)()
        except Exception:  # a peer that fails or runs out of time leaves a gap
            continue
        yield name, np.array(labels), graph.modularity((np.array(labels) + 1).tolist(), "weight"), seconds


def scenario_tables(draws: int) -> None:
    for title, scenario, k, printed in (
        ("Scenario 1", sg.datasets.scenario1, 7, 0.675),
        ("Scenario 2", sg.datasets.scenario2, 3, 0.496),
    ):
        runs = defaultdict(list)
        for seed in range(draws):
            W, truth = scenario(seed=seed)
            for name, labels, q, seconds in run_all(Case(title, "affinity", W, truth)):
                runs[name].append((count(labels), adjusted_rand_score(truth, labels), q, seconds))
        print(f"\n### {title}\n\nTrue K = {k}, over {draws} draws. The paper prints K = {k} and Q = {printed}.\n")
        row(["method", "commonest K", "probability of detection", "ARI", "Q", "seconds"], header=True)
        for name, values in runs.items():
            counts, ari, q, seconds = np.array(values).T
            commonest = np.bincount(counts.astype(int)).argmax()
            figures = f"{np.mean(counts == k):.2f}", f"{ari.mean():.2f}", f"{q.mean():.3f}"
            row([name, commonest, *figures, f"{np.median(seconds):.3f}"])


def agreement(truth: Any, labels: Any) -> float:
    return np.nan if truth is None else adjusted_rand_score(truth, labels)


def count_table(counts: pd.DataFrame) -> None:
    facts = NETWORKS | TABLES
    print("\n### Real sets: K\n")
    row(["set", "true", "printed", *counts.columns], header=True)
    right = []
    for name, values in counts.iterrows():
        true, printed = facts[name]
        row([name, " or ".join(map(str, true)), printed, *("" if np.isnan(k) else int(k) for k in values)])
        right.append([k in true for k in (printed, *values)])
    row(["probability of detection", "", *(f"{share:.2f}" for share in np.mean(right, axis=0))])


def ari_table(scores: pd.DataFrame) -> None:
    print("\n### Real sets: ARI\n")
    row(["set", *scores.columns], header=True)
    for name, values in [*scores.iterrows(), ("mean", scores.mean())]:
        row([name, *("" if np.isnan(value) else f"{value:.2f}" for value in values)])
    peers = scores.drop(columns=["robust", "paper"])
    gaps = peers.max(axis=1) - scores.robust
    lost = [f"{name} ({peers.loc[name].idxmax()}, by {gap:.2f})" for name, gap in gaps.items() if gap > 0.02]
    print(f"\nThe robust method loses by more than 0.02 on: {', '.join(lost) or 'none'}.")


def real_tables(folder: Path | None) -> None:
    rows = [
        (case.name, name, count(labels), agreement(case.truth, labels), q, seconds)
        for case in real_sets(folder)
        for name, labels, q, seconds in run_all(case)
    ]
    frame = pd.DataFrame(rows, columns=("set", "method", "K", "ARI", "Q", "seconds"))
    frame.to_csv(output("paper.csv"), index=False, float_format="%.3g")
    count_table(frame.pivot_table("K", "set", "method", sort=False))
    ari_table(frame.pivot_table("ARI", "set", "method", sort=False))


def main() -> None:
    arguments = parser(__doc__)
    arguments.add_argument("--draws", type=int, default=40)
    args = arguments.parse_args()
    warnings.simplefilter("ignore")
    print(hardware())
    scenario_tables(args.draws)
    real_tables(args.folder)


if __name__ == "__main__":
    main()
