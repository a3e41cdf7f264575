"""VIX futures and options for a fit, by quadrature over Gaussian factors.

The derivatives are generated from the spec: those of the curve and of the factors' law give that of the swap's variance
at fixed normals, and it is integrated over the same pieces as the prices. With several factors the search keeps to one
rule across the lines, so that its prices are smooth in the values.
"""

from collections.abc import Sequence
from typing import NamedTuple

import attrs
import numpy as np

from ..engines.quadrature import across
from ..engines.quadrature.engine import Quadrature
from ..engines.quadrature.law import Law
from ..engines.quadrature.lines import Lines
from ..engines.quadrature.payoffs import Paid, Ramps
from ..engines.quadrature.swaps import Swaps
from ..models.capabilities.equations import GaussianFactors
from ..models.compiled import CompiledModel
from ..numerics.black import black_vega, normal
from ..products.observed import SwapLevel
from ..support.types import Array
from .pricers import LEAST_VALUE, VIX_POINTS, Nudge, Pricer, Vix, implied

_VIX = SwapLevel.vix(0.0)
_FEW_LINES = 5  # for each normal after the first
_CAREFUL_STEPS = {2: 0.05, 3: 0.6}  # between the lines, by the number of normals
_QUICK_SLACK = 100  # on the tolerance, since along a line the work is to a hundredth of it
_CLOSE = 1e-4  # in volatility, of quick results to final ones


class _Priced(NamedTuple):
    model: CompiledModel
    law: Law
    paid: Paid
    weights: Array  # of the lines
    values: Array
    vols: Array


@attrs.define(eq=False)
class GaussianVix(Vix):
    """Its contracts are the futures, and then the option that is quoted out of the money at each strike."""

    is_quick: bool = False
    _contracts: Ramps = attrs.field(init=False)
    _last: _Priced | None = attrs.field(default=None, init=False)

    def __attrs_post_init__(self) -> None:
        count = len(self.maturities)
        window, side, strike, cash = np.arange(count), np.ones(count), np.full(count, -np.inf), np.zeros(count)
        if (options := self.options) is not None:
            sides = np.where(options.moneyness < 1, -1.0, 1.0)
            window = np.r_[window, np.searchsorted(self.maturities, options.maturities)]
            side, strike, cash = (
                np.r_[side, sides],
                np.r_[strike, options.strikes],
                np.r_[cash, -sides * options.strikes],
            )
        self._contracts = Ramps(_VIX, window, side, strike, slope=side, cash=cash)

    @property
    def quick(self) -> Pricer:
        return attrs.evolve(self, is_quick=True)

    def needs_care(self, model: CompiledModel) -> bool:
        return bool(np.max(abs(self.quick.vols(model) - self.vols(model, final=True))) > _CLOSE)

    def vols(self, model: CompiledModel, final: bool = False) -> Array:
        if not final:
            return self._priced(model).vols
        swaps = self._swaps(self._law(model))
        return self._implied(across.expectations(swaps, self._contracts, self._tolerance).values)

    def slopes(self, model: CompiledModel, vols: Array, nudges: Sequence[Nudge]) -> Array:
        _, law, paid, weights, values, _ = self._priced(model)
        if not model.require(GaussianFactors).has_fixed_breaks:
            return super().slopes(model, vols, nudges)
        of_variance = paid.lines.swaps.slopes(law, paid.lines.points())
        equations = model.equations
        variables = [*equations.states, "S"] if equations.has_stock else equations.states
        names = np.array([*variables, *equations.inputs])  # a state may be in both
        nudged = np.array([of_variance[names == nudge.name].sum(axis=0) for nudge in nudges])
        if not np.isfinite(nudged).all():
            return super().slopes(model, vols, nudges)
        return self._implied_slopes(values, vols, self._contracts.slopes(paid, weights, nudged))

    @property
    def _tolerance(self) -> float:
        assert isinstance(self.engine, Quadrature)
        return self.engine.attainable * (_QUICK_SLACK if self.is_quick else 1)

    def _law(self, model: CompiledModel) -> Law:
        return Law.at(model.accruing(_VIX.accrual), self.maturities)

    def _swaps(self, law: Law) -> Swaps:
        years = np.full(len(self.maturities), _VIX.years)
        return Swaps.prepared(law, years, _VIX.level, across.ALONG * self._tolerance)

    def _priced(self, model: CompiledModel) -> _Priced:
        last = self._last
        if last is None or last.model.equations is not model.equations or last.model.values != model.values:
            law, tolerance = self._law(model), across.ALONG * self._tolerance
            swaps = self._swaps(law)
            if self.is_quick or swaps.normals == 1:
                rule = across.hermite(swaps.normals, _FEW_LINES)
            else:
                rule = across.equal_steps(swaps, _CAREFUL_STEPS[swaps.normals])
            lines = Lines.tabulated(swaps, rule.points, _VIX.level, tolerance)
            paid = self._contracts.paid(lines, *lines.resolved(lines.monotone(), _VIX.level, tolerance))
            values = self._contracts.values(paid) @ rule.weights
            last = self._last = _Priced(model, law, paid, rule.weights, values, self._implied(values))
        return last

    def _options(self, values: Array) -> tuple[Array, Array, Array]:
        """Each option's future, and over that its strike and its time value."""
        count, contracts = len(self.maturities), self._contracts
        future = values[contracts.window[count:]]
        moneyness = contracts.strike[count:] / future
        return future, moneyness, values[count:] / future - np.maximum(contracts.side[count:] * (1 - moneyness), 0)

    def _implied(self, values: Array) -> Array:
        futures = values[: len(self.maturities)] / VIX_POINTS
        if self.options is None:
            return futures
        _, moneyness, time_values = self._options(values)
        return np.concatenate([futures, implied(moneyness, self.options.maturities, time_values)])

    def _implied_slopes(self, values: Array, vols: Array, changes: Array) -> Array:
        """A volatility follows the part of its price's change that Black's delta does not explain."""
        count, contracts = len(self.maturities), self._contracts
        if self.options is None:
            return changes / VIX_POINTS
        future, moneyness, time_values = self._options(values)
        root_years, side = np.sqrt(self.options.maturities), contracts.side[count:]
        spread = vols[count:] * root_years
        with np.errstate(all="ignore"):
            delta = side * normal(side * (spread / 2 - np.log(moneyness) / spread))
            unexplained = changes[:, count:] - delta * changes[:, contracts.window[count:]]
            of_options = unexplained / (future * black_vega(moneyness, spread) * root_years)
        return np.hstack([changes[:, :count] / VIX_POINTS, np.where(time_values > LEAST_VALUE, of_options, 0.0)])
