"""From SDEs as they are written, in Itô's or Stratonovich's calculus, to a `Motion`."""

from collections.abc import Mapping
from typing import Any

import attrs
import sympy as sp

from ...errors import DerivationError, InputError
from ..algebra.series import limit
from ..expressions.functions import to_jets
from ..expressions.ranges import Range
from ..expressions.symbols import Driver, S
from .calculus import Diffusion, split_differential
from .jumps import Jump
from .kinds import DIFFUSIONS, JUMP_DIFFUSIONS
from .motion import Motion


def motion_of(
    equations: Mapping[sp.Symbol, sp.Expr],
    drivers: tuple[sp.Symbol, ...],
    correlations: Mapping[tuple[sp.Symbol, sp.Symbol], sp.Expr],
    stock_range: Range,
    is_stratonovich: bool,
    counting: Mapping[Driver, Mapping[str, Any]],
    compensate: bool,
) -> Motion:
    """`equations` are those of the states and then of the stock. This is where a process is given its kinds.

    `counting` has the intensity and the sizes of each counting process. With `compensate`, a stock without a drift is
    given the one that offsets its jumps. Stratonovich's calculus is that of the Brownian terms alone.
    """
    drift, loadings, changes = {}, {}, {}
    for z, sde in equations.items():
        drift[z], row = split_differential(to_jets(sde), (*drivers, *counting))
        loadings[z], changes[z] = row[: len(drivers)], dict(zip(counting, row[len(drivers) :], strict=True))
    jumps = tuple(
        Jump(
            dN,
            to_jets(entry["intensity"]),
            {size: law.mapped(to_jets) for size, law in entry["sizes"].items()},
            {z: changes[z][dN] for z in equations},
        )
        for dN, entry in counting.items()
    )
    compensate = compensate and drift.get(S, 0) == 0
    if compensate and S in equations:
        drift[S] -= sp.Add(*map(_compensator, jumps))
    matrix = sp.eye(len(drivers))
    for pair, value in correlations.items():
        j, k = map(drivers.index, pair)
        matrix[j, k] = matrix[k, j] = to_jets(value)
    system = Diffusion(tuple(equations), drivers, drift, loadings, sp.ImmutableMatrix(matrix))
    if is_stratonovich:
        corrected = {z: drift[z] + correction for z, correction in ito_corrections(system, stock_range).items()}
        system = attrs.evolve(system, drift=drift | corrected)
    return Motion(JUMP_DIFFUSIONS if jumps else DIFFUSIONS, system, jumps, compensate)


def _compensator(jump: Jump) -> sp.Expr:
    try:
        return sp.factor_terms(jump.rate(jump.changes[S]))
    except DerivationError as error:
        raise InputError(f"stock.sde: {error}. Write the compensator as a term in dt") from None


def ito_corrections(system: Diffusion, stock_range: Range) -> dict[sp.Symbol, sp.Expr]:
    """Each state's Itô drift less its Stratonovich drift. The part from the stock's noise ends when it is absorbed."""
    found = {z: system.correction[z] for z in system.variables if z != S}
    if not stock_range.closed_ends:
        return found
    stopped = system.with_stock_stopped().correction
    is_moving = sp.And(*stock_range.interior.relations(S))
    for z in found:
        if any(limit(found[z] - stopped[z], {S: at}) != 0 for at in stock_range.closed_ends):
            found[z] = sp.Piecewise((found[z], is_moving), (stopped[z], True))
    return found
