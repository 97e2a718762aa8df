"""`python -m bench.card` at toy sizes, on simulated cards."""

import json
import os
import subprocess
import sys

import pytest

from bench.card import figures, record
from bench.card.__main__ import PARTS
from bench.card.plan import ROOT, SIZES
from bench.card.profile import SWEPT
from sparcode_gpu._backend.cuda import settings


def card(*arguments):
    command, hidden = [sys.executable, "-m", "bench.card", *map(str, arguments)], {"CUDA_VISIBLE_DEVICES": ""}
    return subprocess.run(command, cwd=ROOT, capture_output=True, text=True, env=os.environ | hidden)


def test_the_whole_command_runs_and_its_figures_are_written(tmp_path):
    done = card("--simulate", "--out", tmp_path, "--seconds", 3000)
    assert done.returncode == 0, done.stdout[-3000:] + done.stderr[-3000:]
    run = json.loads((tmp_path / "simulated.json").read_text())
    assert list(run["parts"]) == list(PARTS)
    assert all(part["rows"] for part in run["parts"].values())
    assert {row["family"] for row in run["parts"]["timing"]["rows"] if row["method"] == "cuda"} == set(SIZES)
    assert {"solve_columns", "local_lasso", "walk"} <= {row.get("kernel") for row in run["parts"]["profile"]["rows"]}
    assert record.newest(tmp_path) is None
    (page := tmp_path / "gpu.md").write_text(f"before\n{figures.BEGIN}old\n{figures.END}after\n")
    figures.write(run, page)
    assert "| network of 150 |" in page.read_text() and "old" not in page.read_text().split()
    assert page.with_suffix(".png").stat().st_size


def test_a_time_out_is_recorded_and_fails(tmp_path):
    assert card("timing", "--simulate", "--out", tmp_path, "--seconds", 0).returncode == 1
    assert json.loads((tmp_path / "simulated.json").read_text())["parts"]["timing"]["status"] == "out of time"


@pytest.mark.parametrize(("flags", "cause"), [((), "NVIDIA"), (("--simulate",), "no record")])
def test_no_record_is_left_without_a_card(flags, cause):
    before = set(record.FOLDER.iterdir())
    done = card("--out", record.FOLDER, *flags)
    assert (done.returncode, set(record.FOLDER.iterdir())) == (2, before)
    assert cause in done.stderr


def test_every_setting_is_swept():
    assert {name for swept in SWEPT.values() for name in swept} == set(filter(str.isupper, vars(settings)))
