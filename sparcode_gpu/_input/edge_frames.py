"""A Dask frame of edges to a network whose blocks of rows lie on the workers. Only the nodes reach the caller."""

from __future__ import annotations

import sys
import threading
from functools import partial
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from .._arrays.base import Graph
from .._errors import flag, optional
from .._partition.modularity import Null
from . import frames, headers, limits, survey
from .containers import Loaded, Unwrapped, unwrap
from .links import edge_matrix
from .problem import Problem

if TYPE_CHECKING:
    from .._backend.cluster.workers import Cluster

_ENDS = ["source", "target"]
_LOOKING_UP = threading.Lock()  # pandas builds an index's hash table at its first use, which two threads cannot share


class Census(NamedTuple):
    """What one pass over the edges shows. It stands in for the matrix, of which the caller holds no entry."""

    edges: Any  # a Dask frame with source, target and perhaps weight
    ids: Any  # a pandas index, sorted
    degrees: Any  # at most
    peak: float | None  # of the weights, if there are any
    nnz: int = 0

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.ids), len(self.ids)


def lists_edges(data: Any, kind: str) -> bool:
    """Whether this is a Dask frame that is neither a table nor a square matrix."""
    if "dask.dataframe" not in sys.modules or not isinstance(data, sys.modules["dask.dataframe"].DataFrame):
        return False
    titled = headers.end_columns([str(title) for title in data.columns]) is not None
    return kind != "features" and (titled or len(data) != len(data.columns))


def _plain(edges: Any, columns: list[Any], text: bool) -> Any:
    """A partition with the columns source, target and perhaps weight. A row with a missing end keeps it."""
    edges = (edges.to_pandas() if hasattr(edges, "to_pandas") else edges)[columns]
    edges = edges.set_axis([*_ENDS, "weight"][: len(columns)], axis=1).reset_index(drop=True)
    types = dict.fromkeys(_ENDS, "string[pyarrow]") if text else {}
    return edges.astype(types | dict.fromkeys(edges.columns[2:], np.float64))


def _standard(frame: Any, weight: str | None) -> Any:
    columns = frames.columns_of(frame, weight)
    text = any(frame.dtypes[title].kind not in "iuf" for title in columns[:2])
    if len(columns) > 2 and not (
        frame.dtypes[columns[2]].kind in "biuf" or str(frame.dtypes[columns[2]]).startswith(("object", "decimal"))
    ):
        raise ValueError(
            f"Edge weights must be numbers, and {columns[2]!r} is {frame.dtypes[columns[2]]}. Convert it first."
        )
    plain = partial(_plain, columns=columns, text=text)
    return frame[columns].map_partitions(plain, meta=plain(frame._meta)).clear_divisions()


def _ends(edges: Any) -> Any:
    return optional("pandas", "dask").concat([edges[end] for end in _ENDS], ignore_index=True).rename("node")


def _faults(edges: Any) -> Any:
    weights = edges["weight"].to_numpy() if "weight" in edges else np.ones(0)
    found = {
        "lone": edges[_ENDS].isna().any(axis=1).sum(),
        "infinite": np.isinf(weights).sum(),
        "missing": np.isnan(weights).sum(),
        "peak": np.abs(weights[np.isfinite(weights)]).max(initial=0),
    }
    return optional("pandas", "dask").DataFrame([found], dtype=float)


def _census(frame: Any, weight: str | None, client: Any) -> Census:
    """Dask's shuffle counts each id's edges."""
    edges = _standard(frame, weight)
    ends = edges.map_partitions(_ends, meta=_ends(edges._meta))
    counts = ends.value_counts(sort=False, split_out=min(edges.npartitions, 16))
    faults = edges.map_partitions(_faults, meta=_faults(edges._meta).iloc[:0])
    counts, faults = optional("dask", "dask").compute(counts, faults, scheduler=client)
    lone, infinite, missing = (int(faults[name].sum()) for name in ("lone", "infinite", "missing"))
    if lone:
        raise ValueError(f"{lone:,} row(s) name only one node. Drop the rows with a missing end (dropna).")
    if infinite:
        raise ValueError(f"{infinite:,} weight(s) are infinite. Drop those edges, or give them finite weights.")
    if missing:
        raise ValueError(
            f"{missing:,} edge(s) have no weight. Fill those in, or give all the weight 1 with {flag('weight', None)}."
        )
    counts = counts.sort_index()
    limits.check_size(len(counts))
    peak = (float(faults["peak"].max()) or 1.0) if "weight" in edges.columns else None
    return Census(edges, counts.index, counts.to_numpy(np.int64), peak)


def _entries(edges: Any, ids: Any, peak: float | None) -> Any:
    """Both directions of a partition's edges, without loops. The mask says which of them was given."""
    from .._backend.cluster import shuffle

    with _LOOKING_UP:
        sources, targets = (ids.content.get_indexer(edges[end]).astype(np.int32) for end in _ENDS)
    weights = np.ones(len(edges)) if peak is None else edges["weight"].to_numpy() / peak
    kept = (sources != targets) & ~np.isnan(weights)
    return shuffle.both_ways(sources[kept], targets[kept], weights[kept].astype(np.float32), 1, 0)


def _combined(weighted: bool, how: str, weights: Any, given: Any, starts: Any) -> tuple[Any, Any]:
    """As in a file, repeated edges add up if they have weights. A pair keeps its "heavier" direction, or the "sum" of
    both, or only the edge that goes "out"."""
    back, out = (np.add.reduceat(weights * (given == side), starts, dtype=np.float64) for side in (0, 1))
    if not weighted:
        back, out = np.minimum(back, 1), np.minimum(out, 1)
    return {"heavier": np.where(abs(back) > abs(out), back, out), "sum": back + out, "out": out}[how], given[starts]


def _extremes(backend: Any, block: Any) -> Any:
    return backend.xp.stack([block.graph.data.min(), block.graph.data.max()])


def prepare(cluster: Cluster, found: Census, kind: str) -> Problem:
    from .._backend.cluster import backend, shuffle

    n, sharded, xp = len(found.ids), cluster.sharded, cluster.backend.xp
    limits.require_cluster(cluster.rooms(), n, int(found.degrees.sum()))
    ids, delayed = sharded.blocks.sent(found.ids), optional("dask", "dask").delayed
    parts = [delayed(partial(_entries, peak=found.peak))(part, ids) for part in found.edges.to_delayed()]

    def assembled(how: str) -> Graph:
        return shuffle.dealt_out(sharded.blocks, parts, found.degrees, partial(_combined, found.peak is not None, how))[
            0
        ]

    graph, null = assembled("sum" if kind == "directed" else "heavier"), Null()
    if len(graph.data):
        extremes = xp.stack(sharded.blocks.run(_extremes, graph))
        null = Null(signed=float(extremes.min()) < 0)
        if kind == "directed" and not null.signed:
            out, both = cluster.backend.degrees(assembled("out")), cluster.backend.degrees(graph)
            null = Null(balance=((2 * out - both) / xp.maximum(both, 1e-300)).astype(np.float32))
        graph, sharded.nodes = graph._replace(data=cluster.backend.relative(graph.data, float(abs(extremes).max()))), n
        graph = sharded.gathered(graph) if len(graph.data) <= backend.GATHERED else graph
    return Problem(kind, survey.Facts(n, len(graph.data), 0.0, 0.0, 1.0), network=graph, null=null)


def _gathered(found: Census, kind: str) -> Any:
    edges = found.edges.compute()
    sources, targets = (found.ids.get_indexer(edges[end]).astype(np.int32) for end in _ENDS)
    weights = None if found.peak is None else np.nan_to_num(edges["weight"].to_numpy())
    return edge_matrix(sources, targets, weights, len(found.ids), kind)


def opened(frame: Any, kind: str, weight: str | None, client: Any) -> Unwrapped:
    """The nodes come in the order of their ids. With no cluster, the edges are gathered as a SciPy matrix."""
    from .._backend.cluster.workers import client_for

    if kind == "distance":
        raise ValueError("The weights of a Dask frame of edges must be similarities. Convert them, and leave kind out.")
    if kind == "bipartite":
        raise ValueError(
            f"For a Dask frame, give the two sides distinct ids and pass {flag('kind', 'directed')}, which is the same."
        )
    client = client_for(client)
    found = _census(frame, weight, client)
    names, kind = tuple(found.ids.tolist()), kind.replace("auto", "adjacency")
    if client is None or len(names) < 2:
        return unwrap(Loaded(_gathered(found, kind), names, kind, "", True), kind)
    return Unwrapped(found, names, kind, links=True)
