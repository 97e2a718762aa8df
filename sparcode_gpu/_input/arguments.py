"""Checks of the public functions' plain arguments."""

from __future__ import annotations

import math
from numbers import Integral, Real
from typing import Any

import numpy as np

KINDS = "auto", "affinity", "adjacency", "directed", "bipartite", "features", "distance"


def choice(name: str, value: Any, *options: str) -> None:
    if not isinstance(value, str) or value not in options:
        raise ValueError(f"{name} must be one of {', '.join(map(repr, options))}, not {value!r}.")


def whole(name: str, value: Any, least: int) -> int:
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < least:
        raise ValueError(f"{name} must be a whole number, at least {least}, not {value!r}.")
    return int(value)


def positive(name: str, value: Any) -> float:
    if isinstance(value, bool) or not isinstance(value, Real) or not 0 < float(value) < math.inf:
        raise ValueError(f"{name} must be a positive, finite number, not {value!r}.")
    return float(value)


def switch(name: str, value: Any) -> bool | None:
    """None for "auto"."""
    if isinstance(value, bool | np.bool_):
        return bool(value)
    if not isinstance(value, str) or value != "auto":
        raise ValueError(f"{name} must be True, False or 'auto', not {value!r}.")
    return None
