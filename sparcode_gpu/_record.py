"""The fields of a result, for the code that `Result`'s own methods call."""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import MISSING, dataclass, field
from numbers import Integral
from typing import Any

import numpy as np


def on_host(array: Any) -> Any:
    return array if isinstance(array, np.ndarray) else array.get()


class _Deferred:
    """A field that may be given as a function, which is called when the field is first read."""

    def __init__(self, default: Any = MISSING) -> None:
        self.default = default

    def __set_name__(self, owner: type, name: str) -> None:
        self.name = name

    def __set__(self, instance: Any, value: Any) -> None:
        vars(instance)[self.name] = value

    def __get__(self, instance: Any, owner: type | None = None) -> Any:
        if instance is None:
            if self.default is MISSING:
                raise AttributeError(self.name)  # which tells a dataclass that there is none
            return self.default
        if callable(value := vars(instance).get(self.name, self.default)):
            value = vars(instance)[self.name] = value()
        return value


@dataclass(frozen=True, eq=False, kw_only=True)
class Candidate:
    """One partition that was considered.

    Attributes
    ----------
    n_communities : int
    score : float
        For "robust", the mean adjusted Rand index with the partitions that voted, by their votes. The answer need not
        have the greatest: it also rests on the gaps and on the null. For "paper" it is the modularity.
    modularity : float
        On `Result.graph`.
    silhouette : float
        In the embedding, among 128 sampled nodes. NaN for the paper's method and for an unsplit graph.
    labels : array of int
        Numbered like `Result.labels`.
    stability : float
        The mean adjusted Rand index with the repeats on randomly reweighted edges, at the resolution that matches it
        best. The chosen one's is `Result.stability`. A union that linkage made has at least that of what it joins.
        NaN for "paper".
    resolution : float
        Of the modularity that formed it, or one about as coarse. NaN for "paper", and for a partition that
        `n_communities` forced.
    """

    n_communities: int
    score: float
    modularity: float
    silhouette: float
    labels: Any = field(repr=False)
    stability: float = np.nan
    resolution: float = np.nan
    _stabilities: Any = field(default=None, repr=False)  # of each community


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Record:
    """See `Result`."""

    labels: Any
    n_communities: int
    outliers: Any
    strength: Any
    modularity: Any = _Deferred()
    graph: Any = _Deferred()
    rho: Any = _Deferred()
    polarization: Any = _Deferred()
    candidates: Any = _Deferred()
    seconds: dict[str, float]
    device: str
    kind: str
    method: str
    solver: str
    names: tuple[Hashable, ...] | None
    stability: Any = _Deferred(np.nan)
    confidence: Any = _Deferred(None)
    levels: Any = _Deferred(())
    metric: str | None = None
    standardized: bool | None = None
    input_modularity: float = np.nan
    has_structure: Any = _Deferred(True)
    _exemplars: dict[str, Any] | None = None


DEFERRED = [name for name, value in vars(Record).items() if isinstance(value, _Deferred)]


def level_of(result: Record, level: Candidate | int | None) -> Candidate:
    """The candidate that a public `level` argument names."""
    if level is None:
        return result.candidates[0]
    if isinstance(level, Candidate) and len(level.labels) == len(result.labels):
        return level
    if isinstance(level, Integral) and -len(result.levels) <= int(level) < len(result.levels):
        return result.levels[int(level)]
    counts = [own.n_communities for own in result.levels]
    raise ValueError(
        f"level must be one of result.levels, or a position there from 0 to {len(counts) - 1}, not {level!r}. "
        f"They have {counts} communities."
    )
