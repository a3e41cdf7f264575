"""Euler's scheme with full truncation, for any model. Weak order 1, strong order 1/2.

A state may step outside its range, and every coefficient sees it clipped (Lord, Koekkoek and van Dijk 2010). A stock
that stays above a floor steps in the logarithm of its distance from it, and so remains a martingale exactly.
Variance is integrated by the trapezoidal rule.
"""

import sympy as sp

from ...symbolic.symbols import S
from ..step import Coordinate, Step, clip

INTEGRATED_VARIANCE = sp.Dummy("integrated_variance")


def write(step: Step) -> None:
    model, system = step.model, step.system
    for z, state in model.states.items():
        step.coordinates[z] = Coordinate(held := sp.Dummy(f"{z}_raw"), z, clip(held, state.range))
    if S in step.variables:
        _stock(step)
    for z in model.states:
        held = step.coordinates[z].symbol
        change = step.before(system.drift[z]) * step.h + step.noise(system.loadings[z])
        step.updates[held] = step.let(f"{z}_next", held + change)
    total = INTEGRATED_VARIANCE
    step.coordinates[total] = Coordinate(total, sp.S.Zero, total)
    step.updates[total] = total
    if _variance_is_finite(step):
        step.updates[total] += step.h / 2 * (step.before(model.short_variance) + step.after(model.short_variance))


def _stock(step: Step) -> None:
    bounds, loadings = step.model.stock_range, step.system.loadings[S]
    if bounds.lower != -sp.oo and bounds.upper == sp.oo:
        relative = tuple(_cancel(sigma / (S - bounds.lower)) for sigma in loadings)
        if not bounds.lower_closed or not any(sigma.has(S) for sigma in relative):
            held = sp.Dummy("log_S")
            step.coordinates[S] = Coordinate(held, sp.log(S - bounds.lower), bounds.lower + sp.exp(held))
            change = step.noise(relative) - step.h / 2 * step.before(step.system.bracket(relative, relative))
            step.updates[held] = step.let("log_S_next", held + change)
            return
    step.coordinates[S] = Coordinate(held := sp.Dummy("S_raw"), S, clip(held, bounds))
    inside = sp.And(*bounds.interior.relations(held))  # an end that is reached absorbs
    step.updates[held] = step.let("S_next", held + sp.Piecewise((step.noise(loadings), inside), (0, True)))


def _cancel(quotient: sp.Expr) -> sp.Expr:
    rest, with_stock = quotient.as_independent(S, as_Add=False)
    cancelled = sp.factor(with_stock)
    return quotient if cancelled.has(S) else rest * cancelled


def _variance_is_finite(step: Step) -> bool:
    """Not where the stock can be zero; products on variance are refused then, and others must not overflow."""
    bounds = step.model.stock_range
    return not step.model.short_variance.has(S) or not (bounds.lower == 0 and bounds.lower_closed)
