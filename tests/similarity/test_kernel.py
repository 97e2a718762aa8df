import numpy as np
import pytest
from scipy.spatial.distance import cdist

from sparcode_gpu._backend.workers import Workers
from sparcode_gpu._embedding import kernel


@pytest.mark.parametrize(("n", "columns"), [(16, 1), (30, 4), (200, 2), (200, 30)])
@pytest.mark.parametrize(("dtype", "scale", "diagonal"), [("f8", 1, 1), ("f4", 1e20, 0), ("f8", 1e-30, np.nan)])
def test_the_points_are_a_linear_image_of_those_behind_the_kernel(backend, n, columns, dtype, scale, diagonal):
    rng = np.random.default_rng(n)
    X, nodes = rng.normal(size=(n + 5, columns)), rng.permutation(n + 5)[:n]
    W = (scale * np.exp(-cdist(X, X, "sqeuclidean") / (2 * columns))).astype(dtype)
    np.fill_diagonal(W, diagonal)
    found = kernel.points(Workers(backend), backend.upload(W), nodes)
    assert found.shape == (n, columns)
    design = np.c_[found, np.ones(n)]
    np.testing.assert_allclose(design @ np.linalg.lstsq(design, X[nodes], rcond=None)[0], X[nodes], atol=1e-3)


def test_other_matrices_have_no_points(backend):
    rng = np.random.default_rng(0)
    X, wide = rng.normal(size=(150, 5)), rng.normal(size=(150, 100))
    for W in (
        np.exp(-cdist(X, X, "cityblock")),
        np.exp(-cdist(wide, wide, "sqeuclidean") / 200),
        np.exp(-cdist(X, X, "sqeuclidean")) * (rng.random((150, 150)) > 0.1),
        np.corrcoef(wide + rng.normal(size=100)),
        np.full((150, 150), 0.3),
        np.exp(-cdist(X[:12], X[:12], "sqeuclidean")),
    ):
        assert kernel.points(Workers(backend), backend.upload(W), np.arange(len(W))) is None
