"""What each rule of the default method is worth: real sets and generated families, with one rule out at a time."""

from __future__ import annotations

import warnings
from contextlib import nullcontext
from typing import Any
from unittest.mock import patch

import numpy as np
from sklearn.metrics import adjusted_rand_score as ari

import sparcode_gpu as sg
from sparcode_gpu import _tuning
from sparcode_gpu._embedding import greatest, kernel, scaling, spectrum, weights
from sparcode_gpu._ensemble import descents, votes
from sparcode_gpu._graph import density, gaps, regression, sifting
from sparcode_gpu._selection import nulls, structure
from sparcode_gpu._spectral import splits

from . import shapes
from .common import data, families
from .common.measuring import class_f1, parser, row

_grid, _merits = descents.grid, votes._merits


def _all_candidates(workers: Any, Z: Any, candidates: Any, rhos: Any, solver: str) -> Any:
    return candidates.graph, np.full(len(candidates.graph.data), 2 ** len(rhos) - 1, np.uint8)


def _without_ranks(backend: Any, ensemble: Any, sparse: Any, *rest: Any) -> Any:
    ranks = sparse.ranks._replace(nodes=np.arange(sparse.nodes.n), links=sparse.judged)
    return _merits(backend, ensemble, sparse._replace(ranks=ranks), *rest)


def _unchanged(backend: Any, graph: Any, *rest: Any) -> Any:
    return graph


VARIANTS: dict[str, Any] = {
    "nothing": nullcontext(),
    "standardising": patch.object(scaling, "needs_standardising", lambda *given: False),
    "directions": patch.object(scaling, "length_power", lambda *given: 0.0),
    "lengths that have levels": patch.object(scaling, "_has_levels", lambda X: False),
    "clipping a matrix's rows": patch.object(_tuning, "CLIPPED", 1),
    "evening a matrix's axes": patch.object(spectrum, "_weights", lambda values, *rest: np.ones(len(values))),
    "more weight for transitive entries": patch.object(greatest, "_NOISE_TRANSITIVITY", np.inf),
    "a kernel's points": patch.object(kernel, "points", lambda *given: None),
    "tempering a network's weights": patch.object(weights, "tempered", _unchanged),
    "aligning a large network's signals": patch.object(_tuning, "LARGE_NETWORK", (1e9, 2e9)),
    "gaps in distances": patch.object(gaps, "closed_groups", lambda *given: None),
    "gaps in weights": patch.object(weights, "without_weak_links", _unchanged),
    "outliers": patch.object(sifting, "_outliers", lambda backend, embedding, judged: judged & False),
    "fading in valleys": patch.object(density, "_FEW_DIMENSIONS", 0),
    "shorter lists": patch.object(_tuning, "REACH", 1e3),
    "the lasso": patch.object(regression, "_solved", _all_candidates),
    "resolutions above 20": patch.object(descents, "grid", lambda finest, last: _grid(0, last)),
    "the graph of ranks": patch.object(votes, "_merits", _without_ranks),
    "entropy in the merit": patch.object(_tuning, "ENTROPY_POWER", 0),
    "the power by dimension": patch.object(_tuning, "power", lambda d: _tuning.STABILITY_POWER + 0 * d),
    "the Fiedler batch": patch.object(splits, "split", lambda *given: splits.Split(given[3], np.zeros(1), np.zeros(0))),
    "the null": patch.object(structure._Islands, "beat_their_null", lambda self, asked, seed: asked),
    "valleys at the borders": patch.object(nulls, "valley_depths", lambda *given: np.zeros(given[-1].max() + 1)),
}


def main() -> None:
    arguments = parser(__doc__)
    arguments.add_argument("--most", type=int, default=6000, help="leave out sets with more nodes")
    arguments.add_argument("--draws", type=int, default=5, help="of each family")
    arguments.add_argument("--rules", type=int, nargs=2, default=(0, None), help="only this range of the rows")
    args = arguments.parse_args()
    cases = [case for _, case in data.main_sets(args.folder) if len(case.truth) <= args.most]
    cases = [(case.data, case.kind, case.truth) for case in cases]
    draws = {name: [families.drawn(name, 100 + seed) for seed in range(args.draws)] for name in families.FAMILIES}
    suite = [*shapes.sets(args.folder)] if args.folder else []
    warnings.simplefilter("ignore")
    titles = f"ARI on {len(cases)} real sets", "class F1", f"ARI on {len(suite)} of Gagolewski's", "draws right"
    row(["without", *titles, "the family that loses most"], header=True)
    usual: dict[str, float] = {}
    for name, change in ({"nothing": nullcontext()} | dict([*VARIANTS.items()][slice(*args.rules)])).items():
        with change:
            runs = [
                (truth, sg.detect(matrix, kind=kind, device="cpu", seed=seed).labels)
                for matrix, kind, truth in cases
                for seed in range(3)
            ]
            matches = [
                shapes.match(labellings, sg.detect(table, kind="features", device="cpu", seed=seed).labels)
                for _, table, labellings in suite
                for seed in range(3)
            ]
            right = {family: float(np.mean([*map(families.is_right, some)])) for family, some in draws.items()}
        usual = usual or right
        worst = max(right, key=lambda family: usual[family] - right[family])
        loss = f"{worst.replace('_', ' ')}: {right[worst]:.0%}" if right[worst] < usual[worst] else ""
        means = (f"{np.mean([measure(*run) for run in runs]):.3f}" for measure in (ari, class_f1))
        row([name, *means, f"{np.mean(matches):.3f}" if suite else "", f"{np.mean([*right.values()]):.1%}", loss])


if __name__ == "__main__":
    main()
