"""The robust method's candidates: the few partitions of the ensemble that reach the result, on the host."""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np

from .. import _backend
from .. import _tuning as tuning
from .._backend import graphs
from .._backend.base import Backend, Graph
from .._backend.labels import compact
from .._partition import choice, merging, outliers, stability
from .._partition.modularity import modularity, strength
from .._partition.resolutions import Ensemble
from .._similarity.model import Model


class Shortlist(NamedTuple):
    """Partitions of the model's nodes, the chosen one first."""

    labels: Any
    score: Any
    stability: Any
    resolution: Any
    agreements: Any  # of every two
    repeats: Any  # what each repeat found in place of the chosen one

    def rows(self, kept: Any) -> Shortlist:
        labels, score, stable, resolution = (part[kept] for part in self[:4])
        return Shortlist(labels, score, stable, resolution, self.agreements[kept][:, kept], self.repeats)

    def after(self, labels: Any, stable: float, resolution: float, repeats: Any) -> Shortlist:
        """The list with another partition in front, which takes the best score."""
        labels = np.r_[labels[None], self.labels]
        step = math.ceil(labels.shape[1] / tuning.SAMPLE)
        agreements = stability.agreement(labels[:, ::step] + 1)
        return Shortlist(
            labels=labels,
            score=np.r_[self.score[0], self.score],
            stability=np.r_[stable, self.stability],
            resolution=np.r_[resolution, self.resolution],
            agreements=agreements,
            repeats=repeats,
        )


def _first_of_each(values: Any) -> Any:
    """The places at which a value comes for the first time, in order."""
    return np.sort(np.unique(values, return_index=True)[1])


def of_ensemble(
    backend: Backend, model: Model, among: choice.Sample, ensemble: Ensemble, target: Graph, fixed: bool
) -> Shortlist:
    """The best partition of each resolution. If the last is `fixed`, its partition of greatest modularity is first."""
    scores = choice.scores(backend, among, ensemble, model.network)
    count = len(ensemble.resolutions)
    slots = ensemble.slots.ravel()
    entries = choice.best_of_each_resolution(scores, count)
    if fixed:
        at_last = ensemble.labels[backend.upload(ensemble.slots[:, -1])]
        repeat = int(modularity(backend, target, at_last, ensemble.resolutions[-1]).round(9).argmax())
        entries = np.r_[repeat * count + count - 1, entries[entries % count < count - 1]]
    entries = entries[_first_of_each(slots[entries])]

    labels = ensemble.labels[backend.upload(slots[entries])]
    if model.network is not None:  # moves can leave a community in pieces
        labels = backend.components(model.network, labels)
    return Shortlist(
        labels=np.stack(_backend.host().each(compact, backend.download(labels), 4 * labels.size)),
        score=scores.score[entries],
        stability=scores.stability[entries],
        resolution=ensemble.resolutions[entries % count],
        agreements=scores.agreements[entries][:, entries],
        repeats=ensemble.as_reweighted(entries[0] % count),
    )


def is_noise(backend: Backend, model: Model, target: Graph, among: choice.Sample, found: Shortlist) -> bool:
    """Whether the chosen partition, of n nodes into K communities, has too little evidence.

        evidence = s x modularity - (1 - s) x (K - 1) / n,    where s = stability**STABILITY_POWER

    Noise has pairs and triples that most repeats find, so each further community must gain what one node holds, unless
    all repeats agree on it. Modularity comes in because nearest neighbours are alike even in noise. A network's edges
    were not chosen for being alike, so there it counts as 1.
    """
    if model.network is None and not np.ptp(among.points, axis=0).any():  # all nodes are alike
        return True
    labels = found.labels[:1]
    stable = max(found.stability[0], 0) ** tuning.STABILITY_POWER
    quality = modularity(backend, target, backend.upload(labels))[0] if model.network is None else 1
    return bool(stable * quality - (1 - stable) * labels.max() / labels.size < tuning.NOISE)


def unsplit(backend: Backend, model: Model, found: Shortlist) -> Shortlist:
    """One community for each component comes first, with the low stability of the best split."""
    if model.network is not None:
        whole = backend.download(backend.components(model.network))
    else:
        whole = np.zeros(len(model.Z), np.int32) if model.components is None else model.components
    first = found.after(compact(whole), found.stability[0], 0.0, found.repeats)
    return first._replace(agreements=np.ones_like(first.agreements))  # so that no split of noise is a level


def without_outliers(backend: Backend, model: Model, graph: Graph, found: Shortlist, unsplit: bool) -> Shortlist:
    """The chosen partition's outliers, marked in all. A network has none but its isolated nodes."""
    if model.network is not None or not len(graph.data):
        return found
    chosen = found.labels[0]
    flagged = np.diff(backend.download(graph.indptr)) == 0
    if model.contrast is not None and not unsplit:
        flagged |= outliers.of_matrix(model.contrast(chosen), model.lengths, strength(backend, graph, chosen))
    elif not unsplit:
        flagged |= outliers.of_table(model.remoteness)
    return found._replace(labels=outliers.marked(found.labels, flagged))


def with_outliers_placed(backend: Backend, model: Model, found: Shortlist) -> Shortlist:
    """Each outlier joins its nearest community."""
    if found.labels.min() >= 0:
        return found
    Z = backend.download(model.Z)
    return found._replace(labels=np.stack([outliers.placed(Z, labels, model.components) for labels in found.labels]))


def with_count(backend: Backend, among: choice.Sample, target: Graph, found: Shortlist, count: int) -> Shortlist:
    """A partition into `count` communities comes first: the best of the finer candidates, each merged down to that."""
    outlying = found.labels[0] < 0
    members = int((~outlying).sum())
    if count > members:
        raise ValueError(
            f"n_communities={count} cannot be met: only {members} node(s) are not outliers. Ask for fewer communities."
        )
    graph = graphs.without(_backend.host(), graphs.on_host(backend, target), outlying)
    starts = zip(map(compact, found.labels), found.resolution, strict=True)
    finer = [(labels, resolution) for labels, resolution in starts if labels.max() + 1 >= count]
    if not finer:
        singletons = compact(np.where(outlying, -1, np.arange(len(outlying))))
        finer = [(singletons, found.resolution.max())]
    merged = np.stack([merging.merged(graph, labels, count, resolution) for labels, resolution in finer])

    quality, agreements = choice.measure(among, merged[:, among.nodes] + 1)
    best = int(choice.vote(agreements, np.maximum(quality, 0)).round(9).argmax())
    others = np.delete(agreements[best], best)
    stable = others.mean() if len(others) else np.nan
    return found.after(merged[best], stable, resolution=np.nan, repeats=np.maximum(merged, 0))


def distinct(found: Shortlist) -> tuple[Shortlist, Any]:
    """The first candidate of each number of communities, and those numbers."""
    counts = np.array([np.count_nonzero(np.bincount(labels + 1)[1:]) for labels in found.labels])
    kept = _first_of_each(counts)
    return found.rows(kept), counts[kept]
