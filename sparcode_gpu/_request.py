"""What a method is asked for."""

from __future__ import annotations

from typing import Any, NamedTuple


class Request(NamedTuple):
    method: str
    solver: str
    n_communities: int | None
    rho: float | None
    outliers: bool
    seed: int
    resolution: float | None = None
    metric: str = "auto"
    standardize: bool | None = None
    min_size: int | None = None
    max_size: int | None = None
    labels: Any = None  # on the device, in input order: the answer, if only what lies around it is wanted

    def is_whole(self, network: bool) -> bool:
        """Whether modularity is that of the whole input, as in Leiden, and settles the answer by itself."""
        return self.resolution is not None or self.labels is not None or (network and self.n_communities is not None)
