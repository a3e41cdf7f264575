"""Oracles for swap rates by regression: a model whose closed curve is hidden, and nested simulation in plain numpy."""

import attrs
import numpy as np
import written

import volspec as vs
from volspec.runtime.models.capabilities.equations import Curve, Unavailable

VIX_YEARS = 30 / 365
STATES = ("R10", "R11", "R20", "R21")
PATH_DEPENDENT = {"b0": 0.04, "b1": -0.13, "b2": 0.65, "l10": 55.0, "l11": 10.0, "l20": 20.0, "l21": 3.0}


def hidden(model):
    """The same kernels, with no curve."""
    model = vs.compile(model)
    equations = model.equations.with_capability(Curve, Unavailable("the curve has no closed form"))
    return attrs.evolve(model, equations=equations)


def path_dependent():
    """Guyon and Lekeufack (2023), with four factors and the volatility capped at 150%."""
    sigma = "Min(b0 + b1*(3*R10 + R11)/4 + b2*sqrt((R20 + R21)/2), 3/2)"
    states = {f"R1{j}": (0.1, written.REAL, f"l1{j}*({sigma}*dW - R1{j}*dt)") for j in "01"}
    states |= {f"R2{j}": (0.03, "(0, oo)", f"l2{j}*({sigma}**2 - R2{j})*dt") for j in "01"}
    ranges = {name: (value, "(0, oo)" if value > 0 else "(-oo, 0)") for name, value in PATH_DEPENDENT.items()}
    return vs.compile(written.model(states, ranges, stock=f"S*{sigma}*dW"))


def nested_variances(values, states, steps, branches, random):
    """That model's 30-day variance from each column of `states`, by Euler's scheme: a row for each of two halves."""
    b0, b1, b2, l10, l11, l20, l21 = (values[name] for name in PATH_DEPENDENT)
    r10, r11, r20, r21 = np.repeat(np.array(states)[:, None], branches, axis=1)
    h, total = VIX_YEARS / steps, 0.0

    def volatility():
        return np.minimum(b0 + b1 * (3 * r10 + r11) / 4 + b2 * np.sqrt((r20 + r21) / 2), 1.5)

    sigma = volatility()
    for _ in range(steps):
        normals = random.standard_normal((branches // 2, 1, r10.shape[1]))
        shock = sigma * np.sqrt(h) * np.concatenate([normals, -normals], axis=1).reshape(r10.shape)
        before = sigma**2
        r10, r11 = r10 + l10 * (shock - r10 * h), r11 + l11 * (shock - r11 * h)
        r20, r21 = r20 + l20 * (before - r20) * h, r21 + l21 * (before - r21) * h
        sigma = volatility()
        total = total + (before + sigma**2) / (2 * steps)
    return total.reshape(2, branches // 2, -1).mean(axis=1)


def nested_prices(model, maturity, strikes, steps_per_year, paths, branches, seed):
    """VIX calls and their standard errors. The two halves take out the bias of finitely many branches."""
    engine = vs.MonteCarlo(paths, steps_per_year, seed=seed, threads=1)
    scenarios = vs.simulate(model, [maturity], engine=engine, check=False)
    states = np.array([scenarios.states[name][:, 0] for name in STATES])
    steps, random = int(np.ceil(VIX_YEARS * steps_per_year)), np.random.default_rng(seed)
    parts = np.array_split(states, max(paths * branches // 2**14, 1), axis=1)
    halves = np.hstack([nested_variances(model.values, part, steps, branches, random) for part in parts])

    def calls(variance):
        return np.maximum(100 * np.sqrt(variance) - np.reshape(strikes, (-1, 1)), 0)

    payoffs = 2 * calls(halves.mean(axis=0)) - (calls(halves[0]) + calls(halves[1])) / 2
    return payoffs.mean(axis=1), payoffs.std(axis=1) / np.sqrt(paths)
