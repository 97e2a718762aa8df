"""What the titles of columns say about them."""

from __future__ import annotations

import re
from collections.abc import Sequence

_THING = r"(node|vertex|id|name|user|gene|protein|item|character|author|interactor|symbol|var|level|v)"
_SOURCE = r"(source|from|src|start|tail|origin)"
_TARGET = r"(target|to|dst|dest|destination|end|head)"
_PAIRS = (
    (rf"{_SOURCE}{_THING}*", rf"{_TARGET}{_THING}*"),
    (rf"{_THING}+{_SOURCE}", rf"{_THING}+{_TARGET}"),
    (rf"(?!v\d|var\d|level\d){_THING}+[1au]", rf"(?!v\d|var\d|level\d){_THING}+[2bv]"),
    ("u", "v"),
)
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
ROW_NAMES = ("", "id", "name", "node", "index", "unnamed0")
NO_WEIGHTS = (*ROW_NAMES, "edgeid", "key", "label", "type", "time", "timestamp", "timeset", "year", "date")


def plain(title: str) -> str:
    return re.sub(r"[\W_]", "", title.lower())


def end_columns(titles: Sequence[str]) -> tuple[int, int] | None:
    """The places of the two columns that are named as an edge's ends, if there are such."""
    words = [plain(title) for title in titles]
    for patterns in _PAIRS:
        source, target = ([i for i, word in enumerate(words) if re.fullmatch(pattern, word)] for pattern in patterns)
        # node1, node2, node3, ... are the columns of a matrix or a table.
        if source and target and not any(word == words[source[0]][:-1] + last for word in words for last in "03c"):
            return source[0], target[0]
    return None
