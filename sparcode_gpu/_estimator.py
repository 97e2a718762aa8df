"""The scikit-learn clusterer."""

from __future__ import annotations

from numbers import Integral
from typing import Any

import numpy as np

from ._detect import detect
from ._errors import optional

optional("sklearn", "sklearn")

from sklearn.base import BaseEstimator, ClusterMixin  # noqa: E402
from sklearn.utils import check_random_state  # noqa: E402
from sklearn.utils.validation import validate_data  # noqa: E402


class Sparcode(ClusterMixin, BaseEstimator):
    """`detect` as a scikit-learn clusterer. Outliers get the label -1, as in DBSCAN.

    Parameters
    ----------
    n_communities, method, solver, rho, outliers, device
        As for `detect`.
    kind : {"features", "affinity", "adjacency", "auto"}
        As for `detect`, but a table by default, as in the rest of scikit-learn.
    random_state : int, RandomState or None
        The seed.

    Attributes
    ----------
    labels_ : (n,) ndarray
    n_communities_ : int
    result_ : Result
    """

    def __init__(
        self,
        n_communities: int | None = None,
        *,
        kind: str = "features",
        method: str = "robust",
        solver: str = "auto",
        rho: float | None = None,
        outliers: bool = True,
        device: str = "auto",
        random_state: Any = 0,
    ) -> None:
        self.n_communities = n_communities
        self.kind = kind
        self.method = method
        self.solver = solver
        self.rho = rho
        self.outliers = outliers
        self.device = device
        self.random_state = random_state

    def fit(self, X: Any, y: Any = None) -> Sparcode:
        """Find the communities of X. `y` is ignored."""
        checked = validate_data(self, X, accept_sparse=("csr", "csc", "coo"), dtype=[np.float64, np.float32])
        options = self.get_params()
        state = options.pop("random_state")
        seed = int(state) if isinstance(state, Integral) else check_random_state(state).randint(2**31 - 1)
        self.result_ = detect(X if hasattr(X, "iloc") else checked, seed=seed, **options)  # a frame keeps its names
        self.labels_, self.n_communities_ = self.result_.labels, self.result_.n_communities
        return self

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = True
        tags.input_tags.pairwise = self.kind != "features"
        return tags
