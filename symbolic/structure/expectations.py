"""E[f(t + x, Z_{t + x}) | Z_t = z] in closed form, term by term.

A term is a 3/2 process, whose mean is known; or it lies in a finite span of functions that the generator keeps to, as
polynomials of a polynomial diffusion do; or it is a polynomial times an exponential of Gaussian factors. That solves
the backward equation. Whether the solution is the expectation is for the checker to say.
"""

import functools
import itertools
from collections.abc import Iterator

import attrs
import sympy as sp
from sympy.utilities.iterables import strongly_connected_components

from ...errors import DerivationError
from ..algebra.exponentials import exponential_terms
from ..algebra.forms import collect, factored, size, tidy
from ..algebra.integration import integral
from ..algebra.region import Region
from ..dynamics.calculus import Diffusion
from ..expressions.functions import diff, kummer_damping
from ..expressions.printer import text
from ..expressions.symbols import t, x
from .states import Structure, U

_MOST_FUNCTIONS = 60  # in a span
_DEEPEST = 8  # a function that is reached only after more steps of the generator, and has grown, ends the search
_LONGEST = 3000  # in nodes: a longer expression is not rearranged
_TIDY_SECONDS = 0.3  # for each coefficient


def expectation(structure: Structure, f: sp.Expr) -> sp.Expr:
    moments, total = Moments(structure.system, structure.region), sp.S.Zero
    for function, weight in _terms(structure, f):
        if (mean := three_halves_mean(structure, function)) is None:
            mean = moments.mean(function) if moments.closes(function) else _gaussian_mean(structure, function)
        total += _later(weight) * mean
    return _arranged(total, structure.region)


def known_means(structure: Structure, f: sp.Expr) -> sp.Expr:
    """The expectation of those terms of f that are 3/2 processes, where it is a theorem."""
    means = ((weight, three_halves_mean(structure, function)) for function, weight in _terms(structure, f))
    return sp.Add(*(_later(weight) * mean for weight, mean in means if mean is not None))


def three_halves_mean(structure: Structure, variance: sp.Expr) -> sp.Expr | None:
    """From the non-central chi-square law of 1/V. Its integral over x is Theorem 4 of Carr and Sun."""
    if (process := structure.three_halves(variance)) is None:
        return None
    growth = sp.exp(integral(_later(process.p), x, structure.region))
    clock = tidy(integral(growth, x, structure.region), structure.region)
    return variance * growth * kummer_damping(1 - 2 * process.q / process.rate, process.rate * variance * clock / 2)


def _later(expr: sp.Expr) -> sp.Expr:
    return expr.xreplace({t: t + x})


def _terms(structure: Structure, f: sp.Expr) -> Iterator[tuple[sp.Expr, sp.Expr]]:
    """Functions of the variables with their weights. A long factor in time alone stays as it is written."""
    variables = list(structure.ranges)
    for term in sp.Add.make_args(f):
        weight, rest = term.as_independent(*variables, as_Add=False)
        exponents = [factor.exp for factor in sp.Mul.make_args(rest) if isinstance(factor, sp.exp)]
        parts = [exponent.as_independent(*variables, as_Add=True) for exponent in exponents]
        pulled = sp.Mul(*(sp.exp(in_time) for in_time, _ in parts))
        for function, inner in collect(sp.powsimp(rest / pulled, combine="exp"), variables, structure.region).items():
            yield function, weight * pulled * inner


def _arranged(expr: sp.Expr, region: Region) -> sp.Expr:
    """An exponential polynomial as a sum over its rates, with each coefficient in its shortest form."""
    if size(expr) > _LONGEST:
        return expr
    if (terms := exponential_terms(expr, x)) is None:
        return min(sp.powsimp(sp.expand_mul(expr, deep=False), combine="exp", deep=False), expr, key=size)
    return sp.Add(
        *(tidy(c, region, _TIDY_SECONDS) * x**power * sp.exp(sp.factor(rate) * x) for (rate, power), c in terms.items())
    )


@attrs.define
class Moments:
    """Where the generator keeps to a finite span of functions, their means solve a linear ODE."""

    system: Diffusion
    region: Region
    _rows: dict[sp.Expr, dict[sp.Expr, sp.Expr]] = attrs.Factory(dict)
    _means: dict[sp.Expr, sp.Expr] = attrs.Factory(dict)

    def closes(self, function: sp.Expr) -> bool:
        return self._span(function) is not None

    def mean(self, function: sp.Expr) -> sp.Expr:
        if (span := self._span(function)) is None:
            raise DerivationError(f"the moments that {text(function)} depends on never close")
        links = [(a, b) for a in span for b in self._rows[a]]
        for block in strongly_connected_components((span, links)):  # those that others depend on come first
            if block[0] not in self._means:
                self._means.update(zip(block, self._solve(block), strict=True))
        return self._means[function]

    def _span(self, function: sp.Expr) -> list[sp.Expr] | None:
        span, depth = [function], {function: 0}
        for member in span:
            if member not in self._rows:
                switches = member.atoms(sp.Rel, sp.sign, sp.Abs, sp.Min, sp.Max)
                if any(switch.has(*self.system.variables) for switch in switches):
                    return None
                self._rows[member] = collect(self.system.generator(member), self.system.variables, self.region)
            for other in self._rows[member].keys() - depth.keys():
                depth[other] = depth[member] + 1
            span += [other for other in self._rows[member] if other not in span]
            if len(span) > _MOST_FUNCTIONS or (depth[member] > _DEEPEST and size(member) > size(function) + 2):
                return None
        return span

    def _solve(self, block: list[sp.Expr]) -> list[sp.Expr]:
        """By Putzer's formula: exp(A x) is a sum of repeated convolutions of exponentials at the eigenvalues."""
        matrix = sp.Matrix([[_later(self._rows[a].get(b, sp.S.Zero)) for b in block] for a in block])
        pushes = [
            sp.Add(*(_later(c) * self._means[b] for b, c in self._rows[a].items() if b not in block)) for a in block
        ]
        rates = [matrix[0]] if len(block) == 1 else self._eigenvalues(matrix)
        total, weights = sp.zeros(len(block), 1), sp.eye(len(block))
        starts, vector = block, pushes
        for rate in rates:
            growth = integral(rate, x, self.region)
            vector = [
                _arranged(sp.exp(growth) * (start + integral(sp.exp(-growth) * push, x, self.region)), self.region)
                for start, push in zip(starts, vector, strict=True)
            ]
            total += weights * sp.Matrix(vector)
            starts, weights = [sp.S.Zero] * len(block), weights * (matrix - rate * sp.eye(len(block)))
        return [_real(entry) for entry in total]

    def _eigenvalues(self, matrix: sp.Matrix) -> list[sp.Expr]:
        if matrix.has(x):
            raise DerivationError("moments that feed each other do so at rates that depend on time")
        rates = []
        root = sp.Dummy()
        characteristic = sp.expand((root * sp.eye(matrix.rows) - matrix).det("berkowitz"))
        _, factors = sp.factor_list(characteristic, root)
        for factor, count in factors:
            lead, *rest = sp.Poly(factor, root).all_coeffs()
            if len(rest) == 1:
                rates += [-rest[0] / lead] * count
            elif len(rest) == 2 and (
                side := self.region.weak_sign(gap := sp.expand(rest[0] ** 2 - 4 * lead * rest[1]))
            ):
                spread = sp.sqrt(gap) if side > 0 else sp.I * sp.sqrt(-gap)
                rates += [(-rest[0] + spread) / (2 * lead), (-rest[0] - spread) / (2 * lead)] * count
            elif rest:
                raise DerivationError(
                    f"the roots r of {text(factor.xreplace({root: sp.Symbol('r')}))} have no one real form"
                )
        return rates


def _real(expr: sp.Expr) -> sp.Expr:
    """Conjugate rates give sines and cosines."""
    if not expr.has(sp.I):
        return expr
    names = {
        atom: sp.Dummy(real=True)
        for atom in (*expr.free_symbols, *(p for p in expr.atoms(sp.Pow) if not p.exp.is_Integer))
    }
    real, _ = sp.expand_complex(expr.xreplace(names)).as_real_imag()
    return sp.factor_terms(real).xreplace({name: atom for atom, name in names.items()})


def _gaussian_mean(structure: Structure, function: sp.Expr) -> sp.Expr:
    """Of a polynomial times an exponential of Gaussian coordinates, by completing the square."""
    inputs, region = structure.inputs(function), structure.region
    failure = DerivationError(
        f"the term {text(function)} of the variance has no finite system of moments, is no 3/2 process, "
        "and is no polynomial times an exponential of Gaussian factors"
    )
    if not set(inputs) <= structure.gaussian.keys():
        raise failure
    changes = [structure.gaussian[z] for z in inputs]
    y = [sp.Dummy(real=True) for _ in changes]
    flat = sp.expand_log(
        function.xreplace({c.variable: c.back.xreplace({U: name}) for c, name in zip(changes, y, strict=True)})
    )
    flat = sp.powsimp(sp.powdenest(flat, force=False), combine="exp")
    exponent = sp.Add(*(factor.args[0] for factor in sp.Mul.make_args(flat) if isinstance(factor, sp.exp)))
    polynomial = sp.Mul(*(factor for factor in sp.Mul.make_args(flat) if not isinstance(factor, sp.exp)))
    tilt = [diff(exponent, name) for name in y]
    if sp.Tuple(*tilt).has(*y) or not polynomial.is_polynomial(*y):
        raise failure

    lines = [structure.linear(structure.system.generator(change.forward), changes) for change in changes]
    pulls = {
        name: sp.Add(*(s * other for s, other in zip(line.slopes, y, strict=True)))
        for name, line in zip(y, lines, strict=True)
        if line
    }
    levels = {name: line.constant for name, line in zip(y, lines, strict=True) if line}
    noise = {
        name: tuple(map(structure.free_of, structure.system.noise(c.forward)))
        for name, c in zip(y, changes, strict=True)
    }
    centred = Moments(attrs.evolve(structure.system, variables=tuple(y), drift=pulls, loadings=noise), region)
    drifting = Moments(attrs.evolve(centred.system, drift={name: pulls[name] + levels[name] for name in y}), region)
    means = [drifting.mean(name) for name in y]

    @functools.cache
    def covariance(i: int, j: int) -> sp.Expr:
        return factored(centred.mean(y[i] * y[j]).xreplace(dict.fromkeys(y, sp.S.Zero)), region)

    # E[P(Y) exp(c.Y)] = exp(c.m + c'Vc/2) E[P(Y + Vc)], and the mean of a polynomial is a finite heat series.
    pairs = list(itertools.product(range(len(y)), repeat=2))
    later = [_later(c) for c in tilt]
    spread = sp.Add(*(later[i] * later[j] * covariance(i, j) for i, j in pairs if later[i] != 0 != later[j]))
    smoothed, term = polynomial, polynomial
    for n in itertools.count(1):
        slopes = ((i, j, diff(diff(term, y[i]), y[j])) for i, j in pairs)
        if (term := sp.Add(*(covariance(i, j) * slope for i, j, slope in slopes if slope != 0)) / (2 * n)) == 0:
            break
        smoothed += term
    centre = {
        y[i]: means[i] + sp.Add(*(covariance(i, j) * c for j, c in enumerate(later) if c != 0))
        for i in range(len(y))
        if polynomial.has(y[i])
    }
    result = smoothed.xreplace(centre) * sp.exp(
        _later(exponent).xreplace(dict(zip(y, means, strict=True))) + spread / 2
    )
    return result.xreplace({name: change.forward for name, change in zip(y, changes, strict=True)})
