"""Labels against the truth, and seconds, beside the peers. Every case goes to bench/out/accuracy.csv."""

from __future__ import annotations

from collections.abc import Iterator
from functools import partial
from itertools import combinations
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from scipy.stats import gmean
from sklearn.metrics import adjusted_rand_score as ari
from sklearn.metrics.cluster import contingency_matrix

import sparcode_gpu as sg

from .common import data, generators, peers
from .common.measuring import class_f1, count, hardware, output, parser, row, timed

OURS = "sparcode_gpu"


def rightness_by_confidence(truth: Any, result: sg.Result) -> dict[str, float]:
    """A node is right if its class is the commonest in its community. Nodes are split at the mean confidence."""
    table = contingency_matrix(truth, result.labels)
    classes, communities = (np.unique(labels, return_inverse=True)[1] for labels in (truth, result.labels))
    right = table.argmax(axis=0)[communities] == classes
    confident = result.confidence >= result.confidence.mean()
    if confident.all() or not confident.any():
        return {}
    return {"right_if_confident": right[confident].mean(), "right_if_not": right[~confident].mean()}


def measure(case: generators.Case, with_peers: bool) -> Iterator[dict[str, Any]]:
    """Our figures are means over three seeds, but for the greatest share of outliers and the least time."""
    detect, truth = partial(sg.detect, case.data, kind=case.kind, device="cpu"), case.truth
    seconds, results = zip(*(timed(partial(detect, seed=seed)) for seed in range(3)), strict=True)
    runs = []
    for result in results:
        flagged, planted = result.labels < 0, truth < 0
        runs.append(
            {
                "k": result.n_communities,
                "ari": ari(truth, result.labels),
                "class_f1": class_f1(truth[~planted], result.labels[~planted]),
                "stability": result.stability,
                "best_level": max(ari(truth, level.labels) for level in result.levels),
                "outlier_f1": 2 * (flagged & planted).sum() / (flagged.sum() + planted.sum())
                if planted.any()
                else np.nan,
                **rightness_by_confidence(truth, result),
            }
        )
    yield {
        "method": OURS,
        **pd.DataFrame(runs).mean(),
        "agreement": np.mean([ari(a.labels, b.labels) for a, b in combinations(results, 2)]),
        "outliers": max(len(result.outliers) for result in results) / len(truth),
        "seconds": min(seconds),
    }
    for name, labels, seconds in peers.run(case) if with_peers else ():
        yield {"method": name, "k": count(labels), "ari": ari(truth, labels), "seconds": seconds}


def report(title: str, frame: pd.DataFrame) -> pd.DataFrame:
    means = frame.pivot_table("ari", "family", "method", sort=False).sort_index()
    means.loc["all"] = frame.groupby("method").ari.mean()
    ours = frame[frame.method == OURS]
    seconds = frame.pivot(index="name", columns="method", values="seconds")
    print(f"\n### {title}: mean ARI on {len(ours)} sets\n")
    row(["family", *means.columns], header=True)
    for family, values in means.iterrows():
        row([family, *(f"{value:.3f}" for value in values)])
    row(["our time over its", *(f"{gmean(seconds[OURS] / seconds[name]):.1f}x" for name in means.columns)])
    others = ours.filter(regex="best_level|agreement|stability|f1|right_if").mean().dropna()
    print("\n" + "; ".join(f"{name} {value:.3f}" for name, value in others.items()))
    clean = ours[ours.outlier_f1.isna() & (ours.kind != "adjacency")].outliers
    print(f"Outliers in matrices and tables where none are planted: {clean.mean():.1%}, and at most {clean.max():.1%}.")
    return means


def draw(means: pd.DataFrame) -> None:
    figure = Figure((9, 3.4), layout="constrained")
    axes = figure.subplots()
    means.plot.bar(ax=axes, rot=0, width=0.82, color=["C3", "#1f4e79", "#4f81bd", "#9dc3e6", "0.45", "0.75"])
    axes.set(xlabel="", ylabel="mean ARI", ylim=(0, 0.9))
    axes.legend(ncols=6, frameon=False, fontsize=8, loc="upper center")
    figure.savefig(output("accuracy.png"), dpi=100)


def main() -> None:
    arguments = parser(__doc__)
    arguments.add_argument("--no-peers", action="store_true", help="Infomap takes minutes on the largest networks")
    args = arguments.parse_args()
    folder = args.folder
    groups = {"real": data.main_sets(folder), "generated": (("generated", case) for case in generators.varied())}
    if folder:
        groups["classic"] = data.classic_sets(folder)
    print(hardware())
    sg.detect(sg.datasets.scenario2()[0], device="cpu")  # keeps compilation out of the seconds
    frames = []
    for title, cases in groups.items():
        rows = [
            {"family": family, "name": case.name, "kind": case.kind, "true_k": count(case.truth)} | found
            for family, case in cases
            for found in measure(case, not args.no_peers)
        ]
        frames.append(pd.DataFrame(rows))
        means = report(title, frames[-1])
        if title == "real":
            draw(means)
        pd.concat(frames).to_csv(output("accuracy.csv"), index=False, float_format="%.3g")


if __name__ == "__main__":
    main()
