import anndata
import numpy as np
import pytest
from sklearn.metrics import adjusted_rand_score as ari

import sparcode_gpu as sg

FINE = np.repeat(np.arange(4), [120, 100, 80, 60])
EMBEDDING = np.random.default_rng(0).normal(size=(360, 8)) + 9 * np.eye(4, 8)[FINE] + 30 * np.eye(2, 8, 6)[FINE // 2]


@pytest.fixture
def cells():
    batches = 40.0 * (np.arange(360) % 2)[:, None] + EMBEDDING / 10
    found = anndata.AnnData(np.zeros((360, 3)), obsm={"X_pca": batches, "X_harmony": EMBEDDING.copy()})
    found.uns["neighbors"] = {"params": {"use_rep": "X_harmony"}}
    return found


def test_the_embedding_of_the_neighbours_is_the_default(cells, tmp_path):
    cells.write_h5ad(tmp_path / "cells.h5ad")
    for data in (cells, sg.read(tmp_path / "cells.h5ad")):
        assert ari(FINE, sg.detect(data).labels) == 1
    for result in (sg.detect(cells, use_rep="X_pca"), sg.detect(sg.read(tmp_path / "cells.h5ad", variable="X_pca"))):
        assert ari(FINE, result.labels) < 0.7
    del cells.obsm["X_harmony"]
    with pytest.warns(UserWarning, match="X_harmony"):
        sg.detect(cells)
    for data in (cells, EMBEDDING):
        with pytest.raises(ValueError, match="use_rep"):
            sg.detect(data, use_rep="X_scVI")


def test_columns_and_settings_survive_a_file(cells, tmp_path):
    cells.obsm["X_harmony"][0] = np.nan
    with pytest.warns(UserWarning, match="no values"):
        result = sg.annotate(cells, min_size=5, resolution=None)
    cells.write_h5ad(tmp_path / "cells.h5ad")
    read = anndata.read_h5ad(tmp_path / "cells.h5ad")
    assert read.obs.sparcode.cat.categories.tolist() == ["0", "1", "2", "3", "outlier"]
    np.testing.assert_array_equal(read.obs.sparcode.cat.codes, result.labels % 5)
    assert read.obs.sparcode.iloc[0] == "outlier"
    assert {"min_size": 5, "use_rep": "X_harmony"}.items() <= read.uns["sparcode"]["params"].items()

    read.uns["sparcode_colors"], read.obs["sparcode_level_9"], read.obs["sparcode_mine"] = ["red"], 0, 0
    read.uns["sparcode"]["columns"] = [*read.uns["sparcode"]["columns"], "sparcode_level_9"]
    with pytest.warns(UserWarning, match="no values"):
        sg.annotate(read)
    assert "sparcode_colors" not in read.uns and "sparcode_level_9" not in read.obs and "sparcode_mine" in read.obs


def test_one_community_is_split_further(cells):
    sg.annotate(cells, n_communities=2)
    before = cells.obs.sparcode.copy()
    sg.annotate(cells, restrict_to=("sparcode", ["0"]))
    assert cells.obs.sparcode.equals(before)
    assert cells.obs.sparcode_R.cat.categories.tolist() == ["0,0", "0,1", "1"]
    assert ari(np.minimum(FINE, 2), cells.obs.sparcode_R) == 1


@pytest.mark.parametrize("restrict_to", ["kind", ("none", ["0"]), ("kind", ["c"]), ("kind", [])], ids=str)
def test_a_bad_call_writes_nothing(cells, restrict_to):
    cells.obs["kind"] = "a"
    with pytest.raises(ValueError, match="restrict_to"):
        sg.annotate(cells, restrict_to=restrict_to)
    assert list(cells.obs) == ["kind"] and "sparcode" not in cells.uns
