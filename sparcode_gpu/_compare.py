"""What changed between two results."""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ._errors import optional
from ._lineage import ids
from ._lineage.following import agreement


@dataclass(frozen=True, eq=False)
class Comparison:
    """What `compare` returns. The figures are over the nodes that both sides have.

    Attributes
    ----------
    ari : float
        The adjusted Rand index, with the outliers as one community.
    moved : float
        The share of the nodes that are not in the community that continues their own, whatever its id.
    nodes : list
        The names of those nodes, or else their positions.
    events : pandas.DataFrame
        `event` is "kept", "split", "merged", "born" or "lost", `before` and `after` are ids, or -1 for none, and
        `nodes` is how many went that way. Two communities have a row if they share over half of the nodes of either.
    """

    ari: float
    moved: float
    nodes: list[Hashable] = field(repr=False)
    _events: dict[str, Any] = field(repr=False)

    @property
    def events(self) -> Any:
        return optional("pandas", "files").DataFrame(self._events)

    def to_frame(self) -> Any:
        """The `events`."""
        return self.events


def _events(before: ids.Previous, after: ids.Previous) -> dict[str, Any]:
    table = ids.shared(before.labels, after.labels)
    linked = 2 * table.data > np.minimum(before.sizes[table.row], after.sizes[table.col])
    old, new = table.row[linked], table.col[linked]
    heirs, sources = np.bincount(old, minlength=len(before.ids)), np.bincount(new, minlength=len(after.ids))
    kinds = np.where(heirs[old] > 1, "split", np.where(sources[new] > 1, "merged", "kept"))
    born, lost = sources == 0, heirs == 0
    return {
        "event": [*kinds.tolist(), *["born"] * born.sum(), *["lost"] * lost.sum()],
        "before": np.r_[before.ids[old], np.full(born.sum(), -1), before.ids[lost]],
        "after": np.r_[after.ids[new], after.ids[born], np.full(lost.sum(), -1)],
        "nodes": np.r_[table.data[linked], after.sizes[born], before.sizes[lost]],
    }


def compare(a: Any, b: Any) -> Comparison:
    """What changed from `a` to `b`. Each is a `Result`, or labels as `detect` takes them for `previous`."""
    earlier, after = ids.opened(a), ids.opened(b)
    before = ids.aligned(earlier, after.names, len(after.labels))
    both = np.flatnonzero(ids.positions(after.names, len(after.labels), earlier.names, len(earlier.labels)) >= 0)
    forebears = ids.forebears(before.labels, before.sizes, after.labels)
    stayed = np.r_[np.where(forebears < 0, -2, forebears), -1][after.labels] == before.labels
    moved = both[~stayed[both]].tolist()
    return Comparison(
        ari=agreement(before.labels[both], after.labels[both]),
        moved=len(moved) / max(len(both), 1),
        nodes=moved if after.names is None else [after.names[node] for node in moved],
        _events=_events(before, after),
    )
