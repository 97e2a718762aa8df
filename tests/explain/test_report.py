"""The report in headless Chromium, with no network. It needs the `ecosystem` extra and `chromium` on the path."""

import csv
import re
import shutil

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from helpers import detect

import sparcode_gpu as sg
from bench.common import generators
from sparcode_gpu._cli.command import main

ODD = [
    "</script><script>window.hacked = 1</script>",
    "<img src=x onerror='window.hacked = 1'>",
    "=1+1",
    'a, "b"\nc',
    "Zoë 東京 \U0001f600",
    "$title",
]
NAMES = [*ODD, *(f"gene {node}" for node in range(len(ODD), 200))]
MATRIX = pd.DataFrame(generators.hierarchy(0, 200, 3, 3, 0.7).data, NAMES, NAMES)


@pytest.fixture(scope="module")
def result():
    return detect(MATRIX)


@pytest.fixture
def opened(tmp_path):
    from playwright.sync_api import sync_playwright

    faults = []
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=shutil.which("chromium") or "chromium")
        page = browser.new_context(offline=True).new_page()
        page.on("pageerror", faults.append)
        page.on(
            "request", lambda request: request.url.startswith(("file:", "blob:", "data:")) or faults.append(request)
        )

        def open_(result, data=None):
            page.goto(sg.report(result, tmp_path / "report.html", data).as_uri())
            page.wait_for_selector("#status", state="hidden")
            return page

        yield open_
        assert not faults and page.evaluate("window.hacked") is None


def colours(page):
    return len(set(page.locator("#map .point").evaluate_all("points => points.map(point => point.style.fill)")))


@pytest.mark.slow
def test_stepping_through_the_levels_and_downloading_each(result, opened):
    page = opened(result, MATRIX)
    assert page.locator("#levels [aria-pressed=true]").inner_text() == f"{result.n_communities} (chosen)"
    assert page.locator("#levels button").count() == len(result.levels) > 1
    for place, level in enumerate(result.levels):
        page.locator("#levels button").nth(place).click()
        sizes = page.locator("#communities tbody td:nth-child(2)").all_inner_texts()
        assert [*map(int, sizes)] == np.bincount(level.labels[level.labels >= 0]).tolist()
        assert colours(page) == len(set(level.labels))
        with page.expect_download() as download:
            page.click("#download")
        with open(download.value.path(), encoding="utf-8", newline="") as file:
            header, *rows = csv.reader(file)
        assert header == ["node", "community"]
        assert [name for name, _ in rows] == [f"'{name}" if name == "=1+1" else name for name in NAMES]
        assert [int(label) for _, label in rows] == level.labels.tolist()


@pytest.mark.slow
def test_the_search_keeps_names_as_text(result, opened):
    page = opened(result, MATRIX)
    for text, node in (("</SCRIPT>", 0), ("<img", 1), ("東京", 4), ("$title", 5), ("gene 19", 19)):
        page.fill("#search", text)
        assert page.locator("#found button").first.text_content() == f"{NAMES[node]}: community {result.labels[node]}"
        assert page.locator("tr[aria-selected=true] td").first.inner_text() == str(result.labels[node])
    page.evaluate("Plotly.Fx.hover('map', [{curveNumber: 0, pointNumber: 1}])")
    assert page.locator("#map .hovertext").text_content().startswith(NAMES[1])
    page.fill("#search", "no such name")
    assert "No node" in page.locator("#found").inner_text()


@pytest.mark.slow
def test_the_hierarchy_leads_to_a_level(result, opened):
    page = opened(result)
    page.locator("#hierarchy .trace.bars").first.locator(".point").first.click(force=True)
    page.wait_for_selector("tr[aria-selected=true]")
    assert page.locator("#communities tbody tr").count() == result.levels[0].n_communities


@pytest.mark.slow
@pytest.mark.parametrize(
    ("data", "options", "words"),
    [
        (np.random.default_rng(0).normal(size=(200, 30)), {"kind": "features"}, "No structure"),
        (sg.datasets.scenario2(90)[0], {"method": "paper"}, "nothing is known"),
        (nx.caveman_graph(30, 5), {}, "A clear gap"),
        (np.zeros((3, 3)), {}, "3 nodes are outliers"),
        (np.zeros((0, 0)), {}, "No structure"),
    ],
    ids=range(5),
)
def test_the_verdict(data, options, words, opened):
    assert words in opened(detect(data, **options), data).locator("#trust").inner_text()


def test_the_file_stands_alone_and_is_written_whole(result, tmp_path):
    path = sg.report(result, tmp_path / "report.html")
    page = path.read_text(encoding="utf-8")
    assert not re.search(r"hacked|https?:|\ssrc=", page)
    with pytest.raises(ValueError, match="9 nodes"):
        sg.report(result, path, MATRIX.iloc[:9, :9])
    assert path.read_text(encoding="utf-8") == page and list(tmp_path.iterdir()) == [path]


def test_the_command_writes_a_report_and_lists_the_largest(tmp_path, capsys):
    nx.write_edgelist(nx.les_miserables_graph(), edges := tmp_path / "edges.txt", data=["weight"])
    assert main(["detect", str(edges), "--report", str(tmp_path / "report.html")]) == 0
    assert "among 77 nodes" in (tmp_path / "report.html").read_text(encoding="utf-8")
    assert re.search(r"(?s)on the input network.*typical members.*Courfeyrac", capsys.readouterr().out)
    assert main(["detect", str(edges), "--report", str(edges)]) == 1
