"""A fitted model against the data's own extremal coefficients."""

from __future__ import annotations

import numpy as np
from matplotlib.axes import Axes

from ..fitting import Fit
from ..sites import on_globe
from ..theory import extremal_coefficient
from ..variograms.base import summed
from .style import BLACK, GREY, VERMILION, axes_or_new


def fit(fitted: Fit, *, ax: Axes | None = None, bins: int = 12) -> Axes:
    """Draw each pair's F-madogram estimate, their means by distance, and the fitted curve.

    Under anisotropy, distances are stretched so that the model is one curve.
    """
    ax, term = axes_or_new(ax), fitted.variogram.terms()[0]
    x = np.linalg.norm(term.warp(fitted.lags), axis=1)
    ax.plot(x, fitted.coefficients, ".", color=GREY, ms=3, alpha=0.6, mew=0, label="pairs")
    groups = np.array_split(np.argsort(x), min(bins, len(x)))
    means = [(x[g].mean(), fitted.coefficients[g].mean()) for g in groups]
    ax.plot(*np.transpose(means), "o", color=BLACK, ms=5, label="mean by distance", zorder=4)
    curve = np.linspace(0, 1, 300)[1:] ** 2 * x.max()
    gamma = summed(fitted.variogram.terms(), curve)
    ax.plot(curve, extremal_coefficient(gamma), color=VERMILION, lw=2, label="fitted model")
    label = "distance" if term.transform is None else "distance, stretched by the anisotropy"
    ax.set(xlabel=label + " (km)" * on_globe(fitted.sites), ylabel="extremal coefficient")
    ax.legend(loc="lower right", markerscale=1.2)
    return ax
