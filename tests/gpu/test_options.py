"""The suite on a bare machine with a card, and the GPU page."""

import os
import subprocess
import sys

from bench.card import figures, record
from bench.card.plan import ROOT


def pytest_with(prelude, *arguments):
    script = f"import sys, pytest; {prelude}; sys.exit(pytest.main({['-q', *arguments]}))"
    hidden = os.environ | {"CUDA_VISIBLE_DEVICES": ""}
    return subprocess.run([sys.executable, "-c", script], cwd=ROOT, capture_output=True, text=True, env=hidden)


def test_the_lack_of_a_card_can_be_a_failure():
    done = pytest_with("pass", "--require-gpu", "tests/release")
    assert done.returncode and "--require-gpu" in done.stderr


def test_tests_that_need_a_missing_extra_are_skipped():
    hide = "from importlib.machinery import PathFinder as P; find = P.find_spec; "
    hide += "P.find_spec = lambda name, *rest: None if name in ('igraph', 'anndata') else find(name, *rest)"
    done = pytest_with(hide, "tests/input/test_round_trips.py", "tests/release")  # one imports them, and one plots
    assert done.returncode == 0, done.stdout
    assert "passed" in done.stdout and "skipped" in done.stdout


def test_the_gpu_page_shows_the_newest_record():
    expected = figures.BEGIN + figures.section(record.newest(record.FOLDER)) + figures.END
    assert expected in (ROOT / "docs" / "gpu.md").read_text()
