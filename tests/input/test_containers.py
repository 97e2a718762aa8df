import pickle
import warnings

import igraph
import networkx as nx
import numpy as np
import pandas as pd
import pytest
import scipy.sparse as sp
from helpers import assert_well_formed, communities, detect, mirrored, planted_network
from scipy.spatial.distance import cdist

import sparcode_gpu as sg
from bench.common import generators

# Noisy enough that a change in any random choice would move some nodes.
CASES = {
    "affinity": generators.blocks(0, 120, 4, 0.2, outliers=0.1).data,
    "adjacency": planted_network(4, 30, 0.25, 0.05)[0].toarray(),
    "features": generators.blobs(0, 120, 4, 6, 5).data,
}
W, _ = sg.datasets.scenario2(60)


@pytest.mark.parametrize("kind", CASES)
def test_the_same_communities_whatever_the_form(kind, solver):
    data = CASES[kind].astype(np.float32).astype(float)
    expected = detect(data, kind=kind, solver=solver)
    assert expected.n_communities > 1
    forms = [
        data * 1e-30,
        data * 1e30,
        data.astype(np.float32),
        (data * 2.0**90).astype(np.float32),
        data.astype(">f8"),
    ]
    forms += [data.astype(np.longdouble), np.asfortranarray(data), np.repeat(data, 2, axis=1)[:, ::2], data.tolist()]
    forms += [pd.DataFrame(data), pd.DataFrame(data).astype("Float64"), sp.csr_matrix(data)]
    forms += [sp.coo_array(data).asformat(name) for name in ("coo", "csc", "lil", "dok", "bsr")]
    if kind != "features":
        forms += [data + np.diag(np.full(120, value)) for value in (1e20, np.inf, np.nan)]
        forms += [data - np.diag(np.arange(120)), nx.from_numpy_array(data)]
        forms += [igraph.Graph.Weighted_Adjacency(data, mode="undirected")]
    for form in forms:
        result = detect(form, kind=kind if kind == "features" else "auto", solver=solver)
        assert result.kind == kind
        assert communities(result.labels) == communities(expected.labels)
    for seed in range(3):
        order = np.random.default_rng(seed).permutation(120)
        shuffled = detect(data[order] if kind == "features" else data[order][:, order], kind=kind, solver=solver)
        assert communities(shuffled.labels) == communities(expected.labels[order])


@pytest.mark.parametrize("dtype", [bool, np.uint8, np.int64, np.float16])
def test_narrow_types(dtype, solver):
    A, truth = planted_network()
    for form in (A.toarray().astype(dtype), *([] if dtype is np.float16 else [A.astype(dtype)])):
        assert communities(detect(form, solver=solver).labels) == communities(truth)


@pytest.mark.parametrize("method", ["robust", "paper"])
def test_inputs_are_never_changed(method):
    dense = W + np.eye(60)
    dense.flags.writeable = False
    detect(dense, method=method)
    unsorted = sp.csr_array(([1.0, 2, 3, 1, 5, 0], [2, 1, 1, 0, 0, 1], [0, 3, 4, 6]), shape=(3, 3))
    before = pickle.dumps(unsorted.data), pickle.dumps(unsorted.indices)
    with warnings.catch_warnings(action="ignore"):  # the paper's method says that it drops the directions
        detect(unsorted, kind="adjacency", method=method)
    assert (pickle.dumps(unsorted.data), pickle.dumps(unsorted.indices)) == before


def test_names_survive():
    graph = nx.relabel_nodes(nx.barbell_graph(5, 0), lambda i: ("node", i))
    result = detect(graph)
    assert result.to_sets() == [{("node", i) for i in range(5)}, {("node", i) for i in range(5, 10)}]
    assert result.to_frame().community.to_dict() == {("node", i): i // 5 for i in range(10)}
    assert detect(igraph.Graph.TupleList([("a", "b"), ("b", "c"), ("a", "c")])).to_sets() == [{"a", "b", "c"}]
    assert repr(pickle.loads(pickle.dumps(result))).startswith("Result(10 nodes, 2 communities [5, 5], 0 outliers")


def test_a_frame_is_aligned_by_name():
    names = [f"n{i}" for i in range(60)]
    frame = pd.DataFrame(W, names, names)
    assert detect(frame[names[::-1]]).to_sets() == detect(frame).to_sets()
    assert detect(frame.reset_index(drop=True)).names == tuple(names)
    with pytest.raises(ValueError, match="do not name the same nodes"):
        detect(frame.rename(columns={"n0": "other"}))
    with pytest.raises(ValueError, match=r"\['tag'\] are not real numbers"):
        detect(frame.assign(tag="x"), kind="features")


def test_negative_correlations_are_ordinary(solver):
    rng, truth = np.random.default_rng(0), np.arange(90) % 3
    series = np.array([[1, 0], [-1, 0], [0, 1]])[truth] @ rng.normal(size=(2, 200)) + rng.normal(size=(90, 200))
    assert communities(detect(np.corrcoef(series), solver=solver).labels) == communities(truth)


def test_round_off_asymmetry_is_accepted(solver, recwarn):
    for data in (W, planted_network()[0].toarray()):
        shaken = data * (1 + 1e-7 * np.random.default_rng(0).normal(size=data.shape))
        assert communities(detect(shaken, solver=solver).labels) == communities(detect(data, solver=solver).labels)
    assert not recwarn


def test_one_triangle_of_a_network(solver):
    A, truth = planted_network()
    for form in (sp.triu(A), np.triu(A.toarray())):
        with warnings.catch_warnings(action="ignore"):
            found = detect(form, solver=solver)
        assert communities(found.labels) == communities(truth)
        assert found.kind == "adjacency"


def spoiled(value):
    data = W.copy()
    data[7, 3] = data[20, 9] = value
    return data


@pytest.mark.parametrize("container", [np.asarray, sp.csr_array])
@pytest.mark.parametrize(
    ("data", "message"),
    [
        (spoiled(-np.inf), "2 infinite .* row 7, column 3"),
        (spoiled(1.5), r"not symmetric: 2 pair.* row 3, column 7.*\(W \+ W.T\) / 2"),
        (W[:50], '50 x 60.* kind="features"'),
        (W.astype(complex), "real numbers"),
    ],
)
def test_bad_values_are_refused(data, message, container, solver):
    with pytest.raises(ValueError, match=message):
        detect(container(data), solver=solver)


@pytest.mark.parametrize(
    "options",
    [{"kind": "graph"}, {"method": None}, {"solver": "fast"}, {"device": "gpu"}, {"rho": -1}, {"rho": np.nan},
     {"seed": -1}, {"n_communities": 0}, {"n_communities": 2.5}, {"n_communities": 61},
     {"method": "paper", "solver": "local"}, {"resolution": 0}, {"resolution": 1, "n_communities": 2}, {"metric": "l1"},
     {"metric": "cosine"}, {"standardize": 1}, {"standardize": True}, {"resolution": 1, "method": "paper"}],
)  # fmt: skip
def test_bad_arguments_are_named(options):
    with pytest.raises(ValueError, match=next(iter(options))):
        detect(W, **options)


def test_a_penalty_that_leaves_no_edge_gets_a_warning(solver):
    with pytest.warns(UserWarning, match="rho=2 leaves no edge"):
        assert detect(W, rho=2, solver=solver).n_communities == 1


def test_distances_are_refused_as_similarities(solver):
    points = np.random.default_rng(0).normal(size=(80, 5))
    with pytest.raises(ValueError, match="looks like distances"):
        detect(cdist(points, points), solver=solver)


AWKWARD = {
    "disconnected": nx.disjoint_union(nx.karate_club_graph(), nx.cycle_graph(5)),
    "isolated nodes": nx.disjoint_union(nx.barbell_graph(6, 0), nx.empty_graph(4)),
    "identical cliques": nx.caveman_graph(12, 4),
    "pairs": nx.caveman_graph(9, 2),
    "tree": nx.balanced_tree(3, 4),
    "path": nx.path_graph(200),
    "star": nx.star_graph(150),
    "ring": nx.cycle_graph(60),
    "regular": nx.random_regular_graph(3, 80, seed=0),
    "bipartite": nx.complete_bipartite_graph(9, 14),
    "complete": nx.complete_graph(12),
    **{f"empty {n}": nx.empty_graph(n) for n in (0, 1, 2, 3, 20)},
    **{f"path {n}": nx.path_graph(n) for n in (2, 3)},
    "triangle": nx.complete_graph(3),
}


@pytest.mark.parametrize("name", AWKWARD)
@pytest.mark.parametrize("route", [{"solver": "exact"}, {"solver": "local"}, {"method": "paper"}], ids=str)
def test_awkward_graphs(name, route):
    A = nx.to_numpy_array(AWKWARD[name])
    for kind in ("adjacency", "affinity", "features"):
        assert_well_formed(detect(A, kind=kind, **route), len(A))
    assert not len(detect(A, outliers=False, **route).outliers)


def test_what_awkward_graphs_mean(solver):
    assert detect(AWKWARD["identical cliques"], solver=solver).labels.tolist() == np.repeat(range(12), 4).tolist()
    assert detect(AWKWARD["isolated nodes"], solver=solver).labels.tolist() == [0] * 6 + [1] * 6 + [-1] * 4
    assert detect(nx.barbell_graph(3, 0), solver=solver).labels.tolist() == [0, 0, 0, 1, 1, 1]
    assert detect(AWKWARD["star"], solver=solver).labels.tolist() == [0] * 151
    assert detect(np.zeros((5, 5)), solver=solver).labels.tolist() == [-1] * 5


@pytest.mark.parametrize("route", [{"solver": "exact"}, {"solver": "local"}, {"method": "paper"}], ids=str)
@pytest.mark.parametrize(
    "data", [sg.datasets.scenario2(24)[0], AWKWARD["isolated nodes"], np.ones((4, 4))], ids=range(3)
)
def test_every_count_is_honoured_or_refused(data, route):
    honoured = []
    for k in range(1, len(data) + 1):
        try:
            result = detect(data, n_communities=k, **route)
        except ValueError as error:
            assert f"n_communities={k} cannot be met: " in str(error)
        else:
            assert_well_formed(result, len(data))
            assert result.n_communities == k
            honoured.append(k)
    assert len(data) == 4 or honoured[:10] == list(range(1, 11))


@pytest.mark.parametrize("seed", range(40))
def test_random_small_inputs(seed, solver):
    rng = np.random.default_rng(seed)
    n = int(rng.integers(2, 40))
    data = mirrored(np.round(rng.normal(seed % 2, 1, (n, n)) * 3, seed % 3) * (rng.random((n, n)) < rng.random()))
    for kind in ("auto", "features"):
        first, second = (detect(data, kind=kind, solver=solver, seed=seed) for _ in range(2))
        assert_well_formed(first, n)
        np.testing.assert_array_equal(first.labels, second.labels)


@pytest.mark.parametrize("options", [{"solver": "exact"}, {"method": "paper"}])
def test_a_problem_too_large_for_memory_is_refused(options):
    with pytest.raises(MemoryError, match=r'needs [\d,.]+ TiB .*solver="local"'):
        detect(sp.coo_array((10**6, 10**6)), **options)


def test_an_absurd_size_is_refused_before_allocation():
    with pytest.raises(ValueError, match="limit is 100,000,000"):
        detect(sp.coo_array((10**12, 10**12)))
