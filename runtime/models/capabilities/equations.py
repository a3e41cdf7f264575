"""The equations themselves: coefficients, curves and the law of Gaussian factors."""

import enum
import functools
from collections.abc import Sequence
from typing import Any, NamedTuple

import attrs
import numpy as np

from ...numerics.conditions import Condition
from ...support.types import Array, Function
from .grids import OperatorRow, VarianceOperator


@attrs.frozen
class Unavailable:
    """Stands in the place of a capability. `because` continues the sentence "In this model, ..."."""

    because: str


@attrs.frozen
class Coefficients:
    """The dynamics in Itô form: dz = drift dt + diffusion dW, between jumps if there are any."""

    drivers: tuple[str, ...]
    drift: Function  # (t, z, p)
    diffusion: Function  # (t, z, p), a row for each entry of z and a column for each driver
    correlation: Function  # (t, z, p)
    variance: Function  # (t, z, p) to the short variance
    drift_gradient: Function
    diffusion_gradient: Function

    def covariance(self, time: float, z: Sequence[float] | Sequence[Array], p: Array) -> Array:
        """The Brownian covariance rates of the entries of z. A model that only jumps may have no drivers."""
        if not self.drivers:
            return np.zeros((len(z), len(z), *np.broadcast(*z).shape))
        loadings = self.diffusion(time, z, p)
        return np.asarray(np.einsum("ia...,ab...,jb...->ij...", loadings, self.correlation(time, z, p), loadings))

    def jump_variance(self, time: float, z: Sequence[float], p: Array) -> float:
        """The part of the short variance that comes from the stock's jumps, at one point."""
        *_, stock = z
        return float(self.variance(time, z, p) - self.covariance(time, z, p)[-1, -1] / stock**2)


@attrs.frozen
class Curve:
    """The forward variance G in closed form. Its functions take (x, t, z, p), where x is the time to maturity."""

    value: Function
    gradient: Function
    integral: Function  # from 0 to x
    integral_gradient: Function
    needs_stock: bool
    has_closed_integral: bool  # else the integral is by quadrature
    condition: Condition | None = None  # a derived curve is the expectation where this holds


class Accrual(enum.StrEnum):
    """What a jump J of log S adds to a variance. Between jumps the two are the same."""

    VARIANCE = "variance"  # J**2: realized variance, and swaps on it
    LOG_CONTRACT = "log_contract"  # 2 (exp(J) - 1 - J): the VIX, and any swap that is replicated from options


@attrs.frozen
class LogContract:
    """Only a model whose stock jumps has it. Engines reach it through `CompiledModel.accruing`."""

    rate: Function  # (t, z, p), in the place of the short variance
    curve: Curve | Unavailable  # in the place of G

    def in_place_of(self, record: Any) -> Any:
        """Another capability, with the log contract in the place of the variance."""
        if isinstance(record, Coefficients):
            return attrs.evolve(record, variance=self.rate)
        if isinstance(record, VarianceOperator):
            return attrs.evolve(record, coefficients=functools.partial(self._accruing, record.coefficients))
        return record

    def _accruing(self, coefficients: Function, time: Any, z: Any, p: Array) -> Array:
        rows = np.array(coefficients(time, z, p))
        rows[OperatorRow.VARIANCE] = self.rate(time, z, p)
        return rows


class FactorTerms(NamedTuple):
    """dU = (pull U + push) dt + a noise with these covariance rates."""

    pull: Array
    push: Array
    noise: Array

    @classmethod
    def of(cls, rows: Array) -> "FactorTerms":
        count = len(rows)
        return cls(rows[:, :count], rows[:, count], rows[:, count + 1 :])


@attrs.frozen
class GaussianFactors:
    """The states that set the curve are jointly Gaussian in some coordinates U, and at most three are random."""

    places: tuple[int, ...]  # of the factors in z
    terms: Function  # (t, z, p) to the rows of `FactorTerms`, side by side
    terms_gradient: Function
    coordinates: Function  # (z, p) to z with U in the place of the factors
    coordinates_gradient: Function
    states: Function  # its inverse
    states_gradient: Function
    curve_breaks: Function  # (t, z, p) to the values of x at which the curve is not smooth
    is_stepwise: bool  # the terms are constant between breaks
    has_fixed_breaks: bool  # no parameter moves those of the terms or of the curve

    def terms_at(self, time: Any, z: Any, p: Array) -> FactorTerms:
        return FactorTerms.of(self.terms(time, z, p))

    def terms_gradient_at(self, time: Any, z: Any, p: Array) -> FactorTerms:
        return FactorTerms.of(self.terms_gradient(time, z, p))


@attrs.frozen
class SwapRate:
    """dy = b(y) dt + g(y) dW, where time is realized variance. The maturity comes when y reaches zero. z is [y, S]."""

    is_proxy: bool  # the swap rate is then the mean time to zero, and otherwise y itself
    coefficients: Function  # (z, p) to b, g and the correlation with the stock
    curve: Function | None  # (x, t, z, p) to today's forward variance, in calendar time
