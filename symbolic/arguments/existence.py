"""That the equations have a solution, and that no solution slips out of a closed set.

Locally bounded coefficients that are continuous in the states give a weak solution up to the first exit (Skorokhod).
Where they jump, smooth them: the smoothed solutions have a limit, and it solves the equations if it spends no time on
the edge. Without that there may be none, as when noise is switched off on one side (Engelbert and Schmidt).

All this is about the diffusion between jumps, from any start. `behaviour/accumulation.py` joins such pieces.

No proof here or in the checks that build on it assumes that the solution is unique. Each speaks of every solution.
"""

from collections.abc import Iterator

import attrs
import sympy as sp

from ..algebra.identities import closed_pieces, edges, just_beyond, solve_linear, vanishes
from ..algebra.region import Region, defined
from ..algebra.series import limit
from ..behaviour.regularity import unmet_needs
from ..dynamics.calculus import Diffusion
from ..dynamics.kinds import JUMP_DIFFUSIONS
from ..expressions.functions import diff, to_piecewise
from ..expressions.printer import text
from ..expressions.symbols import S
from ..proving.cases import Case, UndecidedError
from ..spec.model import Model
from ..spec.regions import region_of
from .occupation import is_crossed


def require_solution(case: Case, model: Model, faces: list[sp.Expr]) -> None:
    """`faces` are the functions that are zero on the boundary of the states' set. A jump must keep away from them."""
    jumps = [edge for phase, system in _phases(case, model) for edge in _require_crossed(phase, system, faces)]
    how = "continuous in the states"
    if jumps:
        places = " and ".join(f"{text(edge)} = 0" for edge in dict.fromkeys(jumps))
        how += f" but at {places}, where no time is spent"
    case.note(f"A weak solution exists: the coefficients are locally bounded, and {how}. Uniqueness is not used.")


def _phases(case: Case, model: Model) -> Iterator[tuple[Case, Diffusion]]:
    """Before the stock is absorbed, and after. Solutions of the two are joined at that moment."""
    system, bounds = model.motion.coefficients(JUMP_DIFFUSIONS), model.stock_range
    yield (case.given(*bounds.interior.relations(S)) if bounds.closed_ends else case), system
    for at in bounds.closed_ends:
        stopped = attrs.evolve(
            system,
            variables=tuple(model.states),
            drift={z: limit(system.drift[z], {S: at}) for z in model.states},
            loadings={z: tuple(limit(sigma, {S: at}) for sigma in system.loadings[z]) for z in model.states},
            correlation=system.correlation.applyfunc(lambda entry, at=at: limit(entry, {S: at})),
        )
        yield case.given(sp.Eq(S, at)), stopped


def _require_crossed(case: Case, system: Diffusion, faces: list[sp.Expr]) -> Iterator[sp.Expr]:
    """The edges at which a coefficient jumps."""
    variables = list(system.variables)
    if not variables:
        return
    for coefficient in dict.fromkeys((*system.terms(variables), *system.correlation)):
        switches = [node for node in coefficient.atoms(sp.Piecewise, sp.sign) if node.has(*variables)]
        for edge in dict.fromkeys(edge for node in sp.ordered(switches) for edge in edges(node)):
            if not edge.has(*variables) or _joins(case, coefficient, edge, variables) or case.holds(sp.Ne(edge, 0)):
                continue
            for facts, h in closed_pieces(edge, case.region):
                on_edge = case.given(*facts, sp.Eq(h, 0))
                if not (is_crossed(case, on_edge, system, h) and all(on_edge.holds(face > 0) for face in faces)):
                    raise UndecidedError(f"a coefficient jumps at {text(edge)} = 0, where the SDE may have no solution")
            yield edge


def _joins(case: Case, coefficient: sp.Expr, edge: sp.Expr, variables: list[sp.Symbol]) -> bool:
    crossing, pieces = solve_linear(edge, case.region, variables), to_piecewise(coefficient)
    slopes = (diff(other, z) for other in edges(pieces) for z in crossing)
    if not crossing or not all(slope == 0 or case.region.implies(sp.Ne(slope, 0)) for slope in slopes):
        return False
    below, on, above = (
        limit(just_beyond(pieces, dict.fromkeys(crossing, sp.S(side))), crossing) for side in (-1, 0, 1)
    )
    on_edge = case.given(sp.Eq(edge, 0)).region
    return sp.nan not in (below, on, above) and all(vanishes(side - on, on_edge, variables) for side in (below, above))


def require_no_way_out(case: Case, model: Model, h: sp.Expr, is_pushed_in: bool) -> None:
    """At the face h = 0 of h >= 0 there is no noise and no outward drift, so one solution stays. Others might not.

    dv = -sqrt(|v|) dt and dv = |v|**(1/4) dW both have solutions that pass through zero. There is none if beyond the
    face the drift and the variance rate of h are Lipschitz (Yamada and Watanabe), or the equations have no meaning.
    """
    system = model.motion.coefficients(JUMP_DIFFUSIONS)
    drift, rate = system.local_law(h)
    parts = [rate] if is_pushed_in else [rate, drift]
    normals = [z for z in model.ranges if h.has(z)]
    whole = region_of(model)
    outside = Region(tuple(fact for fact in whole.facts if not fact.has(*normals)), whole.functions).given(h < 0)
    written = system.terms(normals)
    beyond = attrs.evolve(case, base=outside)
    for part in parts:
        for facts, piece in closed_pieces(part, outside):
            on_face = case.given(sp.Eq(h, 0), *facts)
            is_lipschitz = next(unmet_needs(on_face.unsplit(), [diff(piece, z) for z in normals]), None) is None
            if is_lipschitz or beyond.given(*facts).region.implies(~sp.And(*defined(written))):
                continue
            if next(unmet_needs(on_face, [diff(piece, z) for z in normals]), None) is not None:
                raise UndecidedError(
                    f"one solution stays where {text(h)} >= 0, but the equations have a meaning beyond that face and "
                    "are not Lipschitz at it, so another may leave"
                )
