"""Today's brbook by turns with commit 4dd77e2, which is taken from the checkout's history."""

from __future__ import annotations

import io
import json
import math
import os
import subprocess
import sys
import tempfile
import zipfile
from argparse import Namespace
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

from .measure import margin_score
from .report import megabytes, milliseconds, short, table

COMMIT = "4dd77e2"
ROOT = Path(__file__).resolve().parents[1]
EASY = "br.Power(1, 1.11)"
CASES = {  # the variogram, the sites, and the fields that each version draws in a round
    "Swiss rain, 350 x 220": ("br.Power(0.62, 11.8)", "grid(350, 220, step=1)", 12),
    "US heat, 450 x 250": ("br.Power(0.85, 136)", "grid(450, 250, step=10)", 6),
    "US floods, 225 x 125": ("br.Power(0.68, 21.9)", "grid(225, 125, step=20)", 10),
    "1000 x 1000": (EASY, "grid(1000, 1000, step=2 / 999)", 10),
    "nugget 0.5, 256 x 256": (EASY + " + br.Nugget(0.5)", "grid(256, 256, step=2 / 255)", 5),
    "40 x 40 x 40": (EASY, "grid(40, 40, 40, step=2 / 39)", 10),
}
Ask = Callable[..., tuple[float, Any]]


@cache
def _unpacked() -> tempfile.TemporaryDirectory[str]:
    """The old package, in a folder that lasts as long as this process."""
    words = ["git", "archive", "--format=zip", COMMIT, "brbook"]
    found = subprocess.run(words, cwd=ROOT, capture_output=True)
    if found.returncode:
        sys.exit(f"this part needs commit {COMMIT}: run it in a clone with the whole history")
    folder = tempfile.TemporaryDirectory()
    zipfile.ZipFile(io.BytesIO(found.stdout)).extractall(folder.name)
    return folder


@contextmanager
def version(old: bool, kernels: str | None = None) -> Iterator[Ask]:
    """A fresh process of either version, which may keep its `kernels` in a folder of its own.

    ``ask(statement, expression)`` gives the processor time of the one and the value of the other.
    """
    root = _unpacked().name if old else str(ROOT)
    variables = os.environ | {"PYTHONPATH": root}
    if kernels := kernels or (old and f"{root}/kernels") or None:
        variables["NUMBA_CACHE_DIR"] = kernels
    words, pipe = [sys.executable, str(ROOT / "benchmarks" / "child.py")], subprocess.PIPE
    with subprocess.Popen(words, stdin=pipe, stdout=pipe, text=True, env=variables) as child:

        def ask(statement: str, expression: str = "0") -> tuple[float, Any]:
            assert child.stdin and child.stdout
            print(json.dumps([statement, expression]), file=child.stdin, flush=True)
            seconds, value = json.loads(child.stdout.readline() or sys.exit(f"{statement} failed"))
            return seconds, value

        if not Path(ask("", "br.__file__")[1]).is_relative_to(root):
            sys.exit(f"Python found another brbook before the one in {root}")
        yield ask


def first_run(args: Namespace, curves: object) -> str:
    """It also leaves the old kernels compiled for `against_released`."""
    sites = {"21 x 21": "grid(21, 21, step=0.1)", "then 350 x 220": "grid(350, 220, step=0.01)"}
    rows = []
    with tempfile.TemporaryDirectory() as empty, tempfile.TemporaryDirectory() as other:
        usual = Path(_unpacked().name, "kernels")
        with version(True, other if usual.exists() else None) as old, version(False, empty) as new:
            for name, grid in sites.items():
                call = f"br.simulate({EASY}, {grid}, workers=1)"
                before, now = old(call)[0], new(call)[0]
                rows.append([name, short(now), short(before), f"{before / now:.1f}"])
    header = ["one field, with nothing compiled", "seconds", f"at {COMMIT}", "gain"]
    return table("The first run", header, rows)


def _by_turns(name: str, rounds: int) -> list[str]:
    gamma, sites, fields = CASES[name]
    prepare, draw = (
        f"s = br.Sampler({gamma}, {sites}, workers=1)",
        "z = s.sample(rng={}, workers=1)",
    )
    for old in (False, True):  # the compiler's memory must not count
        with version(old) as ask:
            ask(f"{prepare}; {draw.format(0)}")
    with version(False) as new, version(True) as before:
        for ask in (new, before):
            ask(f"{prepare}; {draw.format(0)}")
        turns = [
            [ask(draw.format(seed), "np.mean(1 / z)") for ask in (new, before)]
            for seed in range(1, 1 + fields * rounds)
        ]
        cost, peaks = new("", "s.cost")[1], [ask("", "peak()")[1] for ask in (new, before)]
    seconds, margins = np.moveaxis(np.array(turns), -1, 0)
    if abs(score := margin_score(margins[:, 0])) > 4:
        sys.exit(f"{name} has wrong margins: z = {score:.1f}")
    now, then = means = seconds.mean(axis=0)
    error = np.diff(seconds / means).std(ddof=1) / math.sqrt(len(seconds))
    gain = f"{then / now:.1f} ± {error * then / now:.1f}"
    return [name, f"{cost:,.0f}", *map(milliseconds, means), gain, *map(megabytes, peaks)]


def against_released(args: Namespace, curves: object) -> str:
    header = ["model, grid", "Gaussian fields used", "ms per field", f"at {COMMIT}", "gain"]
    rows = [_by_turns(name, args.rounds) for name in CASES]
    return table("Real models and hard cases", [*header, "peak MB", f"at {COMMIT}"], rows)
