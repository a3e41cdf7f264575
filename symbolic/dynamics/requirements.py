"""What the parameters must meet for the jumps to be a process at all.

No intensity is negative, each law has proper arguments, the stock lands in its range, and its jump has a mean. Each
must hold at every state, time and size. What the ranges do not settle becomes a relation among the parameters, which
is then treated as `assume` is: values that break it are refused, fits keep to it, and proofs may use it.
"""

import contextlib
from collections.abc import Iterator, Mapping
from typing import NamedTuple

import sympy as sp

from ...errors import DerivationError, InputError
from ..algebra.region import Region
from ..expressions.building import substituted
from ..expressions.functions import Jet, diff
from ..expressions.intervals import SIGNS_OF
from ..expressions.printer import text
from ..expressions.ranges import POSITIVE, Range
from ..expressions.symbols import S, t
from ..proving.bisection import holds_throughout
from .jumps import Jump
from .motion import Motion

_NOT_NEGATIVE = Range(sp.S.Zero, lower_closed=True)


class Requirement(NamedTuple):
    key: str  # of the spec
    relation: sp.Basic
    words: str


def requirements_of(motion: Motion, region: Region, ranges: Mapping[sp.Symbol, Range]) -> list[Requirement]:
    """Relations among the parameters. `region` has the parameters' ranges, `assume` and `domain`."""
    return [need for jump in motion.jumps for need in _requirements(jump, region, ranges)]


def _requirements(jump: Jump, region: Region, ranges: Mapping[sp.Symbol, Range]) -> list[Requirement]:
    found = []
    for need, where in _needs(jump, ranges):
        variables = {**where, t: _NOT_NEGATIVE}
        facts = [fact for z, bounds in variables.items() for fact in bounds.relations(z)]
        sizes = [law.allows(size) for size, law in jump.sizes.items() if need.relation.has(size)]
        relation = _for_all(need.relation, jump, variables, region.given(*facts, *sizes))
        if relation is None or relation == sp.false:
            raise InputError(_refusal(need, is_false=relation is not None))
        found += [need._replace(relation=part) for part in sp.ordered(sp.And.make_args(relation)) if part != sp.true]
    return found


def _refusal(need: Requirement, is_false: bool) -> str:
    if need.relation == sp.false:
        return f"{need.key}: {need.words}"
    if is_false:
        return f"{need.key}: {need.words}, but {text(need.relation)} does not always hold"
    return (
        f"{need.key}: {need.words}, and {text(need.relation)} does not follow from the ranges; "
        "narrow them, add to `assume`, or bound the expression with Max or Min"
    )


def _needs(jump: Jump, ranges: Mapping[sp.Symbol, Range]) -> Iterator[tuple[Requirement, Mapping[sp.Symbol, Range]]]:
    """Each with the states at which it must hold. A law may shrink to a point at the end of a state's range."""
    key, interior = f"jumps.{jump.differential.motion}", {z: bounds.interior for z, bounds in ranges.items()}
    yield Requirement(f"{key}.intensity", jump.intensity >= 0, "an intensity must not be negative"), ranges
    for size, law in jump.sizes.items():
        for relation, words in law.constraints():
            yield Requirement(f"{key}.sizes.{size}", relation, words), interior
    if S not in jump.moved:
        return
    alive = {**ranges, S: interior[S]}
    inside = f"a jump of {jump.differential.motion} must leave the stock in its range {text(ranges[S])}"
    for bound in ranges[S].relations(S):
        gap = sp.factor_terms(sp.expand_mul(jump.after(bound.gts - bound.lts)))
        yield Requirement("stock.sde", gap >= 0 if "=" in bound.rel_op else gap > 0, inside), alive
    with contextlib.suppress(DerivationError):  # then the compensator is written, and the checks must see to it
        finite = jump.expectation(jump.changes[S]).condition
        words = f"the stock's jump {text(jump.changes[S])} must have a finite mean, or nothing can compensate it"
        for part in sp.ordered(sp.And.make_args(finite)):
            yield Requirement("stock.sde", part, words), alive


def _for_all(claim: sp.Basic, jump: Jump, variables: Mapping[sp.Symbol, Range], region: Region) -> sp.Basic | None:
    """A relation among the parameters under which the claim holds everywhere, or None if none is found."""
    if not isinstance(claim, sp.Rel):
        return claim
    if region.evident_signs(claim.lhs - claim.rhs) <= SIGNS_OF[claim.rel_op] or claim in region.facts:
        return sp.true
    moving = [z for z in (*reversed(list(jump.sizes)), *variables) if claim.has(z)]
    if not moving and not claim.has(Jet):
        return claim
    if region.implies(claim):
        return sp.true
    is_of_time_alone = claim.free_symbols == {t} and not claim.has(Jet)
    if is_of_time_alone and holds_throughout(claim, t, _NOT_NEGATIVE):
        return sp.true
    if not moving or isinstance(claim, sp.Eq):
        return None
    cases = _cases(claim, moving[0], jump, variables, region)
    if cases is None:
        return None
    parts = [_for_all(case, jump, variables, region) for case in cases]
    if sp.false in parts:
        return sp.false
    return None if None in parts else sp.And(*parts)


def _cases(
    claim: sp.Rel, z: sp.Symbol, jump: Jump, variables: Mapping[sp.Symbol, Range], region: Region
) -> list[sp.Basic] | None:
    """Claims without z that together amount to this one for all z."""
    law = jump.sizes.get(z)
    if law is not None and law.atoms:
        return [substituted(claim, {z: value}) for value, _ in law.atoms]
    holds, bounds = sp.Ge if "=" in claim.rel_op else sp.Gt, variables[z] if law is None else law.support
    factors = sp.Mul.make_args(sp.factor_terms(claim.gts - claim.lts))
    harmless = SIGNS_OF[">=" if holds is sp.Ge else ">"]
    gap = sp.Mul(*(factor for factor in factors if not (factor.has(z) and region.evident_signs(factor) <= harmless)))
    if not gap.has(z):
        return [holds(gap, 0)]
    if gap.is_polynomial(z) and not diff(gap, z).has(z):
        return _at_the_ends(holds, gap, z, bounds)
    for part in sp.preorder_traversal(gap):  # a line in one function of z, such as z**2 or sin(z)
        if part.has(z) and (values := _values(part, region)) is not None:
            line = gap.xreplace({part: (u := sp.Dummy())})
            if not line.has(z) and line.is_polynomial(u) and not diff(line, u).has(u):
                return _at_the_ends(holds, line, u, values)
    return None


def _values(part: sp.Basic, region: Region) -> Range | None:
    """A range that holds all values of a function. It may hold more, and then the requirement asks too much."""
    if isinstance(part, sp.sin | sp.cos | sp.tanh):
        return Range(-sp.S.One, sp.S.One, lower_closed=True, upper_closed=True)
    if isinstance(part, sp.exp):
        is_decay = region.evident_signs(part.exp) <= SIGNS_OF["<="]
        return Range(sp.S.Zero, sp.S.One, upper_closed=True) if is_decay else POSITIVE
    if isinstance(part, sp.Pow | sp.Abs) and region.evident_signs(part) <= SIGNS_OF[">="]:
        return _NOT_NEGATIVE
    return None


def _at_the_ends(holds: type, gap: sp.Expr, z: sp.Symbol, bounds: Range) -> list[sp.Basic]:
    """`gap` is a line in z, so it is least at an end of the range."""
    slope, cases = diff(gap, z), []
    for end, is_closed, outward in ((bounds.lower, bounds.lower_closed, -1), (bounds.upper, bounds.upper_closed, 1)):
        if end.is_infinite:
            cases.append(outward * slope >= 0)
        else:
            cases.append((holds if is_closed else sp.Ge)(substituted(gap, {z: end}), 0))
    return [*cases, holds(substituted(gap, {z: _within(bounds)}), 0)] if _may_vanish(holds, bounds) else cases


def _may_vanish(holds: type, bounds: Range) -> bool:
    """Whether the ends of the range leave it open that the line fails throughout."""
    if bounds.lower.is_infinite and bounds.upper.is_infinite:
        return True
    return holds is sp.Gt and not bounds.closed_ends


def _within(bounds: Range) -> sp.Expr:
    if bounds.lower.is_infinite:
        return sp.S.Zero if bounds.upper.is_infinite else bounds.upper - 1
    return bounds.lower + 1 if bounds.upper.is_infinite else (bounds.lower + bounds.upper) / 2
