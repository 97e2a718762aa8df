"""Closed groups: nodes whose lists of neighbours end at each other, before a gap in the true distances.

Where there is no gap, in any dimension, the spacings of the distances r_1 <= r_2 <= ... to a node's neighbours,

    t_j = j (1 - j / n) log(r_(j+1) / r_j)

are about alike and exponential. A list ends at its widest step whose t_j is over GAP times the usual one.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from .. import _tuning as tuning
from .._arrays import randomness
from .._arrays.base import Array, Backend, Graph
from .._arrays.labels import sizes_of
from .._backend.workers import Workers, joined
from .._embedding.records import Lists

_TIE = 1e-4  # a step in the logarithm that is only round-off
_ROUND_OFF = 1e-10  # a squared distance, relative to the farthest of its list, that is as good as 0


class Closed(NamedTuple):
    """For each node. The last two are logarithms of squared distances, and mean nothing outside a group."""

    firsts: Array  # of its group, or else itself
    inner: Array  # before the gap
    outer: Array  # after it


def logarithms(distances: Array) -> Array:
    return np.log(distances + (np.float32(_ROUND_OFF) * distances.max(axis=1, keepdims=True) + np.float32(1e-30)))


def _usual_spacing(backend: Backend, distances: Array, weights: Array) -> float:
    """The median in some lists, without their ties and without the greatest of each."""
    few = backend.download(distances[backend.upload(randomness.sample(len(distances), tuning.SAMPLE // 4, 0, 15))])
    steps = np.diff(np.sort(logarithms(few), axis=1), axis=1)
    spacings = np.sort(steps * (steps > _TIE) * weights, axis=1)[:, :-1]
    return float(np.median(spacings[spacings > 0])) if spacings.any() else _TIE


def _ends(backend: Backend, distances: Array, bars: Array) -> tuple[Array, Array]:
    """For each list: the logarithms on either side of its gap. The first is infinite if there is none."""
    xp, logs = backend.xp, logarithms(distances)
    ranked = xp.sort(logs, axis=1)
    steps = xp.diff(ranked, axis=1)
    steps *= steps > bars
    at, places = xp.arange(len(logs)), steps.argmax(axis=1)
    inner = xp.where(steps[at, places] > 0, ranked[at, places], np.float32(np.inf))
    return inner, ranked[at, places + 1]


def closed_groups(backend: Backend, lists: Lists, components: Array) -> Closed | None:
    """A node is linked to those before its gap, unless it lies beyond theirs. A group is what such links connect, if
    a list could hold it, and most of its nodes see the gap."""
    xp, (n, count) = backend.xp, lists.nodes.shape
    if count < 3:
        return None
    ranks = np.arange(1, count)
    weights = ranks * (1 - ranks / max(n, count + 1))
    bars = backend.upload(tuning.GAP * _usual_spacing(backend, lists.distances, weights) / weights + _TIE, np.float32)
    step = max(backend.block_bytes // (16 * count), 1)
    blocks = [lists.distances[first : first + step] for first in range(0, n, step)]
    inner, outer = joined(backend, Workers(backend).map(_ends, blocks, bars))
    ending = xp.flatnonzero(xp.isfinite(inner)).astype(np.int32)
    if not len(ending):
        return None

    members, logs = lists.nodes[ending], logarithms(lists.distances[ending])
    linked = (logs <= inner[ending, None]) & (2 * logs < (inner + outer)[members])
    linked &= components[members] == components[ending, None]
    rows = xp.broadcast_to(ending[:, None], linked.shape)[linked]
    links = Graph(
        xp.searchsorted(rows, xp.arange(n + 1, dtype=np.int32)), members[linked], xp.ones(len(rows), np.float32)
    )
    firsts = backend.components(backend.symmetrised(links))
    sizes, seeing = sizes_of(backend, firsts, n), sizes_of(backend, firsts[ending], n)
    closed = ((2 * seeing > sizes) & (sizes > 1) & (sizes <= count))[firsts]
    if not bool(closed.any()):
        return None
    witness = xp.full(n, n - 1, np.int32)
    xp.minimum.at(witness, firsts[ending], ending)
    return Closed(
        xp.where(closed, firsts, xp.arange(n, dtype=np.int32)), inner[witness[firsts]], outer[witness[firsts]]
    )
