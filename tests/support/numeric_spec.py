"""A spec file read as numbers, for the judge of verdicts. It uses neither volspec nor sympy.

Expressions are compiled by Python and evaluated by mpmath at 220 digits, which leaves room for finite differences that
are good to 60. A point is a dict of the states, `S`, `t` and `x`. Only texts that the tests wrote are read here.
"""

import ast
import functools
import itertools
import math
import re
import tomllib
from dataclasses import dataclass, replace

import mpmath

mp = mpmath.mp.clone()
mp.dps = 220
STEP = mp.mpf("1e-35")  # of finite differences
TINY = mp.mpf("1e-40")  # anything smaller is rounding
NUDGE = mp.mpf("1e-70")  # moves a parameter off a 0/0
NUMBER = re.compile(r"(?<![\w.])\d+\.?\d*(?:e-?\d+)?")


class UndefinedError(ArithmeticError):
    """An expression has no real value at the point."""


def _piecewise(*pieces):
    return next(value for value, applies in pieces if applies)()


def _tanh(u):
    return mp.tanh(u) if abs(u) < 1000 else mp.sign(u)


FUNCTIONS = {name: getattr(mp, name) for name in ("exp", "log", "sqrt", "sign", "sin", "cos", "atan", "sinh", "erf")}
FUNCTIONS |= {"Abs": abs, "Min": min, "Max": max, "tanh": _tanh, "Piecewise": _piecewise, "pi": +mp.pi, "oo": mp.inf}
FUNCTIONS |= {"number": functools.cache(mp.mpf)}


@functools.cache
def _compiled(text):
    """Decimals keep all their digits, and a piece is evaluated only where it applies."""
    source = NUMBER.sub(lambda match: f"number('{match[0]}')", text.replace("'(", "_slope("))
    tree = ast.parse(source, mode="eval")
    for node in ast.walk(tree):
        if isinstance(node, ast.Call) and node.func.id == "Piecewise":
            for piece in node.args:
                piece.elts[0] = ast.Lambda(ast.parse("lambda: 0", mode="eval").body.args, piece.elts[0])
    return compile(ast.fix_missing_locations(tree), text, "eval")


@functools.cache
def names_in(text):
    return frozenset(re.findall(r"[A-Za-z_]\w*", text))


@dataclass(frozen=True)
class End:
    at: object
    closed: bool
    outward: int  # -1 for the lower end


class Spec:
    """The equations at the file's parameter values, or at `values`. Where they are 0/0, `is_limit` and the limit."""

    def __init__(self, text, values=None):
        self.data = data = tomllib.loads(text)
        self.drivers = data["drivers"]
        self.differentials = ["dt", *(f"d{name}" for name in (*self.drivers, *data.get("jumps", {})))]
        self.curve, self.variance = data.get("curve"), data.get("variance")
        self.domain = data.get("domain", [])
        self.stratonovich = data.get("calculus") == "stratonovich"
        self.correlations = {tuple(pair.split(",")): rho for pair, rho in data.get("correlations", {}).items()}
        values = {name: entry["value"] for name, entry in data.get("parameters", {}).items()} | (values or {})
        self.parameters = {name: mp.mpf(str(value)) for name, value in values.items()}
        self.scope = FUNCTIONS | self.parameters
        functions = {name: entry["value"] for name, entry in data.get("functions", {}).items()}
        for name, value in functions.items():
            self._declare(name, value)

        variables = dict(data.get("states", {}))
        if "stock" in data:
            variables["S"] = {"value": 1.25, "range": "(0, oo)"} | data["stock"]
        self.sdes = {name: entry["sde"] for name, entry in variables.items()}
        self.ends = {name: self._ends(entry["range"]) for name, entry in variables.items()}
        self.ends |= {"t": self._ends("[0, oo)"), "x": self._ends("[0, oo)")}
        self.start = {name: mp.mpf(str(entry["value"])) for name, entry in variables.items()}

        self.texts = [*self.sdes.values(), *self.correlations.values(), *filter(None, [self.curve, self.variance])]
        self.texts += [entry["intensity"] for entry in data.get("jumps", {}).values()]
        written = {mp.mpf(found) for each in [*self.texts, *functions.values()] for found in NUMBER.findall(each)}
        written |= {mp.zero, *self.parameters.values()}
        self._numbers = sorted(written | {-number for number in written})
        self.is_limit = False

    def _declare(self, name, text):
        def function(argument):
            return self.value(text, {"t": argument})

        self.scope[name] = function
        self.scope[f"{name}_slope"] = lambda u: (function(u + STEP) - function(u - STEP)) / (2 * STEP)

    def _ends(self, text):
        lower, upper = (self.value(part.strip(), {}) for part in text[1:-1].split(","))
        return End(lower, text[0] == "[", -1), End(upper, text[-1] == "]", 1)

    def take_limit(self, point):
        """If the equations are undefined at this ordinary point, move the parameter whose limit mends that."""
        point = point | dict.fromkeys(self.differentials, mp.one)

        def everything():
            return [attempt(self.value, text, point) for text in self.texts]

        if None not in everything():
            return
        for name, value in self.parameters.items():
            self.scope[name] = value - NUDGE
            below = everything()
            self.scope[name] = value + NUDGE
            above = everything()
            if None not in below + above and all(abs(a - b) < TINY for a, b in zip(above, below, strict=True)):
                self.is_limit = True
                return
            self.scope[name] = value

    def close_ranges(self):
        for name in self.sdes:
            self.ends[name] = tuple(replace(end, closed=mp.isfinite(end.at)) for end in self.ends[name])

    def evaluate(self, text, point):
        return eval(_compiled(text), self.scope | point)

    def value(self, text, point):
        try:
            result = self.evaluate(text, point)
        except ZeroDivisionError:
            raise UndefinedError(text) from None
        except TypeError as error:
            if "complex" not in str(error):
                raise
            raise UndefinedError(text) from None
        if isinstance(result, mp.mpc) or mp.isnan(result) or (point and mp.isinf(result)):
            raise UndefinedError(text)
        return result

    def edges(self, name):
        """Where an expression may break as this variable moves: the numbers that the spec mentions."""
        lower, upper = self.ends[name]
        return [number for number in self._numbers if lower.at < number < upper.at]

    def inputs(self, name):
        """The other variables, and time, on which this one's equation depends."""
        return (names_in(self.sdes[name]) & self.ends.keys()) - {name}

    def absorbed(self, point):
        return "S" in self.sdes and any(end.closed and point["S"] == end.at for end in self.ends["S"])

    def correlation(self, first, second, point):
        text = self.correlations.get((first, second)) or self.correlations.get((second, first))
        return self.value(text, point) if text else mp.mpf(first == second)

    def _term(self, name, differential, point):
        if differential not in names_in(self.sdes[name]) or (name == "S" and self.absorbed(point)):
            return mp.zero
        others = dict.fromkeys(self.differentials, mp.zero)
        return self.value(self.sdes[name], point | others | {differential: mp.one})

    def noise(self, name, point):
        """The loading on each driver that the equation has."""
        used = [driver for driver in self.drivers if f"d{driver}" in names_in(self.sdes[name])]
        return {driver: self._term(name, f"d{driver}", point) for driver in used}

    def covariance(self, first, second, point):
        """Of two loadings."""
        pairs = itertools.product(first, second)
        return mp.fsum(first[a] * second[b] * self.correlation(a, b, point) for a, b in pairs if first[a] and second[b])

    def variance_rate(self, name, point):
        noise = self.noise(name, point)
        return self.covariance(noise, noise, point)

    def drift(self, name, point):
        """Itô's. A Stratonovich equation gains half the covariation of each loading with its driver."""
        drift = self._term(name, "dt", point)
        if not self.stratonovich or name == "S":
            return drift
        point = self._off_the_ends(point)
        for driver in self.noise(name, point):
            loading = self.noise_of(functools.partial(self._term, name, f"d{driver}"), point)
            drift += self.covariance(loading, {driver: mp.one}, point) / 2
        return drift

    def _off_the_ends(self, point):
        ends = [(name, end) for name in self.sdes if name != "S" for end in self.ends[name] if point[name] == end.at]
        return point | {name: end.at - end.outward * TINY**2 for name, end in ends}

    def slope(self, function, name, point):
        step = STEP * min([1, *(abs(point[name] - end.at) for end in self.ends[name] if point[name] != end.at)])
        ahead, behind = (function(point | {name: point[name] + way * step}) for way in (1, -1))
        return (ahead - behind) / (2 * step)

    def noise_of(self, function, point):
        """The loadings of a function of the point."""
        total = dict.fromkeys(self.drivers, mp.zero)
        for name in self.sdes:
            noise = self.noise(name, point)
            if any(noise.values()):
                slope = self.slope(function, name, point)
                for driver, loading in noise.items():
                    total[driver] += slope * loading
        return total

    def drift_of(self, function, point, names):
        """Itô's formula for a function of these variables, of time and of the time to maturity."""
        terms = [self.slope(function, "t", point), -self.slope(function, "x", point)]
        moving = [name for name in self.sdes if name in names]
        terms += [self.drift(name, point) * self.slope(function, name, point) for name in moving]
        for first, second in itertools.combinations_with_replacement(moving, 2):
            rate = self.covariance(self.noise(first, point), self.noise(second, point), point)
            if rate:
                curvature = self.slope(functools.partial(self.slope, function, first), second, point)
                terms.append(rate * curvature / (2 if first == second else 1))
        return cancelled(terms)

    def margin(self, relation, point):
        """How far inside one relation of `domain` the point is."""
        left, sign, right = re.split(r"(>=|<=|>|<)", relation)
        gap = self.value(left.strip(), point) - self.value(right.strip(), point)
        return gap if sign.startswith(">") else -gap

    def allows(self, point):
        for name, ends in self.ends.items():
            if any(
                (point[name] - end.at) * end.outward > 0 or (point[name] == end.at and not end.closed) for end in ends
            ):
                return False
        return all(self.margin(relation, point) > 0 for relation in self.domain)

    def ordinary_point(self, random):
        """A point that is special in no way, if one is found in the domain."""
        for _ in range(500):
            point = {
                name: mp.mpf(_between(*map(float, (lo.at, hi.at)), random)) for name, (lo, hi) in self.ends.items()
            }
            if self.allows(point):
                return point
        raise UndefinedError("the domain seems to be empty")


def _between(lower, upper, random):
    distance = math.exp(random.uniform(-4, 2))
    if math.isinf(lower) and math.isinf(upper):
        return random.choice([-1, 1]) * distance
    if math.isinf(upper):
        return lower + distance
    return upper - distance if math.isinf(lower) else random.uniform(lower, upper)


def cancelled(terms):
    """The sum, or exactly zero if it is rounding."""
    total = mp.fsum(terms)
    return total if abs(total) > TINY * (1 + max(map(abs, terms))) else mp.zero


def attempt(function, *arguments):
    """The value, or None where there is none."""
    try:
        return function(*arguments)
    except UndefinedError:
        return None
