"""Euler's scheme in numpy, straight from a model's equations. It shares nothing with the generated kernels."""

import functools
from types import SimpleNamespace

import numpy as np
import sympy as sp

import volspec as vs

VIX_YEARS = 30 / 365


@functools.cache
def plain_euler(model, years, steps=125, paths=20_000):
    """For a stock that starts at 1 and stays positive. A state that leaves its range is read at the range's end."""
    system, states = model.diffusion, list(model.states)
    values = {symbol: value for symbol, value in model.point.items() if symbol not in states}

    def function(expr):
        return sp.lambdify([vs.t, vs.x, *states, vs.S], model.inline(expr).subs(values))

    drifts = [function(system.drift[state]) for state in states]
    loadings = [[function(entry) for entry in system.loadings[name]] for name in (*states, vs.S)]
    factor = np.linalg.cholesky(np.array(sp.Matrix(system.correlation).subs(values), float))
    lower, upper = vs.compile(model).bounds[:-1].T[:, :, None]
    generator, dt = np.random.default_rng(5), years / steps
    free = np.array([np.full(paths, model.values[str(state)]) for state in states])
    stock, variance = np.ones(paths), np.zeros(paths)
    for step in range(steps):
        point = (step * dt, 0.0, *np.clip(free, lower, upper), stock)
        shocks = factor @ generator.normal(0, np.sqrt(dt), (len(factor), paths))
        rows = [np.array([np.broadcast_to(entry(*point), paths) for entry in row]) for row in loadings]
        free = free + [
            drift(*point) * dt + (row * shocks).sum(axis=0) for drift, row in zip(drifts, rows, strict=False)
        ]
        accrued = ((factor.T @ rows[-1] / stock) ** 2).sum(axis=0) * dt
        stock = stock * np.exp((rows[-1] * shocks).sum(axis=0) / stock - accrued / 2)
        variance += accrued
    curve = model.curve
    if curve is None:  # Taylor's series, which is ample for 30 days
        slope = model.generator(model.short_variance)
        curve = model.short_variance + vs.x * slope + vs.x**2 / 2 * model.generator(slope)
    curve, horizons = function(curve), (np.arange(30) + 0.5) / 30 * VIX_YEARS
    vix = 100 * np.sqrt(np.mean([curve(years, x, *np.clip(free, lower, upper), stock) for x in horizons], axis=0))
    return SimpleNamespace(stock=stock, realized_variance=variance / years, vix=vix)
