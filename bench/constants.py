"""Halve and double each of the default method's constants, and report the change in mean ARI."""

from __future__ import annotations

from unittest import mock

import numpy as np
import pandas as pd
from sklearn.metrics import adjusted_rand_score

import sparcode_gpu as sg
from sparcode_gpu import _tuning

from .common import data
from .common.measuring import output, parser, row

_MOST = {"NEIGHBOURS": 32}  # a warp has no more lanes


def main() -> None:
    arguments = parser(__doc__)
    arguments.add_argument("--most", type=int, default=10**9, help="leave out sets with more nodes")
    args = arguments.parse_args()
    cases = [case for _, case in data.main_sets(args.folder) if len(case.truth) <= args.most]

    def score() -> float:
        found = (sg.detect(case.data, kind=case.kind, device="cpu").labels for case in cases)
        return float(np.mean(list(map(adjusted_rand_score, (case.truth for case in cases), found))))

    def change(name: str, value: float) -> float:
        if value > _MOST.get(name, np.inf):
            return np.nan
        with mock.patch.object(_tuning, name, value):
            return score() - usual

    usual = score()
    rows = []
    columns = ["constant", "value", "halved", "doubled"]
    print(f"The mean ARI on {len(cases)} sets is {usual:.3f}.\n")
    row(columns, header=True)
    for name, value in [item for item in vars(_tuning).items() if item[0].isupper() and np.isscalar(item[1])]:
        rows.append([name, value, *(change(name, type(value)(value * factor)) for factor in (0.5, 2))])
        row([name, value, *(f"{effect:+.3f}" for effect in rows[-1][2:])])
    pd.DataFrame(rows, columns=columns).round(3).to_csv(output("constants.csv"), index=False)


if __name__ == "__main__":
    main()
