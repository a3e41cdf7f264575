"""Rewrites expressions so that they stay accurate at and near removable singularities.

(exp(a x) - exp(b x))/(a - b) loses all its digits as a nears b. It is the divided difference of r -> exp(r x) at a and
b, which the runtime evaluates without that loss (McCurdy, Ng and Parlett 1984). So sums of exponentials are put in
Newton's form: a sum of such differences, whose coefficients need not divide by a difference of rates. Any other 0/0
switches to its Taylor polynomial nearby.
"""

from collections.abc import Collection, Iterator

import sympy as sp

from ...symbolic.algebra.exponentials import ExpDifference, exponential_terms, newton_form
from ...symbolic.algebra.forms import is_zero, size
from ...symbolic.algebra.normalform import is_factorable
from ...symbolic.algebra.series import NoSeriesError, laurent
from ...symbolic.budget import deadline
from ...symbolic.budget.memory import remembered
from ...symbolic.expressions.functions import diff, kummer_damping
from ...symbolic.expressions.matrices import ExpEntry
from ...symbolic.expressions.symbols import t, x

_SECONDS = 4.0  # for one expression; past that it is evaluated as written
_LONGEST_DIVISOR = 200  # in nodes: a longer one, such as a mean that normalises a variance, is not searched for zeros
_SERIES_TERMS = 11
_PROBE_TERMS = 4  # of a Laurent series, to see whether there is a pole
_NEGLIGIBLE = sp.Rational(1, 10**15)  # a share of a sum that rounding hides
_BLIND_REACH = sp.Rational(1, 10**4)  # of a series whose last terms are zero


class Damping(sp.Function):  # type: ignore[misc]
    """`kummer_damping`, or with a last argument of 1 or 2 a first derivative. The closed form of that would cancel."""

    def fdiff(self, argindex: int = 1) -> sp.Expr:
        if self.args[2] != 0:
            raise NoSeriesError
        return Damping(*self.args[:2], argindex)


def stabilise(expr: sp.Expr, moving: Collection[sp.Symbol] = (), seconds: float = _SECONDS) -> sp.Expr:
    """Exponential polynomials in x or t go to Newton's form; other quotients switch to a series near their 0/0.

    `moving` symbols differ from path to path, and so may not be rates of an `ExpDifference`.
    """
    expr = expr.replace(kummer_damping, lambda a, u: Damping(a, u, 0)) if expr.has(kummer_damping) else expr
    if not _denominators(expr):
        return expr
    return deadline.attempt(min(seconds, _SECONDS), lambda: _with_series(_with_differences(expr, moving)), expr)


def integral(expr: sp.Expr, moving: Collection[sp.Symbol] = ()) -> sp.Expr | None:
    """The integral over x from 0, in stable form, or None if it takes quadrature."""
    return deadline.attempt(_SECONDS, lambda: _integral(expr, moving), None)


def _integral(expr: sp.Expr, moving: Collection[sp.Symbol]) -> sp.Expr | None:
    if expr.has(ExpEntry) and expr.has(x):
        return _integral_of_entries(expr, moving)
    if (terms := exponential_terms(expr, x)) is None:
        folded = sp.piecewise_fold(expr)
        if not isinstance(folded, sp.Piecewise) or any(when.has(x) for _, when in folded.args):
            return None
        pieces = [(_integral(value, moving), when) for value, when in folded.args]
        return None if any(value is None for value, _ in pieces) else sp.Piecewise(*pieces)
    if any(map(_denominators, terms.values())):
        pairs = newton_form(terms)
    else:
        pairs = [(c * sp.factorial(power), (rate,) * (power + 1)) for (rate, power), c in terms.items()]
    result = sp.Add(*(_with_differences(c, moving) * ExpDifference(x, sp.S.Zero, *rates) for c, rates in pairs))
    return _with_series(result)


def _integral_of_entries(expr: sp.Expr, moving: Collection[sp.Symbol]) -> sp.Expr | None:
    """Of a sum of entries of exp(x A), with weights that do not depend on x, and of other terms."""
    if isinstance(expr, ExpEntry):
        return expr.integrated() if expr.time == x and not sp.Tuple(*expr.coefficients).has(x) else None
    if expr.is_Add:
        others = sp.Add(*(term for term in expr.args if not term.has(ExpEntry)))
        parts = [_integral(term, moving) for term in (others, *(term for term in expr.args if term.has(ExpEntry)))]
        return None if None in parts else sp.Add(*parts)
    weight, rest = expr.as_independent(x, as_Add=False)
    found = None if weight == 1 else _integral(rest, moving)
    return None if found is None else stabilise(weight, moving) * found


def _denominators(expr: sp.Expr) -> set[sp.Expr]:
    """What `expr` divides by."""
    if expr.is_Pow and expr.exp.is_negative and expr.base.free_symbols and size(expr.base) <= _LONGEST_DIVISOR:
        return {expr.base}
    return set().union(*map(_denominators, expr.args))


def _with_differences(expr: sp.Basic, moving: Collection[sp.Symbol]) -> sp.Basic:
    if not _denominators(expr):
        return expr
    if expr.is_Add:  # terms whose poles cancel only against each other must be seen as they were written
        done = {term: _with_differences(term, moving) for term in expr.args}
        singular = [term for term, result in done.items() if _denominators(result)]
        if len(singular) > 1 and (joint := _newton(singular, sp.Add, moving)) is not None:
            return sp.Add(joint, *(result for term, result in done.items() if term not in singular))
        return sp.Add(*done.values())
    if expr.is_Mul and (shorter := _with_growth_rates(expr, moving)) is not None:
        return _with_differences(shorter, moving)
    rewritten = expr.func(*(_with_differences(argument, moving) for argument in expr.args))
    if expr.is_Mul and _denominators(rewritten):
        return _newton(list(expr.args), sp.Mul, moving) or rewritten
    return rewritten


def _with_growth_rates(product: sp.Expr, moving: Collection[sp.Symbol]) -> sp.Expr | None:
    """With (1 - exp(r u))**n/r**n as a power of one difference, if that leaves no divisor in the product itself."""
    factors = []
    divisors = [factor.base for factor in product.args if factor.is_Pow and factor.exp.is_negative]
    for factor in product.args:
        base, power = factor.as_base_exp()
        if power.is_Integer and power > 0 and base.is_Add and isinstance(growth := 1 - base, sp.exp):
            rate, u = sp.factor_terms(growth.exp).as_independent(x, t, as_Add=False)
            if u.has(x, t) and not rate.has(*moving) and not _denominators(growth):
                parts = (*_as_multiple(-rate, divisors), ExpDifference(u, sp.S.Zero, rate))
                factors += [part**power for part in parts]
                continue
        factors.append(factor)
    result = sp.Mul(*factors)
    divides = any(
        factor.is_Pow and factor.exp.is_negative and _denominators(factor) for factor in sp.Mul.make_args(result)
    )
    return None if divides or result == product else result


def _as_multiple(rate: sp.Expr, divisors: list[sp.Expr]) -> tuple[sp.Expr, ...]:
    """The factors of the rate, with a sum spelt as one of the divisors is: 2 - 4 H is -2 times 2 H - 1."""
    for divisor in divisors:
        if divisor.is_Add and not _denominators(ratio := sp.cancel(rate / divisor)):
            return ratio, divisor
    return tuple(sp.Mul.make_args(sp.factor_terms(rate)))


def _newton(parts: list[sp.Expr], combine: type, moving: Collection[sp.Symbol]) -> sp.Expr | None:
    """The sum or product of `parts` in Newton's form, if that does away with a denominator."""
    for u in (t, x):
        polynomial = [part for part in parts if exponential_terms(part, u) is not None]
        terms = exponential_terms(whole := combine(*polynomial), u) or {}
        if len({rate for rate, _ in terms}) < 2 or any(rate.has(*moving) for rate, _ in terms):
            continue
        pairs = newton_form(terms)
        if len(set().union(*(_denominators(c) for c, _ in pairs))) < len(_denominators(whole)):
            result = sp.Add(*(_with_differences(c, moving) * ExpDifference(u, *rates) for c, rates in pairs))
            return combine(result, *(_with_differences(part, moving) for part in parts if part not in polynomial))
    return None


@remembered(4096)
def _with_series(expr: sp.Basic) -> sp.Basic:
    """Each zero of a denominator is dealt with in the smallest sum or product in which it is removable."""
    if not _denominators(expr):
        return expr
    result = expr.func(*map(_with_series, expr.args))
    if expr.is_Add or expr.is_Mul:
        for symbol, root in dict.fromkeys(_zeros(expr)):
            if any(_has_pole(part, symbol, root) for part in expr.args) and (near := _series(expr, symbol, root)):
                result = sp.Piecewise(near, (result, True), evaluate=False)
    return result


def _zeros(expr: sp.Expr) -> Iterator[tuple[sp.Symbol, sp.Expr]]:
    for denominator in sorted(_denominators(expr), key=sp.default_sort_key):
        for factor in sp.Mul.make_args(_factored(denominator)):
            factor = factor.base if factor.is_Pow else factor
            symbols = sorted(factor.free_symbols, key=str)
            linear = [s for s in symbols if not diff(factor, s).has(s, sp.Piecewise)]
            if linear:
                yield linear[0], -factor.xreplace({linear[0]: sp.S.Zero}) / diff(factor, linear[0])
            else:
                yield from ((s, at) for s in symbols for at in (sp.S.Zero, sp.S.One) if factor.xreplace({s: at}) == 0)


def _factored(denominator: sp.Expr) -> sp.Expr:
    """Each function's value counts as one variable. sympy would take exp(-144.1 t) for a high power of exp(-t/10)."""
    calls = {call: sp.Dummy() for call in sp.ordered(denominator.atoms(sp.Function))}
    polynomial = denominator.xreplace(calls)
    product = sp.factor(polynomial) if is_factorable(polynomial) else sp.factor_terms(polynomial)
    return product.xreplace({name: call for call, name in calls.items()})


def _has_pole(expr: sp.Expr, symbol: sp.Symbol, root: sp.Expr) -> bool:
    h = sp.Dummy()
    try:
        return laurent(expr.xreplace({symbol: root + h}), h, _PROBE_TERMS).stripped(0).start < 0
    except NoSeriesError:
        return False


def _series(expr: sp.Expr, symbol: sp.Symbol, root: sp.Expr) -> tuple[sp.Expr, sp.Basic] | None:
    """The Taylor polynomial at the root, and where to use it: where its last two terms no longer count."""
    long = {power.base for power in expr.atoms(sp.Pow) if size(power.base) > _LONGEST_DIVISOR}
    if long and _has_pole(expr.xreplace({base: sp.Dummy() for base in long}), symbol, root):
        return None  # seen without the series of those, which would take long
    h = sp.Dummy()
    shifted = expr.xreplace({symbol: root + h})
    try:
        if (probe := laurent(shifted, h, _PROBE_TERMS)).stripped(0).start < 0:
            return None
        series = laurent(shifted, h, _SERIES_TERMS + _PROBE_TERMS - probe.end).stripped(0)
        coefficients = [_with_series(series[n]) for n in range(series.end)]
    except NoSeriesError:
        return None
    gap = symbol - root
    polynomial = sp.Add(*(c * gap**n for n, c in enumerate(coefficients)))
    last = [c * gap**n for n, c in enumerate(coefficients) if n >= len(coefficients) - 2 and not is_zero(c)]
    if not last:  # nothing shows how far the series reaches
        return polynomial, gap**2 <= _BLIND_REACH**2
    tail = sp.Add(*(term**2 for term in last))
    return polynomial, sp.And(gap**2 <= 1, tail <= _NEGLIGIBLE**2 * polynomial**2)
