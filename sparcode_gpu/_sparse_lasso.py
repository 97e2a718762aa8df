"""The graphical lasso from samples, one connected component at a time, with no array of all pairs of variables."""

from __future__ import annotations

from functools import partial
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from ._graphical_lasso import fits
from ._input import limits
from ._lasso import streamed
from ._lasso.bounds import Settings
from ._lasso.samples import Samples
from ._lasso.screening import packed

HELD = 1024  # variables of a component, up to which its matrices are held whole
_LEAST_GAP = 1e-9  # for each variable, which float32 reaches


class SparseFit(NamedTuple):
    """As `LassoFit`. The diagonal is not penalised."""

    precision: Any
    log_det: float
    objective: float
    gap: float
    converged: bool
    n_iter: int
    rho: float


def _block(samples: Samples, rho: float, settings: Settings, variables: Any) -> SparseFit:
    backend = samples.backend
    if len(variables) > HELD:
        if solved := streamed.solve(backend, samples.of(variables), samples.variance[variables], rho, settings):
            found, log_det = solved
            return SparseFit(found.precision, log_det, found.objective, found.gap, found.converged, found.sweeps, rho)
        limits.require_ill_conditioned(backend, len(variables), rho)
    ((_, fit),) = fits(backend, backend.upload(samples.covariance(variables)), [rho], settings, None, False)
    precision, log_det = sp.coo_array(backend.download(fit.precision)), float(backend.log_dets([fit.precision])[0])
    return SparseFit(precision, log_det, fit.objective, fit.gap, fit.converged, fit.n_iter, rho)


def solve(samples: Samples, rho: float, settings: Settings, ahead: bool = False) -> SparseFit:
    """`ahead` says that lower penalties will follow."""
    backend, n = samples.backend, len(samples.variance)
    settings = settings._replace(tolerance=max(settings.tolerance, _LEAST_GAP), floor=1)
    blocks = packed(samples.components(rho, ahead), min(backend.lasso_block, HELD))
    limits.require_component(backend, max(map(len, blocks), default=0), len(samples.rows), rho)
    large, task = sum(len(block) > HELD // 2 for block in blocks), partial(_block, samples, rho, settings)
    parts = [*map(task, blocks[:large]), *backend.each(task, blocks[large:])]
    alone = np.setdiff1d(np.arange(n), np.concatenate([np.zeros(0, int), *blocks]))
    entries = [(1 / samples.variance[alone], alone, alone)]
    entries += [
        (own.precision.data, at[own.precision.row], at[own.precision.col])
        for at, own in zip(blocks, parts, strict=True)
    ]
    values, rows, columns = map(np.concatenate, zip(*entries, strict=True))
    volume = float(np.log(samples.variance[alone]).sum())
    return SparseFit(
        precision=sp.csr_array((values, (rows.astype(np.int32), columns.astype(np.int32))), shape=(n, n)),
        log_det=sum(own.log_det for own in parts) - volume,
        objective=sum(own.objective for own in parts) + volume + len(alone),
        gap=sum(own.gap for own in parts),
        converged=all(own.converged for own in parts),
        n_iter=max((own.n_iter for own in parts), default=0),
        rho=rho,
    )
