"""From an opened input and a request to a result."""

from __future__ import annotations

from contextlib import ExitStack, closing
from functools import cache, partial
from typing import Any, NamedTuple

import numpy as np

from . import _backend
from ._arrays.base import Array, Graph
from ._arrays.labels import count
from ._backend.progress import Clock
from ._backend.workers import Workers, is_dask, is_sharded
from ._errors import flag, optional
from ._input import edge_frames, limits
from ._input.containers import Unwrapped
from ._input.problem import Problem, prepare
from ._lineage import ids
from ._methods import assembly, paper, robust
from ._outcome import Outcome, trivial
from ._partition.modularity import PLAIN
from ._record import DEFERRED, on_host
from ._request import Request
from ._result import Result

Fields = dict[str, Any]


class Job(NamedTuple):
    workers: Workers
    clock: Clock
    given: Unwrapped
    problem: Problem | None  # None if there is nothing to tell the nodes apart by
    request: Request
    facts: Fields  # of the result: what does not depend on the method's work
    n: int

    def place(self, array: Array) -> Any:
        """Where the input is."""
        if self.given.on_gpu:
            return self.workers.backend.upload(array)
        return array if isinstance(array, np.ndarray) else self.workers.backend.download(array)


def _is_empty(problem: Problem) -> bool:
    if problem.fingerprints is not None:
        return int((problem.fingerprints.keys == problem.fingerprints.keys).sum()) < 2  # NaN is a row with no values
    if problem.null.signed and not is_sharded(problem.network):
        return float(problem.network.data.max()) <= 0
    return problem.network is not None and not len(problem.network.data)


def _edgeless(n: int, request: Request) -> Outcome:
    wanted = request.n_communities
    if wanted not in (None, 1):
        raise ValueError(
            f"{flag('n_communities', wanted)} cannot be met: the graph has no edges to tell its nodes apart by."
        )
    return trivial(np.full(n, 0 if wanted else -1, np.int32), request.rho)


def _is_edge_frame(given: Unwrapped) -> bool:
    return isinstance(given.matrix, edge_frames.Census)


def is_remote(given: Unwrapped, client: Any) -> bool:
    return client is not None or is_dask(given.matrix) or _is_edge_frame(given)


def _cluster(stack: ExitStack, given: Unwrapped, request: Request, device: str, client: Any) -> Any:
    if request.method == "paper" or request.solver == "exact":
        raise ValueError(
            "Dask runs only the local solver: "
            "leave method and solver at their defaults, or pass an array and no client."
        )
    optional("distributed", "dask")
    from ._backend.cluster.workers import Cluster

    return stack.enter_context(closing(Cluster(client, device, given.matrix, _is_edge_frame(given))))


def begun(workers: Any, clock: Clock, given: Unwrapped, request: Request) -> Job:
    """The input is checked, and put on the device."""
    backend, n, problem = workers.backend, given.matrix.shape[0], None
    solver = "local" if workers.remote else request.solver
    request = request._replace(solver=limits.solver_for(backend, given.matrix, given.kind, request.method, solver))
    with clock.stage("input"):
        if _is_edge_frame(given):
            problem = edge_frames.prepare(workers, given.matrix, given.kind)
        elif n > 1:
            problem = prepare(workers, given.matrix, given.kind, given.links, request.method == "paper", given.directed)
    facts = {
        "seconds": clock.seconds,
        "device": workers.device if workers.remote else backend.name,
        "kind": problem.kind if problem else given.kind.replace("auto", "affinity"),
        "method": request.method,
        "solver": request.solver,
        "names": given.names,
    }
    problem = None if problem is None or _is_empty(problem) else problem
    return Job(workers, clock, given._replace(matrix=None), problem, request, facts, n)


def _fields(job: Job, prepared: robust.Prepared | None = None) -> Fields:
    """All that the method finds. Its first two stages may have been `prepared`."""
    workers, clock, given, problem, request = job[:5]
    network, null = None, PLAIN
    if problem is None:
        outcome = _edgeless(job.n, request)
    elif request.method == "paper":
        outcome = paper.run(workers, clock, problem, request)
    else:
        prepared = prepared or robust.prepare(workers, clock, problem, request)
        outcome, network, null = robust.finish(workers.backend, clock, prepared, request), problem.network, problem.null
    with clock.stage("result"):
        if not request.outliers:
            sized = bool(request.min_size) and not request.max_size
            outcome = assembly.all_labelled(
                outcome, request.method == "robust" and not request.n_communities and not sized
            )
        if request.max_size:
            outcome = assembly.within_size(outcome, request.max_size)
        fields = assembly.fields(outcome, network, null, job.place)
    settings = {"columns": given.columns, "use_rep": given.use_rep, "outliers": request.outliers}
    return fields | {"_exemplars": outcome.exemplars and outcome.exemplars | settings}


def around(job: Job, labels: Array, prepared: robust.Prepared | None = None) -> Fields:
    """The fields for labels that are settled. Most are functions, unless they bear on the labels or need a cluster."""
    backend, problem, request = job.workers.backend, job.problem, job.request._replace(labels=labels)
    if problem is None or job.workers.remote or request.min_size or request.max_size:
        return _fields(job._replace(request=request), prepared)
    # The network may share its arrays with the caller, who may change them.
    network = problem.network and Graph(*(part.copy() for part in problem.network))
    problem = Problem(problem.kind, problem.facts, network=network, null=problem.null)
    later = job._replace(workers=Workers(backend), clock=Clock(backend, False), problem=problem, request=request)

    @cache
    def rest() -> Fields:
        with backend.active():
            return _fields(later, prepared)

    def field(name: str) -> Any:
        return value() if callable(value := rest()[name]) else value

    with job.clock.stage("result"):
        names = np.arange(-1, count(labels), dtype=np.int32)[None]
        outcome = Outcome(backend, labels + np.int32(1), names, {}, network, np.nan, None)
        outcome = outcome if request.outliers else assembly.all_labelled(outcome, apart=True)
        found = assembly.answer(outcome, network, problem.null, job.place)
    return {name: partial(field, name) for name in DEFERRED} | found


def _settled(job: Job, problem: Problem, previous: ids.Previous | None) -> Fields:
    """For a start from `previous` labels, or else a network at a given resolution."""
    workers, clock, request = job.workers, job.clock, job.request
    backend, resolution = workers.backend, request.resolution or (previous.resolution if previous else np.nan)
    prepared = None if problem.matrix is None else robust.prepare(workers, clock, problem, request)
    with clock.stage("ensemble"):
        if previous is None:
            labels = robust.at_resolution(backend, problem, resolution, request.seed)
        elif prepared is None:
            labels, resolution = robust.network_from(backend, problem, previous.labels, resolution, request)
        else:
            labels, resolution = robust.rows_from(backend, prepared.sparse, previous.labels, resolution, request)
    return around(job, labels, prepared) | {"_resolution": resolution}


def fields_of(job: Job, previous: ids.Previous | None = None) -> Fields:
    """Earlier labels with no split have no level to keep, so the method then starts afresh."""
    problem, request = job.problem, job.request
    start = previous if previous and len(np.unique(previous.labels[previous.labels >= 0])) > 1 else None
    free = request.method == "robust" and not request.n_communities
    if problem and free and (start or (problem.matrix is None and request.resolution)):
        return _settled(job, problem, start)
    return _fields(job)


def run(
    given: Unwrapped, request: Request, device: str, client: Any, progress: bool | None, previous: ids.Previous | None
) -> Result:
    with ExitStack() as stack:
        remote = is_remote(given, client)
        workers = (
            _cluster(stack, given, request, device, client)
            if remote
            else Workers(_backend.select(device, given.matrix))
        )
        stack.enter_context(workers.backend.active())
        clock = stack.enter_context(closing(Clock(workers.backend, progress)))
        workers.tick = clock.tick
        job = begun(workers, clock, given, request)
        fields = fields_of(job, previous)
    if previous is not None:
        fields = assembly.with_ids(fields, *ids.continued(previous, on_host(fields["labels"])))
    return Result(**fields, **job.facts)
