"""Asymmetry: round-off is accepted, a directed network is made undirected, and anything else is refused."""

from __future__ import annotations

from typing import Any, NoReturn

import numpy as np

from .._backend.base import Array, Backend, Graph
from .._backend.blocks import first_of, floats
from .._errors import warn

_ROUND_OFF = 1e-4  # relative to the greatest entry: what float32 sums and printed digits can leave
_TILE = 256


def tolerance(dtype: Any, peak: float) -> float:
    return peak * max(_ROUND_OFF, 2 * float(np.finfo(dtype).eps) if np.dtype(dtype).kind == "f" else 0)


def refuse_asymmetry(count: int, row: int, column: int) -> NoReturn:
    raise ValueError(
        f"The affinity matrix is not symmetric: {count:,} pair(s) differ, the first at row {row}, column {column}. "
        "If one triangle is filled, pass W + W.T; otherwise (W + W.T) / 2. "
        'For a directed network use kind="adjacency", and for a table with one row a node, kind="features".'
    )


def undirected(backend: Backend, graph: Graph, limit: float, directed_is_fine: bool) -> Graph:
    """Each pair with the greater of its two weights. Differences beyond `limit` get a notice or an error."""
    xp, rows = backend.xp, backend.rows(graph)
    mirror = backend.assemble(graph.indices, rows, graph.data, graph.n)
    if all(bool((mine == other).all()) for mine, other in zip(graph, mirror, strict=True)):
        return graph
    del mirror
    pair = xp.concatenate([rows, graph.indices]), xp.concatenate([graph.indices, rows])
    total = backend.assemble(*pair, xp.concatenate([graph.data, graph.data]) / 2, graph.n)
    excess = xp.abs(backend.assemble(*pair, xp.concatenate([graph.data, -graph.data]) / 2, graph.n).data)
    if count := int((excess > limit / 2).sum()) // 2:
        at = int((excess > limit / 2).argmax())
        if not directed_is_fine:
            refuse_asymmetry(count, int(backend.rows(total)[at]), int(total.indices[at]))
        warn(
            f"The network is directed ({count:,} pair(s) differ). It was made undirected: "
            "each pair keeps its greater weight."
        )
    return total._replace(data=total.data + excess)


def unequal_pairs(backend: Backend, matrix: Array, limit: float) -> tuple[int, int, int]:
    """How many pairs of a dense matrix differ by more than `limit`, and the first. Tiles keep both sides in cache."""
    xp, n = backend.xp, len(matrix)
    side = int((backend.block_bytes / 8) ** 0.5) if backend.wide else _TILE

    def band(top: int) -> tuple[Array, Array]:
        height = min(side, n - top)
        counts, columns = xp.zeros(height, np.int64), xp.full(height, n)
        for left in range(top, n, side):
            upper = floats(backend.upload(matrix[top : top + side, left : left + side]))
            upper -= backend.upload(matrix[left : left + side, top : top + side]).T
            bad = xp.abs(upper, out=upper) > limit
            if backend.wide or bad.any():
                bad = xp.triu(bad) if left == top else bad
                counts += bad.sum(axis=1)
                columns = xp.minimum(columns, xp.where(bad.any(axis=1), bad.argmax(axis=1) + left, n))
        return counts, columns

    return first_of(*(xp.concatenate(list(part)) for part in zip(*backend.each(band, range(0, n, side)), strict=True)))
