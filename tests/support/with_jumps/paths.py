"""Jump models that try the simulation's corners, and a barrier option by plain numpy."""

import numpy as np

import volspec as vs

# Two processes. One has gamma sizes and an intensity that changes in time, and feeds that of the other.
TWO_CLOCKS = vs.from_toml("""
name = "two_clocks"
drivers = ["B"]
[parameters]
sigma = { value = 0.2, range = "(0, oo)" }
kappa = { value = 3.0, range = "(0, oo)" }
a = { value = 2.0, range = "[0, oo)" }
b = { value = 1.5, range = "[0, oo)" }
c = { value = 4.0, range = "[0, oo)" }
shape = { value = 0.6, range = "(0, oo)" }
q = { value = 0.7, range = "[0, 1]" }
[jumps]
N = { intensity = "a*Piecewise((1, t < 0.5), (3, True))", sizes = { Y = "gamma(shape, 0.25)" } }
M = { intensity = "b + c*y", sizes = { J = "discrete([-0.12, 0.08], [q, 1 - q])" } }
[states]
y = { value = 0.2, range = "[0, oo)", sde = "-kappa*y*dt + Y*dN" }
[stock]
sde = "sigma*S*dB + S*(exp(J) - 1)*dM"
""")

# The stock defaults, the sooner the lower it is. Carr and Linetsky (2006).
DEFAULT = vs.from_toml("""
name = "default"
drivers = ["B"]
[parameters]
sigma = { value = 0.25, range = "(0, oo)" }
b = { value = 0.1, range = "[0, oo)" }
c = { value = 0.2, range = "[0, oo)" }
[jumps]
N = { intensity = "b + c/(1 + S)" }
[stock]
range = "[0, oo)"
sde = "sigma*S*dB - S*dN"
""")


def knocked_out_call(values, strike, barrier, side, paths=200_000):
    """Of one year in TWO_CLOCKS with c = 0, with its standard error. Each path goes from one jump to the next."""
    random, sigma, q = np.random.default_rng(1), values["sigma"], values["q"]
    drift = -(sigma**2) / 2 - values["b"] * (q * np.expm1(-0.12) + (1 - q) * np.expm1(0.08))
    log, left, alive = np.zeros(paths), np.ones(paths), np.ones(paths)
    while (going := left > 0).any():
        span = np.minimum(random.exponential(1 / values["b"], paths), left)
        moved = log + drift * span + sigma * np.sqrt(span) * random.standard_normal(paths)
        rooms = np.maximum(side * (np.log(barrier) - [log, moved]), 0)
        alive[going] *= -np.expm1(-2 * rooms.prod(axis=0)[going] / (sigma**2 * span[going]))
        left -= span
        log = moved + (left > 0) * random.choice([-0.12, 0.08], paths, p=[q, 1 - q])
    paid = alive * np.maximum(np.exp(log) - strike, 0)
    return paid.mean(), paid.std() / np.sqrt(paths)
