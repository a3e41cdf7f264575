"""What a report states besides verdicts."""

import functools
import math
from collections.abc import Callable, Iterator

import sympy as sp

from ...errors import DerivationError, InputError
from ..algebra.forms import factored, is_zero, tidy
from ..arguments.argument import case_of
from ..behaviour.feller import Boundary, BoundaryKind
from ..behaviour.space import End, Space, ends_of
from ..budget import deadline
from ..dynamics.calculus import may_jump
from ..dynamics.kinds import DIFFUSIONS, JUMP_DIFFUSIONS
from ..dynamics.measures import relative_loadings
from ..expressions.functions import diff, from_jets, to_jets
from ..expressions.intervals import Evaluator
from ..expressions.printer import text
from ..expressions.symbols import S, t, x
from ..proving.cases import Case, UndecidedError
from ..proving.verdicts import Fact
from ..spec.model import Model
from ..spec.regions import region_of
from ..spec.specialise import with_domain_folded, with_numbers
from ..structure.jump_variance import log_contract_gap
from ..structure.states import structure_of

_SECONDS = 1.0  # for each kind of fact
_MOST_SWAPS = 4  # the Wronskian of more states is too long
_MATURITIES = (sp.S.Half, sp.Rational(1, 7))  # at which it is tried; any will do at which it is not zero
_MOMENTS = (-1, 2, 3, 4, 10)  # whose explosion times are shown
_ORDER = sp.Symbol("u", real=True)  # of a moment


def facts(model: Model) -> dict[str, Fact]:
    found: dict[str, Fact] = {}

    def gather(source: Callable[[Model], Iterator[tuple[str, Fact]]]) -> None:
        for name, fact in source(model):
            found[name] = fact

    for source in (_stratonovich, _log_contract, _factors, _moment_explosion, _invertibility):
        try:
            deadline.attempt(_SECONDS * (1 + len(model.states) / 4), functools.partial(gather, source), None)
        except (InputError, DerivationError, UndecidedError):
            continue
    return found


def _log_contract(model: Model) -> Iterator[tuple[str, Fact]]:
    """Options replicate the log contract, which is not the variance swap if the stock jumps."""
    if S not in structure_of(model).jumping:
        return
    gap = log_contract_gap(model.motion)
    statement = f"it accrues at the short variance plus {text(from_jets(gap))}"
    today = Evaluator(model.point | {t: sp.S.Zero})
    if not sp.Tuple(gap, model.short_variance).has(S) and not model.fitted_curves:
        swap, extra = (today.approximate(model.inline(rate)) for rate in (model.short_variance, gap))
        if swap > 0:
            vols = f"{math.sqrt(max(swap + extra, 0)):.2%} for the VIX and {math.sqrt(swap):.2%} for a variance swap"
            statement += f"; as today's volatility, {vols}"
    yield "log contract", Fact(statement, from_jets(gap))


def _stratonovich(model: Model) -> Iterator[tuple[str, Fact]]:
    """With jumps, the drift between them."""
    system, region = model.motion.coefficients(JUMP_DIFFUSIONS), region_of(model)
    for z in model.states:
        if (correction := model.correction[z]) != 0 and not may_jump(system.loadings[z], system.variables):
            drift = from_jets(system.drift[z] - tidy(correction, region))
            yield f"Stratonovich drift of {z}", Fact(text(drift), drift)


def _invertibility(model: Model) -> Iterator[tuple[str, Fact]]:
    """Buehler (2006b), Definition 4.17. Functions of x with a Wronskian that is not zero are independent."""
    if model.jumps:
        yield from _incompleteness(model)
        return
    system = model.motion.coefficients(DIFFUSIONS)
    states = [z for z in model.states if not system.is_noiseless(z)]
    if model.curve is None or not 0 < len(states) <= _MOST_SWAPS:
        return
    slopes, region = [diff(to_jets(model.curve), z) for z in states], region_of(model)
    rows = [slopes]
    while len(rows) < len(states):
        rows.append([diff(slope, x) for slope in rows[-1]])
    wronskian, names = sp.Matrix(rows).det(method="berkowitz"), ", ".join(map(str, states))
    today = model.point | {t: sp.S.Zero}
    if is_zero(wronskian, region) and not wronskian.has(sp.Piecewise):
        yield (
            "hedging with swaps",
            Fact(f"no variance swaps span {names}: the curve's slopes in them are dependent", False),
        )
    elif any(Evaluator(today | {x: at}).sign(model.inline(wronskian)) for at in _MATURITIES):
        where = (
            "near today's states"
            if sp.Tuple(*slopes).has(*model.ranges)
            else "at all states, since G is linear in them"
        )
        swaps = "one swap spans" if len(states) == 1 else f"{len(states)} swaps of suitable maturities span"
        yield "hedging with swaps", Fact(f"at the spec's values {swaps} {names}, {where}", True)


def _incompleteness(model: Model) -> Iterator[tuple[str, Fact]]:
    """A hedge has to match the jump at each of its sizes, and finitely many holdings cannot for every claim."""
    model.motion.require(JUMP_DIFFUSIONS)
    today = Evaluator(model.point | {t: sp.S.Zero, S: sp.S.One})
    for jump in model.motion.jumps:
        changes = sp.Tuple(*jump.changes.values())
        is_spread = any(not law.atoms and changes.has(size) for size, law in jump.sizes.items())
        if is_spread and today.sign(model.inline(jump.intensity)):
            name = jump.differential.motion
            statement = f"the jumps of {name} have a continuum of sizes, so no set of swaps hedges every claim"
            yield "hedging with swaps", Fact(statement, False)
            return


def _factors(model: Model) -> Iterator[tuple[str, Fact]]:
    """Of each variable that is a one-dimensional diffusion by itself, and so never jumps."""
    model = with_domain_folded(model)
    numeric = with_numbers(model)
    structure = structure_of(numeric)
    space = Space.of(structure.between_jumps.motion, numeric.ranges, numeric.domain)
    for z, bounds in numeric.ranges.items():
        if z in structure.jumping:
            continue
        if not space.is_alone(z) or space.in_domain([z]) or sp.Tuple(space.drifts[z], space.rates[z]).has(t):
            continue
        case = case_of(numeric).given(*bounds.interior.relations(z))
        try:
            if case.sign(space.rates[z]) <= 0:
                continue
            lower, upper = End(z, -1, bounds.lower), End(z, 1, bounds.upper)
            boundaries = [Boundary(case, space, end) for end in (lower, upper)]
            kinds = {boundary.end: boundary.kind() for boundary in boundaries}
            shown = "; ".join(f"{end} is {kind} ({kind.value})" for end, kind in kinds.items())
            yield f"boundaries of {z}", Fact(shown, {"lower": str(kinds[lower]), "upper": str(kinds[upper])})
            regular = [end for end, kind in kinds.items() if kind is BoundaryKind.REGULAR]
            stays = not any(end in regular for end in ends_of(z, bounds, closed=False))
            reflects = all(_pushes(case, space, end) for end in regular)
            if z != S and stays and reflects and all(boundary.has_finite_speed() for boundary in boundaries):
                yield f"stationary law of {z}", _stationary_law(model, z)
        except UndecidedError:
            continue


def _pushes(case: Case, space: Space, end: End) -> bool:
    drift = space.drifts[end.variable].xreplace({end.variable: end.at})
    return not end.is_infinite and not drift.has(sp.nan, sp.zoo) and case.holds(end.side * drift < 0)


def _stationary_law(model: Model, z: sp.Symbol) -> Fact:
    """The speed measure, exp(integral of 2 b/a)/a (Andersen and Piterbarg, Propositions 8.3.4 and 8.A.3)."""
    region, bounds = region_of(model, interior=True), model.ranges[z]
    drift, rate = map(model.inline, model.motion.coefficients(JUMP_DIFFUSIONS).local_law(z))
    slope = (2 * drift - diff(rate, z)) / rate  # of the log density
    above, below = z - bounds.lower, bounds.upper - z

    def line(weight: sp.Expr, variable: sp.Expr) -> tuple[sp.Expr, sp.Expr] | None:
        """(c, d) with slope*weight = c + d*variable."""
        product = factored(slope * weight, region)
        d = factored(diff(product, z) / diff(variable, z), region)
        return None if d.has(z) else (factored(product - d * variable, region), d)

    def named(law: str, density: sp.Expr, **constants: sp.Expr) -> Fact:
        shown = " and ".join(f"{name.replace('_', ' ')} {text(tidy(value))}" for name, value in constants.items())
        return Fact(f"{law} with {shown}", density)

    if bounds.lower.is_infinite and bounds.upper.is_infinite and (fit := line(sp.S.One, z)):
        c, d = fit
        return named("normal", sp.exp(c * z + d * z**2 / 2), mean=-c / d, variance=-1 / d)
    shift = "" if bounds.lower == 0 else f"{text(above)} is "
    if not bounds.lower.is_infinite and bounds.upper.is_infinite:
        if fit := line(above, above):
            c, d = fit
            return named(f"{shift}gamma", above**c * sp.exp(d * above), shape=c + 1, rate=-d)
        if fit := line(above**2, above):
            c, d = fit
            density = above**d * sp.exp(-c / above)
            return named(f"{shift}inverse gamma", density, shape=-d - 1, scale=c)
        if fit := line(above, sp.log(above)):
            c, d = fit
            density = above**c * sp.exp(d * sp.log(above) ** 2 / 2)
            return named(f"{shift}log-normal", density, log_mean=-(c + 1) / d, log_variance=-1 / d)
    if not (bounds.lower.is_infinite or bounds.upper.is_infinite) and (fit := line(above * below, above)):
        c, d = fit
        a, b = c / (above + below), -c / (above + below) - d
        return named(f"beta on {text(bounds)}", above**a * below**b, alpha=a + 1, beta=b + 1)
    return _unnamed_law(model, z, drift, rate)


def _unnamed_law(model: Model, z: sp.Symbol, drift: sp.Expr, rate: sp.Expr) -> Fact:
    """The density, with the integral done if 2 b/a is a sum of powers."""
    region = region_of(model, interior=True)
    terms = [sp.powsimp(term) for term in sp.Add.make_args(sp.expand(2 * drift / rate))]
    powers = [factored(z * diff(term, z) / term, region) for term in terms]
    if any(power.has(z) for power in powers):
        shown = f"exp(integral of {text(tidy(2 * drift / rate, region))})/({text(rate)})"
        return Fact(f"density proportional to {shown}", sp.exp(sp.Integral(2 * drift / rate, z)) / rate)
    # Where the spec's values make a power -1, the formula is for those values.
    point = model.parameter_point
    fixed = {s: point[s] for power in powers if Evaluator(point).sign(power + 1) == 0 for s in power.free_symbols}
    pairs = zip(sp.Tuple(*terms).xreplace(fixed), sp.Tuple(*powers).xreplace(fixed), strict=True)
    exponent = sp.Add(*(term * z * (sp.log(z) if power == -1 else 1 / (power + 1)) for term, power in pairs))
    density = sp.exp(sp.powsimp(exponent)) / rate.xreplace(fixed)
    return Fact(f"density proportional to {text(density)}", density)


def _moment_explosion(model: Model) -> Iterator[tuple[str, Fact]]:
    """Where the variance V of log(S - floor) is a square-root process (Andersen and Piterbarg, Proposition 8.3.10).

    Jumps of the stock alone, independent of all else, multiply a moment by a factor that is finite always or never.
    """
    numeric, bounds = with_numbers(model), model.stock_range
    if model.stock is None or bounds.lower.is_infinite or not bounds.upper.is_infinite:
        return
    system, region = numeric.motion.coefficients(JUMP_DIFFUSIONS), region_of(numeric, interior=True)
    stock = relative_loadings(system, numeric.stock_range.lower, region)
    variance = to_jets(system.bracket(stock, stock))
    states = [z for z in system.variables if variance.has(z)]
    if len(states) != 1 or variance.has(S, t):
        return
    drift, noise = system.ito(variance)
    ratios = [
        diff(drift, states[0]) / diff(variance, states[0]),
        system.bracket(noise, noise) / variance,
        system.bracket(noise, stock) / variance,
    ]
    slope, rate, link = (factored(ratio, region) for ratio in ratios)
    if sp.Tuple(slope, rate, link).free_symbols or drift.free_symbols - set(states) or is_zero(rate):
        return
    if states[0] in structure_of(numeric).jumping or (finite := _jumps_have_moment(numeric)) is None:
        return
    time = functools.partial(_explosion_time, float(slope), float(rate), float(link), finite)
    words = {math.inf: "never", 0.0: "at once"}
    shown = ", ".join(f"u = {u}: " + words.get(time(u), f"{time(u):.4g} years") for u in _MOMENTS)
    base = "S" if bounds.lower == 0 else f"({text(S - bounds.lower)})"
    yield "moment explosion", Fact(f"when E[{base}**u] turns infinite; {shown}", time)


def _jumps_have_moment(numeric: Model) -> sp.Basic | None:
    """The condition on u for E exp(u J) to be finite. None if the stock's jumps depend on time or on a variable."""
    conditions = []
    for jump in numeric.motion.jumps:
        if S in jump.moved and jump.intensity != 0:
            log_change = jump.log_change(numeric.stock_range.lower)
            if sp.Tuple(log_change, *jump.expressions).has(t, *numeric.ranges):
                return None
            conditions.append(jump.expectation(sp.exp(_ORDER * log_change)).condition)
    return sp.And(*conditions)


def _explosion_time(slope: float, rate: float, link: float, finite: sp.Basic, u: float) -> float:
    """When the solution of B' = rate B**2/2 + (slope + link u) B + u (u - 1)/2 from zero becomes infinite."""
    if not finite.subs(_ORDER, u):
        return 0.0
    b, product = slope + link * u, rate * u * (u - 1)
    if product <= 0 or (b < 0 and b * b >= product):
        return math.inf
    root = math.sqrt(abs(b * b - product))
    if b * b > product:
        return 2 * math.atanh(root / b) / root
    return 2 * math.atan2(root, b) / root if root else 2 / b
