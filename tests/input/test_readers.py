import gzip
import io

import networkx as nx
import numpy as np
import pytest
import scipy.io
import scipy.sparse as sp
from helpers import edges_of

from sparcode_gpu._input.readers import Options
from sparcode_gpu._input.readers import load as read

EDGES = "source,target,weight\n007,NA,1.5\nNA,Zoë,2\nZoë,007,0.25\n007,7,1\n"
GRAPH = {("007", "NA"): 1.5, ("NA", "Zoë"): 2, ("007", "Zoë"): 0.25, ("007", "7"): 1}
MATRIX = ",007,NA,Zoë,7\n007,0,1.5,0.25,1\nNA,1.5,0,2,0\nZoë,0.25,2,0,0\n7,1,0,0,0\n"
SAVED = {
    "plain": str.encode,
    "byte-order mark": lambda text: text.encode("utf-8-sig"),
    "UTF-16": lambda text: text.replace(",", "\t").encode("utf-16"),
    "UTF-16 with no mark": lambda text: text.encode("utf-16-be"),
    "Windows-1252": lambda text: text.encode("cp1252"),
    "CRLF": lambda text: text.replace("\n", "\r\n").encode(),
    "CR": lambda text: text.replace("\n", "\r").encode(),
    "gzip": lambda text: gzip.compress(text.encode()),
    "decimal commas": lambda text: text.replace(",", ";").replace(".", ",").encode(),
    "Excel's hint": lambda text: ("sep=;\n" + text.replace(",", ";")).encode(),
    "spaces": lambda text: text.lstrip(",").replace(",", "  ").encode(),
    "padded": lambda text: text.replace(",", " , ").encode(),
    "quoted": lambda text: "".join('"' + line.replace(",", '","') + '"\n' for line in text.splitlines()).encode(),
    "title": lambda text: ("Our network of 2020\n\n" + text).encode(),
    "padded title": lambda text: ("Our network,,\n,,\n" + text).encode(),
    "comments": lambda text: ("# a, b, c\n%more\n" + text + "# the end\n").encode(),
    "empty rows": lambda text: text.replace("\n", "\n,,\n\n").encode(),
    "trailing commas": lambda text: text.replace("\n", ",\n").encode(),
    "trailing semicolons": lambda text: text.replace("\n", ";\n").encode(),
    "accents saved two ways": lambda text: text.replace("ë", "e\u0308", 1).encode(),
    "no last newline": lambda text: text.rstrip().encode(),
}


@pytest.fixture
def load(tmp_path):
    def run(content, name="file.csv", **options):
        (tmp_path / name).write_bytes(content.encode() if isinstance(content, str) else content)
        return read(tmp_path / name, Options(**options))

    return run


@pytest.mark.filterwarnings("ignore:The file is not UTF-8")
@pytest.mark.parametrize("text", [EDGES, MATRIX], ids=["edges", "matrix"])
@pytest.mark.parametrize("form", SAVED)
def test_files_as_people_save_them(load, text, form):
    assert edges_of(load(SAVED[form](text))) == GRAPH


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("1 2\n2 10\n2 10\n10 2\n", {("1", "2"): 1, ("10", "2"): 1}),
        ("id_1,id_2\n5,1000000000000\n", {("1000000000000", "5"): 1}),
        ("a b 1\nb c 2\na b 0.5\nc d 1\n", {("a", "b"): 1.5, ("b", "c"): 2, ("c", "d"): 1}),
        ("Weight,Type,Target,Source\n3,x,a,b\n", {("a", "b"): 3}),
        ("#ai,#ml\n#ml,#go\n#go,#ai\n", {("#ai", "#ml"): 1, ("#go", "#ml"): 1, ("#ai", "#go"): 1}),
        ('from,to\n"Doe, J",New York\n', {("Doe, J", "New York"): 1}),
        ("a;b;1.234,5\nb;c;2\n", {("a", "b"): 1234.5, ("b", "c"): 2}),
        ("0 1 2\n1 0 3\n2 3 0\n", {("0", "1"): 1, ("0", "2"): 2, ("1", "2"): 3}),
        (",b,a,c\na,1,0,2\nb,0,1,3\nc,3,2,0\n", {("a", "b"): 1, ("a", "c"): 2, ("b", "c"): 3}),
        ("x,y,z\n0,1,2\n1,0,3\n2,3,0\n", {("x", "y"): 1, ("x", "z"): 2, ("y", "z"): 3}),
    ],
)
def test_layouts(load, text, expected):
    assert edges_of(load(text)) == expected


def test_tables(load):
    text = "name,x,y,z,w,kind\na,1,2,3,4.5,cat\nb,5,6,7,8,dog\n"
    loaded = load(text, drop=("kind",))
    assert (loaded.kind, loaded.names, loaded.matrix.tolist()) == (
        "features",
        ("a", "b"),
        [[1, 2, 3, 4.5], [5, 6, 7, 8]],
    )
    assert load("0.5,1\n2,3\n4,5.5\n6,7\n").matrix.shape == (4, 2)
    assert load("1,2\n2,3\n3,4\n", kind="features").matrix.tolist() == [[1, 2], [2, 3], [3, 4]]
    with pytest.warns(UserWarning, match=r"\['kind'\] hold text"):
        assert load(text).matrix.tolist() == loaded.matrix.tolist()
    with pytest.raises(ValueError, match=r"Line 2, column kind: '3 kg' is not a number.*drop="):
        load(text.replace("cat", "3 kg"))
    with pytest.warns(UserWarning, match="known labels"):
        load("x,y,label\n0.5,1,0\n2.5,3,1\n")


TABLE = "x,y,z,w\n{},1,2,3\n4.5,5,6,7\n8.5,9,1,2\n3.5,4,5,6\n7.5,8,9,1\n2.5,3,4,5\n"


@pytest.mark.parametrize(
    ("cell", "value"),
    [("(0.25)", -0.25), ("0.25-", -0.25), ("\uff10\uff0e\uff15", 0.5), ("#DIV/0!", np.nan), ("#REF!", np.nan)],
)
def test_numbers_as_ledgers_and_spreadsheets_write_them(load, cell, value):
    loaded = load("```csv\n" + TABLE.format(cell) + "```\n")
    assert loaded.names is None
    np.testing.assert_array_equal(loaded.matrix[:, 0], [value, 4.5, 8.5, 3.5, 7.5, 2.5])


def test_pairs_in_brackets_are_names(load):
    assert load("source;target\n(0,1);(1,1)\n(1,1);(2,1)\n").names == ("(0,1)", "(1,1)", "(2,1)")


def test_a_row_of_units_is_no_node_but_a_row_of_gaps_is(load):
    with pytest.warns(UserWarning, match="Line 2.*units"):
        assert load(TABLE.format("mm,-,kg,s\n0.5")).matrix.shape == (6, 4)
    assert load(TABLE.format("NA,NA,NA,NA\n0.5")).matrix.shape == (7, 4)


def test_merged_cells_above_an_edge_lists_header(load):
    assert edges_of(load("Details,,Values\n" + EDGES)) == GRAPH


@pytest.mark.parametrize("corner", ["", "NaN", "n/a"])
def test_a_gap_in_the_corner_of_a_bare_matrix_makes_no_header(load, corner):
    loaded = load(f"{corner},0.5,0.1,0.7\n0.5,1,0.2,0.3\n0.1,0.2,1,0.4\n0.7,0.3,0.4,1\n")
    assert loaded.matrix[0, 1:].tolist() == [0.5, 0.1, 0.7]
    assert load(f"{corner},0.5,1.5,2.5\n0.5,1,0.2,0.3\n1.5,0.2,1,0.4\n2.5,0.3,0.4,1\n").names == ("0.5", "1.5", "2.5")


@pytest.mark.parametrize(
    ("content", "flag", "options"),
    [
        (b"from,to\n\xcc\xee\xf1\xea\xe2\xe0,\xd2\xe2\xe5\xf0\xfc\n", "encoding=", {"encoding": "cp1251"}),
        ("a\tb\t1,234\nb\tc\t2,500\n", "decimal=", {"decimal": ","}),
        ("cat,dog\nant,bee\nbee,fly\n", "header=", {"header": False}),
        ("1 2 5\n2 3 1\n3 1 7\n", "format=", {"format": "edges"}),
        ("source,target,a,b\nx,y,1,2\n", "weight=", {"weight": "b"}),
        ("caller,callee\n1,2\n2,3\n3,1\n4,1\n", "kind=", {"kind": "adjacency"}),
        ("source,target,weight\na,b,2\nb,c,\nc,d,3\n", "line 3.*weight=None", {"weight": None}),
        ("source,target,pvalue\na,b,0.01\nb,c,0.3\n", "weight=None", {"weight": None}),
    ],
)
def test_an_ambiguous_file_names_the_flag_that_settles_it(load, content, flag, options):
    with pytest.raises(ValueError, match=flag):
        load(content)
    assert load(content, **options).matrix.nnz


@pytest.mark.parametrize(
    ("text", "notice"),
    [
        ("from,to\nAnn,Bob\nann,Cy\n", "'Ann' and 'ann' look alike"),
        ("from,to\na,b\n# a note\nb,c\n", "left out as comments, the first is line 3"),
        ("name,x,y,z,w\na,1,2,3,4\nb,1,2,3,5\nTotal,2,4,6,9\n", "Total, sums up"),
    ],
)
def test_what_may_be_a_mistake_gets_a_notice(load, text, notice):
    with pytest.warns(UserWarning, match=notice):
        load(text)


def test_names_may_stand_in_any_column(load):
    assert load("x,y,who,z\n1.5,2,a,3\n4,5,b,6\n7,8,c,9\n1,1,d,1\n2,2,e,2\n").names == tuple("abcde")


def written(write, *arguments, **options):
    write(buffer := io.BytesIO(), *arguments, **options)
    return buffer.getvalue()


@pytest.mark.parametrize("zipped", [False, True])
def test_library_formats(load, zipped):
    def both(content, name):
        return edges_of(load(gzip.compress(content), name + ".gz") if zipped else load(content, name))

    graph = nx.Graph([(*pair, {"weight": float(weight)}) for pair, weight in GRAPH.items()])
    for write, name in ((nx.write_gml, "g.gml"), (nx.write_graphml, "g.graphml"), (nx.write_pajek, "g.net")):
        assert both(written(lambda file, write=write: write(graph, file)), name) == GRAPH
    A = np.array([[0, 2.0, 0], [2, 0, 3], [0, 3, 0]])
    from_zero = {("0", "1"): 2, ("1", "2"): 3}
    from_one = {("1", "2"): 2, ("2", "3"): 3}
    assert both(written(np.save, A), "a.npy") == from_zero
    assert both(written(np.savez, W=A, labels=np.arange(3)), "a.npz") == from_zero
    assert both(written(sp.save_npz, sp.csr_array(A)), "a.npz") == from_zero
    assert both(written(scipy.io.mmwrite, sp.coo_array(A)), "a.mtx") == from_one
    assert both(written(scipy.io.savemat, {"Problem": {"A": sp.csc_array(A), "name": "x"}}), "a.mat") == from_one
    assert both(b"*Vertices 3\r\n*Arcs\r\n*Edges\r\n1 2 2\r\n2 3 3\r\n", "a.net") == from_one


def npy_claiming(shape):
    return written(np.lib.format.write_array_header_1_0, {"descr": "<f8", "fortran_order": False, "shape": shape})


@pytest.mark.parametrize(
    ("content", "name", "cause"),
    [
        ("", "a.csv", "empty"),
        ("source,target\n", "a.csv", "no edges"),
        ("# nothing\n", "a.csv", "only comments"),
        ("a,b,1\nb,c,x\nc,d,2\nd,a,1\n", "a.csv", "Line 2.*'x' is not a number"),
        ("1,2\n2,3\n3\n3,4\n4,5\n5,6\n", "a.csv", "Line 3 names only one node"),
        (b"\0\1\2" + bytes(range(8, 99)), "a.csv", "not text"),
        (gzip.compress(EDGES.encode())[:30], "a.csv.gz", "ended before"),
        (b"", "a.pkl", "can run code"),
        (written(np.save, np.array([{}], object)), "a.npy", "never unpickled"),
        (written(np.savez, W=np.full((2, 2), None)), "a.npz", "never unpickled"),
        (written(np.savez, A=np.eye(2), B=np.eye(2)), "a.npz", "variable="),
        (written(np.savez, format="csr", shape=[2, 2], data=[1.0], indices=[9], indptr=[0, 1, 1]), "a.npz", "ind"),
        ("graph [ node [", "a.gml", "cannot be read as GML"),
        (b"\x89HDF\r\n\x1a\n" + bytes(range(256)), "a.dat", "HDF5"),
        (b"\x89PNG\r\n\x1a\n\xff\xfe", "a.csv", "PNG picture"),
        (gzip.compress(b"X\n\0\0\0\3"), "a.rds", "R's own data"),
        (b"\xd0\xcf\x11\xe0\xa1\xb1", "a.xls", "old Excel"),
        (b"\x80\x04\x95\xff", "a.bin", "can run code"),
        (b"\xfe\xca\x01\x02\xe9", "a.bin", "not text"),
        ("junk", "a.mat", "cannot be read as a MATLAB file"),
        (npy_claiming((10**12, 10**12)), "a.npy", "limit"),
        (written(sp.save_npz, sp.coo_array((10**12, 10**12))), "a.npz", "limit"),
        ("*Vertices 1000000000000\n*Edges\n1 2\n", "a.net", "limit"),
        ("%%MatrixMarket matrix coordinate real general\n1000000000000 1000000000000 1\n1 2 1\n", "a.mtx", "limit"),
        ("%%MatrixMarket matrix array real general\n90000 90000\n1\n", "a.mtx", "more than the file can hold"),
    ],
    ids=lambda value: value if isinstance(value, str) and len(value) < 30 else "",
)
def test_bad_files(load, content, name, cause):
    with pytest.raises(ValueError, match=cause):
        load(content, name)


@pytest.mark.parametrize(
    ("content", "name"),
    [("*Vertices 90000000\n*Edges\n1 2\n", "a.net"),
     ("%%MatrixMarket matrix coordinate real general\n90000000 90000000 1\n1 2 1\n", "a.mtx"),
     (written(sp.save_npz, sp.coo_array((90_000_000, 90_000_000))), "a.npz")],
    ids=["pajek", "mtx", "npz"],
)  # fmt: skip
def test_a_claim_that_cannot_fit_is_refused_with_its_count(load, content, name, monkeypatch):
    monkeypatch.setattr("psutil.virtual_memory", lambda: type("Memory", (), {"available": 32 << 30}))
    with pytest.raises(MemoryError, match="claims 90,000,000 nodes"):
        load(content, name)


@pytest.mark.parametrize("mark", ["%", "#"])
@pytest.mark.parametrize("ending", ["  \n", "\r\n"])
def test_many_padded_comments_are_read(tmp_path, mark, ending):
    """A pattern that can match a line's end in two ways would take 2**60 steps here."""
    path = tmp_path / "edges.txt"
    path.write_bytes((f"{mark} a note{ending}" * 60 + "".join(f"{i} {i + 1}\n" for i in range(9))).encode())
    assert read(path, Options()).matrix.shape == (10, 10)


@pytest.mark.parametrize("drop", [("species", "site"), ("1", "2")])
def test_dropped_columns_are_not_the_ends_of_edges(load, drop):
    rows = "".join(f"{'abc'[i % 3]},{'ns'[i % 2]},{i}.5,{i * i}.25,-{i}.5\n" for i in range(12))
    assert load("species,site,x,y,z\n" + rows, drop=drop).matrix.shape == (12, 3)


def test_the_ends_are_the_first_columns_that_are_kept(load):
    rows = "".join(f"{i}.5,{'abcde'[i % 5]},{'bcdea'[i % 5]}\n" for i in range(5))
    assert load("time,who,whom\n" + rows, drop=("time",), header=True).matrix.shape == (5, 5)


@pytest.mark.parametrize("header", ["", "source,target\n"])
@pytest.mark.parametrize("mark", ["#", "%C3", "//"])
def test_names_that_start_like_a_comment(load, header, mark):
    names = [f"{mark * (i % 3 == 0)}n{i}" for i in range(9)]
    loaded = load("# a note\n" + header + "".join(f"{names[i]},{names[i - 1]}\n" for i in range(9)))
    assert (set(loaded.names), loaded.matrix.nnz) == (set(names), 18)


@pytest.mark.parametrize("rows", [30, 3000])
def test_stray_quotation_marks_swallow_no_rows(load, rows):
    names = {rows - 20: '"Heroes', rows - 5: '12" single'}
    with pytest.raises(ValueError, match=f"Line {rows - 18} opens a quotation mark"):
        load("source\ttarget\n" + "".join(f"{names.get(i, f'n{i}')}\tn{i + 1}\n" for i in range(rows)))
    assert load('source,target,note\na,b,"two\nlines"\nb,c,\nc,d,x\n').matrix.nnz == 6


def test_what_is_no_feature(load):
    rows = np.random.default_rng(0).normal(size=(12, 3)).round(2)

    def table(header, first):
        return header + "\n" + "".join(f"{first(i)},{a},{b},{c}\n" for i, (a, b, c) in enumerate(rows))

    for loaded in load(table("country,2020,2021,2022", "c{}".format)), load(table("CustomerID,x,y,z", lambda i: 7 * i)):
        np.testing.assert_array_equal(loaded.matrix, rows)
    assert loaded.names[:2] == ("0", "7")
    with pytest.raises(ValueError, match="number counts the rows"):
        load(table("number,x,y,z", lambda i: i + 100))
    turned = load(table("day,x,y,z", "d{}".format), transpose=True)
    assert turned.names == ("x", "y", "z")
    np.testing.assert_array_equal(turned.matrix, rows.T)


@pytest.mark.parametrize(
    ("name", "text", "expected"),
    [
        ("a.graph", "% a note\n4 2\n2\n1 4\n\n2\n", {("1", "2"): 1, ("2", "4"): 1}),
        ("a.metis", "3 2 11\n9 2 5\n9 1 5 3 7\n9 2 7\n", {("1", "2"): 5, ("2", "3"): 7}),
        ("a.adjlist", "#-c\n# GMT\na b c\nb: d\ne\n", {("a", "b"): 1, ("a", "c"): 1, ("b", "d"): 1}),
        ("a.json", '{"nodes": [{"id": "a"}, {"id": 5}], "edges": [{"source": 5, "target": "a"}]}', {("5", "a"): 1}),
        ("d3.json", '{"nodes": [{"name": "a"}, {"name": "b"}], "links": [{"source": 0, "target": 1, "value": 3}]}',
         {("a", "b"): 3}),
    ],
)  # fmt: skip
def test_lists_of_neighbours_and_json(load, name, text, expected):
    assert edges_of(load(text, name)) == expected


def test_lists_of_neighbours_are_no_table(load):
    with pytest.raises(ValueError, match="adjlist"):
        load("\n".join(nx.generate_adjlist(nx.karate_club_graph())), "a.txt")
    with pytest.raises(ValueError, match="gives 3 edges"):
        load("2 3\n2\n1\n", "a.graph")
