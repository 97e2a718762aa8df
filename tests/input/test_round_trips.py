"""Random graphs and matrices, written as other tools write them, and read back equal."""

import bz2
import csv
import gzip
import lzma
import zipfile

import anndata
import igraph
import networkx as nx
import numpy as np
import pandas as pd
import pytest
import scipy.io
from helpers import edges_of, mirrored

import sparcode_gpu as sg
from sparcode_gpu._input.readers.delimited import cells

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def random_graph(seed):
    """Connected, with names that are numbers or words, and weights that are whole, fractional or absent."""
    rng = np.random.default_rng(seed)
    graph = nx.connected_watts_strogatz_graph(int(rng.integers(8, 40)), 4, 0.4, seed=seed)
    for _, _, data in graph.edges(data=True):
        data.update(
            [{}, {"weight": int(rng.integers(1, 6))}, {"weight": round(float(rng.uniform(0.1, 9)), 3)}][seed % 3]
        )
    ids = rng.permutation(len(graph)) * (1 + seed % 5) + seed % 2
    return nx.relabel_nodes(graph, {i: f"g-{ids[i]}" if seed % 4 > 1 else int(ids[i]) for i in graph})


def frame(graph, *ends):
    edges = nx.to_pandas_edgelist(graph)
    return edges.rename(columns=dict(zip(("source", "target"), ends, strict=True))) if ends else edges


def r_write_table(table, path, sep=" ", corner=False):
    """Text is quoted, rows are named from 1, and the header has no cell above those names unless it is write.csv."""
    table = table.set_axis([str(i + 1) for i in range(len(table))]) if isinstance(table.index, pd.RangeIndex) else table
    table.to_csv(path, sep=sep, quoting=csv.QUOTE_NONNUMERIC, index_label=None if corner else False, na_rep="NA")


def as_igraph(graph):
    found = igraph.Graph.from_networkx(nx.relabel_nodes(graph, str), vertex_attr_hashable="name")
    found.vs["id"] = found.vs["name"]
    return found


def lines(graph, pattern, start=""):
    return lambda path: path.write_text(
        start + "".join(pattern.format(u, v, w) + "\n" for u, v, w in graph.edges(data="weight", default=1))
    )


WRITERS = {
    "pandas.csv": lambda g, path: frame(g).to_csv(path),
    "pandas_bare.tsv": lambda g, path: frame(g, "from", "to").to_csv(path, sep="\t", index=False),
    "pandas_shuffled.csv": lambda g, path: frame(g, "gene1", "gene2").sample(frac=1, random_state=0).to_csv(path),
    "pandas_own_names.csv": lambda g, path: frame(g, "from user", "to user").to_csv(path),
    "pandas_no_header.csv": lambda g, path: frame(g).to_csv(path, header=False),
    "pandas.parquet": lambda g, path: frame(g).to_parquet(path),
    "pandas.xlsx": lambda g, path: frame(g).to_excel(path),
    "gephi.csv": lambda g, path: (
        frame(g, "Source", "Target")
        .assign(Type="Undirected", Id=range(len(g.edges)), Label="")
        .to_csv(path, index=False)
    ),
    "r.txt": lambda g, path: r_write_table(frame(g, "from", "to"), path),
    "r_unnamed.tsv": lambda g, path: r_write_table(frame(g, "V1", "V2"), path, "\t"),
    "r.csv": lambda g, path: r_write_table(frame(g, "a", "b"), path, ",", corner=True),
    "r_matrix.txt": lambda g, path: r_write_table(nx.to_pandas_adjacency(nx.relabel_nodes(g, str)), path),
    "matrix.csv": lambda g, path: nx.to_pandas_adjacency(g).to_csv(path),
    "matrix.xlsx": lambda g, path: nx.to_pandas_adjacency(g).to_excel(path),
    "matrix.parquet": lambda g, path: nx.to_pandas_adjacency(nx.relabel_nodes(g, str)).to_parquet(path),
    "nx.edgelist": nx.write_edgelist,
    "nx_commas.txt": lambda g, path: nx.write_edgelist(g, path, delimiter=","),
    "nx_weighted.txt": nx.write_weighted_edgelist,
    "nx.gml": nx.write_gml,
    "nx.graphml": nx.write_graphml,
    "nx.gexf": nx.write_gexf,
    "nx.net": nx.write_pajek,
    "igraph.ncol": lambda g, path: as_igraph(g).write_ncol(str(path), weights="weight" if nx.is_weighted(g) else None),
    "igraph.graphml": lambda g, path: as_igraph(g).write_graphml(str(path)),
    "igraph.net": lambda g, path: as_igraph(g).write_pajek(str(path)),
    "string.tsv": lambda g, path: lines(
        g,
        "{0}\t{1}\t9.P{0}\t9.P{1}\t0.1\t{2}",
        "#node1\tnode2\tnode1_string_id\tnode2_string_id\tfusion\tcombined_score\n",
    )(path),
    "snap.txt": lambda g, path: lines(g, "{0}\t{1}\t{2}", "# A graph\n# FromNodeId\tToNodeId\tWeight\n")(path),
}


def expected(graph):
    return {tuple(sorted((str(u), str(v)))): weight for u, v, weight in graph.edges(data="weight", default=1)}


@pytest.mark.parametrize("name", WRITERS)
def test_graphs(tmp_path, name):
    for seed in range(12):
        WRITERS[name](graph := random_graph(seed), tmp_path / name)
        assert edges_of(sg.read(tmp_path / name)) == pytest.approx(expected(graph)), seed


@pytest.mark.parametrize("seed", [0, 1, 4, 5, 8])
def test_graphs_with_numbered_nodes(tmp_path, seed):
    graph, path = nx.convert_node_labels_to_integers(random_graph(seed), 1), tmp_path / "graph"
    for write in (
        lambda path: np.savetxt(path, frame(graph).to_numpy(float)),
        lambda path: scipy.io.mmwrite(
            path.open("wb", buffering=0), nx.to_scipy_sparse_array(graph, range(1, len(graph) + 1))
        ),
        lines(graph, "{0} {1} {2} 1200000000", "% sym posweighted\n% 1 2 3\n"),
    ):
        write(path)
        assert edges_of(sg.read(path)) == pytest.approx(expected(graph))


@pytest.mark.parametrize("packing", ["gz", "bz2", "xz", "zip"])
@pytest.mark.parametrize("name", ["pandas.csv", "nx.gml", "pandas.parquet"])
def test_compressed_files(tmp_path, packing, name):
    WRITERS[name](graph := random_graph(2), plain := tmp_path / name)
    packed = tmp_path / f"{name}.{packing}"
    if packing == "zip":
        with zipfile.ZipFile(packed, "w") as archive:
            archive.write(plain, f"data/{name}")
            archive.writestr("__MACOSX/._x", "junk")
    else:
        packed.write_bytes({"gz": gzip, "bz2": bz2, "xz": lzma}[packing].compress(plain.read_bytes()))
    assert edges_of(sg.read(packed)) == expected(graph)


@pytest.mark.parametrize("side", ["lower", "upper"])
@pytest.mark.parametrize("diagonal", ["1", "inf", "NaN", ""])
@pytest.mark.parametrize("form", ["blank", "NA", "ragged", "bare", "bare blank"])
def test_triangles(tmp_path, side, diagonal, form):
    W = mirrored(np.random.default_rng(0).uniform(0.1, 1, (9, 9)).round(3))
    names = [f"n-{i}" for i in range(9)]
    rows = [
        [
            diagonal if i == j else str(W[i, j]) if (j < i) == (side == "lower") else "NA" * (form == "NA")
            for j in range(9)
        ]
        for i in range(9)
    ]
    if form in ("ragged", "bare"):
        rows = [[cell for cell in row if cell] for row in rows]
    if not form.startswith("bare"):
        rows = [
            ["", *(name.replace("-", ".") for name in names)],
            *([name, *row] for name, row in zip(names, rows, strict=True)),
        ]
    (tmp_path / "W.csv").write_text("".join(",".join(row) + "\n" for row in rows))
    loaded = sg.read(tmp_path / "W.csv")
    assert loaded.names == (None if form.startswith("bare") else tuple(names))
    np.testing.assert_array_equal(mirrored(np.fmax(loaded.matrix, loaded.matrix.T)), W)


@pytest.mark.parametrize(
    ("name", "text", "edges"),
    [
        ("a.sif", "a pp b c\nd\nb pd a\n", {("a", "b"): 1, ("a", "c"): 1}),
        ("a.sif", "New York\tlinks to\tLa Paz\n", {("La Paz", "New York"): 1}),
        ("sif.txt", "a\tpp\tb\nb\tpp\tc\nc\tpd\ta\n", {("a", "b"): 1, ("b", "c"): 1, ("a", "c"): 1}),
        ("a.abc", "s|1|H s|2|H 80\ns|2|H s|3|H 9\n", {("s|1|H", "s|2|H"): 80, ("s|2|H", "s|3|H"): 9}),
        ("out.b", "% bip positive\n1 1\n1 2\n1 2\n", {("left 1", "right 1"): 1, ("left 1", "right 2"): 2}),
        (
            "r.txt",
            "99999 1e+05\n1e+05 7\n7 8\n8 9\n",
            {("100000", "99999"): 1, ("100000", "7"): 1, ("7", "8"): 1, ("8", "9"): 1},
        ),
        ("np.txt", "a b {'weight': np.float64(0.5), 'kind': 'x y'}\nb c {}\n", {("a", "b"): 0.5, ("b", "c"): 1}),
        (
            "a.paj",
            '*Network n\n*Vertices 3\n1 "a"\n2 "b"\n3 "c"\n*Edges :1 "x"\n1 2 2\n*Edges :2 "y"\n2 1 1\n2 3 1\n'
            "\n*Partition p\n*Vertices 3\n1\n1\n2\n",
            {("a", "b"): 3, ("b", "c"): 1},
        ),
        ("a.net", "*Vertices 3\n*Edges\n1: 1 2 2\n2: 2 3 5\n", {("1", "2"): 2, ("2", "3"): 5}),
    ],
)
def test_other_tools_formats(tmp_path, name, text, edges):
    (tmp_path / name).write_text(text)
    assert edges_of(sg.read(tmp_path / name)) == edges


def test_index_and_weight_settle_an_edge_list(tmp_path):
    (path := tmp_path / "e.csv").write_text("7,1,2,5,0.5\n3,2,3,6,0.25\n9,3,4,7,0.75\n")
    assert edges_of(sg.read(path, format="edges", index=True, weight="5")) == {
        ("1", "2"): 0.5,
        ("2", "3"): 0.25,
        ("3", "4"): 0.75,
    }
    with pytest.raises(ValueError, match=r"could each be the weight\. Name it with weight="):
        sg.read(path, format="edges", index=True)


def test_tables_keep_their_names(tmp_path):
    X = np.random.default_rng(0).normal(size=(12, 5))
    names = tuple(f"cell{i}" for i in range(12))
    table = pd.DataFrame(X, list(names), list("vwxyz"))
    table.to_parquet(tmp_path / "t.parquet")
    table.to_excel(tmp_path / "t.xlsx")
    r_write_table(table, tmp_path / "t.txt")
    anndata.AnnData(X, table[[]]).write_h5ad(tmp_path / "t.h5ad")
    anndata.AnnData(X[:, :2], table[[]], obsm={"X_pca": X}).write_h5ad(tmp_path / "pca.h5ad")
    for path in tmp_path.iterdir():
        loaded = sg.read(path)
        assert (loaded.kind, loaded.names, sg.detect(loaded, device="cpu").names) == ("features", names, names)
        np.testing.assert_allclose(loaded.matrix, X)


@pytest.mark.parametrize("last", ["", "7,007,2\n", "5,x,1\n", "# the end\n", " 4 , 5 ,1\n"], ids=repr)
@pytest.mark.parametrize("start", ["", "source,target,weight\n", "% a note\n"], ids=repr)
def test_a_long_list_is_read_as_a_short_one_is(tmp_path, monkeypatch, start, last):
    rng = np.random.default_rng(0)
    (path := tmp_path / "e.csv").write_text(
        start + "".join(f"{u},{u + v},{w}\n" for u, v, w in rng.integers(1, 300, (9000, 3))) + last
    )
    monkeypatch.setattr(cells, "LOOK", 10_000)
    slow = sg.read(path)
    monkeypatch.undo()
    fast = sg.read(path)
    assert (fast.names, fast.layout, edges_of(fast)) == (slow.names, slow.layout, edges_of(slow))


def test_row_names_in_the_last_column(tmp_path):
    path, weights = tmp_path / "file.csv", np.array([0.5, 1.5, 2.5, 3.5, 4.5])
    edges = pd.DataFrame({"weight": weights, "target": list("bcdea"), "source": list("abcde"), "": range(5)})
    edges.to_csv(path, index=False)
    found = sg.read(path)
    assert found.matrix[found.names.index("c"), found.names.index("d")] == 2.5
    W = np.add.outer(weights, 0.25 + weights)
    pd.DataFrame(W, columns=list("abcde")).assign(**{"": list("abcde")}).to_csv(path, index=False)
    assert sg.read(path).names == tuple("abcde")
    np.testing.assert_array_equal(sg.read(path).matrix, W)


def test_a_table_that_does_not_start_in_a_sheets_corner(tmp_path):
    edges = pd.DataFrame({"source": list("abc"), "target": list("bca"), "weight": [1.5, 2.5, 3.5]})
    edges.to_excel(tmp_path / "edges.xlsx", index=False, startrow=2, startcol=1)
    assert sg.read(tmp_path / "edges.xlsx").matrix[1, 2] == 2.5


def test_a_sheet_of_notes_is_passed_over_with_a_notice(tmp_path):
    with pd.ExcelWriter(tmp_path / "edges.xlsx") as book:
        pd.DataFrame({"Read me": ["Exported today"]}).to_excel(book, sheet_name="Notes", index=False)
        pd.DataFrame({"source": list("abc"), "target": list("bca")}).to_excel(book, sheet_name="Edges", index=False)
    with pytest.warns(UserWarning, match="'Edges' was read"):
        assert sg.read(tmp_path / "edges.xlsx").names == ("a", "b", "c")


def test_weights_are_never_taken_for_nodes(tmp_path):
    pd.DataFrame({"source": list("aabbcc"), "weight": np.arange(6) + 0.5}).to_csv(tmp_path / "edges.csv")
    with pytest.raises(ValueError, match="missing column of nodes"):
        sg.read(tmp_path / "edges.csv", format="edges")


def test_a_column_of_vectors(tmp_path):
    import polars

    X = np.random.default_rng(0).normal(size=(40, 6)).astype(np.float32)
    columns = {"text": ["x"] * 40, "doc_id": [f"d{i}" for i in range(40)], "embedding": list(X)}
    pd.DataFrame(columns).to_parquet(tmp_path / "t.parquet")
    np.testing.assert_array_equal(sg.read(tmp_path / "t.parquet").matrix, X)
    for given in sg.read(tmp_path / "t.parquet"), pd.DataFrame(columns), polars.read_parquet(tmp_path / "t.parquet"):
        result = sg.detect(given, device="cpu")
        assert (result.kind, result.names) == ("features", tuple(columns["doc_id"]))
