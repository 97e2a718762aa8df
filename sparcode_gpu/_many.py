"""Many inputs at once."""

from __future__ import annotations

import inspect
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cache, partial
from typing import Any

import numpy as np
import scipy.sparse as sp

from . import _backend, _run
from ._arrays import graphs
from ._arrays.labels import count
from ._backend.progress import Clock, counted
from ._backend.workers import Workers
from ._detect import detect, opened, requested
from ._input.containers import Unwrapped
from ._lineage import batch, common, ids
from ._methods import assembly, robust
from ._outcome import Outcome
from ._partition.modularity import PLAIN
from ._record import DEFERRED, on_host
from ._request import Request
from ._result import Result


@dataclass(frozen=True, eq=False, repr=False)
class Results(Sequence[Result]):
    """What `detect_many` returns: a `Result` for each input, in which one id is one community throughout.

    Attributes
    ----------
    consensus : Result
        Over the nodes of all inputs: the communities whose nodes are together in most of them, with the same ids. Its
        `confidence` says for each node how firmly the inputs keep it there, its `memberships()` where else they put it,
        and its `stability` is its mean adjusted Rand index with them. Its `graph` is the mean of theirs.
    """

    _results: tuple[Result, ...]
    consensus: Result

    def __len__(self) -> int:
        return len(self._results)

    def __getitem__(self, place: Any) -> Any:
        return self._results[place]

    def __repr__(self) -> str:
        return f"Results({len(self):,} inputs, consensus={self.consensus!r})"


def _in_one_batch(inputs: list[Unwrapped], request: Request, device: str, progress: bool | None) -> list[_run.Fields]:
    backend = _backend.select(device, *(given.matrix for given in inputs))
    workers, clock, jobs, prepared, routes = Workers(backend), Clock(backend, False), [], {}, defaultdict(list)
    with backend.active(), counted(inputs, len(inputs), "inputs", progress) as shown:
        for place, given in enumerate(shown):
            job = _run.begun(workers, clock, given, request)
            if job.problem:
                prepared[place] = robust.prepare(workers, clock, job.problem, job.request)
                routes[batch.route(prepared[place].sparse)].append(place)
                job = job._replace(problem=job.problem._replace(matrix=None))  # which need not stay on the device
            jobs.append(job)
        found = {place: _run.fields_of(job) for place, job in enumerate(jobs) if not job.problem}
        for places in routes.values():
            with clock.stage("ensemble"):
                parts, resolution = batch.partitions(backend, [prepared[place].sparse for place in places], request)
            for place, labels in zip(places, parts, strict=True):
                labels = prepared[place].sparse.nodes.for_the_input(backend, labels)
                found[place] = _run.around(jobs[place], labels, prepared[place]) | {"_resolution": resolution}
    return [found[place] | job.facts for place, job in enumerate(jobs)]


def _all_nodes(inputs: list[Unwrapped]) -> tuple[Any, int]:
    """The names in the order in which they first come, if there are any, and the number."""
    if all(given.names is None for given in inputs):
        return None, max(given.matrix.shape[0] for given in inputs)
    names = tuple(dict.fromkeys(name for given in inputs for name in given.names or range(given.matrix.shape[0])))
    return names, len(names)


def _mean_graph(results: Sequence[Result], places: Sequence[Any], n: int) -> Any:
    total = sp.csr_array((n, n), dtype=np.float32)
    for result, at in zip(results, places, strict=True):
        own = result.graph.tocoo()
        total += sp.csr_array((own.data / np.float32(len(results)), (at[own.row], at[own.col])), shape=(n, n))
    return total


def _consensus_fields(
    labels: Any, known: dict[str, Any], results: Sequence[Result], places: Sequence[Any]
) -> dict[str, Any]:
    """Those that are functions need the graphs of all `results`."""
    host = _backend.host()

    @cache
    def rest() -> dict[str, Any]:
        graph = graphs.from_scipy(_mean_graph(results, places, len(labels)))
        names = np.arange(-1, count(labels), dtype=np.int32)[None]
        outcome = Outcome(host, labels + np.int32(1), names, graph=graph, rho=np.nan, curve=np.empty((0, 2)), **known)
        with host.active():
            return assembly.fields(outcome, None, PLAIN, np.asarray)

    return {name: partial(lambda name: rest().get(name), name) for name in DEFERRED} | {
        "labels": labels.astype(np.int64),
        "n_communities": count(labels),
        "outliers": np.flatnonzero(labels < 0),
        "confidence": known["confidence"],
        "stability": float(known["figures"]["score"][0]),
        "has_structure": count(labels) > 1,
        "_votes": known.get("votes"),
    }


def detect_many(inputs: Iterable[Any], **options: Any) -> Results:
    """The communities of many inputs, at a common level and with shared ids.

    Each input gets its own sparse graph, and those are partitioned as one batch, in which all vote for one resolution.
    As with `previous`, a result's other figures are worked out when one is first read. With `n_communities`,
    `resolution`, `method="paper"` or Dask, the inputs run one after another.

    Parameters
    ----------
    inputs : a 3-D array, or a sequence of what `detect` takes
        Nodes are matched by name, or else by position.
    **options
        For `detect`, except `previous`.

    Returns
    -------
    Results

    Examples
    --------
    >>> import sparcode_gpu as sg
    >>> many = sg.detect_many([sg.datasets.scenario2(seed=seed)[0] for seed in range(3)])
    >>> [result.n_communities for result in many]
    [3, 3, 3]
    """
    if isinstance(inputs, Mapping | str) or len(getattr(inputs, "shape", "3-D")) != 3 or "previous" in options:
        raise TypeError("detect_many takes a list of inputs or a 3-D stack, and no previous. For one input use detect.")
    bound = inspect.signature(detect).bind(None, **options)
    bound.apply_defaults()
    settings = bound.arguments
    request, device, client, progress = (
        requested(settings),
        settings["device"],
        settings["client"],
        settings["progress"],
    )
    if not (givens := [opened(data, settings, request) for data in inputs]):
        raise ValueError("detect_many got no input.")
    alone = request.n_communities or request.resolution or request.method == "paper"
    if alone or any(_run.is_remote(given, client) for given in givens):
        found = [dict(vars(_run.run(given, request, device, client, progress, None))) for given in givens]
    else:
        found = _in_one_batch(givens, request, device, progress)

    names, n = _all_nodes(givens)
    places = [ids.positions(given.names, given.matrix.shape[0], names, n) for given in givens]
    labels = [on_host(fields["labels"]) for fields in found]
    with _backend.host().active():
        agreed, figures = common.consensus(labels, places, n)
    numbers, next_id = common.shared_ids(agreed, labels, places)
    results = tuple(Result(**assembly.with_ids(own, each, next_id)) for own, each in zip(found, numbers, strict=True))
    facts = {name: found[0][name] for name in ("seconds", "device", "kind", "method", "solver")}
    fields = _consensus_fields(agreed, figures, results, places)
    return Results(results, Result(**fields, **facts, names=names, _next_id=next_id))
