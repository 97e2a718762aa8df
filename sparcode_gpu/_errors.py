"""The library's own exceptions and warnings."""

from __future__ import annotations

import importlib
import sys
import warnings
from contextvars import ContextVar
from pathlib import Path
from typing import Any

on_the_command_line = ContextVar("on_the_command_line", default=False)


class DeviceError(RuntimeError):
    """The device that was asked for cannot be used. The message gives the cause and the cure."""


class ConvergenceWarning(UserWarning):
    """An iterative solver stopped short of its tolerance."""


def warn(message: str, category: type[Warning] = UserWarning) -> None:
    """Warn at the line that called into the library."""
    home = str(Path(__file__).parent)
    frame = sys._getframe()
    level = 1
    while frame.f_back is not None and frame.f_code.co_filename.startswith(home):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)


def flag(name: str, value: Any = ...) -> str:
    """An option, for a message, as its reader would type it: --kind features, or kind="features"."""
    if on_the_command_line.get():
        words = {True: " yes", False: " no", None: " none", ...: ""}
        return f"--{name.replace('_', '-')}{words.get(value, f' {value}') if type(value) is not int else f' {value}'}"
    return f"{name}=" + ("" if value is ... else f'"{value}"' if isinstance(value, str) else str(value))


def size_text(count: float) -> str:
    """Bytes, for a message."""
    power = max(power for power in range(1, 5) if power == 1 or count >= 1024**power)
    return f"{count / 1024**power:,.1f} {'KMGT'[power - 1]}iB"


def optional(module: str, extra: str) -> Any:
    """Import a module that one of the package's extras provides."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        package = {"sklearn": "scikit-learn"}.get(module.split(".")[0], module.split(".")[0])
        raise ImportError(
            f"This needs {package}, from sparcode_gpu's [{extra}] extra: pip install {package}"
        ) from error
