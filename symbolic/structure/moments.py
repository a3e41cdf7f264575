"""Means of functions that the generator keeps within a finite span, as it does polynomials of a polynomial diffusion.

If h lists such functions and the generator takes h to A h, their means after a time x solve y' = A y. For a few
functions that is solved by formula. Otherwise the solution stays as exp(x A) h.
"""

from collections.abc import Callable, Mapping, Sequence

import attrs
import sympy as sp
from sympy.utilities.iterables import strongly_connected_components

from ...errors import DerivationError
from ..algebra.exponentials import exponential_terms
from ..algebra.forms import collect, size, tidy
from ..algebra.integration import integral
from ..algebra.region import Region
from ..expressions.matrices import MOST_ROWS, ExpEntry, matrix_exp
from ..expressions.printer import text
from ..expressions.symbols import t, x

_MOST_FUNCTIONS = 60  # in a span that is not known to be finite
_DEEPEST = 8  # a function that is reached only after more steps of the generator, and has grown, ends the search
_LONGEST = 3000  # in nodes: a longer expression is not rearranged
_TIDY_SECONDS = 0.3  # for each coefficient
_MOST_LINKS = 3  # between the functions of a span whose formula is tidy
_LARGEST_BLOCK = 3  # of functions that feed each other, whose rates are sought as formulas


def later(expr: sp.Expr) -> sp.Expr:
    return expr.xreplace({t: t + x})


def arranged(expr: sp.Expr, region: Region) -> sp.Expr:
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
    """The spans of one generator. With `is_polynomial`, that of each monomial is known to be finite."""

    generator: Callable[[sp.Expr], sp.Expr]
    variables: Sequence[sp.Symbol]
    region: Region
    is_polynomial: bool = False
    _rows: dict[sp.Expr, dict[sp.Expr, sp.Expr]] = attrs.Factory(dict)
    _means: dict[sp.Expr, sp.Expr] = attrs.Factory(dict)

    def closes(self, function: sp.Expr) -> bool:
        return self._span(function) is not None

    def mean(self, function: sp.Expr) -> sp.Expr:
        """As a formula."""
        span = self.span(function)
        for block in self._blocks(span):
            if block[0] not in self._means:
                self._means.update(zip(block, self._solve(block), strict=True))
        return self._means[function]

    def needs_matrix(self, function: sp.Expr) -> bool:
        """Whether the formula would be long or have no one real form, and a matrix exponential can stand for it."""
        span = self.span(function)
        if any(rate.has(t) for a in span for rate in self._rows[a].values()):
            return False
        blocks = [block for block in self._blocks(span) if len(block) > 1]
        links = sum(b != a and b != 1 for a in span for b in self._rows[a])
        if links > _MOST_LINKS or any(len(block) > _LARGEST_BLOCK for block in blocks):
            return True
        try:
            for block in blocks:
                self._eigenvalues(sp.Matrix(self._matrix(block)))
        except DerivationError:
            return True
        return False

    def by_matrix(self, weights: Mapping[sp.Expr, sp.Expr]) -> sp.Expr:
        """The mean of a sum of functions with constant weights."""
        members = {member for function in weights for member in self.span(function)}
        span = sorted(members, key=lambda member: (member != 1, size(member), sp.default_sort_key(member)))
        if len(span) > MOST_ROWS:
            raise DerivationError(f"it depends on {len(span)} moments; the limit is {MOST_ROWS}")
        return matrix_exp(x, [weights.get(member, sp.S.Zero) for member in span], self._matrix(span), span)

    def span(self, function: sp.Expr) -> list[sp.Expr]:
        if (span := self._span(function)) is None:
            raise DerivationError(f"the moments that {text(function)} depends on never close")
        return span

    def _matrix(self, functions: list[sp.Expr]) -> list[list[sp.Expr]]:
        return [[later(self._rows[a].get(b, sp.S.Zero)) for b in functions] for a in functions]

    def _blocks(self, span: list[sp.Expr]) -> list[list[sp.Expr]]:
        """The groups of functions that feed each other. Those that others depend on come first."""
        return list(strongly_connected_components((span, [(a, b) for a in span for b in self._rows[a]])))

    def _span(self, function: sp.Expr) -> list[sp.Expr] | None:
        span, depth = [function], {function: 0}
        is_finite = self.is_polynomial and function.is_polynomial(*self.variables)
        for member in span:
            if member not in self._rows:
                switches = member.atoms(sp.Rel, sp.sign, sp.Abs, sp.Min, sp.Max)
                if any(switch.has(*self.variables) for switch in switches):
                    return None
                self._rows[member] = collect(self.generator(member), self.variables, self.region)
            reached = [other for other in self._rows[member] if other not in depth]
            depth.update(dict.fromkeys(reached, depth[member] + 1))
            span += reached
            is_finite = is_finite and all(other.is_polynomial(*self.variables) for other in reached)
            if is_finite and len(span) > MOST_ROWS:
                raise DerivationError(f"the mean of {text(function)} depends on more than {MOST_ROWS} moments")
            has_grown = depth[member] > _DEEPEST and size(member) > size(function) + 2
            if not is_finite and (len(span) > _MOST_FUNCTIONS or has_grown):
                return None
        return span

    def _solve(self, block: list[sp.Expr]) -> list[sp.Expr]:
        """By Putzer's formula: exp(A x) is a sum of repeated convolutions of exponentials at the eigenvalues."""
        matrix = sp.Matrix(self._matrix(block))
        pushes = [
            sp.Add(*(later(c) * self._means[b] for b, c in self._rows[a].items() if b not in block)) for a in block
        ]
        rates = [matrix[0]] if len(block) == 1 else self._eigenvalues(matrix)
        total, weights = sp.zeros(len(block), 1), sp.eye(len(block))
        starts, vector = block, pushes
        for rate in rates:
            growth = integral(rate, x, self.region)
            vector = [
                arranged(sp.exp(growth) * (start + integral(sp.exp(-growth) * push, x, self.region)), self.region)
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


def as_formula(expr: sp.Expr, region: Region) -> sp.Expr:
    """With each matrix exponential written out, however long that is. It holds where no two rates coincide."""
    formulas: dict[sp.Expr, sp.Expr] = {}
    for (row, coefficients), entries in sp.sift(expr.atoms(ExpEntry), lambda e: (e.row, e.coefficients)).items():
        if not row.is_plain or sp.Tuple(*coefficients).has(t, x):
            raise DerivationError("its matrix depends on time")
        *matrix, weights = row.pattern.filled(coefficients)
        h = [sp.Dummy(f"h{j}") for j in range(len(weights))]
        images = dict(zip(h, sp.Matrix(matrix) * sp.Matrix(h), strict=True))
        moments = Moments(images.__getitem__, h, region, is_polynomial=True)
        mean = sp.Add(*(w * moments.mean(member) for w, member in zip(weights, h, strict=True) if w != 0))
        formulas |= {entry: mean.diff(h[entry.column]).xreplace({x: entry.time}) for entry in entries}
    return arranged(expr.xreplace(formulas), region) if formulas else expr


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
