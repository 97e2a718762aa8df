"""Choices among nested levels: one with a given number of communities, and the few that are worth showing.

A level here names each group of nodes, with -1 for the outliers. All of this is on the host.
"""

from __future__ import annotations

from functools import partial
from typing import Any

import numpy as np

from .. import _backend
from .._arrays.labels import compact, count
from .._ensemble.votes import Votes
from .._errors import flag
from .._hierarchy.groups import Groups, Level, adjusted_rand
from .._partition import merging

_BAND = 1 << 17  # entries of the table that stay in a core's cache from one level to the next

# These shape `Result.levels`, and leave the labels as they are.
_SHOWN = 5  # at most
_ALIKE = 0.95  # no two have a greater adjusted Rand index
_UNVOTED = 0.05  # the weight of all partitions alike, which decides once those with votes are served


def with_count(groups: Groups, levels: list[Level], wanted: int) -> Level:
    """The coarsest of `levels` that has enough communities, merged down within those of the level before it."""
    place = next((place for place, level in enumerate(levels) if count(level.names) >= wanted), None)
    if place is None:
        raise ValueError(
            f"{flag('n_communities', wanted)} cannot be met: without outliers and repeated rows, and at the least "
            "size, "
            f"there is room for only {count(levels[-1].names)}. Ask for fewer communities."
        )
    names, resolution = levels[place]
    if count(names) == wanted:
        return levels[place]
    wholes = levels[place - 1].names if place and count(levels[place - 1].names) else None
    return Level(merging.merged(groups.graph, names, wanted, resolution or 1.0, wholes), np.nan)


def fitting(groups: Groups, nested: list[Any], most: int | None) -> Any:
    """Each leaf's first community among the `nested` levels that has at most so many nodes, or else the leaf."""
    names = np.arange(len(groups.sizes), dtype=np.int32)
    for level in nested[::-1] if most else []:
        fits = np.bincount(level, groups.multiplicity) <= (most or 0)
        names = compact(np.where(fits[level], level + len(names), names))
    return names


def _agreements(groups: Groups, levels: list[Level], steps: Any) -> tuple[Any, Any]:
    """`agreements` with the partitions of some consecutive steps."""
    host, nodes, repeats = _backend.host(), groups.sizes.sum(), groups.ensemble.repeats
    entries, stabilities = groups.entries_of(steps[0], steps[-1]), np.empty((len(levels), len(groups.sizes)))
    both, own, theirs = np.empty((3, len(levels), len(steps) * repeats))
    for place, level in enumerate(levels):
        names = level.names + 1
        sizes, pairs = np.bincount(names, groups.sizes), host.pairs_together(entries, names)
        (both[place], theirs[place]), own[place] = pairs.sum(axis=2), sizes @ (sizes - 1)
        within, total = pairs.astype(np.float32)
        total += (sizes * (sizes - 1) + 2e-9).astype(np.float32)
        overlap = np.divide(within + np.float32(1e-9), total, out=total).reshape(len(steps), repeats, -1)
        stabilities[place] = overlap.sum(axis=1).max(axis=0).take(names)
    return adjusted_rand(both, own, theirs, nodes * (nodes - 1)), np.minimum(stabilities * (2 / repeats), 1)


def agreements(groups: Groups, levels: list[Level]) -> tuple[Any, Any]:
    """For some levels: the adjusted Rand index of each with each partition of the ensemble, and for each group
    the stability of its community.

    That is Dice's overlap of the community's pairs with those of the repeats, at the resolution that suits it best.
    """
    steps = len(groups.ensemble.resolutions)
    bands = np.array_split(np.arange(steps), min(len(groups.table.data) // _BAND + 1, steps))
    indices, stabilities = zip(*_backend.host().each(partial(_agreements, groups, levels), bands), strict=True)
    return np.concatenate(indices, axis=1), np.max(stabilities, axis=0)


def expected_agreement(groups: Groups, names: Any, votes: Votes, components: Any, voted: Any) -> float:
    """The adjusted Rand index that another seed is expected to reach with the answer `names`.

    Each community is compared with the partitions in proportion to their votes, so a doubt about the level counts. One
    that holds a refused split would be made whole again by another seed, and is compared at the resolution where it is
    whole. `voted` says for each how far it is of the first kind, and `components` where it lies.
    """
    own, both, theirs = groups.pairs(np.maximum(names, 0))
    ensemble, nodes = groups.ensemble, groups.sizes.sum()
    overlap = ensemble.by_step(both / np.maximum(own[:, None] + theirs, 1)).mean(axis=2)
    whole = np.arange(both.shape[1]) // ensemble.repeats == overlap.argmax(axis=1)[:, None]
    # Another seed's answer would lie near the median of the votes, so their outer quarters are left out.
    middle = np.diff(np.clip(ensemble.by_step(votes.shares.T).sum(axis=2).cumsum(axis=1), 1 / 4, 3 / 4), prepend=1 / 4)
    middle = np.repeat(2 * middle, ensemble.repeats, axis=1)
    weights = (voted[:, None] * middle[components] + (1 - voted[:, None]) * whole) / ensemble.repeats
    return float(adjusted_rand((weights * both).sum(), own.sum(), (weights * theirs).sum(), nodes * (nodes - 1)))


def shown(groups: Groups, levels: list[Level], agreements: Any, votes: Any, preferred: list[int]) -> list[int]:
    """Places in `levels`, coarse to fine: the first, the `preferred`, and others that come near all partitions.

    `agreements` are those of each level with each partition. A partition counts by its `votes`.
    """
    sizes = [np.bincount(level.names + 1, groups.sizes) for level in levels]
    pairs, nodes = np.array([size @ (size - 1) for size in sizes]), groups.sizes.sum()
    # Of two nested levels, the finer one's pairs are the common ones.
    alike = adjusted_rand(np.minimum(pairs[:, None], pairs), pairs[:, None], pairs, nodes * (nodes - 1))
    counts = np.array([count(level.names) for level in levels])
    chosen = [0, *(place for place in preferred if alike[0, place] < _ALIKE)]
    weights = votes + _UNVOTED / len(votes)
    for _ in range(_SHOWN - len(chosen)):
        eligible = (alike[chosen].max(axis=0) < _ALIKE) & (counts > 1)
        if not eligible.any():
            break
        covered = np.maximum(agreements, agreements[chosen].max(axis=0)) @ weights
        chosen.append(int(np.where(eligible, covered.round(9), -np.inf).argmax()))
    return sorted(chosen, key=lambda place: counts[place])
