"""Outliers of the robust method: nodes that prefer their community far less than is typical.

A node's contrast is its mean affinity to its community less that to the rest, as a share of the upper quartile of
all contrasts. Where the contrasts have a second mode near 0, the valley between the modes is the threshold. Where
they only trail off, as in most real data, a node must be low beyond doubt and also lack close neighbours.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from .._backend.base import Array, Backend
from .._backend.workers import Workers
from .._similarity.affinity import View, affinity_rows
from .._similarity.covariance import Source

_BANDWIDTH = 0.05  # of the density estimate
_LOW_MODE, _VALLEY = 0.25, 0.65  # a mode below the first, and a valley under this share of its height
_LOW, _DOUBT = 0.35, 2.0  # without a valley: under the first by this many standard errors
_LONELY = 0.8  # ... with a third-largest correlation under this share of the upper quartile
_CORE = 0.6  # from this contrast up, a node is a full member
_NEW_VALLEY = 0.35  # the same share, for a valley that only the second reading shows
_GENUINE = 0.45  # share of the nodes below a valley that must be plain outliers
_RECOUNT = 0.02  # with more low nodes than this, they may have diluted their communities' contrasts


def _sums(
    backend: Backend, block: Array, first: int, view: View, limits: Array, labels: Array, others: Array, weights: Array
) -> tuple[Array, ...]:
    """For each row: the weighted mean within its community, the mean outside, the mean of all, and the noise."""
    xp, rows = backend.xp, slice(first, first + len(block))
    R = affinity_rows(xp, block, first, view)
    xp.minimum(R, limits[rows, 1:], out=R)
    xp.maximum(R, limits[rows, :1], out=R)
    own, at = view.own[rows], xp.arange(len(R))
    same = (others == labels[rows, None]).astype(np.float32)
    outer = xp.maximum(len(others) - same.sum(axis=1), 1)
    R[at, xp.maximum(own, 0)] *= own < 0
    same[at, xp.maximum(own, 0)] *= own < 0
    total, squares, inner, mass = R.sum(axis=1), xp.einsum("ij,ij->i", R, R), same.sum(axis=1), same @ weights
    same *= R
    inside = same.sum(axis=1)
    between = (total - inside) / outer
    noise = xp.maximum(squares - inside**2 / xp.maximum(inner, 1) - outer * between**2, 0) / len(others)
    # One imagined member at the outside level keeps a community of weightless nodes at a contrast of 0.
    within = (same @ weights + between) / (mass + 1)
    return (
        within - between,
        total / len(others),
        xp.where(inner > 0, xp.sqrt(noise * (1 / (mass + 1) + 1 / outer)), np.inf),
    )


def _group_means(backend: Backend, labels: Array, values: Array, weights: Array, groups: int) -> Array:
    """Weighted means of values within [-1, 1], summed as integers so that the order of the sums cannot matter."""
    sums, mass = (
        backend.group_sums(labels[None], (part * 2**24).astype(np.int64), groups)[0]
        for part in (values * weights, weights)
    )
    return sums / backend.xp.maximum(mass, 1)


def _upper_quartile(xp: Any, values: Array) -> float:
    return float(xp.sort(values)[3 * len(values) // 4])


class _Reading(NamedTuple):
    contrast: Array
    error: Array  # its standard error; infinite where a table's small community has no other reference node
    corrected: Array  # the contrast less the one that degrees alone would give


def _read(workers: Workers, source: Source, limits: Array, labels: Array, weights: Array) -> _Reading:
    backend, xp, references = workers.backend, workers.backend.xp, source.references
    shared = source.view, limits, labels, labels[references], weights[references]
    contrast, level, error = workers.map_rows(_sums, source.matrix, len(references), *shared)
    mean, groups = level.mean(), int(labels.max()) + 1
    share = backend.group_sums(labels[None], xp.ones(len(labels), np.int64), groups)[0] / len(labels)
    excess = (_group_means(backend, labels, level, weights, groups) - mean) / xp.maximum(1 - share, 0.05)
    corrected = contrast - xp.clip(level / xp.maximum(mean, 1e-30), 0, 2) * excess[labels]
    typical = _upper_quartile(xp, contrast)
    if typical <= 0:
        return _Reading(xp.ones(len(labels)), error, corrected)
    contrast = xp.where(xp.isfinite(error), contrast / typical, 1)
    return _Reading(contrast, error / typical, corrected / max(_upper_quartile(xp, corrected), 1e-30))


def _valley(backend: Backend, reading: _Reading, lonely: Array, deepest: float) -> float | None:
    """The contrast between the outliers' mode and the members', if its density is under `deepest` of the first."""
    xp, grid, contrast = backend.xp, np.linspace(-0.5, 0.9, 141), reading.contrast
    counts = np.diff(backend.download(xp.searchsorted(xp.sort(contrast), backend.upload(grid, contrast.dtype))))
    grid = grid[1:]
    density = np.exp(-0.5 * ((grid[:, None] - grid) / _BANDWIDTH) ** 2) @ counts + 1
    mode = np.maximum.accumulate(np.where(grid <= _LOW_MODE, density, 0))
    depth = np.where((grid >= 0.1) & (grid <= _CORE), density / mode, 1)
    if depth.min() >= deepest:
        return None
    valley = float(grid[depth.argmin()])
    # The low mode may be weak communities beside strong ones: tight, and low only for their low degrees.
    below = contrast < valley
    genuine = below & (contrast < _LOW_MODE) & (lonely | (reading.corrected < _LOW_MODE))
    return valley if float(genuine.sum()) > _GENUINE * float(below.sum()) else None


def find(workers: Workers, source: Source, limits: Array, labels: Array, closeness: Array) -> Array:
    """A mask in input order, as `labels` (none of them -1) and each node's third-largest correlation are."""
    backend, xp, n = workers.backend, workers.backend.xp, len(labels)
    lonely = closeness < _LONELY * _upper_quartile(xp, closeness)
    reading = _read(workers, source, limits, labels, xp.ones(n, np.float32))
    valley = _valley(backend, reading, lonely, _VALLEY)
    if float((reading.contrast < _LOW).mean()) > _RECOUNT:
        again = _read(
            workers, source, limits, labels, (xp.clip(reading.contrast / _CORE, 0, 1) ** 2).astype(np.float32)
        )
        # Weighing by contrast deepens any valley, so a new one must be deeper to count.
        if (clearer := _valley(backend, again, lonely, _VALLEY if valley else _NEW_VALLEY)) is not None:
            reading, valley = again, clearer
    contrast, error = reading.contrast, reading.error
    flagged = (contrast + _DOUBT * error < _LOW) & lonely if valley is None else contrast < valley
    # Outliers that were clustered for being alike gain some contrast by it. Where they are most of a community,
    # the others must be clear of the threshold by a standard error.
    doubtful = flagged | (xp.isfinite(error) & (contrast - error < (valley or _LOW)))
    lost = (
        _group_means(backend, labels, flagged if valley is None else doubtful, xp.ones(n), int(labels.max()) + 1) > 0.5
    )
    return flagged | (lost[labels] & doubtful)
