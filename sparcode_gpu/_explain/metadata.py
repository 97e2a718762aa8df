"""What users know of their nodes, summed up for each community: key words, shares of categories, and means."""

from __future__ import annotations

import re
from collections import defaultdict
from collections.abc import Mapping
from itertools import chain, pairwise
from typing import Any

import numpy as np
import scipy.sparse as sp

from .._errors import optional
from .._lineage import ids
from .._record import Record

_LISTED = 5  # words or categories of a community
_RARE = 0.05  # of a community, under which a category is not listed
_WORD = re.compile(r"[^\W\d_]{2,}")


def by_node(result: Record, metadata: Any) -> Any:
    """A pandas frame with a row for each node. An index, unless it only counts the rows, holds the nodes' names."""
    pd, n = optional("pandas", "files"), len(result.labels)
    if isinstance(metadata, Mapping) and not all(np.ndim(value) for value in metadata.values()):
        metadata = pd.Series(metadata)
    frame = pd.DataFrame(metadata.to_dict(as_series=False) if hasattr(metadata, "get_column") else metadata)
    frame = frame.rename(columns={0: "metadata"}) if frame.shape[1] == 1 else frame
    counts = frame.index.equals(pd.RangeIndex(len(frame)))
    numbered = result.names is not None and all(isinstance(name, int | np.integer) for name in result.names)
    if (counts and not numbered) or (result.names is None and len(frame) == n):
        if len(frame) != n:
            raise ValueError(f"There are {len(frame):,} rows for {n:,} nodes. Index them by the nodes' names.")
        return frame.reset_index(drop=True)
    places = ids.positions(result.names, n, frame.index.tolist(), len(frame))
    if places.max(initial=-1) < 0 < n:
        raise ValueError(
            f"The index {frame.index[:3].tolist()} names none of the nodes. Index the rows by their names."
        )
    return frame.reset_index(drop=True).reindex(places).reset_index(drop=True)


def is_measure(column: Any) -> bool:
    """Whole numbers with few values are taken for categories."""
    if column.dtype.kind not in "iuf":
        return False
    return column.nunique() > 20 or bool((column.dropna() % 1 != 0).any())


def is_text(column: Any) -> bool:
    """Most values differ, and most have several words."""
    known = column.dropna().astype(str)
    return 4 * known.nunique() > len(known) and known.str.contains(r"\S\s+\S").mean() > 1 / 2


def _leading(table: Any, least: float) -> list[Any]:
    """For each row of a CSR table, the places of its greatest entries over the `least`."""
    orders = (
        first + np.argsort(-table.data[first:last], kind="stable")[:_LISTED] for first, last in pairwise(table.indptr)
    )
    return [order[table.data[order] > least] for order in orders]


def _key_words(texts: Any, labels: Any, groups: int) -> list[list[str]]:
    """By the share of a community's texts that have the word, times the logarithm of that over its share elsewhere."""
    numbers: dict[str, int] = defaultdict(lambda: len(numbers))
    found = [[numbers[word] for word in dict.fromkeys(_WORD.findall(text.lower()))] for text in texts]
    rows, columns = np.repeat(labels + 1, [*map(len, found)]), np.fromiter(chain(*found), np.int64)
    table = sp.csr_array((np.ones(len(rows)), (rows, columns)), shape=(groups + 1, len(numbers)))
    sizes = np.repeat(np.bincount(labels + 1, minlength=groups + 1), np.diff(table.indptr))
    inside = table.data / sizes
    elsewhere = (table.sum(axis=0)[table.indices] - table.data + 1) / (len(labels) - sizes + 1)
    table.data = inside * np.log(inside / elsewhere / 2)  # a word that is not twice as common there is no key word
    words = [*numbers]
    return [[words[column] for column in table.indices[own]] for own in _leading(table, 0)[1:]]


def _shares(column: Any, labels: Any, groups: int) -> list[dict[Any, float]]:
    codes, values = column.factorize()
    known = (codes >= 0) & (labels >= 0)
    each = 1 / np.bincount(labels[known])[labels[known]]
    table, names = sp.csr_array((each, (labels[known], codes[known])), shape=(groups, len(values))), values.tolist()
    return [{names[table.indices[at]]: round(float(table.data[at]), 3) for at in own} for own in _leading(table, _RARE)]


def summaries(frame: Any, labels: Any, groups: int) -> dict[str, Any]:
    """For each column of `by_node`, a value for each of so many `groups` of gapless labels."""
    found = {}
    for title, column in frame.items():
        if is_measure(column):
            found[str(title)] = column.astype(float).groupby(labels).mean().reindex(range(groups)).to_numpy()
        elif is_text(column):
            found[str(title)] = _key_words(column.dropna().astype(str), labels[column.notna()], groups)
        else:
            found[str(title)] = _shares(column, labels, groups)
    return found
