"""What needs no extra. CI also runs this alone, on the oldest releases of the core's dependencies."""

import pickle

import numpy as np
import pytest
import scipy.sparse as sp
import threadpoolctl

import sparcode_gpu as sg
from sparcode_gpu._cli.command import main

RNG, TRUTH = np.random.default_rng(0), np.repeat(np.arange(3), [2500, 1500, 1000])
TABLE = RNG.normal(size=(5000, 40)) + 12 * np.eye(3, 40)[TRUTH]
FEW = TRUTH[::20]
LINKS = np.triu(RNG.random((250, 250)) < np.where(FEW[:, None] == FEW, 0.3, 0.005), 1)
WORDS = sp.csr_array(RNG.poisson(0.02 + 0.5 * (np.arange(600) % 3 == FEW[:, None])))


@pytest.mark.parametrize(
    ("data", "options", "truth"),
    [
        (TABLE, {"kind": "features"}, TRUTH),
        (WORDS, {"kind": "features"}, FEW),
        (np.corrcoef(TABLE[::20]), {"solver": "exact"}, FEW),
        (sp.csr_array(LINKS | LINKS.T), {"min_size": 10, "n_communities": 3}, FEW),
    ],
    ids=["table", "sparse table", "matrix", "network"],
)
def test_each_kind_of_input(data, options, truth):
    result = pickle.loads(pickle.dumps(sg.detect(data, device="cpu", **options)))
    assert (result.labels == truth).mean() > 0.98
    assert result.separation.min() > 2.5
    assert result.labels_for(2).max() == 1


def test_new_rows():
    assert (sg.detect(TABLE[::10], kind="features").predict(TABLE) == TRUTH).mean() > 0.98


def test_the_lasso_and_the_published_method():
    fit = sg.graphical_lasso([[1.0, 0.5], [0.5, 1.0]], 0.25, device="cpu")
    np.testing.assert_allclose(fit.covariance, [[1.25, 0.25], [0.25, 1.25]], rtol=1e-4)
    assert sg.detect(sg.datasets.scenario2()[0], method="paper", device="cpu").n_communities == 3


def test_the_demonstration(capsys):
    assert main(["demo"]) == 0
    assert "102, 90, 66" in capsys.readouterr().out


def test_the_threads_of_numpys_blas_can_be_limited():
    assert any("numpy" in library["filepath"] for library in threadpoolctl.threadpool_info()) or "accelerate" in str(
        np.show_config("dicts")
    )


def test_no_import_runs_in_a_circle():
    """Between the package's own parts, wherever in a file the import stands."""
    import ast
    from graphlib import TopologicalSorter
    from pathlib import Path

    import sparcode_gpu

    root, uses = Path(sparcode_gpu.__file__).parent, {}
    for path in root.rglob("*.py"):
        home = path.relative_to(root).with_suffix("").parts
        for node in ast.walk(ast.parse(path.read_text())):
            if isinstance(node, ast.ImportFrom) and node.level == len(home):
                names = [node.module.split(".")[0]] if node.module else [name.name for name in node.names]
                uses.setdefault(home[0], set()).update(set(names) - {home[0]})
    order = [*TopologicalSorter(uses).static_order()]
    stages = ["_embedding", "_graph", "_ensemble", "_hierarchy", "_selection"]
    assert [name for name in order if name in stages] == stages
