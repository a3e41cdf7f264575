"""Simulated prices and Greeks with jumps, at random values, against transforms and grids: do their errors hold?"""

import argparse
import warnings

import numpy as np
from with_jumps.paths import TWO_CLOCKS

import volspec as vs

PATHS = 32_768
MODELS = ["merton", "kou", "bates", "duffie_pan_singleton", "barndorff_nielsen_shephard", "self_exciting", "two_clocks"]
INTENSITIES = {"lam", "a", "b", "base"}
WAYS = [{}, {}, {"antithetic": True}, {"sobol": True}, {"scheme": "euler"}, {"conditioning": False}]


def drawn_model(random):
    name = random.choice(MODELS)
    model = TWO_CLOCKS if name == "two_clocks" else vs.load(str(name))
    while True:
        spreads = {name: 1.0 if name in INTENSITIES else 0.3 for name in model.values}
        values = {name: value * random.lognormal(0, spreads[name]) for name, value in model.values.items()}
        try:
            return model.with_values(values)
        except vs.InputError:
            continue


def drawn_product(random, model, years):
    """With the engine that it is judged by."""
    vol = float(np.sqrt(vs.compile(model).swap_variance(years)))
    strikes, near = np.exp(vol * np.sqrt(years) * np.array([-1.2, 0, 0.8])), np.array([0.8, 1.0, 1.15])
    products = [vs.Call(strikes, years), vs.Put(strikes, years), vs.ForwardStartCall(strikes, years / 2, years)]
    products += [vs.VarianceCall(vol * near, years), vs.VarianceSwap(years * near, observations=12)]
    if model.states:
        products.append(vs.VixCall(100 * vol * near, years))
    else:
        products += [
            vs.DownAndOutCall(strikes, 0.97 * strikes[0], years),
            vs.UpAndOutPut(1.0, strikes[2] * near**0.1, years),
        ]
    product = products[random.integers(len(products))]
    return product, vs.PDE() if product.claim.barrier else vs.Fourier()


def distances(seed, of_greeks):
    """From the exact figures, in stated errors; or in words, why there are none."""
    random = np.random.default_rng(seed)
    model, years = drawn_model(random), float(np.exp(random.uniform(np.log(0.03), np.log(2))))
    product, judge = drawn_product(random, model, years)
    engine = vs.MonteCarlo(PATHS, seed=seed, threads=1, **WAYS[random.integers(len(WAYS))])
    name = str(random.choice(list(model.values)))

    def figures(by):
        if not of_greeks:
            result = vs.price(model, product, engine=by)
            return result.value, result.error
        greeks = vs.greeks(model, product, engine=by, names=[name]).greeks
        return greeks.sensitivities[name], greeks.errors.sensitivities[name]

    with warnings.catch_warnings():
        warnings.simplefilter("error", vs.VolspecWarning)
        try:
            exact, its_error = figures(judge)
        except (vs.VolspecWarning, vs.InputError):
            return "no reference"
        try:
            value, error = figures(engine)
        except vs.VolspecWarning as warning:
            print(seed, model.name, type(product).__name__, "warns:", warning, flush=True)
            return "warned"
    found = np.maximum(abs(value - exact) - its_error, 0) / np.maximum(error, 1e-300)
    if found.max() > 4:
        print(seed, model, product, engine, name, value, exact, error, flush=True)
    return found


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--count", type=int, default=60)
    count, misses = parser.parse_args().count, 0
    for title, seeds in (("prices", range(count)), ("sensitivities", range(count, count + count // 3))):
        cases = [distances(seed, of_greeks=title != "prices") for seed in seeds]
        found = np.concatenate([case for case in cases if not isinstance(case, str)])
        others = [case for case in cases if isinstance(case, str)]
        print(
            f"{len(found)} {title}: {np.sum(found > 4)} beyond four errors, {np.sum(found > 2)} beyond two;",
            f"{others.count('warned')} cases warned, {others.count('no reference')} had no reference",
            flush=True,
        )
        misses += np.sum(found > 4)
    raise SystemExit(int(misses > 0))


if __name__ == "__main__":
    main()
