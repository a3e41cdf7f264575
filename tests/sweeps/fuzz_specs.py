"""Seeded fuzzing of the expression parser and the spec reader. `make fuzz` runs many cases, and the tests a few.

Whatever is read must give a model or an InputError. What loads must print, and load back equal once saved. The value of
parsed text must be the one that Python gives the same text, with mpmath's numbers and functions.
"""

import argparse
import ast
import collections
import itertools
import operator
import random
import re
import sys
import time

import mpmath
import sympy as sp

import volspec as vs
from volspec.symbolic.expressions.functions import Jet, to_jets

VALUES = {"a": "1.37", "b": "-0.61", "v": "0.043", "t": "0.83"}
NUMBERS = ["0", "1", "2", "3", "7", "0.5", ".25", "2.", "0.04", "1e-3", "2.5E+1", "0.24", "0.987654321987", "12"]
ABSURD = ["1e308", "1e-400", "1e999", "1e99999", "9" * 300, "1000", "1001", "oo", "exp(exp(9))", "exp(-1e99)", "(1/0)"]
UNARY = "exp log sqrt Abs sign erf sin cos tan asin acos atan sinh cosh tanh asinh abs ln".split()  # noqa: SIM905
DAMAGE = [
    *"()*^-+,'\"[]{}=\n0.x#\\\t\x00\x7fρ−²",
    *("oo", "1e400", "dt", "dW", "sqrt(", "Max(", "diff(", "Piecewise((", "<", "True", "xi", '"""', "[[", "a." * 40),
]
MISFITS = [
    *("true", "0", "-1", "nan", "inf", "1e400", "9" * 400, "0x" + "f" * 5000, "1979-05-27", "07:32:00", '""', '"v"'),
    *("[]", "[[]]", "[1]", '["v"]', '[["v"]]', "{}", "{ a = 1 }", "{ value = [] }", "[" * 400 + "]" * 400, '"(0, 1)"'),
    *("{ maturities = [1], vols = [0.2] }", "{ maturities = [], vols = [] }", "{ maturities = [1], vols = [nan] }"),
    *("{ maturities = [1, 2], vols = [0.2] }", "{ maturities = [1], vols = [[1]] }", '"[1, 0]"', '"(oo, -oo)"'),
]


class Writer:
    """Random text by the grammar of specs. It is valid Python too, once `^` is `**`."""

    def __init__(self, rng, names, absurd=0.0):
        self.rng, self.names, self.absurd = rng, names, absurd

    def expression(self, depth):
        rng = self.rng
        if depth <= 0 or rng.random() < 0.12:
            if rng.random() < self.absurd:
                return rng.choice(ABSURD)
            return rng.choice(self.names if rng.random() < 0.6 else [*NUMBERS, "pi"])

        def part():
            return self.expression(depth - rng.choice([1, 1, 2]))

        forms = [
            (8, lambda: part() + rng.choice([" + ", " - ", "*", "/", "*", "-", "*-"]) + part()),
            (3, lambda: f"({part()})"),
            (1, lambda: rng.choice("+--") + part()),
            (2, lambda: f"({part()}){rng.choice(['**', '^', '^-'])}{self.expression(rng.choice([0, 0, 1]))}"),
            (5, lambda: f"{rng.choice(UNARY)}({part()})"),
            (1, lambda: self.extremum(depth)),
            (1, lambda: self.piecewise(depth)),
            (
                0.5,
                lambda: f"diff({part()}, {rng.choice(self.names)}, {rng.choice([1, 1, 2, 8 if self.absurd else 1])})",
            ),
            (0.5 if "t" in self.names else 0, lambda: f"xi({part()})"),
        ]
        weights, writers = zip(*forms, strict=True)
        return rng.choices(writers, weights)[0]()

    def extremum(self, depth):
        count = self.rng.choice([1, 2, 2, 3, 12])
        arguments = (self.expression(depth - 1 if count < 4 else 1) for _ in range(count))
        return f"{self.rng.choice(['Min', 'Max', 'min', 'max'])}({', '.join(arguments)})"

    def piecewise(self, depth):
        count = self.rng.choice([1, 1, 2, 3])
        pieces = [f"({self.expression(depth - 2)}, {self.condition(depth - 2)})" for _ in range(count)]
        return f"Piecewise({', '.join(pieces)}, ({self.expression(depth - 1)}, True))"

    def condition(self, depth):
        rng = self.rng
        if rng.random() < 0.3:
            joined = self.condition(depth - 1) + rng.choice([" and ", " or "]) + self.condition(depth - 1)
            return rng.choice([joined, f"({joined})"])
        text = self.expression(depth)
        for _ in range(rng.choice([1, 1, 1, 2])):
            text += rng.choice([" < ", " <= ", " > ", ">=", " < ", " > ", " == ", " != "]) + self.expression(depth)
        return text


def spec(variance="v", value="0.04 + t", upper="oo", assume="a > b", drift="0", loading="v", correlation="0"):
    return f"""name = "fuzzed"
drivers = ["W", "B"]
calculus = "ito"
variance = "{variance}"
assume = ["{assume}"]
[parameters]
a = {{ value = {VALUES["a"]}, range = "(0, {upper})" }}
b = {VALUES["b"]}
[functions]
xi = {{ value = "{value}" }}
[states.v]
value = {VALUES["v"]}
range = "[0, oo)"
sde = "({drift})*dt + ({loading})*dW"
[stock]
sde = "S*sqrt(v)*dB"
[correlations]
"W,B" = "{correlation}"
"""


def jump_spec(defined="a*v", intensity="p", first="exponential(a)", second="normal(b*Y, 0.1)", change="Y", size="J"):
    equations = spec().replace("*dW", f"*dW + ({change})*dN").replace("*dB", f"*dB + S*(exp({size}) - 1)*dN")
    return f"""{equations}[definitions]
p = "{defined}"
[jumps]
N = {{ intensity = "{intensity}", sizes = {{ Y = "{first}", J = "{second}" }} }}
"""


SWAP_RATES = """name = "fuzzed"
[parameters]
a = 0.5
[swap_rate]
g = "a*w"
rho = "-0.5"
xi = "0.04"
"""


class NoValueError(Exception):
    """The text is not a real number at the point, or sits on an edge."""


def _real(function):
    def checked(*arguments):
        if any(isinstance(u, mpmath.mpc) or not abs(u) < 1e6 for u in arguments):
            raise NoValueError
        result = function(*arguments)
        if isinstance(result, mpmath.mpc) or not mpmath.isfinite(result):
            raise NoValueError
        return result

    return checked


def _xi(u):
    return 2 + mpmath.sin(u)


_FUNCTIONS = {name: _real(getattr(mpmath, name)) for name in UNARY if name not in ("Abs", "abs")} | {
    **dict.fromkeys(["Abs", "abs"], _real(abs)),
    **dict.fromkeys(["Max", "max"], _real(lambda *values: max(values))),
    **dict.fromkeys(["Min", "min"], _real(lambda *values: min(values))),
    "xi": _real(_xi),
}
_ARITHMETIC = {"Add": operator.add, "Sub": operator.sub, "Mult": operator.mul, "Div": operator.truediv}
_RELATIONS = {"<": "lt", "<=": "le", ">": "gt", ">=": "ge", "==": "eq", "!=": "ne"}
_COMPARISONS = {"Lt": "lt", "LtE": "le", "Gt": "gt", "GtE": "ge", "Eq": "eq", "NotEq": "ne"}


def python_value(node, point, source):
    """Python's own parser gave the tree, so precedence and association are judged independently."""

    def value(part, at=point):
        return python_value(part, at, source)

    match node:
        case ast.Constant(value=True):
            return True
        case ast.Constant():
            return mpmath.mpf(source[node.col_offset : node.end_col_offset])
        case ast.Name():
            return +mpmath.pi if node.id == "pi" else point[node.id]
        case ast.UnaryOp():
            return -value(node.operand) if isinstance(node.op, ast.USub) else value(node.operand)
        case ast.BinOp():
            operation = _ARITHMETIC.get(type(node.op).__name__, operator.pow)
            return _real(operation)(value(node.left), value(node.right))
        case ast.BoolOp():
            return (all if isinstance(node.op, ast.And) else any)([value(part) for part in node.values])
        case ast.Compare():
            sides = list(itertools.pairwise(map(value, [node.left, *node.comparators])))
            if any(0 < abs(left - right) < 1e-30 for left, right in sides):
                raise NoValueError
            tests = [getattr(operator, _COMPARISONS[type(sign).__name__]) for sign in node.ops]
            return all(test(*pair) for test, pair in zip(tests, sides, strict=True))
        case ast.Call(func=ast.Name(id="Piecewise")):
            pieces = [[value(part) for part in piece.elts] for piece in node.args]
            return next(result for result, holds in pieces if holds)
        case ast.Call(func=ast.Name(id="diff"), args=[body, variable, order]):
            name = variable.id
            return mpmath.diff(lambda u: value(body, point | {name: u}), point[name], order.value)
    return _FUNCTIONS[node.func.id](*map(value, node.args))


def held_value(expr, point):
    """Of what the model holds, with mpmath and none of sympy's simplifications."""
    if expr.is_Rational:
        return mpmath.mpf(expr.p) / expr.q
    if expr.is_Atom:
        return point[expr.name] if expr.is_Symbol else {sp.pi: +mpmath.pi, sp.E: +mpmath.e, sp.true: True}[expr]
    if isinstance(expr, sp.Piecewise):
        return next(held_value(result, point) for result, when in expr.args if held_value(when, point))
    if isinstance(expr, Jet):
        return mpmath.diff(_xi, held_value(expr.argument, point), expr.order)
    parts = [held_value(part, point) for part in expr.args]
    if isinstance(expr, sp.Rel):
        return getattr(operator, _RELATIONS[expr.rel_op])(*parts)
    gathered = {sp.Add: mpmath.fsum, sp.Mul: mpmath.fprod, sp.And: all, sp.Or: any}
    if expr.func in gathered:
        return gathered[expr.func](parts)
    if isinstance(expr, sp.Min | sp.Max):
        return max(parts) if isinstance(expr, sp.Max) else min(parts)
    return parts[0] ** parts[1] if expr.is_Pow else getattr(mpmath, expr.func.__name__.replace("Abs", "fabs"))(*parts)


def reference(text):
    """Python's value of the text, if it is the same at two precisions."""
    source = text.replace("^", "**")
    tree, found = ast.parse(source, mode="eval").body, []
    for digits in (60, 90):
        with mpmath.workdps(digits):
            found.append(python_value(tree, _point(), source))
    if not mpmath.almosteq(*found, 1e-20, 1e-20):
        raise NoValueError
    return found[1]


def _point():
    return {name: mpmath.mpf(value) for name, value in VALUES.items()}


def load(read):
    """The model, checked to print and to survive saving, or the refusal."""
    try:
        model = read()
    except vs.InputError as error:
        return None, "refused at the time limit" if "too intricate" in str(error) else "refused"
    model._repr_latex_()
    saved = vs.to_toml(model)
    assert vs.from_toml(saved) == model, f"it loads back as another model:\n{saved}"
    return model, "loaded"


def value_case(rng):
    text = Writer(rng, list(VALUES)).expression(rng.randint(2, 5))

    def run():
        model, outcome = load(lambda: vs.from_toml(spec(variance=text)))
        try:
            expected = reference(text)
        except (NoValueError, ZeroDivisionError):
            return outcome
        if model is None:
            return outcome + ", though it has a value"
        with mpmath.workdps(90):
            found = held_value(to_jets(model.variance), _point())
        assert mpmath.almosteq(found, expected, 1e-15, 1e-15), f"{model.variance} is {found}, not {expected}"
        return "loaded, with Python's value"

    return text, run


def absurd_case(rng):
    states, constants = Writer(rng, list(VALUES), 0.15), Writer(rng, ["a", "b"], 0.15)
    writers = dict.fromkeys(["variance", "drift", "loading", "correlation"], states.expression)
    writers |= {"value": Writer(rng, ["a", "t"], 0.15).expression, "assume": constants.condition}
    writers["upper"] = Writer(rng, ["b"], 0.15).expression
    key = rng.choice(sorted(writers))
    text = spec(**{key: writers[key](rng.randint(1, 5))})
    return text, lambda: load(lambda: vs.from_toml(text))[1]


def jump_case(rng):
    """One part of the jumps or the definitions is random. What loads must have a generator, or say why not."""

    def expression(*names):
        return Writer(rng, [*VALUES, *names], 0.05).expression(rng.randint(0, 3))

    def law(*names):
        name, count = rng.choice([("normal", 2), ("exponential", 1), ("double_exponential", 3), ("gamma", 2), ("", 2)])
        arguments = ", ".join(rng.choice(["a", "0.25", expression(*names)]) for _ in range(count))
        return f"{name}({arguments})" if name else f"discrete([{arguments}], [0.25, 0.75])"

    writers = {"defined": expression, "intensity": lambda: expression("p"), "first": lambda: law("p")}
    writers |= {"second": lambda: law("Y")} | dict.fromkeys(["change", "size"], lambda: expression("Y", "J", "J", "p"))
    key = rng.choice(sorted(writers))
    text = jump_spec(**{key: writers[key]()})

    def run():
        model, outcome = load(lambda: vs.from_toml(text))
        try:
            rates = sp.Tuple(model.short_variance, model.generator("v")) if model else sp.Tuple()
        except vs.DerivationError:
            return "loaded, without closed forms"
        assert not rates.has(*sp.symbols("Y J"), sp.nan, sp.zoo), rates
        return outcome

    return text, run


def damaged_case(rng):
    sound = [spec(drift="a*(0.04 - v)", correlation="b"), spec(variance="xi'(t)*v"), jump_spec(), SWAP_RATES]
    text = rng.choice(sound)
    for _ in range(rng.choice([1, 1, 2])):
        lines = text.split("\n")
        match rng.randrange(4):
            case 0:
                at = rng.randrange(len(text))
                text = text[:at] + rng.choice(DAMAGE) + text[at + rng.randrange(4) :]
            case 1:
                lines.insert(rng.randrange(len(lines)), lines.pop(rng.randrange(len(lines))))
                text = "\n".join(lines)
            case _:
                old = rng.choice(list(re.finditer(r'(?<== )(?:"[^"\n]*"|[-0-9.]+|\[.*\])', text)))
                text = text[: old.start()] + rng.choice(MISFITS) + text[old.end() :]
    return text, lambda: load(lambda: vs.from_toml(text))[1]


def sympy_case(rng):
    """Built in Python, with floats and with parts left unevaluated."""
    leaves = [*sp.symbols("a b v"), sp.Symbol("v", positive=True), vs.t, *map(sp.S, [0, 2, -1, 0.1, 1.5, 1e300, "1/3"])]
    unary = [sp.exp, sp.log, sp.Abs, sp.sign, sp.tanh, sp.asin, sp.Heaviside, sp.floor, sp.Function("xi")]

    def build(depth):
        if depth == 0 or rng.random() < 0.15:
            return rng.choice(leaves)
        function = rng.choice([sp.Add, sp.Mul, sp.Add, sp.Mul, sp.Pow, sp.Max, sp.Min, sp.Derivative, *unary[:6]])
        if function is sp.Derivative:
            return sp.Derivative(build(depth - 1), rng.choice(leaves[:3]), evaluate=False)
        if function in unary:
            return rng.choice(unary)(build(depth - 1), evaluate=False)
        return function(build(depth - 1), build(depth - 1), evaluate=False)

    expr = build(rng.randint(1, 4))
    return expr, lambda: load(lambda: vs.from_toml(spec()).replace(variance=expr))[1]


KINDS = {"value": value_case, "absurd": absurd_case, "damaged": damaged_case, "sympy": sympy_case, "jumps": jump_case}


def case(kind, seed):
    """The input, and a function that tries it and says how it went."""
    return KINDS[kind](random.Random(f"{kind} {seed}"))


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--count", type=int, default=2000, help="cases of each kind")
    parser.add_argument("--first", type=int, default=0, help="the first seed")
    parser.add_argument("--kind", choices=KINDS, action="append")
    options = parser.parse_args()
    failures = 0
    for kind in options.kind or KINDS:
        outcomes, slowest = collections.Counter(), 0.0
        for seed in range(options.first, options.first + options.count):
            given, run = case(kind, seed)
            start = time.process_time()
            try:
                outcomes[run()] += 1
            except Exception as error:
                outcomes["FAILED"] += 1
                print(f"{kind} {seed}: {type(error).__name__}: {error}\n{sp.srepr(given)}\n", flush=True)
            slowest = max(slowest, time.process_time() - start)
        print(f"{kind}: {dict(outcomes)}; the slowest took {slowest:.1f} s", flush=True)
        failures += outcomes["FAILED"]
    return 1 if failures else 0


if __name__ == "__main__":
    sys.exit(main())
