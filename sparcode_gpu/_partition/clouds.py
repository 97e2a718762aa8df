"""Whether the parts of a split are only slices of one Gaussian cloud. This is the host's work, on a sample of the rows.

A cloud with correlated columns is longer in some direction, and every repeat cuts it across that direction. The graph
cannot tell so stable a cut from two groups that touch, but the coordinates can. With covariances T of the whole and W
within the parts, knowing a row's part shortens its description by

    gain = log(det T / det W) / 2 - the entropy of the parts' sizes

That is about -0.18 for slices of a Gaussian, 0 for two Gaussians three spreads apart, and more for any clearer groups.
Curved shapes and wild rows lower it too. So the parts must also lie side by side, on axes where the whole is normal.

A matrix's module is a long cloud in the embedding, because its members resemble another module a little, by chance.
Their loadings differ, so it is seldom normal. There the last test is instead that the rows' greatest entries ignore the
cut, which they do not between true groups that touch.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
from scipy.linalg import lapack
from scipy.special import chdtri, ndtr

from .. import _tuning as tuning
from .._arrays.base import Array, Backend
from .._arrays.labels import compact

_SLICED = (np.log(12 / (2 * np.pi)) - 1) / 2  # the gain of thin slices: a box's entropy less a Gaussian's
_KOLMOGOROV = 1.36  # over the root of the rows, the distance that 95% of samples keep within
_FLAT = 1e-10  # a variance, relative to the greatest, that is only float32's round-off


class Sample(NamedTuple):
    nodes: Array
    rows: Any  # on the host, and a linear image of the input's
    greatest: Array = None  # in a matrix: (nodes, a few), where each one's greatest entries lead


def sampled(xp: Any, n: int, most: int) -> Array:
    """The nodes of a sample, evenly spaced among n."""
    size = min(n, most, tuning.SAMPLE // 2)
    return xp.arange(size) * n // size


def _assortativity(sources: Any, targets: Any) -> float:
    """Of entries with a direction, from the labels at their ends. Most may lead to a few hubs."""
    width, entries = max(sources.max(initial=0), targets.max(initial=0)) + 1, max(len(sources), 1)
    chance = np.bincount(sources, minlength=width) @ np.bincount(targets, minlength=width) / entries**2
    return float(((sources == targets).sum() / entries - chance) / max(1 - chance, 1e-9))


def _whitened(rows: Any) -> Any:
    """Without the columns that others make up."""
    rows = rows - rows.mean(axis=0)
    covariance = rows.T @ rows / len(rows)
    factor, pivots, rank, _ = lapack.dpstrf(covariance, _FLAT * covariance.max())
    return rows[:, pivots[:rank] - 1] @ np.linalg.inv(np.triu(factor[:rank, :rank]))


class _Cloud:
    """The whitened rows of a community, but for those that lie farther out than any of a Gaussian would."""

    def __init__(self, rows: Any) -> None:
        self.rows = _whitened(rows)
        self.kept = (self.rows**2).sum(axis=1) <= chdtri(max(self.rows.shape[1], 1), 1 / len(rows))
        if not self.kept.all():
            self.rows = _whitened(self.rows[self.kept])

    def is_sliced_by(self, parts: Any, share: float, normal: bool) -> bool:
        (n, width), parts = self.rows.shape, compact(parts[self.kept])
        shares = np.bincount(parts) / n
        if not width or not 1 < len(shares) < n / 2:
            return False
        means = (parts == np.arange(len(shares))[:, None]) @ self.rows / (n * np.sqrt(shares)[:, None])
        explained, axes = (part[..., ::-1][..., : len(shares) - 1] for part in np.linalg.eigh(means.T @ means))
        gain = shares @ np.log(shares) - np.log(np.maximum(1 - explained, _FLAT)).sum() / 2
        gain -= (len(shares) - 1) * width / (2 * n - 2 - width - len(shares))  # by chance, after Bartlett
        gain -= (len(shares) - 1) * 1.5 * np.log(n) * share / n  # by the choice of cuts, after Schwarz
        if explained[0] < 1 / 2 or gain + 1 / (2 * np.sqrt(n)) > _SLICED / 2:  # the second term is its standard error
            return False
        if not normal:
            return True
        # The axes regress the parts on the rows. A row's own pull on them would open a gap, so it is taken out.
        telling = explained > 1 / tuning.FEW  # along the others the parts overlap, and that pull is mostly chance
        explained, axes = explained[telling], axes[:, telling]
        targets = means @ axes / np.sqrt(shares)[:, None] / explained
        scores = self.rows @ axes - (self.rows**2).sum(axis=1, keepdims=True) / n * targets[parts]
        scores = (scores - scores.mean(axis=0)) / np.maximum(scores.std(axis=0), _FLAT)
        distance = np.abs(ndtr(np.sort(scores.T)) - (np.arange(n) + 0.5) / n).max()
        return bool(distance * np.sqrt(n) < _KOLMOGOROV)


class Clouds:
    """`labels` holds the group of each node."""

    def __init__(self, backend: Backend, sample: Sample, labels: Array) -> None:
        self.rows, self.share = sample.rows, len(sample.rows) / len(labels)
        self.groups = backend.download(labels[sample.nodes])
        self.greatest = None if sample.greatest is None else backend.download(labels[sample.greatest])
        self.known: dict[bytes, _Cloud] = {}  # a community that stays whole is asked about at each finer level

    def _is_followed(self, members: Any, parts: Any, wholes: Any) -> bool:
        """Whether the greatest entries among a community's `members` keep to its parts."""
        if self.greatest is None:
            return False
        sources, targets = self.groups[members].repeat(self.greatest.shape[1]), self.greatest[members].ravel()
        within = wholes[targets] == wholes[sources[0]]
        return _assortativity(parts[sources[within]], parts[targets[within]]) >= 1 / 3

    def sliced(self, parts: Any, wholes: Any, asked: Any) -> Any:
        """Of the groups of the mask `asked`, those whose community of `wholes` is one cloud that `parts` slices."""
        own, pieces = wholes[self.groups], parts[self.groups]
        out = np.zeros(len(wholes), bool)
        # A few rows tell little of a community, unless they are all that it has.
        least = max(2 * self.rows.shape[1], tuning.FEW, 2 * tuning.NEIGHBOURS * (1 - self.share))
        enough = np.bincount(own, asked[self.groups]) > least
        for whole in np.flatnonzero(enough):
            members = np.flatnonzero(own == whole)
            if np.ptp(pieces[members]) and not self._is_followed(members, parts, wholes):
                if (key := members.tobytes()) not in self.known:
                    self.known[key] = _Cloud(self.rows[members])
                out[whole] = self.known[key].is_sliced_by(pieces[members], self.share, self.greatest is None)
        return out[wholes]
