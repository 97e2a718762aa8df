"""The command's flags and their help."""

from __future__ import annotations

import argparse
from pathlib import Path
from typing import NoReturn

from .. import __version__
from .._input import readers
from .._input.arguments import KINDS


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        self.exit(2, f"sparcode: error: {message}\nSee '{self.prog} --help'.\n")


def _delimiter(text: str) -> str:
    mark = {"tab": "\t", "\\t": "\t", "space": " "}.get(text, text)
    if len(mark) != 1:
        raise argparse.ArgumentTypeError("give one character, tab or space")
    return mark


def _add_run_flags(command: argparse.ArgumentParser) -> None:
    add = command.add_argument_group("what to write").add_argument
    formats = ".csv, .tsv, .parquet, .graphml, .gexf or .h5ad; - is standard output"
    add("-o", "--output", type=Path, metavar="FILE", help=f"the labels, as {formats}")
    add("--details", action="store_true", help="add strength, confidence and each level's labels to those")
    add("--plot", type=Path, metavar="IMAGE", help="draw the result (.png, .pdf, .svg)")
    add("--report", type=Path, metavar="HTML", help="a page in which to explore the result")
    add("--json", action="store_true", help="print the result as JSON")
    add("--progress", action=argparse.BooleanOptionalAction, help="show a bar; by default, only on a terminal")
    add = command.add_argument_group("how to partition").add_argument
    add("-k", "--n-communities", type=int, metavar="K", help="the number of communities; by default it is chosen")
    add("--resolution", type=float, help="as in Leiden: higher gives more communities; by default it is chosen")
    add("--min-size", type=int, metavar="N", help="the least size of a community")
    add("--max-size", type=int, metavar="N", help="the greatest size of a community, at any level")
    add("--no-outliers", action="store_true", help="give every node a community")
    add("--seed", type=int, default=0, help="the same input, seed and device give the same labels")
    add("--device", default="auto", help="auto, cpu, cuda or cuda:N; auto takes a GPU if one works and would gain")
    add("--method", default="robust", choices=("robust", "paper"), help="paper is the published algorithm")
    add("--solver", default="auto", choices=("auto", "exact", "local"), help="exact solves the whole graphical lasso")
    add("--rho", type=float, help="the lasso's penalty; by default a grid is solved")


def _add_input_flags(command: argparse.ArgumentParser) -> None:
    add = command.add_argument
    add("file", type=Path, help="an edge list, a matrix, a table or a graph; or a folder of Parquet")
    add("--kind", default="auto", choices=KINDS, help="what the file holds; features is a table with one row a node")
    add("--transpose", action="store_true", help="the file is a table with one column a node")
    metrics = "auto", "euclidean", "cosine", "correlation"
    add("--metric", default="auto", choices=metrics, help="how a table's rows are compared")
    add("--standardize", default="auto", choices=("auto", "yes", "no"), help="scale a table's columns to one variance")
    add("--previous", type=Path, metavar="FILE", help="start from the labels that -o wrote before, and keep their ids")
    add("--scheduler", metavar="ADDRESS", help="of a Dask cluster, whose workers then do the work")
    add = command.add_argument_group("where the file is ambiguous").add_argument
    add("--format", default="auto", choices=readers.FORMATS, help="the layout of a file of cells, or a format")
    add("--encoding", help="the code page, such as cp1251")
    add("--delimiter", type=_delimiter, help="one character, tab or space")
    add("--decimal", choices=(".", ","), metavar="MARK", help="the decimal mark: . or ,")
    add("--header", choices=("yes", "no"), help="whether the first row names the columns")
    add("--index", choices=("yes", "no"), help="whether the first column names the rows")
    add("--drop", action="append", default=[], metavar="COLUMN", help="leave out, by name or number; repeatable")
    add("--source", metavar="COLUMN", help="the column with one end of each edge, by name or number")
    add("--target", metavar="COLUMN", help="the column with the other end")
    add("--variable", help="the matrix, sheet, network, embedding or file to take, where there are several")
    add("--weight", default="weight", metavar="NAME", help="the column or attribute with the edges' weights, or none")


def parser() -> argparse.ArgumentParser:
    top = _Parser(prog="sparcode", description="Find communities and outliers in a weighted graph.", allow_abbrev=False)
    top.add_argument("--version", action="version", version=f"sparcode_gpu {__version__}")
    commands = top.add_subparsers(dest="command", required=True)
    run = commands.add_parser("detect", help="find the communities in a file", allow_abbrev=False)
    _add_input_flags(run)
    _add_run_flags(run)
    _add_run_flags(commands.add_parser("demo", help="run on the paper's second scenario", allow_abbrev=False))
    commands.add_parser("info", help="show versions and devices")
    return top
