"""Discount and projection curves from quoted instruments. Andersen and Piterbarg, sections 6.2, 6.3 and 6.5.

The unknowns are the yields at the knots, and all are solved for together. An instrument's miss is its value over its
duration, which is an error in rate. An exact curve has a knot at each maturity and no misses. A smoothed one adds a
weight times its roughness to the squared misses, and the weight is the one that leaves the given error.
"""

import itertools
import math
from collections.abc import Callable, Sequence
from typing import Any

import attrs
import numpy as np

from ...errors import InputError
from ..numerics.splines import Spline
from ..support.terms import checked
from ..support.types import Array
from .discount import DiscountCurve
from .instruments import CashFlows, CrossCurrencySwap, Instrument, RateSwap

_EXACT = 1e-11  # in rate
_NUDGE, _LARGE_CHANGE = 1e-7, 0.1  # of a rate: for a slope, and for the search's first step
_MOST_STEPS = 100
_ROUGHEST, _SMOOTHEST = -12.0, 8.0  # logs of the weight on roughness
_MOST_INSTRUMENTS, _MOST_SMOOTHED_KNOTS = 500, 80


@attrs.frozen(eq=False)
class _Trials:
    """Stands for one curve or a stack of them, at the instruments' dates: each interpolation is linear in its rates."""

    dates: Array
    basis: Array  # the log discount factors for each rate
    overlaid: Array
    logs: Any = None

    @classmethod
    def on(cls, knots: Array, form: dict[str, Any], instruments: Sequence[Instrument]) -> "_Trials":
        dates = np.unique(np.concatenate([np.r_[i.dates(), i.floating_dates(), i.maturity] for i in instruments]))

        def logs(rates: Array, overlays: Any = ()) -> Array:
            return np.asarray(-dates * DiscountCurve(knots, rates, **form | {"overlays": overlays}).zero_rate(dates))

        basis = np.array([logs(row) for row in np.identity(len(knots))])
        return cls(dates, basis, logs(np.zeros_like(knots), form["overlays"]))

    def at(self, rates: Array) -> Any:
        return attrs.evolve(self, logs=rates @ self.basis + self.overlaid)

    def discount(self, time: Any) -> Any:
        return np.exp(self.logs[..., np.searchsorted(self.dates, time)])


@attrs.frozen(eq=False)
class Recipe:
    instruments: Sequence[Instrument]
    form: dict[str, Any]  # the curve's interpolation, tension and overlays
    rms: float | None
    discount: DiscountCurve | None

    def curve(self) -> DiscountCurve:
        return attrs.evolve(self._exact() if self.rms is None else self._smoothed(self.rms), recipe=self)

    def misses(self, curve: DiscountCurve) -> Array:
        return _misses(self.instruments, curve, self.discount)

    def _exact(self) -> DiscountCurve:
        _require_distinct(self.instruments)
        if (curve := self._repriced()) is not None:
            return curve
        firsts = (self.instruments[: n + 1] for n in range(len(self.instruments)))
        culprit = next(part[-1] for part in firsts if attrs.evolve(self, instruments=part)._repriced() is None)
        raise InputError(
            f"no curve reprices {culprit} and those before it: its quote implies a discount factor that is not positive"
        )

    def _repriced(self) -> DiscountCurve | None:
        knots = np.array([instrument.maturity for instrument in self.instruments])
        trials = _Trials.on(knots, self.form, self.instruments)
        rates = _solve(lambda rates: self.misses(trials.at(rates)), np.zeros_like(knots))
        curve = DiscountCurve(knots, rates, **self.form)
        return curve if abs(self.misses(curve)).max() < _EXACT else None

    def _smoothed(self, rms: float) -> DiscountCurve:
        """The least integral of y''**2 + tension**2 y'**2 at that error, with a knot at each payment."""
        from scipy.optimize import brentq

        if self.form["interpolation"] not in ("cubic", "tension"):
            raise InputError('a smoothing fit is a "cubic" or "tension" spline')
        knots = np.unique(np.round(np.concatenate([i.dates()[1:] for i in self.instruments]), 9))
        if len(knots) > _MOST_SMOOTHED_KNOTS:
            knots = np.unique([instrument.maturity for instrument in self.instruments])
        curve = _Trials.on(knots, self.form, self.instruments).at
        rough = _roughness(knots, self.form["tension"] if self.form["interpolation"] == "tension" else 0.0)
        rates = np.zeros(len(knots))  # each solution is the start of the next

        def excess(log_weight: float) -> float:
            weight = math.exp(log_weight)
            rates[:] = _solve(lambda y: np.hstack([self.misses(curve(y)), weight * y @ rough.T]), rates)
            return math.log(np.sqrt(np.mean(self.misses(curve(rates)) ** 2)) / rms + 1e-12)

        if excess(_SMOOTHEST) > 0:  # else even the smoothest curve is close enough
            if (least := excess(_ROUGHEST)) > 0:
                worst = self.instruments[int(np.argmax(abs(self.misses(curve(rates)))))]
                raise InputError(f"no curve has an error below {rms * math.exp(least):.2g}; the worst is {worst}")
            excess(brentq(excess, _ROUGHEST, _SMOOTHEST, xtol=1e-6))
        return DiscountCurve(knots, rates, **self.form)


def bootstrap(
    maturities: Any,
    par_rates: Any = None,
    frequency: int = 2,
    interpolation: str = "flat_forward",
    *,
    tension: float = 1.0,
    overlays: Any = (),
    rms: float | None = None,
    discount: DiscountCurve | None = None,
) -> DiscountCurve:
    """The curve that reprices swaps at their `par_rates`, or a list of instruments given in place of `maturities`.

    `interpolation` is "linear_yield", "flat_forward", "hermite", "cubic" or "tension". With `rms`, it is the smoothest
    spline whose root mean square error in rate is that. `overlays` are (start, end, extra forward rate). With
    `discount`, that curve discounts, and the result projects the floating rates.
    """
    if discount is not None and not isinstance(discount, DiscountCurve):
        raise InputError(f"discount: expected a DiscountCurve, not a {type(discount).__name__}")
    if par_rates is not None:
        years = np.atleast_1d(checked(maturities, "maturities", "positive"))
        rates = np.atleast_1d(checked(par_rates, "par_rates", "finite"))
        if years.shape != rates.shape or years.ndim != 1:
            raise InputError("maturities and par_rates must be lists of the same length")
        maturities = [RateSwap(maturity, rate, frequency) for maturity, rate in zip(years, rates, strict=True)]
    instruments = _in_order(maturities)
    if rms is not None:
        rms = checked(rms, "rms", "positive", scalar=True)
    fixed = [instrument for instrument in instruments if isinstance(instrument, CashFlows)]
    if discount is not None and fixed:
        raise InputError(f"{fixed[0]} has no floating rate, so it says nothing of a projection curve")
    return Recipe(instruments, _form(interpolation, tension, overlays), rms, discount).curve()


def bootstrap_cross_currency(
    instruments: Sequence[Instrument], interpolation: str = "flat_forward", *, tension: float = 1.0, overlays: Any = ()
) -> tuple[DiscountCurve, DiscountCurve]:
    """A currency's projection and discount curves together, from its own instruments and `CrossCurrencySwap`s."""
    instruments, form = _in_order(instruments), _form(interpolation, tension, overlays)
    own = [instrument for instrument in instruments if not isinstance(instrument, CrossCurrencySwap)]
    basis = [instrument for instrument in instruments if isinstance(instrument, CrossCurrencySwap)]
    if not (own and basis):
        raise InputError("two curves need both cross-currency swaps and instruments of the currency itself")
    own_knots, basis_knots = _require_distinct(own), _require_distinct(basis)
    projections, discounts = _Trials.on(own_knots, form, instruments), _Trials.on(basis_knots, form, instruments)

    def residuals(rates: Array) -> Array:
        own_rates, basis_rates = np.split(rates, [len(own)], axis=-1)
        return _misses(instruments, projections.at(own_rates), discounts.at(basis_rates))

    own_rates, basis_rates = np.split(_solve(residuals, np.zeros(len(instruments))), [len(own)])
    projection, discount = DiscountCurve(own_knots, own_rates, **form), DiscountCurve(basis_knots, basis_rates, **form)
    misses = abs(_misses(instruments, projection, discount))
    if not misses.max() < _EXACT:
        raise InputError(f"no pair of curves reprices {instruments[int(np.argmax(misses))]} with the others")
    return projection, discount


def _roughness(knots: Array, tension: float) -> Array:
    """R, such that |R rates|**2 is the integral of y''**2 + tension**2 y'**2."""
    times = np.r_[0.0, knots]
    bends = Spline(times, times, tension).roughness()
    chords = tension * np.diff(np.identity(len(times)), axis=0) / np.sqrt(np.diff(times))[:, None]
    identity = np.identity(len(knots))
    with_time_zero = np.vstack([identity[0], identity])  # where the yield is that of the first knot
    return np.asarray(np.vstack([bends, chords]) @ with_time_zero)


def _form(interpolation: str, tension: float, overlays: Any) -> dict[str, Any]:
    sample = DiscountCurve(np.ones(1), np.zeros(1), interpolation, tension, overlays)
    return {"interpolation": interpolation, "tension": sample.tension, "overlays": sample.overlays}


def _in_order(instruments: Any) -> list[Instrument]:
    if (
        not isinstance(instruments, Sequence)
        or not instruments
        or not all(isinstance(i, Instrument) for i in instruments)
    ):
        raise InputError("give maturities with their par_rates, or a list of instruments such as Deposit and RateSwap")
    if len(instruments) > _MOST_INSTRUMENTS:
        raise InputError(f"a curve takes at most {_MOST_INSTRUMENTS} instruments, not {len(instruments)}")
    return sorted(instruments, key=lambda instrument: instrument.maturity)


def _require_distinct(instruments: Sequence[Instrument]) -> Array:
    for first, second in itertools.pairwise(instruments):
        if second.maturity - first.maturity < 1e-9:
            raise InputError(f"{first} and {second} are duplicate maturities; keep one, or give an rms to smooth")
    return np.array([instrument.maturity for instrument in instruments])


def _misses(instruments: Sequence[Instrument], curve: DiscountCurve, discount: DiscountCurve | None) -> Array:
    with np.errstate(all="ignore"):
        return np.array([np.divide(i.value(curve, discount), i.duration(discount or curve)) for i in instruments]).T


def _solve(residuals: Callable[[Array], Array], start: Array) -> Array:
    """The rates with the least squares, or else `start`. `residuals` also takes a stack of points."""
    from scipy.optimize import least_squares

    def jacobian(point: Array) -> Array:
        return (residuals(point + _NUDGE * np.identity(len(point))) - residuals(point)).T / _NUDGE

    # No test of the gradient: at high rates a long maturity has so little effect that it would stop the search early.
    ending = {"ftol": 1e-12, "xtol": 1e-12, "gtol": None, "max_nfev": _MOST_STEPS}
    try:
        with np.errstate(all="ignore"):
            return np.asarray(least_squares(residuals, start, jacobian, x_scale=_LARGE_CHANGE, **ending).x)
    except ValueError:  # a discount factor has overflowed; the callers test what they get
        return start
