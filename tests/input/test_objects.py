"""Other libraries' containers, and matrices as people keep them."""

import anndata
import igraph
import networkx as nx
import numpy as np
import pandas as pd
import polars as pl
import pytest
import scipy.sparse as sp
import xarray as xr
from helpers import communities, correlation, detect, mirrored, planted_network
from scipy.spatial.distance import cdist
from sklearn.datasets import make_blobs
from sklearn.neighbors import kneighbors_graph

import sparcode_gpu as sg

C, NAMES = correlation(0, 80, 300), tuple(f"{i}-gene" for i in range(80))
X, TRUTH = make_blobs(80, n_features=6, centers=4, random_state=2)
EXPECTED = detect(C).labels


def test_named_containers():
    back = slice(None, None, -1)
    as_r = [f"X{name.replace('-', '.')}" for name in NAMES]
    for form in (
        pl.DataFrame(C, list(NAMES)),
        pl.DataFrame(C[:, back], list(NAMES[back])).with_columns(gene=pl.Series(NAMES)),
        xr.DataArray(C[:, back], {"a": list(NAMES), "b": list(NAMES[back])}),
        pd.DataFrame(C[:, back], NAMES, as_r[back]),
    ):
        result = detect(form)
        assert (result.names, result.labels.tolist()) == (NAMES, EXPECTED.tolist())
    assert detect(pl.DataFrame(X).with_columns(cell=pl.Series(NAMES)), kind="features").names == NAMES


def test_anndata_gives_its_principal_components_or_else_x():
    cells = anndata.AnnData(sp.csr_matrix(X), pd.DataFrame(index=list(NAMES)))
    assert communities(detect(cells).labels) == communities(TRUTH)
    cells.obsm["X_pca"] = X[::-1]
    result = detect(cells)
    assert (result.kind, result.names, communities(result.labels)) == ("features", NAMES, communities(TRUTH[::-1]))
    assert communities(sg.Sparcode(device="cpu").fit(cells).labels_) == communities(TRUTH[::-1])


def test_the_weight_attribute():
    graph = nx.from_numpy_array(np.abs(C), edge_attr="r")
    renamed = nx.from_numpy_array(np.abs(C), edge_attr="WEIGHT")
    for convert in (lambda graph: graph, igraph.Graph.from_networkx):
        assert communities(detect(convert(graph), weight="r").labels) == communities(EXPECTED)
        assert communities(detect(convert(renamed)).labels) == communities(EXPECTED)
        assert detect(convert(renamed), weight=None).n_communities == 1
        with pytest.warns(UserWarning, match='left unused.*weight="r"'):
            assert detect(convert(graph)).n_communities == 1
        with pytest.raises(ValueError, match=r"no column or attribute 'size', only \['r'\]"):
            detect(convert(graph), weight="size")


def test_distances():
    D = cdist(X, X)
    for form in (
        D,
        1e9 * D,
        np.where(TRUTH[:, None] == 3 - TRUTH, np.inf, D),
        kneighbors_graph(X, 10, mode="distance"),
        np.tril(D),
    ):
        with pytest.warns(UserWarning) if form is not D and (sp.issparse(form) or not form[0, 1]) else np.errstate():
            result = detect(form, kind="distance", outliers=False)
        assert (result.kind, communities(result.labels)) == ("distance", communities(TRUTH))
    with pytest.raises(ValueError, match="cannot be negative"):
        detect(C, kind="distance")


@pytest.mark.parametrize("filler", [0, np.nan])
@pytest.mark.parametrize("half", [np.tri(80), np.tri(80, k=-1), np.tri(80).T], ids=["lower", "strictly lower", "upper"])
def test_one_triangle(half, filler):
    with pytest.warns(UserWarning, match="triangle|other side"):
        assert communities(detect(np.where(half, C, filler)).labels) == communities(EXPECTED)


@pytest.mark.parametrize("kind", ["auto", "features", "distance"])
def test_missing_values(kind):
    rng = np.random.default_rng(0)
    data = {"auto": C, "features": X, "distance": cdist(X, X)}[kind]
    gaps = rng.random(data.shape) < 0.02
    gaps[7] = True
    gaps = gaps if kind == "features" else gaps | gaps.T
    expected = np.where(np.arange(80) == 7, -1, EXPECTED if kind == "auto" else TRUTH)
    for form in (
        np.where(gaps, np.nan, data),
        np.ma.array(data, mask=gaps),
        pd.DataFrame(data).mask(gaps).astype("Float64"),
    ):
        with pytest.warns(UserWarning) as notices:
            labels = detect(form, kind=kind).labels
        for words in ("row 7. They are outliers", "the mean of"):
            assert any(words in str(notice.message) for notice in notices)
        assert labels[7] == -1
        assert communities(labels[labels >= 0])[0] == communities(expected[labels >= 0])[0]
        assert (labels < 0).sum() <= 8


def test_blank_cells_of_a_network_are_no_edges():
    A, truth = planted_network()
    with pytest.warns(UserWarning, match="no edge"):
        assert communities(detect(np.where(A.toarray(), A.toarray(), np.nan)).labels) == communities(truth)


@pytest.mark.parametrize("size", [4, 8, 30])
def test_a_directed_weighted_graph_of_any_size(size):
    rng, truth = np.random.default_rng(size), np.arange(3 * size) // size
    A = rng.uniform(1, 2, (3 * size, 3 * size)) * (truth[:, None] == truth)
    nearly_full = A + 0.01 * mirrored(rng.random(A.shape))
    for form in (A, sp.csr_array(A), nx.DiGraph(A), nx.DiGraph(nearly_full)):
        assert communities(detect(form).labels) == communities(truth)
    assert detect(nx.DiGraph(A)).kind == "directed"
