"""What a fit gives, and the uncertainty of a figure from fits to resampled years."""

from __future__ import annotations

import math
import warnings
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._runtime.checks import Floats, Seed, floats, generator, real, whole
from .._runtime.progress import reporting
from ..margins import GEV
from ..model import Model
from ..observations import FitWarning
from ..sites import Sites, on_globe
from ..variograms import Variogram


@dataclass(frozen=True, eq=False)
class Interval:
    """A figure's `value` under the fitted model, the percentiles `low` and `high` of its `draws`
    under the refitted ones, and the `level` between them.
    """

    value: Floats
    low: Floats
    high: Floats
    level: float
    draws: Floats = field(repr=False)


@dataclass(frozen=True, eq=False)
class Fit:
    """The result of `fit`. Print it for a summary.

    Attributes
    ----------
    variogram : Variogram
        The fitted full variogram.
    parameters, std_errors : dict
        By name. A standard error is NaN for a parameter that is fixed or on a boundary.
    covariance : array
        The sandwich covariance of the parameters, in their order. It takes the margins as known.
    log_likelihood : float
        The pairwise log-likelihood on the standard Frechet scale.
    clic : float
        The composite likelihood information criterion, ``-2 log_likelihood + 2 tr(J H^-1)``.
        Lower is better, among fits with the same data, margins and pairs.
    converged : bool
    on_boundary : tuple of str
        The parameters that stopped at an end of their range.
    sites : Sites
        Those that have data.
    margins : GEV or None
        The margins that were fitted or given, in the order of the sites. None for ranks.
    lags, coefficients : array
        The lag vector of each pair used, and its extremal coefficient by the F-madogram.
    years : int
    """

    variogram: Variogram
    parameters: dict[str, float]
    std_errors: dict[str, float]
    log_likelihood: float
    clic: float
    converged: bool
    on_boundary: tuple[str, ...]
    years: int
    sites: Sites
    margins: GEV | None = field(repr=False)
    covariance: Floats = field(repr=False)
    lags: Floats = field(repr=False)
    coefficients: Floats = field(repr=False)
    _problem: Any = field(default=None, repr=False)

    @cached_property
    def model(self) -> Model:
        """The `Model` to simulate from and to save.

        It has GEV margins at the stations even if the fit took ranks, and surfaces for other sites.
        """
        numbers = {"log_likelihood": self.log_likelihood, "clic": self.clic}
        numbers |= {f"std_error_{name}": value for name, value in self.std_errors.items()}
        notes = {name: value for name, value in numbers.items() if math.isfinite(value)}
        about = {"converged": self.converged, "years": self.years}
        return self._problem.model(self.variogram, notes | about)

    def bootstrap(
        self,
        figure: Callable[[Model], ArrayLike],
        size: int = 200,
        *,
        level: float = 0.9,
        rng: Seed = None,
        progress: bool | None = None,
    ) -> Interval:
        """An interval for your own figure, from `size` refits of margins and dependence together.

        Each refit draws as many whole years as there are, with replacement.

        Parameters
        ----------
        figure
            A function from a `Model` to a number or an array. If it simulates, give it a fixed
            seed and enough years: its Monte Carlo error widens the interval.
        level
            The share of the refits that the interval holds.
        """
        size, random = whole("size", size, low=2), generator(rng)
        if real("level", level, high=1) == 1:
            raise ValueError("level must be below 1, such as 0.9")
        value = floats("the figure", figure(self.model))
        draws: list[Floats] = []
        failures = shaky = 0
        with reporting(progress, size, "refits") as report, warnings.catch_warnings():
            warnings.simplefilter("ignore", FitWarning)
            while len(draws) < size:
                try:
                    rows = random.integers(self.years, size=self.years)
                    refit = self._problem.resampled(rows).solve(start=self.parameters)
                    other = refit.model
                except ValueError as error:  # a short record may draw too few of its years
                    failures += 1
                    if failures > 5 + size // 10:
                        raise ValueError(f"too many resamples cannot be fitted: {error}") from None
                    continue
                shaky += not refit.converged or bool(other.margins and other.margins.doubtful)
                draws.append(floats("the figure", figure(other)))
                report(1)
        said = [f"{failures} resamples could not be fitted, and were drawn again"] * bool(failures)
        if shaky:
            said.append(
                f"{shaky} of {size} refits had a fit that failed or stopped on a bound, and are "
                "counted all the same; shape='shared' is steadier"
            )
        if said:
            warnings.warn("; ".join(said), FitWarning, stacklevel=2)
        # Order statistics, which an infinite draw does not spoil.
        with np.errstate(invalid="ignore"):
            low = np.quantile(draws, (1 - level) / 2, axis=0, method="lower")
            high = np.quantile(draws, (1 + level) / 2, axis=0, method="higher")
        return Interval(value[()], low, high, level, np.array(draws))

    def __str__(self) -> str:
        family = type(self.variogram.terms()[0].family).__name__
        lines = [
            f"{family} variogram (full, not semi), from {self.sites.count} stations, "
            f"{self.years} years and {len(self.lags):,} pairs",
            f"  {'':8}{'estimate':>12}{'std. error':>13}",
        ]
        for name, value in self.parameters.items():
            error = self.std_errors[name]
            note = "-" if math.isnan(error) else f"{error:.3g}"
            note = "boundary" if name in self.on_boundary else note
            unit = "  km" if name == "scale" and on_globe(self.sites) else ""
            lines.append(f"  {name:8}{value:12.5g}{note:>13}{unit}")
        lines.append(f"pairwise log-likelihood {self.log_likelihood:.2f}, CLIC {self.clic:.1f}")
        return "\n".join(lines + ["The search did not converge."] * (not self.converged))
