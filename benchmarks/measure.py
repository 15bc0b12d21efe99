"""Measurements of brbook. Each runs in a fresh process, so that its peak memory is its own."""

from __future__ import annotations

import math
import time
import tracemalloc
from array import array
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from functools import cache
from multiprocessing import get_context
from typing import Any

import numpy as np

import brbook as br
from brbook._runtime.checks import Floats
from brbook._runtime.streams import Stream
from brbook._runtime.threads import blas_threads
from brbook.cli import main
from r_compat.child import peak_memory

Result = dict[str, Any]


def square(side: int) -> br.Grid:
    return br.Grid(*[np.linspace(-1, 1, side)] * 2)


def alone(function: Callable[..., Result], *arguments: Any) -> Result:
    with ProcessPoolExecutor(1, get_context("spawn")) as pool:
        return pool.submit(function, *arguments).result()


def timed(function: Callable[..., Any], *arguments: Any, **options: Any) -> tuple[float, Any]:
    start = time.perf_counter()
    value = function(*arguments, **options)
    return time.perf_counter() - start, value


def margin_score(means: Floats) -> float:
    """How far the fields' means of 1 / Z are from 1. Each has a standard deviation of at most 1."""
    return float((means.mean() - 1) * math.sqrt(len(means)))


def _warm_up() -> None:
    """Load the compiled kernels, which a program does once."""
    for sites in (
        np.arange(5.0),
        br.Grid(np.arange(200.0)),
        *(br.Grid(*[np.arange(n)] * 2) for n in (5, 21, 50, 370)),
    ):
        br.simulate(br.Power(1, 100), sites, workers=1)


class Timing:
    """Fields and plain Gaussian fields by turns, so that a busy machine slows both alike."""

    def __init__(self, gamma: br.Variogram, sites: Any, method: str, seed: int) -> None:
        self.setup, self.sampler = timed(br.Sampler, gamma, sites, method=method, workers=1)
        self.chunks = self.sampler.chunks(10**9, rng=seed, workers=1, progress=False)
        self.stream = Stream.from_rng(seed)
        self.means = array("d")  # a list would show in the peak memory
        self.spent = self.floor = self.floor_count = 0.0

    def run(self, seconds: float, least: int = 0) -> None:
        """Go on until the fields have taken `seconds` in all, and there are at `least` so many."""
        field = self.sampler._algorithm.field
        while self.spent < seconds or len(self.means) < least:
            took, chunk = timed(next, self.chunks)
            self.spent += took
            self.means.extend((1 / chunk).reshape(len(chunk), -1).mean(axis=1))
            with blas_threads(1):
                while self.floor < self.spent / 6:
                    self.floor += timed(field.draw, field.batch, self.stream)[0]
                    self.floor_count += field.batch

    def result(self) -> Result:
        return {
            "seconds": self.spent / len(self.means),
            "gaussian": self.floor / self.floor_count,
            "setup": self.setup,
            "fields": len(self.means),
            "cost": self.sampler.cost,
            "margins": margin_score(np.array(self.means)),
        }


def sampler(
    gamma: br.Variogram, sites: Any, method: str, seconds: float, least: int, seed: int
) -> Result:
    _warm_up()
    timing = Timing(gamma, sites, method, seed)
    timing.run(seconds, least)
    return timing.result() | {"memory": peak_memory()}


def by_turns(cases: list[tuple[br.Variogram, br.Grid]], fields: int) -> Result:
    """So many `fields` on the largest grid, and after each a fifth of its time on every other."""
    _warm_up()
    timings = [Timing(gamma, grid, "exact", 1) for gamma, grid in cases]
    largest = max(timings, key=lambda timing: timing.sampler.sites.count)
    for count in range(1, fields + 1):
        largest.run(0, count)
        for timing in timings:
            timing.run(largest.spent / 5)
    return {"cases": [timing.result() for timing in timings]}


def memory(gamma: br.Variogram, sites: Any) -> Result:
    """The peak of the arrays for set-up and one field, and of the process after five more."""
    _warm_up()
    tracemalloc.start()
    prepared = br.Sampler(gamma, sites, workers=1)
    prepared.sample(rng=1, workers=1, progress=False)
    arrays = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    prepared.sample(5, rng=2, workers=1, progress=False, summary=np.max)
    return {"arrays": arrays, "memory": peak_memory()}


def new_variograms(grid: br.Grid, alphas: Floats, scales: Floats) -> Result:
    _warm_up()
    rng = np.random.default_rng(1)
    models = map(br.Power, alphas, scales)
    took, fields = timed(
        lambda: [br.simulate(m, grid, rng=rng, workers=1, progress=False) for m in models]
    )
    return {
        "seconds": took / len(fields),
        "margins": margin_score(np.array([(1 / z).mean() for z in fields])),
    }


@cache
def _prepared(gamma: br.Variogram, side: int) -> br.Sampler:
    prepared = br.Sampler(gamma, square(side))
    prepared.sample(progress=False)
    return prepared


def _seconds(gamma: br.Variogram, side: int, size: int, seed: int) -> float:
    return timed(_prepared(gamma, side).sample, size, rng=seed, workers=1, progress=False)[0]


def threads(gamma: br.Variogram, side: int, size: int, pairs: int) -> Result:
    """The median gain from a second thread, and from a second process that does its own run."""
    prepared, gains, limits, same = _prepared(gamma, side), [], [], True
    with ProcessPoolExecutor(1, get_context("spawn")) as other:
        other.submit(_seconds, gamma, side, 1, 0).result()
        for seed in range(pairs):
            (one, a), (two, b) = (
                timed(prepared.sample, size, rng=seed, workers=w, progress=False) for w in (1, 2)
            )
            beside = other.submit(_seconds, gamma, side, size, seed)
            both = _seconds(gamma, side, size, seed), beside.result()
            gains.append(one / two)
            limits.append(sum(one / took for took in both))
            same &= bool(np.allclose(a, b, rtol=1e-9))
    return {"gain": float(np.median(gains)), "limit": float(np.median(limits)), "same": same}


def streaming(size: int, path: str) -> Result:
    words = f"simulate --grid -1:1:64,-1:1:64 --alpha 1 --scale 1.11 --size {size} --seed 1"
    if main([*words.split(), "-o", path]):
        raise RuntimeError("brbook simulate failed")
    return {"memory": peak_memory()}


def fitting(maxima: Floats, points: Floats) -> Result:
    br.fit(maxima[:, :10], points[:10])
    took, found = timed(br.fit, maxima, points)
    return {"seconds": took, "log_likelihood": found.log_likelihood}
