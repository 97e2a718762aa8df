"""The real tables as people also hold them: as distances, similarities or a graph of neighbours."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
from sklearn.metrics import adjusted_rand_score as ari
from sklearn.metrics import pairwise

import sparcode_gpu as sg

from .common import data, neighbours, peers
from .common.generators import Case
from .common.measuring import parser, row

_ROWS = 3000
_DWARFED = 10  # a narrow table is standardised if one column's spread is so many times the median


def forms(case: Case) -> Iterator[Case]:
    rows = np.sort(np.random.default_rng(0).permutation(len(case.truth))[:_ROWS])
    X, truth = case.data[rows], case.truth[rows]
    spread = X.std(axis=0)
    if X.shape[1] < 64 and spread.max() > _DWARFED * np.median(spread):
        X = X / np.maximum(spread, 1e-9)
    table, distances = Case("the table", "features", X, truth), pairwise.euclidean_distances(X)
    yield table
    yield Case("Euclidean distances", "distance", distances, truth)
    yield Case("city-block distances", "distance", pairwise.manhattan_distances(X), truth)
    yield Case("a Gaussian kernel", "affinity", np.exp(-2 * (distances / np.median(distances)) ** 2), truth)
    yield Case("cosines", "affinity", pairwise.cosine_similarity(X), truth)
    X = peers.principal(X)
    yield Case("15 nearest neighbours", "adjacency", peers.neighbour_graph(table._replace(data=X)), truth)
    yield Case("fuzzy neighbours, as in Scanpy", "adjacency", neighbours.fuzzy(X), truth)
    yield Case("shared neighbours, as in Seurat", "adjacency", neighbours.shared(X), truth)


def scores(case: Case) -> dict[str, Any]:
    """The peers get a kernel in place of distances."""
    ours = [sg.detect(case.data, kind=case.kind, seed=seed, device="cpu").labels for seed in range(3)]
    if case.kind == "distance":
        case = case._replace(kind="affinity", data=np.exp(-((case.data / np.median(case.data)) ** 2)))
    graph = peers.as_igraph(peers.neighbour_graph(case))
    return {
        "form": case.name,
        "sparcode_gpu": np.mean([ari(case.truth, labels) for labels in ours]),
        "Leiden on neighbours": ari(case.truth, peers.leiden(graph)),
        "Leiden at resolution 0.5": ari(case.truth, peers.leiden(graph, 0.5)),
        "Infomap": ari(case.truth, peers.infomap(graph)),
    }


def main() -> None:
    tables = [case for _, case in data.main_sets(parser(__doc__).parse_args().folder) if case.kind == "features"]
    means = pd.DataFrame(scores(form) for case in tables for form in forms(case)).groupby("form", sort=False).mean()
    row([f"{len(tables)} tables, given as", *means.columns], header=True)
    for name, figures in means.iterrows():
        row([name, *(f"{figure:.3f}" for figure in figures)])


if __name__ == "__main__":
    main()
