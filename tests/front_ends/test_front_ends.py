"""The command line, the estimator, the plots, and how the library behaves in a process."""

import csv
import doctest
import json
import os
import subprocess
import sys

import matplotlib
import networkx as nx
import numpy as np
import pytest
from helpers import communities, detect
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.utils.estimator_checks import check_estimator
from threadpoolctl import threadpool_info, threadpool_limits

import sparcode_gpu as sg
from bench import generators
from sparcode_gpu._backend.cpu import threads
from sparcode_gpu._cli import output
from sparcode_gpu._cli.command import main

matplotlib.use("agg")
NAMES = ["=1+1", "@x", "-7", r"$\bad{$", "007", "Doe, J", "a", "b"]


@pytest.fixture
def edges(tmp_path):
    with (tmp_path / "edges.csv").open("w", newline="") as file:
        csv.writer(file).writerows(
            [("source", "target"), *((NAMES[u], NAMES[v]) for u, v in nx.barbell_graph(4, 0).edges)]
        )
    return str(tmp_path / "edges.csv")


def test_detect_writes_labels_json_and_a_plot(edges, tmp_path, capsys):
    assert main(["detect", edges, "-o", str(tmp_path / "out.csv"), "--plot", str(tmp_path / "out.png"), "--json"]) == 0
    rows = list(csv.reader((tmp_path / "out.csv").read_text().splitlines()))
    assert rows == [
        ["node", "community"],
        *([name, str(i // 4)] for i, name in enumerate(["'=1+1", "'@x", *NAMES[2:]])),
    ]
    printed = json.loads(capsys.readouterr().out)
    assert (printed["n_communities"], printed["nodes"]) == (2, NAMES)
    assert (tmp_path / "out.png").read_bytes().startswith(b"\x89PNG")
    assert sorted(path.name for path in tmp_path.iterdir()) == ["edges.csv", "out.csv", "out.png"]


def test_demo_and_info(capsys):
    assert main(["demo"]) == main(["info"]) == 0
    printed = capsys.readouterr().out
    assert "sizes       102, 90, 66\noutliers    42" in printed
    assert "\ncuda" in printed


@pytest.mark.parametrize(
    ("flags", "cause"),
    [(["-o", "{}"], "is the input file"), (["-o", "{}/x/y.csv"], "folder does not exist"),
     (["-k", "99"], "-k 99 cannot be met"), (["--device", "cuda:99"], "--device cpu"),
     (["--plot", "{}.txt"], ".png"), (["--drop", "nothing"], "no column")],
)  # fmt: skip
def test_errors_are_one_line(edges, flags, cause, capsys):
    assert main(["detect", edges, *(flag.format(edges) for flag in flags)]) == 1
    (line,) = capsys.readouterr().err.splitlines()
    assert line.startswith("sparcode: error: ")
    assert cause in line


def test_the_module_runs_and_has_no_traceback(tmp_path):
    run = subprocess.run(
        [sys.executable, "-m", "sparcode_gpu", "detect", tmp_path / "no.csv"], capture_output=True, text=True
    )
    assert (run.returncode, run.stderr) == (1, f"sparcode: error: {tmp_path / 'no.csv'}: No such file or directory\n")


def test_an_interrupted_write_keeps_the_old_file(edges, tmp_path, monkeypatch):
    def interrupted(result, file):
        file.write("half")
        raise KeyboardInterrupt

    monkeypatch.setattr(output, "write_labels", interrupted)
    (tmp_path / "out.csv").write_text("old")
    assert main(["detect", edges, "-o", str(tmp_path / "out.csv")]) == 130
    assert (tmp_path / "out.csv").read_text() == "old"
    assert len(list(tmp_path.iterdir())) == 2


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.SkipTestWarning")
def test_the_estimator_passes_scikit_learns_checks():
    check_estimator(sg.Sparcode(device="cpu"))


def test_the_estimator_in_a_pipeline():
    case = generators.blobs(0, 200, 3, 8, 14)
    labels = make_pipeline(StandardScaler(), sg.Sparcode(outliers=False)).fit_predict(case.data)
    assert communities(labels) == communities(case.truth)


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
    assert sum(len(dots.get_offsets()) for dots in graph.collections[1:]) == len(result.labels)
    assert ("outliers" in [text.get_text() for text in before.texts]) == bool(len(result.outliers))
    matplotlib.pyplot.close(figure)


def test_the_matrix_plot_is_ordered_by_community():
    W, _ = sg.datasets.scenario2()
    image = sg.plot.matrices(detect(W), W).axes[0].images[0].get_array()
    assert image[:102, :102].mean() > 0.8
    assert image[-42:].max() <= 0.03


def test_a_progress_bar_only_when_asked(capsys):
    W, _ = sg.datasets.scenario2(60)
    detect(W)
    capsys.readouterr()
    assert set(detect(W).seconds) == set(sg._backend.progress.STAGES)
    assert capsys.readouterr().err == ""
    detect(W, progress=True)
    assert "stage" in capsys.readouterr().err


def test_thread_limits_are_respected_and_restored():
    before = [library["num_threads"] for library in threadpool_info()]
    with threads.claimed():
        assert {library["num_threads"] for library in threads._blas().info()} == {1}
    assert [library["num_threads"] for library in threadpool_info()] == before
    with threadpool_limits(1), threads.claimed():
        assert threads.count() == 1


def test_labels_do_not_depend_on_the_number_of_threads(solver, monkeypatch):
    W, results = generators.blocks(0, 500, 5, 0.1).data, []
    for count in (1, 3):
        monkeypatch.setattr(threads, "_allowed", lambda count=count: count)
        results.append(detect(W, solver=solver))
    np.testing.assert_array_equal(results[0].labels, results[1].labels)
    assert (results[0].graph != results[1].graph).nnz == 0


def test_an_interrupt_stops_all_threads(monkeypatch):
    monkeypatch.setattr(threads, "_allowed", lambda: 2)
    done = []

    def task(item):
        if item == 3:
            raise KeyboardInterrupt
        done.append(np.sort(np.arange(10**5)[::-1]))

    with threads.claimed(), pytest.raises(KeyboardInterrupt):
        threads.each(task, range(5000))
    assert len(done) < 2500


def test_import_is_light_and_only_the_first_process_compiles(tmp_path):
    script = (
        "import sys, sparcode_gpu as sg; "
        "print(sorted({'numba', 'cupy', 'pandas', 'sklearn', 'matplotlib'} & set(sys.modules)));"
        "sg.detect([[0, 1], [1, 0]], device='cpu')"
    )
    environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}
    first, second = (
        subprocess.run([sys.executable, "-c", script], env=environment, capture_output=True, text=True)
        for _ in range(2)
    )
    assert first.stdout == "[]\n"
    assert first.stderr.count("compiling") == 1
    assert (second.returncode, second.stderr) == (0, "")


@pytest.mark.parametrize("module", [sg._detect, sg._graphical_lasso, sg._affinity])
def test_docstring_examples(module):
    outcome = doctest.testmod(module)
    assert outcome.attempted
    assert not outcome.failed
