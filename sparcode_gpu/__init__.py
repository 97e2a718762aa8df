"""Communities, their number and outliers in noisy weighted graphs: SPARCODE on NumPy or CuPy."""

from __future__ import annotations

import importlib
from typing import TYPE_CHECKING, Any

from . import datasets
from ._affinity import affinity
from ._annotate import annotate
from ._compare import Comparison, compare
from ._detect import detect
from ._errors import ConvergenceWarning, DeviceError
from ._graphical_lasso import LassoFit, graphical_lasso
from ._input.readers import read
from ._many import Results, detect_many
from ._record import Candidate
from ._report import report
from ._result import Result

if TYPE_CHECKING:
    from . import plot as plot
    from ._covariance_estimator import GraphicalLasso as GraphicalLasso
    from ._covariance_search import GraphicalLassoCV as GraphicalLassoCV
    from ._estimator import Sparcode as Sparcode

__version__ = "0.1.0"
# The estimators and plot need extras, so a star import leaves them out.
__all__ = [
    "Candidate",
    "Comparison",
    "ConvergenceWarning",
    "DeviceError",
    "LassoFit",
    "Result",
    "Results",
    "affinity",
    "annotate",
    "compare",
    "datasets",
    "detect",
    "detect_many",
    "graphical_lasso",
    "read",
    "report",
]


_ESTIMATORS = {
    "Sparcode": "_estimator",
    "GraphicalLasso": "_covariance_estimator",
    "GraphicalLassoCV": "_covariance_search",
}


def __getattr__(name: str) -> Any:
    if name in _ESTIMATORS:
        return getattr(importlib.import_module(f".{_ESTIMATORS[name]}", __name__), name)
    if name == "plot":
        return importlib.import_module(".plot", __name__)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
