"""The choice of a graphical lasso's penalty, by a criterion along one path from the empty graph down."""

from __future__ import annotations

from collections.abc import Iterable
from itertools import pairwise
from typing import Any

import numpy as np

_STEPS, _RATIO = 21, 10 ** (-1 / 7)  # three decades, of which a search seldom needs all
_AT_ONCE = 1 << 22  # values
_PATIENCE = 2  # steps past the best so far at which the search ends; denser graphs cost the most


def greatest(S: Any) -> float:
    """The least penalty that leaves no edge."""
    return float(np.abs(S - np.diag(S.diagonal())).max())


def grid(top: float) -> list[float]:
    return ((top or 1.0) * _RATIO ** np.arange(_STEPS)).tolist()


def edges(precision: Any) -> int:
    return (int((precision != 0).sum()) - precision.shape[0]) // 2


def log_likelihood(S: Any, precision: Any) -> float:
    """The mean Gaussian log-likelihood of samples whose covariance is S."""
    return float(np.linalg.slogdet(precision)[1] - np.vdot(S, precision) - len(S) * np.log(2 * np.pi)) / 2


def distances(precision: Any, X: Any, rows: Any, mean: Any) -> Any:
    """The squared Mahalanobis distances of some `rows` of X, a few at a time."""
    parts = (X[some].T - mean[:, None] for some in np.array_split(rows, len(rows) * len(mean) // _AT_ONCE + 1))
    return np.concatenate([(precision @ part * part).sum(axis=0) for part in parts])


def likelihood_of(precision: Any, log_det: float, X: Any, rows: Any, mean: Any) -> float:
    """`log_likelihood` from the samples themselves."""
    return float(log_det - distances(precision, X, rows, mean).mean() - len(mean) * np.log(2 * np.pi)) / 2


def extended_bic(likelihood: float, precision: Any, samples: int, gamma: float) -> float:
    """-2 log-likelihood + edges x (log samples + 4 gamma log variables). Less is better."""
    cost_of_an_edge = np.log(samples) + 4 * gamma * np.log(precision.shape[0])
    return -2 * samples * likelihood + edges(precision) * cost_of_an_edge


def search(rhos: list[float], steps: Iterable[tuple[float, float]], variables: int) -> tuple[float, dict[str, Any]]:
    """The penalty of greatest merit, and the path as far as it was followed. `steps` yields merits and edge counts.

    Between grid points, the penalty is the top of the parabola through the best and its two neighbours.
    """
    found: list[tuple[float, float]] = []
    for step in steps:
        found.append(step)
        best = int(np.argmax([merit for merit, _ in found]))
        # Near the top only a few edges come in, each at a loss, so a fall there says little.
        falls = [edges >= variables and merit < before for (before, _), (merit, edges) in pairwise(found)]
        if len(found) - best > _PATIENCE and (best or len(found) > _STEPS // 2 or sum(falls) > _PATIENCE):
            break
    merits, counts = np.array(found).T
    shift = 0.0
    if 0 < best < len(found) - 1 and np.isfinite(merits[best - 1 : best + 2]).all():
        before, middle, after = merits[best - 1 : best + 2]
        shift = (before - after) / (2 * (before - 2 * middle + after))
    return rhos[best] * _RATIO**shift, {"alpha": np.array(rhos[: len(found)]), "criterion": merits, "edges": counts}
