"""With the real Scanpy and nilearn, from the `ecosystem` extra."""

import anndata
import matplotlib
import numpy as np
import pytest
from sklearn.covariance import GraphicalLassoCV
from sklearn.metrics import adjusted_rand_score as ari

import sparcode_gpu as sg

matplotlib.use("agg")
pytestmark = pytest.mark.slow


def test_scanpy(tmp_path):
    import scanpy as sc

    rng, truth = np.random.default_rng(0), np.repeat(np.arange(3), [150, 100, 50])
    cells = anndata.AnnData(np.log1p(rng.poisson(1 + 8 * (np.arange(90) // 10 == truth[:, None]))).astype(np.float32))
    sc.pp.pca(cells, 20)
    cells.obsm["X_corrected"], cells.obsm["X_pca"] = cells.obsm["X_pca"], rng.normal(size=(300, 20))
    sc.pp.neighbors(cells, use_rep="X_corrected", transformer="sklearn")
    cells.obsm["X_corrected"][-2:] = np.nan  # outliers
    with pytest.warns(UserWarning, match="no values"):
        sg.annotate(cells)
    assert ari(truth[:-2], cells.obs.sparcode[:-2]) == 1
    sc.tl.rank_genes_groups(cells, "sparcode")
    assert [int(name) // 10 for name in cells.uns["rank_genes_groups"]["names"][0]][:3] == [0, 1, 2]
    sc.tl.paga(cells, "sparcode")
    assert cells.uns["paga"]["connectivities"].shape == (4, 4)
    legend = sc.pl.embedding(cells, "X_pca", color="sparcode", show=False).get_legend()
    assert [text.get_text() for text in legend.get_texts()] == ["0", "1", "2", "outlier"]
    sg.annotate(cells, "finer", restrict_to=("sparcode", ["0"]), n_communities=2)
    cells.write_h5ad(tmp_path / "cells.h5ad")
    assert sc.read_h5ad(tmp_path / "cells.h5ad").obs.finer.cat.categories.tolist() == [
        "0,0",
        "0,1",
        "1",
        "2",
        "outlier",
    ]
    matplotlib.pyplot.close("all")


def test_nilearn():
    from nilearn.connectome import ConnectivityMeasure

    rng = np.random.default_rng(0)
    subjects = [rng.normal(size=(120, 8)) + rng.normal(size=(120, 2)).repeat(4, axis=1) for _ in range(2)]
    ours, theirs = (
        ConnectivityMeasure(cov_estimator=estimator, kind="partial correlation").fit_transform(subjects)
        for estimator in (sg.GraphicalLassoCV(), GraphicalLassoCV())
    )
    np.testing.assert_allclose(ours, theirs, atol=0.02)
