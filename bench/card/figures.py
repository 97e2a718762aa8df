"""Write the newest record's tables into docs/gpu.md, and its plot beside that:  python -m bench.card.figures"""

from __future__ import annotations

from pathlib import Path
from typing import Any

from . import record
from .plan import ROOT, SIZES

BEGIN, END = "<!-- written by bench.card.figures -->\n", "<!-- end of the record -->\n"
_METHODS = {"cuda": "the card", "cuda, resolution=1": "one resolution", "cpu": "our CPU backend", "PLM": "PLM"}


def _text(value: Any) -> str:
    return (f"{value:.3g}" if value < 1000 else f"{value:,.0f}") if isinstance(value, float) else str(value)


def brief(row: dict[str, Any]) -> str:
    return ", ".join(_text(value) if key == "name" else f"{key} {_text(value)}" for key, value in row.items())


def _table(rows: list[dict[str, Any]], *columns: str) -> str:
    lines = [("", *columns), ("---", *["--:"] * len(columns))]
    lines += [[_text(row.get(key, "")) for key in ("name", *columns)] for row in rows]
    return "".join(f"| {' | '.join(cells)} |\n" for cells in lines) if rows else ""


def _rows(run: dict[str, Any], part: str) -> list[dict[str, Any]]:
    return run["parts"].get(part, {"rows": []})["rows"]


def section(run: dict[str, Any] | None) -> str:
    if run is None:
        return "**Nothing here has run on a GPU, and no GPU time has been measured.**\n"
    times: dict[str, dict[str, Any]] = {}
    for row in sorted(_rows(run, "timing"), key=lambda row: ([*SIZES].index(row["family"]), row["n"])):
        own = times.setdefault(row["name"], {"name": row["name"]})
        own[_METHODS[row["method"]]] = row.get("seconds", "")
        if row["method"] == "cuda, resolution=1":
            own["edges a second at one"] = row.get("edges a second", "")
        if row["method"] == "cuda":
            own["ARI"] = row.get("ARI", "")
    checks = [*_rows(run, "tests"), *_rows(run, "sanitizer")]
    agreement = [row for row in _rows(run, "agreement") if row["name"].startswith((*SIZES, "the mean"))]
    statuses = {name: part["status"] for name, part in run["parts"].items()}
    unended = [f"The part `{name}` is incomplete: {own}.\n" for name, own in statuses.items() if own != "ended"]
    blocks = [
        f"Measured on {run['date']} at commit {run['commit']}, on {run['card']}, beside {run['host']}.\n",
        *unended,
        "Warm seconds, from input on the host:\n\n![Seconds against the number of nodes](gpu.png)\n" * bool(times),
        _table([*times.values()], *_METHODS.values(), "ARI", "edges a second at one"),
        _table(
            [{"name": f"first call, {row['name']}", "seconds": row["seconds"]} for row in _rows(run, "cold")], "seconds"
        ),
        _table(checks, "passed", "outcome"),
        _table(agreement, "passed", "between devices", "between seeds", "ARI on the card", "ARI on the CPU"),
    ]
    return "\n".join(filter(None, blocks))


def _draw(run: dict[str, Any], path: Path) -> None:
    from matplotlib.figure import Figure

    figure = Figure((12, 3.2), layout="constrained")
    rows = [row for row in _rows(run, "timing") if "seconds" in row]
    for family, ax in zip(SIZES, figure.subplots(1, len(SIZES), sharey=True), strict=True):
        for colour, (method, label) in enumerate(_METHODS.items()):
            line = [(row["n"], row["seconds"]) for row in rows if (row["family"], row["method"]) == (family, method)]
            if line:
                ax.loglog(*zip(*line, strict=True), "o-", color=f"C{colour}", label=label)
        ax.set(title=family, xlabel="variables" if "lasso" in family else "nodes")
        ax.grid(alpha=0.25)
    figure.axes[0].set_ylabel("seconds")
    figure.axes[0].legend(frameon=False)
    figure.suptitle(f"{run['card']}; {run['host']}", fontsize=10)
    figure.savefig(path, dpi=90)


def write(run: dict[str, Any] | None, page: Path) -> None:
    before, rest = page.read_text().split(BEGIN)
    page.write_text(before + BEGIN + section(run) + END + rest.split(END)[1])
    if run and _rows(run, "timing"):
        _draw(run, page.with_suffix(".png"))


if __name__ == "__main__":
    write(record.newest(record.FOLDER), ROOT / "docs" / "gpu.md")
