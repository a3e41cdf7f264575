"""Prices and values from QuantLib and mpmath."""

import mpmath
import QuantLib as ql
import sympy as sp

TODAY = ql.Date(1, 1, 2025)


def flat(rate):
    ql.Settings.instance().evaluationDate = TODAY
    return ql.YieldTermStructureHandle(ql.FlatForward(TODAY, rate, ql.Actual365Fixed()))


def heston_model(values, spot=1.0, rate=0.0, dividend=0.0):
    arguments = (values[name] for name in ("v", "kappa", "theta", "nu", "rho"))
    return ql.HestonModel(
        ql.HestonProcess(flat(rate), flat(dividend), ql.QuoteHandle(ql.SimpleQuote(spot)), *arguments)
    )


def european(engine, strike, days, kind=ql.Option.Call):
    option = ql.VanillaOption(ql.PlainVanillaPayoff(kind, strike), ql.EuropeanExercise(TODAY + days))
    option.setPricingEngine(engine)
    return option.NPV()


def heston_call(values, strike, days, **market):
    return european(ql.AnalyticHestonEngine(heston_model(values, **market), 1e-13, 1_000_000), strike, days)


def cev(strikes, sigma, power, kind=ql.Option.Call):
    """Two years, from spot 1."""
    return [european(ql.AnalyticCEVEngine(1.0, sigma, power, flat(0.0)), k, 730, kind) for k in strikes]


def precise(expr, point, digits=60):
    """A sympy expression at floats, by mpmath."""
    with mpmath.workdps(digits):
        return float(sp.lambdify(list(point), expr, "mpmath")(*map(mpmath.mpf, point.values())))
