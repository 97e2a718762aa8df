"""What `detect` returns."""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from ._errors import optional
from ._record import Candidate, Record, gapless, ids_of, level_of, like, on_host


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Result(Record):
    """Communities, outliers, and how they were found.

    `labels`, `outliers`, `strength`, `confidence` and the candidates' labels are CuPy arrays if the input was on the
    GPU that did the work, and NumPy arrays otherwise.

    With `previous`, from `detect_many`, or with a `resolution` on a network, only the labels and a network's `strength`
    and `input_modularity` are worked out at once. The result keeps the graph, and works out the other figures when one
    of them is first read.

    Attributes
    ----------
    labels : (n,) array of int
        In input order: 0..K-1 by falling size, and -1 for outliers. With `previous`, or from `detect_many`, they are
        lasting ids, which may have gaps.
    n_communities : int
    outliers : array of int
        The positions of the outliers.
    has_structure : bool
        False if the input looks like noise: no split of it is better than chance. It is then one community, unless
        you asked for a number or a resolution.
    strength : (n,) array of float
        The share of each node's edge weight that stays within its community; 0 for outliers. The edges are the input's
        for a network under the robust method, and those of `graph` otherwise.
    confidence : (n,) array of float
        From 0 to 1: how firmly the repeats keep each node with its community. 0 for outliers, NaN for "paper".
    stability : float
        The adjusted Rand index that another seed is expected to reach with `labels`, the choice of level included. If
        the input was taken for noise, that of the best split that was refused.
    levels : tuple of Candidate
        Up to five, from coarse to fine, the chosen one among them. They are nested, and each split has evidence.
    modularity : float
        Of `labels` on `graph`.
    input_modularity : float
        For a network under the robust method, that on its own edges, as Leiden reports it: with signs, with
        directions or for two sides, as the network has them. Otherwise NaN.
    graph : scipy.sparse.csr_array
        The sparse robust graph, n x n and symmetric. Outliers have no edges, and of merged copies only one has.
        For a network that stayed on a cluster it is a sample, of about six edges at each node.
        A GPU holds it until it is first read.
    rho : float
        The penalty of `graph`. Unless it was given, the default method takes the lowest of its grid, which is fixed,
        and "paper" chooses it. NaN if the input was too small or too empty to need one.
    polarization : (points, 2) ndarray
        Each penalty that was tried, and the greatest polarisation of a community's Fiedler vector at it.
        Empty if `rho` was given.
    candidates : tuple of Candidate
        No two with the same K: the chosen one first, then by falling score. Some may be cuts without evidence.
    seconds : dict
        By stage: input, embed, graph, ensemble, hierarchy, select and result. "paper" has its own stages.
    device, kind, method, solver : str
        As used, with every "auto" resolved.
    metric : str or None
    standardized : bool or None
        How a table's rows were compared by the robust method, and whether its columns were scaled. Otherwise None.
    names : tuple or None
        The nodes' names, if the input had any.
    """

    def __getstate__(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in [*vars(self)] if name != "_voters"}

    def __setstate__(self, state: dict[str, Any]) -> None:
        """A pickle of format version 1 has no levels and no confidence. What later versions lack has defaults."""
        unknown = np.full(len(state["labels"]), np.nan)
        lacking = {
            "levels": state["candidates"][:1],
            "confidence": unknown,
            "has_structure": state["n_communities"] > 1,
        }
        vars(self).update(lacking | state)

    @property
    def ids(self) -> Any:
        """The communities' labels by falling size, which is the order of all that is given for each community."""
        return ids_of(self)

    @cached_property
    def separation(self) -> Any:
        """For each community, the polarisation with its nearest: under 2.5 is a mere cut, and over 4 a gap.

        It is infinite for one with no edge to another, and NaN if there is no other. It is a NumPy array, worked out
        from `graph` on the CPU when it is first asked for.
        """
        from ._spectral.separation import separation

        return separation(self.graph, gapless(self))

    @cached_property
    def _layout(self) -> tuple[Any, Any, Any]:
        """The map, which takes some seconds and serves every picture."""
        from ._explain.layout import of_graph

        nodes, points, edges = of_graph(self.graph)
        return nodes, points, edges

    @cached_property
    def _voters(self) -> dict[str, Any]:
        """What `predict` has worked out, by device."""
        return {}

    def at(self, level: Candidate | int) -> Result:
        """The result whose answer is one of `levels` or `candidates`, or the level at that position.

        Its `strength` is that on `graph`, its `confidence` is the share of each node's own `memberships`, and its
        `input_modularity` is NaN, since a result does not keep the input.
        """
        from ._explain import communities
        from ._explain.memberships import memberships

        if (chosen := level_of(self, level)) is self.candidates[0]:
            return self
        labels, others = gapless(chosen), [own for own in self.candidates if own is not chosen]
        confidence = np.where(labels < 0, 0, np.nan)
        if self._votes is not None and len(members := np.flatnonzero(labels >= 0)):
            confidence[members] = memberships(self._votes, labels)[members, labels[members]]
        shown = {own.n_communities: own for own in (*self.levels, chosen)}
        return replace(
            self,
            labels=like(on_host(chosen.labels).astype(np.int64), self.labels),
            n_communities=chosen.n_communities,
            outliers=like(np.flatnonzero(labels < 0), self.labels),
            strength=like(communities.strength(self.graph, labels), self.labels),
            confidence=like(confidence, self.labels),
            modularity=chosen.modularity,
            input_modularity=np.nan,
            stability=chosen.stability,
            candidates=(chosen, *others),
            levels=tuple(shown[count] for count in sorted(shown)),
            _ids=chosen._ids,
            _next_id=0 if chosen._ids is None else self._next_id,
            _resolution=None,
        )

    def memberships(self) -> Any:
        """SciPy's sparse (n, K) shares of the votes that put each node in each community, in the order of `ids`.

        A row sums to 1, or to 0 for an outlier. A vote that only joins or splits whole communities moves no node.
        """
        from ._explain.memberships import memberships

        if self._votes is None:
            raise ValueError('This result has no votes. Run detect again, with method="robust".')
        return memberships(self._votes, gapless(self))

    def describe(self, data: Any = None, *, level: Candidate | int | None = None, metadata: Any = None) -> Any:
        """A pandas frame with a row for each community.

        Parameters
        ----------
        data : optional
            What `detect` was given. For a table, any other table of the same rows will do.
        level : Candidate or int, optional
            One of `levels`, or its position there. By default it is the answer.
        metadata : frame, Series, mapping or sequence, optional
            What you know of the nodes, by their names or in their order. Each column adds one to the table: texts give
            key words, categories give their shares, and numbers their mean.

        Returns
        -------
        pandas.DataFrame
            `size`; `stability`, from 0 to 1: how well the repeats find this community; `separation`; its parent in each
            coarser level, as `level_K`; and its most `typical` members. With a table come the columns in which it is
            `high` and `low` beside the other rows, and with a network or a matrix its `hubs`.
        """
        from ._explain import communities
        from ._explain.metadata import by_node

        pd, chosen = optional("pandas", "files"), level_of(self, level)
        given = None if data is None else communities.opened(self, data)
        known = None if metadata is None else by_node(self, metadata)
        table = communities.table(self, chosen, given, separation_at(self, chosen), known)
        return pd.DataFrame(table, index=pd.Index(ids_of(chosen), name="community"))

    def predict(
        self, rows: Any, *, device: str = "auto", level: Candidate | int | None = None, return_distance: bool = False
    ) -> Any:
        """The communities of new rows of the fitted table, with -1 for a row that is like none.

        Each row takes the vote of its nearest among about 8,000 fitted rows, which the result keeps.

        Parameters
        ----------
        rows : array, sparse matrix, frame or AnnData
            With the fitted columns. If both have names, they are matched by those.
        device : {"auto", "cpu", "cuda", "cuda:N"}
            It need not be that of the fit. Rows on a GPU give labels there.
        level : Candidate or int, optional
            As for `describe`.
        return_distance : bool
            Also return each row's distance to the nearest fitted row, as a share of that at which it is like none.

        Raises
        ------
        ValueError
            If the result is not that of a table under the robust method.
        """
        from ._explain.prediction import predict

        labels, distances = predict(self, rows, level_of(self, level), device, self._voters)
        return (labels, distances) if return_distance else labels

    def labels_for(self, n_communities: int) -> Any:
        """The labels of the candidate with that many communities, or of the next finer one, merged down to them."""
        finer = [candidate for candidate in self.candidates if candidate.n_communities >= n_communities]
        nearest = min(finer, key=lambda candidate: candidate.n_communities, default=None)
        if nearest is not None and nearest.n_communities == n_communities:
            return nearest.labels
        if nearest is None or n_communities < 1:
            known = sorted(candidate.n_communities for candidate in self.candidates)
            raise ValueError(
                f"No candidate has {n_communities} communities, only {known}. "
                f"Run detect with n_communities={n_communities}."
            )
        from ._partition.merging import coarsened

        return like(coarsened(self.graph, gapless(nearest), n_communities, nearest.resolution), nearest.labels)

    def to_sets(self) -> list[set[Hashable]]:
        """The communities as sets of names (or else of positions), largest first, without the outliers."""
        labels = gapless(self).tolist()
        sets: list[set[Hashable]] = [set() for _ in range(self.n_communities)]
        for name, label in zip(self.names or range(len(labels)), labels, strict=True):
            if label >= 0:
                sets[label].add(name)
        return sets

    def to_frame(self, *, details: bool = False) -> Any:
        """A pandas frame indexed by node, with the columns `community` and `strength`.

        `details` adds `confidence`, and each level's labels as `level_K`, where K is its number of communities.
        """
        pd = optional("pandas", "files")
        index = pd.Index(self.names or range(len(self.labels)), name="node", tupleize_cols=False)
        return pd.DataFrame(columns(self, details), index=index)

    def __repr__(self) -> str:
        labels = gapless(self)
        sizes = np.bincount(labels[labels >= 0]).tolist()
        listed = ", ".join(map(str, sizes[:8])) + (", ..." if len(sizes) > 8 else "")
        figures = f"input_modularity={self.input_modularity:.3f}, " if np.isfinite(self.input_modularity) else ""
        if not callable(vars(self).get("stability")):  # showing a result is not asking for more work
            figures = f"{'' if self.has_structure else 'no structure, '}{figures}stability={self.stability:.2f}, "
        return (
            f"Result({len(labels):,} nodes, {self.n_communities:,} communit{'y' if len(sizes) == 1 else 'ies'} "
            f"[{listed}], {len(self.outliers):,} outliers, {figures}device={self.device!r})"
        )


def separation_at(result: Result, level: Candidate) -> Any:
    from ._spectral.separation import separation

    return result.separation if level is result.candidates[0] else separation(result.graph, gapless(level))


def columns(result: Result, details: bool) -> dict[str, Any]:
    """What is known of each node, as host arrays."""
    found = {"community": result.labels, "strength": result.strength}
    if details:
        found["confidence"] = result.confidence
        found |= {f"level_{level.n_communities}": level.labels for level in result.levels}
    return {name: on_host(values) for name, values in found.items()}
