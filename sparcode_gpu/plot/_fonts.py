"""Fonts for names that matplotlib's own font cannot draw."""

from __future__ import annotations

from functools import cache

from .._errors import optional


@cache
def _installed() -> list[tuple[str, frozenset[int]]]:
    """Each font family that matplotlib knows, with the characters that it has: the default first, then sans-serif."""
    fonts = optional("matplotlib.font_manager", "plot")
    # "Last Resort" has every character, as a box.
    files = {entry.name: entry.fname for entry in fonts.fontManager.ttflist if not entry.name.startswith("Last Resort")}
    found = []
    for name in sorted(files, key=lambda name: (name != "DejaVu Sans", "Sans" not in name, name)):
        try:
            found.append(
                (name, frozenset(fonts.get_font(fonts.findfont(fonts.FontProperties(family=[name]))).get_charmap()))
            )
        except (OSError, RuntimeError):
            continue
    return found


def covering(names: list[str]) -> list[str]:
    """The configured font families, and after them installed ones that have the names' other characters."""
    families = list(optional("matplotlib", "plot").rcParams["font.family"])
    missing = {ord(letter) for name in names for letter in name if not letter.isascii()}
    for family, characters in _installed() if missing else ():
        if missing & characters:
            families.append(family)
            missing -= characters
    return families
