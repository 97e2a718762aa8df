"""Seconds per stage, and the progress bar."""

from __future__ import annotations

import sys
import time
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import Any

from .._arrays.base import Backend

STAGES = ("input", "embed", "graph", "ensemble", "hierarchy", "select", "result")  # the paper's method has as many
_DELAY = 2.0  # seconds before a bar that nobody asked for appears


def watched() -> bool:
    """Whether a person is likely to see standard error."""
    return "ipykernel" in sys.modules or bool(getattr(sys.stderr, "isatty", lambda: False)())


@contextmanager
def counted(items: Iterable[Any], total: int, unit: str, progress: bool | None) -> Iterator[Iterable[Any]]:
    """`items`, with a bar that counts them."""
    from tqdm import tqdm

    shown = bool(progress or (progress is None and watched()))
    with tqdm(
        items, f"sparcode: {unit}", total, leave=False, disable=not shown, delay=0 if progress else _DELAY
    ) as bar:
        yield bar


class Clock:
    def __init__(self, backend: Backend, progress: bool | None) -> None:
        self.backend, self.seconds = backend, dict[str, float]()
        self.bar: Any = None
        if progress or (progress is None and watched()):
            from tqdm import tqdm

            layout = "sparcode: {desc} {bar} stage {n}/{total} [{elapsed}]"
            self.bar = tqdm(
                total=len(STAGES), delay=0 if progress else _DELAY, leave=False, bar_format=layout, miniters=0
            )

    @contextmanager
    def stage(self, name: str) -> Iterator[None]:
        if self.bar is not None:
            self.bar.set_description_str(name, refresh=False)
            self.bar.update(int(name not in self.seconds))
        start = time.perf_counter()
        yield
        self.backend.synchronize()
        self.seconds[name] = self.seconds.get(name, 0.0) + time.perf_counter() - start

    def tick(self) -> None:
        if self.bar is not None:
            self.bar.update(0)

    def close(self) -> None:
        if self.bar is not None:
            self.bar.close()
