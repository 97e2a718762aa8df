"""Record a release's interface and pickles in a folder. Run it with that release installed:  python record.py FOLDER"""

import contextlib
import dataclasses
import inspect
import io
import json
import pickle
import re
import runpy
import sys
from pathlib import Path

import numpy as np

import sparcode_gpu as sg

ESTIMATORS = "Sparcode", "GraphicalLasso"
COLUMNS = 3, 40  # rows that are compared by distance, and by direction after a projection


def table(columns, seed=0):
    """Three groups of 30 rows, and their labels."""
    truth = np.arange(90) // 30
    return 14 * np.eye(3, columns)[truth] + np.random.default_rng(seed).normal(size=(90, columns)), truth


def command(*arguments):
    """What `sparcode` prints."""
    before, sys.argv = sys.argv, ["sparcode", *arguments]
    try:
        with contextlib.redirect_stdout(io.StringIO()) as printed, contextlib.suppress(SystemExit):
            runpy.run_module("sparcode_gpu", run_name="__main__")
    finally:
        sys.argv = before
    return printed.getvalue()


def interface():
    owners = {
        "": (sg, [*sg.__all__, *ESTIMATORS]),
        "plot.": (sg.plot, sg.plot.__all__),
        "datasets.": (sg.datasets, sg.datasets.__all__),
    }
    owners["Result."] = sg.Result, [name for name in dir(sg.Result) if name[0] != "_" and hasattr(sg.Result, name)]
    things = {prefix + name: getattr(owner, name) for prefix, (owner, names) in owners.items() for name in names}
    signatures = {
        name: [
            [part.name, part.kind.name, None if part.default is part.empty else repr(part.default)]
            for part in inspect.signature(thing).parameters.values()
        ]
        for name, thing in things.items()
        if inspect.isfunction(thing) or name in ESTIMATORS or dataclasses.is_dataclass(thing)
    }
    printed = json.loads(command("demo", "--json", "--device", "cpu"))
    words = {
        name: sorted(set(re.findall(r"(?<![\w-])--?[a-z][\w-]*|(?<=[{,])\w+(?=[,}])", command(name, "--help"))))
        for name in ("detect", "demo")
    }
    keys = {"keys": printed, "candidate keys": printed["candidates"][0], "stages": printed["seconds"], "names": things}
    return {"signatures": signatures, "lists": words | {name: sorted(found) for name, found in keys.items()}}


if __name__ == "__main__":
    folder, (W, _) = Path(sys.argv[1]), sg.datasets.scenario2(40)
    stored = {
        "result": sg.detect(W, device="cpu"),
        "paper": sg.detect(W, method="paper", device="cpu"),
        "fit": sg.graphical_lasso([[1.0, 0.5], [0.5, 1.0]], 0.25, device="cpu"),
        "estimator": sg.Sparcode(kind="affinity", device="cpu").fit(W),
        "covariance": sg.GraphicalLasso(0.01, device="cpu").fit(W[:, :5]),
        "network": sg.detect(1.0 * (W > 0.5), kind="adjacency", device="cpu"),
        "tables": {columns: sg.Sparcode(device="cpu").fit(table(columns)[0]) for columns in COLUMNS},
    }
    (folder / "objects.pickle").write_bytes(pickle.dumps(stored))
    (folder / "interface.json").write_text(json.dumps(interface()) + "\n")
