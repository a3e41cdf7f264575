"""Fits the catalogue's start to exact and noisy smiles of random values, and tests each end with another optimiser.

    python tests/sweeps/sweep_fits.py COUNT MODEL...

An exact smile must come back. Where a fit says that it converged, scipy's `least_squares`, on the public prices and
with its own differences, must find nothing clearly better close by.
"""

import collections
import sys
import warnings

import numpy as np
from scipy import optimize

import volspec as vs

MARKET = vs.Market(1.0, 0.02, 0.01)
TERMS = ([1 / 12], [0.02, 0.1, 0.5], [0.25, 0.5, 1, 2, 3])
NOISE, RECOVERED, NEAR = 0.003, 1e-4, 0.01


def smiles(model, years, strikes):
    puts, calls = vs.Put(strikes, years), vs.Call(strikes, years)
    prices = vs.price(model, [puts, calls], MARKET)
    put, call = (vs.implied_volatility(p.value, o, MARKET) for p, o in zip(prices, (puts, calls), strict=True))
    return np.where(strikes < MARKET.forward(years), put, call)


def drawn(model, generator):
    """Correlations anywhere below 0.3, and other values within a factor of four."""
    while True:
        values = {
            name: generator.uniform(-1, 0.3) if name.startswith("rho") else value * 4 ** generator.uniform(-1, 1)
            for name, value in model.values.items()
        }
        try:
            found = model.with_values(values)
        except vs.InputError:
            continue
        if all(guard.condition is None or guard.condition.holds(values) for guard in found.guards):
            return found


def best_near(fitted, years, strikes, vols):
    """The least rmse within 1% of each fitted value."""
    names, model = fitted.moved, fitted.model
    point, limits = np.array([fitted.values[n] for n in names]), np.array([model.equations.limits[n] for n in names])
    reach = NEAR * np.maximum(abs(point), 1e-3)
    bounds = np.maximum(point - reach, limits[:, 0] + 1e-10), np.minimum(point + reach, limits[:, 1] - 1e-10)

    def errors(values):
        try:
            return (smiles(model.with_values(dict(zip(names, values, strict=True))), years, strikes) - vols).ravel()
        except (vs.InputError, vs.InconsistentModelError):
            return np.ones(vols.size)

    found = optimize.least_squares(errors, point, bounds=bounds, x_scale=reach, diff_step=1e-5, max_nfev=6)
    return np.sqrt(np.mean(found.fun**2))


def outcome(model, seed):
    generator = np.random.default_rng(seed)
    truth, years = drawn(model, generator), np.array(TERMS[seed % 3])[:, None]
    is_noisy, staged = seed % 2 == 1, seed % 4 >= 2
    strikes = np.exp(generator.uniform(0.1, 0.8) * np.sqrt(years) * np.linspace(-1.3, 0.7, 9))
    vols = smiles(truth, years, strikes)
    if not np.all(vols > 2 * NOISE):
        return "no smile"
    vols += generator.normal(0, NOISE if is_noisy else 0, vols.shape)
    fitted = vs.fit(model, vs.OptionQuotes.from_vols(years, strikes, vols, MARKET), staged=staged and not is_noisy)
    if not fitted.converged:
        result = f"said {fitted.stop}"
    elif fitted.rmse > RECOVERED and best_near(fitted, years, strikes, vols) < fitted.rmse * (1 - 1e-3):
        result = "FALSE CONVERGENCE"
    elif not is_noisy and fitted.rmse > RECOVERED:
        result = "local minimum"
    else:
        return "minimum" if is_noisy else "recovered"
    print(f"  seed {seed}: {result}: {fitted}, true {truth.values}", flush=True)
    return result


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    tallies = collections.Counter()
    for name in sys.argv[2:]:
        model = vs.compile(vs.load(name))
        tally = collections.Counter(outcome(model, seed) for seed in range(int(sys.argv[1])))
        print(name, dict(tally), flush=True)
        tallies += tally
    sys.exit(tallies["FALSE CONVERGENCE"] > 0)
