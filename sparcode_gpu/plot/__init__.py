"""Pictures of a result. They need matplotlib and igraph (the `plot` extra).

Each function draws into the axes that it is given, or into a new figure, and returns the figure. Large graphs are
drawn from a fixed number of nodes or pixels, so the time hardly depends on n.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from .._errors import optional
from .._lineage import ids
from .._record import Candidate, level_of, on_host
from .._result import Result
from . import _fonts, _pictures

__all__ = ["flow", "graph", "levels", "map", "matrices", "path", "polarization", "scores", "summary"]

_OUTLIER = (0.1, 0.1, 0.1, 1.0)
_NAMED = 40  # up to this many nodes, their names are written
_OUTLINED = 60  # up to this many communities, their blocks are outlined
_EDGES = 6000  # that are drawn, the heaviest
_NUMBERED = 18  # communities that may have their number on the map: as many as there are colours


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


def _legend(ax: Any) -> None:
    """Under the axes, where it covers no curve."""
    style = {"frameon": False, "fontsize": "small", "columnspacing": 1, "handlelength": 1.6, "handletextpad": 0.4}
    ax.legend(loc="upper center", bbox_to_anchor=(0.5, 0), borderaxespad=4.2, ncols=4, **style)


def _matrix(ax: Any, image: Any, result: Result, order: Any, title: str) -> None:
    labels, n = on_host(result.labels)[order], len(order)
    ax.set_title(title)
    if not n:
        return _note(ax, "no nodes")
    known = image[np.isfinite(image)]
    # Zero is white, unless most values lie below it, as minus a distance does.
    bottom = float(np.quantile(known, 0.03)) if known.size and np.median(known) < 0 else 0.0
    lit = known[known > bottom]
    top = np.quantile(lit, 0.97) if lit.size else bottom + 1
    shown = np.where(np.isfinite(image), image, bottom)
    ax.imshow(shown, cmap="Greys", vmin=bottom, vmax=top, extent=(0, n, n, 0), interpolation="antialiased")
    starts = np.r_[0, np.flatnonzero(np.diff(labels)) + 1]
    blocks = list(zip(starts, np.r_[starts[1:], n], _colours(labels[starts]), strict=True))
    if result.n_communities > _OUTLINED:
        blocks = blocks[-1:] if labels[-1] < 0 else []  # only the outliers'
    for start, stop, colour in blocks:
        style = {"color": "tab:red", "linestyle": "--"} if labels[start] < 0 else {"color": colour}
        ax.plot([start, stop, stop, start, start], [start, start, stop, stop, start], linewidth=1.3, **style)
    if (labels < 0).mean() > 0.01:  # fewer make no block to point at
        ax.annotate("outliers", (starts[-1], n), (-3, 3), textcoords="offset points", ha="right", color="tab:red")
    if n <= _NAMED and result.names:
        names = [str(result.names[i])[:16] for i in order]
        ax.set_yticks(np.arange(n) + 0.5, names, fontsize=6, parse_math=False, fontfamily=_fonts.covering(names))
    ax.xaxis.set_major_locator(optional("matplotlib.ticker", "plot").MaxNLocator(4, integer=True))
    ax.set_xlabel("nodes, by community")


def matrices(result: Result, data: Any, *, axes: Any = None) -> Any:
    """The input `data` and the sparse graph side by side, ordered by community, with the outliers last."""
    before, after = _figure((9, 4.4)).subplots(1, 2) if axes is None else axes
    order = _pictures.by_community(on_host(result.labels))
    title = "Affinities of the rows" if result.kind == "features" else "Input"
    _matrix(before, _pictures.input_image(data, result, order), result, order, title)
    _matrix(after, _pictures.sparse_image(result.graph, order), result, order, "Sparse graph")
    return before.figure


def polarization(result: Result, *, ax: Any = None) -> Any:
    """The polarisation of the Fiedler vectors at each penalty that was tried, and the penalty of the sparse graph."""
    ax = _axes(ax)
    ax.set(title="Polarisation by penalty", xlabel="rho", ylabel="polarisation")
    if not len(result.polarization):
        _note(ax, "rho was not searched for")
        return ax.figure
    ax.plot(*result.polarization.T, "o-")
    ax.axvline(result.rho, color="tab:red", linestyle="--", label=f"rho = {result.rho:.3g}")
    _legend(ax)
    return ax.figure


def scores(result: Result, *, ax: Any = None) -> Any:
    """Each candidate's score and stability against its number of communities."""
    ax = _axes(ax)
    candidates = sorted(result.candidates, key=lambda candidate: candidate.n_communities)
    counts = [candidate.n_communities for candidate in candidates]
    for name, style in (("score", "o-"), ("stability", "s-"), ("modularity", ".:")):
        values = np.array([getattr(candidate, name) for candidate in candidates])
        if np.isfinite(values).any() and (result.method == "robust" or name == "modularity"):
            ax.plot(counts, values, style, label=name, markersize=4)
    ax.axvline(result.n_communities, color="tab:red", linestyle="--", label=f"K = {result.n_communities}")
    ticker = optional("matplotlib.ticker", "plot")
    if counts[-1] > 20 and counts[0] > 0:
        ax.set_xscale("log")
        ax.xaxis.set(major_locator=ticker.LogLocator(subs=(1, 2, 5)), major_formatter="{x:g}", minor_formatter="")
    else:
        ax.xaxis.set_major_locator(ticker.MaxNLocator(6, integer=True, min_n_ticks=1))
    ax.set(title="Choice of K", xlabel="communities")
    _legend(ax)
    return ax.figure


def levels(result: Result, *, ax: Any = None) -> Any:
    """How the levels nest: a band for each, from coarse to fine, with the nodes in one order in all of them."""
    ax, n = _axes(ax), len(result.labels)
    ax.set(title="Levels", xlabel="nodes")
    if not n or not result.levels:
        _note(ax, "no levels")
        return ax.figure
    bands = _pictures.nesting(np.stack([on_host(level.labels) for level in result.levels]))
    for row, band in enumerate(bands):
        ax.imshow(_colours(band)[None], extent=(0, n, row + 0.42, row - 0.42), aspect="auto", interpolation="nearest")
    stabilities = ["" if np.isnan(level.stability) else f"\n{level.stability:.2f}" for level in result.levels]
    names = [f"K = {level.n_communities:,}{stable}" for level, stable in zip(result.levels, stabilities, strict=True)]
    ax.set_yticks(range(len(bands)), names)
    ax.set(ylim=(len(bands) - 0.5, -0.5), ylabel="K and stability")
    for name, level in zip(ax.get_yticklabels(), result.levels, strict=True):
        name.set_color("tab:red" if level.n_communities == result.n_communities else "black")
    return ax.figure


def _write_names(ax: Any, result: Result, points: Any) -> None:
    names = [str(name)[:16] for name in result.names or range(len(points))]
    style = {"fontsize": 7, "parse_math": False, "fontfamily": _fonts.covering(names)}
    for name, point in zip(names, points, strict=True):
        ax.annotate(name, point, (3, 3), textcoords="offset points", **style)


def _write_numbers(ax: Any, labels: Any, points: Any) -> None:
    halo = [optional("matplotlib.patheffects", "plot").withStroke(linewidth=2.5, foreground="white")]
    names, sizes = np.unique(labels[labels >= 0], return_counts=True)
    for label in names[sizes > len(labels) / 100][:_NUMBERED]:
        centre = np.median(points[labels == label], axis=0)
        ax.text(*centre, label, ha="center", va="center", fontsize=9, weight="bold", path_effects=halo)


def map(result: Result, level: Candidate | int | None = None, *, ax: Any = None) -> Any:
    """A layout of the sparse graph that is made without the labels, coloured by a level.

    Colours that mix are communities that mix. Outliers are the crosses around the rest. `level` is one of
    `result.levels`, or its position there, and by default the answer.
    """
    chosen = level_of(result, level)
    ax, (nodes, points, _), n = _axes(ax), result._layout, len(result.labels)
    labels = on_host(chosen.labels)[nodes]
    size, member = float(np.clip(6000 / max(len(nodes), 1), 2.5, 50)), labels >= 0
    ax.scatter(*points[member].T, s=size, c=_colours(labels[member]), linewidths=0, zorder=2)
    ax.scatter(*points[~member].T, s=size + 6, color=_OUTLIER, marker="x", linewidths=0.6, zorder=2)
    if n <= _NAMED:
        _write_names(ax, result, points)
    elif chosen.n_communities > 1:
        _write_numbers(ax, labels, points)
    part = f" ({len(nodes):,} nodes shown)" if len(nodes) < n else ""
    ax.set(title=f"Map, K = {chosen.n_communities:,}{part}", aspect="equal")
    ax.set_axis_off()
    return ax.figure


def graph(result: Result, *, ax: Any = None) -> Any:
    """`map`, with the heaviest edges of the sparse graph, unless the map shows only a sample."""
    ax, (_, points, edges) = _axes(ax), result._layout
    faint = float(np.clip(12 / max(len(edges[:_EDGES]), 1) ** 0.55, 0.06, 0.5))
    lines = optional("matplotlib.collections", "plot").LineCollection
    ax.add_collection(lines(points[edges[:_EDGES]], colors="0.3", linewidths=0.4, alpha=faint))
    return map(result, ax=ax)


def flow(results: Sequence[Any], names: Sequence[Any] | None = None, *, ax: Any = None) -> Any:
    """The communities of a sequence of results as columns of boxes, with bands for the nodes that pass between them.

    Boxes are coloured by id, so the results should come from `detect_many` or from `previous`. `names` label the
    columns. Outliers, and boxes and bands too thin to see, are left out.
    """
    steps = [ids.opened(result) for result in results]
    if not steps or (names is not None and len(names) != len(steps)):
        raise ValueError("flow needs one result or more, and if there are names, one for each result.")
    ax = _figure((min(3 + 0.7 * len(steps), 14), 4.5)).add_subplot() if ax is None else ax
    boxes, bands = _pictures.flow(steps)
    shapes = optional("matplotlib.collections", "plot").PolyCollection
    ax.add_collection(shapes(bands.outlines, facecolors=_colours(bands.ids), alpha=0.35, linewidths=0))
    ax.add_collection(shapes(boxes.outlines, facecolors=_colours(boxes.ids), linewidths=0))
    height = max((outline[:, 1].max() for outline in boxes.outlines), default=1)
    for outline, number in zip(*boxes, strict=True) if len(steps) <= _NAMED // 2 else ():
        if np.ptp(outline[:, 1]) > height / 25:
            ax.text(*outline.mean(axis=0), number, ha="center", va="center", fontsize=8)
    ticks = np.arange(0, len(steps), len(steps) // 12 + 1)
    ax.set_xticks(ticks, [str(at if names is None else [*names][at]) for at in ticks], parse_math=False)
    ax.set(title="Communities from input to input", xlim=(-0.4, len(steps) - 0.6), ylim=(height, 0), yticks=[])
    ax.spines[:].set_visible(False)
    return ax.figure


def path(model: Any, *, ax: Any = None) -> Any:
    """The criterion and the number of edges along the path of a `GraphicalLasso` that chose its own alpha."""
    if not hasattr(model, "path_"):
        raise ValueError('There is no path to draw. Fit a GraphicalLasso with alpha="cv" or alpha="ebic" first.')
    ax, found = _axes(ax), model.path_
    criterion = "held-out log-likelihood" if model.alpha == "cv" else "extended BIC"
    ax.plot(found["alpha"], found["criterion"], "o-")
    ax.axvline(model.alpha_, color="tab:red", linestyle="--", label=f"alpha = {model.alpha_:.3g}")
    ax.set(title="Choice of the penalty", xlabel="alpha", xscale="log", ylabel=criterion)
    _legend(ax)
    edges = ax.twinx()
    edges.plot(found["alpha"], found["edges"], ".:", color="0.4")
    edges.set_ylabel("edges (dotted)", color="0.4")
    return ax.figure


def summary(result: Result, data: Any) -> Any:
    """All the pictures in one figure."""
    figure = _figure((12, 7.2))
    axes = figure.subplot_mosaic("abc;def", height_ratios=(3, 2))
    matrices(result, data, axes=(axes["a"], axes["b"]))
    map(result, ax=axes["c"])
    polarization(result, ax=axes["d"])
    scores(result, ax=axes["e"])
    levels(result, ax=axes["f"])
    outliers = f"{len(result.outliers):,} outlier{'' if len(result.outliers) == 1 else 's'}"
    figure.suptitle(f"{len(result.labels):,} nodes, K = {result.n_communities:,}, {outliers}")
    return figure
