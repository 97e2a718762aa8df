"""Networks beside their strongest peers: one resolution, and signs, directions and two sides."""

from __future__ import annotations

import random
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from scipy.stats import gmean
from sklearn.metrics import adjusted_rand_score as ari

import sparcode_gpu as sg

from .common import data, generators, peers
from .common.generators import Case
from .common.measuring import in_turn, row, run_parts, timed

_PLANTED = {
    "signs and density": partial(generators.signed, n=1000, k=5, degree=16, mixing=0.6, flipped=0.2),
    "signs alone": partial(generators.signed, n=400, k=2, degree=20, mixing=1, flipped=0.2),
    "signs alone, 4 groups": partial(generators.signed, n=1000, k=4, degree=24, mixing=1, flipped=0.1),
    "directions and density": partial(generators.directed, n=1000, k=5, degree=16, mixing=0.55, bias=0.8),
    "directions alone": partial(generators.directed, n=300, k=2, degree=150, mixing=1, bias=1),
    "two sides": partial(generators.bipartite, n=1500, k=6, degree=12, mixing=0.4),
    "two sides, faint": partial(generators.bipartite, n=1500, k=4, degree=14, mixing=0.55),
}


def _real(folder: Path | None) -> list[Case]:
    return [data.archive(folder / "real" / f"{name}.npz")[1] for name in data.LARGE_NETWORKS] if folder else []


def _over_plm(case: Case, **options: Any) -> float:
    tasks = partial(sg.detect, case.data, device="cpu", **options), partial(peers.plm, peers.as_networkit(case.data))
    ours, theirs = in_turn(*(lambda task=task: timed(task)[0] for task in tasks), repeats=5)
    return ours / theirs


def one_resolution(folder: Path | None) -> None:
    """Our time runs from the SciPy matrix to the labels. PLM's leaves out the building of its graph."""
    cases = [case for case in _real(folder) if case.data.nnz > 200_000]
    cases += [generators.lfr(0, 200_000), generators.rmat(0, 17), generators.lattice(0, 500)]
    row(["network", "edges", "our time over PLM's", "modularity", "less Leiden's at 1", "at 0.1", "at 10"], header=True)
    ratios = []
    for case in cases:
        graph, ours, gains = peers.as_igraph(case.data), [], []
        for resolution in 1, 0.1, 10:
            random.seed(0)
            labels = sg.detect(case.data, resolution=resolution, outliers=False, device="cpu").labels
            score = partial(graph.modularity, weights="weight", resolution=resolution)
            ours.append(score(labels.tolist()))
            gains.append(f"{ours[-1] - score(peers.leiden(graph, resolution).tolist()):+.4f}")
        ratios.append(_over_plm(case, resolution=1))
        row([case.name, f"{graph.ecount():,}", f"{ratios[-1]:.2f}", f"{ours[0]:.3f}", *gains])
    print(f"\nThe geometric mean of our time over PLM's is {gmean(ratios):.2f}.")


def other_kinds(folder: Path | None) -> None:
    row(["planted, mean ARI of 8 draws", "the default", "resolution=1", "leidenalg"], header=True)
    for name, make in _PLANTED.items():
        scores = []
        for case in map(make, range(8)):
            found = [sg.detect(case.data, kind=case.kind, device="cpu", resolution=own).labels for own in (None, 1)]
            scores.append([ari(case.truth, own) for own in (*found, peers.signed_or_directed(case.data, case.kind))])
        row([name, *(f"{mean:.2f}" for mean in np.mean(scores, axis=0))])


def main() -> None:
    run_parts(__doc__, one_resolution, other_kinds)


if __name__ == "__main__":
    main()
