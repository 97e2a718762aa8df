"""Communities, their number and outliers in noisy weighted graphs: SPARCODE on NumPy or CuPy."""

from __future__ import annotations

import importlib
from typing import TYPE_CHECKING, Any

from . import datasets
from ._affinity import affinity
from ._detect import detect
from ._errors import ConvergenceWarning, DeviceError
from ._graphical_lasso import LassoFit, graphical_lasso
from ._input.readers import read
from ._result import Candidate, Result

if TYPE_CHECKING:
    from . import plot as plot
    from ._covariance_estimator import GraphicalLasso as GraphicalLasso
    from ._estimator import Sparcode as Sparcode

__version__ = "0.1.0"
# The estimators and plot need extras, so a star import leaves them out.
__all__ = [
    "Candidate",
    "ConvergenceWarning",
    "DeviceError",
    "LassoFit",
    "Result",
    "affinity",
    "datasets",
    "detect",
    "graphical_lasso",
    "read",
]


def __getattr__(name: str) -> Any:
    if name == "Sparcode":
        return importlib.import_module("._estimator", __name__).Sparcode
    if name == "GraphicalLasso":
        return importlib.import_module("._covariance_estimator", __name__).GraphicalLasso
    if name == "plot":
        return importlib.import_module(".plot", __name__)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
