"""The CUDA backend's own host code, on booked arrays, with the CPU's loops standing in for its kernels.

A stand-in has its kernel's arguments and fills in its outputs. It returns the bytes that the kernel gathers, beyond
reading each array once. One that reads only a part of them returns all its bytes instead, as a negative number.
"""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from itertools import pairwise
from typing import Any
from unittest import mock

import numpy as np

from sparcode_gpu import _backend
from sparcode_gpu._arrays.base import LANES, TURNS, Graph, Lasso, Partitions, Regression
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
        out[:] = _cpu.scan(block, first, probe.astype(float), 1, 0)[0]

    def largest(self, block: Any, rows: int, width: int, first: int, count: int, sign: int, *out: Any) -> None:
        _fill(out, _cpu.largest(sign * block, first, count))

    def clipped(self, block: Any, rows: int, width: int, first: int, limits: Any, *rest: Any) -> None:
        centre, factor, out = rest
        low, high, diagonal = limits[:rows].T.astype(block.dtype)
        clipped = block.clip(low[:, None], high[:, None])
        np.fill_diagonal(clipped[:, first:], diagonal)
        np.multiply(clipped - np.float64(centre), factor, out=out, casting="same_kind")

    def list_distances(self, X: Any, lists: Any, *rest: Any) -> None:
        rest[-1][:] = _cpu.distances(X, lists)

    def nearest(self, Z: Any, width: int, bounds: Any, probes: Any, *rest: Any) -> int:
        *_, count, _, out = rest
        out[:] = _cpu.nearest(Z, bounds, probes, probes[0, 0], count)
        sizes = np.r_[np.diff(bounds), 0]
        return -int(4 * width * np.ceil(sizes[probes[:, 0]] / LANES) @ sizes[probes].sum(axis=1)) - out.nbytes

    def nearest_centre(self, Z: Any, rows: int, width: int, centres: Any, count: int, out: Any) -> None:
        out[:] = _cpu.nearest_centre(Z, centres)

    def start_signals(self, X: Any, *rest: Any) -> None:
        self.steps = 0

    def turn_signals(self, indptr: Any, indices: Any, data: Any, *rest: Any) -> int:
        _, _, totals, _, weights, _, _, last, X = rest
        self.steps += 1
        if last:
            _cpu.turned(Graph(indptr, indices, data), X, totals, weights, self.steps)
        return _SECTOR * len(indices) - X.nbytes * (not last)

    def ranked(self, columns: Any, rows: int, width: int, ranks: int, plans: Any, out: Any) -> int:
        out[:] = _cpu.ranked(columns.transpose(0, 2, 1), plans[:, 0], plans[:, 1:])
        return rows * columns.nbytes

    def scrambled(self, values: Any, count: int, out: Any) -> None:
        out[:] = _cpu.scrambled(values)

    def to_directions(self, X: Any, factors: Any, centre: Any, rows: int, width: int) -> int:
        _cpu.to_directions(X, factors, centre, factors)
        return X.nbytes

    def spmm(self, *arguments: Any) -> int:
        arguments[-1][:] = _cpu.spmm(Graph(*arguments[:3]), *arguments[3:8])
        return len(arguments[1]) * max(4 * arguments[3].shape[1], _SECTOR)

    spmv = spmm

    def entry_rows(self, indptr: Any, n: int, out: Any) -> None:
        out[:] = _cpu.rows(Graph(indptr, None, None))

    def scaled_rows(self, indptr: Any, data: Any, factors: Any, n: int, out: Any) -> None:
        out[:] = _cpu.scaled_rows(Graph(indptr, data, data), factors).data

    def degrees(self, indptr: Any, data: Any, n: int, out: Any) -> None:
        out[:] = _cpu.degrees(Graph(indptr, data, data))

    def same(self, indptr: Any, indices: Any, labels: Any, n: int, out: Any) -> int:
        out[:] = _cpu.same(Graph(indptr, indices, None), labels)
        return _SECTOR * len(indices)

    def checksums(self, indptr: Any, indices: Any, data: Any, weighted: int, values: Any, n: int, out: Any) -> int:
        out[:] = _cpu.checksums(Graph(indptr, indices, data), values, bool(weighted))
        return _SECTOR * len(indices)

    def perturbed(self, indptr: Any, indices: Any, data: Any, factors: Any, key: int, n: int, out: Any) -> None:
        out[:] = _cpu.perturbed(Graph(indptr, indices, data), factors, key)

    def add_mirror(self, indptr: Any, indices: Any, data: Any, masks: Any, n: int, sums: Any, unions: Any) -> int:
        mirror, bits = np.argsort(indices, kind="stable"), masks * (data != 0)
        sums[:], unions[:] = data + data[mirror], bits | bits[mirror]
        return 5 * _SECTOR * len(indices)

    def renumbered(self, indptr: Any, columns: Any, data: Any, place: Any, new_indptr: Any, n: int, *out: Any) -> None:
        order = np.argsort(place.repeat(np.diff(indptr)).astype(np.int64) * n + columns)
        _fill(out, (columns[order], data[order]))

    def renumbered_keys(self, indptr: Any, indices: Any, place: Any, n: int, keys: Any) -> int:
        keys[:] = place.repeat(np.diff(indptr)).astype(np.int64) * n + place[indices]
        return _SECTOR * len(indices)

    def mirrored_keys(self, indptr: Any, indices: Any, kept: Any, count: int, n: int, keys: Any) -> None:
        rows, columns = np.arange(n).repeat(np.diff(indptr))[kept], indices[kept].astype(np.int64)
        keys[0::2], keys[1::2] = rows * n + columns, columns * n + rows

    def run_starts(self, keys: Any, order: Any, count: int, out: Any) -> int:
        out[:] = np.diff(keys[order], prepend=-1, append=-2) != 0
        return _SECTOR * count

    def sum_runs(self, keys: Any, order: Any, bounds: Any, each: int, weights: Any, masks: Any, *rest: Any) -> int:
        n, starts, places = rest[1], bounds[:-1], order // each
        keys = keys[order[starts]]
        sums = np.add.reduceat(weights[places], starts), np.bitwise_or.reduceat(masks[places], starts)
        _fill(rest[2:], (np.searchsorted(keys, np.arange(n + 1) * n), keys % n, *sums))
        return 3 * _SECTOR * len(order)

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

    def first_step(self, *arguments: Any) -> None:
        arguments[-1][:] = _cpu.first_step(*arguments[:6])

    def moments(self, labels: Any, weights: Any, X: Any, Y: Any, items: int, out: Any) -> None:
        out[:] = np.rint(_cpu.moments(labels, len(out), weights, X, Y) * MOMENT_UNITS)

    def group_sums(self, labels: Any, values: Any, items: int, n: int, groups: int, out: Any) -> None:
        out[:] = _cpu.group_sums(labels, values, groups)

    def volumes(self, labels: Any, offsets: Any, mass: Any, items: int, n: int, out: Any) -> None:
        for row, (first, last) in zip(labels, pairwise(offsets), strict=True):
            out[first:last] = _cpu.group_sums(row[None], mass, last - first)[0]

    def inside(self, indptr: Any, indices: Any, data: Any, labels: Any, n: int, out: Any) -> int:
        out[:] = _cpu.inside(Graph(indptr, indices, data), labels)
        return _SECTOR * len(indices)

    def community_weights(self, *arguments: Any) -> int:
        by_node, offsets, n, count, out = arguments[3:]
        partitions = Partitions(by_node.T, np.r_[offsets[:count], len(out)])
        out += _cpu.community_weights(Graph(*arguments[:3]), np.zeros(n, np.int64), partitions)[0]
        return len(arguments[1]) * max(4 * count, _SECTOR)

    def group_entries(self, indptr: Any, labels: Any, n: int, out: Any) -> None:
        out[:] = np.bincount(labels, np.diff(indptr), len(out))

    def place_rows(self, groups: int, room: Any, starts: Any) -> None:
        room[:] = np.minimum(room, groups) * 3 // 2
        starts[1:] = room[:-1].cumsum()

    def aggregate(self, indptr: Any, indices: Any, data: Any, labels: Any, *rest: Any) -> int:
        lengths = rest[-1]
        self.found = _cpu.quotient(Graph(indptr, indices, data), labels, len(lengths) - 1)
        lengths[1:] = np.diff(self.found.indptr)
        return 3 * _SECTOR * len(indices)

    def read_quotient(self, table: Any, slots: int, indptr: Any, lengths: Any, *out: Any) -> None:
        _fill(out, self.found[1:])

    def crosstab(self, left: Any, right: Any, pairs: Any, items: int, n: int, slots: int, table: Any, used: Any) -> int:
        parts = []
        for a, first, b, second in pairs:
            sides = (
                Partitions(row[None], np.array([0, row.max() + 1]) + at)
                for row, at in ((left[a], first), (right[b], second))
            )
            parts.append(_cpu.crosstab(*sides, np.zeros((1, 2), int)))
        self.cells = np.random.default_rng(0).permutation(np.concatenate(parts, axis=1), axis=1)  # as a hash table's
        used[0] = self.cells.shape[1]
        return -8 * items - 2 * _SECTOR * self.cells.shape[1]

    def read_crosstab(self, table: Any, slots: int, used: Any, cells: int, out: Any) -> None:
        out[:] = self.cells

    def poll_voters(self, voters: Any, offsets: Any, count: int, *rest: Any) -> None:
        _fill(rest[7:], _cpu.poll(Partitions(voters, offsets), Graph(*rest[:3]), *rest[3:6]))

    def place_hubs(self, indptr: Any, n: int, groups: int, most: int, offsets: Any) -> None:
        degree = np.diff(indptr)
        offsets[1:] = np.cumsum(4 * np.minimum(degree, groups) * (degree > most))

    def choose(self, indptr: Any, indices: Any, data: Any, *rest: Any) -> int:
        state, (items, n, groups), step = rest[:6], rest[6:9], rest[-1]
        due, places = state[2] < 0, np.empty(items + 1, np.uint32)
        table = moves.table_for(min(np.diff(indptr).max(), groups))
        self.movers = places[: moves.choose(0, -(-n // TURNS), step, indptr, indices, data, *state, *table, places)]
        visited = (due & (state[2] >= 0)).sum(axis=0) @ np.diff(indptr)
        return -_SECTOR * items - (8 + 2 * _SECTOR) * int(visited)

    def commit(self, indptr: Any, indices: Any, data: Any, *rest: Any) -> int:
        moves.commit(self.movers, True, True, indptr, indices, data, *rest[:5])
        return -_SECTOR * rest[5] - (8 + 2 * _SECTOR) * int(np.diff(indptr)[self.movers % rest[6]].sum())


class Twin(cuda_backend.Cuda):
    name, index, block_bytes, resident = "cuda:0", 0, _MEMORY // 128, 4096

    def __init__(self, index: int | None = None) -> None:
        self.xp, self.kernels = Namespace(), _Kernels()
        self.active = _cpu.active

    def synchronize(self) -> None:
        ledger.counts["waits"] += 1

    def free_bytes(self) -> int:
        ledger.counts["waits"] += 1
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
        def run(grid: Any, block: Any, arguments: tuple[Any, ...]) -> None:
            gathered = (
                getattr(self.kernels, name)(*(part.item() if np.isscalar(part) else part for part in arguments)) or 0
            )
            ledger.counts.update(launches=1, bytes=-gathered if gathered < 0 else size(arguments) + gathered)

        return ledger.book(run, traffic=False)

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
