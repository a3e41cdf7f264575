"""Discount and projection curves from quoted instruments. Andersen and Piterbarg, sections 6.2, 6.3 and 6.5."""

import contextlib
import itertools
import math
from collections.abc import Callable, Sequence
from typing import Any

import attrs
import numpy as np

from ...errors import InputError, NumericalError
from ..numerics.leastsquares import Problem, Space
from ..numerics.splines import Spline
from ..support.terms import checked
from ..support.types import Array
from .discount import DiscountCurve
from .instruments import CashFlows, CrossCurrencySwap, Instrument, RateSwap

_EXACT = 1e-11  # in rate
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

        return cls(dates, np.array([logs(row) for row in np.identity(len(knots))]), logs(0 * knots, form["overlays"]))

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
        curve = DiscountCurve(knots, _solve(lambda rates: self.misses(trials.at(rates)), 0 * knots), **self.form)
        return curve if abs(self.misses(curve)).max() < _EXACT else None

    def _smoothed(self, rms: float) -> DiscountCurve:
        """The least integral of y''**2 + tension**2 y'**2 at that error, with a knot at each payment."""
        from scipy.optimize import brentq

        if self.form["interpolation"] not in ("cubic", "tension"):
            raise InputError('a smoothing fit is a "cubic" or "tension" spline')
        knots = np.unique(np.round(np.concatenate([i.dates()[1:] for i in self.instruments]), 9))
        knots = knots if len(knots) <= _MOST_SMOOTHED_KNOTS else np.unique([i.maturity for i in self.instruments])
        curve, rates, times = _Trials.on(knots, self.form, self.instruments).at, np.zeros(len(knots)), np.r_[0.0, knots]
        tension = self.form["tension"] * (self.form["interpolation"] == "tension")
        chords = tension * np.diff(np.identity(len(times)), axis=0) / np.sqrt(np.diff(times))[:, None]
        rough = (
            np.vstack([Spline(times, times, tension).roughness(), chords])
            @ np.identity(len(knots))[np.r_[0, : len(knots)]]
        )

        def excess(log_weight: float) -> float:
            weight = math.exp(log_weight)
            rates[:] = _solve(lambda y: np.hstack([self.misses(curve(y)), weight * y @ rough.T]), rates)
            return math.log(np.sqrt(np.mean(self.misses(curve(rates)) ** 2)) / rms + 1e-12)

        if excess(8.0) > 0:  # else even the smoothest curve is close enough
            if (least := excess(-12.0)) > 0:
                worst = self.instruments[int(np.argmax(abs(self.misses(curve(rates)))))]
                raise InputError(f"no curve has an error below {rms * math.exp(least):.2g}; the worst is {worst}")
            excess(brentq(excess, -12.0, 8.0, xtol=1e-6))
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
        years, rates = (
            np.atleast_1d(checked(v, n, k))
            for v, n, k in ((maturities, "maturities", "positive"), (par_rates, "par_rates", "finite"))
        )
        if years.shape != rates.shape or years.ndim != 1:
            raise InputError("maturities and par_rates must be lists of the same length")
        maturities = [RateSwap(maturity, rate, frequency) for maturity, rate in zip(years, rates, strict=True)]
    instruments, rms = _in_order(maturities), None if rms is None else checked(rms, "rms", "positive", True)
    for instrument in (i for i in instruments if discount is not None and isinstance(i, CashFlows)):
        raise InputError(f"{instrument} has no floating rate, so it says nothing of a projection curve")
    return Recipe(instruments, _form(interpolation, tension, overlays), rms, discount).curve()


def bootstrap_cross_currency(
    instruments: Sequence[Instrument], interpolation: str = "flat_forward", *, tension: float = 1.0, overlays: Any = ()
) -> tuple[DiscountCurve, DiscountCurve]:
    """A currency's projection and discount curves together, from its own instruments and `CrossCurrencySwap`s."""
    instruments, form = _in_order(instruments), _form(interpolation, tension, overlays)
    own, basis = ([i for i in instruments if isinstance(i, CrossCurrencySwap) == wanted] for wanted in (False, True))
    if not (own and basis):
        raise InputError("two curves need both cross-currency swaps and instruments of the currency itself")
    knots = [_require_distinct(part) for part in (own, basis)]

    (first, second), n = (_Trials.on(part, form, instruments) for part in knots), len(own)
    rates = _solve(
        lambda y: _misses(instruments, first.at(y[..., :n]), second.at(y[..., n:])), np.zeros(n + len(basis))
    )
    found = DiscountCurve(knots[0], rates[:n], **form), DiscountCurve(knots[1], rates[n:], **form)
    if not (misses := abs(_misses(instruments, *found))).max() < _EXACT:
        raise InputError(f"no pair of curves reprices {instruments[int(np.argmax(misses))]} with the others")
    return found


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
    """`residuals` also takes a stack of points."""

    def jacobian(point: Array) -> Array:
        return (residuals(point + 1e-7 * np.identity(len(point))) - residuals(point)).T / 1e-7

    names = [str(index) for index in range(len(start))]
    space = Space(dict(zip(names, start.tolist(), strict=True)), names, dict.fromkeys(names, (-math.inf, math.inf)), ())
    with contextlib.suppress(NumericalError):
        return Problem(space, residuals, jacobian, 1e-12, 60, 0.02).solve().point
    return start
