"""The CUDA backend's own host code, on booked arrays, with the CPU's loops standing in for its kernels.

A stand-in has its kernel's arguments and fills in its outputs. It returns the bytes that the kernel gathers, beyond
reading each array once. One that reads only a part of them returns all its bytes instead, as a negative number.
"""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any
from unittest import mock

import numpy as np

from sparcode_gpu import _backend
from sparcode_gpu._arrays.base import LANES, TURNS, UNITS, Graph, Lasso, Partitions, Regression
from sparcode_gpu._backend.cpu import moves
from sparcode_gpu._backend.cuda import backend as cuda_backend
from sparcode_gpu._backend.cuda.source import MOMENT_UNITS

from .booking import CardArray, Namespace, ledger, plain, size

_MEMORY = 24 << 30
_SECTOR = 32  # bytes that a gather moves, at least
_cpu = _backend.host()


def _fill(outputs: Any, values: Any) -> None:
    for out, value in zip(outputs, values, strict=True):
        out[:] = value


class _Kernels:
    def relative(self, values: Any, count: int, peak: float, out: Any) -> None:
        out[:] = _cpu.relative(values, peak)

    def row_sums(self, block: Any, rows: int, width: int, first: int, probe: Any, out: Any) -> None:
        out[:] = _cpu.row_sums(block, first, probe.astype(float))

    def largest(self, block: Any, rows: int, width: int, first: int, count: int, sign: int, *out: Any) -> None:
        _fill(out, _cpu.largest(block, first, count, sign))

    def clipped(self, block: Any, rows: int, width: int, first: int, limits: Any, *rest: Any) -> None:
        centre, factor, out = rest
        out[:] = _cpu.clipped(block, first, limits, centre, 1 / factor if factor else np.inf)

    def own_sums(self, block: Any, rows: int, width: int, first: int, labels: Any, out: Any) -> None:
        out[:] = _cpu.own_sums(block, first, labels)

    def nearest(self, Z: Any, width: int, bounds: Any, probes: Any, *rest: Any) -> int:
        *_, count, _, out = rest
        out[:] = _cpu.nearest(Z, bounds, probes, probes[0, 0], count)
        sizes = np.r_[np.diff(bounds), 0]
        return -int(4 * width * np.ceil(sizes[probes[:, 0]] / LANES) @ sizes[probes].sum(axis=1)) - out.nbytes

    def spmm(self, *arguments: Any) -> int:
        arguments[-1][:] = _cpu.spmm(Graph(*arguments[:3]), *arguments[3:8])
        return len(arguments[1]) * max(4 * arguments[3].shape[1], _SECTOR)

    spmv = spmm

    def entry_rows(self, indptr: Any, n: int, out: Any) -> None:
        out[:] = _cpu.rows(Graph(indptr, None, None))

    def scaled_rows(self, indptr: Any, data: Any, factors: Any, n: int, out: Any) -> None:
        out[:] = _cpu.scaled_rows(Graph(indptr, None, data), factors).data

    def degrees(self, indptr: Any, data: Any, n: int, out: Any) -> None:
        out[:] = _cpu.degrees(Graph(indptr, None, data))

    def same(self, indptr: Any, indices: Any, labels: Any, n: int, out: Any) -> int:
        out[:] = _cpu.same(Graph(indptr, indices, None), labels)
        return _SECTOR * len(indices)

    def checksums(self, indptr: Any, indices: Any, data: Any, weighted: int, values: Any, n: int, out: Any) -> int:
        out[:] = _cpu.checksums(Graph(indptr, indices, data), values, bool(weighted))
        return _SECTOR * len(indices)

    def perturbed(self, indptr: Any, indices: Any, data: Any, factors: Any, key: int, n: int, out: Any) -> None:
        out[:] = _cpu.perturbed(Graph(indptr, indices, data), factors, key)

    def sum_runs(self, bounds: Any, order: Any, weights: Any, masks: Any, runs: int, *out: Any) -> int:
        _fill(out, (np.add.reduceat(weights[order], bounds[:-1]), np.bitwise_or.reduceat(masks[order], bounds[:-1])))
        return 2 * _SECTOR * len(order)

    def link_components(self, indptr: Any, indices: Any, labels: Any, items: int, n: int, parents: Any) -> int:
        parents[:] = _cpu.components(Graph(indptr, indices, None), labels)
        return 2 * _SECTOR * len(indices) * len(labels)

    def read_components(self, parents: Any, items: int, n: int, roots: Any) -> None:
        roots[:] = parents

    def local_lasso(self, Z: Any, width: int, first: int, rows: int, *rest: Any) -> int:
        _fill(rest[9:], _cpu.local_lasso(Z, first, Graph(*rest[:3]), rest[3], Regression(*rest[5:9])))
        return -(4 * width + 13) * len(rest[1])

    def walk(self, *arguments: Any) -> int:
        arguments[-1][:] = _cpu.walk(Graph(*arguments[:3]), *arguments[3:8])
        return _SECTOR * np.count_nonzero(arguments[3])

    def moments(self, labels: Any, weights: Any, X: Any, Y: Any, items: int, out: Any) -> None:
        out[:] = np.rint(_cpu.moments(labels, len(out), weights, X, Y) * MOMENT_UNITS)

    def group_sums(self, labels: Any, values: Any, items: int, n: int, groups: int, out: Any) -> None:
        out[:] = _cpu.group_sums(labels, values, groups)

    def inside(self, indptr: Any, indices: Any, data: Any, labels: Any, n: int, out: Any) -> int:
        out[:] = _cpu.inside(Graph(indptr, indices, data), labels)
        return _SECTOR * len(indices)

    def community_weights(self, *arguments: Any) -> int:
        by_node, offsets, n, count, out = arguments[3:]
        partitions = Partitions(by_node.T, np.r_[offsets[:count], len(out)])
        out += _cpu.community_weights(Graph(*arguments[:3]), np.zeros(n, np.int64), partitions)[0]
        return len(arguments[1]) * max(4 * count, _SECTOR)

    def aggregate(
        self, indptr: Any, indices: Any, data: Any, labels: Any, n: int, room: Any, keys: Any, sums: Any
    ) -> int:
        found = _cpu.quotient(Graph(indptr, indices, data), labels, len(room) - 1)
        slots = np.arange(len(found.data)) + (room - found.indptr)[_cpu.rows(found)]
        keys[slots], sums[slots] = found.indices, found.data * UNITS
        return 3 * _SECTOR * len(indices)

    def crosstab(self, left: Any, right: Any, pairs: Any, items: int, n: int, slots: int, keys: Any, sums: Any) -> int:
        used = 0
        for a, first, b, second in pairs:
            sides = (
                Partitions(row[None], np.array([0, row.max() + 1]) + at)
                for row, at in ((left[a], first), (right[b], second))
            )
            rows, columns, shared = _cpu.crosstab(*sides, np.zeros((1, 2), int))
            cells = slice(used, used := used + len(shared))
            keys[cells], sums[cells] = rows.astype(np.int64) << 32 | columns, shared
        return -8 * items - 2 * _SECTOR * used

    def poll_voters(self, voters: Any, offsets: Any, count: int, *rest: Any) -> None:
        _fill(rest[7:], _cpu.poll(Partitions(voters, offsets), Graph(*rest[:3]), *rest[3:6]))

    def choose(self, indptr: Any, indices: Any, data: Any, *rest: Any) -> int:
        state, (items, n, groups, step) = rest[:6], rest[6:10]
        due, places = state[2] < 0, np.empty(items + 1, np.uint32)
        table = moves.table_for(min(np.diff(indptr).max(), groups))
        self.movers = places[: moves.choose(0, -(-n // TURNS), step, indptr, indices, data, *state, *table, places)]
        visited = (due & (state[2] >= 0)).sum(axis=0) @ np.diff(indptr)
        return -_SECTOR * items - (8 + 2 * _SECTOR) * int(visited)

    def commit(self, indptr: Any, indices: Any, data: Any, *rest: Any) -> int:
        moves.commit(self.movers, True, indptr, indices, data, *rest[:5])
        return -_SECTOR * rest[5] - (8 + 2 * _SECTOR) * int(np.diff(indptr)[self.movers % rest[6]].sum())


class Twin(cuda_backend.Cuda):
    name, index, block_bytes, resident = "cuda:0", 0, _MEMORY // 128, 4096

    def __init__(self, index: int | None = None) -> None:
        self.xp, self.kernels = Namespace(), _Kernels()
        self.active, self.require = _cpu.active, _cpu.require

    def synchronize(self) -> None:
        ledger.counts["waits"] += 1

    def free_bytes(self) -> int:
        return _MEMORY

    def upload(self, array: Any, dtype: Any = None) -> Any:
        if isinstance(array, CardArray):
            return array.astype(dtype or array.dtype, copy=False)
        array = np.ascontiguousarray(array, dtype)  # the host's conversion is the host's time
        ledger.counts.update(waits=1, bus=array.nbytes)
        return ledger.book(np.array, traffic=False)(array)

    def download(self, array: Any) -> Any:
        ledger.counts.update(waits=1, bus=array.nbytes)
        return plain(ledger.book(np.array, traffic=False)(array, order="C"))

    def _kernel(self, file: str, types: tuple[Any, ...], name: str) -> Any:
        def run(arguments: tuple[Any, ...]) -> None:
            gathered = (
                getattr(self.kernels, name)(*(part.item() if np.isscalar(part) else part for part in arguments)) or 0
            )
            ledger.counts.update(launches=1, bytes=-gathered if gathered < 0 else size(arguments) + gathered)

        return lambda grid, block, arguments: ledger.book(run, traffic=False)(arguments)

    # The exact lasso takes only the smallest inputs, and has stand-ins for whole methods.

    def sweep(self, state: Lasso, settings: Any) -> None:
        ledger.book(lambda *arrays: _cpu.sweep(Lasso(*arrays), settings))(*state)

    def precision(self, S: Any, weights: Any, state: Lasso, slot: int, rho: float) -> Any:
        return ledger.book(lambda S, weights, *arrays: _cpu.precision(S, weights, Lasso(*arrays), slot, rho))(
            S, weights, *state
        )

    def log_dets(self, matrices: Any) -> Any:
        return plain(ledger.book(_cpu.log_dets)(list(matrices)))


@contextmanager
def installed() -> Iterator[None]:
    """While this lasts, device="cuda" takes the twin."""
    with mock.patch.object(cuda_backend, "Cuda", Twin):
        yield
