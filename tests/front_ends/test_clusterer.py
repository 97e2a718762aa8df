import networkx as nx
import numpy as np
import pytest
from helpers import communities, detect
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.utils.estimator_checks import check_estimator

import sparcode_gpu as sg
from bench.common import generators


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.SkipTestWarning")
def test_the_estimator_passes_scikit_learns_checks(solver):
    check_estimator(sg.Sparcode(device="cpu", solver=solver))


def test_the_estimator_in_a_pipeline():
    case = generators.blobs(0, 200, 3, 8, 14)
    labels = make_pipeline(StandardScaler(), sg.Sparcode(outliers=False)).fit_predict(case.data)
    assert communities(labels) == communities(case.truth)


def test_the_estimator_passes_on_and_keeps_everything():
    graph = nx.les_miserables_graph()
    model = sg.Sparcode(kind="auto", resolution=2, device="cpu").fit(graph)
    result = detect(graph, resolution=2)
    assert (model.stability_, model.result_.names, len(model.levels_)) == (
        result.stability,
        result.names,
        len(result.levels),
    )
    np.testing.assert_array_equal(model.confidence_, result.confidence)
