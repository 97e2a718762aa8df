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
from sparcode_gpu._cli import labels
from sparcode_gpu._cli.command import main
from sparcode_gpu._cli.flags import parser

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
     (["-k", "99"], "--n-communities 99 cannot be met"), (["--device", "cuda:99"], "--device cpu"),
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
    def interrupted(names, values, file, delimiter):
        file.write("half")
        raise KeyboardInterrupt

    monkeypatch.setattr(labels, "_delimited", interrupted)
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


def test_the_output_has_the_format_of_its_suffix(edges, tmp_path):
    import anndata

    readers = {
        "tsv": lambda path: pd.read_csv(path, sep="\t").community,
        "parquet": lambda path: pd.read_parquet(path).community,
        "graphml": lambda path: dict(nx.read_graphml(path).nodes(data="community")).values(),
        "gexf": lambda path: dict(nx.read_gexf(path).nodes(data="community")).values(),
        "h5ad": lambda path: anndata.read_h5ad(path).obs.sparcode.astype(int),
    }
    for suffix, read in readers.items():
        assert main(["detect", edges, "--details", "-o", str(path := tmp_path / f"out.{suffix}")]) == 0
        assert [*read(path)] == [0] * 4 + [1] * 4
    assert nx.read_graphml(tmp_path / "out.graphml").number_of_edges() == 13
    assert main(["detect", edges, "-o", str(tmp_path / "out.xlsx")]) == 1


def test_a_file_that_is_replaced_keeps_its_permissions(edges, tmp_path, capsys):
    (path := tmp_path / "out.csv").touch(0o600)
    assert main(["detect", edges, "-o", str(path)]) == 0
    assert path.stat().st_mode & 0o777 == 0o600
    path.chmod(0o400)
    assert main(["detect", edges, "-o", str(path)]) == 1
    assert "read-only" in capsys.readouterr().err


def test_earlier_labels_keep_their_ids(edges, tmp_path):
    path = str(tmp_path / "out.csv")
    assert main(["detect", edges, "-o", path]) == 0
    earlier = pd.read_csv(path, dtype={"node": str}).assign(community=[7] * 4 + [3] * 4, next_id=12)
    earlier[::-1].to_csv(path, index=False)
    assert main(["detect", edges, "--previous", path, "-o", path]) == 0
    pd.testing.assert_frame_equal(pd.read_csv(path, dtype={"node": str}), earlier)


def test_messages_name_flags_and_every_flag_has_help(edges, capsys):
    assert main(["detect", edges, "--metric", "cosine"]) == 1
    assert "--kind features" in capsys.readouterr().err
    detecting = parser()._subparsers._group_actions[0].choices["detect"]
    assert all(action.help for action in detecting._actions)
