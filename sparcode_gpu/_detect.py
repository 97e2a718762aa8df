"""The entry point."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from . import _backend, _run
from ._errors import flag
from ._input import arguments, cells, edge_frames
from ._input.containers import Unwrapped, unwrap
from ._lineage import ids
from ._request import Request
from ._result import Result


def _check_applies(kind: str, request: Request) -> None:
    """Refuse arguments that would be ignored."""
    method = request.method
    if request.n_communities and request.resolution:
        raise ValueError(f"Pass {flag('n_communities')} or {flag('resolution')}, not both: each settles the other.")
    if request.max_size and (request.n_communities or request.max_size < (request.min_size or 1)):
        raise ValueError(
            f"{flag('max_size')} cannot go with {flag('n_communities')}, or with a greater {flag('min_size')}."
        )
    for_tables = request.metric != "auto" or request.standardize is not None
    if for_tables and kind != "features":
        raise ValueError(
            f"metric and standardize apply to a table with one row a node. Pass {flag('kind', 'features')} as well."
        )
    if method == "paper" and kind in ("directed", "bipartite"):
        raise ValueError(f'{flag("method", "paper")} has no use for kind="{kind}". Use {flag("method", "robust")}.')
    if method == "paper" and (for_tables or request.resolution or request.min_size or request.max_size):
        raise ValueError(
            f"{flag('method', 'paper')} takes no resolution, sizes, metric or standardize. Use "
            f"{flag('method', 'robust')}."
        )


def requested(settings: Mapping[str, Any]) -> Request:
    """From the arguments of `detect`, which are checked."""
    arguments.choice("kind", settings["kind"], *arguments.KINDS)
    arguments.choice("method", settings["method"], "robust", "paper")
    arguments.choice("solver", settings["solver"], "auto", "exact", "local")
    arguments.choice("metric", settings["metric"], "auto", "euclidean", "cosine", "correlation")
    _backend.check_device(settings["device"])

    def whole(name: str) -> int | None:
        return None if settings[name] is None else arguments.whole(name, settings[name], 1)

    def positive(name: str) -> float | None:
        return None if settings[name] is None else arguments.positive(name, settings[name])

    return Request(
        method=settings["method"],
        solver=settings["solver"],
        n_communities=whole("n_communities"),
        rho=positive("rho"),
        outliers=bool(settings["outliers"]),
        seed=arguments.whole("seed", settings["seed"], 0),
        resolution=positive("resolution"),
        metric=settings["metric"],
        standardize=arguments.switch("standardize", settings["standardize"]),
        min_size=whole("min_size"),
        max_size=whole("max_size"),
    )


def opened(data: Any, settings: Mapping[str, Any], request: Request) -> Unwrapped:
    kind, weight, use_rep = settings["kind"], settings["weight"], settings["use_rep"]
    if use_rep is not None and not cells.is_anndata(data):
        raise ValueError(f"use_rep names a part of an AnnData, and this is a {type(data).__name__}. Leave it out.")
    if edge_frames.lists_edges(data, kind):
        given = edge_frames.opened(data, kind, weight, settings["client"])
    else:
        given = unwrap(data, kind, weight, use_rep)
    _check_applies(given.kind, request)
    if (request.n_communities or 0) > (n := given.matrix.shape[0]):
        raise ValueError(f"{flag('n_communities', request.n_communities)} cannot be met: there are only {n} node(s).")
    return given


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
    previous: Any = None,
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
    previous : Result, Series, mapping or array of labels, optional
        Start from these communities, stay at their level, and keep their ids. Nodes are matched by name, or else by
        position. With `n_communities` or `method="paper"`, only the ids are kept.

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
    settings = dict(locals())
    request = requested(settings)
    given = opened(data, settings, request)
    earlier = None if previous is None else ids.aligned(ids.opened(previous), given.names, given.matrix.shape[0])
    return _run.run(given, request, device, client, progress, earlier)
