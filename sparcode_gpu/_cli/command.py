"""The `sparcode` command."""

from __future__ import annotations

import argparse
import atexit
import gc
import json
import os
import platform
import sys
import warnings
from collections.abc import Sequence
from contextlib import ExitStack
from importlib import metadata
from pathlib import Path
from typing import Any

from .. import __version__, _backend, _files, _report, datasets
from .._detect import detect
from .._errors import DeviceError, on_the_command_line, optional
from .._input import readers
from . import labels, summary
from .flags import parser

_PACKAGES = ("numpy", "scipy", "numba", "pandas", "igraph", "matplotlib", "scikit-learn", "dask")
_ANSWERS = {"yes": True, "no": False}
_PICTURES = (".png", ".pdf", ".svg", ".jpg", ".jpeg")


def _info() -> None:
    print(f"{'sparcode_gpu':14}{__version__}\n{'python':14}{platform.python_version()}")
    for name in _PACKAGES:
        try:
            print(f"{name:14}{metadata.version(name)}")
        except metadata.PackageNotFoundError:
            print(f"{name:14}not installed")
    for device, text in _backend.survey():
        print(f"{device:14}{text}")


def _client(stack: ExitStack, args: argparse.Namespace) -> Any:
    if getattr(args, "scheduler", None) is None:
        return None
    try:
        return stack.enter_context(optional("distributed", "dask").Client(args.scheduler))
    except (OSError, ValueError) as error:
        raise ValueError(
            f"No Dask scheduler answers at {args.scheduler} ({error}). Start one, or check --scheduler."
        ) from None


def _load(args: argparse.Namespace) -> tuple[Any, str]:
    """The input, and how it was understood. A cluster reads a Parquet edge list itself."""
    if args.command == "demo":
        layout = "the paper's Scenario 2, with 3 communities and 42 outliers planted"
        return readers.Loaded(datasets.scenario2(seed=args.seed)[0], None, "affinity", layout), layout
    options = readers.Options(
        kind=args.kind,
        format=args.format,
        encoding=args.encoding,
        delimiter=args.delimiter,
        decimal=args.decimal,
        header=_ANSWERS.get(args.header),
        index=_ANSWERS.get(args.index),
        drop=tuple(args.drop),
        variable=args.variable,
        weight=None if args.weight == "none" else args.weight,
        transpose=args.transpose,
        ends=readers.named_ends(args.source, args.target),
    )
    if args.scheduler is not None and not args.transpose and args.kind in ("auto", "adjacency", "directed"):
        edges = readers.parquet.edges_for_cluster(args.file, options)
        if edges is not None:
            return edges
    loaded = readers.load(args.file, options)
    return loaded, loaded.layout


def _check(args: argparse.Namespace, piped: bool) -> None:
    if piped and args.json:
        raise ValueError("-o - and --json both need standard output. Give -o a file name.")
    if args.details and args.output is None:
        raise ValueError("--details adds columns to the rows that -o writes. Give -o a file name, or -.")
    for path in (None if piped else args.output, args.plot, args.report):
        if path is not None:
            _files.check_target(path, getattr(args, "file", None))
    if args.output is not None and not piped:
        labels.check_format(args.output)
    if args.plot is not None:
        if args.plot.suffix.lower() not in _PICTURES or args.plot == args.output:
            raise ValueError(f"--plot needs a name of its own that ends in one of {', '.join(_PICTURES)}.")
        optional("matplotlib", "plot").use("agg")
        optional("igraph", "plot")
    if args.report is not None:
        if args.report.resolve() in [path.resolve() for path in (args.output, args.plot) if path]:
            raise ValueError("--report needs a name of its own, such as report.html.")
        _report.require()
    (_backend.check_device if getattr(args, "scheduler", None) else _backend.select)(args.device)


def _run(args: argparse.Namespace) -> None:
    piped = args.output == Path("-")
    _check(args, piped)
    names = "device", "method", "solver", "n_communities", "rho", "seed", "progress", "resolution"
    flags = {name: getattr(args, name) for name in (*names, "min_size", "max_size")}
    if args.command == "detect":
        flags |= {"metric": args.metric, "standardize": _ANSWERS.get(args.standardize, "auto")}
        flags["previous"] = args.previous and labels.read(args.previous)
    with ExitStack() as stack:
        client = _client(stack, args)
        data, layout = _load(args)
        result = detect(data, outliers=not args.no_outliers, kind=getattr(args, "kind", "auto"), client=client, **flags)
    if args.output is not None:
        labels.write(result, args.output, args.details, data, getattr(args, "file", None))
    if args.plot is not None:
        from .. import plot

        with _files.whole(args.plot) as draft:
            plot.summary(result, data).savefig(draft, dpi=110, format=args.plot.suffix[1:].lower())
    if args.report is not None:
        _report.report(result, args.report, data)
    if args.json:
        print(json.dumps(summary.as_json(result)))
    else:
        print(f"{'input':12}{layout}\n{summary.describe(result)}", file=sys.stderr if piped else sys.stdout)


def _in_one_line(error: BaseException) -> str:
    text = f"{error.filename}: {error.strerror}" if isinstance(error, OSError) and error.filename else str(error)
    return " ".join(text.split()) or type(error).__name__


def _notice(message: Any, *details: Any, **more: Any) -> None:
    print(f"sparcode: note: {_in_one_line(message)}", file=sys.stderr)


def program() -> int:
    """`main` as a process of its own. Searching the imported modules for garbage would be much of a small job."""
    gc.set_threshold(200_000)
    atexit.register(gc.freeze)
    return main()


def main(arguments: Sequence[str] | None = None) -> int:
    args = parser().parse_args(arguments)
    before = on_the_command_line.set(True)
    try:
        with warnings.catch_warnings():
            warnings.showwarning = _notice
            if args.command == "info":
                _info()
            else:
                _run(args)
        sys.stdout.flush()
    except KeyboardInterrupt:
        print("sparcode: interrupted", file=sys.stderr)
        return 130
    except BrokenPipeError:  # the reader, such as head, has all that it wants
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 141
    except Exception as error:
        expected = isinstance(error, ValueError | OSError | MemoryError | ImportError | DeviceError)
        print(
            f"sparcode: error: {'' if expected else type(error).__name__ + ': '}{_in_one_line(error)}", file=sys.stderr
        )
        return 1
    finally:
        on_the_command_line.reset(before)
    return 0
