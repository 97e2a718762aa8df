"""`detect` on the GPU backend: on the stand-in everywhere, and on a real GPU where there is one."""

import sys

import numpy as np
import pytest
import scipy.sparse as sp
from emulation import standin
from helpers import assert_well_formed, communities, detect, mirrored, planted_network

import sparcode_gpu as sg
from bench import generators
from sparcode_gpu._backend.cuda.backend import Cuda

INPUTS = {
    "affinity": sg.datasets.scenario2(67)[0],
    "adjacency": sp.block_diag([planted_network(3, 23)[0], np.ones((2, 2)), [[0]]]),
    "features": generators.blobs(0, 75, 3, 9, 14).data,
}
ROUTES = pytest.mark.parametrize("route", [{"solver": "exact"}, {"solver": "local"}, {"method": "paper"}], ids=str)


@ROUTES
@pytest.mark.parametrize("kind", INPUTS)
def test_the_gpu_gives_the_cpus_communities(cuda, kind, route):
    found, expected = (detect(INPUTS[kind], kind=kind, device=device, **route) for device in (cuda, "cpu"))
    assert found.device == "cuda:0"
    assert expected.n_communities > 1 or route == {"method": "paper"}
    assert_well_formed(found, len(expected.labels))
    assert communities(found.labels) == communities(expected.labels)


@pytest.mark.parametrize(
    ("data", "options"),
    [
        (INPUTS["affinity"], {"n_communities": 2, "outliers": False}),
        (INPUTS["affinity"], {"method": "paper", "outliers": False}),
        (5 * INPUTS["affinity"][:30, :30], {"method": "paper", "rho": 0.003}),
        (sp.csr_array(INPUTS["affinity"]), {"solver": "local"}),
        (sp.csr_array(INPUTS["features"]), {"kind": "features", "solver": "local"}),
        (INPUTS["affinity"].astype(">f4").T, {"solver": "local"}),
        (INPUTS["adjacency"].toarray() > 0, {"solver": "local"}),
        (generators.expression(0, 50, 2, 4).data, {"kind": "features", "solver": "local"}),
        (mirrored(np.random.default_rng(0).random((70, 70))), {"solver": "local"}),
        (np.random.default_rng(0).normal(size=(70, 8)), {"kind": "features", "solver": "local"}),
        (np.ones((5, 5)), {}),
        (np.ones((5, 5)), {"kind": "affinity"}),
        (np.zeros((3, 3)), {}),
        (np.zeros((0, 0)), {}),
    ],
    ids=range(14),
)
def test_less_travelled_paths(cuda, data, options):
    assert communities(detect(data, device=cuda, **options).labels) == communities(detect(data, **options).labels)


def test_bad_input_is_refused_alike(cuda):
    for data, cause in (
        (np.triu(np.random.default_rng(0).uniform(0.1, 1, (67, 67))), "2,211 pair"),
        (np.full((3, 3), np.nan), "9 NaN"),
    ):
        for container in (np.asarray, sp.csr_array):
            with pytest.raises(ValueError, match=cause):
                detect(container(data), device=cuda)


def test_device_input_gives_device_labels(cuda):
    cupy, (A, truth) = sys.modules["cupy"], planted_network(3, 15, 0.8)
    dense = cupy.asarray(A.toarray())

    class Interface:
        __cuda_array_interface__ = dense.__cuda_array_interface__

    class Capsule:
        def __dlpack_device__(self):
            return 2, 0

        def __dlpack__(self, **options):
            return dense._array if cupy is standin.MODULES["cupy"] else dense.__dlpack__(**options)

    if cupy is standin.MODULES["cupy"]:
        sparse = standin.csr_matrix(A)
    else:
        sparse = __import__("cupyx.scipy.sparse").scipy.sparse.csr_matrix(sp.csr_matrix(A))
    for data in (dense, sparse, Interface(), Capsule()):
        result = sg.detect(data, solver="local")
        assert isinstance(result.labels, cupy.ndarray)
        assert communities(result.labels.get()) == communities(truth)
        assert len(result.to_frame()) == 45
    for data in (dense, sparse):
        assert communities(detect(data).labels) == communities(truth)
    np.testing.assert_array_equal(dense.get(), A.toarray())
    assert isinstance(sg.graphical_lasso(cupy.eye(3), 0.1).precision, cupy.ndarray)
    assert isinstance(sg.affinity(dense), cupy.ndarray)


def traffic(data, **options):
    standin.counts.clear()
    detect(data, device="cuda", **options)
    return dict(standin.counts)


@pytest.mark.parametrize(
    ("route", "n"), [({"solver": "exact"}, 160), ({"solver": "local"}, 640), ({"method": "paper"}, 640)], ids=str
)
def test_nothing_is_done_once_a_node(emulated, route, n):
    """With four times the nodes, work for each node would add at least 3n / 4 to a count."""
    small, large = (traffic(sg.datasets.scenario1(size)[0], **route) for size in (n // 4, n))
    for name, most in {"uploads": 200, "downloads": 200, "syncs": 400, "kernels": 450}.items():
        assert large[name] <= most, name
        assert large[name] - small[name] < n / 2, name
    assert large["calls"] <= 10_000


@ROUTES
def test_the_matrix_crosses_once(emulated, route, monkeypatch):
    W, sizes = sg.datasets.scenario1(420)[0], {"upload": [], "download": []}
    for name in sizes:
        monkeypatch.setattr(Cuda, name, recording(getattr(Cuda, name), sizes[name]))
    monkeypatch.setattr(sg._methods.assembly, "fields", lambda *arguments: 1 / 0)  # stop before the result is fetched
    with pytest.raises(ZeroDivisionError):
        detect(W, device="cuda", rho=0.95, **route)
    assert [size for size in sizes["upload"] if size > W.nbytes / 8] == [W.nbytes]
    assert max(sizes["download"]) < W.nbytes / 8


def recording(method, sizes):
    def record(self, array, *arguments):
        if isinstance(array, np.ndarray) == (method.__name__ == "upload") and hasattr(array, "nbytes"):
            sizes.append(array.nbytes)
        return method(self, array, *arguments)

    return record


def test_little_memory_means_more_batches(emulated):
    S, rhos = np.corrcoef(INPUTS["affinity"][:30]), [0.5, 0.6, 0.7, 0.8]
    together, launches = sg.graphical_lasso(S, rhos, device="cuda"), standin.counts["kernels"]
    standin.memory["free"] = 20 * S.nbytes
    apart = sg.graphical_lasso(S, rhos, device="cuda")
    assert standin.counts["kernels"] - launches > launches
    np.testing.assert_allclose(apart.precision, together.precision, atol=1e-6)


def test_a_matrix_that_does_not_fit_is_streamed(emulated):
    W, truth = sg.datasets.scenario2(400)
    standin.memory.update(free=2_000_000, total=20_000_000)
    assert traffic(W, solver="local")["uploaded"] > 3 * W.nbytes
    assert communities(detect(W, device="cuda", solver="local").labels) == communities(truth)
    with pytest.raises(MemoryError, match=r'needs 9.8 MiB on cuda:0.*solver="local"'):
        detect(W, device="cuda")


@pytest.mark.parametrize("device", ["cuda:99", "cuda:-1"])
def test_a_wrong_index_is_no_fallback(cuda, device):
    with pytest.raises(sg.DeviceError, match=r'There is no GPU .* "cuda:0"'):
        sg.detect(np.eye(3), device=device)
