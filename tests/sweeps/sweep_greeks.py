"""Greeks of random cases against exact ones: `make greeks`.

Black-Scholes values are closed forms, barriers by images, differentiated by mpmath. Heston's are Lewis's integral,
written here. Americans are QuantLib's. A miss is more than one stated error, or four of a simulation.
"""

import argparse
import collections
import functools
import time
import warnings

import attrs
import mpmath as mp
import numpy as np
import oracles
import QuantLib as ql

import volspec as vs

SPOT = 100.0
KNOCK_OUTS = (vs.DownAndOutCall, vs.DownAndOutPut, vs.UpAndOutCall, vs.UpAndOutPut)


@attrs.frozen
class Case:
    """`exact` has delta, gamma and some sensitivities, to within `slack`."""

    name: str
    values: dict
    product: object
    market: vs.Market
    exact: dict
    slack: float = 1e-12


@functools.cache
def loaded(name):
    return vs.load(name)


def black_scholes(product, market, sigma):
    maturity, strike, side = mp.mpf(product.maturity), product.strike, product.side
    carry, discount = mp.mpf(market.rate) - market.dividend, mp.exp(-market.rate * maturity)

    def between(spot, sigma, low, high):
        forward, spread = spot * mp.exp(carry * maturity), sigma * mp.sqrt(maturity)

        def chance(shift):
            upper, lower = (mp.log(forward / end) / spread + shift if end else mp.inf for end in (low, high))
            return mp.ncdf(-lower) - mp.ncdf(-upper) if lower > 0 else mp.ncdf(upper) - mp.ncdf(lower)

        if low >= high:
            return 0
        if isinstance(product, vs.DigitalCall | vs.DigitalPut):
            return discount * chance(-spread / 2)
        return discount * side * (forward * chance(spread / 2) - strike * chance(-spread / 2))

    def value(spot, sigma):
        low, high = (strike, mp.inf) if side > 0 else (0, strike)
        if not isinstance(product, KNOCK_OUTS):
            return between(spot, sigma, low, high)
        barrier = mp.mpf(product.barrier)
        low, high = (low, min(high, barrier)) if product.direction > 0 else (max(low, barrier), high)
        image = (barrier / spot) ** (2 * carry / sigma**2 - 1) * between(barrier**2 / spot, sigma, low, high)
        return between(spot, sigma, low, high) - image

    with mp.workdps(40):
        orders = {"delta": (1, 0), "gamma": (2, 0), "sigma": (0, 1)}
        exact = {name: float(mp.diff(value, (market.spot, sigma), order)) for name, order in orders.items()}
    return Case("black_scholes", {"sigma": sigma}, product, market, exact)


def heston(product, market, values):
    """Of a call or a digital call."""
    maturity, strike = product.maturity, product.strike
    forward, discount = market.forward(maturity), market.discount(maturity)

    def transform(u, kappa, theta, nu, rho, v):
        square, pull = u**2 + 0.25, kappa - rho * nu * (0.5 + 1j * u)
        root = np.sqrt(pull**2 + nu**2 * square)
        limit, decay = -square / (pull + root), np.exp(-root * maturity)
        ratio = nu**2 * limit / (pull + root)
        z = ratio * (1 - decay) / (1 - ratio)
        log_over_z = np.where(abs(z) < 1e-4, 1 - z / 2 + z**2 / 3, np.log(1 + z) / np.where(z == 0, 1, z))
        level = limit * (maturity - 2 * log_over_z * (1 - decay) / (1 - ratio) / (pull + root))
        return np.exp(kappa * theta * level + v * limit * (1 - decay) / (1 - ratio * decay))

    reach = next(u for u in 2.0 ** np.arange(3, 30) if abs(transform(np.array(u), **values)) < 1e-17)
    edges = np.unique(np.r_[np.geomspace(0.05, reach, 60), np.linspace(0, reach, 600)])
    nodes, weights = np.polynomial.legendre.leggauss(16)
    halves = np.diff(edges)[:, None] / 2
    u, weights = (edges[:-1, None] + halves * (1 + nodes)).ravel(), (halves * weights).ravel()
    power, is_call = 0.5 + 1j * u, isinstance(product, vs.Call)
    kernel = (
        discount * weights * (forward / strike) ** power / np.pi * (-strike / (u**2 + 0.25) if is_call else 1 / power)
    )

    def integral(factor=1.0, **changes):
        return float(np.sum(kernel * factor * transform(u, **values | changes)).real)

    exact = {
        "delta": (integral(power) + is_call * discount * forward) / market.spot,
        "gamma": integral(power * (power - 1)) / market.spot**2,
    }
    for name, value in values.items():  # of the fourth order, and inward
        step = 2e-4 * max(abs(value), 0.05) * (-1 if name == "rho" and value > 0 else 1)
        prices = [integral(**{name: value + k * step}) for k in range(5)]
        exact[name] = np.dot([-25, 48, -36, 16, -3], prices) / (12 * step)
    return Case("heston", values, product, market, exact, 1e-7)


def american_put(strike, days, market, sigma):
    def value(spot, sigma):
        today = oracles.TODAY
        volatility = ql.BlackVolTermStructureHandle(
            ql.BlackConstantVol(today, ql.NullCalendar(), sigma, ql.Actual365Fixed())
        )
        rates = oracles.flat(market.dividend), oracles.flat(market.rate)
        process = ql.BlackScholesMertonProcess(ql.QuoteHandle(ql.SimpleQuote(spot)), *rates, volatility)
        option = ql.VanillaOption(
            ql.PlainVanillaPayoff(ql.Option.Put, strike), ql.AmericanExercise(today, today + days)
        )
        option.setPricingEngine(ql.QdFpAmericanEngine(process, ql.QdFpAmericanEngine.highPrecisionScheme()))
        return option.NPV()

    step = 2e-3 * market.spot * sigma * np.sqrt(days / 365)
    up, middle, down = (value(market.spot + k * step, sigma) for k in (1, 0, -1))
    vega = (value(market.spot, 1.001 * sigma) - value(market.spot, 0.999 * sigma)) / (0.002 * sigma)
    exact = {"delta": (up - down) / (2 * step), "gamma": (up + down - 2 * middle) / step**2, "sigma": vega}
    return Case("black_scholes", {"sigma": sigma}, vs.AmericanPut(strike, days / 365), market, exact, 1e-5)


def _spread(rng, low, high):
    return float(np.exp(rng.uniform(np.log(low), np.log(high))))


def _market(rng):
    return vs.Market(SPOT, rng.uniform(0, 0.08), rng.uniform(0, 0.04))


def random_european(rng):
    sigma, maturity, market = _spread(rng, 0.02, 1), _spread(rng, 1 / 3650, 10), _market(rng)
    strike = market.forward(maturity) * np.exp(rng.uniform(-3, 3) * sigma * np.sqrt(maturity))
    kind = (vs.Call, vs.Put, vs.DigitalCall, vs.DigitalPut)[rng.integers(4)]
    return black_scholes(kind(strike, maturity), market, sigma)


def random_barrier(rng):
    sigma, maturity, kind = _spread(rng, 0.05, 0.6), _spread(rng, 1 / 365, 3), KNOCK_OUTS[rng.integers(4)]
    width = sigma * np.sqrt(maturity)
    barrier = SPOT * np.exp(kind.direction * _spread(rng, 1e-3, 2) * width)
    strike = barrier * np.exp(-kind.direction * rng.uniform(0.5 if kind.side == kind.direction else -1, 2) * width)
    return black_scholes(kind(strike, barrier, maturity), _market(rng), sigma)


def random_heston(rng):
    """Two in five have a value at an end of its range."""
    values = {
        "kappa": _spread(rng, 0.3, 5),
        "theta": _spread(rng, 0.02, 0.15),
        "nu": _spread(rng, 0.1, 1),
        "rho": rng.uniform(-0.95, 0.5),
        "v": _spread(rng, 0.01, 0.15),
    }
    edges = [{"nu": 0.0}, {"rho": -1.0, "nu": 0.15}, {"rho": 1.0, "nu": 0.15}, {"v": 0.0, "nu": 0.2}]
    values |= edges[edge] if (edge := rng.integers(10)) < len(edges) else {}
    maturity, market = _spread(rng, 1 / 52, 2), _market(rng)
    variance = (
        values["theta"] * maturity
        - (values["v"] - values["theta"]) * np.expm1(-values["kappa"] * maturity) / values["kappa"]
    )
    strike = market.forward(maturity) * np.exp(rng.uniform(-1.5, 1.5) * np.sqrt(variance))
    return heston((vs.Call, vs.DigitalCall)[rng.integers(2)](strike, maturity), market, values)


def random_heston_in_states(rng):
    """Only the Greeks that come off the grid."""
    case = random_heston(rng)
    return attrs.evolve(case, exact={name: case.exact[name] for name in ("delta", "gamma", "v")})


def random_american(rng):
    sigma, days = _spread(rng, 0.1, 0.5), round(_spread(rng, 7, 1000))
    strike = SPOT * np.exp(rng.uniform(-1, 2) * sigma * np.sqrt(days / 365))
    return american_put(strike, days, vs.Market(SPOT, rng.uniform(0.02, 0.08), rng.uniform(0, 0.02)), sigma)


def judged(case, engine):
    """For each Greek: its distance from the exact value, in allowed errors, and its stated error."""
    names = [name for name in case.exact if name not in ("delta", "gamma")]
    result = vs.greeks(
        loaded(case.name).with_values(case.values), case.product, case.market, engine, names=names, check=False
    )
    values, errors = (
        {"delta": g.delta, "gamma": g.gamma, **g.sensitivities} for g in (result.greeks, result.greeks.errors)
    )
    allowed = 4 if result.engine == "MonteCarlo" else 1
    return {
        name: (abs(values[name] - exact) / (allowed * errors[name] + case.slack), errors[name])
        for name, exact in case.exact.items()
    }


# How cases are drawn, the engine for a seed, and the usual count. Steps have no bias in Black-Scholes.
FAMILIES = {
    "european-formula": (random_european, lambda seed: vs.Formula(), 400),
    "heston-fourier": (random_heston, lambda seed: vs.Fourier(), 100),
    "european-grid": (random_european, lambda seed: vs.PDE(), 200),
    "barrier-grid": (random_barrier, lambda seed: vs.PDE(), 150),
    "american-grid": (random_american, lambda seed: vs.PDE(), 60),
    "heston-grid": (random_heston_in_states, lambda seed: vs.PDE(), 15),
    "european-conditioned": (random_european, lambda seed: vs.MonteCarlo(256, seed=seed), 80),
    "european-plain": (random_european, lambda seed: vs.MonteCarlo(50_000, 1, seed=seed, conditioning=False), 100),
    "barrier-simulated": (random_barrier, lambda seed: vs.MonteCarlo(50_000, 2, seed=seed), 60),
    "heston-simulated": (random_heston, lambda seed: vs.MonteCarlo(8192, seed=seed), 10),
}


def sweep(family, count, first_seed=0):
    draw, engine, _ = FAMILIES[family]
    tally, start = collections.Counter(), time.process_time()
    for seed in range(first_seed, first_seed + count):
        case = draw(np.random.default_rng(seed))
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            found = judged(case, engine(seed))
        tally.update(cases=1, warned=bool(caught))
        misses = {name: f"{distance:.3g}" for name, (distance, _) in found.items() if not distance <= 1}
        if not caught:
            tally.update(greeks=len(found), misses=len(misses))
        if misses and not caught:
            print(f"  seed {seed}: {misses} {case.values} {case.product}")
    print(f"{family}: {dict(tally)} in {time.process_time() - start:.0f} s", flush=True)
    return tally


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--count", type=int, help="of each family")
    parser.add_argument("families", nargs="*", default=list(FAMILIES))
    options = parser.parse_args()
    for family in options.families:
        sweep(family, options.count or FAMILIES[family][2])
