"""`detect` on the GPU backend: on the emulator, on simulated cards, and on a real GPU where there is one."""

import numpy as np
import pytest
import scipy.sparse as sp
from helpers import assert_well_formed, communities, detect, mirrored, planted_network

import sparcode_gpu as sg
from bench.common import generators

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
        (INPUTS["adjacency"], {"resolution": 0.5}),
        (np.kron(np.eye(3), np.ones((25, 25))), {"kind": "affinity"}),
        (np.ones((5, 5)), {}),
        (np.ones((5, 5)), {"kind": "affinity"}),
        (np.zeros((3, 3)), {}),
        (np.zeros((0, 0)), {}),
    ],
    ids=range(16),
)
def test_less_travelled_paths(cuda, data, options):
    assert communities(detect(data, device=cuda, **options).labels) == communities(detect(data, **options).labels)


def test_bad_input_is_refused_alike(cuda):
    lopsided = np.random.default_rng(0).uniform(0.1, 1, (67, 67))
    for data, cause in ((lopsided, "2,210 pair"), (np.full((3, 3), np.inf), "6 infinite")):
        for container in (np.asarray, sp.csr_array):
            with pytest.raises(ValueError, match=cause):
                detect(container(data), device=cuda)


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_matrices_as_people_keep_them(cuda):
    W, gaps = INPUTS["affinity"], INPUTS["affinity"].copy()
    gaps[5] = gaps[:, 5] = gaps[7, 9] = gaps[9, 7] = np.nan
    table = np.where(np.arange(9) == np.arange(75)[:, None], np.nan, INPUTS["features"])
    for data, kind in (
        (np.triu(W), "auto"),
        (gaps, "auto"),
        (1 - W, "distance"),
        (table, "features"),
        (sp.triu(INPUTS["adjacency"]), "auto"),
    ):
        assert communities(detect(data, kind=kind, device=cuda).labels) == communities(detect(data, kind=kind).labels)


def test_subnormal_weights_are_edges(cuda):
    for data in (INPUTS["affinity"], sp.csr_array(INPUTS["adjacency"])):
        assert communities(detect((data * 1e-39).astype(np.float32), device=cuda).labels) == communities(
            detect(data).labels
        )
