import anndata
import matplotlib
import networkx as nx
import numpy as np
import pandas as pd
import pytest
import scipy.sparse as sp
from helpers import detect, planted_network
from sklearn.metrics import silhouette_score

import sparcode_gpu as sg
from bench.common import generators
from sparcode_gpu._explain import layout

matplotlib.use("agg")
TRUTH = np.repeat(np.arange(3), [150, 100, 50])
TABLE = np.random.default_rng(0).normal(size=(300, 6)) + 12 * np.eye(3, 6)[TRUTH]
FRAME = pd.DataFrame(TABLE, [f"row {row}" for row in range(300)], list("abcdef"))


def test_a_table():
    result = detect(FRAME, kind="features")
    table = result.describe(FRAME)
    assert table["size"].tolist() == [150, 100, 50]
    assert (table.stability > 0.95).all() and (table.separation > 4).all()
    assert [high[0] for high in table.high] == ["a", "b", "c"]
    assert table.low[2][0] == "a"
    for label, typical in enumerate(table.typical):
        own = FRAME[result.labels == label]
        distances = np.linalg.norm(own - own.mean(), axis=1)
        assert np.linalg.norm(own.loc[typical] - own.mean(), axis=1).mean() < np.median(distances)
    assert "high" not in result.describe()


@pytest.mark.parametrize("form", [sp.csr_array, lambda table: np.where(table > 14, np.nan, table + 1e9)], ids=range(2))
def test_columns_are_judged_in_any_form(form):
    assert [high[0] for high in detect(TABLE, kind="features").describe(form(TABLE)).high] == [0, 1, 2]


def test_cells_are_described_by_their_genes():
    cells = anndata.AnnData(FRAME, obsm={"X_pca": TABLE[:, ::-1]})
    assert [high[0] for high in detect(cells).describe(cells).high] == ["a", "b", "c"]


def test_a_networks_hubs():
    club = nx.karate_club_graph()
    result = detect(club, n_communities=2)
    for members, hubs in zip(result.to_sets(), result.describe(club).hubs, strict=True):
        degrees = club.subgraph(members).degree(weight="weight")
        assert [degrees[hub] for hub in hubs] == sorted(dict(degrees).values(), reverse=True)[:5]
    assert result.input_modularity == pytest.approx(nx.community.modularity(club, result.to_sets()), abs=1e-6)


def test_parents_and_levels():
    result = detect(generators.hierarchy(0, 300, 3, 3, 0.7).data)
    coarse, fine = result.levels[0], result.levels[-1]
    table = result.describe(level=-1)
    members = fine.labels >= 0
    assert coarse.n_communities < len(table) == fine.n_communities
    assert (table[f"level_{coarse.n_communities}"].to_numpy()[fine.labels[members]] == coarse.labels[members]).all()
    with pytest.raises(ValueError, match="position"):
        result.describe(level=9)


def test_an_arbitrary_cut_is_less_stable_than_a_whole_group():
    network = sp.block_diag([planted_network(1, 200, 0.1)[0], 1 - np.eye(15)])
    result = detect(network, n_communities=6)
    stability = result.describe().stability
    assert stability.pop(result.labels[-1]) > 0.95
    assert stability.median() < 0.5


def test_other_data_is_refused():
    result = detect(FRAME, kind="features")
    for other, cause in ((FRAME[:9], "9 nodes"), (FRAME[::-1], "in their order")):
        with pytest.raises(ValueError, match=cause):
            result.describe(other)


@pytest.mark.parametrize("n", [0, 1, 3])
def test_nothing_to_describe(n):
    assert detect(np.zeros((n, n))).describe(np.zeros((n, n))).empty


@pytest.mark.parametrize("shown", [3000, 200], ids=["whole", "sampled"])
def test_the_map_parts_groups_and_not_cuts_of_noise(shown, monkeypatch):
    monkeypatch.setattr(layout, "NODES", shown)
    noise = np.random.default_rng(0).normal(size=(600, 30))
    for data, apart in ((np.r_[noise[:300], noise[300:] + 3], True), (noise, False)):
        result = detect(data, kind="features", n_communities=2 if apart else 6)
        nodes, points, _ = result._layout
        assert len(nodes) == min(shown, 600)
        score = silhouette_score(points, result.labels[nodes])
        assert score > 0.5 if apart else score < 0.2


def test_the_map_is_the_same_at_every_level_and_on_every_run():
    W = generators.hierarchy(0, 200, 3, 3, 0.7).data
    results = detect(W), detect(W)
    dots = [sg.plot.map(result, level).axes[0].collections[0] for result, level in zip(results, (0, -1), strict=True)]
    np.testing.assert_array_equal(*(own.get_offsets() for own in dots))
    counts = [len(np.unique(own.get_facecolors(), axis=0)) for own in dots]
    assert counts == [results[0].levels[0].n_communities, results[0].levels[-1].n_communities]
    matplotlib.pyplot.close("all")


def test_no_legend_covers_a_curve():
    figure = sg.plot.summary(detect(TABLE, kind="features"), TABLE)
    figure.canvas.draw()
    legends = [ax.get_legend().get_window_extent() for ax in figure.axes if ax.get_legend()]
    assert len(legends) == 2
    assert not any(legend.overlaps(ax.get_window_extent()) for legend in legends for ax in figure.axes)
    matplotlib.pyplot.close(figure)
