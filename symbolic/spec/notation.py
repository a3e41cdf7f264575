"""The names with which a model is written."""

from ..dynamics.laws import laws
from ..expressions.means import mean
from ..expressions.ranges import correlation, nonnegative, positive, real, within
from ..expressions.symbols import S, drivers, dt, t, x
from .model import Model
from .swaprates import SwapRateModel

__all__ = [
    "Model",
    "S",
    "SwapRateModel",
    "correlation",
    "drivers",
    "dt",
    "laws",
    "mean",
    "nonnegative",
    "positive",
    "real",
    "t",
    "within",
    "x",
]
