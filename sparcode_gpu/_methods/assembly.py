"""From a method's outcome to the fields of a result."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from .. import _backend
from .._backend import graphs
from .._backend.base import Graph
from .._backend.labels import by_falling_size
from .._partition.modularity import modularity, strength
from .._result import Candidate
from .outcome import Outcome


def fields(outcome: Outcome, network: Graph | None, place: Callable[[Any], Any]) -> dict[str, Any]:
    """Strength is read from the host graph `network`, if there is one. `place` puts an array where the input is."""
    host, graph = _backend.host(), outcome.graph
    labels = np.stack(host.each(by_falling_size, outcome.labels, 4 * outcome.labels.size))
    counts = (labels.max(axis=1, initial=-1) + 1).tolist()
    outliers = np.flatnonzero(labels[0] < 0)
    if np.diff(graph.indptr)[outliers].any():
        graph = graphs.without(host, graph, labels[0] < 0)
    single = graph  # in single precision, as the loops take it
    if graph.data.dtype != np.float32:
        single = graph._replace(data=host.relative(graph.data, graph.data.max(initial=1e-300)))
    figures = {
        "modularity": modularity(host, single, labels),
        "silhouette": np.full(len(labels), np.nan),
        **outcome.figures,
    }
    candidates = {
        row: Candidate(
            n_communities=count,
            labels=place(labels[row]),
            **{name: float(values[row]) for name, values in figures.items()},
        )
        for row, count in enumerate(counts)
        if count not in counts[:row]  # labelling the loose nodes can make two counts equal
    }
    return {
        "labels": place(labels[0].astype(np.int64)),
        "n_communities": counts[0],
        "outliers": place(outliers),
        "strength": place(strength(host, single if network is None else network, labels[0])),
        "confidence": place(np.full(graph.n, np.nan) if outcome.confidence is None else outcome.confidence),
        "modularity": candidates[0].modularity,
        "stability": candidates[0].stability,
        "graph": graphs.to_scipy(host, graph),
        "rho": float(outcome.rho),
        "polarization": outcome.curve,
        "candidates": tuple(candidates.values()),
        "levels": tuple(candidates[row] for row in outcome.levels if row in candidates),
        "metric": outcome.metric,
        "standardized": outcome.standardized,
    }
