"""Means of a polynomial times an exponential of Gaussian factors.

Given today's states, the factors Y after a time x are normal, with a mean m and a covariance V. By completing the
square, E[P(Y) exp(c.Y)] = exp(c.m + c'Vc/2) E[P(Y + Vc)], and the mean of a polynomial is a finite heat series.
A polynomial in one linear form of the factors needs only the mean and the variance of that form, so its mean stays
short whatever its degree and however many factors there are.
"""

import itertools
from collections.abc import Mapping

import attrs
import sympy as sp

from ...errors import DerivationError
from ..algebra.exponentials import exponential_terms
from ..algebra.forms import factored, is_zero
from ..expressions.functions import diff
from ..expressions.printer import text
from ..expressions.symbols import x
from .moments import Moments, later
from .polynomials import is_polynomial
from .states import Structure, U

Form = Mapping[sp.Symbol, sp.Expr]  # a linear form: its slope in each coordinate
_LEAST_DEGREE = 3  # of a polynomial whose mean is shorter in powers of m than as a sum over its rates
_INDEX = sp.Dummy(real=True)


class Law:
    """Of some Gaussian variables after a time x, in their coordinates `names`."""

    def __init__(self, structure: Structure, variables: list[sp.Symbol]) -> None:
        changes = [structure.gaussian[z] for z in variables]
        self.names = [sp.Dummy(real=True) for _ in changes]
        self._changes = dict(zip(self.names, changes, strict=True))
        self._region = structure.region
        system = structure.between_jumps.system  # Gaussian variables do not jump
        pulls, drifts, noise = {}, {}, {}
        for name, change in self._changes.items():
            line = structure.linear(system.generator(change.forward), changes)
            assert line is not None
            pulls[name] = sp.Add(*(slope * other for slope, other in zip(line.slopes, self.names, strict=True)))
            drifts[name] = pulls[name] + line.constant
            noise[name] = tuple(map(structure.free_of, system.noise(change.forward)))
        centred = attrs.evolve(system, variables=tuple(self.names), drift=pulls, loadings=noise)
        self._centred = Moments(centred.generator, self.names, self._region)
        self._drifting = Moments(attrs.evolve(centred, drift=drifts).generator, self.names, self._region)

    def flat(self, expr: sp.Expr) -> sp.Expr:
        """`expr` in the coordinates."""
        return expr.xreplace({c.variable: c.back.xreplace({U: name}) for name, c in self._changes.items()})

    def in_states(self, expr: sp.Expr) -> sp.Expr:
        return expr.xreplace({name: change.forward for name, change in self._changes.items()})

    def mean(self, name: sp.Symbol) -> sp.Expr:
        return self._drifting.mean(name)

    def covariance(self, left: Form, right: Form) -> sp.Expr:
        weights: dict[sp.Expr, sp.Expr] = {}
        for a, b in itertools.product(left, right):
            weights[a * b] = weights.get(a * b, sp.S.Zero) + left[a] * right[b]
        return sp.Add(*(weight * self._built_up(pair) for pair, weight in weights.items() if weight != 0))

    def _built_up(self, pair: sp.Expr) -> sp.Expr:
        """The covariance of two coordinates, in exponentials that decay where the factors revert."""
        mean = self._centred.mean(pair).xreplace(dict.fromkeys(self.names, sp.S.Zero))
        terms = exponential_terms(mean, x) or {}
        level = terms.pop((sp.S.Zero, 0), sp.S.Zero)
        if len(terms) == 1:
            (((rate, power), weight),) = terms.items()
            if power == 0 and is_zero(level + weight, self._region):
                return factored(level, self._region) * (1 - sp.exp(sp.factor(rate) * x))
        return factored(mean, self._region)


def gaussian_mean(structure: Structure, function: sp.Expr) -> sp.Expr:
    """Of a polynomial times an exponential of Gaussian coordinates."""
    inputs = structure.inputs(function)
    failure = DerivationError(
        f"the term {text(function)} of the variance has no finite system of moments, is no 3/2 process, "
        "and is no polynomial times an exponential of Gaussian factors"
    )
    if not set(inputs) <= structure.gaussian.keys():
        raise failure
    law = Law(structure, inputs)
    flat = sp.powsimp(sp.powdenest(sp.expand_log(law.flat(function)), force=False), combine="exp")
    exponent = later(sp.Add(*(factor.args[0] for factor in sp.Mul.make_args(flat) if isinstance(factor, sp.exp))))
    polynomial = later(sp.Mul(*(factor for factor in sp.Mul.make_args(flat) if not isinstance(factor, sp.exp))))
    tilt = {y: diff(exponent, y) for y in law.names}
    if flat.has(sp.I):
        raise DerivationError("the means of sines and cosines of the factors are not derived")
    if sp.Tuple(*tilt.values()).has(*law.names) or not polynomial.is_polynomial(*law.names):
        raise failure

    smoothed, term = polynomial, polynomial
    for n in itertools.count(1):
        slopes = ((a, b, diff(diff(term, a), b)) for a, b in itertools.product(law.names, repeat=2))
        term = sp.Add(*(law.covariance({a: 1}, {b: 1}) * slope for a, b, slope in slopes if slope != 0)) / (2 * n)
        if term == 0:
            break
        smoothed += term
    means = {y: law.mean(y) for y in law.names}
    centre = {y: means[y] + law.covariance({y: 1}, tilt) for y in law.names if polynomial.has(y)}
    return law.in_states(smoothed.xreplace(centre) * sp.exp(exponent.xreplace(means) + law.covariance(tilt, tilt) / 2))


def index_mean(structure: Structure, function: sp.Expr) -> sp.Expr | None:
    """Of a polynomial of degree 3 or more in one linear form of Gaussian states; None for anything else.

    The result is a sum over the powers of the mean m of that form, which alone depends on the states.
    """
    inputs = structure.inputs(function)
    if not inputs or not is_polynomial(function, inputs) or (found := as_function_of_index(function, inputs)) is None:
        return None
    index, polynomial = found
    weights = polynomial.all_coeffs()[::-1]
    is_gaussian = all(z in structure.gaussian and structure.gaussian[z].forward == z for z in inputs)
    if polynomial.degree() < _LEAST_DEGREE or not is_gaussian:
        return None
    law = Law(structure, inputs)
    form = {y: later(diff(law.flat(index), y)) for y in law.names}
    try:
        mean = sp.Add(*(slope * law.mean(y) for y, slope in form.items() if slope != 0))
        variance = law.covariance(form, form)
    except DerivationError:  # the speeds have no formula, which a matrix exponential does not mind
        return None
    total = sp.S.Zero
    for power in range(len(weights)):  # E(m + N)**n has the term C(n, 2 j) (2 j - 1)!! V**j m**(n - 2 j)
        terms = (
            sp.Mul(sp.binomial(n, power) * sp.factorial2(n - power - 1), later(weights[n]), variance**j)
            for j, n in enumerate(range(power, len(weights), 2))
        )
        total += sp.Add(*terms) * mean**power
    return law.in_states(total)


def as_function_of_index(polynomial: sp.Expr, variables: list[sp.Symbol]) -> tuple[sp.Expr, sp.Poly] | None:
    """A linear form of the variables, and the polynomial as one in that form, if it is one."""

    def is_linear(expr: sp.Expr) -> bool:
        return not any(diff(expr, z).has(*variables) for z in variables)

    bases = (power.base for power in sp.ordered(polynomial.atoms(sp.Pow)))
    if (form := next((base for base in bases if base.has(*variables) and is_linear(base)), None)) is None:
        return None
    linear = [diff(form, z) for z in variables]
    origin = dict.fromkeys(variables, sp.S.Zero)
    pivot = next(i for i, slope in enumerate(linear) if slope != 0)

    def rewritten(expr: sp.Expr) -> sp.Expr:
        if not expr.has(*variables):
            return expr
        if is_linear(expr):
            row = [diff(expr, z) for z in variables]
            ratio = sp.cancel(row[pivot] / linear[pivot])
            is_parallel = all(sp.expand(a - ratio * b) == 0 for a, b in zip(row, linear, strict=True))
            return expr.xreplace(origin) + ratio * _INDEX if is_parallel and sp.denom(ratio).is_number else expr
        lines = [term for term in expr.args if expr.is_Add and is_linear(term)]
        if lines:  # the linear terms of a sum are parallel only as a whole
            return rewritten(sp.Add(*lines)) + sp.Add(*(rewritten(term) for term in expr.args if term not in lines))
        return expr.func(*map(rewritten, expr.args))

    if (result := rewritten(polynomial)).has(*variables):
        return None
    return sp.Add(*(slope * z for slope, z in zip(linear, variables, strict=True))), sp.Poly(result, _INDEX)
