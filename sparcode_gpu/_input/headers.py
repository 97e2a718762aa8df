"""What the titles of columns say about them."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from typing import Any

from .._errors import flag, warn

_THING = r"(node|vertex|id|name|user|gene|protein|item|character|author|interactor|symbol|var|level|v)"
_SOURCE = r"(source|from|src|start|tail|origin)"
_TARGET = r"(target|to|dst|dest|destination|end|head)"
_PAIRS = (
    (rf"{_SOURCE}{_THING}*", rf"{_TARGET}{_THING}*"),
    (rf"{_THING}+{_SOURCE}", rf"{_THING}+{_TARGET}"),
    (rf"(?!v\d|var\d|level\d){_THING}+[1au]", rf"(?!v\d|var\d|level\d){_THING}+[2bv]"),
    ("u", "v"),
)
_WIDEST = 1000  # columns of an edge list
WEIGHTS = (
    "weight",
    "weights",
    "combinedscore",
    "value",
    "w",
    "score",
    "strength",
    "count",
    "freq",
    "similarity",
    "correlation",
)
PLACEHOLDERS = ("a", "b"), ("i", "j"), ("v1", "v2"), ("x1", "x2"), ("0", "1")  # titles that say nothing
ROW_NAMES = ("", "id", "name", "node", "index", "unnamed0")
NO_WEIGHTS = (*ROW_NAMES, "edgeid", "key", "label", "type", "time", "timestamp", "timeset", "year", "date")


# Titles of numbers that fall as a tie grows stronger
_INVERSE = r"(adj(usted)?)?[pqe](val(ue)?s?)?(adj(usted)?)?|fdr|dist(ance)?|dissimilarity|cost|length|rank|error"


def plain(title: str) -> str:
    return re.sub(r"[\W_]", "", title.lower())


def is_id(title: str) -> bool:
    """As in "id", "user_id", "userId" and "CustomerID", but not in "acid"."""
    return (
        re.search(r"(?i:(^|[\W_])id$)|[a-z](Id|ID)$|^(?i:user|item|customer|movie|sample|patient)id$", title)
        is not None
    )


def end_columns(titles: Sequence[str]) -> tuple[int, int] | None:
    """The places of the two columns that are named as an edge's ends, if there are such."""
    if len(titles) > _WIDEST:
        return None
    words = [plain(title) for title in titles]
    for patterns in _PAIRS:
        source, target = ([i for i, word in enumerate(words) if re.fullmatch(pattern, word)] for pattern in patterns)
        # node1, node2, node3, ... are the columns of a matrix or a table.
        if source and target and not any(word == words[source[0]][:-1] + last for word in words for last in "03c"):
            return source[0], target[0]
    return None


def weight_column(columns: Mapping[Any, bool], wanted: str | None, by_default: Sequence[str] | None = None) -> Any:
    """Which of an edge list's other `columns` holds the weights, or None. Each says whether it holds numbers.

    By default it is one with a usual title, or else the only numbers. Graph objects have their own convention: only
    "weight" and the titles `by_default` count, and other numbers get a notice.
    """
    if wanted is None:
        return None
    usual = WEIGHTS if by_default is None else ("weight", *by_default)
    for name in usual if wanted == "weight" else [wanted]:
        if found := [title for title in columns if title == name] or [
            t for t in columns if plain(str(t)) == plain(str(name))
        ]:
            return found[0]
    if wanted != "weight":
        raise ValueError(
            f"The edges have no column or attribute {wanted!r}, only {[*columns]}. Name one with {flag('weight')}."
        )
    numeric = [title for title, numbers in columns.items() if numbers and plain(str(title)) not in NO_WEIGHTS]
    if by_default is not None:
        if len(numeric) == 1:
            warn(
                "The edges' only numeric attribute was left unused. If it is the weight, pass "
                f"{flag('weight', numeric[0])}."
            )
        return None
    if len(numeric) > 1:
        raise ValueError(
            f"Columns {numeric} could each be the weight. Name it with {flag('weight')}, or pass "
            f"{flag('weight', None)}. "
            f"For a table, pass {flag('kind', 'features')}."
        )
    if numeric and re.fullmatch(_INVERSE, plain(str(numeric[0]))):
        raise ValueError(
            f"A weight must grow with the strength of a tie, and {numeric[0]!r} seems to fall. Pass "
            f"{flag('weight', None)}, or "
            f"name it with {flag('weight')}, and if it holds distances add {flag('kind', 'distance')}."
        )
    return numeric[0] if numeric else None
