"""How often a price by regression is within four stated errors of one that needs no regression.

Most cases hide the closed curve of a model, and price it by default. The reference is `Fourier`, or else eight
times the paths with the curve. The others are Guyon and Lekeufack's model on daily steps, against nested simulation.
Strikes run from the lowest tenth of the level to the highest thousandth.
"""

import argparse
import warnings
from collections import defaultdict

import forecasts
import numpy as np

import volspec as vs

NAMES = ("heston", "three_halves", "schobel_zhu", "bergomi_two_factor", "double_mean_reverting", "path_dependent")
PATHS = 2**15
QUANTILES = (0.1, 0.5, 0.9, 0.99, 0.999)
COLUMNS = ("mean", *QUANTILES)


def draw_values(random, name, usual):
    vol, between = random.uniform(0.1, 0.5), random.uniform
    if name == "heston":
        return {"kappa": between(0.2, 8), "theta": between(0.01, 0.2), "nu": between(0.1, 1.5), "v": vol**2}
    if name == "three_halves":
        return {"q": -between(2, 30), "eps": between(1, 9), "v": vol**2}
    if name == "schobel_zhu":
        return {"kappa": between(0.5, 8), "theta": between(0.1, 0.4), "nu": between(0.05, 0.6), "s": vol}
    width = 0.15 if name == "path_dependent" else 0.5
    return {key: value * between(1 - width, 1 + width) for key, value in usual.items()}


def draw_model(random, name, models):
    if name not in models:
        models[name] = forecasts.path_dependent() if name == "path_dependent" else vs.compile(vs.load(name))
    for _ in range(20):
        try:
            model = models[name].with_values(draw_values(random, name, models[name].values))
            vs.simulate(model, [0.01], engine=vs.MonteCarlo(2), check=name != "path_dependent")
        except vs.VolspecError:  # outside the ranges, or refuted
            continue
        return model
    raise RuntimeError(f"no values of {name} were admitted")


def run(case, models):
    """The model's name, and the misses in units of the two prices' joint error."""
    random, name = np.random.default_rng(case), NAMES[case % len(NAMES)]
    model, years = draw_model(random, name, models), float(np.exp(random.uniform(np.log(0.01), np.log(1))))
    tenor = forecasts.VIX_YEARS if name == "path_dependent" or random.random() < 0.7 else random.uniform(0.1, 0.5)
    engine = vs.MonteCarlo(2**14, 100, seed=case)
    curve = vs.simulate(model, [years], engine=engine, maturities=[tenor / 2], check=False).curve
    vols = np.r_[0, np.sqrt(np.quantile(curve, QUANTILES))]
    is_vix = tenor == forecasts.VIX_YEARS
    product = vs.VixCall(100 * vols, years) if is_vix else vs.VarianceSwapCall(vols, years, tenor)
    if name == "path_dependent":
        found = vs.price(model, product, engine=vs.MonteCarlo(PATHS, 252, seed=case), check=False)
        value, error = forecasts.nested_prices(model, years, 100 * vols, 252, PATHS // 2, 256, seed=case + 10**6)
    else:
        options = [{}, {}, {"sobol": True}, {"antithetic": True}][random.integers(4)]
        found = vs.price(forecasts.hidden(model), product, engine=vs.MonteCarlo(PATHS, seed=case, **options))
        has_transform = vs.Fourier().objection(model, product) is None
        reference = vs.price(model, product, engine=vs.Fourier() if has_transform else vs.MonteCarlo(8 * PATHS))
        value, error = reference.value, reference.error
    misses = (found.value - value) / np.maximum(np.hypot(found.error, error), 1e-300)
    if abs(misses).max() > 3:
        print(case, name, model.values, product, found.value, found.error, value, misses, flush=True)
    return name, misses


def summarise(by_model):
    print(f"{'':24}{'prices':>8}{'beyond 4':>10}{'beyond 2':>10}   root mean square, by strike {COLUMNS}")
    together = np.concatenate(list(by_model.values()))
    for name, rows in (by_model | {"all": together}).items():
        size, typical = abs(np.array(rows)), np.sqrt(np.mean(np.square(rows), axis=0)).round(2)
        print(f"{name:24}{size.size:8}{np.sum(size > 4):10}{np.sum(size > 2):10}   {typical}")
    print("mean miss, by strike:", together.mean(axis=0).round(2), flush=True)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--count", type=int, default=36)
    parser.add_argument("--first", type=int, default=0)
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", vs.VolspecWarning)
    by_model, models = defaultdict(list), {}
    for case in range(arguments.first, arguments.first + arguments.count):
        name, misses = run(case, models)
        by_model[name].append(misses)
    summarise(by_model)
