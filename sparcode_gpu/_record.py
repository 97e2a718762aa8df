"""The fields of a result, for the code that `Result`'s own methods call."""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import MISSING, dataclass, field
from numbers import Integral
from typing import Any

import numpy as np


def on_host(array: Any) -> Any:
    return array if isinstance(array, np.ndarray) else array.get()


def like(array: Any, model: Any) -> Any:
    """A host array, where the `model` is."""
    if isinstance(model, np.ndarray):
        return array
    with model.device:
        return np.asarray(array, like=model)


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
    _ids: Any = field(default=None, repr=False)  # as in `Record`


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Record:
    """See `Result`."""

    labels: Any
    n_communities: int
    outliers: Any
    strength: Any = _Deferred()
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
    metric: Any = _Deferred(None)
    standardized: Any = _Deferred(None)
    input_modularity: float = np.nan
    has_structure: Any = _Deferred(True)
    _exemplars: Any = _Deferred(None)
    _votes: Any = _Deferred(None)
    _ids: Any = None  # of the communities by falling size, unless those are 0..K-1
    _next_id: int = 0  # at least; no smaller one may be given to a new community
    _resolution: float | None = None  # at which the labels were settled, unless it is that of the first candidate


DEFERRED = [name for name, value in vars(Record).items() if isinstance(value, _Deferred)]


def ids_of(level: Record | Candidate) -> Any:
    return np.arange(level.n_communities) if level._ids is None else level._ids


def gapless(level: Record | Candidate) -> Any:
    """On the host, as int32: each node's place in `ids_of`, or -1."""
    labels = on_host(level.labels)
    if level._ids is not None:
        order = np.argsort(ids := np.r_[level._ids, -1])
        labels = np.where(labels < 0, -1, order[np.searchsorted(ids[order], labels)])
    return labels.astype(np.int32, copy=False)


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
