"""The entry point."""

from __future__ import annotations

from contextlib import ExitStack, closing
from typing import Any

import numpy as np

from . import _backend
from ._backend.progress import Clock
from ._backend.workers import Workers
from ._input import arguments, limits
from ._input import problem as _problem
from ._input.containers import is_dask, unwrap
from ._methods import assembly, paper, robust
from ._methods.outcome import Outcome, Request, trivial
from ._result import Result


def _edgeless(workers: Workers, n: int, request: Request) -> Outcome:
    wanted = request.n_communities
    if wanted not in (None, 1):
        raise ValueError(f"n_communities={wanted} cannot be met: the graph has no edges to tell its nodes apart by.")
    return trivial(workers.backend, workers.backend.xp.full(n, 0 if wanted else -1, np.int32), request.rho)


def detect(
    data: Any,
    *,
    kind: str = "auto",
    method: str = "robust",
    solver: str = "auto",
    n_communities: int | None = None,
    rho: float | None = None,
    seed: int = 0,
    device: str = "auto",
    client: Any = None,
    outliers: bool = True,
    progress: bool | None = None,
) -> Result:
    """Find the communities of a weighted graph, their number, and its outliers.

    Parameters
    ----------
    data : array, sparse matrix, frame or graph
        NumPy, SciPy sparse, pandas, NetworkX, igraph, Dask, CuPy, or anything with DLPack or the CUDA array interface.
        It is never changed. A matrix's diagonal is ignored.
    kind : {"auto", "affinity", "adjacency", "features"}
        Similarities, a network, or a table with one row a node. "auto" tells the first two apart by the values.
    method : {"robust", "paper"}
        "paper" is the published algorithm. "robust" gives far better labels.
    solver : {"auto", "exact", "local"}
        "exact" solves the graphical lasso. "local" approximates it with no n x n array, and is what "auto"
        takes above 2,000 nodes.
    n_communities : int, optional
        By default it is chosen.
    rho : float, optional
        The lasso's penalty, in the units of `Result.rho`. By default it is chosen.
    seed : int
        The same input, seed and device give the same labels.
    device : {"auto", "cpu", "cuda", "cuda:N"}
        "auto" takes a GPU if one works. `Result.device` says which was used.
    client : dask.distributed.Client, optional
        Run the local solver's heavy stages on its workers.
    outliers : bool
        False gives every node a community.
    progress : bool, optional
        By default, long work shows a bar on a terminal or in a notebook.

    Returns
    -------
    Result

    Raises
    ------
    ValueError
        For input that is not finite, square or symmetric where it must be, or an `n_communities` that cannot be met.
    MemoryError
        Before any work, if the problem cannot fit.
    DeviceError
        If the GPU that was asked for cannot be used.

    Examples
    --------
    >>> import sparcode_gpu as sg
    >>> W, truth = sg.datasets.scenario2()
    >>> result = sg.detect(W)
    >>> result.n_communities, len(result.outliers)
    (3, 42)
    """
    arguments.choice("kind", kind, "auto", "affinity", "adjacency", "features")
    arguments.choice("method", method, "robust", "paper")
    arguments.choice("solver", solver, "auto", "exact", "local")
    wanted = None if n_communities is None else arguments.whole("n_communities", n_communities, 1)
    rho = None if rho is None else arguments.positive("rho", rho)
    seed = arguments.whole("seed", seed, 0)
    _backend.check_device(device)
    matrix, names, on_gpu = unwrap(data, kind)
    n, remote = matrix.shape[0], client is not None or is_dask(matrix)
    if wanted is not None and wanted > n:
        raise ValueError(f"n_communities={wanted} cannot be met: there are only {n} node(s).")
    if remote and (method == "paper" or solver == "exact"):
        raise ValueError(
            "Dask runs only the local solver: "
            "leave method and solver at their defaults, or pass an array and no client."
        )

    with ExitStack() as stack:
        if remote:
            from ._backend.dask import Cluster

            cluster = Cluster(client, device, matrix)
        backend = cluster.backend if remote else _backend.select(device, matrix)
        stack.enter_context(backend.active())
        solver = limits.solver_for(backend, matrix, kind, method, "local" if remote else solver)
        request = Request(solver, wanted, rho, bool(outliers), seed)
        clock = stack.enter_context(closing(Clock(backend, progress)))
        workers = cluster if remote else Workers(backend)
        workers.tick = clock.tick
        with clock.stage("input"):
            problem = _problem.prepare(workers, matrix, kind) if n else None
        if problem is None or n == 1 or (problem.network is not None and not len(problem.network.data)):
            outcome = _edgeless(workers, n, request)
        else:
            outcome = (paper if method == "paper" else robust).run(workers, clock, problem, request)
        with clock.stage("result"):
            fields = assembly.fields(backend, outcome, not outliers, on_gpu)
    kind = problem.kind if problem else kind.replace("auto", "affinity")
    device = cluster.device if remote else backend.name
    return Result(**fields, seconds=clock.seconds, device=device, kind=kind, method=method, solver=solver, names=names)
