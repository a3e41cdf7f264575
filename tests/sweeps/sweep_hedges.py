"""Hedges of least variance against exact ones and against simulation: `make hedges`.

Random cases in Merton's model are held against its series; a miss is a figure beyond one stated error. Then each model
with jumps is back-tested, and what the hedge leaves is set beside what it foresaw and what the plain delta leaves.
"""

import argparse
import warnings

import numpy as np
from scipy import stats
from with_jumps.merton_hedges import Merton, misses

import volspec as vs

MARKET = vs.Market(100, 0.03, 0.01)
MODELS = ("merton", "kou", "bates", "duffie_pan_singleton", "barndorff_nielsen_shephard", "self_exciting")
# The kind of product, the engine, and the share of the count.
GROUPS = (
    (vs.Call, vs.Fourier(), 1.0),
    (vs.DigitalCall, vs.Fourier(), 1.0),
    (vs.VarianceCall, vs.Fourier(), 0.2),
    (vs.Call, vs.PDE(), 0.2),
)


def worst_miss(kind, engine, random):
    sigma, lam, delta, years = np.exp(random.uniform(*np.log([[0.08, 0.05, 0.02, 0.01], [0.5, 3.0, 0.3, 2.0]])))
    exact = Merton(sigma, lam, random.uniform(-0.25, 0.1), delta)
    volatility, swap = np.sqrt(sigma**2 + lam * (exact.mu**2 + delta**2)), random.uniform(0.1, 2)
    if kind is vs.VarianceCall:
        strike = volatility * random.uniform(0.8, 1.5)
        truth = exact.hedge_of_variance_call(strike, years, swap)
    else:
        strike = 100 * np.exp(volatility * np.sqrt(years) * random.uniform(-2, 2))
        truth = exact.hedge_of_call(strike, years, swap, kind is vs.DigitalCall)
    found = vs.hedge(
        vs.compile(vs.load("merton")).with_values(exact.values), kind(strike, years), MARKET, engine, swaps=swap
    )
    return misses(found, truth).max(), found.errors["residual_variance"] / found.unhedged_variance


def errors(count):
    print("product, engine: cases, that warned, misses, worst in stated errors, median error of the share left")
    for kind, engine, share in GROUPS:
        random, rows, cases = np.random.default_rng(1), [], round(share * count)
        for _ in range(cases):
            with warnings.catch_warnings(record=True) as caught:
                warnings.simplefilter("always")
                row = worst_miss(kind, engine, random)
            if not caught:
                rows.append(row)
        worst, sizes = np.transpose(rows)
        counts = f"{cases}, {cases - len(rows)}, {np.sum(worst > 1)}"
        print(
            f"{kind.__name__}, {type(engine).__name__}: {counts}, {worst.max():.2f}, {np.median(sizes):.0e}", flush=True
        )


def backtests(models, paths, rebalances):
    print("model, swaps: the deviation and its error, foreseen, with the plain delta, unhedged")
    for name in models:
        for swaps in ([], None):
            test = vs.backtest(
                vs.load(name), vs.Put(95, 0.25), MARKET, vs.MonteCarlo(paths), swaps=swaps, rebalances=rebalances
            )
            noise = stats.sem((test.profits - test.mean) ** 2) / (2 * test.deviation)
            others = test.foreseen_deviation, test.delta_hedged.std(), test.unhedged.std()
            listed = ", ".join(f"{figure:.2f}" for figure in others)
            print(f"{name}, {test.maturities}: {test.deviation:.2f} +- {noise:.2f}, {listed}", flush=True)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--count", type=int, default=25)
    parser.add_argument("--models", nargs="*", default=MODELS)
    parser.add_argument("--paths", type=int, default=2000)
    parser.add_argument("--rebalances", type=int, default=42)
    arguments = parser.parse_args()
    if arguments.count:
        errors(arguments.count)
    backtests(arguments.models, arguments.paths, arguments.rebalances)
