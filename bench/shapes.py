"""Gagolewski's benchmark suite, beside HDBSCAN, PLSCAN and Genie.

The folder is a clone of github.com/gagolews/clustering-data-v1, or holds some of its sets in shapes.npz. As in the
suite, the best match among a set's labellings counts, and points that one calls noise are left out. Each outlier
counts as a group of its own.
"""

from __future__ import annotations

import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from sklearn.cluster import HDBSCAN
from sklearn.metrics import adjusted_rand_score as ari

import sparcode_gpu as sg

from .common.measuring import parser, row

_BATTERIES = "fcps", "graves", "other", "sipu", "uci", "wut"
_MOST = 10_000  # rows of a set


def sets(folder: Path) -> Iterator[tuple[str, Any, Any]]:
    """The name, the table, and a labelling in each row, with 0 for noise."""
    if (folder / "shapes.npz").exists():
        with np.load(folder / "shapes.npz") as file:
            yield from ((name, file[name].astype(float), file[f"{name} labels"]) for name in file if " " not in name)
    for path in sorted(path for battery in _BATTERIES for path in folder.glob(f"{battery}/*.data.gz")):
        name = path.name.removesuffix(".data.gz")
        if len(table := np.loadtxt(path, ndmin=2)) <= _MOST:
            labellings = sorted(path.parent.glob(f"{name}.labels*.gz"))
            yield f"{path.parent.name}/{name}", table, np.array([np.loadtxt(own, int) for own in labellings])


def match(labellings: Any, labels: Any) -> float:
    labels = np.where(labels < 0, -1 - np.arange(len(labels)), labels)
    return max(ari(truth[truth > 0], labels[truth > 0]) for truth in labellings)


def scores(table: Any, labellings: Any) -> dict[str, float]:
    from fast_hdbscan import PLSCAN
    from genieclust import Genie

    def ours(some: Any, **options: Any) -> float:
        runs = (sg.detect(table, kind="features", device="cpu", seed=seed, **options) for seed in range(3))
        return float(np.mean([match(some, result.labels) for result in runs]))

    given = int(labellings[0].max())
    return {
        "sparcode_gpu": ours(labellings),
        "HDBSCAN": match(labellings, HDBSCAN().fit_predict(table)),
        "PLSCAN": match(labellings, PLSCAN().fit_predict(table)),
        "sparcode_gpu, given K": ours(labellings[:1], n_communities=given),
        "Genie, given K": match(labellings[:1], Genie(given).fit_predict(table)),
    }


def main() -> None:
    arguments = parser(__doc__)
    if (folder := arguments.parse_args().folder) is None or next(sets(folder), None) is None:
        arguments.error("name a folder that holds the suite")
    warnings.simplefilter("ignore")
    found = []
    for name, table, labellings in sets(folder):
        found.append(scores(table, labellings))
        if len(found) == 1:
            row(["ARI", *found[0]], header=True)
        row([name, *(f"{value:.2f}" for value in found[-1].values())])
    row([f"the mean of {len(found)}", *(f"{np.mean([own[name] for own in found]):.3f}" for name in found[0])])


if __name__ == "__main__":
    main()
