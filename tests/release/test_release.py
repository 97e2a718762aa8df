"""Programs and pickles of every release keep working. Each folder was written by record.py, run on that release."""

import json
import pickle
from pathlib import Path

import matplotlib.pyplot
import numpy as np
import pytest
from release.record import interface, table
from sklearn.base import clone
from sklearn.metrics import adjusted_rand_score

import sparcode_gpu as sg

matplotlib.use("agg")
RELEASES = pytest.mark.parametrize(
    "folder", sorted(Path(__file__).parent.glob("*/interface.json")), ids=lambda path: path.parent.name
)


@RELEASES
def test_the_interface_only_grows(folder):
    then, now = json.loads(folder.read_text()), interface()
    del then["lists"]["stages"]  # which CHANGELOG.md has the new names of
    for name, words in then["lists"].items():
        assert set(words) <= set(now["lists"][name]), name
    for name, parameters in then["signatures"].items():
        present = now["signatures"][name]
        positional = [part for part in parameters if not part[1].endswith(("_ONLY", "VAR_KEYWORD"))]
        assert present[: len(positional)] == positional, name
        assert all(part in present for part in parameters), name
        assert all(default is not None for *_, default in (part for part in present if part not in parameters)), name


@RELEASES
@pytest.mark.filterwarnings("ignore::sklearn.exceptions.InconsistentVersionWarning")
def test_pickles_open_whole(folder):
    stored = pickle.loads(folder.with_name("objects.pickle").read_bytes())
    W, truth = sg.datasets.scenario2(40)
    result, estimator = stored["result"], stored["estimator"]
    np.testing.assert_array_equal(result.outliers, np.flatnonzero(truth < 0))
    assert (result.n_communities, result.kind, result.metric) == (3, "affinity", None)
    assert [len(members) for members in result.to_sets()] == sorted(np.bincount(truth[truth >= 0]), reverse=True)
    assert 3 in [level.n_communities for level in result.levels]
    assert result.labels_for(2).max() == 1
    assert result.to_frame(details=True).shape[0] == len(result.confidence) == 40
    assert repr(pickle.loads(pickle.dumps(result))) == repr(result)
    matplotlib.pyplot.close(sg.plot.summary(result, W))
    np.testing.assert_array_equal(stored["paper"].labels, sg.detect(W, method="paper", device="cpu").labels)
    np.testing.assert_allclose(stored["fit"].covariance, [[1.25, 0.25], [0.25, 1.25]])
    np.testing.assert_array_equal(estimator.labels_, result.labels)
    assert estimator.get_params()["resolution"] is None
    assert len(estimator.confidence_) == 40
    assert clone(estimator).fit(W).n_communities_ == 3
    if "covariance" in stored:  # from format version 2
        fitted = stored["covariance"]
        np.testing.assert_allclose(clone(fitted).fit(W[:, :5]).precision_, fitted.precision_, rtol=1e-3)
        assert np.isfinite(fitted.score(W[:, :5]))
    for columns, fitted in stored.get("tables", {}).items():  # from format version 3
        rows, truth = table(columns, seed=1)
        np.testing.assert_array_equal(fitted.predict(table(columns)[0]), fitted.labels_)
        assert adjusted_rand_score(truth, fitted.predict(rows)) > 0.9
