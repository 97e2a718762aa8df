"""Asymmetry: round-off is accepted, a directed network is made undirected, and anything else is refused."""

from __future__ import annotations

from typing import Any, NoReturn

import numpy as np

from .._arrays import randomness
from .._arrays.base import Backend, Graph
from .._errors import warn

_ROUND_OFF = 1e-4  # relative to the greatest entry: what float32 sums and printed digits can leave


def tolerance(dtype: Any, peak: float) -> float:
    return peak * max(_ROUND_OFF, 2 * float(np.finfo(dtype).eps) if np.dtype(dtype).kind == "f" else 0)


def refuse_asymmetry(count: int, row: int, column: int) -> NoReturn:
    raise ValueError(
        f"The affinity matrix is not symmetric: {count:,} pair(s) differ, the first at row {row}, column {column}. "
        "Pass (W + W.T) / 2. "
        'For a directed network use kind="adjacency", and for a table with one row a node, kind="features".'
    )


def note_directed(count: int) -> None:
    warn(
        f"The network is directed ({count:,} pair(s) differ). It was made undirected: "
        "each pair keeps its greater weight."
    )


def _is_symmetric(backend: Backend, graph: Graph) -> bool:
    """Whether u'Av = v'Au in 64-bit integers, for random u and v: unequal weights pass once in about 2**32 times."""
    u, v = (randomness.bits(backend, 2 * graph.n, 0, stream).view(np.uint64) for stream in (0, 1))
    Au, Av = (backend.checksums(graph, x, True) for x in (u, v))
    return bool((u * Av).sum() == (v * Au).sum())


def undirected(backend: Backend, graph: Graph, limit: float, directed_is_fine: bool) -> Graph:
    """Each pair with the greater of its two weights. Differences beyond `limit` get a notice or an error."""
    if _is_symmetric(backend, graph):
        return graph
    xp, rows = backend.xp, backend.rows(graph)
    pair = xp.concatenate([rows, graph.indices]), xp.concatenate([graph.indices, rows])
    total = backend.assemble(*pair, xp.concatenate([graph.data, graph.data]) / 2, graph.n)
    excess = xp.abs(backend.assemble(*pair, xp.concatenate([graph.data, -graph.data]) / 2, graph.n).data)
    if count := int((excess > limit / 2).sum()) // 2:
        at = int((excess > limit / 2).argmax())
        one_sided = not bool((graph.indices > rows).any()) or not bool((graph.indices < rows).any())
        if not directed_is_fine and not one_sided:
            refuse_asymmetry(count, int(backend.rows(total)[at]), int(total.indices[at]))
        note_directed(count)
    return total._replace(data=total.data + excess)
