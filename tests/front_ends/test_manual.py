"""The manual's examples run, and do what its text says."""

import importlib
import re
from pathlib import Path

import matplotlib.pyplot
import numpy as np
import pytest
from sklearn.datasets import load_digits
from sklearn.metrics import adjusted_rand_score as ari

ROOT = Path(__file__).parents[2]


@pytest.fixture(autouse=True)
def _scratch(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    yield
    matplotlib.pyplot.close("all")


def examples(page):
    """Run the page's Python blocks in turn, and return the names after each."""
    names, after = {}, []
    for block in re.findall(r"```python\n(.*?)```", (ROOT / page).read_text(encoding="utf-8"), re.DOTALL):
        exec(block, names)
        after.append(dict(names))
    return after


@pytest.mark.slow
def test_the_guide():
    network, matrix, table, cells, windows, daily = examples("docs/guide.md")
    sizes = {"mean radius", "mean perimeter", "mean area"}
    assert any(sizes <= community for community in matrix["result"].to_sets())
    assert matrix["result"].n_communities > 1
    large = [size for size in map(len, table["result"].to_sets()) if size > 90]  # half of a digit's images
    assert 9 <= len(large) <= 11 and sum(large) > 0.9 * len(table["images"])
    assert ari(load_digits().target, table["result"].labels) > 0.8
    assert ari([side for _, side in network["club"].nodes("club")], network["sides"].labels) > 0.75
    assert network["result"].n_communities == 2
    assert len(list(Path().glob("*.png"))) == 3
    assert ari(cells["kinds"], cells["adata"].obs["sparcode"].cat.codes) > 0.95
    first, last = windows["windows"][0], windows["windows"][-1]
    assert windows["sg"].compare(first, last).nodes == [*range(5)]
    events = daily["sg"].compare(daily["yesterday"], daily["today"]).events
    assert events["event"].value_counts().to_dict() == {"kept": 4, "born": 1}


def test_the_page_on_exploring():
    (names,) = examples("docs/exploring.md")
    assert (np.bincount(names["result"].labels + 1) > 40).sum() == 3 and Path("wines.html").exists()


def test_the_readme():
    (names,) = examples("README.md")
    assert 8 <= names["result"].n_communities <= 13


@pytest.mark.slow
def test_the_lasso_page():
    estimator, function = examples("docs/lasso.md")
    assert estimator["result"].n_communities > 1
    assert function["fit"].converged.all()
    assert not function["fit"].precision[:, 0, 2].any()


def test_the_python_page():
    assert examples("docs/python.md")[0]["result"].n_communities == 3


@pytest.mark.parametrize("page", [*ROOT.glob("*.md"), *ROOT.glob("docs/*.md")], ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    targets = re.findall(r"\]\((?!https:|#)([^)#]+)", page.read_text(encoding="utf-8"))
    assert [target for target in targets if not (page.parent / target).exists()] == []


@pytest.mark.parametrize("name", sorted({path.stem for path in ROOT.glob("bench/*.py")} - {"__init__", "test_stages"}))
def test_each_benchmark_can_start(name):
    assert callable(importlib.import_module(f"bench.{name}").main)
