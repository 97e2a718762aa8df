"""Labels against the truth: the acceptance suite, the development cases, and the cases kept aside."""

from __future__ import annotations

import argparse
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from sklearn.datasets import load_breast_cancer
from sklearn.metrics import adjusted_rand_score

from . import generators
from .common import count, load_suite, row

ASIDE = ("parkinson", "retinopathy", "sonar", "qsar_bioconcentration", "cardiotocography3")


def report(title: str, cases: list[Any], methods: dict[str, Any]) -> list[tuple[Any, Any]]:
    """Print K / ARI for each case, and return the cases with the first method's labels."""
    print(f"\n### {title}\n")
    row(["case", "K", *methods], header=True)
    table, ours = [], []
    for case in cases:
        found = [method(case) for method in methods.values()]
        table.append([(count(labels), adjusted_rand_score(case.truth, labels)) for labels in found])
        ours.append((case, found[0]))
        row([case.name, count(case.truth), *(f"{k} / {ari:.2f}" for k, ari in table[-1])])
    counts, scores = np.array(table).transpose(2, 1, 0)
    exact = (counts == [count(case.truth) for case in cases]).sum(axis=1)
    row(
        [
            f"exact K of {len(cases)} / mean ARI",
            "",
            *(f"{k} / {ari:.3f}" for k, ari in zip(exact, scores.mean(axis=1), strict=True)),
        ]
    )
    margin = scores[0] - scores[2:].max(axis=0)
    print(f"\nThe worst margin to the best peer is {margin.min():+.3f}, on {cases[margin.argmin()].name}.")
    return ours


def outliers(results: list[tuple[Any, Any]]) -> None:
    planted = {case.name: 2 * ((labels < 0) & (case.truth < 0)).sum() / ((labels < 0).sum() + (case.truth < 0).sum())
               for case, labels in results if (case.truth < 0).any()}  # fmt: skip
    clean = {
        case.name: (labels < 0).mean() for case, labels in results if case.kind != "adjacency" and case.truth.min() >= 0
    }
    worst, most = min(planted, key=planted.get), max(clean, key=clean.get)
    print(
        f"Planted outliers: mean F1 {np.mean([*planted.values()]):.3f} over {len(planted)}; "
        f"least {planted[worst]:.2f} ({worst})."
    )
    print(f"None planted: {np.mean([*clean.values()]):.1%} flagged over {len(clean)}; most {clean[most]:.1%} ({most}).")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("suite", type=Path, help="the folder with suite.py and data/")
    suite = load_suite(parser.parse_args().suite)
    methods = {"default": suite.product, "local": partial(suite.product, solver="local"), **suite.PEERS}
    cancer = generators.Case("breast_cancer", "features", *load_breast_cancer(return_X_y=True))
    aside = [*generators.kept_aside(), *map(suite.table, ASIDE), cancer]
    for title, cases in (("Suite", suite.cases()), ("Development", generators.development()), ("Kept aside", aside)):
        outliers(report(title, list(cases), methods))


if __name__ == "__main__":
    main()
