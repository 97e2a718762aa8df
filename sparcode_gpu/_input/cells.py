"""The array of an AnnData that describes its cells."""

from __future__ import annotations

import sys
from collections.abc import Hashable
from typing import Any, NamedTuple

from .._errors import warn


class Representation(NamedTuple):
    key: str  # of obsm, or "X"
    values: Any
    columns: tuple[Hashable, ...] | None


def is_anndata(data: Any) -> bool:
    return "anndata" in sys.modules and isinstance(data, sys.modules["anndata"].AnnData)


def _default(adata: Any) -> str:
    """What Scanpy's neighbours were built on, which may be an embedding with the batches corrected."""
    named = adata.uns.get("neighbors", {}).get("params", {}).get("use_rep")
    plain = "X_pca" if "X_pca" in adata.obsm else "X"
    if named is None or named == "X" or named in adata.obsm:
        return named or plain
    warn(f"The neighbours were built on {named!r}, which is not in obsm. {plain} was used: name another with use_rep.")
    return plain


def representation(adata: Any, use_rep: str | None) -> Representation:
    key = _default(adata) if use_rep is None else use_rep
    if key != "X" and key not in adata.obsm:
        raise ValueError(f'use_rep must be "X" or a key of obsm, {list(adata.obsm)}, not {key!r}.')
    values = adata.X if key == "X" else adata.obsm[key]
    if values is None:
        raise ValueError(f"The AnnData has no X. Name one of obsm, {list(adata.obsm)}, with use_rep.")
    if hasattr(values, "iloc"):
        return Representation(key, values.to_numpy(), tuple(values.columns))
    values = values.to_memory() if hasattr(values, "to_memory") else values
    return Representation(key, values, tuple(adata.var_names) if key == "X" else None)
