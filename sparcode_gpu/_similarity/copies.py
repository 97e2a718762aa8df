"""Equal nodes of a matrix, which count as one weighted node.

Copies would fill each other's lists, and each pile of them would be a community. But a block without noise is a pile
too. So a pile is merged only if it resembles another node, and if enough nodes are left to show any structure.
"""

from __future__ import annotations

from functools import partial
from typing import Any

import numpy as np

from .. import _backend
from .._arrays import graphs
from .._backend.workers import Submatrix, Workers
from .._input import survey
from .._input.survey import Rows
from . import matrix
from . import piles as piling
from .nodes import Piled


def _originals(rows: Rows) -> Any:
    """On the host, the first node that equals each. Equal nodes are each other's greatest entries."""
    host, nodes = _backend.host(), np.flatnonzero(rows.equal(slice(None), rows.columns[:, 0]))
    if not len(nodes):
        return np.arange(len(rows.total), dtype=np.int32)
    links = np.zeros(rows.columns.shape, bool)
    links[nodes] = rows.equal(nodes[:, None], rows.columns[nodes])
    return host.components(host.symmetrised(graphs.from_lists(host, rows.columns, links)))


def _resembling(rows: Rows, copies: Any) -> Any:
    """Whether each node's greatest entry lies over halfway from its mean to the usual single node's third entry."""
    halfway = (rows.total / (len(copies) - 1) + np.median(rows.greatest[copies == copies.min(), 2])) / 2
    return rows.greatest[:, 0] > np.maximum(halfway, rows.least[:, 0])


def _merged(workers: Workers, part: Submatrix, rows: Rows, originals: Any, seed: int) -> matrix.Matrix:
    """The nodes of a `part` with these `rows`, which are the `originals` of all others."""
    backend, found = workers.backend, matrix.nodes(workers, part, rows, seed)
    copies, others = np.bincount(originals)[part.kept], np.flatnonzero(originals != np.arange(len(originals)))
    found.copies, found.originals = backend.upload(copies)[found.order[: found.n]], backend.upload(originals)
    found.order = backend.xp.concatenate([backend.upload(part.kept)[found.order], backend.upload(others, np.int32)])
    return found


def _with_piles(workers: Workers, whole: Any, rows: Rows, seed: int) -> matrix.Matrix:
    """All nodes. Near its peak a kernel falls with the squared distance, which shows whether they lie in piles."""
    found, scale = matrix.nodes(workers, whole, rows, seed), np.abs(rows.greatest[:, [0, -1]]).max() or 1
    peak = rows.greatest[:, 0].max() / scale
    piles = piling.of_rows(_backend.host(), rows.columns, lambda some: peak - rows.greatest[some] / scale, 1)
    if piles is None or not piles.prevail:
        return found

    def merged() -> matrix.Matrix:
        part = Submatrix(whole, np.unique(piles.firsts))
        return _merged(workers, part, survey.of_rows(workers, part), piles.firsts, seed)

    def apart() -> matrix.Matrix:
        again = matrix.nodes(workers, whole, rows, seed)
        return piles.apart(workers.backend, again, again.rows)

    found.piled = Piled(piles.number, merged, apart)
    return found


def nodes(workers: Workers, whole: Any, rows: Rows, fewest: int, seed: int) -> matrix.Matrix:
    """`matrix.nodes` for the distinct ones, if those are more than the `fewest`.

    If some pile is more than a pair, a second look takes all as they are.
    """
    originals, at = _originals(rows), np.arange(len(rows.total), dtype=np.int32)
    for settled in False, True:
        kept = np.flatnonzero(originals == at).astype(np.int32)
        if not fewest < len(kept) < len(at):
            return _with_piles(workers, whole, rows, seed)
        part, copies = Submatrix(whole, kept), np.bincount(originals)[kept]
        own = survey.of_rows(workers, part)
        blocks = kept[(copies > 1) & ~_resembling(own, copies)]
        if settled or not len(blocks):
            break
        originals = np.where(np.isin(originals, blocks), at, originals)

    found = _merged(workers, part, own, originals, seed)
    found.unmerged = partial(matrix.nodes, workers, whole, rows, seed) if copies.max() > 2 else None
    return found
