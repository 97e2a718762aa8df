"""From a method's outcome to the fields of a result."""

from __future__ import annotations

from typing import Any

import numpy as np

from .._backend import graphs
from .._backend.base import Array, Backend
from .._backend.labels import by_falling_size, compact
from .._partition import modularity
from .._result import Candidate
from .outcome import Outcome


def _strength(backend: Backend, net: modularity.Network, labels: Array) -> Array:
    return backend.inside(net.graph, labels[None])[0] / backend.xp.maximum(net.degree, 1)


def fields(backend: Backend, outcome: Outcome, label_all: bool, keep_on_device: bool) -> dict[str, Any]:
    xp, (count, n), graph = backend.xp, outcome.labels.shape, outcome.graph
    labels, counts, scores, strength = outcome.labels, [0], np.zeros(1), xp.zeros(n)
    if n:
        rows = [by_falling_size(backend, compact(xp, part, 2 * n)) for part in _batches(backend, labels)]
        labels = xp.concatenate(rows)
        if label_all:  # what is still unlabelled is like no other node, and goes to the largest community
            labels = xp.maximum(labels, 0)
        member = labels[0] >= 0
        if not bool(member.all()):
            graph = graphs.filtered(backend, graph, member[backend.rows(graph)] & member[graph.indices])
        counts, net = (backend.download(labels.max(axis=1)) + 1).tolist(), modularity.network(backend, graph)
        scores = modularity.measure(backend, net, labels, max(*counts, 1)).modularity
        strength = _strength(
            backend, net if outcome.network is None else modularity.network(backend, outcome.network), labels[0]
        )
        if len(graph.data):  # the very weights that modularity was measured on
            graph = graph._replace(data=net.graph.data * (float(graph.data.max()) / modularity.UNITS))
    outliers = xp.flatnonzero(labels[0] < 0)
    if not keep_on_device:
        labels, strength, outliers = map(backend.download, (labels, strength, outliers))
    candidates = [
        Candidate(n_communities=counts[c], score=float(outcome.scores[c]), modularity=float(scores[c]),
                  silhouette=float(outcome.separation[c]), labels=labels[c])
        for c in range(count) if counts[c] not in counts[:c]
    ]  # fmt: skip
    return {
        "labels": labels[0].astype(np.int64),
        "n_communities": counts[0],
        "outliers": outliers,
        "strength": strength,
        "modularity": float(scores[0]),
        "graph": graphs.to_scipy(backend, graph),
        "rho": float(outcome.rho),
        "polarization": outcome.curve,
        "candidates": tuple(candidates),
    }


def _batches(backend: Backend, labels: Array) -> list[Array]:
    step = max(1, backend.block_bytes // (8 * labels.shape[1]))
    return [labels[first : first + step] for first in range(0, len(labels), step)]
