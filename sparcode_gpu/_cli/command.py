"""The `sparcode` command."""

from __future__ import annotations

import argparse
import atexit
import gc
import io
import json
import os
import platform
import re
import sys
import warnings
from collections.abc import Sequence
from contextlib import ExitStack
from importlib import metadata
from pathlib import Path
from typing import Any, NoReturn

from .. import __version__, _backend, _files, _report, datasets
from .._detect import detect
from .._errors import DeviceError, optional
from .._input import readers
from .._input.arguments import KINDS
from . import output as _output

_PACKAGES = ("numpy", "scipy", "numba", "pandas", "igraph", "matplotlib", "scikit-learn", "dask")
_ANSWERS = {"yes": True, "no": False}
_PICTURES = (".png", ".pdf", ".svg", ".jpg", ".jpeg")


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        self.exit(2, f"sparcode: error: {message}\nSee '{self.prog} --help'.\n")


def _delimiter(text: str) -> str:
    mark = {"tab": "\t", "\\t": "\t", "space": " "}.get(text, text)
    if len(mark) != 1:
        raise argparse.ArgumentTypeError("give one character, tab or space")
    return mark


def _add_run_flags(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("-o", "--output", type=Path, metavar="CSV", help="write node,community rows here (-: standard output)")
    add("--details", action="store_true", help="add strength, confidence and each level's labels to those rows")
    add("--plot", type=Path, metavar="IMAGE", help="draw the result (.png, .pdf, .svg)")
    add("--report", type=Path, metavar="HTML", help="write a page in which to explore the result")
    add("--json", action="store_true", help="print the result as JSON")
    add("--device", default="auto", help="auto, cpu, cuda or cuda:N")
    add("--method", default="robust", choices=("robust", "paper"))
    add("--solver", default="auto", choices=("auto", "exact", "local"))
    add("-k", "--n-communities", type=int, metavar="K", help="by default it is chosen")
    add("--resolution", type=float, help="as in Leiden: higher gives more communities; by default it is chosen")
    add("--min-size", type=int, metavar="N", help="the least size of a community")
    add("--max-size", type=int, metavar="N", help="the greatest size of a community, at any level")
    add("--rho", type=float, help="the penalty; by default it is chosen")
    add("--seed", type=int, default=0)
    add("--no-outliers", action="store_true", help="give every node a community")
    add("--progress", action=argparse.BooleanOptionalAction, help="by default, only on a terminal")


def _parser() -> argparse.ArgumentParser:
    parser = _Parser(
        prog="sparcode", description="Find communities and outliers in a weighted graph.", allow_abbrev=False
    )
    parser.add_argument("--version", action="version", version=f"sparcode_gpu {__version__}")
    commands = parser.add_subparsers(dest="command", required=True)
    run = commands.add_parser("detect", help="find the communities in a file", allow_abbrev=False)
    run.add_argument("file", type=Path, help="an edge list, a matrix, a table or a graph; or a folder of Parquet")
    run.add_argument("--kind", default="auto", choices=KINDS)
    run.add_argument(
        "--metric", default="auto", choices=("auto", "euclidean", "cosine", "correlation"), help="for a table"
    )
    run.add_argument("--standardize", default="auto", choices=("auto", "yes", "no"), help="a table's columns")
    run.add_argument("--scheduler", metavar="ADDRESS", help="of a Dask cluster, whose workers then do the work")
    _add_run_flags(run)
    add = run.add_argument_group("where the file is ambiguous").add_argument
    add("--format", default="auto", choices=readers.FORMATS)
    add("--encoding", help="such as cp1251")
    add("--delimiter", type=_delimiter, help="one character, tab or space")
    add("--decimal", choices=(".", ","), metavar="MARK", help=". or ,")
    add("--header", choices=("yes", "no"), help="whether the first row names the columns")
    add("--index", choices=("yes", "no"), help="whether the first column names the rows")
    add(
        "--drop",
        action="append",
        default=[],
        metavar="COLUMN",
        help="leave out a column, by name or number; repeatable",
    )
    add("--source", metavar="COLUMN", help="the column with one end of each edge, by name or number")
    add("--target", metavar="COLUMN", help="the column with the other end")
    add("--variable", help="the matrix, sheet, network, embedding or file to take, where there are several")
    add("--weight", default="weight", metavar="NAME", help="the column or attribute with the edges' weights, or none")
    _add_run_flags(commands.add_parser("demo", help="run on the paper's second scenario", allow_abbrev=False))
    commands.add_parser("info", help="show versions and devices")
    return parser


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
        ends=readers.named_ends(args.source, args.target),
    )
    if args.scheduler is not None and args.kind in ("auto", "adjacency", "directed"):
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
    names = (
        "device",
        "method",
        "solver",
        "n_communities",
        "rho",
        "seed",
        "progress",
        "resolution",
        "min_size",
        "max_size",
    )
    flags = {name: getattr(args, name) for name in names}
    if args.command == "detect":
        flags |= {"metric": args.metric, "standardize": _ANSWERS.get(args.standardize, "auto")}
    with ExitStack() as stack:
        client = _client(stack, args)
        data, layout = _load(args)
        result = detect(data, outliers=not args.no_outliers, kind=getattr(args, "kind", "auto"), client=client, **flags)
    if piped:
        if isinstance(sys.stdout, io.TextIOWrapper):
            sys.stdout.reconfigure(encoding="utf-8")
        _output.write_labels(result, sys.stdout, args.details)
    elif args.output is not None:
        with _files.whole(args.output) as draft, draft.open("w", encoding="utf-8", newline="") as file:
            _output.write_labels(result, file, args.details)
    if args.plot is not None:
        from .. import plot

        with _files.whole(args.plot) as draft:
            plot.summary(result, data).savefig(draft, dpi=110, format=args.plot.suffix[1:].lower())
    if args.report is not None:
        _report.report(result, args.report, data)
    if args.json:
        print(json.dumps(_output.as_json(result)))
    else:
        print(f"{'input':12}{layout}\n{_output.describe(result)}", file=sys.stderr if piped else sys.stdout)


def _in_flags(error: BaseException) -> str:
    """The message on one line, with the library's keyword arguments as flags."""
    text = f"{error.filename}: {error.strerror}" if isinstance(error, OSError) and error.filename else str(error)
    text = re.sub(r'\b(kind|method|solver|device|metric|weight)="([\w:]+)"', r"--\1 \2", " ".join(text.split()))
    return (
        text.replace("n_communities=", "-k ").replace("n_communities", "-k").replace("min_size", "--min-size")
        or type(error).__name__
    )


def _notice(message: Any, *details: Any, **more: Any) -> None:
    print(f"sparcode: note: {_in_flags(message)}", file=sys.stderr)


def program() -> int:
    """`main` as a process of its own. Searching the imported modules for garbage would be much of a small job."""
    gc.set_threshold(200_000)
    atexit.register(gc.freeze)
    return main()


def main(arguments: Sequence[str] | None = None) -> int:
    args = _parser().parse_args(arguments)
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
        print(f"sparcode: error: {'' if expected else type(error).__name__ + ': '}{_in_flags(error)}", file=sys.stderr)
        return 1
    return 0
