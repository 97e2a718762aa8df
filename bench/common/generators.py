"""Generated cases with known labels. They are tests, not evidence. Outliers carry the label -1."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp


class Case(NamedTuple):
    name: str
    kind: str
    data: Any
    truth: np.ndarray


def _labels(rng: np.random.Generator, n: int, k: int, ratio: float = 3, outliers: float = 0) -> np.ndarray:
    """Group sizes in geometric progression, the largest `ratio` times the smallest."""
    share = np.geomspace(1, ratio, k)
    z = np.searchsorted(np.cumsum(share) / share.sum(), (np.arange(n) + 0.5) / n)
    z[rng.random(n) < outliers] = -1
    return rng.permutation(z)


def _same(z: np.ndarray) -> np.ndarray:
    return (z[:, None] == z) & (z >= 0)


def _mirrored(W: np.ndarray) -> np.ndarray:
    return np.triu(W, 1) + np.triu(W, 1).T


def blocks(seed: int, n: int, k: int, gap: float, ratio: float = 3, outliers: float = 0, tails: float = 50) -> Case:
    """Planted blocks under Student-t noise with `tails` degrees of freedom."""
    rng = np.random.default_rng(seed)
    z = _labels(rng, n, k, ratio, outliers)
    W = np.maximum(0.3 + gap * _same(z) + 0.15 * rng.standard_t(tails, (n, n)), 0)
    return Case(f"blocks_k{k}_r{ratio:g}_o{outliers:g}_t{tails:g}", "affinity", _mirrored(W), z)


def cliques_in_weak_groups(seed: int, n: int, k: int, signal: float, clique: int = 4) -> Case:
    """Cosines of vectors that share a weak group direction and a strong one within each small clique."""
    rng = np.random.default_rng(seed)
    member = rng.integers(n // clique, size=n)
    z = _labels(rng, n // clique, k, 2)[member]
    X = signal * rng.normal(size=(k, 1500))[z] + 0.7 * rng.normal(size=(n // clique, 1500))[member]
    X += rng.normal(size=X.shape) * rng.uniform(0.7, 1.4, (n, 1)) + 0.2 * rng.normal(size=1500)
    X /= np.linalg.norm(X, axis=1, keepdims=True)
    return Case(f"weak_k{k}", "affinity", X @ X.T, z)


def hierarchy(seed: int, n: int, tops: int, leaves: int, upper: float, outliers: float = 0) -> Case:
    """Signed correlations of series with a factor per branch and one per leaf. The leaves are the truth."""
    rng = np.random.default_rng(seed)
    z = _labels(rng, n, tops * leaves, 2, outliers)
    X = upper * rng.normal(size=(tops, 300))[z % tops] + 0.7 * rng.normal(size=(tops * leaves, 300))[z]
    X = X * (z >= 0)[:, None] * rng.uniform(0.7, 1.3, (n, 1)) + rng.standard_t(5, (n, 300))
    return Case(f"hierarchy_{tops}x{leaves}_o{outliers:g}", "affinity", np.corrcoef(X), z)


def power_law(seed: int, n: int, k: int, degree: float, mixing: float, ratio: float = 6) -> Case:
    """A block model with Pareto degrees, in which the share `mixing` of the edges ignores the blocks."""
    rng = np.random.default_rng(seed)
    z = np.sort(_labels(rng, n, k, ratio))
    edge = np.r_[0, np.cumsum(np.minimum(1 + rng.pareto(1.7, n), np.sqrt(n)))]
    bounds = edge[np.searchsorted(z, np.arange(k + 1))]
    u = np.searchsorted(edge, rng.uniform(0, edge[-1], int(n * degree / 2)), "right") - 1
    free = rng.random(len(u)) < mixing
    spot = rng.uniform(np.where(free, 0, bounds[z[u]]), np.where(free, edge[-1], bounds[z[u] + 1]))
    v = np.searchsorted(edge, spot, "right") - 1
    place = rng.permutation(n)
    A = sp.coo_array((np.ones((u != v).sum()), (place[u[u != v]], place[v[u != v]])), shape=(n, n))
    return Case(f"power_law_k{k}_m{mixing:g}", "adjacency", ((A + A.T) > 0).astype(float).tocsr(), z[np.argsort(place)])


def contacts(seed: int, n: int, k: int, contrast: float) -> Case:
    """A weighted network of overdispersed contact counts."""
    rng = np.random.default_rng(seed)
    z = _labels(rng, n, k)
    activity = rng.lognormal(0, 0.5, n)
    rate = 0.06 * np.outer(activity, activity) * (1 + contrast * _same(z)) * rng.gamma(0.3, 1 / 0.3, (n, n))
    return Case(f"contacts_k{k}", "adjacency", sp.csr_array(_mirrored(rng.poisson(rate).astype(float))), z)


def blobs(seed: int, n: int, k: int, columns: int, apart: float, flaw: str = "", outliers: float = 0) -> Case:
    """Gaussian clusters in columns of unlike scale; `flaw` is "skewed", "duplicates", "heavy" or nothing."""
    rng = np.random.default_rng(seed)
    z = _labels(rng, n, k, 3, outliers)
    noise = rng.standard_t(3 if flaw == "heavy" else 100, (n, columns)) * rng.uniform(0.7, 1.3, (k, columns))[z]
    X = rng.normal(size=(k, columns))[z] * apart / np.sqrt(2 * columns) + noise
    X[z < 0] = X.mean(0) + rng.uniform(-4, 4, ((z < 0).sum(), columns)) * X.std(0)
    if flaw == "skewed":
        X[:, ::2] = np.exp(0.8 * X[:, ::2])
    if flaw == "duplicates":
        again = rng.integers(n // 4, size=n)
        X, z = X[again], z[again]
    return Case(f"blobs_k{k}_d{columns}_{flaw}_o{outliers:g}", "features", X * rng.lognormal(0, 2, columns), z)


def expression(seed: int, n: int, k: int, fold: float) -> Case:
    """A wide table of log counts, in which each group raises its own marker columns."""
    rng = np.random.default_rng(seed)
    z = _labels(rng, n, k, 4)
    rate = rng.lognormal(0, 1, 800) * np.where(rng.random((k, 800)) < 0.08, fold, 1)[z]
    return Case(f"expression_k{k}", "features", np.log1p(rng.poisson(rate * rng.lognormal(0, 0.3, (n, 1)))), z)


def varied() -> Iterator[Case]:
    yield from (blocks(1, 500, 6, 0.25, ratio=20), blocks(2, 400, 3, 0.15, outliers=0.4))
    yield from (blocks(3, 600, 9, 0.3, outliers=0.2, tails=1.5), blocks(4, 300, 15, 0.45), blocks(22, 500, 4, 0.08))
    yield from (cliques_in_weak_groups(5, 500, 3, 0.2), cliques_in_weak_groups(6, 400, 6, 0.3, 6))
    yield from (hierarchy(7, 500, 3, 3, 0.5), hierarchy(8, 500, 2, 5, 0.4, 0.25))
    yield from (power_law(9, 1000, 12, 15, 0.35), power_law(10, 800, 4, 8, 0.25), power_law(11, 1000, 30, 20, 0.5))
    yield from (blobs(12, 500, 5, 10, 7), blobs(13, 500, 4, 12, 8, "skewed"), blobs(14, 600, 4, 8, 8, "duplicates"))
    yield from (blobs(15, 500, 6, 20, 10, "heavy"), blobs(16, 500, 3, 6, 8, outliers=0.15), blobs(17, 600, 12, 30, 9))
    yield from (blobs(18, 400, 5, 2, 14), blobs(19, 300, 2, 5, 5))
    yield from (blocks(101, 700, 5, 0.2, ratio=30), blocks(102, 500, 7, 0.3, outliers=0.35))
    yield from (blocks(103, 450, 3, 0.2, outliers=0.1, tails=1.8), blocks(104, 800, 10, 0.25, outliers=0.2, tails=3))
    yield from (cliques_in_weak_groups(105, 600, 2, 0.17, 5), cliques_in_weak_groups(106, 700, 8, 0.28, 3))
    yield from (hierarchy(107, 600, 4, 3, 0.55), hierarchy(108, 450, 3, 2, 0.6, 0.3))
    yield from (power_law(109, 1200, 20, 12, 0.3), power_law(110, 900, 3, 10, 0.4))
    yield from (contacts(111, 400, 8, 12), contacts(112, 600, 16, 25))
    yield from (blobs(113, 600, 6, 16, 9, "skewed"), blobs(114, 800, 3, 10, 7, "duplicates"))
    yield from (blobs(115, 400, 4, 14, 9, "heavy"), blobs(116, 700, 5, 9, 9, outliers=0.25))
    yield from (expression(117, 500, 6, 2.0), expression(118, 350, 3, 1.6))


def sparse_planted(seed: int, n: int, k: int = 50, degree: int = 20, mixing: float = 0.4, ratio: float = 4) -> Case:
    """A block model with even degrees and sizes from 1 to `ratio`, and a share `mixing` of random edges."""
    rng = np.random.default_rng(seed)
    z = _labels(rng, n, k, ratio)
    members = np.argsort(z, kind="stable")
    sizes = np.bincount(z)
    u = rng.integers(n, size=n * degree // 2, dtype=np.int32)
    v = members[(np.cumsum(sizes) - sizes)[z[u]] + rng.integers(sizes[z[u]])].astype(np.int32)
    free = rng.random(len(u)) < mixing
    v[free] = rng.integers(n, size=free.sum())
    A = sp.csr_array((u != v, (u, v)), shape=(n, n))
    return Case(f"sparse_{n}", "adjacency", (A + A.T).astype(np.float32), z)


def module_samples(seed: int, p: int, size: int, samples: int = 300) -> np.ndarray:
    """(samples, p) with unit variances. Variables come in modules, within which they have a correlation of a half."""
    rng = np.random.default_rng(seed)
    X = rng.standard_normal((samples, p))
    for sample in X:
        sample += rng.standard_normal(p // size + 1).repeat(size)[:p]
    X /= 2**0.5
    return X


def _network(name: str, ends: tuple[np.ndarray, np.ndarray], truth: np.ndarray) -> Case:
    edges = sp.csr_array((ends[0] != ends[1], ends), shape=(len(truth),) * 2)
    edges = (edges + edges.T).astype(np.float64)
    edges.eliminate_zeros()
    return Case(name, "adjacency", edges, truth)


def rmat(seed: int, scale: int, edges: int = 10) -> Case:
    """Graph500's recursive matrix, with so many `edges` drawn for each node. It has hubs, and no planted groups."""
    rng, ends = np.random.default_rng(seed), np.zeros((2, edges << scale), np.int64)
    for _ in range(scale):
        ends = 2 * ends + np.divmod(rng.choice(4, ends.shape[1], p=[0.57, 0.19, 0.19, 0.05]), 2)
    return _network(f"R-MAT, scale {scale}", tuple(rng.permutation(1 << scale)[ends]), np.zeros(1 << scale, int))


def lattice(seed: int, side: int, kept: float = 0.7) -> Case:
    """A square grid with a share of its edges."""
    at = np.arange(side * side).reshape(side, side)
    ends = np.r_[at[:-1].ravel(), at[:, :-1].ravel()], np.r_[at[1:].ravel(), at[:, 1:].ravel()]
    drawn = np.random.default_rng(seed).random(len(ends[0])) < kept
    return _network("lattice", (ends[0][drawn], ends[1][drawn]), np.zeros(at.size, int))


def lfr(seed: int, n: int, mixing: float = 0.4) -> Case:
    """Lancichinetti, Fortunato and Radicchi's benchmark, from NetworKit."""
    import networkit

    networkit.setSeed(seed, False)
    model = networkit.generators.LFRGenerator(n)
    model.generatePowerlawDegreeSequence(20, 200, -2).generatePowerlawCommunitySizeSequence(20, 1000, -1)
    edges = np.array([*model.setMu(mixing).run().getGraph().iterEdges()])
    return _network("LFR", tuple(edges.T), np.array(model.getPartition().getVector()))


def signed(seed: int, n: int, k: int, degree: float, mixing: float, flipped: float) -> Case:
    """Friends within groups and foes between, with a share of the signs `flipped`. At a mixing of 1 only signs tell."""
    case = sparse_planted(seed, n, k, int(degree), mixing, 4 if mixing < 1 else 1)
    edges = sp.triu(case.data).tocoo()
    wrong = np.random.default_rng(seed).random(edges.nnz) < flipped
    edges.data = np.where((case.truth[edges.row] == case.truth[edges.col]) != wrong, 1.0, -1.0)
    return case._replace(name="signed", data=(edges + edges.T).tocsr())


def directed(seed: int, n: int, k: int, degree: float, mixing: float, bias: float) -> Case:
    """A share `bias` of the edges between groups goes from the earlier group. At a mixing of 1 only directions tell."""
    case, rng = sparse_planted(seed, n, k, int(degree), mixing, 4 if mixing < 1 else 1), np.random.default_rng(seed)
    edges = sp.triu(case.data).tocoo()
    step = np.sign(case.truth[edges.col] - case.truth[edges.row])
    forward = rng.random(edges.nnz) < 1 / 2 + step * (bias - 1 / 2)
    ends = np.where(forward, edges.row, edges.col), np.where(forward, edges.col, edges.row)
    return Case("directed", "directed", sp.csr_array((edges.data, ends), shape=(n, n)), case.truth)


def bipartite(seed: int, n: int, k: int, degree: float, mixing: float) -> Case:
    """Two thirds of the nodes are rows, and the others columns."""
    case, rows = sparse_planted(seed, n, k, int(9 * degree / 4), mixing), 2 * n // 3
    return case._replace(name="bipartite", kind="bipartite", data=sp.csr_array(case.data)[:rows, rows:])
