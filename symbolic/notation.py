"""The names with which a model is written."""

from .model import Model
from .ranges import correlation, nonnegative, positive, real, within
from .swaprates import SwapRateModel
from .symbols import S, drivers, dt, t, x

__all__ = [
    "Model",
    "S",
    "SwapRateModel",
    "correlation",
    "drivers",
    "dt",
    "nonnegative",
    "positive",
    "real",
    "t",
    "within",
    "x",
]
