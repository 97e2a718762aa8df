"""What only the real CuPy can show: where arrays live, what crosses the bus, and how much the pool holds."""

import sys

import cupy
import cupyx.scipy.sparse
import dask.array as da
import dask.dataframe as dd
import numpy as np
import pytest
import scipy.sparse as sp
import simulation
from helpers import communities, detect, edge_frame, planted_network, two_workers

import sparcode_gpu as sg
from bench.common import generators
from bench.traffic import measured
from sparcode_gpu._backend.cluster import backend as sharding
from sparcode_gpu._backend.cluster.blocks import Blocks
from sparcode_gpu._backend.cuda import backend as cuda_backend
from sparcode_gpu._backend.cuda import settings

pytestmark = pytest.mark.usefixtures("machine")
A, TRUTH = planted_network(3, 24, 0.8)


class Interface:
    def __init__(self, array):
        self.array, self.__cuda_array_interface__ = array, array.__cuda_array_interface__


class Tensor(Interface):
    """Like PyTorch's: both protocols, of which only DLPack waits for the producer's stream."""

    waited = False

    def __dlpack_device__(self):
        return self.array.__dlpack_device__()

    def __dlpack__(self, **options):
        self.waited = True
        return self.array.__dlpack__(**options)


Interface.__cuda_array_interface__ = None  # producers define it on the class


@pytest.mark.parametrize("card", [0, 1])
def test_work_runs_where_the_input_is(machine, card):
    with cupy.cuda.Device(card):
        dense = cupy.asarray(A.toarray())
        sparse = cupyx.scipy.sparse.csr_matrix(sp.csr_matrix(A))
    tensor = Tensor(dense)
    for data in (dense, sparse, Interface(dense), tensor):
        result = sg.detect(data)
        assert (result.device, result.labels.device.id, result.confidence.device.id) == (f"cuda:{card}", card, card)
        assert result.labels_for(2).device.id == card
        assert communities(result.labels.get()) == communities(TRUTH)
        assert len(result.to_frame(details=True)) == 72
    assert sg.affinity(dense).device.id == card
    with cupy.cuda.Device(card):
        S = cupy.eye(3)
    assert sg.graphical_lasso(S, [0.1, 0.2]).precision.device.id == card
    assert communities(sg.Sparcode(kind="auto").fit(dense).labels_.get()) == communities(TRUTH)
    assert tensor.waited
    assert machine.counts["peer copies"] == 0
    assert machine.cards_used <= {card} or card == 1
    assert cupy.cuda.runtime.getDevice() == 0
    for data in (dense, sparse):
        assert communities(detect(data).labels) == communities(TRUTH)
    np.testing.assert_array_equal(dense.get(), A.toarray())


def test_the_budget_of_a_small_matrix(machine):
    W, truth = sg.datasets.scenario2(300, dtype=np.float32)
    assert communities(detect(W, device="cuda").labels) == communities(truth)
    assert len(machine.modules) <= 215  # each distinct array operation is one
    assert machine.counts["launches"] + machine.counts["library calls"] <= 2000
    assert machine.counts["downloads"] <= 150


def test_a_matrix_crosses_once_and_is_read_by_few_kernels(machine, monkeypatch):
    monkeypatch.setattr(sg._tuning, "PRODUCTS", 2)  # as for a large matrix
    W = sg.datasets.scenario2(1500, dtype=np.float32)[0]
    detect(W, device="cuda")
    assert [size for name, size in machine.events if name == "upload" and size > W.nbytes / 4] == [W.nbytes]
    assert machine.counts["pinned"] < W.nbytes / 4
    assert max(size for name, size in machine.events if name in ("sort", "download")) < W.nbytes / 2
    rows = ("row_sums", "largest", "clipped", "own_sums")
    full = [
        name
        for name, size in machine.events
        if name in rows
        or (
            size >= (W.nbytes if name == "product" else W.size)
            and name not in ("upload", "sort", "download", "link_components")
        )
    ]
    assert len(full) <= 12, full


def test_transfers_are_staged_in_bands(machine, monkeypatch):
    monkeypatch.setattr(settings, "STAGED_BYTES", 10_000)
    host = np.random.default_rng(0).random((90, 70)).astype(">f8").T
    backend = sg._backend.select("cuda")
    machine.events.clear()
    on_card = backend.upload(host)
    np.testing.assert_array_equal(backend.download(on_card[:, ::2]), host[:, ::2])
    assert max(size for name, size in machine.events if name in ("upload", "download")) <= 10_000
    assert machine.counts["pinned"] < host.nbytes
    np.testing.assert_array_equal(on_card.get(), host)


def test_cub_is_set_aside_only_during_a_call():
    cupy._core.set_reduction_accelerators(["cub"])
    try:
        theirs = cupy._core.get_reduction_accelerators()
        with sg._backend.select("cuda").active():
            assert communities(detect(A, device="cuda").labels) == communities(TRUTH)
            assert cupy._core.get_reduction_accelerators() == []
        assert cupy._core.get_reduction_accelerators() == theirs != []
    finally:
        cupy._core.set_reduction_accelerators([])


def test_auto_leaves_small_input_on_the_host(monkeypatch):
    assert sg.detect(A).device == "cpu"
    monkeypatch.setattr(sg._backend, "LEAST_FOR_A_GPU", A.nnz)
    assert sg.detect(A).device == "cuda:0"


ROUTES = {
    "small dense": lambda: sg.detect(sg.datasets.scenario2(300, dtype=np.float32)[0], device="cuda"),
    "dense": lambda: sg.detect(sg.datasets.scenario2(900, dtype=np.float32)[0], device="cuda"),
    "dense float64": lambda: sg.detect(sg.datasets.scenario2(1500)[0], device="cuda"),
    "network": lambda: sg.detect(generators.sparse_planted(0, 1500, 8).data, device="cuda"),
    "network of degree 92": lambda: sg.detect(generators.sparse_planted(0, 1000, 4, 104).data, device="cuda"),
    "directed network": lambda: sg.detect(sp.triu(generators.sparse_planted(0, 1500, 8).data), device="cuda"),
    "network as an array": lambda: sg.detect(generators.sparse_planted(0, 900, 8).data.toarray(), device="cuda"),
    "narrow table": lambda: sg.detect(generators.blobs(0, 1000, 4, 8, 12).data, kind="features", device="cuda"),
    "wide table": lambda: sg.detect(generators.blobs(0, 400, 4, 2000, 40).data, kind="features", device="cuda"),
    "exact": lambda: sg.detect(sg.datasets.scenario2(500)[0], solver="exact", device="cuda"),
    "paper": lambda: sg.detect(sg.datasets.scenario2(250)[0], method="paper", device="cuda"),
    "lasso": lambda: sg.graphical_lasso(np.corrcoef(sg.datasets.scenario1(200)[0]), 0.8, device="cuda"),
    "lasso path": lambda: sg.graphical_lasso(
        np.corrcoef(sg.datasets.scenario1(150)[0]), [0.7, 0.8, 0.9], device="cuda"
    ),
    "affinity": lambda: sg.affinity(np.random.default_rng(0).normal(size=(400, 50)), device="cuda"),
}


@pytest.mark.filterwarnings("ignore:The network is directed")
@pytest.mark.parametrize("route", ROUTES)
def test_the_memory_formula_lies_between_the_peak_and_twice_it(route):
    peak, promised = measured(ROUTES[route])
    assert peak <= promised <= 2 * peak


def test_a_matrix_too_large_for_the_card_is_streamed(machine):
    W, truth = sg.datasets.scenario2(2000)
    machine.bytes = int(0.9 * W.nbytes)
    assert communities(detect(W, device="cuda").labels) == communities(truth)
    assert machine.counts["uploaded"] > 3 * W.nbytes
    with pytest.raises(MemoryError, match=r'on cuda:0, where .* is free.*solver="local"'):
        detect(W, device="cuda", solver="exact")


def test_idle_memory_in_another_allocator_is_found(machine):
    """The card is full, of a pool like RMM's."""
    pool = cupy.cuda.MemoryPool()
    machine.bytes = machine.used() + (64 << 20)
    pool.set_limit(64 << 20)
    pool.malloc(64 << 20)
    try:
        with cupy.cuda.using_allocator(pool.malloc):
            assert communities(detect(A, device="cuda").labels) == communities(TRUTH)
            with pytest.raises(MemoryError, match="is free"):
                sg._backend.select("cuda").require(machine.bytes + 1, "This", "")
    finally:
        pool.free_all_blocks()


def test_a_view_of_a_sparse_matrix_stays_on_the_card():
    view = type("CupySparseCSRView", (cupyx.scipy.sparse.csr_matrix,), {"__module__": "anndata._core.views"})
    assert communities(sg.detect(view(sp.csr_matrix(A))).labels.get()) == communities(TRUTH)


def test_nothing_of_a_networks_size_is_downloaded_until_it_is_read(machine, monkeypatch):
    monkeypatch.setattr(sg._partition.multilevel, "HOST_ENTRIES", 500)
    network, truth = planted_network(4, 150, 0.3, 0.01)
    on_card = cupyx.scipy.sparse.csr_matrix(sp.csr_matrix(network))
    machine.events.clear()
    result = sg.detect(on_card)
    assert communities(result.labels.get()) == communities(truth)
    before = [size for name, size in machine.events if name == "download"]
    assert 4 * result.graph.nnz not in before
    after = [size for name, size in machine.events if name == "download"][len(before) :]
    assert after[-2:] == [4 * result.graph.nnz] * 2  # the sparse graph's columns and weights, once it is read
    assert max(size for name, size in machine.events if name == "upload") < 4 * network.nnz


def test_running_out_anyway_gives_our_message(monkeypatch):
    monkeypatch.setattr(cuda_backend.Cuda, "free_bytes", lambda self: 1 << 40)
    cupy.get_default_memory_pool().set_limit(200_000)
    try:
        with pytest.raises(MemoryError, match=r'cuda:0 ran out of memory.*device="cpu"'):
            detect(sg.datasets.scenario2(120)[0], device="cuda")
    finally:
        cupy.get_default_memory_pool().set_limit(0)


def test_little_memory_means_more_batches_of_penalties(machine, monkeypatch):
    S = np.corrcoef(sg.datasets.scenario2(67)[0][:30])
    rhos = [0.5, 0.6, 0.7, 0.8]
    together = sg.graphical_lasso(S, rhos, device="cuda")
    launches = machine.counts["launches"]
    monkeypatch.setattr(cuda_backend.Cuda, "require", lambda *arguments: None)
    monkeypatch.setattr(cuda_backend.Cuda, "free_bytes", lambda self: 20 * S.nbytes)
    np.testing.assert_allclose(sg.graphical_lasso(S, rhos, device="cuda").precision, together.precision, atol=1e-6)
    assert machine.counts["launches"] > 2 * launches


def test_an_old_card_is_sent_to_cuda_12_and_auto_says_why(machine, monkeypatch):
    monkeypatch.setattr(sg._backend, "LEAST_FOR_A_GPU", 0)
    machine.capability = 7, 0
    with pytest.raises(sg.DeviceError, match=r"capability 7\.0.*cupy-cuda12x"):
        sg.detect(A, device="cuda")
    with pytest.warns(UserWarning, match=r"There is a GPU, but the CPU is used.*capability 7\.0"):
        assert sg.detect(A).device == "cpu"


@pytest.mark.parametrize("name", ["cuda:2", "cuda:-1"])
def test_a_wrong_index_is_no_fallback(name):
    with pytest.raises(sg.DeviceError, match=r'There is no GPU .* "cuda:0"'):
        sg.detect(np.eye(3), device=name)


def test_the_first_call_says_that_it_compiles(tmp_path, monkeypatch, capsys):
    monkeypatch.setenv("CUPY_CACHE_DIR", str(tmp_path))
    for expected in (1, 0):
        with sg._backend.select("cuda").active():
            assert capsys.readouterr().err.count("kernels for this GPU") == expected


def test_workers_with_cards(monkeypatch):
    W, truth = sg.datasets.scenario2(90)
    with two_workers() as client:
        client.run(simulation.install)
        client.run(lambda: setattr(sys.modules["simulation"].machine, "cards", 0))
        with pytest.raises(sg.DeviceError, match=r"On worker .* No NVIDIA GPU"):
            sg.detect(W, device="cuda", client=client)
        client.run(lambda: sys.modules["simulation"].machine.reset())
        for data, expected in ((W, truth), (da.from_array(W, chunks=(30, -1)), truth), (A, TRUTH)):
            result = sg.detect(data, device="cuda", client=client)
            assert (result.device, communities(result.labels)) == ("cuda", communities(expected))
        assert sum(client.run(lambda: sys.modules["simulation"].machine.counts["launches"]).values()) > 0

        monkeypatch.setattr(sharding, "GATHERED", 200)
        monkeypatch.setattr(sg._backend.workers, "_LEAST_BLOCKS", 2)
        monkeypatch.setattr(sg._backend.workers, "_LEAST_ENTRIES", 0)
        monkeypatch.setattr(sg._tuning, "REPEATS", 2)
        held, chunks = set(), Blocks.chunks

        def noting(self, entries):
            futures = chunks(self, entries)
            held.add(self.client.submit(lambda chunk: type(chunk).__module__, futures[0]).result())
            return futures

        monkeypatch.setattr(Blocks, "chunks", noting)
        result = sg.detect(dd.from_pandas(edge_frame(A), npartitions=2), device="cuda", client=client)
        assert (result.device, communities(result.labels), held) == ("cuda", communities(TRUTH), {"cupy"})
