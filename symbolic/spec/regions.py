"""The region about which a model's claims are made."""

from collections.abc import Iterable, Mapping

import sympy as sp

from ..algebra.region import Region
from ..expressions.frozen import name_of
from ..expressions.ranges import Range
from ..expressions.symbols import t, x
from .model import Model


def region_of(
    model: Model,
    interior: bool = False,
    closed_domain: bool = False,
    domain: Iterable[sp.Basic] | None = None,
    box: Mapping[sp.Symbol, Range] | None = None,
) -> Region:
    """Every admissible parameter, state, time and maturity.

    `interior` leaves out the ends of the states' ranges, and `closed_domain` takes in the boundary of `domain`.
    `domain` and `box` stand for the model's domain and ranges, without which its jumps might have no meaning.
    """
    domain = model.domain if domain is None else domain
    domain = [_closure(part) if closed_domain else part for part in domain]
    ranges = {symbol: entry.range for symbol, entry in model.parameters.items()}
    ranges |= {z: bounds.interior if interior else bounds for z, bounds in (box or model.ranges).items()}
    facts = [fact for symbol, bounds in ranges.items() for fact in bounds.relations(symbol)]
    functions = tuple((name_of(function), entry.range) for function, entry in model.functions.items())
    return Region((), functions).given(*facts, *model.assumptions, *domain, x >= 0, t >= 0)


def _closure(condition: sp.Basic) -> sp.Basic:
    weakened = {strict: strict.gts >= strict.lts for strict in condition.atoms(sp.Gt, sp.Lt)}
    dropped = dict.fromkeys(condition.atoms(sp.Ne), sp.true)
    return condition.xreplace(weakened | dropped)
