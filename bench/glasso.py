"""`graphical_lasso` beside R's huge and glasso, scikit-learn and GGLasso, each at its defaults.

R's packages are Debian's r-cran-huge and r-cran-glasso. scikit-learn and GGLasso leave the diagonal unpenalised, so
they get S + rho I, which is the same problem.
"""

from __future__ import annotations

import contextlib
import io
import subprocess
import tempfile
import warnings
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from scipy.stats import gmean
from sklearn.covariance import GraphicalLassoCV
from sklearn.datasets import load_breast_cancer
from sklearn.preprocessing import scale

import sparcode_gpu as sg

from .common import data, generators
from .common.measuring import hardware, isolated, parser, peak_bytes, row, timed

PEERS = ("huge", "glasso", "scikit-learn", "GGLasso")


def objective(S: Any, theta: Any, rho: float) -> float:
    theta = (theta + theta.T) / 2
    sign, log_det = np.linalg.slogdet(theta)
    return (S * theta).sum() - log_det + rho * np.abs(theta).sum() if sign > 0 else np.inf


def in_r(peer: str, S: Any, rho: float, cap: float) -> tuple[float, Any]:
    with tempfile.TemporaryDirectory() as folder:
        S.tofile(f"{folder}/S")
        script = Path(__file__).with_name("glasso.R")
        command = ["Rscript", script, peer, str(len(S)), str(rho), f"{folder}/S", f"{folder}/out"]
        try:
            subprocess.run(command, check=True, capture_output=True, timeout=cap + 3)  # R takes a moment to start
        except subprocess.TimeoutExpired:
            raise TimeoutError from None
        except (OSError, subprocess.CalledProcessError):
            raise RuntimeError("not installed") from None
        written = np.fromfile(f"{folder}/out")
    return written[0], written[1:].reshape(S.shape)


def in_python(peer: str, S: Any, rho: float) -> Callable[[], tuple[float, Any]]:
    warnings.simplefilter("ignore")

    def solve(S: Any) -> Any:
        S = S + rho * np.eye(len(S))
        if peer == "scikit-learn":
            from sklearn.covariance import graphical_lasso

            return graphical_lasso(S, rho)[1]
        from gglasso.solver.single_admm_solver import block_SGL

        with contextlib.redirect_stdout(io.StringIO()):
            return block_SGL(S, rho, np.eye(len(S)))["Theta"]

    solve(np.full((3, 3), 0.5) + np.eye(3))
    return lambda: timed(lambda: solve(S))


def problems(folder: Path | None) -> Iterator[tuple[str, Any, float]]:
    if folder is None:
        yield "breast_cancer's columns", np.corrcoef(load_breast_cancer().data.T), 0.1
        yield "generated correlations", generators.hierarchy(0, 500, 2, 5, 0.5).data, 0.15
        return
    yield "sp500_returns", np.corrcoef(data.table(folder, "sp500_returns").data), 0.25
    yield "fmri_subject", data.archive(folder / "real" / "fmri_subject.npz")[1].data, 0.1
    yield "pollen, 1,000 genes", np.corrcoef(data.archive(folder / "real" / "pollen.npz")[1].data[:, :1000].T), 0.3


def against(peer: str, S: Any, rho: float, cap: float) -> tuple[float, Any]:
    return in_r(peer, S, rho, cap) if peer in PEERS[:2] else isolated(in_python, peer, S, rho, cap=cap)


def solvers(folder: Path | None, peers: list[str], cap: float) -> None:
    print("For each peer: its time over ours, and (our objective less its own) / its own.\n")
    row(["problem", "n", "rho", "seconds", *peers], header=True)
    ratios: dict[str, list[float]] = {peer: [] for peer in peers}
    for name, S, rho in problems(folder):
        S = (S + S.T) / 2  # huge takes a matrix that is not exactly symmetric for raw data
        np.fill_diagonal(S, 1)
        solve = partial(sg.graphical_lasso, S, rho, device="cpu")
        cells = []
        solve()
        ours, fit = timed(solve, 21)
        for peer in peers:
            try:
                seconds, theta = against(peer, S, rho, cap)
            except TimeoutError:
                cells.append(f"> {cap / ours:,.0f}x")
            except RuntimeError as error:
                cells.append(str(error))
            else:
                theirs = objective(S, theta, rho)
                cells.append(
                    f"{seconds / ours:,.0f}x, {(objective(S, fit.precision, rho) - theirs) / abs(theirs):+.0e}"
                )
                ratios[peer].append(seconds / ours)
        row([name, len(S), rho, f"{ours:.3f}", *cells])
    row(["geometric mean, where it finished", "", "", "", *(f"{gmean(r):,.1f}x" if r else "" for r in ratios.values())])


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


def large(n: int) -> Callable[[], str]:
    S = generators.hierarchy(0, n, 5, 10, 0.5).data
    np.fill_diagonal(S, 1)
    sg.graphical_lasso(S[:200, :200], 0.15, device="cpu")

    def measure() -> str:
        seconds, fit = timed(lambda: sg.graphical_lasso(S, 0.15, device="cpu"))
        return f"n={n:,}, generated, rho 0.15: {seconds:.1f} s, peak {peak_bytes() / 2**30:.2f} GiB, gap {fit.gap:.1g}."

    return measure


def main() -> None:
    arguments = parser(__doc__)
    arguments.add_argument("--peers", nargs="*", default=PEERS, choices=PEERS)
    arguments.add_argument("--cap", type=float, default=60, help="seconds for one run of a peer")
    arguments.add_argument("--parts", nargs="+", default=("solvers", "large", "cv"), choices=("solvers", "large", "cv"))
    args = arguments.parse_args()
    print(hardware(), "\n")
    if "solvers" in args.parts:
        solvers(args.folder, args.peers, args.cap)
    if "large" in args.parts:
        print("\n" + isolated(large, 5000, cap=3600), flush=True)
    if "cv" in args.parts:
        cross_validation(args.folder)


if __name__ == "__main__":
    main()
