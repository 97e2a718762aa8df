"""Real labelled data: what scikit-learn and NetworkX ship, and a folder laid out as in docs/data.md."""

from __future__ import annotations

from collections.abc import Iterator
from pathlib import Path

import networkx as nx
import numpy as np
import pandas as pd
import scipy.sparse as sp
from sklearn import datasets
from sklearn.metrics.pairwise import cosine_similarity

from .generators import Case

LARGE_NETWORKS = ("facebook_pages", "cora_full", "com_dblp", "walmart", "fb_cornell", "as_internet")
_NO_COMMUNITIES = ("jazz", "carpinteria", "celegans")  # these have no labels, or labels of another sort


def bundled() -> Iterator[tuple[str, Case]]:
    club = nx.karate_club_graph()
    sides = pd.factorize(pd.Series(nx.get_node_attributes(club, "club")))[0]
    yield "bundled", Case("karate", "adjacency", nx.to_scipy_sparse_array(club, dtype=float), sides)
    for name in ("iris", "wine", "breast_cancer", "digits"):
        yield "bundled", Case(name, "features", *getattr(datasets, f"load_{name}")(return_X_y=True))


def network(folder: Path, name: str) -> Case:
    edges, nodes = (pd.read_csv(folder / "networks" / f"{name}.{part}.csv") for part in ("edges", "labels"))
    upper = sp.csr_array((edges.weight.astype(float), (edges.source, edges.target)), shape=(len(nodes),) * 2)
    return Case(name, "adjacency", upper + upper.T, pd.factorize(nodes.label)[0])


def table(folder: Path, name: str) -> Case:
    frame = pd.read_csv(folder / "tables" / f"{name}.csv")
    return Case(name, "features", frame.drop(columns="label").to_numpy(float), pd.factorize(frame.label)[0])


def archive(path: Path) -> tuple[str, Case]:
    """The family and the set in one of the folder's .npz files."""
    with np.load(path) as file:
        fields = dict(file)
    X = fields["values"].astype(float)
    if "indices" in fields:
        X = sp.csr_array((X, fields["indices"], fields["indptr"]), shape=fields["shape"])
    match str(fields["form"]):
        case "upper_edges":
            kind, X = "adjacency", sp.csr_array(X + X.T)
        case "upper":
            kind, X = "affinity", np.triu(X) + np.triu(X, 1).T
        case "tfidf":
            kind, X = "affinity", cosine_similarity(X)
        case _:
            kind = "features"
    return str(fields["family"]), Case(path.stem, kind, X, fields["truth"].astype(int))


def main_sets(folder: Path | None) -> Iterator[tuple[str, Case]]:
    """The folder's families, or without a folder the bundled sets."""
    return bundled() if folder is None else map(archive, sorted((folder / "real").glob("*.npz")))


def classic_sets(folder: Path) -> Iterator[tuple[str, Case]]:
    names = (path.name.split(".")[0] for path in sorted((folder / "networks").glob("*.edges.csv")))
    yield from (("classic networks", network(folder, name)) for name in names if name not in _NO_COMMUNITIES)
    yield from (("classic tables", table(folder, path.stem)) for path in sorted((folder / "tables").glob("*.csv")))
