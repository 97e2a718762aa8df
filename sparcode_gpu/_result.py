"""What `detect` returns."""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ._errors import optional


def on_host(array: Any) -> Any:
    return array if isinstance(array, np.ndarray) else array.get()


@dataclass(frozen=True, eq=False, kw_only=True)
class Candidate:
    """One partition that was considered.

    Attributes
    ----------
    n_communities : int
    score : float
        What the method maximises: gain x silhouette for "robust", modularity for "paper".
    modularity : float
        On `Result.graph`.
    silhouette : float
        NaN for the paper's method and for an unsplit graph.
    labels : array of int
        Numbered like `Result.labels`.
    """

    n_communities: int
    score: float
    modularity: float
    silhouette: float
    labels: Any = field(repr=False)


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Result:
    """Communities, outliers, and how they were found.

    `labels`, `outliers`, `strength` and the candidates' labels are CuPy arrays if the input was on the GPU that did
    the work, and NumPy arrays otherwise.

    Attributes
    ----------
    labels : (n,) array of int
        In input order: 0..K-1 by falling size, and -1 for outliers.
    n_communities : int
    outliers : array of int
        The positions of the outliers.
    strength : (n,) array of float
        The share of each node's edge weight that stays within its community; 0 for outliers. The edges are the input's
        for a network under the robust method, and those of `graph` otherwise.
    modularity : float
        Of `labels` on `graph`.
    graph : scipy.sparse.csr_array
        The sparse robust graph, n x n and symmetric. Outliers have no edges in it.
    rho : float
        The penalty. NaN if the input was too small or too empty to need one.
    polarization : (points, 2) ndarray
        Each penalty that was tried, and its score. Empty if `rho` was given.
    candidates : tuple of Candidate
        One for each K: the chosen one first, then by falling score.
    seconds : dict
        By stage.
    device, kind, method, solver : str
        As used, with every "auto" resolved.
    names : tuple or None
        The nodes' names, if the input had any.
    """

    labels: Any
    n_communities: int
    outliers: Any
    strength: Any
    modularity: float
    graph: Any
    rho: float
    polarization: Any
    candidates: tuple[Candidate, ...]
    seconds: dict[str, float]
    device: str
    kind: str
    method: str
    solver: str
    names: tuple[Hashable, ...] | None

    def labels_for(self, n_communities: int) -> Any:
        """The labels of the candidate with that many communities."""
        for candidate in self.candidates:
            if candidate.n_communities == n_communities:
                return candidate.labels
        known = sorted(candidate.n_communities for candidate in self.candidates)
        raise ValueError(
            f"No candidate has {n_communities} communities, only {known}. "
            f"Run detect with n_communities={n_communities}."
        )

    def to_sets(self) -> list[set[Hashable]]:
        """The communities as sets of names (or else of positions), largest first, without the outliers."""
        labels = on_host(self.labels).tolist()
        sets: list[set[Hashable]] = [set() for _ in range(self.n_communities)]
        for name, label in zip(self.names or range(len(labels)), labels, strict=True):
            if label >= 0:
                sets[label].add(name)
        return sets

    def to_frame(self) -> Any:
        """A pandas frame indexed by node, with the columns `community` and `strength`."""
        pd = optional("pandas", "files")
        index = pd.Index(self.names or range(len(self.labels)), name="node", tupleize_cols=False)
        return pd.DataFrame({"community": on_host(self.labels), "strength": on_host(self.strength)}, index=index)

    def __repr__(self) -> str:
        labels = on_host(self.labels)
        sizes = np.bincount(labels[labels >= 0]).tolist()
        listed = ", ".join(map(str, sizes[:8])) + ", ..." * (len(sizes) > 8)
        return (
            f"Result({len(labels):,} nodes, {self.n_communities:,} communit{'y' if len(sizes) == 1 else 'ies'} "
            f"[{listed}], {len(self.outliers):,} outliers, modularity={self.modularity:.3f}, rho={self.rho:.3g}, "
            f"device={self.device!r})"
        )
