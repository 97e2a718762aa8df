"""The entry point."""

from __future__ import annotations

from contextlib import ExitStack, closing
from functools import cache, partial
from typing import Any

import numpy as np

from . import _backend
from ._arrays.base import Graph
from ._arrays.labels import count
from ._backend.progress import Clock
from ._backend.workers import Workers, is_dask, is_sharded
from ._errors import optional
from ._input import arguments, cells, edge_frames, limits
from ._input.containers import Unwrapped, unwrap
from ._input.problem import Problem, prepare
from ._methods import assembly, paper, robust
from ._outcome import Outcome, trivial
from ._partition.modularity import PLAIN
from ._record import DEFERRED
from ._request import Request
from ._result import Result


def _is_empty(problem: Problem) -> bool:
    """Whether there is nothing to tell the nodes apart by."""
    if problem.fingerprints is not None:
        return int((problem.fingerprints.keys == problem.fingerprints.keys).sum()) < 2  # NaN is a row with no values
    if problem.null.signed and not is_sharded(problem.network):
        return float(problem.network.data.max()) <= 0
    return problem.network is not None and not len(problem.network.data)


def _edgeless(n: int, request: Request) -> Outcome:
    wanted = request.n_communities
    if wanted not in (None, 1):
        raise ValueError(f"n_communities={wanted} cannot be met: the graph has no edges to tell its nodes apart by.")
    return trivial(np.full(n, 0 if wanted else -1, np.int32), request.rho)


def _check_applies(kind: str, method: str, request: Request) -> None:
    """Refuse arguments that would be ignored."""
    if request.n_communities and request.resolution:
        raise ValueError("Pass n_communities or resolution, not both: each settles the other.")
    if request.max_size and (request.n_communities or request.max_size < (request.min_size or 1)):
        raise ValueError("max_size cannot go with n_communities, or with a greater min_size. Leave one of them out.")
    for_tables = request.metric != "auto" or request.standardize is not None
    if for_tables and kind != "features":
        raise ValueError('metric and standardize apply to a table with one row a node. Pass kind="features" as well.')
    if method == "paper" and kind in ("directed", "bipartite"):
        raise ValueError(f'method="paper" has no use for kind="{kind}". Use method="robust".')
    if method == "paper" and (for_tables or request.resolution or request.min_size or request.max_size):
        raise ValueError('method="paper" takes no resolution, sizes, metric or standardize. Use method="robust".')


def _workers(stack: ExitStack, given: Unwrapped, device: str, client: Any, remote: bool) -> tuple[Workers, str]:
    """Where the work runs, and the name of its device."""
    if not remote:
        backend = _backend.select(device, given.matrix)
        return Workers(backend), backend.name
    optional("distributed", "dask")
    from ._backend.cluster.workers import Cluster

    cluster = stack.enter_context(closing(Cluster(client, device, given.matrix, _is_edge_frame(given))))
    return cluster, cluster.device


def _is_edge_frame(given: Unwrapped) -> bool:
    return isinstance(given.matrix, edge_frames.Census)


def _problem(workers: Any, given: Unwrapped, method: str) -> Problem | None:
    if _is_edge_frame(given):
        return edge_frames.prepare(workers, given.matrix, given.kind)
    return (
        prepare(workers, given.matrix, given.kind, given.links, method == "paper", given.directed)
        if given.matrix.shape[0] > 1
        else None
    )


def _fields(
    workers: Workers, clock: Clock, problem: Problem | None, given: Unwrapped, method: str, request: Request
) -> dict[str, Any]:
    """All that the method finds."""
    if problem is None or _is_empty(problem):
        outcome, network, null = _edgeless(given.matrix.shape[0], request), None, PLAIN
    elif method == "paper":
        outcome, network, null = paper.run(workers, clock, problem, request), None, PLAIN
    else:
        outcome, network, null = robust.run(workers, clock, problem, request), problem.network, problem.null
    with clock.stage("result"):
        if not request.outliers:
            apart = (
                method == "robust" and not request.n_communities and (not request.min_size or bool(request.max_size))
            )
            outcome = assembly.all_labelled(outcome, apart)
        if request.max_size:
            outcome = assembly.within_size(outcome, request.max_size)
        fields = assembly.fields(
            outcome, network, null, workers.backend.upload if given.on_gpu else outcome.backend.download
        )
    settings = {"columns": given.columns, "use_rep": given.use_rep, "outliers": request.outliers}
    return fields | {"_exemplars": outcome.exemplars and outcome.exemplars | settings}


def _at_resolution(
    workers: Workers, clock: Clock, problem: Problem, given: Unwrapped, request: Request
) -> dict[str, Any]:
    """A network's labels, and the other fields as functions, unless they bear on the labels or need a cluster."""
    backend = workers.backend
    with clock.stage("ensemble"):
        request = request._replace(labels=robust.at_resolution(backend, problem, request.resolution or 1, request.seed))
    if workers.remote or request.min_size or request.max_size:
        return _fields(workers, clock, problem, given, "robust", request)
    # The network may share its arrays with the caller, who may change them.
    given, problem = (
        given._replace(matrix=None),
        problem._replace(network=Graph(*(part.copy() for part in problem.network))),
    )

    @cache
    def rest() -> dict[str, Any]:
        with backend.active():
            return _fields(Workers(backend), Clock(backend, False), problem, given, "robust", request)

    def field(name: str) -> Any:
        return value() if callable(value := rest()[name]) else value

    with clock.stage("result"):
        names = np.arange(-1, count(request.labels), dtype=np.int32)[None]
        outcome = Outcome(backend, request.labels + np.int32(1), names, {}, problem.network, np.nan, None)
        outcome = outcome if request.outliers else assembly.all_labelled(outcome, apart=True)
        found = assembly.answer(
            outcome, problem.network, problem.null, backend.upload if given.on_gpu else backend.download
        )
    return found | {name: partial(field, name) for name in DEFERRED}


def _run(given: Unwrapped, method: str, request: Request, device: str, client: Any, progress: bool | None) -> Result:
    remote = client is not None or is_dask(given.matrix) or _is_edge_frame(given)
    if remote and (method == "paper" or request.solver == "exact"):
        raise ValueError(
            "Dask runs only the local solver: "
            "leave method and solver at their defaults, or pass an array and no client."
        )
    with ExitStack() as stack:
        workers, device = _workers(stack, given, device, client, remote)
        backend = workers.backend
        stack.enter_context(backend.active())
        solver = limits.solver_for(backend, given.matrix, given.kind, method, "local" if remote else request.solver)
        request = request._replace(solver=solver)
        clock = stack.enter_context(closing(Clock(backend, progress)))
        workers.tick = clock.tick
        with clock.stage("input"):
            problem = _problem(workers, given, method)
        if problem and problem.matrix is None and request.resolution and not _is_empty(problem):
            fields = _at_resolution(workers, clock, problem, given, request)
        else:
            fields = _fields(workers, clock, problem, given, method, request)
    return Result(
        **fields,
        seconds=clock.seconds,
        device=device,
        kind=problem.kind if problem else given.kind.replace("auto", "affinity"),
        method=method,
        solver=solver,
        names=given.names,
    )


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
    resolution: float | None = None,
    metric: str = "auto",
    standardize: bool | str = "auto",
    weight: str | None = "weight",
    min_size: int | None = None,
    use_rep: str | None = None,
    max_size: int | None = None,
) -> Result:
    """Find the communities of a weighted graph, their number, and its outliers.

    Parameters
    ----------
    data : array, sparse matrix, frame or graph
        NumPy, SciPy sparse, pandas, Polars, xarray, AnnData, PyTorch, NetworkX, igraph, Dask, CuPy, anything with
        DLPack or the CUDA array interface, or what `read` returns. It is never changed. The diagonal is ignored.
        A frame with the columns source, target and perhaps weight is a network. Dask's stays on the cluster.
    kind : {"auto", "affinity", "adjacency", "directed", "bipartite", "features", "distance"}
        Similarities; a network, whose weights may be negative; one whose directions count; links from rows to columns,
        whose labels follow those of the rows; a table with one row a node; or distances. "auto" tells the first three
        apart, and takes a list of edges to be undirected.
    method : {"robust", "paper"}
        "paper" is the published algorithm. "robust" gives far better labels.
    solver : {"auto", "exact", "local"}
        "exact" solves the graphical lasso. "local" solves each node's column of it alone, with no n x n
        array, and is what "auto" takes.
    n_communities : int, optional
        By default it is chosen.
    rho : float, optional
        The lasso's penalty, in the units of `Result.rho`. By default a grid is solved, and each community is tested for
        a gap at the penalty that polarises its Fiedler vector most.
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
    resolution : float, optional
        Of modularity, as in Leiden: higher gives more communities. By default it is chosen.
    metric : {"auto", "euclidean", "cosine", "correlation"}
        How a table's rows are compared. "auto" is "euclidean" if they lie in up to 12 dimensions and "cosine" from 24.
        Between those, a row's length counts ever less, and `Result.metric` stays "auto".
    standardize : "auto" or bool
        Whether a table's columns are scaled to one variance. "auto" does so if a few of them dwarf the rest.
    weight : str or None
        The edge attribute that holds a graph object's weights. None gives every edge the weight 1.
    min_size : int, optional
        The least size of a community, at any level. A smaller one joins the community that it has most weight to, and
        becomes outliers if there is none.
    use_rep : str, optional
        For an AnnData: a key of `obsm`, or "X". By default it is the one that Scanpy's neighbours were built on, or
        else "X_pca", or else "X".
    max_size : int, optional
        The greatest size of a community, at any level. A larger one is replaced by its parts at the finer levels.

    Returns
    -------
    Result

    Raises
    ------
    ValueError
        For input that is infinite, or not square or symmetric where it must be, or an `n_communities` too great.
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
    arguments.choice("kind", kind, *arguments.KINDS)
    arguments.choice("method", method, "robust", "paper")
    arguments.choice("solver", solver, "auto", "exact", "local")
    arguments.choice("metric", metric, "auto", "euclidean", "cosine", "correlation")
    request = Request(
        solver=solver,
        n_communities=None if n_communities is None else arguments.whole("n_communities", n_communities, 1),
        rho=None if rho is None else arguments.positive("rho", rho),
        outliers=bool(outliers),
        seed=arguments.whole("seed", seed, 0),
        resolution=None if resolution is None else arguments.positive("resolution", resolution),
        metric=metric,
        standardize=arguments.switch("standardize", standardize),
        min_size=None if min_size is None else arguments.whole("min_size", min_size, 1),
        max_size=None if max_size is None else arguments.whole("max_size", max_size, 1),
    )
    _backend.check_device(device)
    if use_rep is not None and not cells.is_anndata(data):
        raise ValueError(f"use_rep names a part of an AnnData, and this is a {type(data).__name__}. Leave it out.")
    if edge_frames.lists_edges(data, kind):
        given = edge_frames.opened(data, kind, weight, client)
    else:
        given = unwrap(data, kind, weight, use_rep)
    _check_applies(given.kind, method, request)
    if (request.n_communities or 0) > (n := given.matrix.shape[0]):
        raise ValueError(f"n_communities={request.n_communities} cannot be met: there are only {n} node(s).")
    return _run(given, method, request, device, client, progress)
