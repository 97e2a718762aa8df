import csv
import json
import subprocess
import sys

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from helpers import detect

from bench.common import generators
from sparcode_gpu._cli import output
from sparcode_gpu._cli.command import main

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
    def interrupted(result, file, details):
        file.write("half")
        raise KeyboardInterrupt

    monkeypatch.setattr(output, "write_labels", interrupted)
    (tmp_path / "out.csv").write_text("old")
    assert main(["detect", edges, "-o", str(tmp_path / "out.csv")]) == 130
    assert (tmp_path / "out.csv").read_text() == "old"
    assert len(list(tmp_path.iterdir())) == 2


def test_levels_stability_and_confidence_reach_every_output(tmp_path, capsys):
    case = generators.blobs(0, 120, 3, 6, 14)
    table = str(tmp_path / "table.csv")
    out = str(tmp_path / "out.csv")
    np.savetxt(table, case.data, delimiter=",")
    result = detect(case.data, kind="features", metric="cosine", standardize=True, resolution=0.7)
    flags = ["detect", table, "--metric", "cosine", "--standardize", "yes", "--resolution", "0.7", "--device", "cpu"]
    assert main([*flags, "-o", out, "--details"]) == 0
    summary = capsys.readouterr().out
    assert f"stability   {result.stability:.2f}\nlevels" in summary
    assert "features, cosine metric, standardized" in summary
    pd.testing.assert_frame_equal(
        pd.read_csv(out, index_col=0), result.to_frame(details=True), check_dtype=False, atol=1e-4
    )
    assert main([*flags, "--json"]) == 0
    printed = json.loads(capsys.readouterr().out)
    assert (printed["metric"], printed["standardized"], printed["stability"]) == ("cosine", True, result.stability)
    assert [level["labels"] for level in printed["levels"]] == [level.labels.tolist() for level in result.levels]
    np.testing.assert_allclose(printed["confidence"], result.confidence, atol=1e-4)


def test_sizes_count_rows_with_repeated_names(tmp_path, capsys):
    case = generators.blobs(0, 40, 2, 5, 20)
    pd.DataFrame(case.data, ["same"] * 40, list("vwxyz")).to_csv(tmp_path / "table.csv")
    assert main(["detect", str(tmp_path / "table.csv"), "--no-outliers", "-k", "2"]) == 0
    assert "sizes       30, 10\n" in capsys.readouterr().out
