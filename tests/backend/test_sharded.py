"""Networks whose edges stay on a cluster. The oracle for each loop is the CPU's on the whole graph."""

import json
import os
import signal
from contextlib import closing
from decimal import Decimal

import dask
import dask.dataframe as dd
import networkx as nx
import numpy as np
import pandas as pd
import pytest
import scipy.sparse as sp
from helpers import (
    assert_idle,
    assert_well_formed,
    communities,
    detect,
    edge_frame,
    on,
    planted_network,
    two_workers,
)
from sklearn.metrics import adjusted_rand_score as ari

import sparcode_gpu as sg
from bench.common import generators
from sparcode_gpu import _backend
from sparcode_gpu._arrays import graphs
from sparcode_gpu._backend.cluster import backend as sharding
from sparcode_gpu._backend.cluster import shuffle, workers
from sparcode_gpu._cli.command import main
from sparcode_gpu._input import limits
from sparcode_gpu._partition.modularity import numbered, weighted

pytestmark = pytest.mark.slow
NETWORK, TRUTH = planted_network(4, 60, 0.25, 0.01)
EDGES = edge_frame(NETWORK)


@pytest.fixture(scope="module")
def client():
    with two_workers() as running:
        yield running


@pytest.fixture(autouse=True)
def small_blocks(monkeypatch):
    monkeypatch.setattr(_backend.workers, "_LEAST_ENTRIES", 0)


@pytest.fixture
def sharded(monkeypatch):
    """Even a small network stays on the workers, in few blocks and with few repeats."""
    monkeypatch.setattr(sharding, "GATHERED", 1500)
    monkeypatch.setattr(_backend.workers, "_LEAST_BLOCKS", 3)
    monkeypatch.setattr(sg._tuning, "REPEATS", 2)


def test_each_loop_agrees_with_one_process(client, monkeypatch):
    monkeypatch.setattr(sharding, "GATHERED", 0)
    rng, host, n = np.random.default_rng(0), _backend.host(), 300
    upper = sp.triu(sp.random_array((n, n), density=0.02, rng=rng), 1).tolil()
    upper[0, 1:250] = 0.5  # a hub, which fills a block
    upper[:, 290:] = upper[290:] = upper[100:104] = upper[:, 100:104] = 0  # and rows with no entries
    labels, X = rng.integers(40, size=(2, n), dtype=np.int32), rng.normal(size=(n, 4)).astype(np.float32)
    with host.active(), closing(workers.Cluster(client, "cpu", None)) as cluster:
        whole, mass = weighted(host, on(host, upper.tocsr() + upper.T))
        backend, graph = cluster.backend, cluster.sharded.sharded(whole)
        cluster.sharded.nodes = 0
        assert len(graph.data.chunks[0]) > 4
        masks, order = {host: host.same(whole, labels[0] % 2)}, rng.permutation(n).astype(np.int32)
        masks[backend] = backend.same(graph, labels[0] % 2)

        def dense(own, graph):
            return graphs.to_dense(host, graphs.on_host(own, graph))

        def lopsided(own, graph):
            return own.scaled_rows(graph, abs(X[:, 0]))

        def among_the_odd(own, graph):
            graph, kept = own.among(graph, np.flatnonzero(labels[0] % 2), masks[own])
            return dense(own, own.filtered(graph, kept))

        for loop in (
            lambda own, graph: own.degrees(graph),
            lambda own, graph: own.inside(graph, labels[0]),
            lambda own, graph: own.checksums(graph, labels[0].astype(np.uint64), True),
            lambda own, graph: own.spmm(graph, X, X * X, 2.0, 0.5, -1.0),
            lambda own, graph: own.turned(graph, X.copy(), X[:, 0].copy(), abs(X[:, 1]) / len(X), 2),
            lambda own, graph: own.walk(graph, masks[own] * np.uint8(5), X, X + 1, X - 1, X * X),
            lambda own, graph: own.components(graph),
            lambda own, graph: own.components(graph, labels % 3),
            lambda own, graph: own.columns_at(graph, np.arange(0, len(whole.data), 7)),
            lambda own, graph: own.community_weights(graph, mass, numbered(labels, [40, 40])),
            lambda own, graph: own.download(own.perturbed(graph, np.arange(256, dtype=np.float32), 5)),
            lambda own, graph: dense(own, own.quotient(graph, labels[0], 40)),
            lambda own, graph: dense(own, own.renumbered(graph, order, np.argsort(order).astype(np.int32))),
            lambda own, graph: dense(own, own.symmetrised_with_masks(lopsided(own, graph), masks[own])[0]),
            lambda own, graph: dense(own, own.mirrored(lopsided(own, graph), masks[own])[0]),
            lambda own, graph: dense(own, graphs.without(own, graph, labels[0] < 9)),
            among_the_odd,
        ):  # fmt: skip
            np.testing.assert_allclose(loop(backend, graph), loop(host, whole), rtol=1e-4, atol=1e-6)

        # One process spares some nodes their choice by leads, but not in the first round of nodes that start alone.
        alone, prices = np.arange(n, dtype=np.int32)[None], np.array([1.0])
        moved = backend.move(graph, mass, alone, n, prices, 1)
        np.testing.assert_array_equal(moved, host.move(whole, mass, alone, n, prices, 1))
        assert (moved != alone).mean() > 0.3
        later, expected = backend.move(graph, mass, alone, n, prices, 4), host.move(whole, mass, alone, n, prices, 4)
        assert (later != expected).sum() < (moved != expected).sum() / 2
    assert_idle(client)


def test_a_network_stays_on_the_workers(client, sharded, monkeypatch):
    """With string ids, empty partitions, and edges in another order."""
    gathered, whole = [], sg._backend.cluster.blocks.Blocks.whole
    monkeypatch.setattr(
        sg._backend.cluster.blocks.Blocks,
        "whole",
        lambda self, entries: gathered.append(len(entries)) or whole(self, entries),
    )
    named = EDGES.sample(frac=1, random_state=0).map("n{:03}".format)
    parts = [named[:0], named[:900], named[:0], named[900:]]
    result = detect(dd.from_map(lambda part: parts[part], range(4), meta=named[:0]), client=client)
    assert_well_formed(result, 240)
    assert result.names == tuple(f"n{node:03}" for node in range(240))
    assert communities(result.labels) == communities(TRUTH)
    assert result.input_modularity == pytest.approx(detect(NETWORK).input_modularity, abs=1e-6)
    assert result.graph.nnz <= max(gathered) < NETWORK.nnz
    assert result.describe().separation.min() > 2.5
    assert_idle(client)


def test_labels_depend_on_neither_workers_nor_partitions_nor_a_death(client, sharded, monkeypatch):
    network = planted_network(5, 60, 0.15, 0.03)[0]  # weak, so that any difference would show
    edges = edge_frame(network).assign(weight=lambda own: np.random.default_rng(0).uniform(1, 2, len(own)))
    expected = detect(dd.from_pandas(edges, npartitions=2), client=client)
    shuffled = dd.from_pandas(edges.sample(frac=1, random_state=1).reset_index(drop=True), npartitions=7)
    with dask.config.set({"distributed.comm.timeouts.connect": "10s"}), two_workers() as own:  # spent on the dead
        victim, turns, by_row = next(iter(own.run(os.getpid).values())), [], sharding.Sharded._by_row

        def killing(self, task, *values, **named):
            turns.append(task is sharding.tasks.turn)
            if turns[-1] and sum(turns) == 20:
                os.kill(victim, signal.SIGKILL)
            return by_row(self, task, *values, **named)

        monkeypatch.setattr(sharding.Sharded, "_by_row", killing)
        result = detect(shuffled, client=own)
        assert victim not in own.run(os.getpid, on_error="ignore").values()
    assert expected.n_communities > 1
    np.testing.assert_array_equal(result.labels, expected.labels)
    np.testing.assert_array_equal(result.confidence, expected.confidence)


def test_faded_edges_and_a_second_election_on_the_workers(client, sharded, monkeypatch):
    monkeypatch.setattr(sg._tuning, "SAMPLE", 900)
    edges = edge_frame(nx.to_scipy_sparse_array(nx.ring_of_cliques(200, 5)))
    assert detect(dd.from_pandas(edges, npartitions=2), client=client).n_communities == 200


def test_options_on_a_sharded_network(client, sharded):
    network = sp.block_diag([NETWORK, 1 - np.eye(5)])
    edges = pd.concat([edge_frame(network), pd.DataFrame({"source": [245], "target": [245]})])
    result = detect(dd.from_pandas(edges, npartitions=3), client=client, min_size=10, n_communities=8)
    assert_well_formed(result, 246)
    assert (result.n_communities, result.outliers.tolist()) == (8, list(range(240, 246)))


def test_a_large_tables_candidates_are_found_on_the_workers(client, sharded, monkeypatch):
    case, dealt = generators.blobs(0, 300, 4, 9, 12), []
    monkeypatch.setattr(workers, "_SHARDED", 1000)
    move = sharding.Sharded.move
    monkeypatch.setattr(
        sharding.Sharded,
        "move",
        lambda self, graph, *rest: dealt.append(hasattr(graph.data, "dask")) or move(self, graph, *rest),
    )
    result, alone = (detect(case.data, kind="features", client=own) for own in (client, None))
    assert any(dealt)
    assert ari(alone.labels, result.labels) > 0.95
    assert result.graph.nnz == alone.graph.nnz


@pytest.mark.parametrize("weighted", [False, True])
@pytest.mark.filterwarnings("ignore:The network is directed")
def test_a_frame_is_read_as_its_file_is(client, weighted, tmp_path):
    """Repeats, both directions and loops."""
    edges = pd.concat(
        [EDGES, EDGES[:200], EDGES[100:400].set_axis(["target", "source"], axis=1), EDGES[:5].assign(target=0)]
    )
    if weighted:
        edges["Weight"] = np.random.default_rng(0).integers(1, 5, len(edges))
    edges.to_csv(tmp_path / "edges.csv", index=False)
    expected = detect(sg.read(tmp_path / "edges.csv"))
    for own in (client, None):
        result = detect(dd.read_csv(tmp_path / "edges.csv", blocksize=4000), client=own)
        np.testing.assert_array_equal(result.labels, expected.labels)
        np.testing.assert_allclose(result.strength, expected.strength, rtol=1e-5)


@pytest.mark.parametrize(
    ("edges", "options", "cause"),
    [
        (EDGES.set_axis(["a", "b"], axis=1), {}, "source and target"),
        (EDGES.assign(target=EDGES.target.where(EDGES.index != 7)), {}, "only one node"),
        (EDGES.assign(weight=np.inf), {}, "infinite"),
        (EDGES.assign(weight="heavy"), {}, "must be numbers"),
        (EDGES, {"weight": "score"}, "no column or attribute 'score'"),
        (EDGES, {"kind": "distance"}, "similarities"),
    ],
    ids=range(6),
)
def test_bad_frames(client, edges, options, cause):
    with pytest.raises(ValueError, match=cause):
        detect(dd.from_pandas(edges, npartitions=2), client=client, **options)


@pytest.mark.parametrize(
    ("edges", "nodes"), [(EDGES[:0], 0), (EDGES[:3].assign(source=[1, 2, 3], target=[1, 2, 3]), 3)]
)
def test_frames_with_no_edges(client, edges, nodes):
    assert detect(dd.from_pandas(edges, npartitions=1), client=client).labels.tolist() == [-1] * nodes


def test_too_little_memory_is_refused_with_the_workers_that_would_do(client, monkeypatch):
    room, size = (4 << 30, 1), (2 * 10**6, 10**9)
    with pytest.raises(MemoryError, match=r"Use \d+ workers") as refusal:
        limits.require_cluster([room] * 2, *size)
    enough = int(str(refusal.value).split("Use ")[1].split()[0])
    limits.require_cluster([room] * enough, *size)
    with pytest.raises(MemoryError):
        limits.require_cluster([room] * (enough - 1), *size)
    monkeypatch.setattr(limits, "_WORKER", 1 << 50)
    with pytest.raises(MemoryError, match="No number of such workers"):
        detect(dd.from_pandas(EDGES, npartitions=2), client=client)


def test_blocks_are_even_whatever_the_degrees():
    lengths = np.random.default_rng(0).zipf(1.7, 10**5).clip(max=10**5)
    sizes = np.add.reduceat(lengths, shuffle.row_bounds(lengths)[:-1])
    assert sizes.sum() == lengths.sum()
    assert sizes.max() <= lengths.sum() / 8 + lengths.max() + 1


def test_the_command_gives_a_parquet_folder_to_the_cluster(client, tmp_path, capsys, monkeypatch):
    edges = EDGES.set_axis(["payer", "payee"], axis=1).assign(day="Monday", amount=Decimal("1.5"))
    edges = edges[["day", "payee", "payer", "amount"]]
    (tmp_path / "edges").mkdir()
    for part in range(3):
        edges[part::3].to_parquet(tmp_path / "edges" / f"{part}.parquet", index=False)
    monkeypatch.delattr(sg._input.readers.parquet, "of_path")
    flags = ["--scheduler", client.scheduler.address, "--source", "payer", "--target", "payee", "--json"]
    assert main(["detect", str(tmp_path / "edges"), "--plot", str(tmp_path / "edges.png"), *flags]) == 0
    assert communities(json.loads(capsys.readouterr().out)["labels"]) == communities(TRUTH)


@pytest.mark.parametrize("resolution", [None, 1])
@pytest.mark.parametrize(
    "case",
    [generators.signed(0, 240, 2, 24, 1, 0.1), generators.directed(0, 300, 3, 20, 0.15, 0.9)],
    ids=lambda case: case.name,
)
def test_signs_and_directions_on_a_cluster(client, sharded, case, resolution):
    edges = sp.coo_array(case.data if case.kind == "directed" else sp.triu(case.data))
    frame = dd.from_pandas(pd.DataFrame({"source": edges.row, "target": edges.col, "weight": edges.data}), 3)
    result = detect(frame, kind=case.kind, client=client, resolution=resolution)
    assert ari(case.truth, result.labels) > 0.9
    assert result.input_modularity == pytest.approx(detect(case.data, kind=case.kind).input_modularity, abs=0.01)


def test_a_start_from_earlier_labels_on_a_cluster(client, sharded):
    earlier = pd.Series(10 + TRUTH)[5:]
    result = detect(dd.from_pandas(EDGES, npartitions=2), client=client, previous=earlier)
    np.testing.assert_array_equal(result.labels, 10 + TRUTH)
