"""How far to trust a result, in plain words."""

from __future__ import annotations

from typing import Any

import numpy as np

from .._result import Result

# These choose words, and the page's script has the same.
_FIRM, _SHAKY = 0.9, 0.7  # stability
_CUT, _GAP = 2.5, 4.0  # separation
_MOVED = 0.4  # times 1 - stability: the median share of nodes that another seed moves, on real data


def _counted(count: int, one: str, many: str) -> str:
    return f"{count:,} {one if count == 1 else many}"


def headline(result: Result) -> str:
    communities = _counted(result.n_communities, "community", "communities")
    return f"{communities} among {_counted(len(result.labels), 'node', 'nodes')}"


def _on_stability(stability: float) -> str:
    if np.isnan(stability):
        return "This method does not repeat its search, so nothing is known of how stable the answer is."
    figure = f"(stability {stability:.2f}, where 1 is identical)"
    if stability >= _FIRM:
        return f"The answer is firm: another run would give nearly the same communities {figure}."
    if stability >= _SHAKY:
        return (
            f"The outline holds, but another run would move some borders, or join or split some communities {figure}."
        )
    return f"Treat the answer with caution: another run could give quite different communities {figure}."


def _on_separation(separation: Any) -> str:
    if np.isnan(separation).all():
        return "Separation was left out, since it is slow on so large a graph. To add it, read result.separation first."
    gaps, cuts, all_ = int((separation > _GAP).sum()), int((separation < _CUT).sum()), len(separation)
    if gaps == all_:
        return "A clear gap sets every community apart from its nearest neighbour."
    if cuts == all_:
        return (
            "No gap lies between the communities. They shade into each other, so they are regions, not distinct kinds."
        )
    return (
        f"Of the {all_:,} communities, {_counted(gaps, 'is', 'are')} set apart by a clear gap, and "
        f"{_counted(cuts, 'shades', 'shade')} into a neighbour with no gap at all."
    )


def verdicts(result: Result, separation: Any) -> list[str]:
    lines = [] if result.has_structure else ["No structure was found: no split of these nodes is better than chance."]
    if result.n_communities > 1:
        lines += [_on_stability(result.stability), _on_separation(separation)]
    if result.n_communities > 1 and (most := min(1 - result.stability, 1)) * _MOVED >= 0.005:
        lines.append(
            f"Another run would put about {most * _MOVED:.0%} of the nodes in another community, "
            f"and seldom more than {most:.0%}."
        )
    if len(result.outliers):
        lines.append(f"{_counted(len(result.outliers), 'node is an outlier', 'nodes are outliers')}, in no community.")
    if len(result.levels) > 1:
        lines.append("The other levels have evidence too. Which one matters depends on your question.")
    return lines
