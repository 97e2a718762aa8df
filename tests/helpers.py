import contextlib
import time

import networkx as nx
import numpy as np
import pandas as pd
import scipy.sparse as sp
from scipy.spatial.distance import pdist

import sparcode_gpu as sg
from bench.common import generators
from sparcode_gpu._backend import Graph


def detect(data, **options):
    return sg.detect(data, **{"device": "cpu", **options})


def communities(labels):
    """A partition, whatever its numbering, and the outliers."""
    labels = np.asarray(labels)
    groups = {frozenset(np.flatnonzero(labels == k).tolist()) for k in set(labels.tolist()) - {-1}}
    return groups, set(np.flatnonzero(labels < 0).tolist())


def assert_well_formed(result, n):
    labels = result.labels
    sizes = np.bincount(labels[labels >= 0])
    assert labels.shape == result.strength.shape == (n,)
    assert len(sizes) == result.n_communities
    assert (sizes > 0).all()
    assert (np.diff(sizes) <= 0).all()
    assert np.array_equal(result.outliers, np.flatnonzero(labels == -1))
    assert result.graph.shape == (n, n)
    assert (result.graph != result.graph.T).nnz == 0
    assert ((result.strength >= 0) & (result.strength <= 1)).all()
    assert result.confidence.shape == (n,)
    assert not (result.confidence < 0).any() and not (result.confidence > 1).any() and not result.stability > 1
    counts = [level.n_communities for level in result.levels]
    assert counts == sorted(set(counts)) and len(counts) <= 5
    assert result.candidates[0] in result.levels


def mirrored(W):
    return np.triu(W, 1) + np.triu(W, 1).T


def correlation(seed, n, samples, factors=4):
    rng = np.random.default_rng(seed)
    return np.corrcoef(
        rng.normal(size=(n, samples)) + rng.normal(size=(factors, samples))[rng.integers(factors, size=n)]
    )


def planted_network(k=4, size=25, inside=0.5, between=0.03, seed=0):
    graph = nx.planted_partition_graph(k, size, inside, between, seed=seed)
    return nx.to_scipy_sparse_array(graph, nodelist=range(k * size), dtype=float), np.repeat(np.arange(k), size)


def on(backend, matrix):
    matrix = sp.csr_array(matrix)
    parts = zip((matrix.indptr, matrix.indices, matrix.data), (np.int64, np.int32, np.float32), strict=True)
    return Graph(*(backend.upload(part.astype(kind)) for part, kind in parts))


@contextlib.contextmanager
def two_workers():
    from distributed import Client, LocalCluster

    options = {"host": "127.0.0.1", "dashboard_address": None, "threads_per_worker": 1}
    options["scheduler_kwargs"] = {"dashboard_address": "127.0.0.1:0"}
    with LocalCluster(n_workers=2, **options) as cluster, Client(cluster, set_as_default=False) as client:
        yield client


def assert_idle(client):
    """The cluster lets go of tasks in its own time, so this waits, far longer than that ever takes."""
    for _ in range(2400):
        busy = client.run(lambda dask_worker: len(dask_worker.state.executing))
        if not client.run_on_scheduler(lambda dask_scheduler: len(dask_scheduler.tasks)) and not any(busy.values()):
            return
        time.sleep(0.05)
    raise AssertionError("tasks were left on the cluster")


def edge_frame(network):
    upper = sp.triu(network).tocoo()
    return pd.DataFrame({"source": upper.row, "target": upper.col})


def edges_of(loaded):
    entries = sp.csr_array(loaded.matrix).tocoo()
    names = loaded.names or range(loaded.matrix.shape[0])
    pairs = zip(entries.row, entries.col, entries.data, strict=True)
    return {
        tuple(sorted((str(names[i]), str(names[j])))): weight
        for i, j, weight in pairs
        if weight and weight == weight and i != j
    }


def tight_groups(seed, groups, columns, sizes):
    """Each is eight times as far from the next as its rows are from each other."""
    rng = np.random.default_rng(seed)
    centres, truth = rng.normal(size=(groups, columns)), np.repeat(np.arange(groups), rng.integers(*sizes, groups))
    spread = pdist(centres).min() / 8 / np.sqrt(2 * columns)
    return centres[truth] + spread * rng.normal(size=(len(truth), columns)), truth


def near_copies(seed, columns, pattern, n=300, jitter=0.05):
    rng, truth = np.random.default_rng(seed), np.arange(n) % 3
    rows = 7 * np.eye(3, columns)[truth] + rng.normal(size=(n, columns))
    counts = np.minimum(rng.zipf(2, n), 50) if pattern == "a long tail" else np.where(np.arange(n) % 5, 1, 15)
    which = rng.permutation(np.repeat(np.arange(n), counts))
    return rows[which] + jitter * rng.normal(size=(len(which), columns)), truth[which], which


def with_followers(seed, groups, n, followers):
    """A few nodes of a block model have most of the leaves."""
    rng, core = np.random.default_rng(seed), generators.sparse_planted(seed, n, groups, 14, 0.1)
    fame = rng.pareto(1.5, n) + 0.1
    hubs = rng.choice(n, followers, p=fame / fame.sum())
    leaves = sp.csr_array((np.ones(followers), (np.arange(followers), hubs)), shape=(followers, n))
    return sp.block_array([[core.data, leaves.T], [leaves, None]], format="csr"), np.r_[core.truth, core.truth[hubs]]
