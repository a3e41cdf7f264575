"""Random prices on grids in models with jumps, with exact values: series, transforms and quadrature."""

import functools
import itertools

import numpy as np
from grid_cases import SPOT, Case, between, black, european, heston_values, load, random_market, random_strikes
from scipy import integrate, optimize, special, stats

import volspec as vs

_MIXED = """
name = "mixed_jumps"
drivers = ["B"]
[parameters]
sigma = { value = 0.2, range = "[0, oo)" }
lam = { value = 1.0, range = "[0, oo)" }
mu = { value = -0.1, range = "(-oo, oo)" }
delta = { value = 0.1, range = "(0, oo)" }
falls = { value = 0.0, range = "[0, oo)" }
shape = { value = 0.5, range = "(0, oo)" }
scale = { value = 0.1, range = "(0, oo)" }
news = { value = 0.0, range = "[0, oo)" }
gap = { value = 0.05, range = "(0, oo)" }
[jumps]
N = { intensity = "lam", sizes = { J = "normal(mu, delta)" } }
M = { intensity = "falls", sizes = { Y = "gamma(shape, scale)" } }
L = { intensity = "2*news*exp(-t)", sizes = { D = "discrete([-2*gap, gap], [1/4, 3/4])" } }
[stock]
sde = "S*sigma*dB + S*(exp(J) - 1)*dN + S*(exp(-Y) - 1)*dM + S*(exp(D) - 1)*dL"
"""


@functools.cache
def mixed_jumps():
    """Three counting processes and three laws. As it stands it is Merton's model, whose volatility may be zero."""
    return vs.from_toml(_MIXED)


def merton_terms(values, years):
    """For each number of jumps: its chance, and given it the stock's mean over the forward and its log's deviation."""
    expected, growth = values["lam"] * years, np.exp(values["mu"] + values["delta"] ** 2 / 2)
    counts = np.arange(int(30 + 3 * expected * max(growth, 1)))
    means = np.exp(np.minimum(counts * np.log(growth) - expected * (growth - 1), 600))
    spreads = np.sqrt(values["sigma"] ** 2 * years + counts * values["delta"] ** 2)
    return stats.poisson.pmf(counts, expected), np.maximum(means, 1e-250), np.maximum(spreads, 1e-100)


def merton_series(values, product, market):
    years, strikes = product.maturity, np.asarray(product.strike)[..., None]
    chances, means, spreads = merton_terms(values, years)
    side, forwards = (1 if isinstance(product, vs.Call | vs.DigitalCall) else -1), market.forward(years) * means
    if isinstance(product, vs.Call | vs.Put):
        return market.discount(years) * black(forwards, strikes, spreads, side) @ chances
    return market.discount(years) * special.ndtr(side * (np.log(forwards / strikes) / spreads - spreads / 2)) @ chances


def _normal_jumps(rng):
    """One in five is small and frequent, and one in seven has nearly a fixed size."""
    lam = between(rng, 10, 200) if rng.random() < 0.2 else between(rng, 0.02, 10)
    size = between(rng, 0.02, 0.5) / max(lam, 1) ** 0.5
    delta = between(rng, 1e-5, 1e-2) * size if rng.random() < 0.15 else size * between(rng, 0.2, 1.5)
    return {"lam": lam, "mu": size * rng.uniform(-1.5, 0.7), "delta": delta}


def _merton_case(rng, sigma):
    values, years, market = _normal_jumps(rng) | {"sigma": sigma}, between(rng, 1 / 365, 5), random_market(rng)
    vol = np.sqrt(sigma**2 + values["lam"] * (values["mu"] ** 2 + values["delta"] ** 2))
    product = european(rng, market, vol, years)
    return Case(mixed_jumps(), values, product, market, merton_series(values, product, market), 1e-11)


def merton(rng):
    return _merton_case(rng, between(rng, 0.005, 0.05) if rng.random() < 0.2 else between(rng, 0.05, 0.6))


def pure_jumps(rng):
    return _merton_case(rng, 0.0)


def _by_fourier(model, values, product, market):
    exact = vs.price(model.with_values(values), product, market, vs.Fourier(), check=False)
    return Case(model, values, product, market, exact.value, exact.error)


def _on_stock(rng, model, values, longest=3):
    years, market = between(rng, 0.02, longest), random_market(rng)
    vol = np.sqrt(float(vs.price(model.with_values(values), vs.VarianceSwap(years), check=False).value))
    return _by_fourier(model, values, european(rng, market, vol, years), market)


def jump_laws(rng):
    values = {"sigma": between(rng, 0.03, 0.4), "lam": 0.0, "shape": between(rng, 0.1, 30)}
    values |= {"falls": between(rng, 0.05, 5), "scale": between(rng, 0.01, 0.3) / max(values["shape"], 1)}
    return _on_stock(rng, mixed_jumps(), values | {"news": between(rng, 0.05, 10), "gap": between(rng, 0.005, 0.15)})


def _kou(rng, largest_up):
    sizes = {"up": between(rng, 0.01, largest_up), "down": between(rng, 0.01, 0.5), "p": rng.uniform(0.02, 0.98)}
    return sizes | {"sigma": between(rng, 0.03, 0.5), "lam": between(rng, 0.05, 10)}


def kou(rng):
    return _on_stock(rng, load("kou"), _kou(rng, 0.7))


def kou_knock_out(values, market, strike, barrier, years, side, terms=60):
    """At an exponential time the maximum and the fall from it are independent, and each is a mixture of two
    exponentials (Kou and Wang 2003). Abate and Whitt's Euler sum inverts the Laplace transform in the maturity."""
    sigma, lam, p, up, down = (values[name] for name in ("sigma", "lam", "p", "up", "down"))
    drift = market.rate - market.dividend - sigma**2 / 2 - lam * (p / (1 - up) + (1 - p) / (1 + down) - 1)
    way = 1 if barrier > SPOT else -1  # x is the log return times this, so that the barrier is above
    if way < 0:
        drift, p, up, down = -drift, 1 - p, down, up
    wall, edge = way * np.log(barrier / SPOT), way * np.log(strike / SPOT)
    low, high = (edge, wall) if side * way > 0 else (-np.inf, min(edge, wall))

    def paid(power, origin, start, end):
        """The integral of the payoff times exp(power (x - origin))."""
        start, end = max(start, low), min(end, high)

        def primitive(x):
            if x == -np.inf:
                return 0
            return side * np.exp(power * (x - origin)) * (SPOT * np.exp(way * x) / (power + way) - strike / power)

        return primitive(end) - primitive(start) if start < end else 0

    def mixture(rates, mean):
        return [((1 - own * mean) * other / (other - own), own) for own, other in (rates, rates[::-1])]

    def transform(q):
        u = np.polynomial.Polynomial([0, 1])
        exponent = (sigma**2 / 2 * u**2 + drift * u - lam - q) * (1 - up * u) * (1 + down * u)
        roots = np.sort_complex((exponent + lam * (p * (1 + down * u) + (1 - p) * (1 - up * u))).roots())
        total = 0
        for (a, rise), (b, fall) in itertools.product(mixture(roots[2:], up), mixture(-roots[:2], down)):
            alive = paid(fall, 0, -np.inf, 0) + paid(-rise, 0, 0, wall)
            knocked = np.exp(-rise * wall) * paid(fall, wall, -np.inf, wall)
            total += a * b * rise * fall / (rise + fall) * (alive - knocked)
        return total / q

    shift, averaged = 22.0, 15
    parts = [(-1) ** k * transform((shift + 2j * np.pi * k) / (2 * years)).real for k in range(terms + averaged + 1)]
    sums = (np.cumsum(parts) - parts[0] / 2)[terms:] * np.exp(shift / 2) / years
    return float(market.discount(years) * sums @ stats.binom.pmf(np.arange(averaged + 1), averaged, 0.5))


def kou_barriers(rng):
    values, years, market = _kou(rng, 0.4), between(rng, 0.02, 3), random_market(rng)
    vol = np.sqrt(values["sigma"] ** 2 + values["lam"] * (values["up"] ** 2 + values["down"] ** 2))
    barrier = SPOT * np.exp(rng.choice([-1, 1]) * between(rng, 0.02, 3) * min(vol * np.sqrt(years), 1))
    side, strikes = rng.choice([-1, 1]), random_strikes(rng, market, vol, years)
    kind = getattr(vs, ("Up" if barrier > SPOT else "Down") + "AndOut" + ("Call" if side > 0 else "Put"))
    rough, exact = (
        np.array([kou_knock_out(values, market, strike, barrier, years, side, terms) for strike in strikes])
        for terms in (40, 80)
    )
    return Case(load("kou"), values, kind(strikes, barrier, years), market, exact, abs(rough - exact) + 1e-7)


def merton_bermudan(values, market, strike, date, years):
    """A put that may be exercised at one date before its maturity, by quadrature over the price then."""
    chances, means, spreads = merton_terms(values, date)
    later, later_means, later_spreads = merton_terms(values, years - date)
    centres = np.log(means) - spreads**2 / 2

    def gain(x):
        held = black(market.forward(years) * np.exp(x) * later_means, strike, later_spreads, -1) @ later
        return market.discount(date) * (strike - market.forward(date) * np.exp(x)) - market.discount(years) * held

    edge = optimize.brentq(gain, -30, np.log(strike / market.forward(date)) + 1e-9)
    likely = chances > 1e-14
    extra = sum(
        chance * integrate.quad(lambda z, c=c, s=s: gain(c + s * z) * np.exp(-z * z / 2), -9, top, epsabs=1e-10)[0]
        for chance, c, s in zip(chances[likely], centres[likely], spreads[likely], strict=True)
        if (top := min((edge - c) / s, 9)) > -9
    )
    return merton_series(values, vs.Put(strike, years), market) + extra / np.sqrt(2 * np.pi)


def jump_bermudans(rng):
    values, years = _normal_jumps(rng) | {"sigma": between(rng, 0.05, 0.5)}, between(rng, 0.05, 2)
    date, market = years * rng.uniform(0.05, 0.95), vs.Market(SPOT, rng.uniform(0.01, 0.1))
    strike = SPOT * np.exp(0.2 * np.sqrt(years) * rng.normal())
    exact = merton_bermudan(values, market, strike, date, years)
    return Case(mixed_jumps(), values, vs.BermudanPut(strike, years, [date]), market, exact, 1e-8)


def _bates(rng):
    return load("bates"), heston_values(rng) | {"nu": between(rng, 0.1, 0.8)} | _normal_jumps(rng)


def _duffie_pan_singleton(rng):
    jumps = {"lam": between(rng, 0.1, 3), "m": between(rng, 0.01, 0.15), "r": -between(rng, 0.05, 2)}
    jumps |= {"mu": rng.uniform(-0.15, 0.03), "delta": between(rng, 1e-4, 0.15)}
    return load("duffie_pan_singleton"), heston_values(rng) | {"nu": between(rng, 0.1, 0.6)} | jumps


def _barndorff_nielsen_shephard(rng):
    values = {"kappa": between(rng, 0.3, 6), "a": between(rng, 0.2, 5), "m": between(rng, 0.005, 0.08)}
    return load("barndorff_nielsen_shephard"), values | {"rho": -between(rng, 0.1, 5), "v": between(rng, 0.005, 0.2)}


def _self_exciting(rng):
    beta = between(rng, 1, 20)
    values = {"beta": beta, "alpha": beta * rng.uniform(0.1, 0.9), "base": between(rng, 0.1, 3)}
    values |= {"lam": between(rng, 0.1, 10), "sigma": between(rng, 0.05, 0.3)}
    return load("self_exciting"), values | {"mu": rng.uniform(-0.08, 0.02), "delta": between(rng, 0.01, 0.1)}


_JUMPING_STATES = (_duffie_pan_singleton, _barndorff_nielsen_shephard, _self_exciting)


def bates(rng):
    return _on_stock(rng, *_bates(rng))


def jumping_states(rng):
    return _on_stock(rng, *rng.choice(_JUMPING_STATES)(rng))


def _on_variance(rng, kinds, points, draws):
    model, values = rng.choice(draws)(rng)
    years = between(rng, 0.05, 2)
    level = float(vs.price(model.with_values(values), vs.VarianceSwap(years), check=False).value)
    strikes = points * np.sqrt(level) * np.exp(rng.uniform(-0.5, 0.5, 5))
    return _by_fourier(model, values, rng.choice(kinds)(strikes, years), vs.Market())


def jump_vix(rng):
    return _on_variance(rng, [vs.VixCall, vs.VixPut], 100, (_bates, *_JUMPING_STATES))


def jump_variance(rng):
    draws = (_bates, *_JUMPING_STATES, lambda rng: (load("kou"), _kou(rng, 0.3)))
    return _on_variance(rng, [vs.VarianceCall, vs.VariancePut], 1, draws)


ONE_DIMENSION = (merton, pure_jumps, jump_laws, kou, kou_barriers, jump_bermudans, jump_vix)
FAMILIES = {family.__name__: family for family in (*ONE_DIMENSION, bates, jumping_states, jump_variance)}


def draw(family, seed):
    return FAMILIES[family](np.random.default_rng([seed, 100 + list(FAMILIES).index(family)]))
