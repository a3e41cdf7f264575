"""The generator, as a grid needs it."""

import enum

import attrs

from ...support.types import Function
from .jumps import JumpMove, JumpSize


class OperatorRow(enum.IntEnum):
    """The rows of an operator's coefficients. They stay in one array, which the compiled sweeps of a grid read."""

    DRIFT_X = 0
    DRIFT_Y = 1
    RATE_X = 2  # the variance of x in unit time
    COVARIANCE = 3
    RATE_Y = 4
    VARIANCE = 5  # the short variance


@attrs.frozen
class OperatorJump:
    """One counting process. What it leaves in place is None."""

    sizes: tuple[JumpSize, ...]
    x: JumpMove | None = None
    y: JumpMove | None = None
    realized: JumpMove | None = None  # the realized variance


@attrs.frozen
class Operator:
    """The generator on up to two entries x and y of z. The stock, if it is one, is x.

    With jumps the coefficients have more rows: each jump's intensity, and then terms of their sizes, in which only
    roughness is looked for. The stock's drift counts the mean of its jumps, and a state's does not.
    """

    axes: tuple[int, ...]
    coefficients: Function  # (t, z, p) to a row for each `OperatorRow`
    is_stepwise: bool
    jumps: tuple[OperatorJump, ...] = ()


class StockOperator(Operator):
    """On the variables that the stock depends on."""


class VarianceOperator(Operator):
    """On the variables that variance and its curve depend on."""


@attrs.frozen
class Grids:
    """Products may be priced on grids.

    It holds no code. The operators stay in a pricer that leaves out the PDE engine, since a curve with no closed form
    and the error of a simulation need them too.
    """
