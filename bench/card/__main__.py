"""Check and time the GPU path on a real card, within eight minutes, and keep the record in bench/records.

Each part runs in a process of its own, with a share of the time that is left. Its rows are saved as they come, so a
crash or a time-out loses nothing. The exit status is 1 if a check failed or a part did not end, and 2 with no card.
"""

from __future__ import annotations

import argparse
import json
import os
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, NamedTuple

from sparcode_gpu import DeviceError

from . import checks, figures, profile, record, timing
from .plan import ROOT, Plan, finished


class Part(NamedTuple):
    rows: Callable[[Plan], Iterator[dict[str, Any]]]
    share: float  # of the time


# `cold` comes first, and leaves the compiled code to the others.
PARTS = {
    "cold": Part(timing.cold, 5),
    "agreement": Part(checks.agreement, 5),
    "timing": Part(timing.study, 14),
    "profile": Part(profile.profile, 3),
    "tests": Part(checks.tests, 8),
    "sweep": Part(profile.sweep, 5),
    "sanitizer": Part(checks.sanitizer, 7),
}


def _serve(name: str, plan: Plan, rows: Path) -> None:
    """A part's own process."""
    plan.prepare()
    with rows.open("a") as file:
        for row in PARTS[name].rows(plan):
            print(json.dumps(row), file=file, flush=True)
            print(f"{name}: {figures.brief(row)}", flush=True)


def _run(name: str, plan: Plan, scratch: Path, save: Callable[[dict[str, Any]], None]) -> None:
    (rows := scratch / f"{name}.jsonl").touch()
    start = time.time()

    def note(status: str) -> None:
        lines = rows.read_text().split("\n")[:-1]  # the last is empty, or still being written
        save({"status": status, "seconds": round(time.time() - start, 1), "rows": [*map(json.loads, lines)]})

    command = [sys.executable, "-m", "bench.card", name, "--serve", str(rows), json.dumps(plan)]
    status = finished(command, plan.deadline, lambda: note("interrupted"))
    note({0: "ended", None: "out of time"}.get(status, f"crashed with status {status}"))


def main() -> int:
    parser = argparse.ArgumentParser(prog="python -m bench.card", description=__doc__)
    parser.add_argument("parts", nargs="*", metavar="PART", help=f"{', '.join(PARTS)}; by default all")
    parser.add_argument("--data", type=Path, help="a folder of real sets, laid out as in docs/data.md")
    parser.add_argument("--out", type=Path, help="the record's folder; by default bench/records")
    parser.add_argument("--seconds", type=float, default=460, help="for all parts together")
    parser.add_argument("--commit", help="what to record as the commit, in a copy of the tree that has no history")
    parser.add_argument("--simulate", action="store_true", help="try the command at toy sizes, on simulated cards")
    parser.add_argument("--serve", nargs=2, help=argparse.SUPPRESS)
    args, start = parser.parse_args(), time.time()
    if unknown := set(args.parts) - set(PARTS):
        parser.error(f"there is no part {unknown.pop()!r}")
    if args.serve:
        _serve(args.parts[0], Plan(*json.loads(args.serve[1])), Path(args.serve[0]))
        return 0
    if args.data and not any((args.data / "real").glob("*.npz")):
        parser.error(f"{args.data / 'real'} holds no .npz file")
    folder = args.out or (ROOT / "bench" / "out" if args.simulate else record.FOLDER)
    if args.simulate and folder.resolve() == record.FOLDER.resolve():
        parser.error("a simulated run is no record: choose another --out")
    plan = Plan(args.simulate, args.data and str(args.data.resolve()), start + args.seconds)
    plan.prepare()
    try:
        kept = record.Record(folder, args.simulate, args.commit)
    except DeviceError as error:
        parser.exit(2, f"{error}\n")
    names = [name for name in PARTS if name in (args.parts or PARTS)]
    with tempfile.TemporaryDirectory() as scratch:
        if "cold" in names and not args.simulate:
            os.environ.update(CUPY_CACHE_DIR=f"{scratch}/cupy", NUMBA_CACHE_DIR=f"{scratch}/numba")
        for place, name in enumerate(names):
            share = PARTS[name].share / sum(PARTS[later].share for later in names[place:])
            own = plan._replace(deadline=time.time() + (plan.deadline - time.time()) * min(1.5 * share, 1))
            _run(name, own, Path(scratch), lambda part, name=name: kept.save(name, part))
    print(f"The results are in {kept.path}.", *kept.faults(), sep="\n")
    return int(bool(kept.faults()))


if __name__ == "__main__":
    raise SystemExit(main())
