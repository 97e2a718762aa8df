"""The share of each row's 32 nearest neighbours in the embedding that the approximate search finds."""

from __future__ import annotations

import numpy as np
from sklearn.neighbors import NearestNeighbors

from sparcode_gpu import _backend, _tuning
from sparcode_gpu._backend.workers import Workers
from sparcode_gpu._embedding import axes, neighbours

from . import speed
from .common import data
from .common.measuring import parser, row


def main() -> None:
    cases = [case for _, case in data.main_sets(parser(__doc__).parse_args().folder) if case.kind == "features"]
    backend = _backend.select("cpu")
    row(["table", "rows", "recall"], header=True)
    for case in [*cases, speed.blobs(200_000)]:
        if (n := len(case.truth)) <= _tuning.SAMPLE:  # searched in full
            continue
        with backend.active():
            transform = axes.fit(Workers(backend), case.data, np.arange(n), "auto", None, 0)
            Z = transform.points(np, axes.coordinates(Workers(backend), case.data, transform))
            found = neighbours.nearest(Workers(backend), Z, 0)
        asked = np.random.default_rng(0).choice(n, 1000, replace=False)
        exact = NearestNeighbors(n_neighbors=found.shape[1] + 1).fit(Z).kneighbors(Z[asked])[1][:, 1:]
        row([case.name, f"{n:,}", f"{(exact[:, :, None] == found[asked, None, :]).any(axis=2).mean():.3f}"])


if __name__ == "__main__":
    main()
