"""The tools that people use today: igraph's Leiden and Infomap, and NetworKit's parallel Louvain (PLM)."""

from __future__ import annotations

import random
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np
import scipy.sparse as sp
from sklearn.decomposition import PCA
from sklearn.neighbors import kneighbors_graph

from .generators import Case
from .measuring import timed

_NEIGHBOURS, _COMPONENTS = 15, 50


def _positive_edges(W: Any) -> tuple[Any, Any, Any]:
    upper = sp.triu(sp.coo_array(W), 1)
    kept = upper.data > 0
    return upper.row[kept], upper.col[kept], upper.data[kept].astype(float)


def as_igraph(W: Any) -> Any:
    import igraph

    sources, targets, weights = _positive_edges(W)
    graph = igraph.Graph(W.shape[0], np.c_[sources, targets])
    graph.es["weight"] = weights.tolist()
    return graph


def as_networkit(W: Any) -> Any:
    import networkit

    sources, targets, weights = _positive_edges(W)
    graph = networkit.Graph(W.shape[0], weighted=True)
    graph.addEdges((weights, (sources.astype(np.uint64), targets.astype(np.uint64))))
    return graph


def leiden(graph: Any, resolution: float = 1.0) -> Any:
    random.seed(0)
    found = graph.community_leiden("modularity", weights="weight", resolution=resolution, n_iterations=2)
    return np.array(found.membership)


def signed_or_directed(W: Any, kind: str) -> Any:
    """leidenalg with the matching objective: a layer for each sign, directed modularity, or its bipartite model."""
    import igraph
    import leidenalg

    def graph(matrix: Any, directed: bool) -> Any:
        entries = sp.coo_array(matrix if directed else sp.triu(matrix))
        edges = np.c_[entries.row, entries.col][entries.data > 0]
        weights = {"weight": entries.data[entries.data > 0].tolist()}
        return igraph.Graph(matrix.shape[0], edges.tolist(), directed=directed, edge_attrs=weights)

    if kind == "bipartite":  # Barber's modularity is the directed one, with all edges from the rows
        W = sp.block_array([[sp.csr_array((W.shape[0],) * 2), W], [None, sp.csr_array((W.shape[1],) * 2)]])
    graphs = [graph(W, False), graph(-W, False)] if kind == "adjacency" else [graph(W, True)]
    layers = [leidenalg.RBConfigurationVertexPartition(own, weights="weight") for own in graphs]
    optimiser = leidenalg.Optimiser()
    optimiser.set_rng_seed(0)
    optimiser.optimise_partition_multiplex(layers, [1, -1][: len(layers)], n_iterations=2)
    return np.array(layers[0].membership)


def infomap(graph: Any) -> Any:
    random.seed(0)
    return np.array(graph.community_infomap(edge_weights="weight", trials=1).membership)


def plm(graph: Any) -> Any:
    import networkit

    solver = networkit.community.PLM(graph)
    solver.run()
    return np.array(solver.getPartition().getVector())


def cugraph_leiden(W: Any) -> Callable[[], Any]:
    """A call that returns cuGraph's labels, for a graph that is on the GPU already."""
    import cudf
    import cugraph

    sources, targets, weights = _positive_edges(W)
    graph = cugraph.Graph()
    graph.from_cudf_edgelist(cudf.DataFrame({"source": sources, "destination": targets, "w": weights}), edge_attr="w")

    def solve() -> Any:
        found = cugraph.leiden(graph)[0].to_pandas().set_index("vertex")
        return found["partition"].reindex(range(W.shape[0]), fill_value=-1)

    return solve


def principal(X: Any) -> Any:
    """A table in at most 50 columns."""
    return PCA(_COMPONENTS, random_state=0).fit_transform(X) if min(X.shape) > _COMPONENTS else X


def neighbour_graph(case: Case) -> Any:
    """A network itself; a matrix's 15 greatest entries in each row; a table's 15 nearest in 50 principal components."""
    X = case.data
    if case.kind == "adjacency":
        return X
    if case.kind == "features":
        directed = kneighbors_graph(principal(X).astype(np.float32), _NEIGHBOURS)
    else:
        X = np.where(np.eye(len(X), dtype=bool), 0, X)
        columns = np.argpartition(-X, _NEIGHBOURS, axis=1)[:, :_NEIGHBOURS].ravel()
        rows = np.arange(len(X)).repeat(_NEIGHBOURS)
        directed = sp.csr_array((X[rows, columns], (rows, columns)), shape=X.shape)
    return directed.maximum(directed.T)


def run(case: Case) -> Iterator[tuple[str, Any, float]]:
    """Each peer's name, labels and seconds. The neighbour search is timed, and building a graph object is not.

    Leiden and PLM take a dense matrix whole.
    """
    searching, near = timed(partial(neighbour_graph, case))
    graph, dense = as_igraph(near), case.kind == "affinity"
    tasks = {
        "Leiden": (partial(leiden, as_igraph(case.data) if dense else graph), not dense),
        "Leiden on neighbours": (partial(leiden, graph), True),
        "Leiden at 0.5": (partial(leiden, graph, 0.5), True),
        "Infomap": (partial(infomap, graph), True),
        "PLM": (partial(plm, as_networkit(case.data if dense else near)), not dense),
    }
    for name, (task, searched) in tasks.items():
        seconds, labels = timed(task)
        yield name, labels, seconds + searching * searched
