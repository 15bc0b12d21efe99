"""From observed maxima to a model."""

from ..margins import FitWarning
from .estimate import fit
from .result import Fit, Interval

__all__ = ["Fit", "FitWarning", "Interval", "fit"]
