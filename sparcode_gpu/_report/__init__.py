"""One HTML file in which a result can be explored, with no network."""

from __future__ import annotations

import base64
import gzip
import html
import json
import os
from importlib import resources
from pathlib import Path
from string import Template
from typing import Any

from .._errors import optional
from .._files import check_target, whole
from .._result import Result
from . import contents, trust


def _packed(text: str) -> str:
    """Compressed, and in letters that mean nothing to HTML, so that no name can close a tag."""
    return base64.b64encode(gzip.compress(text.encode(), 6, mtime=0)).decode()


def require() -> None:
    for module in ("plotly", "igraph"):
        optional(module, "report")


def report(
    result: Result,
    path: str | os.PathLike[str],
    data: Any = None,
    *,
    metadata: Any = None,
    coordinates: Any = None,
) -> Path:
    """Write a page with the map, the levels, the table of communities, a search, and a download of the labels.

    It is one file, which works offline. It needs the `report` extra.

    Parameters
    ----------
    result : Result
    path : str or path
        It is replaced only once the new page is whole.
    data : optional
        As for `Result.describe`: the table gains the columns that set each community apart, or a network's hubs.
    metadata : optional
        As for `Result.describe`. The map can be coloured by each column of categories or numbers.
    coordinates : (n, 2) array or frame, optional
        Where the map draws the nodes, such as their UMAP or their places in a tissue.

    Returns
    -------
    pathlib.Path
    """
    if not isinstance(result, Result):
        raise TypeError(f"report takes what detect returns, not {type(result).__name__}.")
    path, files = Path(path), resources.files(__name__)
    check_target(path, None)
    require()
    found = contents.of_result(result, data, metadata, coordinates)
    page = Template((files / "page.html").read_text("utf-8")).substitute(
        style=(files / "page.css").read_text("utf-8"),
        script=(files / "page.js").read_text("utf-8"),
        contents=_packed(json.dumps(found, separators=(",", ":"), allow_nan=False)),
        plotly=_packed(optional("plotly.offline", "report").get_plotlyjs()),
        title=html.escape(trust.headline(result)),
        trust="\n".join(
            f"<li>{html.escape(line)}</li>" for line in trust.verdicts(result, contents.separation(result))
        ),
    )
    with whole(path) as draft:
        draft.write_text(page, "utf-8")
    return path
