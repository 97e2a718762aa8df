"""The graphical lasso beside R's glassoFast and pyhuge, at equal accuracy, and its sparse form at full size.

glassoFast is conda-forge's r-glassofast, and `Rscript` must be on the path. It gets the loosest threshold at which its
objective is as near to the minimum as our default promises. pyhuge has no such setting. The squic package is left out:
it needs a library that it does not ship.
"""

from __future__ import annotations

import subprocess
import tempfile
import warnings
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components
from scipy.stats import gmean
from sklearn.covariance import GraphicalLassoCV
from sklearn.datasets import load_breast_cancer
from sklearn.preprocessing import scale

import sparcode_gpu as sg

from .common import data, generators
from .common.measuring import hardware, isolated, parser, peak_bytes, row, timed

_ACCURACY = 5e-6  # of the objective, as `graphical_lasso` certifies by default
_THRESHOLDS = 1e-1, 3e-2, 1e-2, 3e-3, 1e-3, 1e-4, 1e-5


def objective(S: Any, theta: Any, rho: float) -> float:
    theta = (theta + theta.T) / 2
    sign, log_det = np.linalg.slogdet(theta)
    return (S * theta).sum() - log_det + rho * np.abs(theta).sum() if sign > 0 else np.inf


def glasso_fast(S: Any, rhos: list[float], threshold: float, cap: float) -> tuple[float, Any]:
    with tempfile.TemporaryDirectory() as folder:
        S.tofile(f"{folder}/S")
        script, files = Path(__file__).with_name("glasso.R"), [f"{folder}/S", f"{folder}/out"]
        try:
            command = ["Rscript", script, *files, *map(str, (len(S), threshold, *rhos))]
            subprocess.run(command, check=True, capture_output=True, timeout=cap + 3)  # R takes a moment to start
        except subprocess.TimeoutExpired:
            raise TimeoutError from None
        except (OSError, subprocess.CalledProcessError):
            raise RuntimeError("not installed") from None
        written = np.fromfile(f"{folder}/out")
    return written[0], written[1:].reshape(-1, *S.shape)


def pyhuge(S: Any, rhos: list[float]) -> Callable[[], tuple[float, Any]]:
    from pyhuge import huge_glasso

    def solve() -> Any:
        return huge_glasso(S, rhos, verbose=False, input_type="covariance").icov

    return lambda: timed(solve, 5 if len(S) < 300 else 1)


def problems(folder: Path | None) -> Iterator[tuple[str, Any, list[float]]]:
    """Only the first three real matrices were used in developing the solver."""

    def real(name: str) -> Any:
        return data.archive(folder / "real" / f"{name}.npz")[1].data

    def genes(name: str, count: int) -> Any:
        table = real(name).toarray() if sp.issparse(real(name)) else real(name)
        return np.corrcoef(table[:, np.argsort(-table.var(axis=0))[:count]].T)

    yield "generated modules", np.corrcoef(generators.module_samples(0, 100, 10).T), [0.15]
    if folder is not None:
        stocks = np.corrcoef(data.table(folder, "sp500_returns").data)
        yield "sp500_returns", stocks, [0.25]
        yield "fmri_subject", real("fmri_subject"), [0.1]
        yield "pollen", np.corrcoef(real("pollen")[:, :1000].T), [0.3]
        yield "usps, its pixels", genes("usps", 256), [0.1]
        yield "isolet, its columns", genes("isolet", 600), [0.3]
        yield "tcga_breast", genes("tcga_breast", 1000), [0.3]
        yield "khan_srbct, a path", genes("khan_srbct", 500), [0.7, 0.6, 0.5, 0.4, 0.3]
    yield "generated modules", np.corrcoef(generators.module_samples(0, 3000, 20).T), [0.2]


def _against(peer: str, S: Any, rhos: list[float], least: list[float], cap: float) -> tuple[float, float]:
    """The peer's seconds, and by how much its objectives exceed the `least`, relative to those."""
    for threshold in {"glassoFast": _THRESHOLDS, "at its default": [1e-4], "pyhuge": [0]}[peer]:
        seconds, thetas = glasso_fast(S, rhos, threshold, cap) if threshold else isolated(pyhuge, S, rhos, cap=cap)
        triples = zip(thetas, rhos, least, strict=True)
        excess = max((objective(S, theta, rho) - best) / min(abs(best), len(S)) for theta, rho, best in triples)
        if excess <= _ACCURACY:
            break
    return seconds, excess


def solvers(folder: Path | None, cap: float) -> None:
    print("For each peer: its time over ours, and the relative excess of its objective over the minimum.\n")
    ratios: dict[str, list[float]] = {"glassoFast": [], "at its default": [], "pyhuge": []}
    row(["problem", "variables", "rho", "seconds", *ratios], header=True)
    for name, S, rhos in problems(folder):
        S, cells = (S + S.T) / 2, []
        np.fill_diagonal(S, 1)
        least = sg.graphical_lasso(S, rhos, device="cpu", tol=1e-7).objective.tolist()
        ours = timed(partial(sg.graphical_lasso, S, rhos, device="cpu"), 9 if len(S) < 2000 else 2)[0]
        for peer, own in ratios.items():
            try:
                seconds, excess = _against(peer, S, rhos, least, cap)
            except TimeoutError:
                own.append(cap / ours)
                cells.append(f"over {own[-1]:,.0f}x")
            except RuntimeError as error:
                cells.append(str(error))
            else:
                own.append(seconds / ours)
                cells.append(f"{own[-1]:,.1f}x, {excess:.0e}")
        row([name, f"{len(S):,}", rhos[-1], f"{ours:.3f}", *cells])
    row(["geometric mean", "", "", "", *(f"{gmean(own):,.1f}x" if own else "" for own in ratios.values())])


def cross_validation(folder: Path | None) -> None:
    """The first 70% of the samples are fitted, and the rest are scored."""
    X = load_breast_cancer().data if folder is None else data.table(folder, "sp500_returns").data[:200].T
    fitted, held_out = np.split(scale(X), [int(0.7 * len(X))])
    print(f"\nCross-validation on {X.shape[1]} variables.\n")
    row(["estimator", "seconds", "alpha", "held-out log-likelihood"], header=True)
    for model in (sg.GraphicalLasso("cv", device="cpu"), GraphicalLassoCV()):
        with warnings.catch_warnings(action="ignore"):
            model.fit(fitted[:, :10])  # loads the compiled loops
            seconds = timed(partial(model.fit, fitted))[0]
        row([type(model).__name__, f"{seconds:.2f}", f"{model.alpha_:.3f}", f"{model.score(held_out):.2f}"])


def _worst_condition(X: Any, precision: Any, alpha: float) -> float:
    """In 64 random columns of the inverse, by conjugate gradients: how far the conditions for an optimum are missed."""
    X, worst = X - X.mean(axis=0), 0.0
    for column in np.random.default_rng(0).choice(X.shape[1], 64, replace=False):
        unit = np.arange(X.shape[1]) == column
        slack = sp.linalg.cg(precision, 1.0 * unit, rtol=1e-10)[0] - X[:, column] @ X / len(X)
        entries = precision[[column]].toarray()[0]
        missed = np.where(entries != 0, np.abs(slack - alpha * np.sign(entries) * ~unit), np.abs(slack) - alpha)
        worst = max(worst, missed.max())
    return worst


def sparse_form(p: int, size: int, alpha: float) -> Callable[[], list[Any]]:
    X = generators.module_samples(0, p, size)
    sg.GraphicalLasso(alpha, sparse=True, device="cpu").fit(X[:, :200])

    def measure() -> list[Any]:
        seconds, model = timed(partial(sg.GraphicalLasso(alpha, sparse=True, device="cpu").fit, X))
        peak, largest = peak_bytes() / 2**30, np.bincount(connected_components(model.precision_)[1]).max()
        missed = _worst_condition(X, model.precision_, alpha)
        return [
            f"{p:,}",
            alpha,
            f"{largest:,}",
            f"{seconds:.0f}",
            f"{peak:.1f}",
            f"{model.costs_[0][1]:.0e}",
            f"{missed:.0e}",
        ]

    return measure


def main() -> None:
    arguments = parser(__doc__)
    arguments.add_argument("--cap", type=float, default=60, help="seconds for one run of a peer")
    arguments.add_argument(
        "--parts", nargs="+", default=("solvers", "sparse", "cv"), choices=("solvers", "sparse", "cv")
    )
    args = arguments.parse_args()
    print(hardware(), "\n")
    if "solvers" in args.parts:
        solvers(args.folder, args.cap)
    if "sparse" in args.parts:
        print()
        row(["variables", "alpha", "largest component", "seconds", "peak GiB", "gap", "worst condition"], header=True)
        for case in (200_000, 40, 0.42), (20_000, 20, 0.21):
            row(isolated(sparse_form, *case, cap=3600))
    if "cv" in args.parts:
        cross_validation(args.folder)


if __name__ == "__main__":
    main()
