"""Communities as columns of an AnnData, as Scanpy's tools write them."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ._detect import detect
from ._errors import optional
from ._input import cells
from ._input.containers import Loaded
from ._record import on_host
from ._result import Result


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


def _column(labels: Any, count: int, adata: Any, restricted: tuple[str, list[str], Any] | None) -> Any:
    """Outliers are missing values, which Scanpy draws in grey and leaves out of its groups."""
    pd = optional("pandas", "files")
    if restricted is None:
        return pd.Categorical.from_codes(labels, [str(label) for label in range(count)])
    key, categories, mask = restricted
    old = pd.Categorical(adata.obs[key])
    names = [*map(str, old.categories)]
    parts = [f"{'-'.join(categories)},{label}" for label in range(count)]
    codes = old.codes.astype(np.int64)
    codes[mask] = np.where(labels < 0, -1, labels + len(names))
    first = min(map(names.index, categories))
    order = [name for name in [*names[:first], *parts, *names[first:]] if name not in categories]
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


def annotate(adata: Any, key_added: str = "sparcode", restrict_to: Any = None, **options: Any) -> Result:
    """Run `detect` on the cells of an AnnData, and write the answer into it.

    It adds these, and replaces those of an earlier call:

    - `obs[key_added]`: the categories "0", "1", ..., by falling size. Outliers are missing values.
    - `obs[key_added + "_level_K"]`: the same for each other level, where K is its number of communities.
    - `obs[key_added + "_confidence"]`
    - `uns[key_added]`: the settings under "params", and the stability.

    Parameters
    ----------
    adata : anndata.AnnData
    key_added : str
    restrict_to : (str, sequence of str), optional
        A column of `obs` and some of its categories, whose cells alone are split. As in Scanpy, the parts of "3" are
        "3,0", "3,1", ..., the other cells keep their categories, and the default key becomes "sparcode_R".
    **options
        For `detect`, such as `use_rep`, `min_size` or `device`.

    Returns
    -------
    Result
        Of the cells that took part.
    """
    if not cells.is_anndata(adata):
        raise TypeError(f"annotate takes an AnnData, not {type(adata).__name__}. For other data, use detect.")
    if not isinstance(key_added, str) or not key_added:
        raise ValueError(f"key_added must be a name, not {key_added!r}.")
    restricted = None if restrict_to is None else _chosen_cells(adata, restrict_to)
    key = "sparcode_R" if restricted and key_added == "sparcode" else key_added
    mask = np.ones(adata.n_obs, bool) if restricted is None else restricted[2]
    found = cells.representation(adata, options.pop("use_rep", None))
    values = found.values if restricted is None else found.values[np.flatnonzero(mask)]
    result = detect(Loaded(values, tuple(adata.obs_names[mask]), "features", "", _columns=found.columns), **options)
    if result._exemplars is not None:
        result = replace(result, _exemplars=result._exemplars | {"use_rep": found.key})

    columns = {key: _column(on_host(result.labels), result.n_communities, adata, restricted)}
    for level in result.levels:
        if level.n_communities != result.n_communities:
            name = f"{key}_level_{level.n_communities}"
            columns[name] = _column(on_host(level.labels), level.n_communities, adata, restricted)
    columns[f"{key}_confidence"] = np.full(adata.n_obs, np.nan)
    columns[f"{key}_confidence"][mask] = on_host(result.confidence)

    params: dict[str, Any] = {"seed": 0, **{name: value for name, value in options.items() if np.isscalar(value)}}
    params |= {"use_rep": found.key, "device": result.device, "method": result.method}
    if restricted is not None:
        params["restrict_to"] = {"key": restricted[0], "categories": restricted[1]}
    _write(adata, key, columns, {"params": params, "stability": result.stability})
    return result
