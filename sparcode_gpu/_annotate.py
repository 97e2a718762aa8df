"""Communities as columns of an AnnData, as Scanpy's tools write them, or as attributes of a graph's nodes."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ._detect import detect
from ._errors import optional
from ._input import cells
from ._input.containers import Loaded, is_instance
from ._record import Candidate, gapless, ids_of, on_host
from ._result import Result

_OUTLIER = "outlier"


def _chosen_cells(adata: Any, restrict_to: Any) -> tuple[str, list[str], Any]:
    """The column, the categories, and the mask of their cells."""
    if isinstance(restrict_to, str) or not isinstance(restrict_to, Sequence) or len(restrict_to) != 2:
        raise ValueError('restrict_to must be a column of obs and some of its categories, such as ("sparcode", ["0"]).')
    key, categories = restrict_to
    if key not in adata.obs:
        raise ValueError(f"restrict_to names no column {key!r} of obs. The columns are {list(adata.obs)[:8]}.")
    categories = [*map(str, np.atleast_1d(np.asarray(categories, object)))]
    values = adata.obs[key].dropna().astype(str)
    if not categories or set(categories) - set(values):
        raise ValueError(f"restrict_to needs some of the categories of {key!r}: {sorted(set(values))[:12]}.")
    return key, categories, (adata.obs[key].notna() & adata.obs[key].astype(str).isin(categories)).to_numpy()


def categories(level: Result | Candidate) -> Any:
    """Outliers are a category of their own, since a missing value stops some of Scanpy's tools."""
    labels = gapless(level)
    names = [*map(str, ids_of(level)), *[_OUTLIER] * bool((labels < 0).any())]
    return optional("pandas", "files").Categorical.from_codes(np.where(labels < 0, level.n_communities, labels), names)


def _column(level: Result | Candidate, adata: Any, restricted: tuple[str, list[str], Any] | None) -> Any:
    pd, own = optional("pandas", "files"), categories(level)
    if restricted is None:
        return own
    key, chosen, mask = restricted
    old = pd.Categorical(adata.obs[key])
    names = [*map(str, old.categories)]
    parts = [f"{'-'.join(chosen)},{label}" for label in own.categories]
    codes = old.codes.astype(np.int64)
    codes[mask] = own.codes.astype(np.int64) + len(names)
    first = min(map(names.index, chosen))
    order = [name for name in [*names[:first], *parts, *names[first:]] if name not in chosen]
    return pd.Categorical(np.array([*names, *parts, None], object)[codes], dict.fromkeys(order))


def _write(adata: Any, key: str, columns: dict[str, Any], record: dict[str, Any]) -> None:
    """In place of an earlier run's columns, and of the colours that Scanpy chose for them."""
    before = adata.uns.get(key)
    for name in [*(before.get("columns", ()) if isinstance(before, dict) else ()), *columns]:
        adata.uns.pop(f"{name}_colors", None)
        if name in adata.obs and name not in columns:
            del adata.obs[name]
    for name, column in columns.items():
        adata.obs[name] = column
    adata.uns[key] = record | {"columns": list(columns)}


def _of_graph(graph: Any, key: str, options: dict[str, Any]) -> Result:
    """Each outlier gets a number of its own after the communities, so that the labels are a partition."""
    result, columns = detect(graph, **options), {}
    for level in result.levels if options.get("resolution") is None else [result]:
        labels = on_host(level.labels)
        name = key if level.n_communities == result.n_communities else f"{key}_level_{level.n_communities}"
        first = max(result._next_id, int(labels.max(initial=-1)) + 1)
        columns[name] = np.where(labels < 0, first - 1 + np.cumsum(labels < 0), labels).tolist()
    earlier = re.compile(re.escape(key) + r"_level_\d+")
    if is_instance(graph, "igraph", "Graph"):
        for name in filter(earlier.fullmatch, graph.vs.attributes()):
            del graph.vs[name]
        for name, values in columns.items():
            graph.vs[name] = values
        return result
    for (_, attributes), *values in zip(graph.nodes(data=True), *columns.values(), strict=True):
        for name in [name for name in attributes if earlier.fullmatch(str(name))]:
            del attributes[name]
        attributes.update(zip(columns, values, strict=True))
    return result


def _neighbours(adata: Any, key: str, mask: Any) -> Any:
    """The graph that Scanpy built under that key, among the cells of a mask."""
    name = adata.uns[key].get("connectivities_key") if isinstance(adata.uns.get(key), Mapping) else None
    if name not in adata.obsp:
        raise ValueError(f'neighbors_key={key!r} names no graph. Run scanpy.pp.neighbors, whose key is "neighbors".')
    return adata.obsp[name] if mask.all() else adata.obsp[name][mask][:, mask]


def annotate(
    adata: Any,
    key_added: str = "sparcode",
    restrict_to: Any = None,
    *,
    neighbors_key: str | None = None,
    **options: Any,
) -> Result:
    """Run `detect` on an AnnData or a graph, and write the answer into it.

    A NetworkX or igraph graph gets the node attribute `key_added`, and `key_added + "_level_K"` for each other level.
    There each outlier has a number of its own, after those of the communities. In an AnnData, it adds these,
    and replaces those of an earlier call:

    - `obs[key_added]`: the categories "0", "1", ..., by falling size. Outliers have the category "outlier".
    - `obs[key_added + "_level_K"]`: the same for each other level, where K is its number of communities.
    - `obs[key_added + "_confidence"]`
    - `uns[key_added]`: the settings under "params", and the stability.

    Parameters
    ----------
    adata : anndata.AnnData, networkx.Graph or igraph.Graph
    key_added : str
    restrict_to : (str, sequence of str), optional
        A column of `obs` and some of its categories, whose cells alone are split. As in Scanpy, the parts of "3" are
        "3,0", "3,1", ..., the other cells keep their categories, and the default key becomes "sparcode_R".
    neighbors_key : str, optional
        Partition the graph that `scanpy.pp.neighbors` stored under this key, which by default is "neighbors".
    **options
        For `detect`, such as `use_rep`, `min_size` or `device`.

    Returns
    -------
    Result
        Of the cells that took part.
    """
    if not isinstance(key_added, str) or not key_added:
        raise ValueError(f"key_added must be a name, not {key_added!r}.")
    if is_instance(adata, "networkx", "Graph") or is_instance(adata, "igraph", "Graph"):
        if restrict_to is not None or neighbors_key is not None:
            raise ValueError("restrict_to and neighbors_key apply to an AnnData. Pass a subgraph instead.")
        return _of_graph(adata, key_added, options)
    if not cells.is_anndata(adata):
        raise TypeError(f"annotate takes an AnnData or a graph, not {type(adata).__name__}. For others, use detect.")
    restricted = None if restrict_to is None else _chosen_cells(adata, restrict_to)
    key = "sparcode_R" if restricted and key_added == "sparcode" else key_added
    mask = np.ones(adata.n_obs, bool) if restricted is None else restricted[2]
    names = tuple(adata.obs_names[mask])
    if neighbors_key is None:
        found = cells.representation(adata, options.pop("use_rep", None))
        values, source = (
            found.values if restricted is None else found.values[np.flatnonzero(mask)],
            {"use_rep": found.key},
        )
        result = detect(Loaded(values, names, "features", "", _columns=found.columns), **options)
        result = replace(result, _exemplars=result._exemplars and result._exemplars | source)
    else:
        result = detect(Loaded(_neighbours(adata, neighbors_key, mask), names, "adjacency", "", True), **options)
        source = {"neighbors_key": neighbors_key}

    columns = {key: _column(result, adata, restricted)}
    for level in result.levels:
        if level.n_communities != result.n_communities:
            name = f"{key}_level_{level.n_communities}"
            columns[name] = _column(level, adata, restricted)
    columns[f"{key}_confidence"] = np.full(adata.n_obs, np.nan)
    columns[f"{key}_confidence"][mask] = on_host(result.confidence)

    params: dict[str, Any] = {"seed": 0, **{name: value for name, value in options.items() if np.isscalar(value)}}
    params |= {**source, "device": result.device, "method": result.method}
    if restricted is not None:
        params["restrict_to"] = {"key": restricted[0], "categories": restricted[1]}
    _write(adata, key, columns, {"params": params, "stability": result.stability})
    return result
