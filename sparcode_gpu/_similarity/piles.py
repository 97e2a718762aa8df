"""Piles of rows that are all but equal, such as repeated measurements, reworded texts or tight classes.

A dense region is as tight, but no gap surrounds it.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple, TypeVar

import numpy as np

from .. import _tuning as tuning
from .._arrays import graphs, randomness
from .._arrays.base import TINY, Array, Backend, Graph
from .._arrays.labels import sizes_of
from .nodes import Nodes

_SAMPLED = 256  # rows
_Nodes = TypeVar("_Nodes", bound=Nodes)


class Piles(NamedTuple):
    """A single row is a pile of its own."""

    firsts: Array  # for each row, the first of its pile
    single: Array  # the mask of the single rows
    nearest: Array  # to each row
    enclosed: float  # the share of the rows whose lists have a gap
    number: int
    singles: int
    beside_piles: int  # single rows whose nearest is not single

    @property
    def prevail(self) -> bool:
        """Whether most rows lie in piles that a gap surrounds. Those may be copies, or the classes."""
        return 3 * self.singles <= self.number and self.enclosed > 3 / 4

    @property
    def are_copies(self) -> bool:
        """Whether they lie among single rows, whose nearest they are about as often as by chance.

        Tight groups that lie elsewhere are nearest to none, or in many dimensions to all.
        """
        expected = self.singles * (1 - self.singles / self.number)
        return 3 * self.singles > self.number and expected / tuning.FEW < self.beside_piles < 2 * expected

    def apart(self, backend: Backend, nodes: _Nodes, places: Array) -> _Nodes:
        """The nodes, which are the rows at `places`, with candidates only in their piles. Each list keeps its weight.

        A single row lists its nearest's pile, or the other single rows if its nearest is one.
        """
        xp = backend.xp
        firsts, single, nearest = map(backend.upload, self[:3])
        names = xp.where(single, -1, firsts)
        homes, names = xp.where(single, names[nearest], names)[places], names[places]

        def within(lists: Graph) -> Graph:
            own = backend.filtered(lists, homes[backend.rows(lists)] == names[lists.indices])
            factors = backend.degrees(lists) / xp.maximum(backend.degrees(own), TINY)
            return backend.scaled_rows(own, factors.astype(np.float32))

        nodes.candidates = [one._replace(lists=within(one.lists)) for one in nodes.candidates]
        return nodes


def of_rows(backend: Backend, lists: Array, squared: Callable[[Array], Array], dimensions: float) -> Piles | None:
    """None if there are too few to matter. `squared` gives the squared distances from some rows to their `lists`.

    A list has a gap where the squared distance grows FEW times. It takes a sixteenth of the rows with one, beyond twice
    what chance gives. Pairs do no harm, and are not counted. The usual gap sets the distance within which rows pile up.
    """
    xp, n = backend.xp, len(lists)
    rows = backend.upload(randomness.sample(n, _SAMPLED, 0, 14))
    distances = backend.download(squared(rows)).astype(np.float64)
    inside, outside = distances[:, 1:-1], distances[:, 2:]
    gaps = outside > tuning.FEW * inside
    enclosed = float(gaps.any(axis=1).mean())
    if enclosed < 1 / (2 * tuning.FEW) + 2 / tuning.FEW**dimensions:
        return None
    inside, outside = np.median(inside[gaps]), np.median(outside[gaps])
    if not (tolerance := float(min(np.sqrt(inside * outside), outside / tuning.FEW))):
        return None

    links = graphs.from_lists(backend, lists, squared(xp.arange(n)) < tolerance)
    firsts = backend.components(backend.symmetrised(links))
    single, nearest = sizes_of(backend, firsts, n)[firsts] == 1, lists[:, 0].copy()
    masks = firsts == xp.arange(n), single, single & ~single[nearest]
    return Piles(firsts, single, nearest, enclosed, *backend.download(xp.stack(masks).sum(axis=1)).tolist())
