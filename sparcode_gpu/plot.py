"""Pictures of a result. They need matplotlib (the `plot` extra).

Each function draws into the axes that it is given, or into a new figure, and returns the figure. Large graphs are
drawn from a fixed number of nodes or pixels, so the time hardly depends on n.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from . import _pictures
from ._errors import optional
from ._result import Result, on_host

__all__ = ["graph", "matrices", "polarization", "scores", "summary"]

_OUTLIER = (0.1, 0.1, 0.1, 1.0)
_NAMED = 40  # up to this many nodes, their names are written
_OUTLINED = 60  # up to this many communities, their blocks are outlined


def _figure(size: tuple[float, float]) -> Any:
    return optional("matplotlib.pyplot", "plot").figure(figsize=size, layout="constrained")


def _axes(ax: Any) -> Any:
    return _figure((5, 4)).add_subplot() if ax is None else ax


def _colours(labels: Any) -> Any:
    palette = np.array(optional("matplotlib", "plot").colormaps["tab20"](np.r_[0:14:2, 16:20:2, 1:14:2, 17:20:2]))
    return np.where(labels[:, None] < 0, _OUTLIER, palette[labels % len(palette)])


def _note(ax: Any, text: str) -> None:
    ax.text(0.5, 0.5, text, ha="center", va="center", transform=ax.transAxes, color="0.4")
    ax.set(xticks=[], yticks=[])


def _matrix(ax: Any, image: Any, result: Result, order: Any, title: str) -> None:
    labels, n = on_host(result.labels)[order], len(order)
    ax.set_title(title)
    if not n:
        return _note(ax, "no nodes")
    lit = image[image > 0]
    top = np.quantile(lit, 0.97) if lit.size else 1
    ax.imshow(image, cmap="Greys", vmin=0, vmax=top, extent=(0, n, n, 0), interpolation="antialiased")
    starts = np.r_[0, np.flatnonzero(np.diff(labels)) + 1]
    blocks = list(zip(starts, np.r_[starts[1:], n], _colours(labels[starts]), strict=True))
    for start, stop, colour in blocks if result.n_communities <= _OUTLINED else blocks[-1:] * int(labels[-1] < 0):
        style = {"color": "tab:red", "linestyle": "--"} if labels[start] < 0 else {"color": colour}
        ax.plot([start, stop, stop, start, start], [start, start, stop, stop, start], linewidth=1.3, **style)
    if labels[-1] < 0:
        ax.annotate("outliers", (starts[-1], n), (-3, 3), textcoords="offset points", ha="right", color="tab:red")
    if n <= _NAMED and result.names:
        names = [str(result.names[i])[:16] for i in order]
        ax.set_yticks(np.arange(n) + 0.5, names, fontsize=6, parse_math=False)
    ax.xaxis.set_major_locator(optional("matplotlib.ticker", "plot").MaxNLocator(4, integer=True))
    ax.set_xlabel("nodes, by community")


def matrices(result: Result, data: Any, *, axes: Any = None) -> Any:
    """The input `data` and the sparse graph side by side, ordered by community, with the outliers last."""
    before, after = _figure((9, 4.4)).subplots(1, 2) if axes is None else axes
    order = _pictures.by_community(on_host(result.labels))
    title = "Affinities of the rows" if result.kind == "features" else "Input"
    _matrix(before, _pictures.input_image(data, result.kind, order), result, order, title)
    _matrix(after, _pictures.sparse_image(result.graph, order), result, order, "Sparse graph")
    return before.figure


def polarization(result: Result, *, ax: Any = None) -> Any:
    """The polarisation of the Fiedler vector at each penalty that was tried, and the chosen one."""
    ax = _axes(ax)
    ax.set(title="Choice of the penalty", xlabel="rho", ylabel="polarisation")
    if not len(result.polarization):
        _note(ax, "rho was not searched for")
        return ax.figure
    ax.plot(*result.polarization.T, "o-")
    ax.axvline(result.rho, color="tab:red", linestyle="--", label=f"rho = {result.rho:.3g}")
    ax.legend(frameon=False)
    return ax.figure


def scores(result: Result, *, ax: Any = None) -> Any:
    """Each candidate's score against its number of communities."""
    ax, candidates = _axes(ax), sorted(result.candidates, key=lambda candidate: candidate.n_communities)
    counts = [candidate.n_communities for candidate in candidates]
    for name, style in (("score", "o-"), ("modularity", ".--"), ("silhouette", ".:")):
        values = np.array([getattr(candidate, name) for candidate in candidates])
        if np.isfinite(values).any() and (result.method == "robust" or name == "modularity"):
            ax.plot(counts, values, style, label=name, markersize=4)
    ax.axvline(result.n_communities, color="tab:red", linestyle="--", label=f"K = {result.n_communities}")
    ax.xaxis.set_major_locator(optional("matplotlib.ticker", "plot").MaxNLocator(6, integer=True, min_n_ticks=1))
    ax.set(title="Choice of K", xlabel="communities")
    ax.legend(frameon=False)
    return ax.figure


def graph(result: Result, *, ax: Any = None) -> Any:
    """The sparse graph, with a disc for each community. Outliers are the crosses around them."""
    ax, labels = _axes(ax), on_host(result.labels)
    nodes, points, segments = _pictures.layout(result.graph, labels)
    faint = float(np.clip(12 / max(len(segments), 1) ** 0.55, 0.06, 0.5))
    lines = optional("matplotlib.collections", "plot").LineCollection(
        segments, colors="0.3", linewidths=0.4, alpha=faint
    )
    ax.add_collection(lines)
    size, member = float(np.clip(4000 / max(len(nodes), 1), 1.5, 50)), labels[nodes] >= 0
    ax.scatter(*points[member].T, s=size, c=_colours(labels[nodes][member]), linewidths=0, zorder=2)
    ax.scatter(*points[~member].T, s=size, color=_OUTLIER, marker="x", linewidths=0.6, zorder=2)
    if len(labels) <= _NAMED:
        for node, point in zip(nodes, points, strict=True):
            name = str(result.names[node] if result.names else node)[:16]
            ax.annotate(name, point, (3, 3), textcoords="offset points", fontsize=7, parse_math=False)
    part = f" ({len(nodes):,} nodes shown)" if len(nodes) < len(labels) else ""
    ax.set(title=f"Communities{part}", aspect="equal")
    ax.set_axis_off()
    return ax.figure


def summary(result: Result, data: Any) -> Any:
    """All the pictures in one figure."""
    figure = _figure((12, 7.2))
    axes = figure.subplot_mosaic("aabbcc;dddeee", height_ratios=(3, 2))
    matrices(result, data, axes=(axes["a"], axes["b"]))
    graph(result, ax=axes["c"])
    polarization(result, ax=axes["d"])
    scores(result, ax=axes["e"])
    figure.suptitle(f"{len(result.labels):,} nodes, K = {result.n_communities:,}, {len(result.outliers):,} outliers")
    return figure
