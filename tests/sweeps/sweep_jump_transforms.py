"""Fourier prices with jumps on random cases, against sums over the number of jumps: `sweep_jump_transforms.py COUNT`.

The cases include hundreds of jumps of nearly one size, whose transform dies and comes back, and no diffusion at all.
"""

import functools
import math
import sys
import warnings
from typing import NamedTuple

import mpmath
import numpy as np
import sympy as sp
from scipy import stats

import volspec as vs

sigma, lam, mu, delta, up, down, p, J = sp.symbols("sigma lam mu delta up down p J")
dB, dN = vs.drivers("B N")


class Compared(NamedTuple):
    values: dict
    result: vs.Result
    expected: np.ndarray

    @property
    def misses(self):
        """Each gap as a multiple of the stated error. The references round at 1e-14 of themselves."""
        return abs(self.result.value - self.expected) / (self.result.error + 1e-14 * self.expected + 1e-300)


@functools.cache
def levy(law):
    ranges, size = {
        "normal": ({mu: vs.real(0), delta: vs.positive(0.1)}, vs.laws.normal(mu, delta)),
        "discrete": (
            {up: vs.real(0.1), down: vs.real(-0.1), p: vs.within(0.5, "[0, 1]")},
            vs.laws.discrete([up, down], [p, 1 - p]),
        ),
    }[law]
    model = vs.Model(
        name=law,
        parameters={sigma: vs.nonnegative(0.2), lam: vs.nonnegative(1), **ranges},
        jumps={dN: {"intensity": lam, "sizes": {J: size}}},
        stock=vs.S * sigma * dB + vs.S * (sp.exp(J) - 1) * dN,
    )
    return vs.compile(model)


def spread(random, low, high):
    return math.exp(random.uniform(math.log(low), math.log(high)))


def counts(mean):
    """The numbers of jumps that matter, even far in a wing."""
    return range(int(mean + 14 * math.sqrt(mean) + 60))


def _merton(random):
    years = spread(random, 1 / 365, 5)
    values = {"sigma": spread(random, 0.01, 0.5) * (random.random() > 0.2), "lam": spread(random, 0.01, 100)}
    size = min(0.5, (values["lam"] * years) ** -0.5)
    return years, values | {"mu": size * random.uniform(-1, 0.5), "delta": size * spread(random, 1e-3, 1)}


def _black(side, strike, mean, variance, is_digital):
    """On exp(X), for a normal X."""
    if variance == 0:
        gain = side * (mpmath.exp(mean) - strike)
        return int(gain > 0) if is_digital else max(gain, 0)
    root = mpmath.sqrt(variance)
    chance = mpmath.ncdf(side * (distance := (mean - mpmath.log(strike)) / root))
    if is_digital:
        return chance
    return side * (mpmath.exp(mean + variance / 2) * mpmath.ncdf(side * (distance + root)) - strike * chance)


def merton_options(random, is_digital=False):
    """Merton's (1976) series, from the money to eight standard deviations out."""
    years, values = _merton(random)
    side, count = int(random.choice([-1, 1])), values["lam"] * years
    total = math.sqrt(values["sigma"] ** 2 * years + count * (values["mu"] ** 2 + values["delta"] ** 2))
    strikes = np.exp(side * total * np.array([-1, 0.1, 1, 3, 8]))
    kind = [vs.DigitalPut, vs.DigitalCall] if is_digital else [vs.Put, vs.Call]
    result = vs.price(levy("normal").with_values(values), kind[side > 0](strikes, years), engine=vs.Fourier())
    with mpmath.workdps(30):
        s, rate, m, d = (mpmath.mpf(values[name]) for name in ("sigma", "lam", "mu", "delta"))
        drift, mean = -(s**2 / 2 + rate * mpmath.expm1(m + d**2 / 2)) * years, rate * years
        laws = [(mean**n / mpmath.factorial(n), drift + n * m, s**2 * years + n * d**2) for n in counts(count)]
        sums = [sum(w * _black(side, k, *law, is_digital) for w, *law in laws) * mpmath.exp(-mean) for k in strikes]
    return Compared(values | {"years": years}, result, np.array(sums, float))


def merton_digitals(random):
    return merton_options(random, is_digital=True)


def merton_variance_puts(random):
    """Given n jumps, the sum of their squares is a non-central chi-square variable."""
    years, values = _merton(random)
    values["delta"] = max(values["delta"], abs(values["mu"]) / 30)  # beyond that scipy loses digits
    count, s, m, d = values["lam"] * years, values["sigma"], values["mu"], values["delta"]
    levels = (s**2 + values["lam"] * (m**2 + d**2)) * np.array([0.5, 1.0, 2.0, 5.0])
    result = vs.price(levy("normal").with_values(values), vs.VariancePut(np.sqrt(levels), years), engine=vs.Fourier())
    n, room = np.array(counts(count))[1:, None], np.maximum(levels - s**2, 0) * years / d**2
    shift, below = n * (m / d) ** 2, stats.ncx2.cdf
    puts = room * below(room, n, shift) - n * below(room, n + 2, shift) - shift * below(room, n + 4, shift)
    expected = (math.exp(-count) * room + (stats.poisson.pmf(n, count) * puts).sum(axis=0)) * d**2 / years
    slack = vs.Result(result.value, result.error + 1e-11 * expected + 1e-30, "Fourier")  # scipy's own error
    return Compared(values | {"years": years}, slack, expected)


def two_sizes(random):
    """The jumps up and down are counted by independent Poisson variables."""
    years, rate = spread(random, 0.02, 3), spread(random, 0.1, 30)
    values = {"sigma": spread(random, 0.005, 0.3) * (random.random() > 0.2), "lam": rate, "p": random.uniform()}
    values |= {"up": random.uniform(0, 0.1), "down": random.uniform(-0.2, 0)}
    strikes, means = np.array([0.7, 0.95, 1.0, 1.2]), rate * years * np.array([values["p"], 1 - values["p"]])
    result = vs.price(levy("discrete").with_values(values), vs.Put(strikes, years), engine=vs.Fourier())
    ups, downs = (np.ravel(n)[:, None] for n in np.meshgrid(*map(counts, means)))
    weights = stats.poisson.pmf(ups, means[0]) * stats.poisson.pmf(downs, means[1])
    sizes, root = np.array([values["up"], values["down"]]), max(values["sigma"] * math.sqrt(years), 1e-30)
    forward = np.exp(ups * sizes[0] + downs * sizes[1] - means @ np.expm1(sizes))
    distance = np.log(strikes / forward) / root + root / 2
    expected = (weights * (strikes * stats.norm.cdf(distance) - forward * stats.norm.cdf(distance - root))).sum(axis=0)
    slack = vs.Result(
        result.value, result.error + 1e-9 * np.minimum(expected, 1e-4) + 1e-60, "Fourier"
    )  # the sum's own
    return Compared(values | {"years": years}, slack, expected)


KINDS = merton_options, merton_digitals, merton_variance_puts, two_sizes


def main(count):
    failures = 0
    for kind in KINDS:
        worst, missed = 0.0, 0
        for seed in range(count):
            with warnings.catch_warnings(record=True) as warned:
                warnings.simplefilter("always")
                case = kind(np.random.default_rng(seed))
            worst = max(worst, case.misses.max())
            missed += any("misses the tolerance" in str(warning.message) for warning in warned)
            if not case.misses.max() <= 1:
                failures += 1
                print(f"{kind.__name__}, seed {seed}: {case.values}\n  {case.misses} times the error")
        print(f"{kind.__name__}: the largest gap is {worst:.2g} of the error; {missed} warned of the tolerance")
    return failures > 0


if __name__ == "__main__":
    sys.exit(main(int(sys.argv[1]) if len(sys.argv) > 1 else 100))
