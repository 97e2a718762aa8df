"""`predict` on held-out rows of the real tables, and the time of `predict` and of the report at a million nodes."""

from __future__ import annotations

import tempfile
from dataclasses import replace
from pathlib import Path

import numpy as np
from sklearn.datasets import make_blobs
from sklearn.metrics import adjusted_rand_score as ari

import sparcode_gpu as sg

from .common import data, generators
from .common.measuring import hardware, parser, row, timed


def held_out(folder: Path | None, n: int) -> None:
    """Fitted on a random four fifths of each table."""
    row(["table", "ARI of the fit", "of the other fifth", "like none"], header=True)
    found = []
    for _, case in data.main_sets(folder):
        if case.kind == "features":
            new = np.random.default_rng(0).permutation(len(case.truth)) % 5 == 0
            result = sg.detect(case.data[~new], kind="features", device="cpu")
            labels = result.predict(case.data[new], device="cpu")
            found.append([ari(case.truth[~new], result.labels), ari(case.truth[new], labels), (labels < 0).mean()])
            row([case.name, *(f"{value:.3f}" for value in found[-1])])
    row([f"mean of {len(found)}", *(f"{value:.3f}" for value in np.mean(found, axis=0))])


def many_rows(folder: Path | None, n: int) -> None:
    table, truth = make_blobs(2 * n, 50, centers=20, cluster_std=6, random_state=0)
    fitting, result = timed(lambda: sg.detect(table[:n], kind="features", device="cpu"))
    seconds, labels = timed(lambda: result.predict(table[n:], device="cpu"))
    print(f"{n:,} new rows: {seconds:.1f} s, which is {seconds / fitting:.2f}x fitting as many.")
    print(f"The ARI is {ari(truth[n:], labels):.3f}, and that of the fit {ari(truth[:n], result.labels):.3f}.")


def report(folder: Path | None, n: int) -> None:
    """The names are like the barcodes of cells: 16 random letters of four, which hardly compress."""
    network = generators.sparse_planted(0, n).data
    letters = np.random.default_rng(0).choice(np.frombuffer(b"ACGT", "S1"), (n, 16))
    fitting, result = timed(lambda: sg.detect(network, device="cpu"))
    result = replace(result, names=tuple(f"{code.decode()}-1" for code in letters.view("S16").ravel()))
    with tempfile.TemporaryDirectory() as scratch:
        seconds, path = timed(lambda: sg.report(result, Path(scratch, "report.html"), network))
        size = path.stat().st_size
    print(f"{n:,} nodes, fitted in {fitting:.0f} s: a report of {size / 1e6:.1f} MB in {seconds:.0f} s.")


def main() -> None:
    parts = {part.__name__: part for part in (held_out, many_rows, report)}
    arguments = parser(__doc__)
    arguments.add_argument("--parts", nargs="+", default=parts, choices=parts)
    arguments.add_argument("--nodes", type=int, default=10**6)
    args = arguments.parse_args()
    print(hardware())
    sg.detect(sg.datasets.scenario2()[0], device="cpu")
    for name in args.parts:
        print()
        parts[name](args.folder, args.nodes)


if __name__ == "__main__":
    main()
