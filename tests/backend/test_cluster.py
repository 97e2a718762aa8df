import os
import signal
import time

import dask.array as da
import dask.sizeof
import numpy as np
import pytest
import scipy.sparse as sp
from helpers import assert_idle, communities, detect, near_copies, planted_network, tight_groups, two_workers

import sparcode_gpu as sg
from bench.common import generators
from sparcode_gpu._backend.cluster import workers as cluster

W, TRUTH = sg.datasets.scenario2(400)


@pytest.fixture(scope="module")
def client():
    with two_workers() as running:
        yield running


@pytest.fixture(autouse=True)
def small_slabs(monkeypatch):
    monkeypatch.setattr(cluster, "_SLAB_BYTES", W.nbytes // 6)


@pytest.mark.parametrize(
    ("data", "kind"),
    [
        (W, "affinity"),
        (np.corrcoef(W[np.r_[:100, [7] * 200, 100:400]]), "affinity"),
        (planted_network(6, 50, 0.3, 0.01)[0], "adjacency"),
        (generators.blobs(0, 400, 4, 9, 12).data, "features"),
        (near_copies(0, 10, "a long tail", 120)[0], "features"),
        (tight_groups(0, 50, 3, (3, 9))[0], "features"),
        (np.corrcoef(tight_groups(0, 50, 6, (3, 9))[0]), "affinity"),
    ],
    ids=["affinity", "copies", "adjacency", "features", "near-copies", "piles", "piles in a matrix"],
)
def test_a_cluster_gives_the_communities_of_one_process(client, data, kind):
    expected = detect(data, kind=kind, solver="local")
    dense = data.toarray() if sp.issparse(data) else data
    for form in (dense, sp.csr_array(data), da.from_array(dense, chunks=(90, 150))):
        result = detect(form, kind=kind if kind == "features" else "auto", client=client)
        assert (result.solver, result.kind) == ("local", kind)
        assert communities(result.labels) == communities(expected.labels)
    assert_idle(client)


def test_a_zarr_matrix_is_never_gathered(client, tmp_path, monkeypatch):
    big, truth = sg.datasets.scenario2(1500)
    da.from_array(big, chunks=(250, -1)).to_zarr(tmp_path / "W.zarr")
    monkeypatch.setattr(cluster, "_SLAB_BYTES", big.nbytes // 6)
    received, upload = [], sg._backend.cpu.backend.Cpu.upload
    monkeypatch.setattr(
        sg._backend.cpu.backend.Cpu,
        "upload",
        lambda self, a, *rest: received.append(np.size(a)) or upload(self, a, *rest),
    )
    assert communities(detect(da.from_zarr(tmp_path / "W.zarr"), client=client).labels) == communities(truth)
    assert max(received) <= 128 * len(big)


def test_a_dask_array_needs_no_cluster():
    assert communities(detect(da.from_array(W, chunks=100)).labels) == communities(TRUTH)


def test_bad_dask_input(client):
    spoiled = W.copy()
    spoiled[300, 5] += 0.01
    with pytest.raises(ValueError, match=r"1 pair.* row 5, column 300"):
        detect(da.from_array(spoiled, chunks=100), client=client)
    spoiled[9, 4] = np.inf
    with pytest.raises(ValueError, match="row 9, column 4"):
        detect(da.from_array(spoiled, chunks=100), client=client)
    with pytest.raises(ValueError, match="only the local solver"):
        detect(W, solver="exact", client=client)


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.slow
def test_a_dask_array_is_repaired_lazily(client):
    gaps = W.copy()
    gaps[3, 8] = gaps[8, 3] = np.nan
    for data, kind in ((gaps, "auto"), (np.tril(W), "auto"), (1 - W, "distance")):
        result = detect(da.from_array(data, chunks=200), kind=kind, client=client)
        assert communities(result.labels) == communities(detect(data, kind=kind).labels)


def after_results(monkeypatch, count, action):
    """Run `action` once, when that many results have come back."""
    seen = []
    monkeypatch.setattr(
        sg._backend.progress.Clock, "tick", lambda self: seen.append(0) or (len(seen) == count and action())
    )
    return seen


@pytest.mark.parametrize(
    "form", [np.asarray, lambda matrix: da.from_array(matrix, chunks=(50, -1))], ids=["numpy", "dask"]
)
@pytest.mark.slow
def test_a_killed_worker_changes_nothing(form, monkeypatch):
    with two_workers() as own:
        pids = list(own.run(os.getpid).values())
        seen = after_results(monkeypatch, 9, lambda: os.kill(pids[0], signal.SIGKILL))
        assert communities(detect(form(W), client=own).labels) == communities(TRUTH)
        assert len(seen) > 9
        assert pids[0] not in own.run(os.getpid, on_error="ignore").values()


def test_a_workers_error_reaches_the_caller(client):
    def unreadable(block):
        raise OSError("the disk is gone")

    with pytest.raises(OSError, match="the disk is gone"):
        detect(da.from_array(W, chunks=100).map_blocks(unreadable, meta=W[:0]), client=client)
    assert_idle(client)


def test_an_interrupt_leaves_nothing_running(client, monkeypatch):
    after_results(monkeypatch, 2, lambda: signal.default_int_handler(signal.SIGINT, None))
    slow = da.from_array(W, chunks=(20, -1)).map_blocks(lambda block: time.sleep(0.2) or block, meta=W[:0])
    with pytest.raises(KeyboardInterrupt) as caught:  # it holds the frames, and with them the futures
        detect(slow, client=client)
    assert_idle(client)
    assert caught.traceback


def test_a_large_zarr_matrix_is_read_four_times(tmp_path, monkeypatch):
    monkeypatch.setattr(sg._tuning, "SAMPLE", len(W) - 1)
    da.from_array(W, chunks=(20, -1)).to_zarr(tmp_path / "W.zarr")
    rows = []
    counted = da.from_zarr(tmp_path / "W.zarr").map_blocks(lambda block: rows.append(len(block)) or block, meta=W[:0])
    assert communities(detect(counted).labels) == communities(TRUTH)
    assert sum(rows) == 4 * len(W)


def test_parcels_have_a_size_and_are_uploaded_once():
    class Recorder:
        name, uploads = "cuda:0", 0

        def upload(self, array):
            self.uploads += 1

    parcel, backend = cluster.Parcel((W, 3, (W[0],))), Recorder()
    assert W.nbytes < dask.sizeof.sizeof(parcel) < 1.1 * W.nbytes
    assert parcel.on(backend) is parcel.on(backend)
    assert backend.uploads == 2
