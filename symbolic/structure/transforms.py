"""Finds the structure that gives a model a known transform or an exact formula.

A model is affine if drifts and covariances are linear in some functions Y of its states. Its transform then follows
from Riccati equations (Duffie, Pan and Singleton 2000). So it does with jumps, if their intensities are linear in Y,
and the laws of the jumps of Y and of the log stock are free of the states. A 3/2 variance has one in Kummer's function
(Carr and Sun).
"""

import enum

import attrs
import sympy as sp

from ...errors import DerivationError
from ..algebra.forms import collect, factored, tidy
from ..dynamics.calculus import Loadings
from ..dynamics.jumps import Jump
from ..dynamics.kinds import DIFFUSIONS, JUMP_DIFFUSIONS
from ..dynamics.measures import relative_loadings
from ..expressions.functions import diff, to_jets
from ..expressions.printer import text
from ..expressions.symbols import S, t
from ..spec.model import Model
from .jump_transforms import Source, sources_of
from .states import Structure, ThreeHalves, structure_of


@attrs.frozen
class Affine:
    """log E[exp(u X + s V)] = phi + psi.Y, where X is the log return of S - floor and V its quadratic variation.

    With y = (psi, e, u, s, 1), the term (k, i, j) adds its coefficient times y_i y_j to the derivative in the time to
    maturity of psi_k, or for k = len(Y) of phi. Each source of jumps has an entry in e, as in `RiccatiJumps`.
    """

    coordinates: tuple[sp.Expr, ...]
    terms: dict[tuple[int, int, int], sp.Expr]
    sources: tuple[dict[tuple[int, int, int], sp.Expr], ...] = ()  # the terms of each
    has_squares: bool = True


@attrs.frozen
class ThreeHalvesStock:
    """The variance of X is a 3/2 process, and their covariation rate is `link` times its square."""

    variance: sp.Expr
    process: ThreeHalves
    link: sp.Expr


@attrs.frozen
class LocalVolatility:
    """dS = sqrt(rate(t)) sigma(S) dB, where sigma is (S - floor)**constants[0], or has these coefficients."""

    is_power: bool  # else sigma is a quadratic
    constants: tuple[sp.Expr, ...]
    rate: sp.Expr


def transform_of(model: Model) -> Affine | ThreeHalvesStock:
    """Raises DerivationError with the term that stands in the way."""
    system = model.motion.coefficients(JUMP_DIFFUSIONS)
    structure, bounds = structure_of(model), model.stock_range
    stock: Loadings = (sp.S.Zero,) * len(model.drivers)
    if model.stock is not None:
        if bounds.lower.is_infinite or not bounds.upper.is_infinite:
            raise DerivationError(f"the stock's range {text(bounds)} is not that of an exponential")
        stock = relative_loadings(system, bounds.lower, structure.region)
    spread = tidy(system.bracket(stock, stock), structure.region)
    variance = to_jets(model.short_variance) if model.stock is None else spread
    if S in structure.inputs(sp.Tuple(variance, *system.correlation)):
        raise DerivationError(f"the variance of the log stock, {text(variance)}, depends on the stock")
    if not model.motion.jumps and (process := structure.three_halves(variance)):
        link = structure.free_of(system.bracket(system.noise(variance), stock) / variance**2, [t, *model.ranges])
        if link is not None:
            return ThreeHalvesStock(variance, process, link)
    return _affine(model, stock, spread, variance)


class _Slot(enum.IntEnum):
    """The last entries of y, counted from its end. A coordinate's slot is its index."""

    U = -3
    S = -2
    ONE = -1


def _affine(model: Model, stock: Loadings, spread: sp.Expr, variance: sp.Expr) -> Affine:
    """The coordinates are whatever functions of the states the coefficients call for, if that ever ends."""
    structure, system = structure_of(model), model.motion.coefficients(JUMP_DIFFUSIONS)
    coordinates: list[sp.Expr] = []
    lines: dict[tuple[int, int], dict[sp.Expr, sp.Expr]] = {}
    changes: dict[sp.Symbol, dict[sp.Expr, sp.Expr]] = {}  # by counting process, of the coordinates and of X (under S)
    intensities: dict[sp.Symbol, dict[sp.Expr, sp.Expr]] = {}
    in_covariances: list[str] = []  # complaints, of which these explain best
    in_drifts: list[str] = []
    floor, jumps = model.stock_range.lower, model.motion.jumps
    count = len(structure.inputs(sp.Tuple(variance, *(jump.intensity for jump in jumps))))
    most = count * (count + 3) // 2  # the states and their products in pairs, as in a quadratic model

    def as_line(expr: sp.Expr, name: str, complaints: list[str]) -> dict[sp.Expr, sp.Expr]:
        line = _collect_by_period(expr, structure)
        for function, coefficient in line.items():
            if function != 1 and function not in coordinates:
                if function.has(S):
                    raise DerivationError(f"the term {text(coefficient * function)} in {name} depends on the stock")
                is_new = any(not sp.Tuple(*coordinates).has(z) for z in function.free_symbols & set(model.ranges))
                coordinates.append(function)
                has_kink = function.has(sp.Piecewise, sp.sign, sp.Abs, sp.Min, sp.Max)
                if has_kink or not is_new or len(coordinates) > most:
                    complaints.append(f"the term {text(coefficient * function)} in {name} is not affine")
                if has_kink or len(coordinates) > most:
                    raise DerivationError((in_covariances or in_drifts)[0])
        return line

    def add(key: tuple[int, int], expr: sp.Expr, name: str) -> None:
        lines[key] = as_line(expr, name, in_drifts if _Slot.ONE in key else in_covariances)

    def add_jumps_of(f: sp.Expr, name: str) -> None:
        """Notes how `f` jumps, and the intensity of each process that moves it."""
        for jump in jumps:
            if not f.has(*jump.moved):
                continue
            change = jump.log_change(floor) if f == S else _change(jump, f)
            fixed = structure.free_of(change, model.ranges)
            if fixed is None:
                raise DerivationError(f"the jump of {name}, {text(change)}, depends on the states or the stock")
            if states := [z for z in model.ranges if _with_laws(jump, fixed).has(z)]:
                raise DerivationError(f"the law of the jumps of {jump.differential} depends on {states[0]}")
            changes.setdefault(jump.differential, {})[f] = fixed
            if jump.differential not in intensities:
                name_of_rate = f"the intensity of {jump.differential}"
                intensities[jump.differential] = as_line(jump.intensity, name_of_rate, in_covariances)

    add((_Slot.S, _Slot.ONE), variance, "the variance")
    add((_Slot.U, _Slot.U), spread / 2, "the variance")
    compensator = sp.S.Zero
    if jumps and model.stock is not None:
        add_jumps_of(S, "the log stock")
        compensator = system.drift[S] / (S - floor)
        compensator = factored(compensator, structure.region) if compensator.has(S) else compensator
    add((_Slot.U, _Slot.ONE), compensator - spread / 2, "the drift of the log stock" if jumps else "the variance")
    for i, y in enumerate(coordinates):  # it grows on the way
        add_jumps_of(y, text(y))
        add((i, _Slot.ONE), system.generator(y), f"the drift of {text(y)}")
        for j, other in enumerate(coordinates[: i + 1]):
            name = f"the variance rate of {text(y)}" if i == j else f"the covariance of {text(other)} and {text(y)}"
            add((j, i), system.covariation(other, y) / (2 if i == j else 1), name)
        add((i, _Slot.U), system.bracket(system.noise(y), stock), f"the covariance of {text(y)} and the stock")
    sources: list[Source] = []
    for jump in jumps:
        if moved := changes.get(jump.differential):
            slots = {_Slot.U if f == S else coordinates.index(f): change for f, change in moved.items()}
            for source in sources_of(jump, slots, _Slot.ONE):
                line = {f: source.weight * rate for f, rate in intensities[jump.differential].items()}
                lines[len(coordinates) + len(sources), _Slot.ONE] = line
                sources.append(source)
    return _numbered(coordinates, lines, sources)


def _numbered(
    coordinates: list[sp.Expr], lines: dict[tuple[int, int], dict[sp.Expr, sp.Expr]], sources: list[Source]
) -> Affine:
    """With the place in y of each slot."""
    size = len(coordinates)
    places = [*range(size + len(sources) + len(_Slot))]
    terms = {}
    for (a, b), line in lines.items():
        for function, coefficient in line.items():
            row = size if function == 1 else coordinates.index(function)
            terms[row, places[a], places[b]] = coefficient
    of_sources = tuple(
        {(f, min(places[a], places[b]), max(places[a], places[b])): value for (f, a, b), value in source.terms.items()}
        for source in sources
    )
    return Affine(tuple(coordinates), terms, of_sources, all(map(_has_square, sources)))


def _has_square(source: Source) -> bool:
    """Whether u is in one gamma factor at most, and there only as a multiple of itself."""
    in_gammas = [{a, b} for f, a, b in source.terms if f > 0 and _Slot.U in (a, b)]
    return in_gammas in ([], [{_Slot.U, _Slot.ONE}])


def _with_laws(jump: Jump, change: sp.Expr) -> sp.Tuple:
    """The change, and the arguments of the laws that it depends on."""
    found = sp.Tuple(change)
    for size in reversed(list(jump.sizes)):
        found = sp.Tuple(*found, *jump.sizes[size].expressions) if found.has(size) else found
    return found


def _change(jump: Jump, coordinate: sp.Expr) -> sp.Expr:
    if isinstance(coordinate, sp.log) and coordinate.args[0] in jump.changes:
        return jump.log_change(variable=coordinate.args[0])
    return sp.expand_mul(jump.change(coordinate))


def _collect_by_period(expr: sp.Expr, structure: Structure) -> dict[sp.Expr, sp.Expr]:
    """`collect`, where a switch in time or in parameters may have states in its branches."""
    variables = structure.ranges
    for switch in sorted(expr.atoms(sp.Piecewise), key=sp.default_sort_key):
        if switch.has(*variables) and not any(when.has(*variables) for _, when in switch.args):
            parts = [
                (_collect_by_period(expr.xreplace({switch: value}), structure), when) for value, when in switch.args
            ]
            functions = dict.fromkeys(function for part, _ in parts for function in part)
            return {f: sp.Piecewise(*((part.get(f, 0), when) for part, when in parts)) for f in functions}
    waves = {wave: sp.Dummy() for wave in sp.ordered(expr.atoms(sp.sin, sp.cos, sp.tan))}  # else they turn complex
    if moving := [wave for wave in waves if wave.has(*variables)]:
        raise DerivationError(f"the term {text(moving[0])} is not affine")
    # A bell in time stays whole too: the factors of its expanded exponent would overflow.
    bells = (e for e in sp.ordered(expr.atoms(sp.exp)) if not e.has(*variables) and diff(e.args[0], t).has(t))
    hidden = waves | {bell: sp.Dummy(positive=True) for bell in bells}
    found, back = collect(expr.xreplace(hidden), variables, structure.region), {v: k for k, v in hidden.items()}
    return {function.xreplace(back): coefficient.xreplace(back) for function, coefficient in found.items()}


def local_volatility_of(model: Model) -> LocalVolatility | None:
    if model.stock is None or model.motion.objection(DIFFUSIONS):
        return None
    system = model.motion.coefficients(DIFFUSIONS)
    structure, bounds = structure_of(model), model.stock_range
    rate = system.covariance(S, S)
    if rate == 0 or structure.inputs(rate) not in ([], [S]):
        return None
    if any(switch.has(S) for switch in rate.atoms(sp.Rel, sp.sign)):
        return None
    if not bounds.lower.is_infinite and bounds.upper.is_infinite:
        power = structure.free_of(diff(rate, S) / rate * (S - bounds.lower) / 2, [S, t])
        if power is not None and (size := structure.free_of(rate / (S - bounds.lower) ** (2 * power))) is not None:
            return LocalVolatility(is_power=True, constants=(power,), rate=size)
    sigma = next(sigma for sigma in system.loadings[S] if sigma != 0)
    _, shape = factored(sigma, structure.region).as_independent(S, as_Add=False)
    shape = shape if shape.has(S) else sp.S.One
    if shape.has(t) or not shape.is_polynomial(S) or sp.degree(shape, S) > 2:
        return None
    size = structure.free_of(rate / shape**2)
    if size is None:
        return None
    coefficients = tuple(sp.expand(shape).coeff(S, n) for n in range(3))
    return LocalVolatility(is_power=False, constants=coefficients, rate=size)
