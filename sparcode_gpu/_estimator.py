"""The scikit-learn clusterer."""

from __future__ import annotations

from numbers import Integral
from typing import Any

import numpy as np

from ._backend import gpu_index
from ._backend.workers import is_dask
from ._detect import detect
from ._errors import optional
from ._input.containers import has_own_names, unwrap
from ._result import Result

optional("sklearn", "sklearn")

from sklearn.base import BaseEstimator, ClusterMixin  # noqa: E402
from sklearn.utils import check_random_state  # noqa: E402
from sklearn.utils.validation import check_is_fitted, validate_data  # noqa: E402


def _attributes(result: Result) -> dict[str, Any]:
    """Those of a fitted estimator."""
    names = "labels", "n_communities", "stability", "confidence", "levels"
    return {"result_": result} | {f"{name}_": getattr(result, name) for name in names}


class Sparcode(ClusterMixin, BaseEstimator):
    """`detect` as a scikit-learn clusterer. Outliers get the label -1, as in DBSCAN.

    Parameters
    ----------
    n_communities, method, solver, rho, outliers, device, resolution, metric, standardize, min_size, max_size
        As for `detect`.
    kind : {"features", "affinity", "adjacency", "directed", "distance", "auto"}
        As for `detect`, but a table by default, as in the rest of scikit-learn.
    random_state : int, RandomState or None
        The seed.

    Attributes
    ----------
    labels_ : (n,) ndarray
    n_communities_ : int
    stability_ : float
    confidence_ : (n,) ndarray
    levels_ : tuple of Candidate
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
        resolution: float | None = None,
        metric: str = "auto",
        standardize: bool | str = "auto",
        min_size: int | None = None,
        max_size: int | None = None,
    ) -> None:
        self.n_communities = n_communities
        self.kind = kind
        self.method = method
        self.solver = solver
        self.rho = rho
        self.outliers = outliers
        self.device = device
        self.random_state = random_state
        self.resolution = resolution
        self.metric = metric
        self.standardize = standardize
        self.min_size = min_size
        self.max_size = max_size

    def __setstate__(self, state: dict[str, Any]) -> None:
        """An older pickle lacks the later parameters and attributes."""
        super().__setstate__(Sparcode().get_params() | state)
        if "result_" in state:
            self.__dict__.update(_attributes(state["result_"]) | self.__dict__)

    def _validated(self, X: Any, reset: bool) -> Any:
        if gpu_index(X) is not None or is_dask(X) or has_own_names(X):  # scikit-learn's check would copy or refuse them
            if reset:
                self.__dict__.pop("feature_names_in_", None)
                self.n_features_in_ = unwrap(X, self.kind).matrix.shape[1]
            return X
        forms = {"accept_sparse": ("csr", "csc", "coo"), "dtype": [np.float64, np.float32]}
        checked = validate_data(self, X, reset=reset, ensure_all_finite=False, **forms)
        return X if hasattr(X, "iloc") else checked  # a frame keeps its names

    def fit(self, X: Any, y: Any = None) -> Sparcode:
        """Find the communities of X, which may be anything that `detect` takes. `y` is ignored."""
        data = self._validated(X, reset=True)
        options = self.get_params()
        state = options.pop("random_state")
        seed = int(state) if isinstance(state, Integral) else check_random_state(state).randint(2**31 - 1)
        self.__dict__.update(_attributes(detect(data, seed=seed, **options)))
        return self

    def predict(self, X: Any) -> Any:
        """The communities of new rows of the table, with -1 for a row that is like none. See `Result.predict`."""
        check_is_fitted(self)
        precomputed = self.kind != "features"  # the result says why it cannot predict
        return self.result_.predict(X if precomputed else self._validated(X, reset=False), device=self.device)

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = tags.input_tags.allow_nan = True
        tags.input_tags.pairwise = self.kind != "features"
        return tags
