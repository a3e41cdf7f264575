"""How often a simulation at its own choice of steps is within four stated errors of an exact price, and what it costs.

Each random case is priced twice on one thread: as by default, and on the starting steps with `step_bias=False`.
"""

import argparse
import time
import warnings
from dataclasses import dataclass

import attrs
import numpy as np

import volspec as vs

MODELS = {name: vs.load(name) for name in ("heston", "three_halves", "schobel_zhu", "cev")}
OPTIONS = ({}, {}, {"sobol": True}, {"antithetic": True}, {"conditioning": False}, {"control_variates": False})
PATHS = 2**15


@dataclass
class Outcome:
    misses: np.ndarray  # in stated errors
    warned: bool
    seconds: float
    result: vs.Result


def draw_model(random):
    """With a scheme that fits it."""
    name = random.choice(list(MODELS), p=[0.4, 0.25, 0.2, 0.15])
    vol, rho, between = random.uniform(0.1, 0.5), random.uniform(-0.95, 0.3), random.uniform
    if name == "heston":
        values = {"kappa": between(0.2, 8), "theta": between(0.01, 0.2), "nu": between(0.1, 1.5), "rho": rho}
        return name, values | {"v": vol**2}, random.choice(["auto", "auto", "euler", "milstein"])
    if name == "three_halves":
        values = {"q": -between(2, 30), "p": between(0.5, 5), "eps": between(1, 9), "rho": min(rho, 0)}
        return name, values | {"v": vol**2}, "auto"
    if name == "schobel_zhu":
        values = {"kappa": between(0.5, 8), "theta": between(0.1, 0.4), "nu": between(0.05, 0.6), "rho": rho}
        return name, values | {"s": vol}, random.choice(["auto", "euler"])
    return name, {"sigma": 2 * vol, "p": between(0.1, 0.9)}, "auto"


def draw_product(random, name):
    years = float(np.exp(random.uniform(np.log(0.05), np.log(3))))
    strikes = np.exp(0.25 * np.sqrt(years) * np.sort(random.uniform(-1.5, 1.2, 3)))
    vols = np.sort(random.uniform(0.1, 0.3, 3))
    products = [vs.Call(strikes, years), vs.Put(strikes, years), vs.DigitalCall(strikes, years)]
    if name in ("heston", "three_halves"):
        products += [vs.VarianceCall(vols, years), vs.VolatilitySwap(years, vols)]
    if name == "heston":
        products += [vs.ForwardStartCall(strikes, years / 2, years), vs.VixCall(100 * vols, years)]
    return products[random.integers(len(products))]


def simulate(model, product, engine, exact):
    vs.price(model, product, engine=vs.MonteCarlo(256, 4, engine.scheme))  # compiles the kernel
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        started = time.process_time()
        result = vs.price(model, product, engine=engine)
        seconds = time.process_time() - started
    misses = np.maximum(abs(result.value - exact.value) - exact.error, 0) / np.maximum(result.error, 1e-300)
    return Outcome(
        misses,
        any(words in str(warning.message) for warning in caught for words in ("bias", "take more paths")),
        seconds,
        result,
    )


def run(case):
    """The default's outcome and that of the starting steps; None if no engine has an exact price."""
    random = np.random.default_rng(case)
    name, values, scheme = draw_model(random)
    model, product = vs.compile(MODELS[name].with_values(values)), draw_product(random, name)
    reference = vs.Formula() if name == "cev" else vs.Fourier()
    if reference.objection(model, product):
        return None
    engine = vs.MonteCarlo(PATHS, scheme=str(scheme), seed=case, threads=1, **OPTIONS[random.integers(len(OPTIONS))])
    exact = vs.price(model, product, engine=reference)
    refined, fixed = (simulate(model, product, attrs.evolve(engine, step_bias=b), exact) for b in (None, False))
    if refined.warned or refined.misses.max() > 4 or refined.seconds > 10 * fixed.seconds:
        print(case, name, values, scheme, type(product).__name__, product.maturity, refined, exact.value, flush=True)
    return refined, fixed


def summarise(pairs):
    refined, fixed = zip(*pairs, strict=True)
    quiet = np.concatenate([outcome.misses for outcome in refined if not outcome.warned])
    warned = [outcome.misses.max() for outcome in refined if outcome.warned]
    unrefined = np.concatenate([outcome.misses for outcome in fixed])
    cost = [new.seconds / old.seconds for new, old in pairs]
    extrapolated = sum("extrapolated_from" in outcome.result.details for outcome in refined)
    print(f"{len(pairs)} cases, {len(unrefined)} prices; {extrapolated} cases extrapolated")
    print(f"without a warning: {len(quiet)} prices, {np.sum(quiet > 4)} beyond 4 errors, {np.sum(quiet > 2)} beyond 2")
    print(f"with a warning: {len(warned)} cases, the worst off by {max(warned, default=0):.1f} errors")
    print(f"on the starting steps: {np.sum(unrefined > 4)} beyond 4 errors, {np.sum(unrefined > 2)} beyond 2")
    print("CPU time over that of the starting steps, at 50%, 75%, 90%, 100%:", np.percentile(cost, [50, 75, 90, 100]))
    print(flush=True)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--count", type=int, default=175)
    parser.add_argument("--first", type=int, default=100)
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", vs.VolspecWarning)
    pairs, cases = [], range(arguments.first, arguments.first + arguments.count)
    for done, case in enumerate(cases, 1):
        if pair := run(case):
            pairs.append(pair)
        if done % 25 == 0 or done == len(cases):
            summarise(pairs)
