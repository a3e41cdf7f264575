"""Far wings in many digits, and a sweep that holds the engines' stated errors against them: python wings.py [CASES]."""

import math
import sys
import warnings

import mpmath as mp
import numpy as np

import volspec as vs

_RULE = mp.calculus.quadrature.GaussLegendre(mp.mp)


def heston_log(values, years, start=0.0):
    """u, s to log E[exp(u X + s V)]. It raises OverflowError where a real moment has exploded."""
    v, theta, kappa, nu, rho = (mp.mpf(values[name]) for name in ("v", "theta", "kappa", "nu", "rho"))

    def step(b, load, psi, time):
        d = mp.sqrt(b * b - 2 * nu**2 * load)
        g, decay = (b - d - nu**2 * psi) / (b + d - nu**2 * psi), mp.exp(-d * time)
        ratio = (1 - g * decay) / (1 - g)
        psi_then, area = (b - d - (b + d) * g * decay) / (1 - g * decay), (b - d) * time - 2 * mp.log(ratio)
        if mp.im(b) or mp.im(load) or mp.im(psi):
            return psi_then / nu**2, area / nu**2
        if abs(mp.im(d)) * time >= 2 * mp.pi or mp.re(ratio * mp.exp(d * time / 2)) <= 0:
            raise OverflowError
        return mp.re(psi_then) / nu**2, mp.re(area) / nu**2

    def log(u, s=0):
        psi, area = step(kappa - rho * nu * u, (u * u - u) / 2 + s, 0, mp.mpf(years) - start)
        psi, more = step(kappa, 0, psi, start) if start else (psi, 0)
        return psi * v + kappa * theta * (area + more)

    return log


def three_halves_log(values, years):
    v, q, eps, rho = (mp.mpf(values[name]) for name in ("v", "q", "eps", "rho"))
    p = mp.mpf("4.979")
    y = 2 * p / (eps**2 * v * mp.expm1(p * years))

    def log(u, s=0):
        centre = 0.5 - (q + rho * eps * u) / eps**2
        root = mp.sqrt(centre**2 + (u - u * u - 2 * s) / eps**2)
        a, b = root - centre, 1 + root + centre
        if not (mp.im(u) or mp.im(s)) and (mp.im(root) or b <= 0):
            raise OverflowError
        return mp.loggamma(b) - mp.loggamma(a + b) + a * mp.log(y) + mp.log(mp.hyp1f1(a, a + b, -y, maxterms=10**5))

    return log


def tail(log, pole, side, most_panels=120):
    """(1/pi) Re of the integral of exp(log(u)) up a line beyond the pole; None if it takes too many panels."""

    def height(power):
        try:
            return mp.re(log(pole + side * mp.mpf(2) ** power))
        except (OverflowError, ZeroDivisionError):
            return mp.inf

    power = -6
    for step in (1, 0.25, 1 / 16, 1 / 64, 1 / 256):
        while height(power + step) < height(power):
            power += step
            if height(power) < -800:
                return mp.mpf(0)
        power -= step
    if height(power) == mp.inf:
        return None
    a, peak = pole + side * mp.mpf(2) ** power, height(power)
    nodes = _RULE.get_nodes(-1, 1, 4, mp.mp.prec)
    left, width, total = mp.mpf(0), abs(a - pole) / 256, mp.mpf(0)
    for _ in range(most_panels):
        total += (
            width / 2 * mp.fsum(w * mp.exp(log(mp.mpc(a, left + width * (1 + x) / 2)) - peak).real for x, w in nodes)
        )
        left += width
        here = log(mp.mpc(a, left))
        if mp.exp(here.real - peak) * left < 1e-15 * abs(total):
            return total * mp.exp(peak) / mp.pi
        slope = abs(mp.log(mp.exp(log(mp.mpc(a, left * (1 + mp.mpf(1e-9)))) - here))) / (left * 1e-9)
        width = min(left, 12 / slope)
    return None


def on_stock(log, kind, strike):
    """Of an option or a digital that is out of the money, on a unit forward."""
    k, side = mp.log(strike), kind.side
    if kind in (vs.DigitalCall, vs.DigitalPut):
        return tail(lambda u: log(u) - u * k - mp.log(side * u), 0, side)
    return tail(lambda u: log(u) + (1 - u) * k - mp.log(u * (u - 1)), int(side > 0), side)


def on_variance(log, kind, strike, years):
    side, level = kind.side, mp.mpf(strike) ** 2

    def weight(u):
        if kind.power == 1:
            return mp.exp(-u * level) / u**2
        root = mp.sqrt(side * u * level)
        return mp.sqrt(mp.pi) / 2 * (mp.erfc(root) if side > 0 else mp.erfi(root)) / (side * u) ** 1.5

    return tail(lambda u: log(0, u / years) + mp.log(weight(u)), 0, side)


def on_vix(values, kind, strike, years):
    """By the density of v, which is a multiple of a non-central chi-square variable."""
    v, theta, kappa, nu = (mp.mpf(values[name]) for name in ("v", "theta", "kappa", "nu"))
    month = mp.mpf(30) / 365
    share, scale = -mp.expm1(-kappa * month) / (kappa * month), -(nu**2) * mp.expm1(-kappa * years) / (4 * kappa)
    order, centre = 2 * kappa * theta / nu**2 - 1, v * mp.exp(-kappa * years) / scale
    cut = ((mp.mpf(strike) / 100) ** 2 - theta * (1 - share)) / share / scale
    if cut <= 0 or order < 0 > kind.side:
        return mp.mpf(0) if cut <= 0 > kind.side else None

    def density(x):
        return mp.exp(-(x + centre) / 2) * (x / centre) ** (order / 2) * mp.besseli(order, mp.sqrt(centre * x)) / 2

    def paid(x):
        return abs(100 * mp.sqrt(theta * (1 - share) + share * scale * x) - strike) * density(x) / density(cut)

    steps = [0, *(2**n for n in range(-1, 14))]
    edges = [cut + step for step in steps] if kind.side > 0 else [0, *(cut - s for s in steps[::-1] if s < cut)]
    return mp.quad(paid, edges) * density(cut)


def cev(sigma, power, kind, strike, years):
    """By the density, from spot 1, of an option or a digital that is out of the money."""
    gap, side = 1 - mp.mpf(power), kind.side
    scale = (gap * sigma) ** 2 * years
    start, cut, order = 1 / mp.sqrt(scale), mp.mpf(strike) ** gap / mp.sqrt(scale), 1 / (2 * abs(gap))

    def density(r):
        return r * (r / start) ** (-1 / (2 * gap)) * mp.exp(-(r * r + start**2) / 2) * mp.besseli(order, r * start)

    def payoff(price):
        return 1 if kind in (vs.DigitalCall, vs.DigitalPut) else abs(price - strike)

    steps = [0, *(2.0**n for n in range(-4, 6))]
    edges = [cut + s for s in steps] if side * gap > 0 else [0, *(cut - s for s in steps[::-1] if s < cut)]
    total = mp.quad(lambda r: payoff((r / start) ** (1 / gap)) * density(r) / density(cut), edges) * density(cut)
    return total + (payoff(0) * mp.gammainc(order, start**2 / 2, regularized=True) if side < 0 < gap else 0)


def black(kind, forward, strike, spread):
    d, side = mp.log(forward / mp.mpf(strike)) / spread - spread / 2, kind.side
    if kind in (vs.DigitalCall, vs.DigitalPut):
        return mp.ncdf(side * d)
    return side * (forward * mp.ncdf(side * (d + spread)) - strike * mp.ncdf(side * d))


def between_roots(sigma, upper, kind, strike, years):
    """S/(upper - S) is log-normal under the measure of upper - S."""
    odds, level, spread = 1 / (mp.mpf(upper) - 1), strike / (mp.mpf(upper) - strike), sigma * mp.sqrt(years)
    option = black(vs.Call if kind.side > 0 else vs.Put, odds, level, spread)
    if kind in (vs.Call, vs.Put):
        return (upper - mp.mpf(1)) * (upper - mp.mpf(strike)) / upper * option
    return (upper - mp.mpf(1)) / upper * (kind.side * option + (1 + level) * black(kind, odds, level, spread))


def draw(family, rng):
    """A model, a contract out of the money, and a function for its price."""

    def spread(low, high):
        return math.exp(rng.uniform(math.log(low), math.log(high)))

    years, side, deviations = spread(1 / 365, 3), rng.choice([-1, 1]), spread(3, 35)
    kind = [[vs.Put, vs.DigitalPut], [vs.Call, vs.DigitalCall]][int(side > 0)][rng.integers(2)]
    strike = math.exp(side * deviations * 0.2 * math.sqrt(years))
    on_rv = [[vs.VariancePut, vs.VolatilityPut], [vs.VarianceCall, vs.VolatilityCall]][int(side > 0)][rng.integers(2)]
    if family == "numerical":  # a Gaussian volatility around zero is a square-root variance
        own = {"s": spread(0.1, 0.4), "kappa": spread(0.1, 4), "nu": spread(0.03, 0.7), "rho": rng.uniform(-0.9, 0.9)}
        values = {"v": own["s"] ** 2, "kappa": 2 * own["kappa"], "nu": 2 * own["nu"], "rho": own["rho"]}
        values["theta"] = own["nu"] ** 2 / values["kappa"]
        model = compiled("schobel_zhu").with_values(own, theta=0.0)
        return model, kind(strike, years), lambda: on_stock(heston_log(values, years), kind, strike)
    if family in ("three_halves", "three_halves_variance"):
        values = {"v": spread(0.01, 0.2), "q": -spread(1, 30), "eps": spread(0.5, 10), "rho": rng.uniform(-1, 0)}
        model = compiled("three_halves").with_values(values)
        if values["eps"] ** 2 * values["v"] * years < 0.01:  # mpmath's series would take minutes
            return draw(family, rng)
        if family == "three_halves_variance":
            level = math.sqrt(model.swap_variance(years)) * (1 + deviations / 10) ** side
            return model, on_rv(level, years), lambda: on_variance(three_halves_log(values, years), on_rv, level, years)
        return model, kind(strike, years), lambda: on_stock(three_halves_log(values, years), kind, strike)
    if family == "cev":
        sigma, power = spread(0.1, 0.4), rng.choice([rng.uniform(0, 1), 1 - spread(1e-4, 0.1)])
        model = compiled("cev").with_values(sigma=sigma, p=power)
        return model, kind(strike, years), lambda: cev(sigma, power, kind, strike, years)
    if family == "black":
        model = compiled("black_scholes").with_values(sigma=0.2)
        return model, kind(strike, years), lambda: black(kind, 1, strike, 0.2 * mp.sqrt(years))
    if family == "quadratic":
        upper = spread(1.5, 20)
        strike = upper * strike / (upper - 1 + strike)
        model = compiled("quadratic_volatility").with_values(sigma=0.2, upper=upper)
        return model, kind(strike, years), lambda: between_roots(0.2, upper, kind, strike, years)
    values = {"v": spread(0.01, 0.2), "theta": spread(0.01, 0.2), "kappa": spread(0.1, 8), "nu": spread(0.05, 1.5)}
    values["rho"] = rng.uniform(-0.95, 0.95)
    if family == "edges":
        values |= {"rho": rng.choice([-1, 1, -1 + 1e-8, 1 - 1e-8, 0.3]), "nu": rng.choice([1e-8, 1e-4, 0.05, 0.3])}
        strike = strike ** rng.choice([0.1, 1])
    model = compiled("heston").with_values(values)
    if family == "forward":
        start, kind = spread(0.02, 2), vs.ForwardStartCall if side > 0 else vs.ForwardStartPut
        product = kind(strike, start, start + years)
        return model, product, lambda: on_stock(heston_log(values, start + years, start), kind, strike)
    if family in ("variance", "vix"):
        level = math.sqrt(model.swap_variance(years))
        strike = level * (1 + deviations * values["nu"] * math.sqrt(years) / level / 6) ** side
        if family == "vix":
            kind = vs.VixCall if side > 0 else vs.VixPut
            return model, kind(100 * strike, years), lambda: on_vix(values, kind, 100 * strike, years)
        return model, on_rv(strike, years), lambda: on_variance(heston_log(values, years), on_rv, strike, years)
    return model, kind(strike, years), lambda: on_stock(heston_log(values, years), kind, strike)


FAMILIES = (
    "heston",
    "edges",
    "numerical",
    "forward",
    "three_halves",
    "three_halves_variance",
    "variance",
    "vix",
    "black",
    "cev",
    "quadratic",
)
_COMPILED = {}


def compiled(name):
    if name not in _COMPILED:
        _COMPILED[name] = vs.compile(vs.load(name))
    return _COMPILED[name]


def compared(family, count, seed=0):
    """Model, product, result and true value, for the drawn cases whose true value is found."""
    rng = np.random.default_rng(seed)
    for _ in range(count):
        model, product, truth = draw(family, rng)
        result = vs.price(model, product)
        with mp.workdps(50 if family == "edges" else 25):
            expected = truth()
        if expected is not None:
            yield model, product, result, float(expected)


def sweep(count, families):
    misses = 0
    for family in families:
        ratios, relative = [], []
        for model, product, result, expected in compared(family, count, seed=1):
            ratios.append(abs(result.value - expected) / result.error)
            if expected > 1e-280:
                relative.append(result.error / expected)
            if ratios[-1] > 1 or (expected > 1e-280 and relative[-1] > 1e-4):
                print(f"  {model} {product}: {result.value:.10e} +- {result.error:.1e} for {expected:.10e}")
        misses += sum(ratio > 1 for ratio in ratios)
        digits = np.mean(np.array(relative) < 1e-5)
        print(
            f"{family}: {len(ratios)} cases, at worst {max(ratios):.2g} errors off, {digits:.1%} with five digits",
            flush=True,
        )
    return misses


if __name__ == "__main__":
    warnings.simplefilter("error")
    sys.exit(sweep(int(sys.argv[1]) if sys.argv[1:] else 100, sys.argv[2:] or FAMILIES) > 0)
