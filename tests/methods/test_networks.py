"""One resolution, signs, directions, two sides, greatest sizes, frames and annotated graphs."""

import pickle

import igraph
import networkx as nx
import numpy as np
import pandas as pd
import polars as pl
import pytest
import scipy.sparse as sp
from helpers import assert_well_formed, communities, detect, edge_frame, planted_network
from sklearn.metrics import adjusted_rand_score as ari

import sparcode_gpu as sg
from bench.common import generators

CASES = {
    "signed": generators.signed(0, 240, 2, 24, 1, 0.1),
    "directed": generators.directed(0, 160, 2, 110, 1, 1),
    "bipartite": generators.bipartite(0, 450, 3, 14, 0.2),
}


def by_definition(kind, A, labels):
    A = A.toarray()
    if kind == "bipartite":
        A = np.block([[np.zeros((len(A),) * 2), A], [np.zeros((A.shape[1], sum(A.shape)))]])
    labels = np.where(labels < 0, -1 - np.arange(len(labels)), labels)
    sides = [(1, np.maximum(A, 0)), (-1, np.maximum(-A, 0))]
    B = sum(sign * (S - np.outer(S.sum(axis=1), S.sum(axis=0)) / S.sum()) for sign, S in sides if S.any())
    return B[labels[:, None] == labels].sum() / abs(A).sum()


@pytest.mark.parametrize("resolution", [None, 1])
@pytest.mark.parametrize("name", CASES)
def test_groups_that_only_the_null_model_shows(name, resolution, device):
    case = CASES[name]
    result = detect(case.data, kind=case.kind, resolution=resolution, device=device)
    assert ari(case.truth, result.labels) > 0.9
    assert result.input_modularity == pytest.approx(by_definition(name, case.data, result.labels), abs=1e-5)
    assert_well_formed(result, len(case.truth))


@pytest.mark.parametrize("name", CASES)
def test_every_kind_is_explained(name, tmp_path):
    case = CASES[name]
    result = detect(case.data, kind=case.kind)
    assert len(result.describe(case.data)) == result.n_communities
    sg.report(result, tmp_path / "report.html", case.data)
    sg.plot.summary(result, case.data)


@pytest.mark.parametrize("resolution", [0.3, 1, 5])
@pytest.mark.parametrize("seed", range(3))
def test_a_resolution_reaches_leidens_modularity(seed, resolution):
    A = generators.sparse_planted(seed, 3000, 30, 14, 0.5).data
    graph = igraph.Graph.Weighted_Adjacency(sp.csr_matrix(A), mode="undirected")
    ours = detect(A, resolution=resolution, outliers=False).labels
    theirs = graph.community_leiden("modularity", "weight", resolution).membership
    assert graph.modularity(ours, "weight", resolution) > graph.modularity(theirs, "weight", resolution) - 0.01
    assert all(part.is_connected() for part in igraph.VertexClustering(graph, ours.tolist()).subgraphs())


def test_figures_that_were_put_off_outlive_the_input_and_a_pickle():
    A, truth = planted_network()
    A = A.astype(np.float32)
    result, expected = detect(A, resolution=1), detect(A, resolution=1).confidence
    assert "stability" not in repr(result)
    A.data[:], A.indices[:] = 0, 0
    stored = pickle.loads(pickle.dumps(result))
    np.testing.assert_array_equal(stored.confidence, expected)
    assert communities(stored.candidates[0].labels) == communities(stored.labels) == communities(truth)


@pytest.mark.parametrize("most", [1, 7, 40])
@pytest.mark.parametrize(
    "case",
    [generators.sparse_planted(0, 600, 4), generators.blobs(0, 400, 3, 6, 9, "duplicates")],
    ids=lambda c: c.kind,
)
def test_no_community_at_any_level_passes_max_size(case, most):
    result = detect(case.data, kind=case.kind, max_size=most)
    for level in result.candidates:
        assert np.bincount(level.labels[level.labels >= 0]).max() <= most
    assert len(result.outliers) < len(case.truth) / 20
    assert pd.crosstab(result.labels, case.truth).max(axis=1).sum() > 0.9 * len(case.truth)


@pytest.mark.parametrize("make", [pd.DataFrame, pl.DataFrame])
def test_a_frame_of_edges(make):
    A, truth = planted_network()
    edges = edge_frame(A)
    columns = {"Target": [f"n{i:03}" for i in edges.target], "Source": [f"n{i:03}" for i in edges.source]}
    result = detect(make(columns | {"weight": [2.0] * len(edges)}))
    assert result.names == tuple(f"n{i:03}" for i in range(100))
    assert communities(result.labels) == communities(truth)
    with pytest.raises(ValueError, match="no weight"):
        detect(make(columns | {"weight": [None, *[2.0] * (len(edges) - 1)]}))


def test_annotated_graphs_are_partitions():
    graph = nx.karate_club_graph()
    graph.add_nodes_from(["alone", "too"])
    other, result = igraph.Graph.from_networkx(graph), sg.annotate(graph, device="cpu")
    parts = nx.utils.groups(dict(graph.nodes(data="sparcode"))).values()
    assert len(parts) == result.n_communities + 2
    assert nx.community.modularity(graph, parts) == pytest.approx(result.input_modularity, abs=1e-6)
    sg.annotate(other, device="cpu")
    assert other.modularity(other.vs["sparcode"], "weight") == pytest.approx(result.input_modularity, abs=1e-6)


def test_scanpys_own_graph():
    import anndata

    A, truth = planted_network()
    cells = anndata.AnnData(np.zeros((100, 2)), obsp={"mine": A}, uns={"nn": {"connectivities_key": "mine"}})
    sg.annotate(cells, neighbors_key="nn", device="cpu")
    assert ari(truth, cells.obs.sparcode) == 1
    with pytest.raises(ValueError, match="names no graph"):
        sg.annotate(cells, neighbors_key="neighbors")
