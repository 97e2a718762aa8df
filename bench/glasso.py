"""`graphical_lasso` beside R's huge and glasso, scikit-learn and GGLasso, each at its defaults.

R's packages are Debian's r-cran-huge and r-cran-glasso. scikit-learn and GGLasso leave the diagonal unpenalised, so
they get S + rho I, which is the same problem.
"""

from __future__ import annotations

import argparse
import contextlib
import io
import subprocess
import tempfile
import warnings
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from scipy.stats import gmean

import sparcode_gpu as sg

from .common import hardware, isolated, load_suite, row, timed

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


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("suite", type=Path, help="the folder with suite.py and data/")
    parser.add_argument("--peers", nargs="*", default=PEERS, choices=PEERS)
    parser.add_argument(
        "--cap", type=float, default=20, help="seconds for a peer; huge, the yardstick, gets ten times this"
    )
    args = parser.parse_args()
    suite, ratios = load_suite(args.suite), {peer: [] for peer in args.peers}
    cases = suite.table("sp500_returns"), suite.factor(0, 1000, 10, 500, 0.6, 0.1), suite.scenario2()
    print(f"{hardware()}\nFor each peer: its time over ours, and (our objective less its own) / its own.\n")
    row(["problem", "n", "rho", "seconds", *args.peers], header=True)
    for case in cases:
        S = np.corrcoef(case.data)
        S = (S + S.T) / 2  # huge takes a matrix that is not exactly symmetric for raw data
        for rho in (0.2, 0.35):
            solve, cells = partial(sg.graphical_lasso, S, rho, device="cpu"), []
            solve()
            ours, fit = timed(solve, 5)
            for peer in args.peers:
                cap = args.cap * (10 if peer == "huge" else 1)
                try:
                    seconds, theta = (
                        in_r(peer, S, rho, cap) if peer in PEERS[:2] else isolated(in_python, peer, S, rho, cap=cap)
                    )
                    theirs = objective(S, theta, rho)
                    cells.append(
                        f"{seconds / ours:,.0f}x, {(objective(S, fit.precision, rho) - theirs) / abs(theirs):+.0e}"
                    )
                    ratios[peer].append(seconds / ours)
                except TimeoutError:
                    cells.append(f"> {cap / ours:,.0f}x")
                    ratios[peer].append(cap / ours)
                except RuntimeError as error:
                    cells.append(str(error))
            row([case.name, len(S), rho, f"{ours:.3f}", *cells])
    row(["geometric mean", "", "", "", *(f"{gmean(found):,.0f}x" if found else "" for found in ratios.values())])


if __name__ == "__main__":
    main()
