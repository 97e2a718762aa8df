"""Whether some nodes show more structure than a randomised copy of them does."""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy.special import ndtri

from .. import _tuning as tuning
from .._arrays import graphs, randomness
from .._arrays.base import Array, Backend, Graph
from .._arrays.labels import count, parents, sizes_of
from .._embedding.scaling import shortened
from .._partition import multilevel
from .._partition.modularity import Null, by_community, numbered, strength, weighted

ROWS = 512  # of a sample
_RANK = 8  # of the neighbours whose distances count
_BINS = 16  # of a column's density
_LEADING = 4  # axes


def _unimodal(ranked: Any, shares: Any) -> Any:
    """The quantiles at `shares` of each sorted column's distribution, once the valleys of its density are filled."""
    n, bins = len(ranked), min(_BINS, max(len(ranked) // 8, 2))
    marks = np.linspace(0, n - 1, bins + 1).round().astype(int)
    density = np.diff(marks)[:, None] / np.maximum(np.diff(ranked[marks], axis=0), 1e-30)
    filled = np.minimum(np.maximum.accumulate(density), np.maximum.accumulate(density[::-1])[::-1])
    raised = np.repeat(filled, np.diff(marks), axis=0) * np.diff(ranked, axis=0)
    masses = np.where(np.repeat(filled > density, np.diff(marks), axis=0), raised, 1)
    ends = np.r_[np.zeros((1, ranked.shape[1])), masses.cumsum(axis=0)]
    return np.stack(
        [np.interp(u * end[-1], end, own) for u, end, own in zip(shares.T, ends.T, ranked.T, strict=True)], 1
    )


def _log_radii(X: Any, power: float) -> Any:
    X = shortened(np, X - X.mean(axis=0), power).astype(np.float32)
    squares = (X * X).sum(axis=1)
    rank = max(min(_RANK, len(X) // 4 - 1), 1)
    near = np.partition(squares - 2 * X @ X.T + np.diag(np.full(len(X), np.inf, np.float32)), rank - 1, axis=1)[
        :, :rank
    ]
    return np.log(np.maximum(near + squares[:, None], 1e-6 * squares[:, None]) + 1e-30).mean(axis=1)


def _clouds(X: Any, random: np.random.Generator) -> list[Any]:
    """Copies of the rows with the same correlations of ranks, and in each column the same distribution but for its
    valleys. A few rows get several."""
    n, ranked, clouds = len(X), np.sort(X, axis=0), []
    factor = np.linalg.qr(ndtri((X.argsort(axis=0).argsort(axis=0) + 1 / 2) / n), "r")[: n - 1]
    for _ in range(int(np.clip(ROWS // (2 * n), 1, 8))):
        draws = random.normal(size=(n, len(factor)))
        rotated = np.linalg.qr(draws - draws.mean(axis=0))[0] @ factor
        clouds.append(_unimodal(ranked, rotated.argsort(axis=0).argsort(axis=0) / (n - 1)))
    return clouds


def _score(X: Any, clouds: list[Any], power: float) -> float:
    own, theirs = _log_radii(X, power), [_log_radii(cloud, power) for cloud in clouds]
    return float((np.mean(theirs) - own.mean()) / np.sqrt((np.var(theirs) + own.var()) / len(X) + 1e-12))


def clustering_score(X: Any, dimensions: float, seed: int) -> float:
    """For rows on the host: by how many standard errors they lie nearer to their neighbours than those of one cloud.

    In many dimensions directions are compared, since a cloud's lengths may vary in any way. A few weak groups drown in
    so many, so the score on the leading axes counts too.
    """
    random, X = np.random.default_rng(seed), X[:, np.ptp(X, axis=0) > 0].astype(np.float64)
    if not X.shape[1]:
        return 0.0
    steps = np.diff(np.sort(X, axis=0), axis=0)
    steps = np.where(steps > np.ptp(X, axis=0) / (8 * len(X)), steps, np.inf).min(axis=0)
    X += random.uniform(-1 / 2, 1 / 2, X.shape) * steps  # against ties
    X = (X - X.mean(axis=0)) / np.ptp(X)
    clouds, power = _clouds(X, random), float(np.clip(dimensions / 8 - 1, 0, 1))
    if (score := _score(X, clouds, power)) >= tuning.NULL_SCORE or power < 1:
        return score
    axes = np.linalg.svd(X, full_matrices=False)[2][:_LEADING].T
    return max(score, _score(X @ axes, [cloud @ axes for cloud in clouds], power))


def valley_depths(backend: Backend, graph: Graph, radii: Array, labels: Array, islands: Any) -> Any:
    """On the host, for the `islands` of the communities: by how much the `radii` at the borders between those exceed
    the mean of their own community."""
    xp = backend.xp
    border, radii = (1 - strength(backend, graph, labels)).astype(np.float32), radii - radii.mean()
    means = backend.download(graphs.means(backend, xp.stack([border, radii, border * radii], axis=1), labels))
    border, radii, both = means.T * backend.download(sizes_of(backend, labels, len(islands)))
    return np.bincount(islands, both - border * means[:, 1]) / np.maximum(np.bincount(islands, border), 1e-9)


def _rewired(backend: Backend, graph: Graph, parts: Array, null: Null, seed: int) -> tuple[Graph, Null]:
    """With the same degrees: each edge gets the far end of another of its part.

    Directions are drawn anew, unless all go from one side to the other.
    """
    xp, rows = backend.xp, backend.rows(graph)
    upper = xp.flatnonzero(rows < graph.indices)
    draws = randomness.bits(backend, len(upper), seed, 18)
    turned, ends = draws & np.uint32(1) > 0, (rows[upper], graph.indices[upper])
    if two_sided := null.balance is not None and float(xp.abs(null.balance).min()) > 1 - 1e-4:
        turned = null.balance[ends[0]] > 0
    near, far = xp.where(turned, *ends), xp.where(turned, *ends[::-1])
    homes = parts[near]
    far[backend.argsort(homes)] = far[backend.argsort(homes.astype(np.int64) << 32 | draws.astype(np.int64))]
    arcs = backend.assemble(near, far, graph.data[upper] * (near != far), graph.n)
    both = backend.symmetrised(arcs)
    if null.balance is None or two_sided:
        return both, null
    balance = 2 * backend.degrees(arcs) / xp.maximum(backend.degrees(both), 1e-300) - 1
    return both, null._replace(balance=balance.astype(np.float32))


def modularity_gains(backend: Backend, graph: Graph, parts: Array, null: Null, seed: int) -> tuple[Any, Any]:
    """On the host, for each of the gapless `parts` of a graph with no edge between them: by how much its modularity
    exceeds that of a rewired copy, and its edges."""
    xp, found = backend.xp, []
    for edges, model in (graph, null), _rewired(backend, graph, parts, null, seed):
        level = weighted(backend, edges, parts, model)
        (labels,) = multilevel.descend(backend, level, [1.0], refine=True)
        labels, groups = multilevel.moved(backend, level, labels, count(labels), 1.0, 2 * tuning.ROUNDS)
        terms = backend.download(by_community(backend, level, numbered(labels[None], [groups])))
        found.append(np.bincount(backend.download(parents(labels, parts, xp, groups)), terms, count(parts)))
    entries = backend.group_sums(parts[None], xp.diff(graph.indptr), count(parts))[0]
    return found[0] - found[1], backend.download(entries) / 2
