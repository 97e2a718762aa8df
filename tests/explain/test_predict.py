import pickle

import anndata
import dask.array as da
import networkx as nx
import numpy as np
import pandas as pd
import pytest
import scipy.sparse as sp
from helpers import detect
from sklearn.datasets import load_digits, make_blobs
from sklearn.metrics import adjusted_rand_score as ari
from sklearn.neighbors import KNeighborsClassifier

import sparcode_gpu as sg

TABLE, TRUTH = make_blobs(500, 6, centers=4, random_state=3)
FRAME = pd.DataFrame(TABLE, columns=list("abcdef"))


@pytest.fixture(scope="module")
def fitted():
    return detect(FRAME[:400], kind="features")


def test_new_rows_get_what_a_classifier_would_give_them():
    images = load_digits().data
    result = detect(images[::2], kind="features")
    oracle = KNeighborsClassifier(5).fit(images[::2], result.labels).predict(images[1::2])
    assert (result.predict(images[1::2]) == oracle).mean() > 0.95
    np.testing.assert_array_equal(result.predict(images[::2]), result.labels)


@pytest.mark.parametrize("columns", [2, 8, 30, 300])
def test_a_row_like_none(columns):
    table, truth = make_blobs(1000, columns, centers=5, center_box=(-40, 40), random_state=columns)
    known = truth < 4
    result = detect(table[known][::2], kind="features")
    assert ari(truth[known][1::2], result.predict(table[known][1::2])) > 0.95
    assert (result.predict(table[~known]) == -1).mean() > 0.95
    assert detect(table[known], kind="features", outliers=False).predict(table[~known]).min() >= 0


def test_a_small_community_is_kept_in_a_large_table(monkeypatch):
    monkeypatch.setattr(sg._embedding.exemplars, "_KEPT", 100)
    table, truth = make_blobs([3000, 1000, 30], 8, random_state=0)
    result = detect(table, kind="features")
    assert len(result._exemplars["nodes"]) < 130
    assert (result.predict(table[truth == 2]) == result.labels[truth == 2]).all()


def test_either_device_predicts_after_pickling(fitted, device):
    expected = fitted.predict(TABLE[400:], device="cpu")
    assert ari(TRUTH[400:], expected) > 0.95
    stored = pickle.dumps(sg.detect(TABLE[:400], kind="features", device=device))
    assert b"_embedding" not in stored
    for own in ("cpu", device):
        np.testing.assert_array_equal(pickle.loads(stored).predict(TABLE[400:], device=own), expected)


@pytest.mark.parametrize(
    "form",
    [
        sp.csr_array,
        np.float32,
        list,
        da.from_array,
        lambda rows: pd.DataFrame(rows, columns=FRAME.columns).iloc[:, ::-1],
    ],
    ids=range(5),
)
def test_any_container(fitted, form):
    np.testing.assert_array_equal(fitted.predict(form(TABLE[400:])), fitted.predict(TABLE[400:]))


def test_a_wide_sparse_table_takes_dense_rows_too():
    rng, truth = np.random.default_rng(0), np.arange(400) % 4
    counts = sp.csr_array(rng.poisson(0.02 + 0.3 * (np.arange(600) % 4 == truth[:, None])))
    result = detect(counts[:300], kind="features")
    assert ari(truth[300:], result.predict(counts[300:])) > 0.95
    np.testing.assert_array_equal(result.predict(counts[300:].toarray()), result.predict(counts[300:]))


def test_cells_are_read_as_they_were_fitted():
    cells = anndata.AnnData(np.zeros((500, 2)), obsm={"X_pca": np.zeros((500, 6)), "good": TABLE})
    assert ari(TRUTH[400:], detect(cells[:400], use_rep="good").predict(cells[400:])) > 0.95


def test_gaps_and_bad_rows(fitted):
    rows = TABLE[:3].copy()
    rows[0, 0] = rows[1] = np.nan
    with pytest.warns(UserWarning, match="1 missing value"):
        assert fitted.predict(rows)[1:].tolist() == [-1, fitted.labels[2]]
    assert np.isnan(rows[0, 0])
    assert fitted.predict(TABLE[:0]).shape == (0,)
    for bad, cause in (
        (TABLE[:, :5], "5 column"),
        (FRAME.rename(columns={"a": "z"}), "'z'"),
        (TABLE[0], "2-D"),
        (TABLE + np.inf, "infinite"),
    ):
        with pytest.raises(ValueError, match=cause):
            fitted.predict(bad)


@pytest.mark.parametrize(
    ("data", "options", "cause"),
    [
        (nx.karate_club_graph(), {}, 'kind="adjacency"'),
        (TABLE[:40], {"kind": "features", "method": "paper", "rho": 0.5}, "paper"),
        (TABLE[:1], {"kind": "features"}, "fewer than two rows"),
    ],
    ids=range(3),
)
def test_a_result_that_cannot_predict_says_why(data, options, cause):
    with pytest.raises(ValueError, match=f"cannot predict.*{cause}"):
        detect(data, **options).predict(TABLE)


@pytest.mark.parametrize("piles", [1, 3])
def test_piles_of_equal_rows(piles):
    result = detect(np.repeat(TABLE[:piles], 20, axis=0), kind="features")
    np.testing.assert_array_equal(result.predict(TABLE[:piles]), result.labels[::20])


def test_the_estimator():
    model = pickle.loads(pickle.dumps(sg.Sparcode(device="cpu").fit(FRAME[:400])))
    assert ari(TRUTH[400:], model.predict(FRAME[400:])) > 0.95
