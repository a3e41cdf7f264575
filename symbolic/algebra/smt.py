"""Real arithmetic for z3.

Every operation that is not polynomial gets a name, and facts that are true of it wherever it is defined. So each real
point is a model of the encoding, and "unsat" is a proof. A model of the encoding need not be a real point.
"""

import contextlib
import enum
import itertools
import math
import re
import time
from collections.abc import Callable, Iterator, Sequence
from fractions import Fraction
from typing import Any, NamedTuple

import sympy as sp

from ..budget import deadline
from ..expressions.functions import Jet, kummer_damping, to_piecewise
from ..expressions.intervals import Evaluator

_LARGEST_ROOT = 12  # higher roots are treated as general powers
_LARGEST_FAMILY = 10  # for facts about pairs
_LARGEST_MULTIPLE = 8  # exp(n u) is a power of exp(u) up to this n
_SURE_BITS = 40  # of a constant such as pi, which is given to the solver as an interval
_SMALLEST_CONSTANT = 1e-40  # the bounds of a smaller one would be long fractions
_STEPS_A_SECOND = 300_000  # for each search
_PATIENCE = 2  # how many times longer than their due those steps may take
_PREPARE = "simplify propagate-values solve-eqs elim-term-ite"
# The order of the variables decides how hard a problem is. z3's own portfolio, `qfnra`, switches by the wall clock.
_SEARCHES = ("qfnra-nlsat", "(using-params qfnra-nlsat :shuffle_vars true :seed 11)")


class Answer(enum.StrEnum):
    """In z3's words."""

    SAT = "sat"
    UNSAT = "unsat"
    UNKNOWN = "unknown"


class Outcome(NamedTuple):
    answer: Answer
    values: dict[sp.Symbol, sp.Rational]  # with SAT, the solver's point; irrational values are rounded


def _number(value: sp.Rational | Fraction | int) -> str:
    top, bottom = (value.p, value.q) if isinstance(value, sp.Rational) else Fraction(value).as_integer_ratio()
    size = f"{abs(top)}.0" if bottom == 1 else f"(/ {abs(top)}.0 {bottom}.0)"
    return f"(- {size})" if top < 0 else size


def _raised(term: str, count: int) -> str:
    if count == 0:
        return "1.0"
    return term if count == 1 else f"(* {' '.join([term] * count)})"


def _ordered_alike(a: str, b: str, u: str, v: str) -> str:
    return f"(and (= (< {a} {b}) (< {u} {v})) (= (= {a} {b}) (= {u} {v})))"


class Encoding:
    def __init__(self, formulas: Sequence[sp.Basic]) -> None:
        self.symbols: dict[sp.Symbol, str] = {}
        self._terms: dict[Any, str] = {}
        self._count = 0
        self._facts: list[str] = []
        self._families: dict[Any, list[tuple[str, str]]] = {}
        formulas = [_lower(formula) for formula in formulas]
        self._units = _units(formulas)
        self._facts += [self._formula(formula) for formula in formulas]

    def script(self) -> str:
        names = "".join(f"(declare-const n{i} Real)" for i in range(self._count))
        return names + "".join(f"(assert {fact})" for fact in self._facts)

    def _fresh(self) -> str:
        self._count += 1
        return f"n{self._count - 1}"

    def _formula(self, formula: sp.Basic) -> str:
        if isinstance(formula, sp.Rel):
            sign = {"==": "=", "!=": "distinct"}.get(formula.rel_op, formula.rel_op)
            return f"({sign} {self._term(formula.lhs)} {self._term(formula.rhs)})"
        if formula.is_Atom:
            return "true" if formula else "false"
        connective = {sp.And: "and", sp.Or: "or", sp.Not: "not", sp.Implies: "=>", sp.ITE: "ite"}[formula.func]
        return f"({connective} {' '.join(map(self._formula, formula.args))})"

    def _term(self, expr: sp.Expr) -> str:
        if expr not in self._terms:
            self._terms[expr] = self._encode(expr)
        return self._terms[expr]

    def _encode(self, expr: sp.Expr) -> str:
        if expr.is_Rational:
            return _number(expr)
        if expr.is_Symbol:
            return self.symbols.setdefault(expr, self._fresh())
        if expr.is_Add or expr.is_Mul:
            return f"({'+' if expr.is_Add else '*'} {' '.join(map(self._term, expr.args))})"
        if isinstance(expr, sp.Piecewise):
            result = self._term(expr.args[-1].expr) if expr.args[-1].cond == sp.true else self._fresh()
            for value, when in reversed([piece for piece in expr.args if piece.cond != sp.true]):
                result = f"(ite {self._formula(when)} {self._term(value)} {result})"
            return result
        if expr.is_Pow and expr.exp.is_Rational and expr.exp.q <= _LARGEST_ROOT:
            return self._rational_power(expr.base, expr.exp)
        name = self._power(expr) if expr.is_Pow else self._function(expr)
        if not expr.free_symbols:
            self._enclose(name, Evaluator({}).approximate(expr))
        return name

    def _enclose(self, name: str, value: float) -> None:
        if math.isfinite(value) and abs(value) > _SMALLEST_CONSTANT:
            slack = abs(value) / 2**_SURE_BITS
            self._facts.append(f"(< {_number(Fraction(value - slack))} {name} {_number(Fraction(value + slack))})")

    def _rational_power(self, base: sp.Expr, exponent: sp.Rational) -> str:
        term = self._term(base)
        if exponent.q > 1:
            if (key := ("root", base, exponent.q)) not in self._terms:
                root = self._terms[key] = self._fresh()
                self._facts.append(f"(=> (>= {term} 0.0) (and (>= {root} 0.0) (= {_raised(root, exponent.q)} {term})))")
            term = self._terms[key]
        return self._integer_power(term, exponent.p)

    def _integer_power(self, term: str, count: int) -> str:
        if count < 0:
            if (key := ("inverse", term)) not in self._terms:
                inverse = self._terms[key] = self._fresh()
                self._facts.append(f"(or (= {term} 0.0) (= (* {inverse} {term}) 1.0))")
            term = self._terms[key]
        return _raised(term, abs(count))

    def _increasing(self, family: Any, argument: str, value: str, provided: str = "true") -> None:
        """Within a family, values are ordered like their arguments."""
        members = self._families.setdefault(family, [])
        if len(members) < _LARGEST_FAMILY:
            for other, its_value in members:
                domain = provided.format(a=argument, b=other)
                self._facts.append(f"(=> {domain} {_ordered_alike(argument, other, value, its_value)})")
            members.append((argument, value))

    def _power(self, expr: sp.Pow) -> str:
        base, exponent, name = self._term(expr.base), self._term(expr.exp), self._fresh()
        self._facts.append(f"(=> (> {base} 0.0) (> {name} 0.0))")
        self._facts.append(f"(=> (and (= {base} 0.0) (> {exponent} 0.0)) (= {name} 0.0))")
        self._facts.append(f"(=> (or (= {base} 1.0) (= {exponent} 0.0)) (= {name} 1.0))")
        parts = [term.as_coeff_Mul() for term in sp.Add.make_args(sp.expand_mul(expr.exp))]
        if not expr.exp.is_Rational and parts != [(1, expr.exp)] and all(c.q <= _LARGEST_ROOT for c, _ in parts):
            # b**(2*p + 1/2) is (b**p)**2 * sqrt(b) for b > 0
            factors = (self._rational_power(sp.Pow(expr.base, rest, evaluate=rest == 1), c) for c, rest in parts)
            self._facts.append(f"(=> (> {base} 0.0) (= {name} (* 1.0 {' '.join(factors)})))")
            return name
        if (key := ("exponents", expr.base)) not in self._families:
            half = self._rational_power(expr.base, sp.S.Half)
            self._families[key] = [("0.0", "1.0"), ("0.5", half), ("1.0", base), ("2.0", _raised(base, 2))]
        for other, its_value in self._families[key][:_LARGEST_FAMILY]:
            self._facts.append(f"(=> (> {base} 1.0) {_ordered_alike(exponent, other, name, its_value)})")
            self._facts.append(f"(=> (< 0.0 {base} 1.0) {_ordered_alike(exponent, other, its_value, name)})")
        self._families[key].append((exponent, name))
        self._increasing(("bases", expr.exp), base, name, f"(and (> {exponent} 0.0) (>= {{a}} 0.0) (>= {{b}} 0.0))")
        return name

    def _exponential(self, argument: sp.Expr) -> str:
        """exp(2a - b) is exp(a)**2/exp(b), so that products of exponentials cancel."""
        factors = []
        for term in sp.Add.make_args(sp.expand_mul(argument)):
            coefficient, rest = term.as_coeff_Mul()
            count = coefficient / self._units.get(rest, coefficient)
            count = count if count.is_Integer and abs(count) <= _LARGEST_MULTIPLE else sp.S.One
            if (key := ("exp", term / count)) not in self._terms:
                u, name = self._term(term / count), self._fresh()
                self._terms[key] = name
                self._facts.append(f"(and (> {name} 0.0) (>= {name} (+ 1.0 {u})) (<= (* {name} (- 1.0 {u})) 1.0))")
                self._facts.append(_ordered_alike(u, "0.0", name, "1.0"))
                self._increasing(sp.exp, u, name)
            factors.append(self._integer_power(self._terms[key], int(count)))
        product = f"(* 1.0 {' '.join(factors)})"
        if len(factors) > 1:
            self._facts.append(_ordered_alike(self._term(argument), "0.0", product, "1.0"))
        return product

    def _function(self, expr: sp.Expr) -> str:
        if expr is sp.E or isinstance(expr, sp.exp):
            return self._exponential(sp.S.One if expr is sp.E else expr.args[0])
        name = self._fresh()
        if isinstance(expr, kummer_damping):
            self._facts.append(f"(> {name} 0.0)")
        if len(expr.args) != 1 or isinstance(expr, Jet):
            return name
        u = self._term(expr.args[0])
        if isinstance(expr, sp.log):
            self._facts.append(f"(=> (> {u} 0.0) (and (<= {name} (- {u} 1.0)) (>= (* {name} {u}) (- {u} 1.0))))")
            self._increasing(sp.log, u, name, "(and (> {a} 0.0) (> {b} 0.0))")
        elif isinstance(expr, sp.gamma):
            self._facts.append(f"(=> (> {u} 0.0) (> {name} 0.0))")
        elif isinstance(expr, sp.sin | sp.cos):
            self._terms[expr] = name
            other = self._term((sp.cos if isinstance(expr, sp.sin) else sp.sin)(expr.args[0]))
            self._facts.append(f"(= (+ {_raised(name, 2)} {_raised(other, 2)}) 1.0)")
            ends = (sp.S.Zero, sp.pi) if isinstance(expr, sp.sin) else (-sp.pi / 2, sp.pi / 2)
            self._facts.append(f"(=> (< {self._term(ends[0])} {u} {self._term(ends[1])}) (> {name} 0.0))")
        elif isinstance(expr, sp.atan | sp.erf | sp.asinh):
            self._facts.append(_ordered_alike(u, "0.0", name, "0.0"))
            self._increasing(expr.func, u, name)
            if not isinstance(expr, sp.asinh):
                bound = self._term(sp.pi / 2) if isinstance(expr, sp.atan) else "1.0"
                self._facts.append(f"(< (- {bound}) {name} {bound})")
        return name


def _lower(formula: sp.Basic) -> sp.Basic:
    for function in (sp.sinh, sp.cosh, sp.tanh):
        if formula.has(function):
            formula = formula.replace(function, lambda u, f=function: f(u).rewrite(f, sp.exp))
    return to_piecewise(formula)


def _units(formulas: Sequence[sp.Basic]) -> dict[sp.Expr, sp.Rational]:
    """For each monomial in an exponent, the number of which all its coefficients are whole multiples."""
    units: dict[sp.Expr, sp.Rational] = {}
    for exponential in itertools.chain.from_iterable(formula.atoms(sp.exp) for formula in formulas):
        for term in sp.Add.make_args(sp.expand_mul(exponential.args[0])):
            coefficient, rest = term.as_coeff_Mul()
            units[rest] = sp.gcd(units.get(rest, 0), coefficient)
    return units


def solve(formulas: Sequence[sp.Basic], seconds: float) -> Outcome:
    """Whether the formulas can hold together.

    `seconds` is turned into a count of z3's own steps, so an "unknown" that comes of it is the same on every run.
    """
    encoding = Encoding(formulas)
    for search in _SEARCHES:
        outcome = _search(encoding, search, seconds)
        if outcome.answer != Answer.UNKNOWN:
            return outcome
    return Outcome(Answer.UNKNOWN, {})


def _search(encoding: Encoding, search: str, seconds: float) -> Outcome:
    """Steps on huge numbers are slow, so CPU time is limited too.

    z3's timer reads the wall clock. If it rings before the CPU time is spent, the search gets a longer one.
    """
    problem = f"(set-option :rlimit {max(1, int(seconds * _STEPS_A_SECOND))})(set-logic QF_NRA){encoding.script()}"
    allowed = min(_PATIENCE * seconds, deadline.remaining())
    timer = 1.25 * allowed + 0.01  # with room for the wall clock to run ahead
    while True:
        with _solver() as ask:
            began, began_on_wall = deadline.clock(), time.monotonic()
            answer = ask(f"{problem}(check-sat-using (try-for (then {_PREPARE} {search}) {math.ceil(1000 * timer)}))")
            if answer == Answer.SAT:
                names = encoding.symbols.items()
                values = {symbol: _rational(ask(f"(eval {name} :completion true)")) for symbol, name in names}
                return Outcome(Answer.SAT, values)
            if answer == Answer.UNSAT:
                return Outcome(Answer.UNSAT, {})
            has_rung = time.monotonic() - began_on_wall >= 0.9 * timer
            if not has_rung:
                return Outcome(Answer.UNKNOWN, {})
        if deadline.clock() - began >= allowed:
            deadline.checkpoint()
            deadline.note_cut()
            return Outcome(Answer.UNKNOWN, {})
        timer *= 2


@contextlib.contextmanager
def _solver() -> Iterator[Callable[[str], str]]:
    """A function from commands to z3's answer, in a context of its own."""
    import z3

    config = z3.Z3_mk_config()
    context = z3.Z3_mk_context(config)
    z3.Z3_del_config(config)
    handler = z3.Z3_set_error_handler(context, z3.z3_error_handler)
    try:
        yield lambda commands: str(z3.Z3_eval_smtlib2_string(context, commands)).strip()
    finally:
        z3.Z3_del_context(context)
        del handler


def _rational(printed: str) -> sp.Rational:
    """The value of `2.0`, `(- (/ 1.0 3.0))` or `(root-obj (+ (^ x 2) (- 2)) 1)`."""
    stack: list[list[Any]] = [[]]
    variable = sp.Symbol("x")
    for token in re.findall(r"[()]|[^\s()]+", printed):
        if token == "(":
            stack.append([])
        elif token != ")":
            stack[-1].append(sp.Rational(*Fraction(token).as_integer_ratio()) if token[0].isdigit() else token)
        else:
            head, *items = stack.pop()
            items = [variable if item == "x" else item for item in items]
            if head == "root-obj":
                root = sp.Poly(items[0], variable).real_roots()[int(items[1]) - 1]
                stack[-1].append(sp.Rational(root.evalf(30)))
            elif head == "-":
                stack[-1].append(-items[0] if len(items) == 1 else items[0] - items[1])
            else:
                stack[-1].append({"+": sp.Add, "*": sp.Mul, "^": sp.Pow, "/": lambda a, b: a / b}[head](*items))
    return stack[0][0]
