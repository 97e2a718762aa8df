import warnings

import matplotlib
import networkx as nx
import numpy as np
import pytest
from helpers import detect

import sparcode_gpu as sg
from bench.common import generators

matplotlib.use("agg")


@pytest.mark.parametrize(
    ("data", "options"),
    [(sg.datasets.scenario2(90)[0], {}), (sg.datasets.scenario1(90)[0], {"method": "paper", "rho": 0.5}),
     (generators.blobs(0, 90, 3, 8, 14).data, {"kind": "features"}), (nx.caveman_graph(70, 4), {}),
     (np.zeros((3, 3)), {}), (np.zeros((0, 0)), {})],
    ids=range(6),
)  # fmt: skip
def test_plots_draw(data, options):
    result = detect(data, **options)
    figure = sg.plot.summary(result, data)
    figure.canvas.draw()
    before, _, graph = figure.axes[:3]
    assert sum(len(dots.get_offsets()) for dots in graph.collections) == len(result.labels)
    assert ("outliers" in [text.get_text() for text in before.texts]) == bool(len(result.outliers))
    matplotlib.pyplot.close(figure)


def test_the_matrix_plot_is_ordered_by_community():
    W, _ = sg.datasets.scenario2()
    image = sg.plot.matrices(detect(W), W).axes[0].images[0].get_array()
    assert image[:102, :102].mean() > 0.8
    assert image[-42:].max() <= 0.03


def test_negative_similarities_and_distances_are_shaded():
    X = generators.blobs(0, 60, 3, 4, 14).data
    D = np.linalg.norm((X[:, None] - X) / X.std(axis=0), axis=2)
    for data, kind in ((-D, "auto"), (D, "distance")):
        image = sg.plot.matrices(detect(data, kind=kind), data).axes[0].images[0]
        shade = 1 - image.to_rgba(image.get_array())[..., 0]
        assert shade[:10, :10].mean() > 0.5 > shade[:10, -10:].mean()


def test_the_levels_are_drawn_nested():
    result = detect(generators.hierarchy(0, 300, 3, 3, 0.7).data)
    ax = sg.plot.levels(result).axes[0]
    runs = [1 + np.diff(image.get_array()[0], axis=0).any(axis=1).sum() for image in ax.images]
    assert (len(runs), runs[0]) == (len(result.levels), result.levels[0].n_communities)
    assert "stability" in [line.get_label() for line in sg.plot.scores(result).axes[0].lines]


def test_names_use_an_installed_font_that_has_their_letters():
    name = "\u210a\u2934"  # not in the default font, but in another that matplotlib ships
    graph = nx.relabel_nodes(nx.barbell_graph(4, 0), {0: name})
    with warnings.catch_warnings(action="error"):
        sg.plot.summary(detect(graph), graph).canvas.draw()
