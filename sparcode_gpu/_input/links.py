"""From the two ends of each edge, as a file names them, to a matrix."""

from __future__ import annotations

import re
import unicodedata
from typing import Any

import numpy as np
import scipy.sparse as sp

from .._errors import flag, optional, warn

_AS_FLOAT = re.compile(r"-?\d+(\.\d*)?[eE][-+]\d+|-?\d+\.0*")
_WHOLE = re.compile(r"-?\d+", re.ASCII)


def _note_look_alikes(names: list[str]) -> None:
    seen: dict[str, str] = {}
    for name in names:
        first = seen.setdefault(unicodedata.normalize("NFKC", name).casefold().rstrip("."), name)
        if first != name:
            return warn(f"{first!r} and {name!r} look alike, and were read as two nodes.")


def as_whole(cell: str) -> str | None:
    """A whole number as digits, however it is written: 1.0e+00, 1e+05 or 1.0. Otherwise None."""
    if _WHOLE.fullmatch(cell):
        return cell
    return str(int(float(cell))) if _AS_FLOAT.fullmatch(cell) and float(cell).is_integer() else None


def numbered(ends: Any) -> tuple[Any, tuple[str, ...]]:
    """Codes for a flat array of names or of integers, and the names. Numbers are sorted, and words are not."""
    pd = optional("pandas", "files")
    if ends.dtype.kind in "iu" and 0 <= ends.min() <= ends.max() <= 4 * len(ends):
        used = np.zeros(ends.max() + 1, bool)
        used[ends] = True
        codes = ends.astype(np.int32) if used.all() else (np.cumsum(used, dtype=np.int32) - 1)[ends]
        return codes, tuple(map(str, np.flatnonzero(used).tolist()))
    codes, found = pd.factorize(ends)
    if codes.min(initial=0) < 0:
        raise ValueError("Some row names only one node. Drop the rows with a missing end.")
    names = [unicodedata.normalize("NFC", str(name).strip()) for name in found]
    wholes = [digits for name in names if (digits := as_whole(name)) is not None]
    if len(wholes) == len(names):
        names = wholes
        distinct = sorted(set(wholes), key=lambda digits: (int(digits), digits))
    else:
        distinct = list(dict.fromkeys(names))
        _note_look_alikes(distinct)
    place = {name: i for i, name in enumerate(distinct)}
    return np.array([place[name] for name in names], np.int32)[codes], tuple(distinct)


def edge_matrix(sources: Any, targets: Any, weights: Any, n: int, kind: str) -> Any:
    """A repeated edge counts once if there are no `weights`, and otherwise adds up.

    Unless its `kind` has directions, a list in which no pair appears both ways is undirected. Any other is
    left for `detect` to make so.
    """
    # A key is the lesser end, the greater end, and a bit for the direction. Sorting brings a pair's edges together.
    keys = np.minimum(sources, targets).astype(np.int64)
    keys <<= 31
    keys |= np.maximum(sources, targets)
    keys <<= 1
    keys |= sources > targets
    keys.sort()
    differences = keys[1:] ^ keys[:-1]
    if weights is None and not differences.all():
        keys = keys[np.r_[True, differences != 0]]
        low = (keys >> 32).astype(np.int32)
        high = (keys >> 1 & 0x7FFFFFFF).astype(np.int32)
        flipped = keys & 1 > 0
        sources = np.where(flipped, high, low)
        targets = np.where(flipped, low, high)
    weights = np.ones(len(sources), np.float32) if weights is None else np.asarray(weights, float)
    some_pair_goes_both_ways = (differences == 1).any()
    if not some_pair_goes_both_ways and kind not in ("directed", "bipartite"):
        sources, targets = np.r_[sources, targets], np.r_[targets, sources]
        weights = np.r_[weights, weights]
    return sp.coo_array((weights, (sources, targets)), shape=(n, n))


def refuse_gaps(weights: Any, places: Any, unit: str = "line") -> None:
    """No weight can stand in for a missing one: 1 may outweigh all others, and 0 drops the edge."""
    if (gaps := np.isnan(weights)).any():
        raise ValueError(
            f"{gaps.sum():,} edge(s) have no weight, the first on {unit} {places[gaps.argmax()]}. "
            f"Fill those in, or give all edges the weight 1 with {flag('weight', None)}."
        )
