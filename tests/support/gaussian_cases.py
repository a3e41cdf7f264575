"""Models with Gaussian factors, and prices of claims on their swap levels that owe nothing to volspec."""

import functools
import math

import attrs
import numpy as np
from scipy import integrate, optimize, stats

import volspec as vs

MONTH = 30 / 365

SPECS = {
    "quintic": """
drivers = ["W"]
variance = "xi(t)*p**2/mean(p**2)"
[parameters]
a0 = { value = 0.01, range = "(0, oo)" }
a3 = { value = 0.214, range = "[0, oo)" }
a5 = { value = 0.227, range = "[0, oo)" }
k = { value = 31.2, range = "(0, oo)" }
c = { value = 10.7, range = "(0, oo)" }
[functions]
xi = { value = "0.025", range = "(0, oo)" }
[definitions]
p = "a0 + X + a3*X**3 + a5*X**5"
[states]
X = { value = 0.0, range = "(-oo, oo)", sde = "-k*X*dt + c*dW" }
""",
    "well": """
drivers = ["W", "B"]
variance = "X**2 + Y**2"
[parameters]
k = { value = 2, range = "(0, oo)" }
a = { value = 0.3, range = "[0, oo)" }
b = { value = 0.2, range = "[0, oo)" }
r = { value = 0.3, range = "[-1, 1]" }
[states]
X = { value = 0.15, range = "(-oo, oo)", sde = "-k*X*dt + a*dW" }
Y = { value = 0.1, range = "(-oo, oo)", sde = "-k*Y*dt + b*dB" }
[correlations]
"W,B" = "r"
""",
    "product": """
drivers = ["U", "W", "B"]
curve = "xi(t + x)*(z - f)*exp(X + Y - Q/2)"
[parameters]
nu = { value = 0.8, range = "[0, oo)" }
a = { value = 0.9, range = "[0, oo)" }
b = { value = 0.5, range = "[0, oo)" }
f = { value = 0.25, range = "[0, 1]" }
[functions]
xi = { value = "0.04", range = "[0, oo)" }
[states]
z = { value = 1.25, range = "(f, oo)", sde = "nu*(z - f)*dU" }
X = { value = 0.1, range = "(-oo, oo)", sde = "a*exp(-3*t)*dW" }
Y = { value = 0, range = "(-oo, oo)", sde = "b*sqrt(t)*dB" }
Q = { value = 0, range = "(-oo, oo)", sde = "(a**2*exp(-6*t) + b**2*t)*dt" }
""",
}


@functools.cache
def spec(name):
    return vs.from_toml(f'name = "{name}"\n{SPECS[name]}')


@attrs.frozen
class OnVix(vs.Product):
    """`claim_of` takes the VIX as an `Underlying`."""

    claim_of: object
    maturity: float

    def describe(self):
        return self.claim_of(vs.Underlying.vix(self.maturity))


def _quad(function, left, right, points=None):
    return integrate.quad(function, left, right, points=points, epsabs=1e-13, epsrel=1e-12, limit=400)[0]


def _density(u):
    return math.exp(-u * u / 2) / math.sqrt(2 * math.pi)


def quintic(values, maturity, payoff, strike):
    """V is a polynomial in one normal, whose real roots are the kinks."""
    a0, a3, a5, k, c, start = (values[name] for name in ("a0", "a3", "a5", "k", "c", "X"))
    square = np.polynomial.Polynomial([a0, 1, 0, a3, 0, a5]) ** 2

    def smoothed(years):
        """The mean of p**2 that much later, as a polynomial in the mean of X."""
        variance = -(c**2) * math.expm1(-2 * k * years) / (2 * k)
        return sum(square.deriv(2 * n) * (variance / 2) ** n / math.factorial(n) for n in range(6))

    spread = c * math.sqrt(-math.expm1(-2 * k * maturity) / (2 * k))
    state = np.polynomial.Polynomial([start * math.exp(-k * maturity), spread])
    nodes, weights = np.polynomial.legendre.leggauss(60)
    variance = 0 * state
    for x, weight in zip(MONTH * (nodes + 1) / 2, weights / 2, strict=True):
        norm = smoothed(maturity + x)(start * math.exp(-k * (maturity + x)))
        variance += weight * 0.025 * smoothed(x)(state * math.exp(-k * x)) / norm
    roots = np.r_[(variance - (strike / 100) ** 2).roots(), variance.deriv().roots()]
    kinks = [root.real for root in roots if abs(root.imag) < 1e-6 and abs(root.real) < 12]
    return _quad(lambda u: payoff(100 * math.sqrt(variance(u))) * _density(u), -12, 12, kinks)


def well(values, maturity, payoff, strike):
    """V depends on the distance from the origin alone, so in polar coordinates the kink is at one radius."""
    k, a, b, r = (values[name] for name in ("k", "a", "b", "r"))
    slope = -math.expm1(-2 * k * MONTH) / (2 * k * MONTH)
    floor = (a**2 + b**2) * (1 - slope) / (2 * k)
    mean = np.array([values["X"], values["Y"]]) * math.exp(-k * maturity)
    covariance = np.array([[a**2, r * a * b], [r * a * b, b**2]]) * -math.expm1(-2 * k * maturity) / (2 * k)
    law, angles = stats.multivariate_normal(mean, covariance), np.linspace(0, 2 * math.pi, 1024, endpoint=False)
    circle = np.column_stack([np.cos(angles), np.sin(angles)])

    def ring(radius):
        vix = 100 * math.sqrt(slope * radius**2 + floor)
        return payoff(vix) * 2 * math.pi * radius * law.pdf(radius * circle).mean()

    far = np.hypot(*mean) + 10 * math.sqrt(np.trace(covariance))
    kink = math.sqrt(max((strike / 100) ** 2 - floor, 0) / slope)
    return _quad(ring, 0, far, [min(kink, far), np.hypot(*mean)])


def black(forward, strike, spread):
    d = np.log(forward / strike) / spread + spread / 2
    return forward * stats.norm.cdf(d) - strike * stats.norm.cdf(d - spread)


def product_law(values, maturity):
    """The mean of V over that of xi, and the standard deviation of its logarithm."""
    nu, a, b = values["nu"], values["a"], values["b"]
    variance = nu**2 * maturity - a**2 * math.expm1(-6 * maturity) / 6 + b**2 * maturity**2 / 2
    return (values["z"] - values["f"]) * math.exp(values["X"] + values["Y"] - values["Q"] / 2), math.sqrt(variance)


def bergomi(values, maturity, payoff, strike):
    """The catalogue's two-factor model. V rises in X given Y's own noise, or so nearly that there is one kink."""
    omega, w, k1, k2, r = (values[name] for name in ("omega", "w", "k1", "k2", "r"))
    rates = np.array([k1, k2])
    sums = rates[:, None] + rates
    covariance = np.array([[1, r], [r, 1]]) * -np.expm1(-sums * maturity) / sums
    nodes, weights = np.polynomial.legendre.leggauss(40)
    x = MONTH * (nodes + 1) / 2
    loadings = omega * np.array([1 - w, w]) * np.exp(-x[:, None] * rates) @ np.linalg.cholesky(covariance)
    along = loadings.mean(axis=0) / np.hypot(*loadings.mean(axis=0))
    first, second = loadings @ along, loadings @ [-along[1], along[0]]
    sizes = weights / 2 * (0.05 - 0.01 * np.exp(-maturity - x)) * np.exp(-(loadings**2).sum(axis=1) / 2)

    def on_line(other):
        def vix(u):
            return 100 * math.sqrt(sizes @ np.exp(first * u + second * other))

        kinks = [optimize.brentq(lambda u: vix(u) - strike, -10, 16)] if vix(-10) < strike < vix(16) else None
        return _quad(lambda u: payoff(vix(u)) * _density(u), -10, 16, kinks)

    others, shares = np.polynomial.hermite_e.hermegauss(24)
    return np.dot([on_line(other) for other in others], shares / shares.sum())


def _drawn_quintic(rng):
    k = math.exp(rng.uniform(-1, 4.5))
    values = {"a0": math.exp(rng.uniform(-6, 1)), "a3": rng.uniform(0, 1), "a5": rng.uniform(0, 1) ** 3}
    return spec("quintic"), values | {"k": k, "c": math.sqrt(2 * k) * rng.uniform(0.2, 2), "X": rng.normal(0, 0.5)}


def _drawn_well(rng):
    values = {"k": math.exp(rng.uniform(-1, 2)), "a": rng.uniform(0.1, 0.6), "b": rng.uniform(0.1, 0.6)}
    return spec("well"), values | {"r": rng.uniform(-0.8, 0.8), "X": rng.normal(0, 0.15), "Y": rng.normal(0, 0.15)}


def _drawn_bergomi(rng):
    values = {"omega": rng.uniform(0.5, 7), "w": rng.uniform(0.05, 0.9), "r": rng.uniform(-0.6, 0.95)}
    rates = {"k1": math.exp(rng.uniform(0, 4)), "k2": math.exp(rng.uniform(-3, 1))}
    return vs.load("bergomi_two_factor"), values | rates | {"rho1": 0, "rho2": 0}


FAMILIES = {"quintic": (_drawn_quintic, quintic), "well": (_drawn_well, well), "bergomi": (_drawn_bergomi, bergomi)}


def compared(family, seed):
    """For a random model, maturity and strike: each kind of claim with its result and its true value."""
    (draw, exact), rng = FAMILIES[family], np.random.default_rng(seed)
    model, values = draw(rng)
    model = vs.compile(model).with_values(values)
    maturity = math.exp(rng.uniform(math.log(0.005), math.log(3)))
    future = vs.price(model, vs.VixFuture(maturity), engine=vs.Quadrature(), check=False)
    strike = future.value * math.exp(rng.uniform(-0.7, 0.9))
    yield "future", future, exact(values, maturity, lambda vix: vix, strike)
    claims = {
        "call": (vs.VixCall(strike, maturity), lambda vix: max(vix - strike, 0)),
        "digital": (OnVix(lambda vix: vix.below(strike), maturity), lambda vix: vix < strike),
    }
    for kind, (product, payoff) in claims.items():
        yield (
            kind,
            vs.price(model, product, engine=vs.Quadrature(), check=False),
            exact(values, maturity, payoff, strike),
        )
