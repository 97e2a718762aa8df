"""The paper's affinities as a public function."""

from __future__ import annotations

from typing import Any

import numpy as np

from . import _backend
from ._backend.workers import Workers
from ._input import arguments, survey
from ._input.containers import dense_on, unwrap
from ._similarity import affinity as measures
from ._similarity import representation


def affinity(X: Any, metric: str = "cosine", *, device: str = "auto") -> Any:
    """The affinities between the rows of X, with a zero diagonal.

    Parameters
    ----------
    X : (n, d) array, sparse matrix or frame
        One row a node. A row of zeros (for "pearson", a constant row) has no affinity to any other.
    metric : {"cosine", "pearson", "sparse"}
        Eqs. 1, 2 and 3 of the paper. "sparse" writes each row, scaled to unit length, as the combination A of the
        others with the least l1 norm, and returns (abs(A) + abs(A).T) / 2. It needs more rows than columns.
    device : {"auto", "cpu", "cuda", "cuda:N"}

    Returns
    -------
    (n, n) array
        Symmetric; float32 for float32 input, and on the GPU if X was.

    Examples
    --------
    >>> import sparcode_gpu as sg
    >>> sg.affinity([[3, 4], [4, 3]], device="cpu").round(2).tolist()
    [[0.0, 0.96], [0.96, 0.0]]
    """
    arguments.choice("metric", metric, "cosine", "pearson", "sparse")
    given = unwrap(X, "features")
    matrix = given.matrix
    backend = _backend.select(device, matrix)
    n, d = matrix.shape
    xp = backend.xp
    dtype = np.float32 if matrix.dtype == np.float32 else np.float64
    with backend.active():
        backend.require(
            24 * n * (n + d), f"The affinity matrix of {n:,} rows", 'Pass the table to detect with kind="features".'
        )
        W = xp.zeros((0, 0))
        if n:
            rows = dense_on(backend, matrix)
            survey.finite_peak(Workers(backend), rows)
            if metric == "sparse":
                W = xp.abs(representation.coefficients(backend, measures.directions(xp, rows.astype(np.float64))))
            else:
                W = (measures.cosine if metric == "cosine" else measures.pearson)(xp, rows.astype(dtype, copy=False))
            W[xp.arange(n), xp.arange(n)] = 0
        W = ((W + W.T) / 2).astype(dtype, copy=False)
        return W if given.on_gpu else backend.download(W)
