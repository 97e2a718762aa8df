"""What the lasso and the Fiedler batch each contribute: real sets and hidden groups, with either taken out."""

from __future__ import annotations

from contextlib import nullcontext
from typing import Any
from unittest import mock

import numpy as np
from sklearn.datasets import make_blobs
from sklearn.metrics import adjusted_rand_score as ari

import sparcode_gpu as sg
from sparcode_gpu._lasso import sparsify
from sparcode_gpu._spectral import gaps

from .common import data
from .common.measuring import class_f1, parser, row


def _all_candidates(workers: Any, Z: Any, candidates: Any, rhos: Any, solver: str) -> Any:
    return candidates.lists, np.full(len(candidates.lists.data), 2 ** len(rhos) - 1, np.uint8)


def _unsplit(backend: Any, graph: Any, masks: Any, labels: Any, *others: Any) -> gaps.Split:
    return gaps.Split(labels, np.arange(labels.max() + 1), np.zeros(sparsify.BATCH), None)


def _at_the_lowest(backend: Any, graph: Any, masks: Any, *others: Any, split: Any = gaps.split) -> Any:
    return split(backend, graph, (masks & 1) * np.uint8(2**sparsify.BATCH - 1), *others)


VARIANTS = {
    "the default": nullcontext(),
    "no lasso: all candidates are edges": mock.patch.object(sparsify, "_solved", _all_candidates),
    "no Fiedler batch": mock.patch.object(gaps, "split", _unsplit),
    "the Fiedler batch at the lowest penalty alone": mock.patch.object(gaps, "split", _at_the_lowest),
}


def hidden_groups() -> float:
    """The share of groups of 15 to 40 rows that are found beside three large ones, in 10 to 100 columns."""
    found = []
    for seed, (size, columns) in enumerate(np.ndindex(6, 4)):
        sizes, columns = [1500, 1000, 500, 15 + 5 * size], (10, 20, 50, 100)[columns]
        centres = np.random.default_rng(seed).normal(size=(4, columns)) * 9 / np.sqrt(2 * columns)
        table, truth = make_blobs(sizes, centers=centres, random_state=seed)
        labels = sg.detect(table, kind="features", device="cpu").labels
        own = labels == np.bincount(labels[truth == 3] + 1).argmax() - 1
        found.append(2 * (own & (truth == 3) & (labels >= 0)).sum() / (own.sum() + sizes[3]) > 0.8)
    return float(np.mean(found))


def main() -> None:
    arguments = parser(__doc__)
    arguments.add_argument("--most", type=int, default=3000, help="leave out sets with more nodes")
    args = arguments.parse_args()
    cases = [case for _, case in data.main_sets(args.folder) if len(case.truth) <= args.most]
    row([f"{len(cases)} sets, three seeds", "ARI", "class F1", "hidden groups found"], header=True)
    for name, change in VARIANTS.items():
        with change:
            runs = [
                (case.truth, sg.detect(case.data, kind=case.kind, device="cpu", seed=seed).labels)
                for case in cases
                for seed in range(3)
            ]
            means = (np.mean([measure(*run) for run in runs]) for measure in (ari, class_f1))
            row([name, *(f"{mean:.3f}" for mean in means), f"{hidden_groups():.0%}"])


if __name__ == "__main__":
    main()
