"""Runs that start from an earlier one, and many inputs at once, beside cold runs and beside Leiden."""

from __future__ import annotations

from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.stats import gmean
from sklearn.metrics import adjusted_rand_score as ari

import sparcode_gpu as sg

from .common import data, generators, peers
from .common.generators import Case
from .common.measuring import row, run_parts, timed

_CHANGED, _STEPS = 0.01, 20


def _days(case: Case) -> Any:
    """A fifth of the edges or rows is held back. Each day 1% of those present go, and as many of the others come.

    Yields the input, and the numbers of its nodes.
    """
    edges = sp.triu(case.data).tocoo() if case.kind == "adjacency" else None
    order = np.random.default_rng(0).permutation(len(case.truth) if edges is None else edges.nnz)
    present = int(len(order) / (1 + _CHANGED * _STEPS))
    for day in range(_STEPS + 1):
        kept = np.sort(order[int(day * _CHANGED * present) :][:present])
        if edges is None:
            yield case.data[kept], kept
        else:
            upper = sp.csr_array((edges.data[kept], (edges.row[kept], edges.col[kept])), shape=edges.shape)
            yield upper + upper.T, np.arange(len(case.truth))


def _followed(case: Case) -> list[float]:
    """The least share of ids kept in a day and the mean, the time over a cold run's, and both ARIs at the end."""
    from sparcode_gpu._input.containers import Loaded

    result, before, kept, ratios, cold = None, None, [], [], []
    for day, (matrix, nodes) in enumerate(_days(case)):
        names = None if case.kind == "adjacency" else tuple(nodes.tolist())
        run = partial(sg.detect, Loaded(matrix, names, case.kind, ""), device="cpu")
        seconds, result = timed(partial(run, previous=result))
        labels = np.full(len(case.truth), -2)
        labels[nodes] = result.labels
        if before is not None:
            kept.append(np.mean((labels == before)[(labels >= 0) & (before >= 0)]))
        if day > _STEPS - 3:
            others, fresh = timed(run)
            ratios.append(seconds / others)
            cold.append([ari(case.truth[nodes], own.labels) for own in (result, fresh)])
        before = labels
    return [min(kept), np.mean(kept), np.median(ratios), *np.mean(cold, axis=0)]


def previous(folder: Path | None) -> None:
    cases = [generators.sparse_planted(0, 20_000), generators.blobs(0, 5000, 8, 20, 7)]
    if folder:
        cases = [data.archive(path)[1] for path in sorted((folder / "real").glob("*.npz"))]
        cases = [case for case in cases if case.kind != "affinity" and len(case.truth) >= 1000]
    row(["", "ids kept, worst day", "mean", "time over a cold run's", "ARI after 20 days", "cold"], header=True)
    for kind in "adjacency", "features":
        found = np.array([_followed(case) for case in cases if case.kind == kind])
        means = [*found[:, :2].mean(axis=0), gmean(found[:, 2]), *found[:, 3:].mean(axis=0)]
        row([f"{len(found)} {'networks' if kind == 'adjacency' else 'tables'}", *(f"{mean:.3f}" for mean in means)])


def _leiden(matrix: Any) -> Any:
    """On each node's 15 greatest entries."""
    lists = np.argpartition(np.eye(len(matrix)) * 2 - matrix, 15)[:, :15]
    links = sp.csr_array((np.ones(lists.size), lists.ravel(), 15 * np.arange(len(lists) + 1)), shape=matrix.shape)
    return peers.leiden(peers.as_igraph(links + links.T))


def many(folder: Path | None) -> None:
    rng, truth = np.random.default_rng(0), np.arange(100) % 5
    stack = np.array(
        [np.corrcoef(rng.normal(size=(100, 120)) + 0.4 * rng.normal(size=(5, 120))[truth]) for _ in range(200)]
    )
    tasks = {
        "a loop of Leiden, building its graphs": lambda: [*map(_leiden, stack)],
        "detect_many": lambda: [result.labels for result in sg.detect_many(stack, device="cpu")],
        "a loop of detect": lambda: [sg.detect(matrix, device="cpu").labels for matrix in stack],
    }
    row(["200 matrices of 100 nodes", "time over Leiden's", "mean ARI"], header=True)
    found = {name: timed(task, 2) for name, task in tasks.items()}
    for name, (seconds, labels) in found.items():
        ratio = seconds / next(iter(found.values()))[0]
        row([name, f"{ratio:.1f}", f"{np.mean([ari(truth, own) for own in labels]):.3f}"])


def main() -> None:
    run_parts(__doc__, previous, many)


if __name__ == "__main__":
    main()
