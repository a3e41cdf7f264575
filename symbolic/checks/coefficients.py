"""What every theorem on SDEs asks first: coefficients that are defined and continuous where the states may be."""

from collections.abc import Iterable

import sympy as sp

from ..behaviour.regularity import unmet_needs
from ..behaviour.space import Space, ends_of, with_end
from ..cases import Case, UndecidedError
from ..functions import diff, to_piecewise
from ..identities import edges, just_beyond, solve_linear, vanishes
from ..intervals import SIGNS_OF
from ..model import Model
from ..printer import text
from ..ranges import Range
from ..region import Region, defined
from ..series import limit
from ..symbols import S
from ..verdicts import CheckResult
from .argument import fails, find_witness
from .identity import at_values


def coefficients(model: Model, variables: Iterable[sp.Symbol]) -> list[sp.Expr]:
    system = model.diffusion
    return [c for z in variables for c in (system.drift[z], *system.loadings[z]) if c != 0]


def undefined(case: Case, model: Model, exprs: list[sp.Expr], region: Region) -> CheckResult | None:
    """A refutation if the expressions have no value somewhere in `region`; None if they are locally bounded."""
    if case.branch.point is not None and any(at_values(model, expr) is sp.nan for expr in exprs):
        raise UndecidedError("a coefficient is not defined at the spec's values")
    if (unmet := next(unmet_needs(case, exprs), None)) is None:
        return None
    for need in defined(exprs):
        for part in sp.ordered(sp.Or.make_args(need)):
            if isinstance(part, sp.Rel) and not (case.is_constant(part) and part.rel_op == "!="):
                where = region.given(*(~other for other in sp.Or.make_args(need) if other != part))
                gap, wrong = part.lhs - part.rhs, {-1, 0, 1} - SIGNS_OF[part.rel_op]
                if not gap.has(*model.ranges) and not case.is_constant(gap):
                    wrong -= {0}  # a singularity at one moment may be integrable
                if not where.implies(part) and (witness := find_witness(case, model, where, text(gap), gap, wrong)):
                    return fails(f"The equations need {text(need)}, which the ranges do not ensure.", witness)
    raise UndecidedError(f"the equations need {text(unmet)}, which was not shown")


def working_space(case: Case, model: Model) -> tuple[Case, Space]:
    """The model's box, less each closed end at which a coefficient is singular: such an end must not be reached."""
    ranges = {z: bounds.interior for z, bounds in model.ranges.items()}

    def inside(trial: dict[sp.Symbol, Range]) -> Case:
        return case.given(*(fact for z, bounds in trial.items() for fact in bounds.relations(z)))

    for z, bounds in model.ranges.items():
        exprs = coefficients(model, model.states if z == S else model.ranges)  # the stock stops at a closed end
        for end in ends_of(z, bounds, closed=True):
            trial = ranges | {z: with_end(ranges[z], end.side, True)}
            needs = [c for c in exprs if c.has(z)]
            if z == S:
                ranges = trial
                if next(unmet_needs(inside(trial), needs), None):
                    raise UndecidedError(f"the states' coefficients are singular at {end}")
            elif next(unmet_needs(inside(trial), needs), None) is None:
                ranges = trial
            elif case.branch.point is not None and not (end.at - z).xreplace(model.point).is_nonzero:
                raise UndecidedError(f"a coefficient is singular at {end}, where the state starts")
            else:
                case.note(f"A coefficient is singular at {end}, so that end must not be reached.")
    return inside(ranges), Space(model.diffusion, ranges, model.domain)


def require_continuity(case: Case, model: Model, faces: list[sp.Expr]) -> None:
    """A jump in the states is harmless only where noise carries them across it, away from the faces of their set."""
    variables, system = list(model.ranges), model.diffusion
    for coefficient in (*coefficients(model, variables), *system.correlation):
        jumps = [node for node in coefficient.atoms(sp.Piecewise, sp.sign) if node.has(*variables)]
        for edge in dict.fromkeys(edge for node in jumps for edge in edges(node) if edge.has(*variables)):
            crossing, pieces = solve_linear(edge, case.region, variables), to_piecewise(coefficient)
            slopes = (diff(other, z) for other in edges(pieces) for z in crossing)
            if not all(slope == 0 or case.region.implies(sp.Ne(slope, 0)) for slope in slopes):
                crossing = {}
            sides = [limit(just_beyond(pieces, dict.fromkeys(crossing, sp.S(side))), crossing) for side in (-1, 0, 1)]
            on_edge = case.given(sp.Eq(edge, 0))
            if crossing and sp.nan not in sides and all(vanishes(s - sides[1], on_edge.region) for s in sides[::2]):
                continue
            noise = system.bracket(system.noise(edge), system.noise(edge))
            if not case.holds(sp.Ne(edge, 0)) and not (
                on_edge.sign(noise) > 0 and all(on_edge.holds(h > 0) for h in faces)
            ):
                raise UndecidedError(f"a coefficient jumps at {text(edge)} = 0, where the SDE may have no solution")
