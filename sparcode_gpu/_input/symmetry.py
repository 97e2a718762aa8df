"""Asymmetry: round-off is accepted, a network may be directed, and anything else is refused."""

from __future__ import annotations

from typing import Any, NoReturn

import numpy as np

from .._arrays import randomness
from .._arrays.base import Array, Backend, Graph
from .._errors import flag, warn

_ROUND_OFF = 1e-4  # relative to the greatest entry: what float32 sums and printed digits can leave


def tolerance(dtype: Any, peak: float) -> float:
    return peak * max(_ROUND_OFF, 2 * float(np.finfo(dtype).eps) if np.dtype(dtype).kind == "f" else 0)


def refuse_asymmetry(count: int, row: int, column: int) -> NoReturn:
    raise ValueError(
        f"The affinity matrix is not symmetric: {count:,} pair(s) differ, the first at row {row}, column {column}. "
        "Pass (W + W.T) / 2. "
        f"For a directed network use {flag('kind', 'directed')}, and for a table with one row a node, "
        f"{flag('kind', 'features')}."
    )


def note_directed(count: int) -> None:
    warn(
        f"{count:,} pair(s) have an edge in one direction only, or two unequal ones. Each keeps its greater weight. "
        f"If the directions count, pass {flag('kind', 'directed')}."
    )


def _is_symmetric(backend: Backend, graph: Graph) -> bool:
    """Whether u'Av = v'Au in 64-bit integers, for random u and v: unequal weights pass once in about 2**32 times."""
    u, v = (randomness.bits(backend, 2 * graph.n, 0, stream).view(np.uint64) for stream in (0, 1))
    Au, Av = (backend.checksums(graph, x, True) for x in (u, v))
    return bool((u * Av).sum() == (v * Au).sum())


def undirected(backend: Backend, graph: Graph, limit: float, reading: str) -> tuple[Graph, Array | None]:
    """The symmetric graph, and if it is directed, each node's (out - in) / (out + in).

    Differences beyond `limit` are read as "directed", as those of a "list" in which each pair keeps its weight of
    greater magnitude, or are "refused". Unless they were "declared" so, entries on one side of the diagonal are a list.
    """
    if _is_symmetric(backend, graph):
        return graph, None
    xp, rows = backend.xp, backend.rows(graph)
    pair = xp.concatenate([rows, graph.indices]), xp.concatenate([graph.indices, rows])
    total = backend.assemble(*pair, xp.concatenate([graph.data, graph.data]) / 2, graph.n)
    excess = backend.assemble(*pair, xp.concatenate([graph.data, -graph.data]) / 2, graph.n)
    unequal = xp.abs(excess.data) > limit / 2
    if count := int(unequal.sum()) // 2:
        one_sided = not bool((graph.indices > rows).any()) or not bool((graph.indices < rows).any())
        if reading == "declared" or (reading == "directed" and not one_sided):
            if float(graph.data.min()) >= 0:
                return total, (backend.degrees(excess) / xp.maximum(backend.degrees(total), 1e-300)).astype(np.float32)
            warn("The network has both signs and directions. The signs count, and both directions of a pair add up.")
            return total, None
        if reading == "refused" and not one_sided:
            at = int(unequal.argmax())
            refuse_asymmetry(count, int(backend.rows(total)[at]), int(total.indices[at]))
        if not one_sided and 2 * count < len(total.data):  # a list that has each pair once is as most are
            note_directed(count)
    return total._replace(
        data=total.data + xp.where(total.data < 0, -1, 1).astype(np.float32) * xp.abs(excess.data)
    ), None
