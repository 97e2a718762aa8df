"""The leading eigenvectors of a dense matrix whose rows are clipped, and how much each counts among neighbours."""

from __future__ import annotations

from typing import Any

import numpy as np

from .. import _tuning as tuning
from .._arrays import randomness
from .._arrays.base import Array, Backend, Clipping, Graph
from .._backend.workers import Workers
from .._input.survey import Rows
from .._spectral import eigen

_GREATEST_MEAN = 10  # times the entries' range
_ROUND_OFF = 1e-5  # an eigenvalue, relative to the greatest, that float32's products do not resolve


def clipping_of(backend: Backend, rows: Rows) -> Clipping:
    """Each row is clipped at its CLIPPED-th entry from either end (in a small matrix sooner), against heavy tails."""
    n = len(rows.total)
    clipped = max(int(np.sqrt(n / tuning.CLIPPED)), 1)
    rank = min(clipped, rows.least.shape[1], rows.greatest.shape[1]) - 1
    mean = rows.total / (n - 1)
    # In a mostly flat row, the few entries that stand out are all there is to know.
    low = np.where(rows.least[:, rank] < mean, rows.least[:, rank], rows.least[:, 0])
    high = np.where(rows.greatest[:, rank] > mean, rows.greatest[:, rank], rows.greatest[:, 0])
    scale = max(float((high - low).max()) or np.inf, np.finfo(float).tiny)  # whose inverse is finite
    return Clipping(backend.upload(np.c_[low, high, mean]), float(mean.mean()), scale)


def _product(backend: Backend, block: Array, first: int, clipping: Clipping, basis: Array) -> tuple[Array]:
    return (backend.clipped_product(block, first, clipping, basis),)


def _weights(values: Any, floor: float, noise: float, lengths: Any) -> Any:
    """For rising eigenvalues, whose vectors' images have these `lengths`: what turns each excess into its fourth root.

    That is a table's rule, by which the root of a variance counts. It sets in beyond twice the floor and beyond the
    `noise`, so that a weak signal keeps its lead. A vector that still mixes large eigenvalues of both signs is mostly
    orthogonal to its image, and counts by their squared cosine.
    """
    excess = np.maximum(values - floor, max(2 * floor, noise, _ROUND_OFF * values[-1], 1e-30))
    return (excess[-1] / excess) ** (3 / 4) * np.clip(values / np.maximum(lengths, 1e-30), 1e-3, 1) ** 2


def embedding(
    workers: Workers, matrix: Any, clipping: Clipping, nodes: Any, greatest: Graph, seed: int
) -> tuple[Array, Array]:
    """V diag(values - floor) for the leading eigenpairs of the clipped matrix, and those axes' weights.

    Subspace iteration starts from random signals that a lazy walk has smoothed over the `greatest` entries. The floor
    is the first eigenvalue that is left out. Without it, the many vectors of a flat, noisy spectrum would together
    outweigh a weak signal.
    """
    # The products are with the matrix less its mean, which is added back as far as float32 bears it.
    mean = np.float32(np.clip(clipping.centre / clipping.scale, 0, _GREATEST_MEAN))
    backend = workers.backend
    image = randomness.uniform(backend, (len(nodes), tuning.WIDTH), seed, 1)
    for _ in range(tuning.steps(len(nodes))):
        image = backend.spmm(greatest, image, image, 1.0, 1.0, 0.0)

    in_input_order = backend.filled((matrix.shape[0], tuning.WIDTH), 0)
    for _ in range(max(tuning.PRODUCTS // (1 if len(nodes) <= tuning.SAMPLE else 2), 1)):
        basis = eigen.orthonormal(backend, image)
        in_input_order[nodes] = basis
        image = workers.map_rows(_product, matrix, 0, clipping, in_input_order)[0][nodes]
        image += mean * basis.sum(axis=0)

    wide = image.astype(np.float64)  # the squares of small eigenvalues would be lost
    projected, gram = backend.download(backend.xp.stack([basis.T @ wide, wide.T @ wide]))
    values, rotation = np.linalg.eigh((projected + projected.T) / 2)
    half = len(values) // 2
    floor, noise = max(values[half - 1], 0), -values[0]  # independent noise reaches as far above 0 as below
    values, rotation = values[half:], rotation[:, half:]
    shrinkage = np.maximum(values - floor, 0) / np.maximum(values, 1e-30)
    weights = _weights(values, floor, noise, np.sqrt(np.abs((rotation * (gram @ rotation)).sum(axis=0))))
    axes = rotation * shrinkage if shrinkage.any() else rotation
    coordinates = image @ backend.upload(np.ascontiguousarray(axes), np.float32)
    return coordinates, backend.upload(weights, np.float32)
