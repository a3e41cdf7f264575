"""A normal form that decides whether an expression is zero.

An expression becomes a sum of rational multiples of monomials, and a monomial is a product of powers: of symbols,
primes, function values, sums that could not be multiplied out, and of e. Exponents may be symbolic. Every rule used is
an identity for real arguments, so an empty sum proves that the expression vanishes wherever it is defined. The converse
holds for exponential polynomials with rational coefficients, and is not relied on.
"""

import math
from collections import defaultdict
from collections.abc import Callable, Iterable
from fractions import Fraction

import sympy as sp

from ..budget import deadline
from ..expressions.functions import Jet
from .region import Region

Monomial = frozenset[tuple[sp.Expr, sp.Expr]]  # (base, exponent); the base -1 stands for powers of i
Form = dict[Monomial, Fraction]

_ONE: Monomial = frozenset()
_FEW_DENOMINATORS = 6  # so many are cleared at once
_HIGHEST_DEGREE = 200  # of a polynomial that is factored
_MOST_BITS = 300  # of its numbers
_SMALL_PRIME = 10_000  # trial division goes this far
_THROUGH_EXP = (sp.sinh, sp.cosh, sp.tanh, sp.sin, sp.cos, sp.tan)


def _fraction(number: sp.Rational) -> Fraction:
    return Fraction(int(number.p), int(number.q))


def _whole_part(exponent: sp.Expr) -> int:
    return math.floor(_fraction(exponent.as_coeff_Add()[0]))


def _is_compound(base: sp.Expr) -> bool:
    """Whether a whole power of this base can be multiplied out."""
    return bool(base.is_Add or base.is_Mul or base.is_Pow or isinstance(base, _THROUGH_EXP))


def _sum(forms: Iterable[Form]) -> Form:
    total: Form = defaultdict(Fraction)
    for form in forms:
        deadline.checkpoint()
        for monomial, coefficient in form.items():
            total[monomial] += coefficient
    return {monomial: coefficient for monomial, coefficient in total.items() if coefficient}


def _term(powers: Iterable[tuple[sp.Expr, sp.Expr]], coefficient: Fraction = Fraction(1)) -> Form:
    merged: dict[sp.Expr, sp.Expr] = {}
    for base, exponent in powers:
        merged[base] = merged[base] + exponent if base in merged else exponent
    for base, exponent in merged.items():
        if base.is_Integer and (whole := _whole_part(exponent)):
            coefficient *= _fraction(base) ** whole
            merged[base] = exponent - whole
    return {frozenset(item for item in merged.items() if item[1] != 0): coefficient}


def _times(left: Form, right: Form) -> Form:
    return _sum(_term((*m, *n), a * b) for m, a in left.items() for n, b in right.items())


def to_expr(form: Form) -> sp.Expr:
    terms = (sp.Mul(sp.Rational(c), *(b**e for b, e in m)) for m, c in form.items())
    return sp.Add(*terms)


def is_factorable(polynomial: sp.Expr) -> bool:
    """Whether sympy can factor it soon.

    It writes out every power up to the degree, which for exp(-0.01441 t) + exp(-144.1 t) is 10,000, and it looks for a
    prime that is longer than the coefficients.
    """
    degrees = (abs(power.exp) for power in polynomial.atoms(sp.Pow) if power.exp.is_Integer)
    lengths = (max(abs(number.p), number.q).bit_length() for number in polynomial.atoms(sp.Rational))
    return max(degrees, default=0) <= _HIGHEST_DEGREE and max(lengths, default=0) <= _MOST_BITS


class Normaliser:
    """Knows signs from a region: sqrt(v**2) is v only where v is not negative. Piecewise is opaque to it."""

    def __init__(self, region: Region) -> None:
        self._region = region
        self._forms: dict[sp.Expr, Form] = {}
        self._factors: dict[sp.Expr, tuple[sp.Rational, list[tuple[sp.Expr, int]]]] = {}
        self._arguments: dict[sp.Expr, sp.Expr] = {}

    def is_zero(self, expr: sp.Expr) -> bool:
        """True only if `expr` is zero wherever it is defined."""
        return not self.reduced(expr)

    def reduced(self, expr: sp.Expr) -> Form:
        """The form of `expr`, less each group of terms that cancels over a common denominator."""
        form = self._merge_exponents(self.form(expr))
        entangled = {b for m in form for base, _ in m if _is_compound(base) for n in self.form(base) for b, _ in n}

        def family(monomial: Monomial) -> Monomial:
            parts = ((b, e - _whole_part(e) if _is_compound(b) or b in entangled else e) for b, e in monomial)
            return frozenset((b, e) for b, e in parts if e != 0 and (_is_compound(b) or b not in entangled))

        groups: dict[Monomial, Form] = defaultdict(dict)
        for monomial, coefficient in form.items():
            groups[family(monomial)][monomial] = coefficient
        rest = _sum(group for group in groups.values() if self.numerator(group))
        nested = any(_is_compound(base) for base in entangled)  # then one group can cancel against another
        return {} if nested and not self.numerator(rest) else rest

    def numerator(self, form: Form) -> Form:
        """`form` times the powers of sums that clear its denominators, multiplied out."""
        form = self._telescoped(form)
        while len(form) > 1:
            wholes = [{b: _whole_part(e) for b, e in monomial if _is_compound(b)} for monomial in form]
            least = {base: min(whole.get(base, 0) for whole in wholes) for whole in wholes for base in whole}
            if not any(count for whole in wholes for count in whole.values()):
                break
            terms = []
            for (monomial, coefficient), whole in zip(form.items(), wholes, strict=True):
                term = _term(((base, exponent - whole.get(base, 0)) for base, exponent in monomial), coefficient)
                for base, floor in least.items():
                    for _ in range(whole.get(base, 0) - floor):
                        term = _times(term, self.form(base))
                terms.append(term)
            form = self._merge_exponents(_sum(terms))
        return form

    def _telescoped(self, form: Form) -> Form:
        """Clearing n denominators at once makes 2**n terms. So first cancel each among the few terms that have it."""
        while True:
            holders: dict[sp.Expr, Form] = defaultdict(dict)
            for monomial, coefficient in form.items():
                for base, exponent in monomial:
                    if base.is_Add and exponent.is_Integer and exponent < 0:
                        holders[base][monomial] = coefficient
            if len(holders) <= _FEW_DENOMINATORS:
                return form
            base, group = min(holders.items(), key=lambda item: len(item[1]))
            shared = frozenset.intersection(*group)
            rest = sp.factor(to_expr({monomial - shared: coefficient for monomial, coefficient in group.items()}))
            merged = _times({shared: Fraction(1)}, self._as_factors(rest) if self.form(rest) else {})
            if any(b == base and e.is_negative for monomial in merged for b, e in monomial):
                return form
            form = _sum([form, {monomial: -coefficient for monomial, coefficient in group.items()}, merged])

    def _as_factors(self, expr: sp.Expr) -> Form:
        constant, factors = self._factor(expr)
        return _term(factors, _fraction(constant))

    def form(self, expr: sp.Expr) -> Form:
        if expr not in self._forms:
            self._forms[expr] = self._expand(expr)
        return self._forms[expr]

    def _expand(self, expr: sp.Expr) -> Form:
        if expr.is_Rational:
            return {_ONE: _fraction(expr)} if expr else {}
        if expr in (sp.nan, sp.zoo, sp.oo, -sp.oo):
            return _term([(sp.Dummy(), sp.S.One)])  # cancels against nothing
        if expr.is_Add:
            return _sum(map(self.form, expr.args))
        if expr.is_Mul:
            product: Form = {_ONE: Fraction(1)}
            for factor in sorted(map(self.form, expr.args), key=len):
                product = _times(product, factor)
            return product
        if expr is sp.I:
            return _term([(sp.S.NegativeOne, sp.S.Half)])
        if expr is sp.E or isinstance(expr, sp.exp):
            return self._exponential(sp.S.One if expr is sp.E else expr.args[0])
        if expr.is_Pow:
            return self._power(expr.base, self._canonical(expr.exp))
        if isinstance(expr, sp.log):
            return self._logarithm(expr.args[0])
        if isinstance(expr, _THROUGH_EXP):
            return self.form(expr.rewrite(expr.func, sp.exp, deep=False))
        if isinstance(expr, Jet):
            expr = expr.at(expr.order, self._argument(expr.argument))
        elif isinstance(expr, sp.Function) and not isinstance(expr, sp.Piecewise):
            if (changed := expr.func(*map(self._argument, expr.args))).func is not expr.func:
                return self.form(changed)
            expr = changed
        return _term([(expr, sp.S.One)])

    def _canonical(self, expr: sp.Expr) -> sp.Expr:
        return expr if expr.is_Atom else to_expr(self.form(expr))

    def _argument(self, expr: sp.Expr) -> sp.Expr:
        """The first expression seen that is equal to this one, so that equal arguments give equal function values."""
        if (expr := self._canonical(expr)) not in self._arguments:
            known = dict.fromkeys(self._arguments.values())
            rivals = [k for k in known if _has_quotient(expr - k)]
            self._arguments[expr] = expr  # comparing may come back to it
            self._arguments[expr] = next((k for k in rivals if not self.numerator(self.form(expr - k))), expr)
        return self._arguments[expr]

    def _merge_exponents(self, form: Form) -> Form:
        if not any(not e.is_Rational and _has_quotient(e) for monomial in form for _, e in monomial):
            return form
        self._argument(sp.S.Zero)
        return _sum(_term(((b, e if e.is_Rational else self._argument(e)) for b, e in m), c) for m, c in form.items())

    def _exponential(self, argument: sp.Expr) -> Form:
        result: Form = {_ONE: Fraction(1)}
        rest: Form = {}
        for monomial, coefficient in self.form(argument).items():
            logs = {base: power for base, power in monomial if isinstance(base, sp.log)}
            if list(logs.values()) == [1] and not any(base == -1 for base, _ in monomial):  # exp(c log(b)) is b**c
                (logarithm,) = logs
                exponent = to_expr({monomial - set(logs.items()): coefficient})
                result = _times(result, self._power(logarithm.args[0], exponent))
            else:
                rest[monomial] = coefficient
        return _times(result, _term([(sp.E, to_expr(rest))]))

    def _power(self, base: sp.Expr, exponent: sp.Expr) -> Form:
        if exponent.is_Integer and exponent >= 0:
            result: Form = {_ONE: Fraction(1)}
            for _ in range(int(exponent)):
                result = _times(result, self.form(base))
            return result
        if not self.form(base):  # 0**p is 0, 1 or nothing at all
            return {} if exponent.is_Rational and exponent > 0 else self.form(sp.nan)
        constant, factors = self._factor(base)
        if exponent.is_Integer:
            return _term(((f, n * exponent) for f, n in factors), _fraction(constant) ** int(exponent))
        return _term((f, self._canonical(n * exponent)) for f, n in self._nonnegative(constant, factors))

    def _logarithm(self, argument: sp.Expr) -> Form:
        if not self.form(argument):
            return self.form(sp.nan)
        parts = self._nonnegative(*self._factor(argument))
        logs = ({_ONE: Fraction(1)} if f is sp.E else _term([(sp.log(f, evaluate=False), sp.S.One)]) for f, _ in parts)
        return _sum(_times(self.form(count), log) for (_, count), log in zip(parts, logs, strict=True))

    def _nonnegative(
        self, constant: sp.Rational, factors: list[tuple[sp.Expr, sp.Expr]]
    ) -> list[tuple[sp.Expr, sp.Expr]]:
        """Regroup a product that is not negative into factors that are not: only over those do roots distribute."""
        found, unsigned = [], sp.sign(constant)
        for base, count in factors:
            if base == -1 or base.has(sp.I) or count.has(sp.I):
                unsigned *= base**count
            elif base.is_Integer or base is sp.E or (sign := self._region.weak_sign(base)) == 1:
                found.append((base, count))
            elif count.is_Integer and sign == -1:
                found.append((-base, count))
                unsigned *= sp.S.NegativeOne**count
            elif count.is_Integer and count.is_even:
                found.append((base**2, count / 2))
            elif count.is_Rational and not count.is_Integer:  # a root exists only of what is not negative
                found.append((base, count))
            else:
                unsigned *= base**count
        for part, side in ((abs(constant.p), 1), (constant.q, -1)):
            primes = sp.factorint(part, limit=_SMALL_PRIME)
            found += [(sp.Integer(prime), sp.Integer(side * times)) for prime, times in primes.items()]
        if unsigned == -1:  # defined only where another factor vanishes, if at all
            return [(sp.Dummy(), sp.S.One)]
        if unsigned != 1:
            found.append((unsigned, sp.S.One))
        return found

    def _factor(self, expr: sp.Expr) -> tuple[sp.Rational, list[tuple[sp.Expr, sp.Expr]]]:
        """A rational constant and (base, exponent) pairs whose product is `expr`, which is not zero."""
        if expr not in self._factors:
            form = self.form(expr)
            if expr.is_Mul or (expr.is_Pow and expr.exp.is_Integer):
                pairs = [(factor, 1) for factor in expr.args] if expr.is_Mul else [expr.args]
                parts = [(self._factor(factor), count) for factor, count in pairs]
                constant = sp.Mul(*(c**count for (c, _), count in parts))
                (merged, extra), *_ = _term((b, e * count) for (_, fs), count in parts for b, e in fs).items()
                self._factors[expr] = constant * sp.Rational(extra), list(merged)
            elif len(form) == 1:
                ((monomial, coefficient),) = form.items()
                self._factors[expr] = sp.Rational(coefficient), list(monomial)
            else:
                self._factors[expr] = self._factor_sum(form)
        return self._factors[expr]

    def _factor_sum(self, form: Form) -> tuple[sp.Rational, list[tuple[sp.Expr, sp.Expr]]]:
        polynomial, restore = self.as_polynomial(form)
        top, bottom = sp.together(polynomial).as_numer_denom()
        constant, factors = sp.S.One, []
        for part, side in ((top, 1), (bottom, -1)):
            content, found = sp.factor_list(part) if is_factorable(part) else _common_factors(part)
            if content == 0:
                return sp.S.One, [(sp.Dummy(), sp.S.One)]
            constant *= content**side
            for factor, count in found:
                restored = restore(factor)
                if restored.is_Add:
                    number = sp.S.NegativeOne if restored.could_extract_minus_sign() else sp.S.One
                    powers = [(number * restored, sp.S.One)]
                else:
                    number, powers = self._factor(restored)
                constant *= number ** (side * count)
                factors += [(base, exponent * side * count) for base, exponent in powers]
        return constant, factors

    def as_polynomial(self, form: Form) -> tuple[sp.Expr, Callable[[sp.Expr], sp.Expr]]:
        """`form` as a rational function of stand-ins for its roots, exponentials and calls, and the way back."""
        units: dict[tuple[sp.Expr, sp.Expr], sp.Rational] = {}  # base**rest occurs in whole multiples of this power
        uses: dict[tuple[sp.Expr, sp.Expr], set[tuple[Monomial, sp.Rational]]] = defaultdict(set)

        def split(base: sp.Expr, exponent: sp.Expr) -> tuple[int, list[tuple[sp.Rational, sp.Expr]]]:
            whole = _whole_part(exponent) if _is_compound(base) else 0
            return whole, [term.as_coeff_Mul() for term in sp.Add.make_args(exponent - whole) if term != 0]

        def survey(form: Form) -> None:
            holders: dict[tuple[sp.Expr, sp.Expr], list[Monomial]] = defaultdict(list)
            for monomial in form:
                for item in monomial:
                    holders[item].append(monomial)
            for (base, exponent), monomials in holders.items():
                whole, parts = split(base, exponent)
                for count, rest in parts:
                    units[base, rest] = sp.gcd(units.get((base, rest), 1 if rest == 1 else 0), count)
                    uses[base, rest].update((monomial, count) for monomial in monomials)
                if whole:
                    survey(self.form(base))

        def power(base: sp.Expr, exponent: sp.Expr) -> sp.Expr:
            whole, parts = split(base, exponent)
            named = (names[base, rest] ** (count / units[base, rest]) for count, rest in parts)
            return sp.Mul(build(self.form(base)) ** whole if whole else 1, *named)

        def build(form: Form) -> sp.Expr:
            return sp.Add(*(sp.Mul(sp.Rational(c), *(power(*item) for item in m)) for m, c in form.items()))

        survey(form)
        ordered = sorted(units, key=sp.default_sort_key)
        # Factoring is slow in many variables, so exponentials that only occur together share one stand-in.
        names: dict[tuple[sp.Expr, sp.Expr], sp.Expr] = {}
        back: dict[sp.Expr, sp.Expr] = {}
        by_pattern: dict[object, sp.Symbol] = {}
        for key in ordered:
            (base, rest), unit = key, units[key]
            pattern = frozenset((monomial, count / unit) for monomial, count in uses[key]) if base is sp.E else key
            if pattern in by_pattern:
                names[key] = sp.S.One
                back[by_pattern[pattern]] *= base ** (rest * unit)
            else:
                names[key] = by_pattern[pattern] = base if base.is_Symbol and rest == unit == 1 else sp.Dummy()
                back[names[key]] = base ** (rest * unit)
        return build(form), lambda expr: expr.xreplace(back)


def _common_factors(polynomial: sp.Expr) -> tuple[sp.Rational, list[tuple[sp.Expr, sp.Expr]]]:
    """As `sp.factor_list`, but only what all terms share is taken out."""
    content, product = sp.factor_terms(polynomial).as_coeff_Mul()
    return content, [factor.as_base_exp() for factor in sp.Mul.make_args(product) if factor != 1]


def _has_quotient(expr: sp.Expr) -> bool:
    return any(power.base.is_Add for power in expr.atoms(sp.Pow))
