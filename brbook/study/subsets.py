"""Extremal functions as the study cuts it short: exact on some equally spaced sites only."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np

from .._runtime.checks import Ints
from .._runtime.progress import Report
from ..accuracy import subset_accuracy
from ..samplers.calibration import Accuracy
from ..samplers.spectral import SpectralProcess


@dataclass(frozen=True)
class Subsets:
    """The counterpart of an `Ensemble`. Its cost is set, and so carries no noise."""

    process: SpectralProcess
    shape: tuple[int, ...]
    replicates: int
    seed: tuple[int, ...]
    workers: int
    report: Report
    cost: float = 1.0

    def raise_to_cost(self, target: float) -> Subsets:
        return replace(self, cost=target)

    def accuracy(self, slope: float = 0.0) -> Accuracy:
        """A fractional number of sites is a mixture of the two whole numbers around it."""
        low = math.floor(self.cost)
        shares = {low: low + 1 - self.cost, low + 1: self.cost - low}
        subsets = [(equally_spaced(n, self.shape), share) for n, share in shares.items() if share]
        return subset_accuracy(
            self.process, subsets, self.replicates, self.seed, self.workers, self.report
        )

    def slope(self) -> float:
        """The change of the error per unit of cost, from a smaller run on either side."""
        ends = np.clip([self.cost / 1.3, self.cost * 1.3], 1, math.prod(self.shape))
        few = replace(self, replicates=self.replicates // 4)
        low, high = (few.raise_to_cost(end).accuracy().error for end in ends)
        return (high - low) / float(ends[1] - ends[0])


def equally_spaced(count: int, shape: tuple[int, ...]) -> Ints:
    """The numbers of `count` sites spread evenly from end to end; a single one is in the middle."""
    side = round(count ** (1 / len(shape)))
    if side ** len(shape) != count or side > min(shape):
        raise ValueError(f"{count} sites do not make a subgrid of a grid of shape {shape}")
    shares = np.linspace(0, 1, side) if side > 1 else np.array([0.5])
    places = np.ix_(*(np.rint(shares * (n - 1)).astype(int) for n in shape))
    return np.ravel_multi_index(places, shape).ravel()
