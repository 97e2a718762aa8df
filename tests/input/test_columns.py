"""Which columns are read, and that nothing else is left out in silence."""

import warnings
from decimal import Decimal

import dask.array as da
import networkx as nx
import numpy as np
import pandas as pd
import pytest
import scipy.sparse as sp
from helpers import communities, detect, edges_of, planted_network

import sparcode_gpu as sg

RNG = np.random.default_rng(0)
EDGES = pd.DataFrame({"payer": list("aabcdde"), "payee": list("bccdeff"), "amount": np.arange(7) + 0.5})
EXPECTED = {(a, b): weight for a, b, weight in EDGES.itertuples(index=False)}
WRITERS = {
    "csv": lambda frame, path: frame.to_csv(path, index=False),
    "xlsx": lambda frame, path: frame.to_excel(path, index=False),
    "parquet": lambda frame, path: frame.to_parquet(path, index=False),
}


@pytest.mark.parametrize("suffix", WRITERS)
@pytest.mark.parametrize("shape", [(30, 2), (30, 4), (6, 6)], ids=str)
@pytest.mark.parametrize("place", [0, 1, None])
def test_dropped_columns_play_no_part(suffix, shape, place, tmp_path):
    plain = pd.DataFrame(RNG.normal(size=shape).round(2)).add_prefix("length")
    full = plain.copy()
    for title in ("target", "source"):
        full.insert(full.shape[1] if place is None else place, title, RNG.choice(list("abc"), len(full)))
    paths = [tmp_path / f"{name}.{suffix}" for name in ("plain", "full")]
    for frame, path in zip((plain, full), paths, strict=True):
        WRITERS[suffix](frame, path)
    expected, found = sg.read(paths[0]), sg.read(paths[1], drop=["source", "target"])
    assert (found.layout, found.names) == (expected.layout, expected.names)
    np.testing.assert_array_equal(found.matrix, plain)


@pytest.mark.parametrize("suffix", WRITERS)
def test_ends_that_are_not_the_first_columns(suffix, tmp_path):
    WRITERS[suffix](
        EDGES.assign(day="Monday", bank=list("xyxyxyx"))[["day", "bank", "amount", "payee", "payer"]],
        path := tmp_path / f"a.{suffix}",
    )
    for ends in ({"source": "Payer", "target": "payee"}, {"source": 5, "target": 4, "drop": ["1"]}):
        assert edges_of(sg.read(path, **ends)) == EXPECTED
    for ends in ({"source": "payer"}, {"source": "payer", "target": "nobody"}, {"source": 5, "target": 4, "drop": "4"}):
        with pytest.raises(ValueError, match="target"):
            sg.read(path, **ends)


def test_numbered_ends_with_no_header(tmp_path):
    (tmp_path / "a.csv").write_text("x,0.5,1,2\ny,1.5,2,3\nx,2.5,1,3\n")
    assert edges_of(sg.read(tmp_path / "a.csv", source=3, target=4)) == {
        ("1", "2"): 0.5,
        ("2", "3"): 1.5,
        ("1", "3"): 2.5,
    }


def test_a_file_that_may_be_a_table_says_so(tmp_path):
    birds = pd.DataFrame({"species": list("abc") * 10, "site": list("xy") * 15, "wing": RNG.random(30)})
    birds.to_csv(tmp_path / "one.csv", index=False)
    with pytest.raises(ValueError, match=r"kind.*features"):
        sg.read(tmp_path / "one.csv")
    birds.assign(site=list("ab") * 15, tail=RNG.random(30)).to_csv(tmp_path / "two.csv", index=False)
    with pytest.raises(ValueError, match='kind="features"'), warnings.catch_warnings(action="ignore"):
        sg.read(tmp_path / "two.csv")


def test_a_parquet_folder_with_decimals(tmp_path):
    exact = EDGES.assign(amount=EDGES.amount.map(lambda amount: Decimal(str(amount))))
    with pytest.raises(ValueError, match="no Parquet files"):
        sg.read(tmp_path)
    exact[:3].to_parquet(tmp_path / "part-0.parquet", index=False)
    exact[3:].to_parquet(tmp_path / "part-1.parquet", index=False)
    (tmp_path / "_SUCCESS").touch()
    assert edges_of(sg.read(tmp_path, source="payer", target="payee")) == EXPECTED
    (tmp_path / "notes.txt").write_text("no Parquet")
    with pytest.raises(ValueError, match="folder of Parquet"):
        sg.read(tmp_path)


def test_long_decimal_ids_stay_apart(tmp_path):
    ids = [Decimal(10**17 + node) for node in range(4)]
    pd.DataFrame({"source": ids[:3], "target": ids[1:]}).to_parquet(tmp_path / "a.parquet")
    assert sg.read(tmp_path / "a.parquet").names == tuple(map(str, ids))


def test_dask_arrays_with_sparse_chunks_or_unknown_sizes():
    network, truth = planted_network()
    dense = da.from_array(network.toarray(), chunks=30)
    unknown = dense[da.ones(100, chunks=30) > 0]
    for array in (dense.map_blocks(sp.csr_matrix), dense.map_blocks(sp.csr_array), unknown):
        assert communities(detect(array).labels) == communities(truth)
    assert np.isnan(unknown.shape[0])


VERTICES = '*Vertices 3\n1 "a"\n2 "b"\n3 "c"\n'
GML = "\n".join(nx.generate_gml(nx.path_graph(3))) + "\n"
GRAPH = '<graph edgedefault="undirected"><node id="a"/><node id="b"/><edge source="a" target="b"/></graph>'
GRAPHML = '<graphml xmlns="http://graphml.graphdrawing.org/xmlns">{}</graphml>'


@pytest.mark.parametrize("title", ["*Links", "*Bipartite 2"])
def test_infomaps_sections_are_edges(title, tmp_path):
    (tmp_path / "a.net").write_text(f"{VERTICES}{title}\n1 2 2\n1 3 1\n")
    assert edges_of(sg.read(tmp_path / "a.net")) == {("a", "b"): 2, ("a", "c"): 1}


@pytest.mark.parametrize(
    ("name", "text", "cause"),
    [
        ("a.net", f"{VERTICES}*Paths\na b c\n", "Paths"),
        ("a.net", f"{VERTICES}*Partition sides\n*Vertices 3\n1\n1\n2\n*Edges\n1 2\n", "behind a partition"),
        ("a.gml", GML + GML, "one graph|cannot be read"),
        ("a.graphml", GRAPHML.format(GRAPH * 2), "one graph"),
        ("a.graphml", GRAPHML.format(f'<graph edgedefault="undirected"><node id="n">{GRAPH}</node></graph>'), "nested"),
        ("a.konect", "% sym unweighted\n1.5 2\n1 3\n", "whole numbers"),
        ("a.mtx", "%%MatrixMarket matrix coordinate real general\n3 3 1\n1 2 1\n2 3 1\n", "Matrix Market"),
    ],
    ids=range(7),
)
def test_data_that_would_be_skipped_is_refused(name, text, cause, tmp_path):
    (tmp_path / name).write_text(text)
    with pytest.raises(ValueError, match=cause):
        sg.read(tmp_path / name)


def test_a_short_first_row_of_data_is_not_taken_for_a_title_in_silence(tmp_path):
    (tmp_path / "a.txt").write_text("a b\n" + "".join(f"{a} {b} 1.5 x y\n" for a, b in EXPECTED))
    with pytest.raises(ValueError, match="Line 1"):
        sg.read(tmp_path / "a.txt", format="edges", header=False)


def test_a_row_of_totals_is_noted_even_if_its_name_is_dropped(tmp_path):
    (tmp_path / "a.csv").write_text("kind,x,y\na,1.5,2\nb,2.5,4\na,1,0.5\nb,3,3\nTotal,8,9.5\n")
    with pytest.warns(UserWarning, match="last row"):
        sg.read(tmp_path / "a.csv", drop="kind")
