"""A long edge list at the speed of pandas: its first lines settle the layout, and the rest is parsed as typed columns.

Whatever does not fit, such as a comment halfway down or a decimal comma, sends the file back to the general reader.
"""

from __future__ import annotations

import io
import warnings
from typing import Any

import numpy as np

from ...._errors import optional
from ...containers import Loaded
from ..checks import Options, loaded_edges
from ..source import decoded, encoding_of
from . import edge_lists
from .cells import LOOK, Grid, is_numeric, without_dropped
from .layouts import layout_of
from .splitting import grid

_HEAD_BYTES = 1 << 19
_CHUNK = 1 << 18


def _pads_with_zeros(raw: bytes) -> bool:
    """Whether some cell starts like 007, which is a name that parsing it as a number would lose."""
    codes = np.frombuffer(raw, np.uint8)
    for first in range(0, len(codes), _CHUNK):
        part = codes[first : first + _CHUNK + 2]
        is_digit = part - ord("0") < 10
        leading_zero = ~is_digit[:-2] & (part[1:-1] == ord("0")) & is_digit[2:]
        if not np.isin(part[:-2][leading_zero], list(b".+-")).all():  # as in 1.05 or 1e-05
            return True
    return False


def _columns(raw: bytes, head: Grid, found: edge_lists.Plan) -> Any:
    """The frame of the ends and the weight, or None if the file is less regular than its head."""
    body = head.cells[int(found.header) :]
    places = [int(head.places[i]) for i in (*found.ends, found.weight) if i is not None]
    digits = all(cell.isdigit() for cell in body[:, found.ends].ravel()) and not _pads_with_zeros(raw)
    types = dict(zip(places, [np.int64 if digits else object] * 2 + [np.float64], strict=False))
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("error")
            frame = optional("pandas", "files").read_csv(
                io.BytesIO(raw), sep=r"\s+" if head.delimiter == " " else head.delimiter, header=None, dtype=types,
                skiprows=int(head.lines[int(found.header)]) - 1, na_filter=False, skipinitialspace=True,
            )  # fmt: skip
        return [frame[place].to_numpy() for place in places]
    except (ValueError, OverflowError, KeyError, Warning):
        return None


def _is_stray(name: Any) -> bool:
    """Whether this name comes from a comment or a padded line."""
    return not name or name.startswith(("#", "%", "//")) or name.endswith(";")


def read(raw: bytes, options: Options) -> Loaded | None:
    if len(raw) < 2 * _HEAD_BYTES or (options.encoding or encoding_of(raw)) not in ("utf-8", "utf-8-sig"):
        return None
    start = b"\n".join(raw[:_HEAD_BYTES].split(b"\n")[:-1][: 2 * LOOK])
    try:
        with warnings.catch_warnings(action="error"):
            head, options = without_dropped(grid(decoded(start, options), options), options)
            if len(head.cells) < LOOK or options.decimal == "," or layout_of(head, options) != "edges":
                return None
            found = edge_lists.plan(head.cells, options)
    except (ValueError, Warning):  # the whole file may settle it, and otherwise gets the same message
        return None
    if found.weight is not None and not is_numeric(head.cells[1:, found.weight]):
        return None
    columns = _columns(raw, head, found)
    if columns is None:
        return None
    weights = columns[2] if found.weight is not None else None
    if weights is not None and np.isnan(weights).any():
        return None
    loaded = loaded_edges(columns[0], columns[1], weights, options, found.layout)
    if columns[0].dtype == object and any(map(_is_stray, loaded.names or ())):
        return None
    return loaded
