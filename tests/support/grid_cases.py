"""Random prices on grids, with exact values: closed forms, quadrature, QuantLib, and the other engines."""

import functools
from dataclasses import dataclass

import mpmath
import numpy as np
import oracles
import QuantLib as ql
from scipy import integrate, optimize, special

import volspec as vs

SPOT, STRIKES = 100.0, 5


@dataclass
class Case:
    """`slack` is the error of the exact value."""

    model: object
    values: dict
    product: object
    market: vs.Market
    exact: np.ndarray
    slack: np.ndarray | float

    def price(self, engine):
        return vs.price(self.model.with_values(self.values), self.product, self.market, engine, check=False)

    def __str__(self):
        return f"{self.model.name} {self.values} {self.product} {self.market}"


load = functools.cache(vs.load)


def between(rng, low, high):
    """Uniform in the logarithm."""
    return float(np.exp(rng.uniform(np.log(low), np.log(high))))


def random_market(rng):
    return vs.Market(SPOT, rng.uniform(-0.02, 0.1), rng.choice([0.0, rng.uniform(-0.01, 0.08)]))


def _volatility(rng):
    """One in five is so low that the carry outruns it."""
    return between(rng, 1e-4, 0.05) if rng.random() < 0.2 else between(rng, 0.05, 1.0)


def _correlation(rng):
    return float(rng.choice([rng.uniform(-0.95, 0.5), -1.0, 1.0], p=[0.94, 0.04, 0.02]))


def random_strikes(rng, market, vol, years):
    return market.forward(years) * np.exp(min(vol * np.sqrt(years), 1) * rng.uniform(-2.5, 2.5, STRIKES))


def european(rng, market, vol, years):
    kind = rng.choice([vs.Call, vs.Put, vs.DigitalCall, vs.DigitalPut])
    return kind(random_strikes(rng, market, vol, years), years)


def _by_another_engine(name, values, product, market, engine):
    exact = vs.price(load(name).with_values(values), product, market, engine, check=False)
    return Case(load(name), values, product, market, exact.value, exact.error)


def black(forward, strike, spread, side):
    d = np.log(forward / strike) / spread + spread / 2
    return side * (forward * special.ndtr(side * d) - strike * special.ndtr(side * (d - spread)))


def black_scholes(rng):
    vol, years, market = _volatility(rng), between(rng, 1 / 365, 10), random_market(rng)
    return _by_another_engine("black_scholes", {"sigma": vol}, european(rng, market, vol, years), market, vs.Formula())


def cev(rng):
    vol, power, years, market = (
        between(rng, 0.05, 0.8),
        rng.uniform(0.02, 0.98),
        between(rng, 0.02, 10),
        random_market(rng),
    )
    values = {"sigma": vol * SPOT ** (1 - power), "p": power}
    return _by_another_engine("cev", values, european(rng, market, vol, years), market, vs.Formula())


def knock_out(vol, market, strike, barrier, years, side):
    """By the method of images, in mpmath, since the image's weight overflows at a low volatility."""
    with mpmath.workdps(30):
        vol, wall = mpmath.mpf(vol), mpmath.log(mpmath.mpf(barrier) / SPOT)
        drift, spread = market.rate - market.dividend - vol**2 / 2, vol * mpmath.sqrt(years)
        low, high = (-mpmath.inf, wall) if wall > 0 else (wall, mpmath.inf)
        edge = mpmath.log(mpmath.mpf(strike) / SPOT)
        low, high = (max(low, edge), high) if side > 0 else (low, min(high, edge))

        def chance(mean):
            a, b = (low - mean) / spread, (high - mean) / spread
            return mpmath.ncdf(-a) - mpmath.ncdf(-b) if a > 0 else mpmath.ncdf(b) - mpmath.ncdf(a)

        def paid(mean):
            return side * (SPOT * mpmath.exp(mean + spread**2 / 2) * chance(mean + spread**2) - strike * chance(mean))

        image = mpmath.exp(2 * drift * wall / vol**2) * paid(drift * years + 2 * wall)
        return float(market.discount(years) * (paid(drift * years) - image)) if low < high else 0.0


def barriers(rng):
    """The barrier is near the spot or near the forward, in units of the spread."""
    vol, years, market = _volatility(rng), between(rng, 0.02, 5), random_market(rng)
    distance = rng.choice([-1, 1]) * between(rng, 0.01, 4) * vol * np.sqrt(years)
    barrier, side = rng.choice([SPOT, market.forward(years)]) * np.exp(distance), rng.choice([-1, 1])
    kind = getattr(vs, ("Up" if barrier > SPOT else "Down") + "AndOut" + ("Call" if side > 0 else "Put"))
    strikes = random_strikes(rng, market, vol, years)
    exact = np.array([knock_out(vol, market, strike, barrier, years, side) for strike in strikes])
    return Case(load("black_scholes"), {"sigma": vol}, kind(strikes, barrier, years), market, exact, 1e-12)


def american_value(vol, market, strike, days, side):
    """Andersen, Lake and Offengenden's fixed point, at two sizes: the value and the gap."""
    surface = ql.BlackConstantVol(oracles.TODAY, ql.NullCalendar(), vol, ql.Actual365Fixed())
    spot, rates = ql.QuoteHandle(ql.SimpleQuote(SPOT)), (oracles.flat(market.dividend), oracles.flat(market.rate))
    process = ql.BlackScholesMertonProcess(spot, *rates, ql.BlackVolTermStructureHandle(surface))
    payoff = ql.PlainVanillaPayoff(ql.Option.Call if side > 0 else ql.Option.Put, strike)
    option, found = ql.VanillaOption(payoff, ql.AmericanExercise(oracles.TODAY, oracles.TODAY + days)), []
    for sizes in ((41, 12, 20), (61, 20, 32)):
        option.setPricingEngine(ql.QdFpAmericanEngine(process, ql.QdFpLegendreTanhSinhScheme(*sizes, 1e-11)))
        found.append(option.NPV())
    return found[1], abs(found[1] - found[0]) + 1e-9


def perpetual(vol, market, strike, side):
    """McKean's value of an American option that never expires."""
    drift = (market.rate - market.dividend) / vol**2 - 0.5
    power = side * np.sqrt(drift**2 + 2 * market.rate / vol**2) - drift
    boundary = strike * power / (power - 1)
    if side * (SPOT - boundary) >= 0:
        return side * (SPOT - strike)
    return side * (boundary - strike) * (SPOT / boundary) ** power


def americans(rng):
    vol, days, side = max(_volatility(rng), 1e-3), round(between(rng, 4, 3650)), rng.choice([-1, 1])
    earned, forgone = rng.uniform(0.002, 0.1), rng.choice([0.0, rng.uniform(-0.01, 0.08)])
    market = vs.Market(SPOT, earned, forgone) if side < 0 else vs.Market(SPOT, forgone, earned)
    strike = SPOT * np.exp(min(vol * np.sqrt(days / 365), 0.7) * rng.normal())
    product = (vs.AmericanCall if side > 0 else vs.AmericanPut)(strike, days / 365)
    if side * (market.dividend - market.rate) * np.sqrt(days / 365) > 10 * vol:
        # The carry soon leaves the option worthless, so its maturity is immaterial. QuantLib is inaccurate here.
        exact = perpetual(vol, market, strike, side), 1e-9
    else:
        exact = american_value(vol, market, strike, days, side)
    return Case(load("black_scholes"), {"sigma": vol}, product, market, *exact)


def one_choice(vol, market, strike, date, years, side):
    """Exercise just before the date, or else at the maturity, by quadrature over the price at the date."""
    spread, just_before = vol * np.sqrt(date), date * (1 - 1e-14)

    def choices(z):
        level = SPOT * np.exp(spread * z - spread**2 / 2)
        held = market.discount(years) * black(level * market.growth(years), strike, vol * np.sqrt(years - date), side)
        return market.discount(date) * side * (level * market.growth(just_before) - strike), held

    def gap(z):
        return np.subtract(*choices(z))

    z = np.linspace(-10, 10, 401)
    kinks = [optimize.brentq(gap, z[i], z[i + 1]) for i in np.flatnonzero(np.diff(gap(z) > 0))]
    extra = integrate.quad(lambda z: max(gap(z), 0) * np.exp(-z * z / 2), -10, 10, points=[0, *kinks], epsabs=1e-11)[0]
    european = market.discount(years) * black(market.forward(years), strike, vol * np.sqrt(years), side)
    return european + extra / np.sqrt(2 * np.pi)


def exercise_dates(rng):
    """An American call with one dividend and no yield is exercised just before it, if early. Or a Bermudan put."""
    vol, years, rate = between(rng, 0.05, 0.8), between(rng, 0.02, 3), rng.choice([0.0, rng.uniform(0, 0.08)])
    date = years * rng.choice([rng.uniform(0.02, 0.98), between(rng, 1e-3, 0.05), 1 - between(rng, 1e-3, 0.05)])
    strike = SPOT * np.exp(vol * np.sqrt(years) * rng.normal())
    if rng.random() < 0.7:
        market, product = vs.Market(SPOT, rate, 0, {date: between(rng, 0.002, 0.1)}), vs.AmericanCall(strike, years)
    else:
        market, product = vs.Market(SPOT, rate + 0.01), vs.BermudanPut(strike, years, [date])
    exact = one_choice(vol, market, strike, date, years, product.side)
    return Case(load("black_scholes"), {"sigma": vol}, product, market, exact, 1e-8)


def heston_values(rng):
    levels = {"v": between(rng, 0.005, 0.25), "theta": between(rng, 0.01, 0.2)}
    nu = between(rng, 0.1, 1.0) if rng.random() < 0.97 else 0.0
    return levels | {"kappa": between(rng, 0.3, 6), "nu": nu, "rho": _correlation(rng)}


def heston(rng):
    values, years, market = heston_values(rng), between(rng, 0.02, 5), random_market(rng)
    product = european(rng, market, np.sqrt((values["v"] + values["theta"]) / 2), years)
    return _by_another_engine("heston", values, product, market, vs.Fourier())


def heston_barriers(rng):
    """Without correlation or carry, a knock-out call is a call less a put at the mirrored strike."""
    values, years, market = heston_values(rng) | {"rho": 0.0}, between(rng, 0.02, 5), vs.Market(SPOT, 0.03, 0.03)
    spread = np.sqrt(years * (values["v"] + values["theta"]) / 2)
    barrier = SPOT * np.exp(-between(rng, 0.02, 2) * spread)
    strikes = barrier * np.exp(spread * rng.uniform(0, 3, STRIKES))
    call, put = (
        _by_another_engine("heston", values, product, market, vs.Fourier())
        for product in (vs.Call(strikes, years), vs.Put(barrier**2 / strikes, years))
    )
    exact, slack = call.exact - strikes / barrier * put.exact, call.slack + strikes / barrier * put.slack
    return Case(load("heston"), values, vs.DownAndOutCall(strikes, barrier, years), market, exact, slack)


def schobel_zhu(rng):
    values = {"s": rng.uniform(0.05, 0.5), "theta": rng.uniform(0.05, 0.4), "kappa": between(rng, 0.5, 6)}
    values |= {"nu": between(rng, 0.03, 0.4), "rho": _correlation(rng)}
    years, market = between(rng, 0.02, 5), random_market(rng)
    return _by_another_engine("schobel_zhu", values, european(rng, market, values["s"], years), market, vs.Fourier())


def variance(rng):
    """Options on realized variance and on the VIX, in Heston's model."""
    values, years = heston_values(rng), between(rng, 0.05, 3)
    vols = np.sqrt((values["v"] + values["theta"]) / 2) * np.exp(rng.uniform(-0.5, 0.5, STRIKES))
    kind, points = [(vs.VarianceCall, 1), (vs.VariancePut, 1), (vs.VixCall, 100), (vs.VixPut, 100)][rng.integers(4)]
    return _by_another_engine("heston", values, kind(points * vols, years), vs.Market(), vs.Fourier())


def swap_rates(rng):
    """The 3/2 model, written as a model of its swap rate, against the transform of its usual form."""
    values = {"q": -between(rng, 2, 30), "eps": between(rng, 1, 9), "rho": rng.uniform(-0.95, 0)}
    years, market, start = between(rng, 0.05, 3), random_market(rng), between(rng, 0.01, 0.2)
    model = load("three_halves").with_values(values, v=start, p=rng.uniform(0, 3))
    level = float(vs.price(model, vs.VarianceSwap(years), check=False).value)
    product = european(rng, market, np.sqrt(level), years)
    exact = vs.price(model, product, market, vs.Fourier(), check=False)
    return Case(load("swap_rate_three_halves"), values | {"xi": level}, product, market, exact.value, exact.error)


ONE_DIMENSION = (black_scholes, cev, barriers, americans, exercise_dates)
TWO_DIMENSIONS = (heston, schobel_zhu, variance, swap_rates, heston_barriers)
FAMILIES = {family.__name__: family for family in (*ONE_DIMENSION, *TWO_DIMENSIONS)}


def draw(family, seed):
    return FAMILIES[family](np.random.default_rng([seed, list(FAMILIES).index(family)]))
